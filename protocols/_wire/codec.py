"""A request's codec: its arguments and its result, to and from bytes.

Most codecs are `declared` with construct. Those of bus traffic are written out in `packed.py`.
"""

import io
import struct
from collections.abc import Callable
from functools import cached_property
from typing import Any

import construct as c
from msgspec import Struct

from vdev._values.errors import InputError, ProtocolError
from vdev.protocols._wire.field_types import adapted

Arguments = tuple[Any, ...]


class Codec(Struct, frozen=True):
    """Decoding raises ProtocolError for a malformed body, and InputError for a bad value in it."""

    encode_arguments: Callable[[Arguments], bytes]
    decode_arguments: Callable[[bytes], Arguments]
    encode_result: Callable[[Any], bytes]
    decode_result: Callable[[bytes, Arguments], Any]
    """It gets the request's arguments too: only they tell where one read of a transfer ends."""


def declared(*arguments: Any, result: Any = c.Pass) -> Codec:
    """The codec for these construct fields. Without a `result`, the reply is empty."""
    # construct cannot compile an empty Sequence.
    nothing = adapted(c.Pass, lambda _: (), lambda _: None)
    request_body = Body(c.Sequence(*arguments) if arguments else nothing)
    reply_body = Body(result)
    return Codec(
        encode_arguments=request_body.build,
        decode_arguments=lambda body: tuple(request_body.parse(body)),
        encode_result=reply_body.build,
        decode_result=lambda body, _: reply_body.parse(body),
    )


class Body:
    """A frame's body, declared with construct.

    It is compiled on first use, since compiling all of them would slow every start.
    """

    def __init__(self, declaration: Any) -> None:
        self._declaration = declaration

    @cached_property
    def _compiled(self) -> Any:
        return self._declaration.compile()

    def build(self, value: object) -> bytes:
        data: bytes = self._compiled.build(value)
        return data

    def parse(self, data: bytes) -> Any:
        # Compiled code does not notice when a read comes up short. With a spare byte at the end,
        # such a read leaves the stream beyond the data, which we can notice.
        stream = io.BytesIO(data + b"\0")
        try:
            value = self._compiled.parse_stream(stream)
        except InputError:
            raise
        except (c.ConstructError, struct.error, ValueError, LookupError, TypeError) as error:
            raise unreadable(error) from None
        if stream.tell() != len(data):
            raise wrong_length(data, stream.tell())
        return value


class PackedBody:
    """As `Body`, with functions written by hand. `unpack` also returns where the value ends."""

    def __init__(
        self, pack: Callable[[Any], bytes], unpack: Callable[[bytes, int], tuple[object, int]]
    ) -> None:
        self.build = pack
        self._unpack = unpack

    def parse(self, data: bytes) -> Any:
        try:
            value, end = self._unpack(data, 0)
        except (struct.error, IndexError, UnicodeError) as error:
            raise unreadable(error) from None
        if end != len(data):
            raise wrong_length(data, end)
        return value


def unreadable(cause: Exception) -> ProtocolError:
    return ProtocolError(f"its body cannot be read ({type(cause).__name__})")


def wrong_length(body: bytes, expected: int) -> ProtocolError:
    return ProtocolError(f"its body is too {'short' if len(body) < expected else 'long'}")
