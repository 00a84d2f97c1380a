"""Decoding I2C from the levels of SCL and SDA.

Only changes are looked at, so a stretched clock needs no care. When both lines change in one
sample, SDA is taken to have changed while SCL was low, as it does for a data bit. The exceptions
are where no data bit can be: on an idle bus that is a start, and before an idle bus a stop.
"""

import operator
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain, islice
from typing import Final, Protocol

from vdev._trace.formats.frames import Frame

Change = tuple[int, int]
"""A tick, and the levels from then on, with a bit for each channel."""

_IDLE_BITS: Final = 3
"""SCL that stays high for longer than this is taken to be idle."""


class Levels(Protocol):
    """A recording of some channels."""

    channels: dict[str, int]
    """Each name with its bit."""
    tick_fs: Fraction | None

    def changes(self, mask: int) -> Iterator[Change]:
        """The first levels of these channels, each change, and their levels at the end."""


class LevelDecoder:
    def __init__(self, scl: int, sda: int, tick_fs: Fraction | None) -> None:
        self._scl, self._sda = scl, sda
        self._ratio = tick_fs.as_integer_ratio() if tick_fs else None
        self.whole = 0
        """Messages of whole bytes."""
        self.empty = 0
        """Starts that no address followed."""
        self.broken = 0
        """Bytes that a start or a stop cut short."""
        self.began_busy = False
        self.ended_busy = False
        self.end: int | None = None

    @property
    def merit(self) -> int:
        """Above 0 if the lines have behaved as I2C does."""
        return self.whole - self.empty - 2 * self.broken

    def frames(self, changes: Iterable[Change]) -> Iterator[Frame]:
        scl, sda = self._scl, self._sda
        both = scl | sda
        changes = iter(changes)
        if not (head := list(islice(changes, 5))):
            return
        tick, last = head[0]
        idle = last & both == both and _opens_idle(head)
        busy = together = refused = False
        clocks: list[int] = []
        value = count = period = 0
        for tick, word in chain(head, changes):
            flipped, last = word ^ last, word
            if flipped & scl:
                if busy:
                    if word & scl:
                        clocks.append(tick)
                        value += value + (word & sda != 0)
                        together = flipped & word & sda != 0
                        if len(clocks) == 9:
                            refused = bool(value & 1)
                            yield self._byte(count, value >> 1, not refused, clocks)
                            period = (clocks[7] - clocks[0]) // 7
                            clocks, value, count = [], 0, count + 1
                elif idle and flipped & sda and not word & both:
                    busy = True
                    yield Frame("start", 0, self._time(tick))
                elif not period and not self.empty:
                    self.began_busy = True
            elif flipped & sda and word & scl:
                if busy:
                    # A start or a stop has its own clock, and some masters add one after a NACK.
                    cut = len(clocks) > 1 + refused
                    self.broken += cut
                    self.empty += not count
                    self.whole += count > 0 and not cut
                    if len(clocks) == 1 and together and tick - clocks[0] > _IDLE_BITS * period:
                        yield Frame("stop", 0, self._time(clocks[0]))
                idle, busy = bool(word & sda), not word & sda
                clocks, value, count = [], 0, 0
                yield Frame("start" if busy else "stop", 0, self._time(tick))
        if len(clocks) == 8:
            yield self._byte(count, value, None, clocks)
        self.whole += busy and count > 1 and not self.whole
        self.ended_busy = busy and not (len(clocks) == 1 and together)
        self.end = self._time(tick)

    def _time(self, tick: int) -> int | None:
        return None if self._ratio is None else tick * self._ratio[0] // self._ratio[1]

    def _byte(self, index: int, value: int, ack: bool | None, clocks: list[int]) -> Frame:
        periods = list(map(operator.sub, clocks[1:8], clocks))
        # A VCD's tick can be far finer than the samples that it was made from. Jitter shows them.
        jitter = max(1, max(periods) - min(periods))
        bit, slack = (self._time(clocks[7] - clocks[0]) or 0) // 7, (self._time(jitter) or 0) // 7
        time = self._time(clocks[0])
        if index:
            return Frame("data", 0, time, value, None, ack, bit, slack)
        return Frame("address", 0, time, value >> 1, bool(value & 1), ack, bit, slack)


def _opens_idle(head: list[Change]) -> bool:
    """Whether the first levels last much longer than the bit that follows them."""
    return len(head) == 5 and head[1][0] - head[0][0] > _IDLE_BITS * (head[4][0] - head[1][0])


def without_spikes(changes: Iterable[Change], longest: int) -> Iterator[Change]:
    """Drop each pulse of up to `longest` ticks, as the inputs of a Fast-mode chip do."""
    before, held = None, None
    for change in changes:
        if held and change[1] == before != held[1] and change[0] - held[0] <= longest:
            held = None
            continue
        if held:
            yield held
            before = held[1]
        held = change
    if held:
        yield held
