"""Value change dumps, from an analyser, a simulator or vdev itself.

pyvcd's reader is not used: it takes a byte at a time, and refuses channel names with spaces.
"""

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Final

from vdev._trace.formats.channels import read_levels
from vdev._trace.formats.levels import Change
from vdev._trace.source import Source
from vdev._trace.step import Step
from vdev._values.errors import LimitError
from vdev._values.names import quote

MAX_WIRES: Final = 20_000

_OPENING: Final = re.compile(r"\s*\$(date|version|comment|timescale|scope|var)(\s|$)", re.I)
_DEFINITIONS_END: Final = re.compile(r"\$enddefinitions\s+\$end", re.I)
_TIMESCALE: Final = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)([munpf]?)s")
_FEMTOSECONDS: Final = {"": 10**15, "m": 10**12, "u": 10**9, "n": 10**6, "p": 10**3, "f": 1}
_MAX_KEPT_WORDS: Final = 64
_MAX_TIME_DIGITS: Final = 30
# A line that is released or unknown is high, by its pull-up. VHDL adds the letters u, w, l and h.
_LOW: Final = frozenset("0lL")
_LEVELS: Final = _LOW | frozenset("1xXzZuUwWhH-")
_VECTORS: Final = frozenset("bBrRsS")


def opens_vcd(line: str) -> bool:
    return bool(_OPENING.match(line))


def read_vcd(source: Source) -> Iterator[Step]:
    return read_levels(_Dump(source), source)


class _Dump:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._bits: dict[str, int] = {}
        self.channels: dict[str, int] = {}
        self.tick_fs: Fraction | None = None
        scopes: list[str] = []
        for line, (keyword, *words) in self._declarations():
            self._body_line = line
            match keyword.lower(), words:
                case "$enddefinitions", _:
                    return
                case "$timescale", _:
                    if not (scale := _TIMESCALE.fullmatch("".join(words).lower())):
                        raise source.error(
                            f"cannot read the timescale {quote(' '.join(words))}", line
                        )
                    self.tick_fs = Fraction(scale[1]) * _FEMTOSECONDS[scale[2]] or None
                case "$scope", [*_, name]:
                    scopes.append(name)
                case "$upscope", _:
                    del scopes[-1:]
                case "$var", [kind, "1", code, _, *_] if kind.lower() not in ("real", "event"):
                    self._declare(code, ".".join([*scopes[-_MAX_KEPT_WORDS:], " ".join(words[3:])]))
        raise source.error("the VCD ends before $enddefinitions")

    def _declare(self, code: str, name: str) -> None:
        if len(self.channels) == MAX_WIRES:
            raise LimitError(f"{self._source.name}: a VCD may have {MAX_WIRES:,} wires")
        bit = self._bits.setdefault(code, 1 << len(self._bits))
        self.channels[f"{name}#{len(self.channels)}" if name in self.channels else name] = bit

    def _declarations(self) -> Iterator[tuple[int, list[str]]]:
        """The words of each `$keyword ... $end`, with the line on which it ends."""
        words: list[str] = []
        for number, text in self._source.lines():
            for word in text.split():
                if words and word.lower() == "$end":
                    yield number, words
                    words = []
                elif 0 < len(words) < _MAX_KEPT_WORDS or (not words and word[0] == "$"):
                    words.append(word)

    def _body(self) -> Iterator[tuple[int, str]]:
        lines = self._source.lines()
        for number, text in lines:
            if number == self._body_line:
                yield number, _DEFINITIONS_END.split(text, maxsplit=1)[-1]
                break
        yield from lines

    def changes(self, mask: int) -> Iterator[Change]:
        wanted = {code: bit for code, bit in self._bits.items() if bit & mask}
        tick, word, told = -1, mask, None
        vector, commenting = "", False
        for number, text in self._body():
            for token in text.split():
                first = token[0]
                if commenting:
                    commenting = token.lower() != "$end"
                elif vector or first in _LEVELS:
                    if bit := wanted.get(token if vector else token[1:]):
                        word = word & ~bit if (vector[-1:] or first) in _LOW else word | bit
                    vector = ""
                elif first == "#":
                    following = self._tick(token, tick, number)
                    if word != told and following > tick >= 0:
                        yield tick, (told := word)
                    tick = following
                elif first in _VECTORS:
                    vector = token
                elif first == "$":
                    commenting = token.lower() == "$comment"
                else:
                    raise self._source.error(
                        f"expected a time or a value, not {quote(token)}", number
                    )
        yield max(tick, 0), word

    def _tick(self, token: str, last: int, line: int) -> int:
        digits = token[1:]
        if not (digits.isdecimal() and len(digits) <= _MAX_TIME_DIGITS):
            raise self._source.error(f"expected a time such as #100, not {quote(token)}", line)
        if (tick := int(digits)) < last:
            raise self._source.error("the time is earlier than the one before", line)
        return tick
