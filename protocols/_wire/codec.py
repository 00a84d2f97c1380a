"""Frames, errors and events to and from bytes. What repeats is cached; nothing here does I/O."""

from functools import lru_cache
from typing import Any, Final

from vdev._values import errors
from vdev._values.events import Event
from vdev._values.messages import Message, Read, Write, check_transfer
from vdev.protocols._wire import requests as wire
from vdev.protocols._wire.requests import Code

_CACHED_BYTES: Final = 64
_CACHED_TRANSFERS: Final = 4096
_MAX_ERROR_CHARS: Final = 2000
_EVENT_KINDS: Final = tuple(wire.EVENT_BODIES)

# Subclasses come before their bases.
_ERROR_TYPES: Final[dict[int, type[Exception]]] = {
    Code.UNKNOWN_NAME: errors.UnknownNameError,
    Code.LIMIT: errors.LimitError,
    Code.BAD_INPUT: errors.InputError,
    Code.MISSING_EXTRA: errors.MissingExtraError,
}


def frame(request_id: int, frame_type: int, body: bytes = b"") -> bytes:
    return wire.HEADER.pack(len(body), request_id, frame_type) + body


def encode_arguments(request: wire.Request, arguments: tuple[Any, ...]) -> bytes:
    if request is wire.TRANSFER:
        return encode_transfer(arguments[0])
    return request.arguments.build(arguments)


def encode_transfer(messages: tuple[Message, ...]) -> bytes:
    small = len(messages) <= 2 and all(
        isinstance(each, Read) or len(each.data) <= _CACHED_BYTES for each in messages
    )
    return _encode_cached(messages) if small else _encode_cached.__wrapped__(messages)


@lru_cache(maxsize=_CACHED_TRANSFERS)
def _encode_cached(messages: tuple[Message, ...]) -> bytes:
    return wire.TRANSFER.arguments.build((messages,))


def decode_arguments(request: wire.Request, body: bytes) -> tuple[Any, ...]:
    if request is wire.TRANSFER:
        return (_decode_cached if len(body) <= _CACHED_BYTES else _decode_cached.__wrapped__)(body)
    arguments = tuple(request.arguments.parse(body))
    if request is wire.TRANSFER_AT:
        check_transfer(arguments[1])
    return arguments


@lru_cache(maxsize=_CACHED_TRANSFERS)
def _decode_cached(body: bytes) -> tuple[tuple[Message, ...]]:
    return (check_transfer(wire.TRANSFER.arguments.parse(body)[0]),)


def as_register_read(messages: tuple[Message, ...]) -> tuple[int, bytes] | None:
    """The address and the pointer byte, if the transfer reads one register."""
    match messages:
        case (Write(address, data), Read(same, 1, False)) if same == address and len(data) == 1:
            return address, data
    return None


def encode_result(request: wire.Request, result: Any) -> bytes:
    if request is wire.TRANSFER or request is wire.TRANSFER_AT:
        return b"".join(result)
    return b"" if result is None else request.result.build(result)


def decode_result(request: wire.Request, arguments: tuple[Any, ...], body: bytes) -> Any:
    if request is wire.TRANSFER or request is wire.TRANSFER_AT:
        return split_reads(arguments[-1], body)
    return request.result.parse(body)


def split_reads(messages: tuple[Message, ...], data: bytes) -> list[bytes]:
    reads, start = [], 0
    for message in messages:
        if type(message) is Read:
            end = start + message.length
            if message.counted and start < len(data):
                end += data[start]
            reads.append(data[start:end])
            start = end
    if start != len(data):
        raise errors.ProtocolError(f"the server sent {len(data)} bytes for reads of {start}")
    return reads


def error_body(code: Code, text: str) -> bytes:
    return wire.ERROR_BODY.build((code, 0, 0, None, text[:_MAX_ERROR_CHARS]))


def encode_error(error: Exception) -> bytes | None:
    """The body for an error that a client is meant to see, else None."""
    if isinstance(error, errors.BusError):
        place = (error.address, error.message_index, error.byte_index)
        return wire.ERROR_BODY.build((wire.FAILURE_CODES[error.reason], *place, error.strerror))
    for code, kind in _ERROR_TYPES.items():
        if isinstance(error, kind):
            return error_body(Code(code), str(error))
    return None


def decode_error(body: bytes) -> Exception:
    code, address, message_index, byte_index, text = wire.ERROR_BODY.parse(body)
    if code in wire.FAILURES:
        return errors.BusError(wire.FAILURES[code], address, message_index, byte_index)
    if code >= Code.MALFORMED:
        return errors.ProtocolError(f"the server refused the connection: {text}")
    return _ERROR_TYPES.get(code, errors.ServerError)(text)


def encode_event(event: Event) -> bytes:
    return bytes([_EVENT_KINDS.index(event.kind)]) + wire.EVENT_BODIES[event.kind].build(event)


def decode_event(body: bytes) -> Event | None:
    """None for a kind that a later release has added."""
    if not body or body[0] >= len(_EVENT_KINDS):
        return None
    event: Event = wire.EVENT_BODIES[_EVENT_KINDS[body[0]]].parse(body[1:])
    return event
