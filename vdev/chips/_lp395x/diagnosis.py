"""Why an LED is dark, in the order in which the causes must be mended.

A wait for an output's turn in a pattern, a blink or a sound is given only once nothing else is
wrong, since mending the rest takes time and can move that turn.
"""

from collections.abc import Iterator
from typing import Final

from vdev._values.info import Reason
from vdev._values.registers import Field
from vdev._values.time import NEVER, SECOND
from vdev.chips._lp395x import flash, keypad
from vdev.chips._lp395x import rgb_registers as reg
from vdev.chips._lp395x.audio_sync import AudioSync
from vdev.chips._lp395x.backlight import Backlight
from vdev.chips._lp395x.blinker import Blinker
from vdev.chips._lp395x.limits import apart
from vdev.chips._lp395x.oscillator import Oscillator
from vdev.chips._lp395x.outputs import Outputs
from vdev.chips._lp395x.pattern import PatternGenerator
from vdev.chips._lp395x.power import EN_BOOST, NSTBY, Boost, PowerState
from vdev.chips._lp395x.rgb import RgbOutputs
from vdev.chips._lp395x.sinks import Sinks
from vdev.chips._register_chip import RegisterChip
from vdev.chips._remedies import input_command, only_time, pin_command, set_command

_TEN_MA: Final = 100
_HALF_THE_CYCLE: Final = reg.BLINK_PERCENT.index(50)
_FULL_LEVEL: Final = 7
_HEADROOM_V: Final = 0.5
_MAX_OWN_SUPPLY_V: Final = 20
_CRAWLING: Final = 0.01
"""An external clock below this share of 5 MHz is not worth waiting for."""
_LISTENED_S: Final = 2
"""How far into the queued sound it looks."""


