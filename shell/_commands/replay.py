"""`vdev replay`."""

from collections.abc import Iterator

import click
from msgspec import structs

from vdev._board.violations import Violations
from vdev._trace.findings import Mismatch, ReplayResult
from vdev._trace.player import Player
from vdev._trace.source import ReadOptions
from vdev._values.findings import Finding, Report
from vdev._values.info import ChipState
from vdev._values.names import plural
from vdev.shell._exit_status import EXIT_CHECK_FAILED
from vdev.shell._options.board import BoardOptions, board_options
from vdev.shell._options.dump import load_dumps
from vdev.shell._options.reading import progress_bar, read_options, read_trace
from vdev.shell._options.recording import RecordingOptions, recording_options
from vdev.shell._options.report_file import report_option
from vdev.shell._options.verdict import Checks, RunChecker, Verdict, check_options
from vdev.shell._output import report


@click.command("replay")
@click.argument("file")
@board_options(default_clock="manual")
@recording_options
@read_options
@click.option(
    "--dump",
    "dumps",
    multiple=True,
    metavar="[CHIP=]FILE",
    help="Start a chip from an i2cdump or regmap text. Repeatable.",
)
@click.option("--fast", is_flag=True, help="On a realtime board, do not wait out the pauses.")
@check_options
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@report_option
def command(
    file: str,
    options: BoardOptions,
    outputs: RecordingOptions,
    reading: ReadOptions,
    dumps: tuple[str, ...],
    fast: bool,
    checks: Checks,
    as_json: bool,
) -> tuple[int, Report]:
    """Play a trace (- for standard input), and check its answers.

    It takes a vdev capture, a kernel trace, a sigrok session or its decoder's text, a VCD, or an
    export of a Saleae or a Beagle analyser, and knows each by its content.
    """
    with read_trace(file, reading) as trace, options.open("manual") as board:
        checker = RunChecker(board, checks)
        player = Player(board, trace, fast=fast, keep_speed=options.bus_hz is not None)
        loaded = load_dumps(board, dumps, trace.addresses)
        with outputs.recording(board), progress_bar("Playing") as progress:
            result = player.play(
                progress, state_checked=bool(checks.expect), allowed=checker.allowed
            )
        result.notes[:0] = loaded
        verdict = _verdict(checker, result)
        states = {chip.name: chip.inspect() for chip in board}
    for_report = _as_report(file, result, verdict)
    result.notes += verdict.notes
    if as_json:
        chips = {name: report.state_json(state) for name, state in states.items()}
        unmet = [each.title for each in verdict.unmet]
        why = {each.title: each.details for each in verdict.unmet if each.details}
        report.echo_json({**structs.asdict(result), "unmet": unmet, "why": why, "chips": chips})
    else:
        click.echo(report.printable("\n".join(_lines(file, result, states, verdict.unmet_lines()))))
    return 0 if result.ok and verdict.ok else EXIT_CHECK_FAILED, for_report


def _verdict(checker: RunChecker, result: ReplayResult) -> Verdict:
    """The player has the first violations of a long trace, where the board keeps only the last."""
    return checker.verdict_with(
        Violations(result.violation_count - len(result.violations), result.violations, []),
        Violations(result.warning_count - len(result.warnings), result.warnings, []),
    )


def _as_report(file: str, result: ReplayResult, verdict: Verdict) -> Report:
    findings = [Finding("mismatch", "error", _mismatch_line(file, m)) for m in result.mismatches]
    if result.nothing_checked:
        findings.append(Finding("refused", "error", "nothing was checked", tuple(result.notes)))
    passed = ["no answer differed from the trace"] if result.ok else []
    return verdict.as_report(*findings, passed=passed, notes=result.notes)


def _mismatch_line(file: str, mismatch: Mismatch) -> str:
    difference = f"expected {mismatch.expected}, got {mismatch.actual}"
    return f"{file}:{_place(mismatch)}: {mismatch.transfer}: {difference}"


def _lines(
    file: str, result: ReplayResult, states: dict[str, ChipState], unmet: list[str]
) -> Iterator[str]:
    for each in result.mismatches:
        yield _mismatch_line(file, each)
    yield from report.rule_lines("violation", result.violations, result.violation_count)
    yield from report.rule_lines("warning", result.warnings, result.warning_count)
    for name, state in states.items():
        yield from report.state_lines(name, state)
    yield from (f"note: {each}" for each in result.notes)
    yield from unmet
    totals = [
        plural(result.transfers, "transfer"),
        plural(result.mismatch_count, "mismatch"),
        plural(result.violation_count, "violation"),
    ]
    if result.warning_count:
        totals.append(plural(result.warning_count, "warning"))
    if result.unchecked:
        totals.append(f"{result.unchecked:,} unchecked")
    if result.skipped:
        totals.append(f"{result.skipped:,} skipped")
    yield ", ".join(totals)


def _place(mismatch: Mismatch) -> str:
    if mismatch.line:
        return str(mismatch.line)
    return f" transfer {mismatch.number}" if mismatch.time is None else f" at {mismatch.time:.6f} s"
