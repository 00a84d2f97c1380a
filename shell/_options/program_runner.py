"""Running a program many times, for `vdev sweep` and `vdev check`, and their common options."""

import functools
import os
import re
import shlex
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Final, TypeVar

import click
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from vdev._board.host_lines import join_lines
from vdev._board.in_process import Board
from vdev._files import overwrite_guard
from vdev._simulation.layout import BoardSpec
from vdev._values.fault_rules import FaultRule
from vdev._values.names import parse_seconds
from vdev.protocols._firmware.runner import CRASH_MARKER, HANG_MARKER
from vdev.protocols._run.board.own_board import OwnBoard
from vdev.protocols._run.plan import make_plan
from vdev.protocols._run.run import Run
from vdev.shell._options.board import BoardOptions, board_options
from vdev.shell._options.host import go_clock_error, program_options
from vdev.shell._options.verdict import Checks, RunChecker, check_options
from vdev.shell._output import report
from vdev.testing._sweep.record import Ending, Recorder
from vdev.testing._sweep.runner import PAUSE_BETWEEN_RUNS_S, Runner
from vdev.testing._sweep.scenario import SIGNS_OF_A_BUG

R = TypeVar("R")

_TAIL_BYTES: Final = 1 << 14
_CRASH_SIGNALS: Final = ("SIGILL", "SIGABRT", "SIGBUS", "SIGFPE", "SIGSEGV")
_HANG_REPORT: Final = re.compile(rf"vdev: {HANG_MARKER}(.*)")
# A report may follow a line that the program left unfinished. After the last line of a traceback
# comes only what `vdev firmware` has to say.
_CRASH_REPORT: Final = re.compile(
    rf"SUMMARY: \w+Sanitizer.*|vdev: {CRASH_MARKER}.*|panic: runtime error.*|"
    rf"^(?:{'|'.join(kind.__name__ for kind in SIGNS_OF_A_BUG)})\b.*(?=(?:\nvdev: .*)*\Z)",
    re.MULTILINE,
)


class ProgramRunner(Runner):
    """Runs a program as `vdev run` does, with no standard input."""

    def __init__(
        self,
        options: BoardOptions,
        program: tuple[str, ...],
        *,
        bus: int,
        gpio: tuple[str, ...],
        duration: float | None,
        intercept: str,
        timeout_s: float,
        checks: Checks,
    ) -> None:
        overwrite_guard.reads_program(program)
        layout = options.layout()
        with Board(layout) as board:
            self.lines = join_lines(gpio, board.info)
            counts_violations = RunChecker(board, checks).counts_violations
        super().__init__(layout, timeout_s, checks.allow)
        self.checks, self.duration = checks, duration
        self._options, self._program, self._intercept = options, program, intercept
        self._clock = options.clock or "manual"
        self._plan = make_plan(program, intercept, bus=bus, gpio=self.lines, duration=duration)
        if self._plan.is_go and counts_violations and self._clock == "manual":
            raise go_clock_error(program[0])

    def reproduce(
        self,
        *rules: FaultRule,
        strict: bool = False,
        twice: bool = False,
        stop_s: int | None = None,
    ) -> str:
        words = ["vdev", "run", "--clock", self._clock, *self._options.board_arguments()]
        if self._plan.bus != 1:
            words += ["--bus", str(self._plan.bus)]
        for line in self.lines:
            words += ["--gpio", str(line)]
        if self.has_duration:
            stop_s = None
        if duration := self.duration or stop_s:
            words += ["--duration", f"{duration}s"]
        if self._intercept != "auto":
            words += ["--intercept", self._intercept]
        for condition in self.checks.expect:
            words += ["--expect", condition]
        if strict or self.checks.strict:
            words.append("--strict")
        if self.checks.fail_on_warning:
            words.append("--fail-on-warning")
        for name in self.checks.allow:
            words += ["--allow", name]
        # A board file arms its own rules, which come first.
        given = self.layout.faults[len(self.layout.faults) - len(self._options.faults) :]
        for each in (*given, *rules):
            words += ["--fault", str(each)]
        words.append("--")
        if twice:
            words += ["sh", "-c", f'"$@"; sleep {PAUSE_BETWEEN_RUNS_S}; "$@"', "sh"]
        return " ".join(map(_quoted, [*words, *self._program]))

    @property
    def has_duration(self) -> bool:
        """Whether the program is stopped at a set time, also by its own `vdev firmware`."""
        options = {word.partition("=")[0] for word in self._program}
        return bool(self.duration) or {"firmware", "--duration"} <= options

    def drive(self, layout: BoardSpec, recorder: Recorder) -> None:
        record = recorder.record
        with OwnBoard(layout, self._clock) as board, tempfile.TemporaryFile() as output:
            recorder.begin(board)
            checker = RunChecker(board, self.checks)
            with Run(self._plan, board, say=record.doubts.append) as run:
                streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
                run.start(**streams, start_new_session=True)
                status = run.finish(self.timeout_s, lambda: recorder.is_hung(run.awaits_dead_pin))
                run.take_board_back()
                if status is None:
                    recorder.give_up()
                    return
                if status:
                    output.seek(max(0, os.fstat(output.fileno()).st_size - _TAIL_BYTES))
                    recorder.end(*_failure(status, output.read().decode(errors="replace").strip()))
                else:
                    if self.checks.expect:
                        record.unmet = checker.verdict().unmet_lines()
                    recorder.end("success")
                record.cut_short = bool(self.duration)
                violations = len(record.violations)
                notes = run.notes(failed=False, violations=violations)
                record.doubts += [each for each in (run.doubt(violations), *notes) if each]
                record.inexact = run.inexact(violations)


