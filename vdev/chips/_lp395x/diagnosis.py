"""Why an LED is dark, in the order in which the causes must be mended.

A wait for an output's turn in a pattern, a blink or a sound is given only once nothing else is
wrong, since mending the rest takes time and can move that turn.
"""

from collections.abc import Hashable, Iterator
from typing import Final

from msgspec import structs

from vdev._values.causes import Cause, wait_cause
from vdev._values.registers import Field
from vdev._values.remedy_steps import SetInput, Step
from vdev._values.time import NEVER, SECOND
from vdev.chips._lp395x import flash, keypad
from vdev.chips._lp395x import rgb_registers as reg
from vdev.chips._lp395x.audio_sync import AudioSync
from vdev.chips._lp395x.backlight import Backlight
from vdev.chips._lp395x.blinker import Blinker
from vdev.chips._lp395x.oscillator import Oscillator
from vdev.chips._lp395x.outputs import OutputGroup
from vdev.chips._lp395x.pattern import PatternGenerator
from vdev.chips._lp395x.power import EN_BOOST, NSTBY, Boost, PowerState
from vdev.chips._lp395x.rgb import RgbOutputs
from vdev.chips._lp395x.sinks import Sinks
from vdev.chips._register_chip import RegisterChip
from vdev.chips._remedies import format_distinct, low_pin_cause, set_field

_TEN_MA: Final = 100
_HALF_THE_CYCLE: Final = reg.BLINK_PERCENT.index(50)
_FULL_LEVEL: Final = 7
_HEADROOM_V: Final = 0.5
_MAX_OWN_SUPPLY_V: Final = 20
_MIN_CLOCK_FACTOR: Final = 0.01
"""An external clock below this share of 5 MHz is not worth waiting for."""
_LOOKAHEAD_S: Final = 2
"""How much of the queued sound is searched for a moment at which the LED lights."""

_Change = tuple[str, Step]
"""One part of a remedy, in words and as a step."""


def _mended_by(key: Hashable, text: str, changes: list[_Change]) -> Cause:
    remedy = ", then ".join(words for words, _ in changes)
    return Cause(key, text, remedy, tuple(step for _, step in changes))


