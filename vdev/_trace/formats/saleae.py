"""Saleae's three exports of its I2C analyzer: packets, decoded results, and Logic 2's table."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Final

from msgspec import Struct

from vdev._trace.formats.frames import Frame, transfers
from vdev._trace.formats.saleae_numbers import digits_are_decimal, parse_number
from vdev._trace.formats.table import DELIMITERS, find_header, parse_time, rows
from vdev._trace.source import Source
from vdev._trace.step import Step
from vdev._values.names import choose, quote

_ACKS: Final = {"ack": True, "nak": False, "nack": False, "missing ack/nak": None}

# One row for each data byte.

_PACKET_COLUMNS: Final = ("time", "address", "data", "read/write", "ack/nak")
_DIRECTIONS: Final = {"read": True, "write": False}
_NEW_MESSAGE_BYTES: Final = 1.9
"""Another address puts a byte at least this much further from the last one than usual."""


class _Byte(Struct, frozen=True):
    line: int
    time: int
    packet: str
    address: int
    read: bool
    value: int | None
    ack: bool | None

    def may_follow(self, last: "_Byte") -> bool:
        """Whether the two can be bytes of one message, judged without their times."""
        same = (self.packet, self.address, self.read) == (last.packet, last.address, last.read)
        return same and self.value is not None and last.value is not None and bool(last.ack)


def is_packet_header(line: str) -> bool:
    return bool(find_header(line, _PACKET_COLUMNS))


def read_packets(source: Source) -> Iterator[Step]:
    return transfers(_packet_frames(source), source)


def _packet_bytes(source: Source) -> Iterator[_Byte]:
    cells = (row[key] for _, row in rows(source, _PACKET_COLUMNS) for key in ("address", "data"))
    decimal = digits_are_decimal(cells)
    for line, row in rows(source, _PACKET_COLUMNS):
        if not row["address"].strip():
            source.note("left out {} with no address before", "byte")
            continue
        with source.blaming(line):
            ack = choose("acknowledge", row["ack/nak"], _ACKS)
            has_data = row["data"].strip() or (row["data"] and ack)
            byte = _Byte(
                line,
                parse_time(row["time"]),
                row.get("packetid", "").strip(),
                parse_number(row["address"], decimal),
                choose("direction", row["read/write"], _DIRECTIONS),
                parse_number(row["data"], decimal) if has_data else None,
                ack,
            )
        yield byte


def _longest_gap(source: Source) -> float:
    """Within a message. Where the Packet IDs never change, only time can tell messages apart."""
    shortest, packets = float("inf"), set()
    for last, byte in pairwise(_packet_bytes(source)):
        packets |= {last.packet, byte.packet} - {""}
        if len(packets) > 1:
            return float("inf")
        if byte.may_follow(last) and byte.time > last.time:
            shortest = min(shortest, byte.time - last.time)
    return shortest * _NEW_MESSAGE_BYTES


def _packet_frames(source: Source) -> Iterator[Frame]:
    longest, last = _longest_gap(source), None
    for byte in _packet_bytes(source):
        follows = last is not None and byte.may_follow(last)
        if last and follows and byte.time - last.time > longest:
            source.note("the Packet IDs do not change, so messages were told apart by their times")
            follows = False
        if byte.value is None:
            yield Frame("address", byte.line, byte.time, byte.address, byte.read, byte.ack)
        else:
            if not follows:
                yield Frame("address", byte.line, None, byte.address, byte.read, True)
            yield Frame("data", byte.line, byte.time, byte.value, byte.read, byte.ack)
        last = byte


# One line for each address or byte.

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
    analyzers = _Analyzers(source)
    for line, text in source.lines():
        found = _result(text)
        if not found and re.search(
            r"(?i)setup (read|write)|\+ (ack|nak)|^\s*[-0-9].{0,40}i2c", text
        ):
            raise source.error(f"cannot read the result {quote(text)}", line)
        if found and analyzers.chosen(found[2], line):
            with source.blaming(line):
                time, value = parse_time(found[1]), parse_number(found[4] or found[5], decimal)
            read = _DIRECTIONS[found[3].lower()] if found[3] else None
            ack = _ACKS[found[6].lower()]
            yield Frame("data" if read is None else "address", line, time, value, read, ack)


class _Analyzers:
    """An export can hold several analyzers' rows. `--bus` counts the I2C ones from 1."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.names: list[str] = []

    def chosen(self, name: str, line: int) -> bool:
        if name not in self.names:
            self.names.append(name)
        bus = self._source.options.bus
        if bus is None and len(self.names) > 1:
            first, second = map(quote, self.names)
            raise self._source.error(
                f"the export has two buses; choose {first} with --bus 1, or {second} with --bus 2",
                line,
            )
        return bus in (None, self.names.index(name) + 1)


# Logic 2's data table.

_TABLE_COLUMNS: Final = ("type", "starttime")
_BYTE_BITS: Final = 8.5
"""A byte's duration runs from its first rising clock to its ninth falling one."""
_DUTY_SLACK: Final = 0.03
# Spreadsheets save truth in their own language.
_TRUTH: Final = {
    **dict.fromkeys(("true", "1", "wahr", "vrai", "verdadero", "vero"), True),
    **dict.fromkeys(("false", "0", "falsch", "faux", "falso"), False),
}


def is_table_header(line: str) -> bool:
    return bool(find_header(line, _TABLE_COLUMNS))


def read_table(source: Source) -> Iterator[Step]:
    return transfers(_table_frames(source), source)


def _table_rows(source: Source) -> Iterator[tuple[int, str, dict[str, str]]]:
    """The chosen I2C analyzer's rows, with their types. A UART's rows are of type `data` too."""
    analyzers = _Analyzers(source)
    for line, row in rows(source, _TABLE_COLUMNS):
        kind, name = row["type"].strip().lower(), row.get("name", "").strip()
        if "address" not in row or "read" not in row:
            raise source.error(
                "this table has no address and read columns; in Logic 2, add the I2C analyzer and "
                "export all of its columns"
            )
        if (
            (kind in ("start", "address") or name in analyzers.names)
            and analyzers.chosen(name, line)
        ) or (kind == "data" and row.get("ack", "").strip() and not analyzers.names):
            yield line, kind, row


def _table_frames(source: Source) -> Iterator[Frame]:
    decimal = digits_are_decimal(row.get(kind, "") for _, kind, row in _table_rows(source))
    for line, kind, row in _table_rows(source):
        with source.blaming(line):
            frame = _table_frame(line, kind, row, decimal)
        yield frame


def _table_frame(line: int, kind: str, row: dict[str, str], decimal: bool) -> Frame:
    time = parse_time(row["starttime"])
    if kind in ("start", "stop"):
        return Frame("start" if kind == "start" else "stop", line, time)
    is_address = choose("type", kind, {"address": True, "data": False})
    value = parse_number(row.get(kind, ""), decimal)
    ack = choose("ack", row["ack"], _TRUTH) if row.get("ack", "").strip() else None
    timed = ack is not None and row.get("duration", "").strip()
    bit = round(parse_time(row["duration"]) / _BYTE_BITS) if timed else 0
    read = choose("read", row["read"], _TRUTH) if is_address else None
    slack = round(bit * _DUTY_SLACK)
    return Frame("address" if is_address else "data", line, time, value, read, ack, bit, slack)
