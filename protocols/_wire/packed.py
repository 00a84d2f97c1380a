"""The codecs of bus traffic and its events, written with `struct` since construct is too slow.

Each is the only codec of its request. tests/protocols/wire/test_packed.py compares them with
declarations that follow docs/protocol.md.
"""

import struct
from collections.abc import Sequence
from typing import Any, Final

from vdev._values.errors import ProtocolError
from vdev._values.events import LedEvent, TransferEvent
from vdev._values.info import Led
from vdev._values.messages import (
    MAX_ADDRESS,
    MAX_MESSAGE_BYTES,
    MAX_MESSAGES,
    Message,
    Read,
    Write,
    check_transfer,
)
from vdev._values.time import NS
from vdev.protocols._wire.codec import Arguments, Codec, unreadable, wrong_length
from vdev.protocols._wire.field_types import AT_ADDRESS, NO_TIME_NS
from vdev.protocols._wire.frames import CODE_OF_FAILURE, FAILURE_OF_CODE

# Messages.

_WRITE, _READ, _COUNTED_READ = range(3)
_MESSAGE: Final = struct.Struct("<BBH")
"""The address, the kind and the length. A write's data follows."""
_MESSAGE_BYTES: Final = _MESSAGE.size


def _pack_messages(messages: Sequence[Message]) -> bytes:
    packed = len(messages).to_bytes()
    for each in messages:
        if type(each) is Write:
            packed += _MESSAGE.pack(each.address, _WRITE, len(each.data)) + each.data
        elif type(each) is Read:
            kind = _COUNTED_READ if each.counted else _READ
            packed += _MESSAGE.pack(each.address, kind, each.length)
    return packed


def _unpack_messages(body: bytes, start: int) -> tuple[tuple[Message, ...], int, bool]:
    """The messages at `start`, where they end, and whether a value in them may be out of range."""
    messages: tuple[Message, ...] = ()
    position = start + 1
    try:
        count = body[start]
        needs_check = not count or count > MAX_MESSAGES
        for _ in range(count):
            address, kind, length = _MESSAGE.unpack_from(body, position)
            position += _MESSAGE_BYTES
            if kind == _WRITE:
                messages += (Write(address, body[position : position + length]),)
                position += length
            elif kind == _READ:
                messages += (Read(address, length),)
            elif kind == _COUNTED_READ:
                messages += (Read(address, length, counted=True),)
                needs_check = True
            else:
                raise ProtocolError(f"it has a message of the unknown kind {kind}")
            if address > MAX_ADDRESS or length > MAX_MESSAGE_BYTES:
                needs_check = True
    except (IndexError, struct.error) as error:
        raise unreadable(error) from None
    return messages, position, needs_check


# Whole transfers.

_TIME: Final = struct.Struct("<QI")


def _encode_transfer(arguments: Arguments) -> bytes:
    return _pack_messages(arguments[0])


def _decode_transfer(body: bytes) -> Arguments:
    messages, end, needs_check = _unpack_messages(body, 0)
    if end != len(body):
        raise wrong_length(body, end)
    return (check_transfer(messages) if needs_check else messages,)


def _encode_transfer_at(arguments: Arguments) -> bytes:
    timestamp, messages = arguments
    return _TIME.pack(*divmod(timestamp, NS)) + _pack_messages(messages)


def _decode_transfer_at(body: bytes) -> Arguments:
    (messages,) = _decode_transfer(body[_TIME.size :])
    ns, fs = _TIME.unpack_from(body)
    return ns * NS + fs, messages


def _split_reads(body: bytes, arguments: Arguments) -> list[bytes]:
    """The bytes of each read message, which a reply has joined."""
    reads, start = [], 0
    for message in arguments[-1]:
        if type(message) is Read:
            end = start + message.length
            if message.counted and start < len(body):
                end += body[start]
            reads.append(body[start:end])
            start = end
    if start != len(body):
        raise ProtocolError(f"the server sent {len(body)} bytes for reads of {start}")
    return reads


TRANSFER: Final = Codec(_encode_transfer, _decode_transfer, b"".join, _split_reads)
TRANSFER_AT: Final = Codec(_encode_transfer_at, _decode_transfer_at, b"".join, _split_reads)


# Single steps, and moving to a time.


def _split_time(time: int | None) -> tuple[int, int]:
    return (NO_TIME_NS, 0) if time is None else divmod(time, NS)


def _join_time(ns: int, fs: int) -> int | None:
    return None if ns == NO_TIME_NS else ns * NS + fs


def _unpack_whole(layout: struct.Struct, body: bytes) -> tuple[Any, ...]:
    if len(body) != layout.size:
        raise wrong_length(body, layout.size)
    return layout.unpack(body)


