"""The pieces of construct from which the wire format is declared, all of which compile."""

import io
import struct
from collections.abc import Callable
from functools import cached_property
from typing import Any

import construct as c
import msgspec

from vdev._values.errors import InputError, ProtocolError

Convert = Callable[[Any], object]


class Body:
    """One layout, compiled on first use, since compiling all of them would slow every start."""

    def __init__(self, declaration: Any) -> None:
        self.declaration = declaration

    @cached_property
    def _compiled(self) -> Any:
        return self.declaration.compile()

    def build(self, value: object) -> bytes:
        data: bytes = self._compiled.build(value)
        return data

    def parse(self, data: bytes) -> Any:
        # Compiled code does not notice a short read. It would swallow this spare byte, though.
        stream = io.BytesIO(data + b"\0")
        try:
            value = self._compiled.parse_stream(stream)
        except InputError:
            raise
        except (c.ConstructError, struct.error, ValueError, LookupError, TypeError) as error:
            raise ProtocolError(f"its body cannot be read ({type(error).__name__})") from None
        if stream.tell() != len(data):
            raise ProtocolError(
                f"its body is too {'short' if stream.tell() > len(data) else 'long'}"
            )
        return value


class _Adapter(c.Adapter):  # type: ignore[misc]
    """As construct's ExprAdapter, except that what it wraps is compiled too."""

    def __init__(self, layout: Any, decode: Convert, encode: Convert) -> None:
        super().__init__(layout)
        self.decode, self.encode = decode, encode

    def _decode(self, obj: Any, context: Any, path: str) -> object:
        return self.decode(obj)

    def _encode(self, obj: Any, context: Any, path: str) -> object:
        return self.encode(obj)

    def _emitparse(self, code: Any) -> str:
        self._compileinstance(code)
        return f"linkedinstances[{id(self)}].decode({self.subcon._compileparse(code)})"

    def _emitbuild(self, code: Any) -> str:
        self._compileinstance(code)
        inner = self.subcon._compilebuild(code)
        return f"(reuse(linkedinstances[{id(self)}].encode(obj), lambda obj: {inner}), obj)[1]"


def adapted(layout: Any, decode: Convert, encode: Convert) -> Any:
    return _Adapter(layout, decode, encode)


class _Blob(c.Subconstruct):  # type: ignore[misc]
    """Bytes after their length, as construct's Prefixed, but compiled in both directions."""

    def __init__(self, length: Any) -> None:
        super().__init__(c.Prefixed(length, c.GreedyBytes))
        self._length = length

    def _emitparse(self, code: Any) -> str:
        return f"io.read({self._length._compileparse(code)})"

    def _emitbuild(self, code: Any) -> str:
        length = self._length._compilebuild(code)
        return f"(reuse(len(obj), lambda obj: {length}), io.write(obj), obj)[2]"


def record(kind: type[msgspec.Struct], **fields: Any) -> Any:
    """A msgspec Struct as the fields of the same names."""
    return adapted(
        c.Struct(**fields),
        lambda parsed: kind(**{name: parsed[name] for name in fields}),
        msgspec.structs.asdict,
    )


def choice(*values: object) -> Any:
    """One byte that indexes `values`."""
    return adapted(c.Int8ul, values.__getitem__, values.index)


def optional(layout: Any, absent: int) -> Any:
    return adapted(
        layout, lambda n: None if n == absent else n, lambda n: absent if n is None else n
    )


def blob(length: Any) -> Any:
    return _Blob(length)


def text(length: Any) -> Any:
    return adapted(
        blob(length), bytes.decode, lambda words: words.encode(errors="backslashreplace")
    )


def json(kind: Any) -> Any:
    """The richer values, which a small client can do without."""

    def decode(data: bytes) -> object:
        try:
            return msgspec.json.decode(data, type=kind)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise InputError(f"bad JSON: {error}") from None

    return adapted(blob(c.Int32ul), decode, msgspec.json.encode)


def tuple_of(count: Any, item: Any) -> Any:
    return adapted(c.PrefixedArray(count, item), tuple, list)
