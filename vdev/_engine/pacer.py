"""A board's clock: moved by hand, or following a wall clock."""

import math
from collections.abc import Callable
from typing import Final

from vdev._engine.timeline import Timeline
from vdev._values.errors import InputError
from vdev._values.info import Clock, ClockMode
from vdev._values.names import one_of, quote
from vdev._values.time import END_OF_TIME, NEVER, NS

MIN_SPEED: Final = 1e-6
MAX_SPEED: Final = 1e6

_MODES: Final[tuple[ClockMode, ...]] = ("manual", "realtime")


def check_clock(mode: str, speed: float) -> Clock:
    if not isinstance(speed, int | float) or not MIN_SPEED <= speed <= MAX_SPEED:
        raise InputError(f"a speed is from {MIN_SPEED:g} to {MAX_SPEED:g}, not {quote(speed)}")
    return Clock(one_of("clock", mode, _MODES), float(speed))


class Pacer:
    """Maps wall time to board time while the clock is realtime."""

    __slots__ = ("_anchor", "_anchor_wall", "_rate", "clock", "realtime", "wall")

    def __init__(self, wall: Callable[[], float], clock: Clock) -> None:
        self.wall = wall
        self.set(clock, 0)

    def set(self, clock: Clock, now: int) -> None:
        """From this moment, which is `now` on the board, follow `clock`."""
        self.clock = clock
        self.realtime = clock.mode == "realtime"
        self._rate = clock.speed * 1e9
        self._anchor, self._anchor_wall = now, self.wall()

    def target(self) -> int:
        """The time that the board should have reached by now."""
        return self._anchor + math.floor((self.wall() - self._anchor_wall) * self._rate + 0.5) * NS

    def jump(self, delta: int) -> None:
        """The board was advanced by hand, and is to stay that much ahead of the wall."""
        self._anchor += delta

    def catch_up(self, timeline: Timeline, target: int, budget: int, *, may_slip: bool) -> bool:
        """Move toward `target` by about `budget` events. Return whether that is enough.

        With `may_slip`, a board that cannot keep up stays behind the wall clock from then on.
        """
        if target <= timeline.now:
            return True
        before = timeline.now
        if timeline.run(min(target, max(before, END_OF_TIME)), budget):
            return True
        if not may_slip or timeline.now - before > self.target() - target:
            return False
        # Simulating is slower than the clock, so the board could never catch up: let it slip.
        self.set(self.clock, timeline.now)
        return True

    def seconds_until(self, time: int) -> float:
        """The wall time until the board reaches `time` by itself."""
        if not self.realtime or time >= NEVER:
            return math.inf
        return max(0.0, (time - self.target()) / NS / self._rate)
