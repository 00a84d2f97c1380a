"""RGB1's blinking: each cycle is off, then on, then off for what is left."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from msgspec import Struct

from vdev._values.info import Reason
from vdev._values.time import MS, NEVER, Time
from vdev.chips._lp395x import rgb_registers as reg

if TYPE_CHECKING:
    from vdev.chips._lp395x.unit import LightingUnit


class BlinkState(Struct):
    began: Time = NEVER


class Blinker:
    __slots__ = ("_chip", "_state")

    def __init__(self, chip: LightingUnit) -> None:
        self._chip = chip
        self._state = chip.keep("blink", BlinkState())

    def started(self, color: int) -> bool:
        return bool(self._chip.get(reg.EN_BLINK) and self._chip.get(reg.CYCLE_EN[color]))

    def update(self) -> None:
        chip, state = self._chip, self._state
        if not chip.get(reg.EN_BLINK) or not chip.power.state.active:
            state.began = NEVER
        elif state.began == NEVER and chip.mode() == "normal":
            state.began = chip.pwm_clock().count(chip.now)

    def _edges(self, color: int) -> tuple[int, int, int]:
        """When in its cycle an output lights and goes dark, and the cycle's length."""
        get = self._chip.get
        cycle = reg.CYCLE_MS[get(reg.CYCLE[color])] * MS
        before = reg.BLINK_PERCENT[get(reg.BLINK_OFF[color])]
        until = min(100, before + reg.BLINK_PERCENT[get(reg.BLINK_ON[color])])
        return cycle * round(10 * before) // 1000, cycle * round(10 * until) // 1000, cycle

    def duty(self, color: int) -> float:
        chip, began = self._chip, self._state.began
        lights, darkens, cycle = self._edges(color)
        phase = (chip.pwm_clock().count(chip.now) - began) % cycle
        return float(began != NEVER and lights <= phase < darkens)

    def peak_duty(self, color: int) -> float:
        lights, darkens, _ = self._edges(color)
        return float(lights < darkens)

    def next_change(self, color: int) -> int:
        lights, darkens, cycle = self._edges(color)
        if self._state.began == NEVER or darkens - lights in (0, cycle):
            return NEVER
        clock = self._chip.pwm_clock()
        count = clock.count(self._chip.now)
        phase = (count - self._state.began) % cycle
        edge = next(each for each in (lights, darkens, cycle + lights) if each > phase)
        return clock.time_of(count - phase + edge)

    def reasons(self, color: int) -> Iterator[Reason]:
        name = reg.OUTPUTS[color]
        if not self.peak_duty(color):
            remedy = f"raise {name}_BLINK.{name}_ON, with {name}_OFF under 100%"
            yield Reason("its blink cycle has no time on", remedy)
        elif self._state.began != NEVER and not self.duty(color):
            yield Reason("it is in the dark part of its blink cycle", "let time pass")