class Diagnosis:
    """Made for one question. It serves all three chips, through the blocks that they share."""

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
        self._waits: list[Cause] = []

    def causes(self, group: OutputGroup, index: int, gate_input: str) -> list[Cause]:
        """`gate_input` is what decides external PWM's level: the pin, or PWM_DUTY."""
        found = [*self._mode(), *self._supply(group, index)]
        if not group.gate_duty(index):
            level = "0" if gate_input == "PWM_DUTY" else "low"
            text = f"external PWM gates it, and {gate_input} is {level}"
            found.append(self._setting(("gated", gate_input), text, (group.gate_bit(index), 0)))
        if isinstance(group, Sinks) and not self._get(group.on_bits[index]):
            switch = group.on_bits[index]
            found.append(self._setting("switch-off", "its switch bit is off", (switch, 1)))
        match group:
            case RgbOutputs():
                found += self._color(group, index)
            case keypad.Keypad():
                found += self._keypad(group, index)
            case Backlight():
                found += self._backlight(group, index)
            case flash.Flash():
                found += self._flash(group)
        if not found and self._power.mode == "normal":
            return self._waits
        return found

    def _setting(
        self, key: Hashable, text: str, *writes: tuple[Field, int], or_else: str = ""
    ) -> Cause:
        """A cause that is mended by writing these fields in turn, `or_else` in another way."""
        changes = [self._write(field, value) for field, value in writes]
        cause = _mended_by(key, text, changes)
        if or_else:
            return structs.replace(cause, remedy=f"{or_else}, or {cause.remedy}")
        return cause

    def _write(self, field: Field, value: int) -> _Change:
        step = set_field(self._chip, field, value)
        return f"set {step.target} to {value}", step

    def _note_wait(self, key: Hashable, text: str, until: int) -> None:
        self._waits.append(wait_cause(key, text, until - self._chip.now))

    # Power.

    def _mode(self) -> Iterator[Cause]:
        chip, power = self._chip, self._power
        if not chip.pin("NRST"):
            yield low_pin_cause(chip, "NRST", "the NRST pin is low, so the chip is held in reset")
        if power.mode == "reset":
            yield self._setting("reset", "the chip will be in standby after its reset", (NSTBY, 1))
        elif power.mode == "standby":
            yield self._setting("standby", "the chip is in standby", (NSTBY, 1))
        elif power.delay_ends != NEVER:
            text, ends = "the boost converter is starting up", power.delay_ends
            if power.mode == "startup":
                text = "the chip is starting up"
                if self._get(EN_BOOST):
                    ends += self._boost.design.startup_fs
            yield wait_cause(power.mode, text, self._oscillator.time_of(ends + 1) - chip.now)

    def _supply(self, group: OutputGroup, index: int) -> Iterator[Cause]:
        boost, needed_v, own_v = self._boost, group.needed_v(index), group.own_supply_v()
        boosted = not own_v and bool(self._get(EN_BOOST))
        supply_v = own_v or max(boost.idle_v(), boost.setting_v() if boosted else 0)
        if supply_v >= needed_v:
            return
        boost_is_starting = boosted and self._power.mode != "normal"
        gets = "will get" if boost_is_starting else "gets"
        is_switch = isinstance(group, Sinks) and group.is_switch(index)
        if is_switch:
            forward_v = group.forward_v(index)
            text = f"it {gets} {supply_v:g} V, and conducts only above {forward_v:g} V"
        else:
            needs, has = format_distinct(needed_v, supply_v, 2)
            text = f"it needs {needs} V and {gets} {has} V"
        key = ("low-voltage", is_switch, round(needed_v, 2), supply_v, boost_is_starting)
        yield _mended_by(key, text, list(self._supply_changes(group, index, supply_v)))

    def _supply_changes(self, group: OutputGroup, index: int, supply_v: float) -> Iterator[_Change]:
        """Raise V_LED, or else the boost voltage. If its highest is too low, first change LEDs."""
        chip, design = self._chip, self._boost.design
        needed_v, has_own_supply = group.needed_v(index), bool(group.own_supply_v())
        most_v = _MAX_OWN_SUPPLY_V if has_own_supply else max(design.volts)
        if most_v < needed_v:
            name = group.forward_inputs[index]
            usual_v = next(each.default for each in chip.components if each.name == name)
            needed_v = round(needed_v - chip.value(name) + usual_v, 9)
            source = "V_LED is" if has_own_supply else "the boost converter gives"
            words = (
                f"{source} at most {most_v:g} V, so fit LEDs with a lower forward voltage, "
                f"such as {usual_v:g} V"
            )
            yield words, SetInput(chip.name, name, usual_v)
        if supply_v >= needed_v:
            return
        if has_own_supply:
            raised_v = min(_MAX_OWN_SUPPLY_V, round(needed_v + _HEADROOM_V, 1))
            yield f"raise V_LED to {raised_v:g} V", SetInput(chip.name, "V_LED", raised_v)
            return
        if self._boost.setting_v() < needed_v:
            # Of the codes that give one voltage, the lowest is the one in the datasheet's table.
            enough_v = min(each for each in design.volts if each >= needed_v)
            yield self._write(design.field, design.volts.index(enough_v))
        if not self._get(EN_BOOST):
            yield self._write(EN_BOOST, 1)

    # The colour outputs.

    def _color(self, group: RgbOutputs, index: int) -> Iterator[Cause]:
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

    def _clocked_wait(self, key: Hashable, text: str, count: int) -> Iterator[Cause]:
        """A wait until the PWM clock reaches `count`. An external one may be too slow for that."""
        factor = self._pwm_clock.factor
        if factor >= _MIN_CLOCK_FACTOR or not self._get(reg.PWM_SYNC):
            self._note_wait(key, text, self._pwm_clock.time_of(count))
        elif count > self._pwm_clock.count():
            pace = f"runs at {factor * reg.SYNC_HZ:g} Hz" if factor else "is not running"
            text = f"it waits for the external clock, which is selected and {pace}"
            or_else = "feed SYNC_PWM with 5 MHz"
            cause = self._setting("no-clock", text, (reg.PWM_SYNC, 0), or_else=or_else)
            yield structs.replace(cause, missing_signal="external clock")

    def _pattern(self, pattern: PatternGenerator, color: int) -> Iterator[Cause]:
        letter, program = "RGB"[color], pattern.program()
        if (lights := pattern.lights_at(color)) != NEVER:
            text = f"the pattern has {letter} at 0 in command {program.pc + 1}"
            if pattern.aims_to_light(color):
                text = f"the transition to command {program.pc + 1} has only just begun"
            yield from self._clocked_wait(("dark-command", program.pc), text, lights)
            return
        if program.status in ("running", "frozen"):
            key = "dark-from-here"
            text = f"every command that the pattern has yet to run has {letter} at 0"
        elif not program.lines[0].word:
            key, text = "empty-pattern", "the pattern's command 1 is empty"
        elif program.status == "finished":
            key, text = "finished-dark", f"the pattern has finished with {letter} at 0"
        else:
            key, text = "dark-pattern", f"every command of the pattern has {letter} at 0"
        writes = [] if pattern.has_color(color) else [(reg.FIRST_LEVELS[color], _FULL_LEVEL)]
        if program.status != "waiting":
            writes += [(reg.RGB_START, 0), (reg.RGB_START, 1)]
        yield self._setting(key, text, *writes)

    def _blinking(self, blinker: Blinker, color: int) -> Iterator[Cause]:
        on_time, off_time = reg.BLINK_ON[color], reg.BLINK_OFF[color]
        writes = [] if self._get(on_time) else [(on_time, _HALF_THE_CYCLE)]
        if reg.BLINK_PERCENT[self._get(off_time)] == 100:
            writes.append((off_time, 0))
        if writes:
            yield self._setting("no-on-time", "its blink cycle has no time on", *writes)
        elif blinker.blinks(color):
            text = "it is in the dark part of its blink cycle"
            yield from self._clocked_wait("between-blinks", text, blinker.lights_at(color))

    def _audio(self, audio: AudioSync, color: int) -> Iterator[Cause]:
        if self._get(reg.INPUT_SEL) != reg.AUDIO:
            text = "it follows audio, and the audio input is not selected"
            yield self._setting("audio-not-selected", text, (reg.INPUT_SEL, reg.AUDIO))
        if not audio.has_sound():
            feeding = f"`audio {self._chip.name} FILE`"
            text = f"it follows audio, and ASE is silent until {feeding} queues a sound"
            cause = self._stopping_audio("silence", text, or_else="feed a sound to ASE")
            yield structs.replace(cause, missing_signal="sound")
        elif audio.is_changing():
            yield from self._sound(audio, color)

    def _sound(self, audio: AudioSync, color: int) -> Iterator[Cause]:
        span = _LOOKAHEAD_S * SECOND
        if (lights := audio.lights_at(color, span)) != NEVER:
            text = "it follows audio, which has nothing for this colour just now"
            self._note_wait("quiet-moment", text, lights)
            return
        text = f"it follows audio, which has nothing for this colour in the next {_LOOKAHEAD_S} s"
        if not self._get(reg.EN_AGC):
            present = self._get(reg.GAIN_SEL)
            other_gains = sorted(range(8), key=lambda code: abs(code - present))[1:]
            for code in other_gains:
                if audio.lights_at(color, span, code) != NEVER:
                    yield self._setting("wrong-gain", f"{text} at this gain", (reg.GAIN_SEL, code))
                    return
        yield self._stopping_audio("wrong-sound", text, or_else="play another sound")

    def _stopping_audio(self, key: Hashable, text: str, or_else: str) -> Cause:
        text += " (vdev assumes that it is fully on without EN_SYNC; a real chip may keep it dark)"
        return self._setting(key, text, (reg.EN_SYNC, 0), or_else=or_else)

    # The other outputs.

    def _keypad(self, group: keypad.Keypad, index: int) -> Iterator[Cause]:
        if not self._get(keypad.EN_KEYP):
            yield self._setting("keypad-off", "the keypad outputs are off", (keypad.EN_KEYP, 1))
        if not self._get(keypad.KEYP_PWM):
            return
        if not self._get(keypad.BRIGHT):
            text = "the brightness is zero"
            yield self._setting("zero-brightness", text, (keypad.BRIGHT, _FULL_LEVEL))
        if not group.balance(index):
            text = "the balance gives it no time"
            yield self._setting("zero-balance", text, (keypad.BALANCE, keypad.EVEN))

    def _backlight(self, group: Backlight, index: int) -> Iterator[Cause]:
        controls = group.controls(index)
        current = group.currents[controls.dac]
        if not self._get(controls.enable):
            yield self._setting("disabled", "its enable bit is off", (controls.enable, 1))
        if group.current_ma(index):
            return
        if not self._get(current):
            yield self._setting("zero-current", "the current is zero", (current, _TEN_MA))
        elif self._power.active:
            text = "its fade has only just begun"
            self._note_wait("fading-in", text, group.next_step(controls.dac))

    def _flash(self, group: flash.Flash) -> Iterator[Cause]:
        enable = flash.EN_HCFLASH
        if group.stage == "off":
            yield self._setting("flash-off", "the flash driver is off", (enable, 1))
        elif group.stage == "spent":
            text = "the flash has already fired"
            yield self._setting("flash-spent", text, (enable, 0), (enable, 1))
