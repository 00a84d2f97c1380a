"""`vdev run`."""

import os
import signal
import subprocess
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import TypeVar

import click

from vdev.protocols._client.blocking import connect
from vdev.protocols._run.preload import check_program, program_environment, start_program
from vdev.shell._commands.board_options import BoardOptions, board_options
from vdev.shell._commands.trace_options import TraceOptions, trace_options
from vdev.shell._commands.verdict import Checks, Judge, check_options

F = TypeVar("F", bound=Callable[..., object])


def program_arguments(function: F) -> F:
    summary = "The N of /dev/i2c-N."
    kind = click.IntRange(0, 2**20 - 1)
    click.option("--bus", default=1, show_default=True, type=kind, metavar="N", help=summary)(
        function
    )
    return click.argument("program", nargs=-1, required=True)(function)


@click.command("run", context_settings={"allow_interspersed_args": False})
@board_options(default_clock="realtime")
@trace_options
@program_arguments
@check_options
def command(
    options: BoardOptions, traces: TraceOptions, bus: int, checks: Checks, program: tuple[str, ...]
) -> int:
    """Run a program that sees the board as /dev/i2c-N, and pass on its exit status.

    With --clock manual its sleeps advance the board instead of waiting.
    """
    check_program(program)
    with ExitStack() as stack:
        if address := options.server_address():
            token = os.environ.get("VDEV_TOKEN", "")
            board = stack.enter_context(options.join(address))
        else:
            from vdev.protocols._server.tcp_server import Server

            token = os.urandom(16).hex()
            server = Server(options.layout(), clock=options.clock or "realtime", token=token)
            address = stack.enter_context(server).address
            board = stack.enter_context(server.connect())
        # The C client takes an address only in its full form.
        full_address = board.address + "".join(address.partition("/")[1:])
        environment = program_environment(board, full_address, token, bus)
        judge = Judge(board, checks)
        with traces.recording_others(partial(connect, address, token=token)):
            status = _run(program, environment)
        verdict = judge.verdict()
    return verdict.announce(status)


def _run(program: tuple[str, ...], environment: dict[str, str]) -> int:
    process: subprocess.Popen[bytes] | None = None
    early: list[int] = []

    def forward(number: int, _: object) -> None:
        if process is None:
            early.append(number)
        # A terminal sends Ctrl-C to the program too, and once is enough.
        elif number != signal.SIGINT or not _in_foreground():
            process.send_signal(number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, forward)
    process = start_program(program, environment, close_fds=False)
    for missed in early:
        process.send_signal(missed)
    status = process.wait()
    return status if status >= 0 else 128 - status


def _in_foreground() -> bool:
    return any(os.isatty(fd) and _foreground_group(fd) == os.getpgrp() for fd in range(3))


def _foreground_group(fd: int) -> int:
    try:
        return os.tcgetpgrp(fd)
    except OSError:
        return 0
