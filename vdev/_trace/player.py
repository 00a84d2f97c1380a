"""Playing recorded traffic to a board, and checking its answers."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import IO, TYPE_CHECKING, Final

from msgspec import Struct

from vdev._engine.journal import MAX_VIOLATIONS
from vdev._trace.capture import read_steps
from vdev._trace.step import Step
from vdev._values.errors import BusError, InputError
from vdev._values.events import Event, Violation
from vdev._values.files import FilePath, open_binary, text_lines
from vdev._values.messages import format_bytes
from vdev._values.time import to_seconds

if TYPE_CHECKING:
    from vdev._board.interface import BaseBoard

MAX_MISMATCHES: Final = 1_000

_LONGEST_SLEEP_S: Final = 0.1
_MAX_SHOWN_CHARS: Final = 200


class Mismatch(Struct, frozen=True):
    line: int
    transfer: str
    expected: str
    actual: str


class ReplayResult(Struct):
    """The lists hold the first mismatches and violations, and the counts are of all."""

    transfers: int = 0
    mismatches: list[Mismatch] = []
    mismatch_count: int = 0
    violations: list[Violation] = []
    violation_count: int = 0

    @property
    def ok(self) -> bool:
        """Whether every answer was as recorded."""
        return not self.mismatch_count


def replay(
    board: BaseBoard, file: FilePath | IO[bytes], *, bus: int | None = None, fast: bool = False
) -> ReplayResult:
    """Play a capture, or the adapter `bus` of ftrace text. A faulty file plays nothing.

    On the realtime clock this waits out the recorded pauses, unless `fast` has it jump them.
    """
    if isinstance(file, str | PathLike) and Path(file).is_file():
        check_capture(file, bus)
    result = ReplayResult()

    def note(violation: Event) -> None:
        if isinstance(violation, Violation):
            result.violation_count += 1
            if len(result.violations) < MAX_VIOLATIONS:
                result.violations.append(violation)

    with board.watch("violation", callback=note):
        _play(board, _steps(file, bus), result, fast)
    return result


def check_capture(path: FilePath, bus: int | None) -> None:
    if not sum(1 for _ in _steps(path, bus)):
        raise InputError(f"{path} holds no transfers" + ("" if bus is None else f" on i2c-{bus}"))


def _steps(file: FilePath | IO[bytes], bus: int | None) -> Iterator[Step]:
    if isinstance(file, str | PathLike):
        with open_binary(file) as stream:
            yield from read_steps(text_lines(stream, str(file)), str(file), bus)
    else:
        source = str(getattr(file, "name", "<capture>"))
        yield from read_steps(text_lines(file, source), source, bus)


def _play(board: BaseBoard, steps: Iterable[Step], result: ReplayResult, fast: bool) -> None:
    clock = board.clock
    waits = clock.mode == "realtime" and not fast
    first, began = None, 0.0
    for step in steps:
        stamp = None
        if step.time is not None:
            if first is None:
                first, began = step.time, board.now
            stamp = began + to_seconds(max(0, step.time - first))
            while (pause := round(stamp - board.now, 12)) > 0:
                if not waits or board.clock != clock:
                    board.advance(pause)
                    break
                time.sleep(min(pause / clock.speed, _LONGEST_SLEEP_S))
        if step.messages:
            result.transfers += 1
            # On the manual clock the board's own time is already the recorded one.
            if mismatch := _carry(board, step, stamp if clock.mode == "realtime" else None):
                result.mismatch_count += 1
                if len(result.mismatches) < MAX_MISMATCHES:
                    result.mismatches.append(mismatch)


def _carry(board: BaseBoard, step: Step, stamp: float | None) -> Mismatch | None:
    try:
        reads = b"".join(board.transfer(step.messages, timestamp=stamp))
        if not step.failures and step.reads in (None, reads):
            return None
        actual = format_bytes(reads) or "success"
    except BusError as error:
        if error.reason in step.failures:
            return None
        actual = error.reason
    expected = " or ".join(step.failures) or format_bytes(step.reads or b"") or "success"
    texts = (" ".join(map(str, step.messages)), expected, actual)
    shown = [t if len(t) <= _MAX_SHOWN_CHARS else t[:_MAX_SHOWN_CHARS] + "..." for t in texts]
    return Mismatch(step.line, *shown)
