"""Captures: one transfer a line, as `[SECONDS] MESSAGES [-> BYTES | FAILURE]`."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import IO, Final

from vdev._trace.ftrace import FtraceReader
from vdev._trace.step import Step
from vdev._values.errors import FAILURES, InputError
from vdev._values.events import DroppedEvent, Event, FaultEvent, TransferEvent, Violation
from vdev._values.info import BoardInfo
from vdev._values.messages import Read, parse_byte, parse_transfer
from vdev._values.names import one_of, quote
from vdev._values.time import to_fs

CAPTURE_VERSION: Final = 1

_SECONDS: Final = re.compile(r"[0-9]{1,11}(?:\.[0-9]{0,20})?|\.[0-9]{1,20}")
_VERSION: Final = re.compile(r"#\s*vdev capture ([0-9]{1,9})\b", re.IGNORECASE)


def read_steps(lines: Iterable[str], source: str, adapter: int | None = None) -> Iterator[Step]:
    """The steps of a capture or of ftrace text, of which `adapter` picks one bus."""
    ftrace, latest, chosen = FtraceReader(), 0, adapter
    for number, text in enumerate(lines, 1):
        try:
            if ftrace.knows(text):
                step = ftrace.read(number, text)
                if ftrace.lost:
                    raise InputError("the kernel lost events here; trace with a larger buffer")
            else:
                step = _parse_line(number, text)
            if step is None or (adapter is not None and step.adapter not in (None, adapter)):
                continue
            chosen = step.adapter if chosen is None else chosen
            if step.adapter not in (None, chosen):
                raise InputError(
                    f"the trace has both i2c-{chosen} and i2c-{step.adapter}; choose one with --bus"
                )
            if step.time is not None:
                if step.time < latest and step.adapter is None:
                    raise InputError("the time is earlier than that of the line before")
                latest = step.time
        except InputError as error:
            raise type(error)(f"{source}:{number}: {error}") from None
        yield step


def _parse_line(number: int, text: str) -> Step | None:
    if (version := _VERSION.match(text.strip())) and int(version[1]) > CAPTURE_VERSION:
        raise InputError(f"capture version {int(version[1])} needs a newer vdev")
    sent, arrow, answer = text.partition("#")[0].partition("->")
    words, time = sent.split(), None
    if words and words[0][0] not in "rRwW":
        stamp = words.pop(0)
        if not _SECONDS.fullmatch(stamp):
            raise InputError(f"expected seconds or a message such as w1@0x32, not {quote(stamp)}")
        to_fs(float(stamp), "the time")
        time = round(Decimal(stamp).scaleb(15))
    if not words and not arrow:
        return None if time is None else Step(number, time)
    messages, answers = parse_transfer(words), answer.split()
    if not arrow:
        return Step(number, time, messages)
    if not answers:
        raise InputError("-> must be followed by the bytes read, or a failure such as nack-address")
    if len(answers) == 1 and not re.fullmatch(r"[0-9].*|[0-9a-fA-F]+[hH]", answers[0]):
        return Step(number, time, messages, None, (one_of("failure", answers[0], FAILURES),))
    reads = [each for each in messages if isinstance(each, Read)]
    length = sum(each.length for each in reads)
    if len(answers) != length and not any(each.counted for each in reads):
        raise InputError(f"the messages read {length} bytes, and the answer has {len(answers)}")
    return Step(number, time, messages, bytes(map(parse_byte, answers)))


class CaptureWriter:
    """Writes transfers, with faults and violations as comments."""

    def __init__(self, stream: IO[str], info: BoardInfo) -> None:
        self._stream = stream
        self._latest = 0.0
        chips = " ".join(f"--chip {chip.model}@0x{chip.address:02x}" for chip in info.chips)
        stream.write(f"# vdev capture {CAPTURE_VERSION}, of a board with {chips}\n{0:.9f}\n")

    def add(self, time: float, event: Event) -> None:
        if isinstance(event, TransferEvent):
            self._latest = max(self._latest, time)
            self._stream.write(f"{self._latest:.9f} {event}\n")
        elif isinstance(event, Violation):
            self._comment(f"violation: {event.chip} {event.rule}: {event.message}")
        elif isinstance(event, FaultEvent):
            self._comment(f"fault {event.id}: {event.fault} {event.chip}")
        elif isinstance(event, DroppedEvent):
            self._comment(f"{event.count} events are missing here")

    def _comment(self, text: str) -> None:
        self._stream.write(f"# {' '.join(text.split())}\n")

    def finish(self, time: float) -> None:
        self._stream.write(f"{max(self._latest, time):.9f}\n")
