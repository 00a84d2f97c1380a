"""Logic 2's terminal: a line for each message, with no times.

    write to 0x32 ack data: 0x00 0x40
    read to 0x33 nak

Only the address's acknowledge is shown, so whether a write's bytes were accepted is not known.
"""

import re
from collections.abc import Iterator
from typing import Final

from vdev._trace.formats.frames import Frame, transfers
from vdev._trace.formats.saleae.cells import ACKS, DIRECTIONS, parse_hex_bytes
from vdev._trace.source import Source
from vdev._trace.step import TraceStep

_MESSAGE: Final = re.compile(r"\b(read|write) to (0x[0-9a-f]{2}) (ack|nak)\b(?: +data:)?", re.I)
# The beginning or the middle of a message, in a line that `_MESSAGE` does not match.
_DAMAGED: Final = re.compile(r"^\W*(read|write) to \S+ *(a|n|$)|\b(ack|nak) +data:", re.I)
# The rest of a message that was wrapped onto another line.
_WRAPPED: Final = re.compile(r"[\s>]*(?:data:|(?=0x))", re.I)
_REMARK: Final = re.compile(r'<[-=]|//|#|\*/|[`"]')


def is_message(line: str) -> bool:
    return bool(_MESSAGE.search(line))


def read_terminal(source: Source) -> Iterator[TraceStep]:
    return transfers(_frames(source), source)


def _frames(source: Source) -> Iterator[Frame]:
    for line, text in source.lines():
        if found := _MESSAGE.search(text):
            read, ack = DIRECTIONS[found[1].lower()], ACKS[found[3].lower()]
            yield Frame("address", line, None, int(found[2], 16), read, ack)
        elif _DAMAGED.search(text):
            raise source.error("expected a line such as write to 0x32 ack data: 0x00 0x40", line)
        elif not (found := _WRAPPED.match(text)):
            if text.strip("> \t"):
                # Bytes that follow prose or a "..." are no part of the message before it.
                yield Frame("stop", line)
            continue
        with source.prefix_errors(line):
            values = parse_hex_bytes(_REMARK.split(text[found.end() :])[0])
        for value in values:
            yield Frame("data", line, None, value)
