"""Tables by their columns' names, as an analyser exports them or a spreadsheet saves them again."""

import csv
import re
from collections.abc import Collection, Iterator
from datetime import UTC, datetime
from decimal import Decimal
from itertools import chain
from typing import Final

from msgspec import Struct

from vdev._trace.source import Source
from vdev._values.errors import InputError
from vdev._values.names import quote
from vdev._values.time import END_OF_TIME, SECOND

DELIMITERS: Final = ",;\t|"

_SECONDS: Final = re.compile(
    r"[-+]?(?:[0-9]{1,22}\.?[0-9]{0,30}|\.[0-9]{1,30})(?:e[-+]?[0-9]{1,3})?"
)
# A comment or a forum's fence. A spreadsheet's #VALUE! is neither.
_NOT_A_ROW: Final = re.compile(r"#(?![A-Z/0]+[!?,;])|```")
_NO_PART_OF_A_NAME: Final = re.compile(r"[\s#\"'_]|[\[(]s[\])]")
_DATE: Final = re.compile(r"([0-9-]{10}[T ][0-9:]{8})(\.[0-9]{1,15})?(Z|[-+][0-9:]{4,5})?")

Row = dict[str, str]
"""Each cell as it stands, under its column's name in lower case and without spaces or _."""


def split_cells(line: str, delimiter: str, count: int = 0) -> list[str]:
    """`count` is the number of cells that a row should have, if that is known."""
    cells = line.split(delimiter)
    if '"' not in line:
        return cells
    # Saleae writes a quotation mark as a value without quoting it, which the csv module misreads.
    if len(cells) == count and any(cell.count('"') == 1 for cell in cells):
        return [c[1:-1] if len(c) > 1 and c[0] == c[-1] == '"' else c for c in cells]
    try:
        cells = next(csv.reader([line], delimiter=delimiter))
    except csv.Error as error:
        raise InputError(f"cannot read this row: {error}") from None
    return [c.strip()[1:-1] if re.fullmatch(r'\s+".*"\s*', c) else c for c in cells]


def find_header(line: str, required_columns: Collection[str]) -> tuple[str, list[str]] | None:
    """The delimiter and the columns, if this line names all that are required."""
    plain = re.sub("ack/nac?k", "ack", line.lower())
    # Detection asks about thousands of lines, of which this rules out most without splitting them.
    squeezed = _NO_PART_OF_A_NAME.sub("", plain)
    if not all(name in squeezed for name in required_columns):
        return None
    for delimiter in DELIMITERS:
        names = [_NO_PART_OF_A_NAME.sub("", cell) for cell in plain.split(delimiter)]
        if all(name in names for name in required_columns):
            return delimiter, names
    return None


def is_row(line: str) -> bool:
    """Whether the line is neither empty nor a comment."""
    plain = line.strip(f'{DELIMITERS} "')
    return bool(plain) and not _NOT_A_ROW.match(plain)


class TableFormat(Struct, frozen=True):
    """How to recognise a table: by a header that has the `required_columns`.

    People also paste rows without the header. A line that matches the pattern `usual_row` is such a
    row, and is read as if `usual_header` stood above it.
    """

    required_columns: tuple[str, ...]
    usual_header: str = ""
    usual_row: str = ""

    def opens(self, line: str) -> bool:
        return bool(find_header(line, self.required_columns)) or self.is_usual(line)

    def is_usual(self, line: str) -> bool:
        return bool(self.usual_row and re.match(self.usual_row, line))


def rows(source: Source, table: TableFormat) -> Iterator[tuple[int, Row]]:
    """The rows below the header, without empty ones, comments and repeats of the header."""
    lines = source.lines()
    first = next(each for each in lines if table.opens(each[1]))
    title = table.usual_header if table.is_usual(first[1]) else first[1]
    delimiter, names = find_header(title, table.required_columns) or (",", [])
    skipped, first_skipped = 0, 0
    for number, line in chain([first], lines):
        if is_row(line) and delimiter not in line.rstrip(f"{delimiter} "):
            # Such as the "..." of a pasted excerpt.
            skipped, first_skipped = skipped + 1, first_skipped or number
        elif is_row(line) and line != title:
            with source.prefix_errors(number):
                cells = split_cells(line, delimiter, len(names))
                if any(cell.strip() for cell in cells[len(names) :]):
                    raise InputError(f"the row has {len(cells)} cells, and the header {len(names)}")
            yield number, dict(zip(names, cells + [""] * len(names), strict=False))
    if skipped == 1:
        source.note(f"skipped line {first_skipped}, which is no row of the table")
    elif skipped:
        source.note(f"skipped {skipped:,} lines that are no rows, the first being {first_skipped}")


def parse_time(cell: str, unit_fs: int = SECOND) -> int:
    """A number with a decimal point or comma, or an ISO 8601 time."""
    text = cell.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if _SECONDS.fullmatch(text.lower()) and abs(Decimal(text)) <= END_OF_TIME // unit_fs:
        return round(Decimal(text) * unit_fs)
    try:
        if date := _DATE.fullmatch(text):
            whole = datetime.fromisoformat(date[1] + (date[3] or "Z")).astimezone(UTC)
            return round(whole.timestamp()) * SECOND + round(Decimal(date[2] or 0).scaleb(15))
    except (ValueError, OverflowError):
        pass
    wanted = "a time in seconds" if unit_fs == SECOND else "a time"
    raise InputError(f"expected {wanted}, not {quote(cell)}")
