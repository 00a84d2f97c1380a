"""An oscilloscope's volts as levels.

Each channel's low and high are found from its own samples, so the supply, the probe's ratio and
the unit do not matter. A level changes only well past their middle, as at a Schmitt trigger, so
noise on a slow edge makes one edge.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import Final

from vdev._values.errors import InputError
from vdev._values.names import quote

_FALLS_AT, _RISES_AT = 0.35, 0.65
_OUT_OF_RANGE_V: Final = 9e37
"""SCPI instruments write 9.9E+37 for a sample beyond their range."""
_SPIKES: Final = 2
"""This many of the highest samples, and of the lowest, do not count for a channel's range."""
_MAX_COUNTED_VALUES: Final = 4096
"""Beyond this many different values in a channel, they are rounded, to save memory."""


def parse_volts(cell: str) -> float:
    """PicoScope writes ∞ for a sample beyond its range."""
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-").replace("∞", "inf"))
    except ValueError:
        raise InputError(f"expected volts, not {quote(cell)}") from None


class Comparators:
    """One for each channel, set from all the rows of a recording."""

    def __init__(self, rows: Iterable[list[float]], channels: int) -> None:
        counts: list[Counter[float]] = [Counter() for _ in range(channels)]
        for row in rows:
            for seen, volts in zip(counts, row, strict=True):
                if abs(volts) < _OUT_OF_RANGE_V:
                    seen[volts if len(seen) < _MAX_COUNTED_VALUES else float(f"{volts:.3g}")] += 1
        self._thresholds = [(1 << index, *_thresholds(seen)) for index, seen in enumerate(counts)]

    def levels(self, row: list[float], before: int) -> int:
        """A bit for each channel. Between its two thresholds, a channel stays as it was."""
        for (bit, falls, rises), volts in zip(self._thresholds, row, strict=True):
            if volts >= rises:
                before |= bit
            elif volts <= falls:
                before &= ~bit
        return before


def _thresholds(seen: Counter[float]) -> tuple[float, float]:
    """Low and high are the medians of the range's two halves, which overshoot does not move."""
    rising = sorted(seen)
    middle = _past_spikes(rising, seen) / 2 + _past_spikes(rising[::-1], seen) / 2
    low = _median((volts, count) for volts, count in seen.items() if volts <= middle)
    high = _median((volts, count) for volts, count in seen.items() if volts >= middle)
    return low + _FALLS_AT * (high - low), low + _RISES_AT * (high - low)


def _past_spikes(ordered: list[float], seen: Counter[float]) -> float:
    totals = accumulate(seen[volts] for volts in ordered)
    return next((v for v, total in zip(ordered, totals, strict=True) if total > _SPIKES), 0.0)


def _median(counted: Iterator[tuple[float, int]]) -> float:
    ordered = sorted(counted)
    totals = list(accumulate(count for _, count in ordered))
    pairs = zip(ordered, totals, strict=True)
    return next((volts for (volts, _), total in pairs if 2 * total >= totals[-1]), 0.0)
