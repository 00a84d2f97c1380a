"""An LED or a pin over time, and whether one such signal does what another does, only later.

Each signal must stay within reach of the other. At every moment, the later one must have a level
that the earlier had during the last `lag`, and the earlier one a level that the later has during
the next `lag`. A jump counts as passing through the levels on its way. This takes one pass over
each signal, with a sliding minimum and maximum.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from operator import sub
from typing import Final

from msgspec import Struct

from vdev._values.info import Led

UNNOTICED_S: Final = 0.01
"""Nobody sees that an LED is this much early or late, or wrong for a shorter time than this."""
_TOLERANCE: Final = 0.05
"""Of the peak of the wanted signal."""
LONGEST_FADE_STEP_S: Final = 0.2

Value = Led | bool | None
"""What an LED or a pin shows. None stands for a time when it was not followed, and matches all."""


class Signal(Struct):
    """Each value holds from its time, in seconds, until the next. The last holds for ever."""

    times: list[float] = []
    values: list[Value] = []

    def add(self, time: float, value: Value) -> None:
        if not self.values or value != self.values[-1]:
            self.times.append(max(time, self.times[-1]) if self.times else time)
            self.values.append(value)

    def at(self, time: float) -> Value:
        return self.values[max(0, bisect_right(self.times, time) - 1)]

    def then(self, time: float, rest: "Signal") -> "Signal":
        """This signal until `time`, and then `rest`, whose times count from there."""
        return Signal(self.times + [time + each for each in rest.times], self.values + rest.values)


class Mismatch(Struct, frozen=True):
    """The longest time for which two signals were apart, with their values at its worst moment."""

    got: Value
    wanted: Value
    since_s: float
    until_s: float
    """Infinite if they stayed apart for as long as they were followed."""
    recurs: bool


class _Stretch(Struct):
    """A time during which one signal was out of the other's reach, but for short breaks."""

    until_s: float
    total_s: float
    worst_gap: float
    worst_at_s: float


class _Steps:
    """A signal as numbers. Each step has a range of levels, any of which will do for it."""

    def __init__(self, signal: Signal) -> None:
        self.starts = signal.times
        self.ends = [*signal.times[1:], math.inf]
        levels = list(map(_level, signal.values))
        self.peak = max((abs(each) for each in levels if each is not None), default=0.0)
        self.lows = [-math.inf if each is None else each for each in levels]
        self.highs = [math.inf if each is None else each for each in levels]
        # A step of a fade may be left out, so the levels on either side of it will do too.
        for index, (before, level, after) in enumerate(
            zip(levels, levels[1:], levels[2:], strict=False), 1
        ):
            if before is None or level is None or after is None:
                continue
            is_brief = self.ends[index] - self.starts[index] <= LONGEST_FADE_STEP_S
            if is_brief and (before < level < after or before > level > after):
                self.lows[index], self.highs[index] = min(before, after), max(before, after)


def _level(value: Value) -> float | None:
    if isinstance(value, Led):
        # An LED that lacks its supply matches no LED that is lit, and is still compared.
        return value.average_ma if value.supplied else -value.average_ma
    return None if value is None else float(value)


def mismatch(
    got: Signal, wanted: Signal, lag_s: float, *, got_from_s: float, wanted_from_s: float
) -> Mismatch | None:
    """None if `got` does what `wanted` does, up to `lag_s` later.

    What either signal shows before its own `from` time need not be matched by the other.
    """
    reach_s = lag_s + UNNOTICED_S
    if got.values == wanted.values:
        delays = list(map(sub, got.times, wanted.times))
        if min(delays) >= -UNNOTICED_S and max(delays) <= reach_s:
            return None
    ours, theirs = _Steps(got), _Steps(wanted)
    tolerance = _TOLERANCE * theirs.peak
    stretches = [
        *_stretches(_gaps(ours, theirs, got_from_s, reach_s, UNNOTICED_S), tolerance),
        *_stretches(_gaps(theirs, ours, wanted_from_s, UNNOTICED_S, reach_s), tolerance),
    ]
    if not stretches:
        return None
    time = max(stretches, key=lambda each: round(each.total_s, 3)).worst_at_s
    since_s, until_s = _apart_around(time, got, wanted, tolerance)
    recurs = any(each.worst_at_s > until_s for each in stretches)
    return Mismatch(got.at(time), wanted.at(time), since_s, until_s, recurs)


def _gaps(
    one: _Steps, other: _Steps, time: float, back_s: float, ahead_s: float
) -> Iterator[tuple[float, float, float]]:
    """From `time` on: the start and end of each span in which `one` is out of reach, and how far.

    Its reach is all that `other` shows from `back_s` before each moment to `ahead_s` after it.
    """
    lowest: deque[int] = deque()
    highest: deque[int] = deque()
    step = first = entering = 0
    count = len(other.starts)
    while time < math.inf:
        while one.ends[step] <= time:
            step += 1
        while entering < count and (not entering or other.starts[entering] - ahead_s <= time):
            while lowest and other.lows[lowest[-1]] >= other.lows[entering]:
                lowest.pop()
            while highest and other.highs[highest[-1]] <= other.highs[entering]:
                highest.pop()
            lowest.append(entering)
            highest.append(entering)
            entering += 1
        while other.ends[first] + back_s <= time:
            first += 1
        while lowest[0] < first:
            lowest.popleft()
        while highest[0] < first:
            highest.popleft()
        until = min(one.ends[step], other.ends[first] + back_s, other.ends[entering - 1] - ahead_s)
        gap = max(one.lows[step] - other.highs[highest[0]], other.lows[lowest[0]] - one.highs[step])
        if gap > 0:
            yield time, until, gap
        time = until


def _stretches(gaps: Iterator[tuple[float, float, float]], tolerance: float) -> list[_Stretch]:
    """Join the gaps that are large enough to see, and keep those that last long enough."""
    found: list[_Stretch] = []
    for since_s, until_s, gap in gaps:
        if gap <= tolerance:
            continue
        if not found or since_s - found[-1].until_s >= UNNOTICED_S:
            found.append(_Stretch(until_s, 0.0, gap, since_s))
        last = found[-1]
        last.until_s = until_s
        last.total_s += until_s - since_s
        if gap > last.worst_gap:
            last.worst_gap, last.worst_at_s = gap, since_s
    return [each for each in found if each.total_s >= UNNOTICED_S]


def _apart_around(time: float, one: Signal, other: Signal, tolerance: float) -> tuple[float, float]:
    """When the signals parted before `time`, and when they met again, with no lag allowed."""

    def are_apart(at: float) -> bool:
        ours, theirs = _level(one.at(at)), _level(other.at(at))
        return ours is not None and theirs is not None and abs(ours - theirs) > tolerance

    changes = sorted({*one.times, *other.times})
    first = last = max(0, bisect_right(changes, time) - 1)
    while first and are_apart(changes[first - 1]):
        first -= 1
    while last < len(changes) and are_apart(changes[last]):
        last += 1
    if last == len(changes) or any(
        each.values[-1] is None and each.times[-1] <= changes[last] for each in (one, other)
    ):
        return changes[first], math.inf
    return changes[first], changes[last]
