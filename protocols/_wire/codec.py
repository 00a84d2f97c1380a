"""Frames, errors and events to and from bytes. Nothing here does I/O."""

from typing import Any, Final

from vdev._values import errors
from vdev._values.events import Event
from vdev._values.messages import Message, Read, check_transfer
from vdev.protocols._wire import packed
from vdev.protocols._wire import requests as wire
from vdev.protocols._wire.requests import Code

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
        return packed.pack_messages(arguments[0])
    if request in packed.TIMED:
        return packed.pack_timed(request, arguments)
    return request.arguments.build(arguments)


def decode_arguments(request: wire.Request, body: bytes) -> tuple[Any, ...]:
    if request is wire.TRANSFER and (messages := packed.unpack_messages(body)):
        return (check_transfer(messages),)
    if request in packed.TIMED and (arguments := packed.unpack_timed(request, body)):
        return arguments
    arguments = tuple(request.arguments.parse(body))
    if request is wire.TRANSFER or request is wire.TRANSFER_AT:
        check_transfer(arguments[-1])
    return arguments


def encode_result(request: wire.Request, result: Any) -> bytes:
    if request is wire.TRANSFER or request is wire.TRANSFER_AT:
        return b"".join(result)
    if request in packed.TIMED:
        return packed.pack_progress(result)
    return b"" if result is None else request.result.build(result)


def decode_result(request: wire.Request, arguments: tuple[Any, ...], body: bytes) -> Any:
    if request is wire.TRANSFER or request is wire.TRANSFER_AT:
        return split_reads(arguments[-1], body)
    if request in packed.TIMED and (result := packed.unpack_progress(request, body)):
        return result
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
        error = errors.BusError(wire.FAILURES[code], address, message_index, byte_index)
        error.strerror, error.args = text, (error.errno, text)
        return error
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