def _timed(more_arguments: str, answer: str, *, time_is_optional: bool = True) -> Codec:
    """The codec of a request whose arguments start with a time and whose result ends in progress.

    `more_arguments` and `answer` are the `struct` formats of the other fields.
    """
    request, reply = struct.Struct(f"<QI{more_arguments}"), struct.Struct(f"<{answer}QIQI")

    def encode_arguments(arguments: Arguments) -> bytes:
        return request.pack(*_split_time(arguments[0]), *arguments[1:])

    def decode_arguments(body: bytes) -> Arguments:
        ns, fs, *more = _unpack_whole(request, body)
        return _join_time(ns, fs) if time_is_optional else ns * NS + fs, *more

    def encode_result(result: Sequence[Any]) -> bytes:
        *answers, now, next_pin_change = result
        return reply.pack(*answers, *divmod(now, NS), *_split_time(next_pin_change))

    def decode_result(body: bytes, arguments: Arguments) -> tuple[Any, ...]:
        *answers, ns, fs, change_ns, change_fs = _unpack_whole(reply, body)
        return *answers, ns * NS + fs, _join_time(change_ns, change_fs)

    return Codec(encode_arguments, decode_arguments, encode_result, decode_result)


BUS_START: Final = _timed("B?", answer="B")
BUS_WRITE: Final = _timed("B", answer="B")
BUS_READ: Final = _timed("", answer="B")
BUS_STOP: Final = _timed("", answer="B")
ADVANCE_TO: Final = _timed("", answer="", time_is_optional=False)


# The event of a transfer.

_EVENT_TIMES: Final = struct.Struct("<dd")
_READ_LENGTH: Final = struct.Struct("<H")
_EVENT_OUTCOME: Final = struct.Struct("<BBH?")
"""The error code or 0, the message index, the byte index, and whether it is truncated."""


def pack_transfer_event(event: TransferEvent) -> bytes:
    packed = _EVENT_TIMES.pack(event.time, event.duration) + _pack_messages(event.messages)
    packed += len(event.reads).to_bytes()
    for data in event.reads:
        packed += _READ_LENGTH.pack(len(data)) + data
    code = CODE_OF_FAILURE[event.error] if event.error else 0
    byte_index = AT_ADDRESS if event.byte_index is None else event.byte_index
    return packed + _EVENT_OUTCOME.pack(code, event.message_index, byte_index, event.truncated)


def unpack_transfer_event(body: bytes, start: int) -> tuple[TransferEvent, int]:
    """The event at `start`, and where it ends."""
    time, duration = _EVENT_TIMES.unpack_from(body, start)
    messages, position, _ = _unpack_messages(body, start + _EVENT_TIMES.size)
    reads, count = [], body[position]
    position += 1
    for _ in range(count):
        (length,) = _READ_LENGTH.unpack_from(body, position)
        position += _READ_LENGTH.size + length
        reads.append(body[position - length : position])
    code, message_index, byte_index, truncated = _EVENT_OUTCOME.unpack_from(body, position)
    event = TransferEvent(
        time,
        duration,
        messages,
        tuple(reads),
        FAILURE_OF_CODE.get(code),
        message_index,
        None if byte_index == AT_ADDRESS else byte_index,
        truncated,
    )
    return event, position + _EVENT_OUTCOME.size


# The event of an LED. A fade brings one with each transfer.

_EVENT_TIME: Final = struct.Struct("<d")
_LED_VALUES: Final = struct.Struct("<dd?")
"""The duty, the current, and whether it is supplied."""


def pack_led_event(event: LedEvent) -> bytes:
    led = event.led
    values = _LED_VALUES.pack(led.duty, led.current_ma, led.supplied)
    return _EVENT_TIME.pack(event.time) + _pack_name(event.chip) + _pack_name(led.name) + values


def unpack_led_event(body: bytes, start: int) -> tuple[LedEvent, int]:
    """The event at `start`, and where it ends."""
    (time,) = _EVENT_TIME.unpack_from(body, start)
    chip, position = _unpack_name(body, start + _EVENT_TIME.size)
    name, position = _unpack_name(body, position)
    led = Led(name, *_LED_VALUES.unpack_from(body, position))
    return LedEvent(time, chip, led), position + _LED_VALUES.size


def _pack_name(name: str) -> bytes:
    encoded = name.encode(errors="backslashreplace")
    return len(encoded).to_bytes() + encoded


def _unpack_name(body: bytes, start: int) -> tuple[str, int]:
    end = start + 1 + body[start]
    return body[start + 1 : end].decode(), end
