"""The bodies that drivers send by the thousand, packed by hand for speed.

`requests.py` declares them. tests/protocols/wire/test_packed.py holds each function here equal to
that declaration. A function that unpacks gives None for a body that it does not know to be good,
and leaves the error to construct.
"""

import struct
from collections.abc import Sequence
from typing import Any, Final

from vdev._values.messages import MAX_MESSAGE_BYTES, Message, Read, Shape, Write
from vdev._values.time import NS
from vdev.protocols._wire import requests as wire
from vdev.protocols._wire.requests import COUNTED_READ, NO_TIME_NS, READ, WRITE

_MESSAGE: Final = struct.Struct("<BBH")
_FIRST_MESSAGE: Final = struct.Struct("<BBBH")
_POINTER_AND_READ: Final = struct.Struct("<BBBH1sBBH")
_PROGRESS: Final = struct.Struct("<QIQI")
_STEPPED: Final = struct.Struct("<BQIQI")
_NO_TIME: Final = (NO_TIME_NS, 0)

TIMED: Final = {
    wire.BUS_START: struct.Struct("<QIB?"),
    wire.BUS_WRITE: struct.Struct("<QIB"),
    wire.BUS_READ: struct.Struct("<QI"),
    wire.BUS_STOP: struct.Struct("<QI"),
    wire.ADVANCE_TO: struct.Struct("<QI"),
}
"""The requests that begin with a time, and whose result ends with the board's progress."""


def pack_messages(messages: Sequence[Message]) -> bytes:
    parts = [bytes([len(messages)])]
    for each in messages:
        if isinstance(each, Write):
            parts += (_MESSAGE.pack(each.address, WRITE, len(each.data)), each.data)
        else:
            kind = COUNTED_READ if each.counted else READ
            parts.append(_MESSAGE.pack(each.address, kind, each.length))
    return b"".join(parts)


def unpack_messages(body: bytes) -> list[Message] | None:
    messages: list[Message] = []
    position = 1
    try:
        for _ in range(body[0]):
            address, kind, length = _MESSAGE.unpack_from(body, position)
            position += _MESSAGE.size
            if kind == WRITE:
                messages.append(Write(address, body[position : position + length]))
                position += length
            elif kind in (READ, COUNTED_READ):
                messages.append(Read(address, length, kind == COUNTED_READ))
            else:
                return None
    except (IndexError, struct.error):
        return None
    return messages if position == len(body) else None


def pack_shape(address: int, data: bytes, length: int) -> bytes | None:
    """The messages of a `Shape`, or None if the arguments make none or need checking."""
    if type(address) is not int or type(length) is not int or not 0 <= address <= 0x7F:
        return None
    size = len(data)
    if not length:
        fits = 0 < size <= MAX_MESSAGE_BYTES
        return _FIRST_MESSAGE.pack(1, address, WRITE, size) + data if fits else None
    if size > 1 or not 0 < length <= MAX_MESSAGE_BYTES:
        return None
    if size:
        return _POINTER_AND_READ.pack(2, address, WRITE, 1, data, address, READ, length)
    return _FIRST_MESSAGE.pack(1, address, READ, length)


def unpack_shape(body: bytes) -> Shape | None:
    size = len(body)
    if size < 5:
        return None
    if body[0] == 1:
        _, address, kind, length = _FIRST_MESSAGE.unpack_from(body)
        if kind == WRITE:
            return (address, body[5:], 0) if 0 < length == size - 5 else None
        return (address, b"", length) if kind == READ and length and size == 5 else None
    if size == 10:
        count, address, first, one, pointer, same, second, length = _POINTER_AND_READ.unpack(body)
        if length and (count, first, one, same, second) == (2, WRITE, 1, address, READ):
            return address, pointer, length
    return None


def pack_timed(request: wire.Request, arguments: tuple[Any, ...]) -> bytes:
    time = arguments[0]
    return TIMED[request].pack(*(_NO_TIME if time is None else divmod(time, NS)) + arguments[1:])


def unpack_timed(request: wire.Request, body: bytes) -> tuple[Any, ...] | None:
    layout = TIMED[request]
    if len(body) != layout.size:
        return None
    fields = layout.unpack(body)
    time = None if fields[0] == NO_TIME_NS and request.uses_bus else fields[0] * NS + fields[1]
    return time, *fields[2:]


def pack_progress(result: Sequence[Any]) -> bytes:
    ns, fs = divmod(result[-2], NS)
    later_ns, later_fs = _NO_TIME if result[-1] is None else divmod(result[-1], NS)
    if len(result) == 2:
        return _PROGRESS.pack(ns, fs, later_ns, later_fs)
    return _STEPPED.pack(result[0], ns, fs, later_ns, later_fs)


def unpack_progress(request: wire.Request, body: bytes) -> tuple[Any, ...] | None:
    if len(body) != _PROGRESS.size + request.uses_bus:
        return None
    ns, fs, later_ns, later_fs = _PROGRESS.unpack_from(body, request.uses_bus)
    now, later = ns * NS + fs, None if later_ns == NO_TIME_NS else later_ns * NS + later_fs
    return (body[0], now, later) if request.uses_bus else (now, later)
