"""`vdev firmware`."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Final

import click
from msgspec import structs

from vdev._board.host_lines import HostLine, join_lines
from vdev._board.interface import BaseBoard
from vdev._files import own_boards
from vdev._values.errors import InputError, prefix_errors
from vdev._values.findings import Finding, Report
from vdev._values.host_rules import SHOWS_WARNINGS
from vdev._values.names import parse_measure
from vdev.protocols._client.served import ServedBoard
from vdev.protocols._firmware.image import load_image
from vdev.protocols._firmware.mcus import MCUS, McuModel
from vdev.protocols._firmware.runner import Crash, build_runner, run_image
from vdev.protocols._micropython.unix_port import find_micropython, run_micropython
from vdev.shell._exit_status import EXIT_CHECK_FAILED
from vdev.shell._options.board import BoardOptions, board_options
from vdev.shell._options.host import duration_option, gpio_option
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

_SLOWEST_HZ: Final = 32_000
_FASTEST_HZ: Final = 32_000_000


@click.command("firmware")
@click.argument("file")
@click.option(
    "--mcu",
    type=click.Choice(list(MCUS), case_sensitive=False),
    help="The microcontroller.  [default: the one the image is built for]",
)
@click.option("--hz", default="16M", show_default=True, metavar="HZ", help="The CPU's clock.")
@gpio_option
@duration_option
@check_options
@click.option(
    "--gdb",
    "gdb_port",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    help="Wait for avr-gdb on this port; 0 picks a free one.",
)
@click.option(
    "--allow-restart", is_flag=True, help="Treat a jump to address 0 as a restart, not a crash."
)
@board_options(default_clock="manual")
@recording_options
@report_option
@failing_on_chip_errors
def command(
    options: BoardOptions,
    outputs: RecordingOptions,
    checks: Checks,
    file: str,
    mcu: str | None,
    hz: str,
    gpio: tuple[str, ...],
    duration: float | None,
    gdb_port: int | None,
    allow_restart: bool,
) -> tuple[int, Report]:
    """Run an AVR image, in ELF or Intel HEX, or a MicroPython program, against the board.

    An image's UART is standard output and input. A --gpio line is a pin such as 7, D7, A0 or
    PD7, or for MicroPython what the program passes to Pin().
    """
    cpu_hz = round(parse_measure(hz, "Hz", "a CPU clock"))
    if not _SLOWEST_HZ <= cpu_hz <= _FASTEST_HZ:
        raise InputError(f"--hz must be from 32k to 32M, not {hz}")
    if options.bus_hz:
        raise InputError("the firmware sets the bus speed; leave out --bus-hz")
    if file.lower().endswith(".py"):
        if mcu or gdb_port is not None or allow_restart:
            raise InputError("--mcu, --gdb and --allow-restart are for AVR images")
        image, interpreter = None, find_micropython(file)
    else:
        image = load_image(file, mcu)
        run = partial(run_image, build_runner(), image, hz=cpu_hz, allow_restart=allow_restart)
    with _open_board(options) as served:
        board = served.board
        if gdb_port is not None and board.clock.mode != "manual":
            raise InputError("--gdb stops the board with the CPU, so it needs the manual clock")
        environment = {
            **os.environ,
            "VDEV_CONNECT": served.address,
            "VDEV_TOKEN": served.token,
            SHOWS_WARNINGS: "1",
            **_run_settings(board, image.mcu if image else None, gpio, duration),
        }
        checker = RunChecker(board, checks)
        with outputs.recording_others(served.dial), checker.awaiting_the_end(duration):
            if image:
                outcome = run(environment, gdb_port=gdb_port)
            else:
                outcome = run_micropython(interpreter, file, board, environment)
        verdict = checker.verdict_on("firmware", succeeded=outcome == 0)
    if isinstance(outcome, Crash):
        report.say(str(outcome))
        crash = Finding("crashed", "error", str(outcome))
        return verdict.announce(EXIT_CHECK_FAILED), verdict.as_report(crash)
    return verdict.announce(outcome), verdict.as_report(*exit_findings(outcome))


@contextmanager
def _open_board(options: BoardOptions) -> Iterator[ServedBoard]:
    if address := options.server_address():
        with options.join_for_program(address) as served:
            yield served
        return
    from vdev.protocols._server.tcp_server import Server

    own_boards.note()
    token = os.urandom(16).hex()
    server = Server(options.layout(), clock=options.clock or "manual", token=token)
    with server, server.connect() as board:
        yield ServedBoard(board, board.address, token)


def _run_settings(
    board: BaseBoard, mcu: McuModel | None, gpio: Iterable[str], duration: float | None
) -> dict[str, str]:
    """The variables that tell the firmware's runner its --gpio lines and its --duration.

    Under `vdev sweep -- vdev firmware ...`, the sweep has set them too. Then the lines of both
    count, and the earlier end.
    """
    inherited = filter(None, os.environ.get("VDEV_GPIO", "").split(","))
    joined = join_lines([*inherited, *gpio], board.info)
    lines = [_on_port(line, mcu) if mcu else line for line in joined]
    settings = {"VDEV_GPIO": ",".join(map(str, dict.fromkeys(lines)))}
    if duration is not None:
        until_ns = round((board.now + duration) * 1e9)
        outer = os.environ.get("VDEV_UNTIL_NS", "")
        if outer.isdecimal():
            until_ns = min(until_ns, int(outer))
        settings["VDEV_UNTIL_NS"] = str(until_ns)
    return settings


def _on_port(line: HostLine, mcu: McuModel) -> HostLine:
    """The line under the name of its port's pin: PD7 for D7."""
    with prefix_errors(f"--gpio {line}"):
        return structs.replace(line, line=mcu.port_pin(line.line))