class Diagnosis:
    """Asks a chip only what any register chip can tell: its name, registers, pins and inputs."""

    def __init__(
        self,
        chip: RegisterChip,
        power: PowerState,
        boost: Boost,
        oscillator: Oscillator,
        pwm_clock: Oscillator,
    ) -> None:
        self._chip = chip
        self._get = chip.get
        self._power = power
        self._boost = boost
        self._oscillator = oscillator
        self._pwm_clock = pwm_clock
        self._waits: list[Reason] = []

    def reasons(self, group: Outputs, index: int, gate_input: str) -> list[Reason]:
        """`gate_input` is what decides external PWM's level: the pin, or PWM_DUTY."""
        found = [*self._mode(), *self._supply(group, index)]
        if not group.passed(index):
            level = "0" if gate_input == "PWM_DUTY" else "low"
            cause = f"external PWM gates it, and {gate_input} is {level}"
            found.append(self._setting(cause, (group.gate_bit(index), 0)))
        if isinstance(group, Sinks) and not self._get(group.on_bits[index]):
            found.append(self._setting("its switch bit is off", (group.on_bits[index], 1)))
        match group:
            case RgbOutputs():
                found += self._color(group, index)
            case keypad.Keypad():
                found += self._keypad(group, index)
            case Backlight():
                found += self._backlight(group, index)
            case flash.Flash():
                found += self._flash(group)
        return found or (self._waits if self._power.mode == "normal" else [])

    def _setting(self, cause: str, *writes: tuple[Field, int], hint: str = "") -> Reason:
        """A cause that is mended by writing these fields in turn."""
        commands = tuple(set_command(self._chip, field, value) for field, value in writes)
        steps = ["set {} to {}".format(*command.split()[-2:]) for command in commands]
        return Reason(cause, hint + ", then ".join(steps), commands)

    def _wait(self, cause: str, until: int) -> None:
        self._waits.append(only_time(cause, until - self._chip.now))

    # Power.

    def _mode(self) -> Iterator[Reason]:
        chip, power = self._chip, self._power
        if not chip.pin("NRST"):
            cause = "the NRST pin is low, so the chip is held in reset"
            yield Reason(cause, "drive NRST high", (pin_command(chip, "NRST", True),))
        if power.mode == "reset":
            yield self._setting("the chip will be in standby after its reset", (NSTBY, 1))
        elif power.mode == "standby":
            yield self._setting("the chip is in standby", (NSTBY, 1))
        elif power.delay_ends != NEVER:
            cause, ends = "the boost converter is starting up", power.delay_ends
            if power.mode == "startup":
                cause = "the chip is starting up"
                ends += self._boost.design.startup_fs * self._get(EN_BOOST)
            yield only_time(cause, self._oscillator.time_of(ends + 1) - chip.now)

    def _supply(self, group: Outputs, index: int) -> Iterator[Reason]:
        boost, needed_v, own_v = self._boost, group.needed_v(index), group.own_supply_v()
        boosted = not own_v and self._get(EN_BOOST)
        supply_v = own_v or max(boost.idle_v(), boost.setting_v() * boosted)
        if supply_v >= needed_v:
            return
        gets = "gets" if own_v or not boosted or self._power.mode == "normal" else "will get"
        if isinstance(group, Sinks) and group.is_switch(index):
            forward_v = group.forward_v(index)
            cause = f"it {gets} {supply_v:g} V, and conducts only above {forward_v:g} V"
        else:
            needs, has = apart(needed_v, supply_v, 2)
            cause = f"it needs {needs} V and {gets} {has} V"
        steps, most_v = [], _MAX_OWN_SUPPLY_V if own_v else max(boost.design.volts)
        if most_v < needed_v:
            name = group.forward_inputs[index]
            usual_v = next(each.default for each in self._chip.components if each.name == name)
            needed_v = round(needed_v - self._chip.value(name) + usual_v, 9)
            source = "V_LED is" if own_v else "the boost converter gives"
            remedy = (
                f"{source} at most {most_v:g} V, so fit LEDs with a lower forward voltage, "
                f"such as {usual_v:g} V"
            )
            steps.append(Reason(cause, remedy, (input_command(self._chip, name, usual_v),)))
        if supply_v < needed_v:
            steps.append(self._raising(cause, needed_v, own=bool(own_v)))
        commands = tuple(command for step in steps for command in step.commands)
        yield Reason(cause, ", then ".join(step.remedy for step in steps), commands)

    def _raising(self, cause: str, needed_v: float, *, own: bool) -> Reason:
        """How to have V_LED, or else the boost converter, give a voltage within its range."""
        if own:
            raised_v = min(_MAX_OWN_SUPPLY_V, round(needed_v + _HEADROOM_V, 1))
            command = input_command(self._chip, "V_LED", raised_v)
            return Reason(cause, f"raise V_LED to {raised_v:g} V", (command,))
        design = self._boost.design
        writes = [] if self._get(EN_BOOST) else [(EN_BOOST, 1)]
        if self._boost.setting_v() < needed_v:
            enough_v = min(each for each in design.volts if each >= needed_v)
            writes.insert(0, (design.field, design.code(enough_v)))
        return self._setting(cause, *writes)

    # The colour outputs.

    def _color(self, group: RgbOutputs, index: int) -> Iterator[Reason]:
        source, color = group.source(index), index % 3
        if not source or source.duties()[color]:
            return
        match source:
            case PatternGenerator():
                yield from self._pattern(source, color)
            case Blinker():
                yield from self._blinking(source, color)
            case AudioSync():
                yield from self._audio(source, color)

    def _clocked_wait(self, cause: str, count: int) -> Iterator[Reason]:
        """A wait on the clock of the pattern and blinking, which may be an external one."""
        factor = self._pwm_clock.factor
        if factor >= _CRAWLING or not self._get(reg.PWM_SYNC):
            self._wait(cause, self._pwm_clock.time_of(count))
        elif count > self._pwm_clock.count():
            pace = f"runs at {factor * reg.SYNC_HZ:g} Hz" if factor else "is not running"
            cause = f"it waits for the external clock, which is selected and {pace}"
            yield self._setting(cause, (reg.PWM_SYNC, 0), hint="feed SYNC_PWM with 5 MHz, or ")

    def _pattern(self, pattern: PatternGenerator, color: int) -> Iterator[Reason]:
        letter, program = "RGB"[color], pattern.program()
        if (lights := pattern.lights_at(color)) != NEVER:
            cause = f"the pattern has {letter} at 0 in command {program.pc + 1}"
            if pattern.aims_to_light(color):
                cause = f"the transition to command {program.pc + 1} has only just begun"
            yield from self._clocked_wait(cause, lights)
            return
        if program.status in ("running", "frozen"):
            cause = f"every command that the pattern has yet to run has {letter} at 0"
        elif not program.lines[0].word:
            cause = "the pattern's command 1 is empty"
        elif program.status == "finished":
            cause = f"the pattern has finished with {letter} at 0"
        else:
            cause = f"every command of the pattern has {letter} at 0"
        writes = [] if pattern.has_color(color) else [(reg.FIRST_LEVELS[color], _FULL_LEVEL)]
        if program.status != "waiting":
            writes += [(reg.RGB_START, 0), (reg.RGB_START, 1)]
        yield self._setting(cause, *writes)

    def _blinking(self, blinker: Blinker, color: int) -> Iterator[Reason]:
        on, before = reg.BLINK_ON[color], reg.BLINK_OFF[color]
        writes = [] if self._get(on) else [(on, _HALF_THE_CYCLE)]
        if reg.BLINK_PERCENT[self._get(before)] == 100:
            writes.append((before, 0))
        if writes:
            yield self._setting("its blink cycle has no time on", *writes)
        elif blinker.blinks(color):
            cause = "it is in the dark part of its blink cycle"
            yield from self._clocked_wait(cause, blinker.lights_at(color))

    def _audio(self, audio: AudioSync, color: int) -> Iterator[Reason]:
        if self._get(reg.INPUT_SEL) != reg.AUDIO:
            cause = "it follows audio, and the audio input is not selected"
            yield self._setting(cause, (reg.INPUT_SEL, reg.AUDIO))
        if not audio.has_sound():
            feeding = f"`audio {self._chip.name} FILE`"
            cause = f"it follows audio, and ASE is silent until {feeding} queues a sound"
            yield self._setting(cause, (reg.EN_SYNC, 0), hint="feed a sound to ASE, or ")
        elif audio.lively():
            yield from self._sound(audio, color)

    def _sound(self, audio: AudioSync, color: int) -> Iterator[Reason]:
        span = _LISTENED_S * SECOND
        if (lights := audio.lights_at(color, span)) != NEVER:
            self._wait("it follows audio, which has nothing for this colour just now", lights)
            return
        cause = f"it follows audio, which has nothing for this colour in the next {_LISTENED_S} s"
        if not self._get(reg.EN_AGC):
            present = self._get(reg.GAIN_SEL)
            for code in sorted(range(8), key=lambda code: abs(code - present))[1:]:
                if audio.lights_at(color, span, code) != NEVER:
                    yield self._setting(f"{cause} at this gain", (reg.GAIN_SEL, code))
                    return
        yield self._setting(cause, (reg.EN_SYNC, 0), hint="play another sound, or ")

    # The other outputs.

    def _keypad(self, group: keypad.Keypad, index: int) -> Iterator[Reason]:
        if not self._get(keypad.EN_KEYP):
            yield self._setting("the keypad outputs are off", (keypad.EN_KEYP, 1))
        if self._get(keypad.KEYP_PWM) and not self._get(keypad.BRIGHT):
            yield self._setting("the brightness is zero", (keypad.BRIGHT, _FULL_LEVEL))
        if self._get(keypad.KEYP_PWM) and not group.balance(index):
            yield self._setting("the balance gives it no time", (keypad.BALANCE, keypad.EVEN))

    def _backlight(self, group: Backlight, index: int) -> Iterator[Reason]:
        controls = group.controls(index)
        current = group.currents[controls.dac]
        if not self._get(controls.enable):
            yield self._setting("its enable bit is off", (controls.enable, 1))
        if group.current_ma(index):
            return
        if not self._get(current):
            yield self._setting("the current is zero", (current, _TEN_MA))
        elif self._power.active:
            self._wait("its fade has only just begun", group.next_step(controls.dac))

    def _flash(self, group: flash.Flash) -> Iterator[Reason]:
        if group.stage == "off":
            yield self._setting("the flash driver is off", (flash.EN_HCFLASH, 1))
        elif group.stage == "spent":
            cause = "the flash has already fired"
            yield self._setting(cause, (flash.EN_HCFLASH, 0), (flash.EN_HCFLASH, 1))
