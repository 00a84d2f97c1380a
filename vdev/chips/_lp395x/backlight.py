"""Backlight outputs: current sinks on 8-bit DACs, which can fade to a new value."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Final

from msgspec import Meta, Struct

from vdev._values.info import Reason
from vdev._values.registers import Field, Register
from vdev._values.time import MS, NEVER, Time
from vdev.chips._lp395x.outputs import Outputs

if TYPE_CHECKING:
    from vdev.chips._lp395x.unit import LightingUnit

SLOPES: Final = ("1.3 s", "0.65 s")

_FULL_FADE: Final = (1300 * MS, 650 * MS)
_Code = Annotated[int, Meta(ge=0, le=255)]


def current_field(register: Register, name: str) -> Field:
    return register.field(name, (7, 0), "Current", scale=0.1, unit="mA")


class Fader(Struct):
    """One DAC. Times are the oscillator's counts."""

    start: _Code = 0
    target: _Code = 0
    began: Time = 0
    full_fade: Time = 0
    """The time from 0 to 255, or 0 for no fading."""

    def _steps(self, count: int) -> int:
        distance = abs(self.target - self.start)
        if not self.full_fade:
            return distance
        return min(distance, max(0, count - self.began) * 255 // self.full_fade)

    def code(self, count: int) -> int:
        return self.start + self._steps(count) * (1 if self.target > self.start else -1)

    def next_step(self, count: int) -> int:
        if self.code(count) == self.target:
            return NEVER
        return self.began - -(self._steps(count) + 1) * self.full_fade // 255

    def aim(self, count: int, target: int, full_fade: int) -> None:
        if (target, full_fade) != (self.target, self.full_fade):
            self.start, self.began = self.code(count), count
            self.target, self.full_fade = target, full_fade


class Controls(Struct, frozen=True):
    """The DAC, the enable bit and the PWM bit that an output obeys."""

    dac: int
    enable: Field
    gated: Field


class Backlight(Outputs):
    """Two DACs. A chip says how its registers aim them, and what each output obeys."""

    __slots__ = ("_faders",)

    saturation_v = 0.4
    currents: Sequence[Field]

    def __init__(self, chip: LightingUnit) -> None:
        super().__init__(chip)
        self._faders = [chip.keep(f"fader {number}", Fader()) for number in (1, 2)]

    def slope(self, dac: int) -> int | None:
        """The DAC's slope bit, or None while it does not fade."""
        raise NotImplementedError

    def controls(self, index: int) -> Controls:
        raise NotImplementedError

    def _count(self) -> int:
        return self._chip.oscillator.count(self._chip.now)

    def update(self) -> None:
        chip = self._chip
        for dac, fader in enumerate(self._faders):
            slope, target = self.slope(dac), chip.get(self.currents[dac])
            if slope is None:
                fader.aim(self._count(), target, 0)
            elif chip.power.state.active:
                fader.aim(self._count(), target, _FULL_FADE[slope])
            else:
                fader.aim(self._count(), 0, 0)

    def duty(self, index: int) -> float:
        chip, controls = self._chip, self.controls(index)
        return chip.gate(chip.get(controls.gated)) if chip.get(controls.enable) else 0.0

    def current_ma(self, index: int) -> float:
        return self._faders[self.controls(index).dac].code(self._count()) / 10

    def peak_ma(self, index: int) -> float:
        target_ma = self._faders[self.controls(index).dac].target / 10
        return (duty := self.duty(index)) and duty * max(self.current_ma(index), target_ma)

    def reasons(self, index: int) -> Iterator[Reason]:
        chip, controls = self._chip, self.controls(index)
        current = self.currents[controls.dac]
        if not chip.get(controls.enable):
            yield Reason("its enable bit is off", f"set {chip.path(controls.enable)} to 1")
        yield from chip.gate_reasons(chip.get(controls.gated), chip.path(controls.gated))
        if not chip.get(current) and not self.current_ma(index):
            yield Reason("the current is zero", f"write 1 or more to {chip.path(current)}")
        elif chip.power.state.active and not self.current_ma(index):
            yield Reason("its fade has only just begun", "let time pass")

    def next_change(self) -> int:
        step = min(fader.next_step(self._count()) for fader in self._faders)
        return self._chip.oscillator.time_of(step)
