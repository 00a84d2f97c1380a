"""Backlight outputs: current sinks on 8-bit DACs, which can fade to a new value."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Annotated, ClassVar, Final

from msgspec import Meta, Struct

from vdev._values.registers import Field, Register
from vdev._values.time import MS, NEVER, Time
from vdev.chips._lp395x.oscillator import Oscillator
from vdev.chips._lp395x.outputs import OutputGroup, Wiring, WriteHook
from vdev.chips._lp395x.power import PowerState
from vdev.chips._lp395x.rounding import ceil_div

SLOPES: Final = ("1.3 s", "0.65 s")

_FULL_FADE: Final = (1300 * MS, 650 * MS)
_CODES_PER_MA: Final = 10
_Code = Annotated[int, Meta(ge=0, le=255)]


def current_field(register: Register, name: str) -> Field:
    return register.field(name, (7, 0), "Current", scale=0.1, unit="mA")


class Fader(Struct):
    """One DAC, on its way from the code `start` to `target`. Times are the oscillator's counts."""

    start: _Code = 0
    target: _Code = 0
    began: Time = 0
    full_fade: Time = 0
    """The time from 0 to 255, or 0 for no fading."""

    def _steps(self, count: int) -> int:
        """By how many codes the fade has moved."""
        elapsed = max(0, count - self.began)
        return min(abs(self.target - self.start), elapsed * 255 // self.full_fade)

    def code(self, count: int) -> int:
        if not self.full_fade:
            return self.target
        return self.start + self._steps(count) * (1 if self.target > self.start else -1)

    def next_step(self, count: int) -> int:
        if self.code(count) == self.target:
            return NEVER
        return self.began + ceil_div((self._steps(count) + 1) * self.full_fade, 255)

    def retarget(self, count: int, target: int, full_fade: int) -> None:
        """Fade on from the present code, unless the same fade is already under way."""
        if target != self.target or full_fade != self.full_fade:
            self.start, self.began = self.code(count), count
            self.target, self.full_fade = target, full_fade


class Controls(Struct, frozen=True):
    """The DAC, the enable bit and the PWM bit that an output obeys."""

    dac: int
    enable: Field
    gated: Field


class Backlight(OutputGroup):
    """LEDs on two DACs. Each chip's subclass says when a DAC fades, and what each output obeys."""

    __slots__ = (
        "_clock",
        "_conducts",
        "_faders",
        "_highest_codes",
        "_led_counts",
        "_leds_by_enable_bit",
        "_power",
    )

    saturation_v = 0.4
    control: ClassVar[Register]
    """The register that `slope` and `controls` read."""
    currents: ClassVar[Sequence[Field]]
    """The field that sets each DAC's target."""

    def __init__(
        self, wiring: Wiring, faders: Sequence[Fader], power: PowerState, clock: Oscillator
    ) -> None:
        super().__init__(wiring)
        self._faders = faders
        self._power = power
        self._clock = clock
        self._conducts: list[bool] = []
        self._leds_by_enable_bit: dict[str, list[int]] = {}
        """The LEDs that are enabled and conduct. Those that share an enable bit behave alike."""
        self._led_counts: list[int] = []
        """How many LEDs draw each DAC's current."""
        self._highest_codes = [0, 0]
        """The highest code in each DAC's fade."""

    def slope(self, dac: int) -> int | None:
        """The DAC's slope bit, or None while it does not fade."""
        raise NotImplementedError

    def controls(self, index: int) -> Controls:
        raise NotImplementedError

    def write_hooks(self) -> Iterable[WriteHook]:
        hooks: list[WriteHook] = [(self._configure, self.control.fields)]
        for dac, field in enumerate(self.currents):
            hooks.append((partial(self._retarget, dac), [field]))
        return hooks

    def update(self, open_leds: frozenset[str]) -> None:
        self._conducts = self._conducting(open_leds)
        self._configure()

    def _configure(self) -> None:
        self._leds_by_enable_bit, self._led_counts = {}, [0, 0]
        for index, conducts in enumerate(self._conducts):
            controls = self.controls(index)
            if conducts and self._get(controls.enable):
                self._leds_by_enable_bit.setdefault(controls.enable.name, []).append(index)
                self._led_counts[controls.dac] += 1
        self._retarget(0)
        self._retarget(1)

    def _retarget(self, dac: int) -> None:
        fader, slope, target = self._faders[dac], self.slope(dac), self._get(self.currents[dac])
        counts, highest = self._led_counts, self._highest_codes
        if slope is None:
            fader.retarget(self._clock.count(), target, 0)
        elif self._power.active:
            fader.retarget(self._clock.count(), target, _FULL_FADE[slope])
        else:
            # A DAC that fades is held at 0 until the chip runs, and then fades in.
            fader.retarget(self._clock.count(), 0, 0)
        highest[dac] = max(fader.start, fader.target) if fader.full_fade else fader.target
        self.ceiling_ma = (counts[0] * highest[0] + counts[1] * highest[1]) / _CODES_PER_MA

    def duty(self, index: int) -> float:
        return self.gate_duty(index) if self._get(self.controls(index).enable) else 0.0

    def _fader_of(self, index: int) -> Fader:
        return self._faders[self.controls(index).dac]

    def current_ma(self, index: int) -> float:
        return self._fader_of(index).code(self._clock.count()) / _CODES_PER_MA

    def _highest_ma(self, index: int) -> float:
        """The most that is still to come in an output's fade."""
        return max(self.current_ma(index), self._fader_of(index).target / _CODES_PER_MA)

    def gate_bit(self, index: int) -> Field:
        return self.controls(index).gated

    def next_step(self, dac: int) -> int:
        """The board time at which a DAC's code next changes."""
        return self._clock.time_of(self._faders[dac].next_step(self._clock.count()))

    def next_change(self) -> int:
        return min(self.next_step(0), self.next_step(1))

    def drawn_ma(self, index: int) -> float:
        return self.current_ma(index) if self._conducts[index] else 0.0

    def _total_ma(self, current_ma: Callable[[int], float]) -> float:
        loads = []
        for indices in self._leds_by_enable_bit.values():
            first = indices[0]
            loads.append(len(indices) * self.gate_duty(first) * current_ma(first))
        return math.fsum(loads)

    def load_ma(self) -> float:
        return self._total_ma(self.current_ma)

    def peak_load_ma(self) -> float:
        return self._total_ma(self._highest_ma)

    def may_light(self, index: int) -> bool:
        return bool(self._get(self.controls(index).enable) and self._highest_ma(index))
