"""Levels as a table: a logic analyser's 0s and 1s, or an oscilloscope's volts.

A row is a change or a sample. It may have a cell for its number and one for its time, and each
other cell is a channel. The first rows show which columns are which.
"""

import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice
from typing import Final

from vdev._trace.formats.channels import read_levels
from vdev._trace.formats.level_header import LevelHeader, is_time_title, move_to_front, row_cells
from vdev._trace.formats.levels import Change
from vdev._trace.formats.table import DELIMITERS, is_row, parse_time
from vdev._trace.formats.volts import Comparators, parse_volts
from vdev._trace.source import Source
from vdev._trace.step import TraceStep
from vdev._values.errors import InputError, LimitError
from vdev._values.names import quote
from vdev._values.time import NS, SECOND

MAX_COLUMNS: Final = 256

_FIRST_ROWS: Final = 2_000
_DIGITAL_ROW: Final = re.compile(
    rf'\s*(?:"?[01]"?|"?[-+0-9][-+0-9.,:ETZe]{{0,40}}"?(?=.{{4}}))'
    rf'([{DELIMITERS}]) ?"?[01]"?(?:\1 ?"?[01]"?)*[\s{DELIMITERS}]*'
)
_NUMBER: Final = re.compile(r"[-+\N{MINUS SIGN}]?[0-9]+(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]+)?")
_COUNT: Final = re.compile("-?[0-9]{1,18}")
_GROUPED: Final = re.compile("-?[0-9]{1,3}([.,][0-9]{3})*")

_Row = tuple[int, int, str, int]
"""A row's line in the file, its index among the rows, the cell with its time, and its levels."""


def is_level_row(line: str) -> bool:
    return bool(_delimiter(line))


def read_level_table(source: Source) -> Iterator[TraceStep]:
    return read_levels(_Table(source), source)


def _delimiter(line: str) -> str:
    """What parts the cells, if this is a row of levels or of three or more numbers."""
    if row := _DIGITAL_ROW.fullmatch(line):
        return row[1]
    # The comma comes last, as it may be a decimal one.
    for delimiter in reversed(DELIMITERS):
        cells = [cell.strip(' "') for cell in line.rstrip(f"{DELIMITERS} ").split(delimiter)]
        if len(cells) > 2 and all(map(_NUMBER.fullmatch, cells)):
            return delimiter
    return ""


def _counts_up(rows: list[list[str]], column: int) -> bool:
    """Whether the column's numbers never fall, and are more than the two of a level."""
    cells = [row[column] for row in rows if len(row) > column]
    values = [parse_volts(cell) for cell in cells if _NUMBER.fullmatch(cell)]
    return len(set(values)) > 2 and values == sorted(values)


def _find_time_column(names: list[str], rows: list[list[str]]) -> int:
    named = (index for index, name in enumerate(names) if name.lower().startswith(("time", "t_")))
    return next((index for index in named if _counts_up(rows, index)), 0)


