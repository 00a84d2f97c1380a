"""What LEDs, pins and modes do over a span of time."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from operator import itemgetter
from typing import Final

from msgspec import Struct

from vdev._values.events import Event, LedEvent, ModeEvent, PinEvent
from vdev._values.info import Led
from vdev._values.names import format_level
from vdev._values.time import MS, NEVER, US

Subject = tuple[str, str]
"""A chip's name, and something that it has, such as "LED R"."""

JITTER: Final = MS
"""Two runs that did the same can be this far apart, since a failed transfer is a short one."""

_VISIBLE: Final = 10 * MS

_time: Final = itemgetter(0)


def led_text(led: Led) -> str:
    return str(led) if led.on else "off"


class Habit(Struct, frozen=True):
    """What an output does for ever, whatever its phase: each value, and how long it is held."""

    steps: frozenset[tuple[str, int]]
    text: str


class Trace(Struct):
    """One output's values from the time of the first, until `end`."""

    changes: list[tuple[int, str]]
    end: int = NEVER

    def value_at(self, time: int) -> str:
        return self.changes[max(0, bisect_right(self.changes, time, key=_time) - 1)][1]

    def _shows(self, value: str, time: int) -> bool:
        first = max(0, bisect_left(self.changes, time - JITTER, key=_time) - 1)
        last = bisect_right(self.changes, time + JITTER, key=_time)
        return any(shown == value for _, shown in self.changes[first:last])

    def follows(self, other: "Trace", slack: int) -> bool:
        """Whether it does what the other does, up to `slack` later."""
        # A lag must leave something to compare.
        slack = min(slack, (self.end - self.changes[0][0]) // 2)
        lags = [0, slack]
        for time, value in other.changes[1:2]:
            lags += [at - time for at, shown in self.changes[1:] if shown == value]
        return any(
            self.first_departure(other.later(lag)) is None
            for lag in dict.fromkeys(lags)
            if 0 <= lag <= slack + JITTER
        )

    def later(self, lag: int) -> "Trace":
        return Trace([(time + lag, value) for time, value in self.changes], self.end + lag)

    def first_departure(self, other: "Trace") -> int | None:
        """When one first shows what the other does not, over the span that both cover."""
        begin = max(self.changes[0][0], other.changes[0][0]) + JITTER
        end = min(self.end, other.end) - JITTER

        def departures(one: Trace, two: Trace) -> Iterator[int]:
            for (time, value), (until, _) in pairwise([*one.changes, (NEVER, "")]):
                time = max(time, begin)
                if time < min(until, end) and not two._shows(value, time):
                    yield time

        firsts = [next(departures(*pair), NEVER) for pair in ((self, other), (other, self))]
        return None if min(firsts) == NEVER else min(firsts)

    def missed_flash(self, other: "Trace", begin: int, end: int) -> int | None:
        """When the other left this one's value for a while and came back, as this one stood still.

        All of that is between `begin` and `end`, give or take the jitter.
        """
        if end > min(self.end, other.end) + JITTER or any(
            begin < time < end + JITTER for time, _ in self.changes
        ):
            return None
        still = self.value_at(begin)
        left = None
        for (_, before), (time, value) in pairwise(other.changes):
            if not begin <= time <= end + JITTER:
                continue
            if before == still:
                left = time
            elif value == still and left is not None and time - left >= _VISIBLE:
                return left
        return None

    def habit(self) -> Habit | None:
        """None if the span is too short to have shown all of it twice."""
        if len(self.changes) == 1:
            return Habit(frozenset(), self.changes[0][1])
        steps = Counter(
            (value, (until - time + US // 2) // US)
            for (time, value), (until, _) in pairwise(self.changes[1:])
        )
        if min(steps.values(), default=0) < 2:
            return None
        values = sorted({value for value, _ in steps}, key=lambda v: (v != "off", len(v), v))
        return Habit(frozenset(steps), f"changing between {values[0]} and {values[-1]}")

    def beat(self) -> tuple[int, int] | None:
        """The period of a regular output, and a time at which its longest step begins."""
        steps = [
            (until - time, value, time) for (time, value), (until, _) in pairwise(self.changes[1:])
        ]
        longest = max(steps, default=(0, ""))[:2]
        times = [step[2] for step in steps if step[:2] == longest]
        periods = {later - time for time, later in pairwise(times)}
        return (periods.pop(), times[0]) if len(periods) == 1 and len(times) > 2 else None


class Traces:
    """The traces of a board's outputs. Those of one chip end when they have `limit` changes."""

    def __init__(self, limit: int = 2_000) -> None:
        self.traces: dict[Subject, Trace] = {}
        self._limit = limit
        self._counts: Counter[str] = Counter()
        self._latest: dict[Subject, str] = {}

    def begin(
        self, chip: str, time: int, leds: Iterable[Led], others: Mapping[str, str] | None = None
    ) -> None:
        values = {f"LED {led.name}": led_text(led) for led in leds} | dict(others or {})
        self._latest |= {(chip, name): value for name, value in values.items()}
        self.begin_again(chip, time)

    def begin_again(self, chip: str, time: int) -> None:
        self._counts[chip] = 0
        for subject, value in self._latest.items():
            if subject[0] == chip:
                self.traces[subject] = Trace([(time, value)])

    def is_full(self, chip: str) -> bool:
        return self._counts[chip] >= self._limit

    def add(self, time: int, event: Event) -> None:
        match event:
            case LedEvent():
                name, value = f"LED {event.led.name}", led_text(event.led)
            case PinEvent():
                name, value = f"pin {event.pin}", format_level(event.level)
            case ModeEvent():
                name, value = "mode", event.mode
            case _:
                return
        subject = (event.chip, name)
        before, self._latest[subject] = self._latest[subject], value
        if value != before and not self.is_full(event.chip):
            self.traces[subject].changes.append((time, value))
            self._counts[event.chip] += 1
            if self.is_full(event.chip):
                self.end(time, event.chip)

    def end(self, time: int, chip: str | None = None) -> None:
        for subject, trace in self.traces.items():
            if chip in (None, subject[0]):
                trace.end = min(trace.end, time)
