"""The analyzer's own export: a row for each data byte, and for each refused address."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Final

from msgspec import Struct

from vdev._trace.formats.frames import Frame, transfers
from vdev._trace.formats.saleae.cells import ACKS, DIRECTIONS, digits_are_decimal, parse_number
from vdev._trace.formats.table import find_header, parse_time, rows
from vdev._trace.source import Source
from vdev._trace.step import Step
from vdev._values.names import choose

_PACKET_COLUMNS: Final = ("time", "address", "data", "read/write", "ack")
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
            ack = choose("acknowledge", row["ack"], ACKS)
            has_data = row["data"].strip() or (row["data"] and ack)
            byte = _Byte(
                line,
                parse_time(row["time"]),
                row.get("packetid", "").strip(),
                parse_number(row["address"], decimal),
                choose("direction", row["read/write"], DIRECTIONS),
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