class _Table:
    def __init__(self, source: Source) -> None:
        self._source = source
        header = self._read_header()
        self._time_column = 0
        """Where the file has its times. `_cells` moves them to the front of each row."""
        self._time_column = _find_time_column(header.names, self._first_rows())
        header.move_to_front(self._time_column)
        head = self._first_rows()
        self._first_channel = 0
        if is_time_title(header.names[0]) or _counts_up(head, 0):
            has_row_numbers = self._time_column > 0 and _counts_up(head, 1)
            self._first_channel = 2 if has_row_numbers else 1
        self.channels = self._name_channels(header)
        self._unit_fs: int | None = None
        """The unit of the time column, unless it counts samples."""
        self._in_periods = False
        self.tick_fs = self._settle_times(header, head)
        self._comparators: Comparators | None = None
        cells = (cell for row in head for cell in row[self._first_channel :])
        if any(_NUMBER.fullmatch(cell) and not cell.isdigit() for cell in cells):
            volts = (row for *_, row in self._volts())
            self._comparators = Comparators(volts, len(self.channels))

    def _read_header(self) -> LevelHeader:
        header = LevelHeader()
        for number, line in self._source.lines():
            self._header_lines, self._delimiter = number - 1, _delimiter(line[:1000])
            if self._delimiter:
                break
            # A row of volts can be empty but for its time, as Keysight's first often is.
            if not _NUMBER.fullmatch(line.strip(f"{DELIMITERS} ")):
                with self._source.prefix_errors(number):
                    header.add(line)
        with self._source.prefix_errors(self._header_lines):
            header.finish(self._delimiter)
        if not header.names:
            raise self._source.error("these levels need a header, as in Time [s],SCL,SDA", number)
        return header

    def _first_rows(self) -> list[list[str]]:
        return [cells for _, cells in islice(self._cells(), _FIRST_ROWS)]

    def _name_channels(self, header: LevelHeader) -> dict[str, int]:
        names = header.names[self._first_channel :]
        if set(names) == {"logic"} and len(header.listed_channels) == len(names):
            names = header.listed_channels
        if len(names) > MAX_COLUMNS:
            raise LimitError(
                f"{self._source.name}: a table of levels may have {MAX_COLUMNS} channels"
            )
        if not all(names) or not names:
            raise self._source.error(
                "these levels need a header, as in Time [s],SCL,SDA", self._header_lines + 1
            )
        return {
            name if names.count(name) == 1 else f"{name}{index}": 1 << index
            for index, name in enumerate(names)
        }

    def _settle_times(self, header: LevelHeader, head: list[list[str]]) -> Fraction | None:
        """Decide whether the rows have times or only count samples. Return the tick."""
        if self._first_channel:
            stamps = [row[0] for row in head if row]
            counts = all(map(_COUNT.fullmatch, stamps))
            # sigrok's times are multiples of a rounded period, and the first is one period.
            self._in_periods = counts and header.from_sigrok
            self._unit_fs = None if self._in_periods else header.time_unit()
            if self._unit_fs == NS and not counts and all(map(_GROUPED.fullmatch, stamps)):
                raise self._source.error("save the times without separators of thousands")
            if not self._unit_fs and not counts:
                self._unit_fs = SECOND
                self._source.note(
                    "the times have no unit, and were taken as seconds; "
                    "a header such as Time [ms] would say otherwise"
                )
        if self._unit_fs:
            return Fraction(NS)
        if not (tick_fs := self._source.options.sample_fs or header.sample_fs):
            self._source.note("the table counts samples; --sample-rate would give it times")
        return tick_fs

    def _cells(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line and cells. A line that repeats the one before gives the same list."""
        last, cells = None, []
        for number, line in islice(self._source.lines(), self._header_lines, None):
            if line != last:
                if not is_row(line):
                    continue
                try:
                    last, cells = line, row_cells(line, self._delimiter)
                except InputError as error:
                    raise self._source.prefixed(error, number) from None
                move_to_front(cells, self._time_column)
            yield number, cells

    def _rows(self) -> Iterator[_Row]:
        levels = 0
        if self._comparators:
            for index, (number, stamp, volts) in enumerate(self._volts()):
                levels = self._comparators.levels(volts, levels)
                yield number, index, stamp, levels
            return
        last, stamp = None, ""
        for index, (number, cells) in enumerate(self._cells()):
            # Most samples repeat the one before, and need no parsing.
            if cells is not last:
                levels = self._parse_levels(cells[self._first_channel :], number)
                last, stamp = cells, cells[0]
            yield number, index, stamp, levels

    def _volts(self) -> Iterator[tuple[int, str, list[float]]]:
        """Each row's line, time and volts. A row with only a time is left out."""
        for number, cells in self._cells():
            if not (channels := cells[self._first_channel :]):
                continue
            try:
                if len(channels) != len(self.channels):
                    raise InputError(f"expected the volts of {len(self.channels)} channels")
                volts = list(map(parse_volts, channels))
            except InputError as error:
                raise self._source.prefixed(error, number) from None
            yield number, cells[0], volts

    def _parse_levels(self, cells: list[str], line: int) -> int:
        if len(cells) != len(self.channels) or not {"0", "1"}.issuperset(cells):
            raise self._source.error(
                f"expected {len(self.channels)} levels of 0 or 1, not {quote(','.join(cells))}",
                line,
            )
        return int("".join(reversed(cells)), 2)

    def changes(self, mask: int) -> Iterator[Change]:
        origin, latest = None, 0
        for number, index, stamp, levels in _changed(self._rows(), mask):
            with self._source.prefix_errors(number):
                unit = self._unit_fs
                time = parse_time(stamp, unit) if unit else self._count(stamp, index)
                origin = time if origin is None else origin
                tick = (time - origin) // self._units_in_a_tick(origin)
                if tick < latest:
                    raise InputError("the time is earlier than that of the row before")
            latest = tick
            yield tick, levels & mask

    def _units_in_a_tick(self, first_time: int) -> int:
        if self._unit_fs:
            return NS
        return first_time if self._in_periods and first_time else 1

    def _count(self, stamp: str, index: int) -> int:
        if not self._first_channel:
            return index
        if not _COUNT.fullmatch(stamp):
            raise InputError(
                f"expected a count of samples, not {quote(stamp)}; "
                "call the column Time [s] if it holds seconds"
            )
        return int(stamp)


def _changed(rows: Iterator[_Row], mask: int) -> Iterator[_Row]:
    """The first row, each in which one of these channels changes, and the last."""
    levels, skipped = None, None
    for row in rows:
        if row[3] & mask == levels:
            skipped = row
        else:
            levels, skipped = row[3] & mask, None
            yield row
    if skipped:
        yield skipped
