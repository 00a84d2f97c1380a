"""`vdev run`."""

import os
import signal
from contextlib import AbstractContextManager

import click

from vdev._board.host_lines import join_lines
from vdev._files import overwrite_guard, own_boards
from vdev._values.findings import Report, unjudged_finding
from vdev.protocols._client.served import ServedBoard
from vdev.protocols._run.board.own_board import OwnBoard
from vdev.protocols._run.plan import make_plan
from vdev.protocols._run.run import Run
from vdev.shell._exit_status import EXIT_BAD_INPUT
from vdev.shell._options.board import BoardOptions, board_options
from vdev.shell._options.host import go_clock_error, program_options
from vdev.shell._options.recording import RecordingOptions, recording_options
from vdev.shell._options.report_file import report_option
from vdev.shell._options.verdict import (
    Checks,
    RunChecker,
    check_options,
    exit_findings,
    failing_on_chip_errors,
)
from vdev.shell._output import report


@click.command("run", context_settings={"allow_interspersed_args": False})
@board_options(default_clock="realtime")
@recording_options
@program_options
@check_options
@report_option
@failing_on_chip_errors
def command(
    options: BoardOptions,
    outputs: RecordingOptions,
    checks: Checks,
    program: tuple[str, ...],
    bus: int,
    gpio: tuple[str, ...],
    duration: float | None,
    intercept: str,
) -> tuple[int, Report]:
    """Run a program that sees the board as /dev/i2c-N, and pass on its exit status.

    With --gpio it also sees /dev/gpiochip0. With --clock manual its sleeps and timeouts advance
    the board instead of waiting.
    """
    overwrite_guard.reads_program(program)
    with _open_board(options) as given:
        board = given.board if isinstance(given, ServedBoard) else given
        lines = join_lines(gpio, board.info)
        checker = RunChecker(board, checks)
        plan = make_plan(program, intercept, bus=bus, gpio=lines, duration=duration)
        if plan.is_go and checker.counts_violations and board.clock.mode == "manual":
            raise go_clock_error(program[0])
        with Run(plan, given, report.say) as run:
            with outputs.recording_others(run.share() if outputs else lambda: board):
                _forward_signals(run)
                run.start(close_fds=False)
                with checker.awaiting_the_end(duration):
                    status = run.finish() or 0
            run.take_board_back()
            verdict = checker.verdict_on("program", succeeded=status == 0)
    if status < 0:
        # The program died of signal -status. A shell reports that as 128 plus its number.
        status = 128 - status
    result = verdict.announce(status)
    doubt = run.doubt(verdict.violation_count)
    notes = run.notes(failed=bool(status), violations=verdict.violation_count)
    notes = [note for note in (*notes, doubt) if note]
    for note in notes:
        report.say(note)
    findings = exit_findings(status)
    if doubt and checker.counts_violations:
        findings.append(unjudged_finding(doubt))
        result = status or EXIT_BAD_INPUT
    return result, verdict.as_report(*findings, notes=notes)


def _open_board(options: BoardOptions) -> AbstractContextManager[OwnBoard | ServedBoard]:
    if address := options.server_address():
        return options.join_for_program(address)
    own_boards.note()
    return OwnBoard(options.layout(), options.clock or "realtime")


def _forward_signals(run: Run) -> None:
    def forward(number: int, _: object) -> None:
        run.interrupt()
        # A terminal sends Ctrl-C to the program too, and once is enough.
        if number != signal.SIGINT or not _in_foreground():
            run.send_signal(number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, forward)


def _in_foreground() -> bool:
    return any(os.isatty(fd) and _foreground_group(fd) == os.getpgrp() for fd in range(3))


def _foreground_group(fd: int) -> int:
    try:
        return os.tcgetpgrp(fd)
    except OSError:
        return 0
