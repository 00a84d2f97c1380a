"""The output of a Bus Pirate's I2C sniffer, such as `[0x64+0x05+[0x65+0xAF-]`.

`[` is a start and `]` a stop. A byte is as on the wire, with `+` for an ACK or `-` for a NACK.
Other sniffers write the same with spaces, or without the 0x. Prompts and menus may stand between.
"""

import re
from collections.abc import Iterator
from typing import Final

from vdev._trace.formats.frames import Frame, transfers
from vdev._trace.source import Source
from vdev._trace.step import TraceStep
from vdev._values.names import quote

_BYTE: Final = r"(?:0x)?([0-9a-f]{2}) ?([-+])"
_TOKEN: Final = re.compile(rf"\s*(?:([\[\]])|{_BYTE})", re.I)
_TRAFFIC: Final = re.compile(rf"\[ ?{_BYTE} ?(?:[\[\]]|{_BYTE} ?(?:[\[\]]|{_BYTE}))", re.I)
# What shows that a line which cannot be read is traffic, and not a prompt or prose.
_DAMAGED: Final = re.compile(
    r"""
      ^[\[\]\ ]* 0x[0-9a-f]{2} \ ?[-+]                   # a line's start, as in [0x64+
    | [0-9a-f]{2} \+ \ ? (?:0x)? [0-9a-f]{2} [-+]        # two bytes, as in 64+02+
    | [0-9a-f]{2} [-+] \ ? [\[\]]                        # a message's end, as in af-]
    """,
    re.I | re.VERBOSE,
)
_PART_OF_A_BYTE: Final = re.compile(r"(?:0x)?[0-9a-f]{0,2}", re.I)


def is_sniffed(line: str) -> bool:
    return bool(_TRAFFIC.search(line))


def read_sniffer(source: Source) -> Iterator[TraceStep]:
    return transfers(_frames(source), source)


def _tokens(source: Source) -> Iterator[tuple[int, re.Match[str] | None]]:
    """Each token with its line. None stands for a line of other text."""
    rest = ""  # A terminal may wrap a line in the middle of a byte.
    for line, whole in source.lines():
        if not (plain := whole.strip('> \t`"')):
            continue
        text, tokens, end = rest + plain, [], 0
        while token := _TOKEN.match(text, end):
            tokens.append(token)
            end = token.end()
        left = text[end:].strip()
        if _PART_OF_A_BYTE.fullmatch(left) and (tokens or rest):
            yield from ((line, token) for token in tokens)
            rest = left
        elif is_sniffed(text) or _DAMAGED.search(text):
            raise source.error(f"expected [, ] or a byte such as 0x64+, not {quote(left)}", line)
        else:
            yield line, None
            rest = ""


def _frames(source: Source) -> Iterator[Frame]:
    after_start = False
    for line, token in _tokens(source):
        # Bytes that follow a prompt or a "..." are no part of the transfer before it.
        if token is None or token[1] == "]":
            yield Frame("stop", line)
        elif token[1] == "[":
            yield Frame("start", line)
        elif after_start:
            byte = int(token[2], 16)
            yield Frame("address", line, None, byte >> 1, bool(byte & 1), token[3] == "+")
        else:
            yield Frame("data", line, None, int(token[2], 16), None, token[3] == "+")
        after_start = token is not None and token[1] == "["
