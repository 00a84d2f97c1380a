"""The list of decoded results: a line for each address or byte, in words."""

import re
from collections.abc import Iterator
from typing import Final

from vdev._trace.formats.frames import Frame, transfers
from vdev._trace.formats.saleae.analyzers import Analyzers
from vdev._trace.formats.saleae.cells import ACKS, DIRECTIONS, digits_are_decimal, parse_number
from vdev._trace.formats.table import DELIMITERS, find_header, parse_time
from vdev._trace.source import Source
from vdev._trace.step import Step
from vdev._values.names import quote

_CELL: Final = rf'"?\s*[{DELIMITERS}]\s*"?'
_RESULT: Final = re.compile(
    rf'[\s>`"]*([-+]?[0-9]+(?:[.,][0-9]*)?(?:e[-+]?[0-9]+)?){_CELL}([^{DELIMITERS}"]{{1,64}}){_CELL}'
    rf"(?:setup (read|write) to \[(.{{1,99}})\]|(.{{1,99}})) \+ (ack|nak|missing ack/nak)"
    rf'[\s"`{DELIMITERS}]*',
    re.IGNORECASE,
)


def is_result(line: str) -> bool:
    return bool(_result(line) or find_header(line, ["decodedprotocolresult"]))


def _result(line: str) -> re.Match[str] | None:
    return _RESULT.fullmatch(line.strip()[:256].replace('""', '"'))


def read_results(source: Source) -> Iterator[Step]:
    return transfers(_result_frames(source), source)


def _result_frames(source: Source) -> Iterator[Frame]:
    results = (found for _, text in source.lines() if (found := _result(text)))
    decimal = digits_are_decimal(found[4] or found[5] for found in results)
    analyzers = Analyzers(source)
    for line, text in source.lines():
        found = _result(text)
        if not found and re.search(
            r"(?i)setup (read|write)|\+ (ack|nak)|^\s*[-0-9].{0,40}i2c", text
        ):
            raise source.error(f"cannot read the result {quote(text)}", line)
        if found and analyzers.chosen(found[2], line):
            with source.blaming(line):
                time, value = parse_time(found[1]), parse_number(found[4] or found[5], decimal)
            read = DIRECTIONS[found[3].lower()] if found[3] else None
            ack = ACKS[found[6].lower()]
            yield Frame("data" if read is None else "address", line, time, value, read, ack)
