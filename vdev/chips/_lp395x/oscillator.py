"""Time as a chip counts it, which runs at the datasheet's rate only with the nominal clock."""

from typing import Final

from msgspec import Struct

from vdev._engine.timeline import Timer
from vdev._values.time import NEVER, Time

_NOMINAL: Final = 10**12


class Oscillator(Struct):
    """Counts nominal femtoseconds. `rate` is in parts per 10**12, and 0 stops it."""

    rate: Time = _NOMINAL
    since: Time = 0
    counted: Time = 0

    @property
    def factor(self) -> float:
        return self.rate / _NOMINAL

    def count(self, now: int) -> int:
        return self.counted + (now - self.since) * self.rate // _NOMINAL

    def time_of(self, count: int) -> int:
        """The board time at which the count gets there."""
        if not self.rate or count >= NEVER:
            return NEVER
        return min(NEVER, self.since - (self.counted - count) * _NOMINAL // self.rate)

    def retime(self, now: int, factor: float) -> None:
        rate = round(factor * _NOMINAL)
        if rate != self.rate:
            self.counted, self.since, self.rate = self.count(now), now, rate

    def aim(self, timer: Timer, now: int, count: int) -> None:
        """Have a timer fire when the count gets there, which may be never."""
        due = self.time_of(count)
        if due == NEVER:
            timer.cancel()
        elif due != timer.due:
            timer.start(due - now)
