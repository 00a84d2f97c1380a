"""`vdev replay`."""

import sys
from pathlib import Path

import click
from msgspec import structs

from vdev._trace.player import check_capture, replay
from vdev._values.names import plural
from vdev.shell._commands import report
from vdev.shell._commands.board_options import BoardOptions, board_options
from vdev.shell._commands.trace_options import TraceOptions, trace_options
from vdev.shell._exit_status import EXIT_CHECK_FAILED


@click.command("replay")
@click.argument("file")
@board_options(default_clock="manual")
@trace_options
@click.option("--bus", type=click.IntRange(0), metavar="N", help="Play only i2c-N of a trace.")
@click.option("--fast", is_flag=True, help="On a realtime board, jump the pauses.")
@click.option("--strict", is_flag=True, help="Also fail if a datasheet rule is broken.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
def command(
    file: str,
    options: BoardOptions,
    traces: TraceOptions,
    bus: int | None,
    fast: bool,
    strict: bool,
    as_json: bool,
) -> int:
    """Play a capture or ftrace text (- for standard input), and check its answers."""
    traces.spare(file)
    if traces and file != "-" and (Path(file).is_file() or not Path(file).exists()):
        check_capture(file, bus)
    with options.open("manual") as board, traces.recording(board):
        result = replay(board, sys.stdin.buffer if file == "-" else file, bus=bus, fast=fast)
        states = {chip.name: chip.inspect() for chip in board}
    if as_json:
        chips = {name: report.state_json(state) for name, state in states.items()}
        report.echo_json({**structs.asdict(result), "chips": chips})
    else:
        for each in result.mismatches:
            click.echo(
                f"{file}:{each.line}: {each.transfer}: expected {each.expected}, got {each.actual}"
            )
        lines = list(report.violation_lines(result.violations, result.violation_count))
        lines += [line for name in states for line in report.state_lines(name, states[name])]
        counts = (result.transfers, result.mismatch_count, result.violation_count)
        lines.append(", ".join(map(plural, counts, ("transfer", "mismatch", "violation"))))
        click.echo("\n".join(lines))
    return EXIT_CHECK_FAILED if not result.ok or (strict and result.violation_count) else 0