MakeRunner = Callable[[], ProgramRunner]
"""The command calls it, so that `--report` can tell of bad options too."""


def runner_options(function: Callable[..., R]) -> Callable[..., R]:
    """Add the options of the board, program and checks. The command gets `make_runner`."""

    @board_options(default_clock="manual", connect=False)
    @program_options
    @check_options
    @click.option(
        "--timeout",
        default="10s",
        show_default=True,
        metavar="TIME",
        help="The wall time after which a run is tried once more, and then counts as hung.",
    )
    @functools.wraps(function)
    def command(options: BoardOptions, timeout: str, **values: Any) -> R:
        names = ("program", "bus", "gpio", "duration", "intercept", "checks")
        own = {name: values.pop(name) for name in names}

        def make_runner() -> ProgramRunner:
            return ProgramRunner(options, timeout_s=parse_seconds(timeout, "a time limit"), **own)

        return function(make_runner=make_runner, **values)

    return command


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function to call with the runs done and their total. Only a terminal shows it."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    # With no thread to refresh the bar, none can be holding a lock when the jobs are forked.
    with Progress(
        *columns,
        console=console,
        transient=True,
        auto_refresh=False,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total, refresh=True)


def _quoted(word: str) -> str:
    """Quote a word for a shell. Bytes that are not UTF-8 need the form $'\\377'."""
    if not re.search("[\udc80-\udcff]", word):
        return shlex.quote(word)
    plain = {byte for byte in range(0x20, 0x7F) if chr(byte) not in "'\\"}
    return "$'" + "".join(chr(b) if b in plain else f"\\{b:03o}" for b in os.fsencode(word)) + "'"


def _failure(status: int, output: str) -> tuple[Ending, str]:
    names = {int(each): each.name for each in signal.Signals}
    # A shell passes on a child's signal as 128 plus its number.
    if status < 0 or names.get(status - 128) in _CRASH_SIGNALS:
        number = -status if status < 0 else status - 128
        return "crashed", f"killed by {names.get(number, f'signal {number}')}"
    if hang := _HANG_REPORT.search(output):
        return "hung", report.printable(hang[1])[:200]
    crash = _CRASH_REPORT.search(output)
    line = report.printable(crash[0] if crash else output.rpartition("\n")[2])[:200]
    detail = f"exit status {status}"
    if line:
        detail += f": {line}"
    return "crashed" if crash else "error-reported", detail
