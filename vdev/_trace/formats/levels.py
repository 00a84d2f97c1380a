"""Decoding I2C from the levels of SCL and SDA.

Only changes are looked at, so a stretched clock needs no care. When both lines change in one
sample, SDA is taken to have changed while SCL was low, as it does for a data bit. The exceptions
are where no data bit can be: on an idle bus that is a start, and before an idle bus a stop.
A dip of SCL that begins with a fall of SDA, and is far shorter than a clock, is crosstalk.

The frames come in bursts, and `burst` judges whether a glitch has damaged one.
"""

import operator
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain, islice
from typing import Final, Protocol

from vdev._trace.formats.burst import Burst
from vdev._trace.formats.frames import Frame

Change = tuple[int, int]
"""A tick, and the levels from then on, with a bit for each channel."""

_IDLE_BITS: Final = 3
"""SCL that stays high for longer than this is taken to be idle."""
_MAX_HELD_FRAMES: Final = 100_000
"""A longer burst is judged in parts, to bound the memory that it takes."""


class Levels(Protocol):
    """A recording of some channels."""

    channels: dict[str, int]
    """Each channel's name, with its bit in the levels of a `Change`."""
    tick_fs: Fraction | None
    """The length of a tick, or None if the recording only counts samples."""

    def changes(self, mask: int) -> Iterator[Change]:
        """The first levels of these channels, each change, and their levels at the end."""


