"""One shell's board and output, which outlive any error and any lost connection."""

import sys
from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Final, Self

import click
from rich.console import Console, RenderableType

from vdev._board.interface import BaseBoard, ChipHandle
from vdev._board.violations import (
    VIOLATIONS,
    WARNINGS,
    ViolationCursor,
    ViolationLog,
    Violations,
    read_log,
)
from vdev._values.errors import InputError
from vdev._values.events import E, RuleEvent
from vdev._values.info import BoardInfo
from vdev.shell._options.recording import RecordingOptions
from vdev.shell._output import report

_PIPED_WIDTH: Final = 10_000
"""Wide enough that no line is wrapped."""


class Session:
    """`dial` makes another connection to the same board. It is None for a board in process.

    Violations and warnings of the `allowed` rules are neither printed nor counted.
    """

    def __init__(
        self,
        board: BaseBoard,
        dial: Callable[[], BaseBoard] | None,
        *,
        as_json: bool = False,
        allowed: Container[str] = (),
    ) -> None:
        self.info: BoardInfo = board.info
        self.as_json = as_json
        self.done = False
        self.confirm: Callable[[str], bool] = lambda question: True
        """Asks whoever is at the keyboard. A script means what it says."""
        self.recording: RecordingOptions | None = None
        self.reported: Counter[str] = Counter()
        """How many of the kinds "violation" and "warning" it has reported."""
        self._allowed = allowed
        self._board: BaseBoard | None = board
        self._dial = dial
        self._cursors: dict[str, ViolationCursor[Any]] = {
            "violation": ViolationCursor(board, VIOLATIONS),
            "warning": ViolationCursor(board, WARNINGS),
        }
        self._recorder = ExitStack()
        width = None if sys.stdout.isatty() else _PIPED_WIDTH
        self._console = Console(markup=False, emoji=False, highlight=False, width=width)

    @property
    def board(self) -> BaseBoard:
        """After a lost connection, this connects again."""
        if self._board is None:
            assert self._dial
            board = self._dial()
            self.info = board.info
            for cursor in self._cursors.values():
                cursor.skip_to_end(board)
            self._board = board
            self.note("connected again")
        return self._board

    @property
    def connected(self) -> bool:
        return self._board is not None

    def require_shared(self, name: str) -> None:
        """Refuse the command of this name on a board in process."""
        if self._dial is None:
            raise InputError(
                f"{name} needs a board that others can reach: use --connect or --listen"
            )

    def chips(self, name: str | None) -> list[ChipHandle]:
        """One chip, or all for no name."""
        return self.board.chips if name is None else [self.board[name]]

    def unallowed(self, log: ViolationLog[E]) -> Violations[E]:
        """The board's violations, or its warnings, other than those of the allowed rules."""
        return read_log(self.board, log).without(self._allowed)

    @contextmanager
    def running_a_command(self) -> Iterator[None]:
        """Afterwards, report the rules that the command broke. Close a connection that failed."""
        try:
            yield
        except ConnectionError as error:
            # A broken pipe is standard output's, as in `vdev | head`.
            if not isinstance(error, BrokenPipeError):
                self.hang_up()
            raise
        finally:
            with suppress(ConnectionError):
                self._report_new_violations()

    def hang_up(self) -> None:
        """Have the next command connect afresh. Nothing is ever sent twice."""
        if self._dial and self._board:
            self._board.close()
            self._board = None

    def show(self, text: str, data: object, shown: Sequence[RenderableType]) -> None:
        """Print the result of the command `text`: `data` under --json, and otherwise `shown`."""
        if self.as_json:
            report.echo_json({"command": text, "result": data})
            return
        with self._console.capture() as capture:
            for each in shown:
                self._console.print(each)
        for line in capture.get().splitlines():
            click.echo(line.rstrip())

    def note(self, text: str) -> None:
        click.echo(report.printable(text), err=True)

    def _report_new_violations(self) -> None:
        for kind, cursor in self._cursors.items():
            if self.connected and cursor.count_has_changed():
                new = cursor.take().without(self._allowed)
                self._report(kind, new.happened, new.happened_count)

    def report_predicted_violations(self) -> None:
        """And warnings. For the end of a script, after which no command will avert them."""
        for kind, cursor in self._cursors.items():
            if self.connected:
                predicted = cursor.peek().without(self._allowed).predicted
                self._report(kind, predicted, len(predicted))

    def _report(self, kind: str, events: Sequence[RuleEvent], count: int) -> None:
        self.reported[kind] += count
        for line in report.rule_lines(kind, events, count):
            self.note(line)

    def skip_violations(self) -> None:
        """Report no violation or warning that the board now holds, as from a restored snapshot."""
        for cursor in self._cursors.values():
            cursor.skip_to_end(self.board)

    def record(self, outputs: RecordingOptions) -> None:
        dial = self._dial
        self._recorder.enter_context(
            outputs.recording_others(dial) if dial else outputs.recording(self.board)
        )
        self.recording = outputs or None

    def stop_recording(self, *, failed: bool = False) -> None:
        outputs, self.recording = self.recording, None
        try:
            self._recorder.close()
        finally:
            if outputs:
                outputs.finish(failed=failed)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self.stop_recording(failed=any(exception))
        finally:
            self.hang_up()
