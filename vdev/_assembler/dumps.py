"""Programs that people keep as numbers: hex strings, hex bytes, C arrays and binary lines."""

import re
from collections.abc import Iterator
from typing import Final

from vdev._values.errors import InputError
from vdev._values.names import quote

_ENGINE_BYTES: Final = 32
_DIGITS: Final = re.compile(r"(?:0x)?((?:[0-9a-f]{2})+)h?|0x([0-9a-f])")
_BINARY: Final = re.compile(r"(?:0b)?([01]{16})")
_C_NUMBER: Final = re.compile(r"(0x[0-9a-f]{1,4}|0b[01]{1,16}|0|[1-9][0-9]{0,4})u?")

Placed = list[tuple[int, int]]
"""Bytes, each after the number of its line."""


class LineError(InputError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(str(cause))
        self.line = line


def hex_bytes(text: str) -> bytes | None:
    """Hex digits with any spaces, commas and 0x, or None if the text is something else."""
    matches = [_DIGITS.fullmatch(word) for word in text.lower().replace(",", " ").split()]
    if not all(matches):
        return None
    return b"".join(bytes.fromhex(each[1] or f"0{each[2]}") for each in matches if each)


def line_bytes(text: str) -> bytes | None:
    binary = _BINARY.fullmatch(re.sub(r"[\s_]", "", text))
    # Eight spaced pairs, such as 01 00 10 ..., are hex bytes even if they have no other digits.
    if binary and len(text.split()) != 8:
        return int(binary[1], 2).to_bytes(2)
    return hex_bytes(text)


def read_dump(lines: list[tuple[int, str]]) -> list[Placed] | None:
    """Each engine's bytes, or None if the lines are not a dump."""
    if any("{" in text for _, text in lines):
        return [part for array in _arrays(lines) for part in _by_engine(array)]
    # TI's .hex files end with lines such as "@ 00 program1".
    data = [(number, text, line_bytes(text)) for number, text in lines if not text.startswith("@")]
    if not data or any(content is None for _, _, content in data):
        return None
    rows = [[(number, byte) for byte in content or b""] for number, _, content in data]
    one_string_each = all(len(text.split()) == 1 for _, text, _ in data)
    if len(rows) <= 3 and one_string_each and any(len(row) > 2 for row in rows):
        return [part for row in rows for part in _by_engine(row)]
    return _by_engine([byte for row in rows for byte in row])


def _by_engine(data: Placed) -> list[Placed]:
    """A dump of two or three whole memories is split up."""
    if len(data) not in (2 * _ENGINE_BYTES, 3 * _ENGINE_BYTES):
        return [data]
    return [data[start : start + _ENGINE_BYTES] for start in range(0, len(data), _ENGINE_BYTES)]


def _arrays(lines: list[tuple[int, str]]) -> Iterator[Placed]:
    depth, sixteen_bits, opened = 0, False, 0
    values: list[tuple[int, str]] = []
    for number, text in lines:
        for token in re.findall(r"[{}]|[^\s{},]+", text):
            if token == "{":
                depth, opened = depth + 1, number
            elif token == "}":
                depth = max(0, depth - 1)
                if values:
                    yield _array_bytes(values, sixteen_bits)
                values, sixteen_bits = [], sixteen_bits and depth > 0
            elif depth:
                values.append((number, token))
            elif token in ("u16", "uint16_t", "short"):
                sixteen_bits = True
    if depth:
        raise LineError(opened, "this { is never closed")


def _array_bytes(values: list[tuple[int, str]], sixteen_bits: bool) -> Placed:
    numbers = []
    for line, token in values:
        if not (match := _C_NUMBER.fullmatch(token)) or int(match[1], 0) > 0xFFFF:
            raise LineError(line, f"expected a number such as 0x7f, not {quote(token)}")
        numbers.append((line, int(match[1], 0)))
        sixteen_bits |= numbers[-1][1] > 0xFF
    return [(line, byte) for line, value in numbers for byte in value.to_bytes(1 + sixteen_bits)]