class LevelDecoder:
    """Decodes one recording. `bursts` takes in the bits, and has a method for each rarer event."""

    # Slots are nearly as quick to reach as local variables.
    __slots__ = (
        *("_bit_ticks", "_bits", "_burst", "_busy", "_bytes_in_message", "_clocks", "_ended"),
        *("_fell", "_fell_together", "_idle", "_ratio", "_rose", "_rose_together", "_scl", "_sda"),
        *("_seen_condition", "_shortest_low", "_start", "_stop_in_doubt", "_stopped"),
        *("_stray_bits", "_stray_clocks", "began_busy", "end", "ended_busy", "score"),
    )

    def __init__(self, scl: int, sda: int, tick_fs: Fraction | None) -> None:
        self._scl, self._sda = scl, sda
        self._ratio = tick_fs.as_integer_ratio() if tick_fs else None
        self.score = 0
        """Above 0 if the lines have behaved as I2C does."""
        self.began_busy = False
        """Whether the recording begins in the middle of a transfer."""
        self.ended_busy = False
        self.end: int | None = None
        """The time at which the recording ends."""

        self._burst = Burst(0)
        self._ended: list[Burst] = []  # The bursts that are complete, and not yet yielded.
        self._idle = False  # The last condition was a stop, or the recording opened idle.
        self._seen_condition = False  # There has been a start or a stop.
        self._busy = False  # Between a start and a stop.
        self._stopped = False  # There has been a stop since SCL last rose.
        self._stop_in_doubt = False  # SCL fell right after the last stop, with no start.
        self._stray_clocks = self._stray_bits = 0  # Edges of SCL and SDA since a stop.

        self._start = 0  # The tick of the last start.
        self._rose = self._fell = 0  # The ticks of SCL's last edges.
        self._rose_together = False  # At the last clock, SDA rose in the same sample as SCL.
        self._fell_together = False  # SDA fell in the same sample in which SCL last did.

        self._clocks: list[int] = []  # The ticks at which SCL has risen in this byte.
        self._bits = 0  # What SDA was at each of them.
        self._bytes_in_message = 0
        self._bit_ticks = 0  # The length of a bit in the last whole byte.
        self._shortest_low = 0  # The shortest time for which SCL was low in any whole byte.

    def bursts(self, changes: Iterable[Change]) -> Iterator[Burst]:
        """The loop runs for each edge of a long capture, so a plain clock makes no call."""
        scl, sda, ended = self._scl, self._sda, self._ended
        changes = iter(changes)
        if not (head := list(islice(changes, 5))):
            return
        tick, before = head[0]
        self._idle = bool(before & scl and before & sda) and _opens_idle(head)
        self._burst.tick = self._start = self._rose = self._fell = tick
        for tick, levels in chain(head, changes):
            flipped, before = levels ^ before, levels
            if flipped & levels & scl:
                self._rose, bit = tick, 1 if levels & sda else 0
                if not self._busy:
                    self._stray_clocks += 1
                    self._stray_bits += bool(flipped & sda)
                elif not (self._fell_together and self._take_as_crosstalk(tick, bool(bit))):
                    self._burst.lows.append(tick - self._fell)
                    self._clocks.append(tick)
                    self._bits = 2 * self._bits + bit
                    self._rose_together = flipped & levels & sda != 0
                    if len(self._clocks) == 9:
                        self._end_byte(tick)
            elif flipped & scl:
                self._fell, self._fell_together = tick, flipped & sda != 0 and not levels & sda
                if self._busy and self._start <= self._rose and not self._stopped:
                    self._burst.highs.append(tick - self._rose)
                else:
                    self._scl_fell_between_messages(tick)
            elif flipped & sda:
                if levels & scl:
                    self._start_or_stop(tick, is_stop=levels & sda != 0)
                elif not self._busy:
                    self._stray_bits += 1
            if ended:
                yield from ended
                ended.clear()
        self._end_recording(tick)
        yield self._burst

    def _take_as_crosstalk(self, tick: int, sda_is_high: bool) -> bool:
        """SCL fell with SDA, and rises again at `tick`. Return True if that dip was no clock."""
        if 2 * (tick - self._fell) >= self._shortest_low:
            return False
        if self._start == self._fell or sda_is_high:
            # The dip came with a start that is already known, or both lines dipped.
            return True
        if self._bytes_in_message and len(self._clocks) == 1:
            # SDA fell for a repeated start, and pulled SCL down for a moment.
            self.score += self._burst.end_message(self._bytes_in_message, 1, 0)
            self._burst.add_start(Frame("start", 0, self._time(self._fell)), 0)
            self._clocks, self._bits, self._bytes_in_message = [], 0, 0
            return True
        return False

    def _end_byte(self, tick: int) -> None:
        if len(self._burst.frames) > _MAX_HELD_FRAMES:
            self._next_burst(tick, miscounted=self._burst.miscounted)
        self._burst.frames.append(self._byte(self._bits >> 1, ack=not self._bits & 1))
        self._bit_ticks = (self._clocks[7] - self._clocks[0]) // 7
        self._shortest_low = min([self._shortest_low or tick, *self._burst.lows[-9:]])
        self._clocks, self._bits = [], 0
        self._bytes_in_message += 1

    def _scl_fell_between_messages(self, tick: int) -> None:
        """Only now is it known how long SCL was high around a stop or a start."""
        high_ticks = tick - self._rose
        if not self._busy and self._idle and self._fell_together and not self._stop_was_a_glitch():
            # Both lines of an idle bus fell in one sample, which is a start.
            self._busy, self._start = True, tick
            self._seen_condition, self._stop_in_doubt = True, False
            self._stray_clocks = self._stray_bits = 0
        if self._stopped and self._burst.is_one_clock(high_ticks):
            # That stop may have been a glitch on SDA, so the burst goes on.
            self._burst.has_quick_restart |= self._busy
            self._stop_in_doubt = not self._busy
        elif self._stopped:
            self._next_burst(tick)
        elif self._busy and self._start <= self._rose:
            self._burst.highs.append(high_ticks)
        if self._busy and self._start > self._rose:
            if not self._burst.frames and not self._burst.miscounted:
                self._burst.tick = self._start
            self._burst.add_start(Frame("start", 0, self._time(self._start)), high_ticks)
        self.began_busy |= not self._seen_condition
        self._stopped = False

    def _start_or_stop(self, tick: int, *, is_stop: bool) -> None:
        """SDA changed while SCL was high: a start if it fell, and a stop if it rose."""
        if self._busy:
            self._end_message(tick)
        else:
            self._judge_stray_edges(tick)
        self._seen_condition, self._stop_in_doubt = True, False
        self._clocks, self._bits, self._bytes_in_message = [], 0, 0
        self._stray_clocks = self._stray_bits = 0
        self._idle, self._busy = is_stop, not is_stop
        if not is_stop:
            self._start = tick
        elif not self._stopped:
            self._add_stop(tick)

    def _end_message(self, tick: int) -> None:
        if self._start > self._rose:
            # There was no clock since the start, which speaks against the lines being I2C.
            self.score -= 1
            return
        high_ticks = tick - self._rose
        self.score += self._burst.end_message(self._bytes_in_message, len(self._clocks), high_ticks)
        # If both lines rose in one sample and then stayed high, that was a stop.
        if self._rose_together and self._clocks and high_ticks > _IDLE_BITS * self._bit_ticks:
            self._add_stop(self._rose)

    def _judge_stray_edges(self, tick: int) -> None:
        """What the edges since the last stop were, now that a start or a stop follows them."""
        if self._stop_was_a_glitch():
            self._burst.miscounted = True
        elif self._stop_in_doubt:
            # The master only keeps SCL low between transfers.
            self._next_burst(tick)
        elif self._stray_clocks >= 9 and self._stray_bits > 1 and self._seen_condition:
            # These were bytes, whose start a glitch has hidden.
            self._burst.miscounted = True

    def _stop_was_a_glitch(self) -> bool:
        """Whether the clock went on after the last stop as if there had been none."""
        return self._stop_in_doubt and self._stray_clocks > 1

    def _add_stop(self, tick: int) -> None:
        self._burst.frames.append(Frame("stop", 0, self._time(tick)))
        self._stopped = True

    def _next_burst(self, tick: int, *, miscounted: bool = False) -> None:
        self._ended.append(self._burst)
        self._burst = Burst(tick, miscounted=miscounted)

    def _end_recording(self, tick: int) -> None:
        if len(self._clocks) == 8:
            self._burst.frames.append(self._byte(self._bits, ack=None))
        if self._busy and self._bytes_in_message > 1 and not self.score:
            # The recording may be one long message, without its end.
            self.score += 1
        self.ended_busy = self._busy and not (len(self._clocks) == 1 and self._rose_together)
        self.end = self._time(tick)
        self._burst.uncounted |= self.ended_busy and not self._stopped
        self._burst.miscounted |= self._stop_was_a_glitch()

    def _time(self, tick: int) -> int | None:
        return None if self._ratio is None else tick * self._ratio[0] // self._ratio[1]

    def _byte(self, value: int, ack: bool | None) -> Frame:
        time, bit, slack = None, 0, 0
        if self._ratio:
            (fs, ticks), clocks = self._ratio, self._clocks
            periods = sorted(map(operator.sub, clocks[1:8], clocks))
            # A VCD's tick can be far finer than the samples behind it. Jitter shows their length.
            jitter = periods[-1] - periods[0] or 1
            time = clocks[0] * fs // ticks
            bit = (clocks[7] - clocks[0]) * fs // (7 * ticks)
            slack = jitter * fs // (7 * ticks)
        if self._bytes_in_message:
            return Frame("data", 0, time, value, None, ack, bit, slack)
        return Frame("address", 0, time, value >> 1, bool(value & 1), ack, bit, slack)


def _opens_idle(head: list[Change]) -> bool:
    """Whether the first levels last much longer than the bit that follows them."""
    return len(head) == 5 and head[1][0] - head[0][0] > _IDLE_BITS * (head[4][0] - head[1][0])


def without_spikes(changes: Iterable[Change], longest: int) -> Iterator[Change]:
    """Drop each pulse of up to `longest` ticks, as the inputs of a Fast-mode chip do."""
    # Each change is held until the next shows whether it began a spike. `before` is what it left.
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
