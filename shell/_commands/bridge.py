"""`vdev bridge`."""

import signal
import sys
from contextlib import ExitStack, closing

import click

from vdev._values.errors import InputError
from vdev.shell._options.board import BoardOptions, board_options
from vdev.shell._output.report import say


@click.group("bridge")
def command() -> None:
    """Put the board's chips behind a kernel adapter."""


def _warn_of_polling(cause: object) -> None:
    say(
        f"polling, since {cause}. That loses the order and timing of writes, repeated "
        "writes, and reads, so STATUS is never cleared and programs may not load"
    )


@command.command("stub")
@board_options(default_clock="realtime")
@click.option("--bus", type=click.IntRange(0), metavar="N", help="Use the stub's adapter i2c-N.")
@click.option("--poll", is_flag=True, help="Poll the stub's memory even if tracefs is there.")
def stub(options: BoardOptions, bus: int | None, poll: bool) -> None:
    """Keep the kernel's i2c-stub in step with the chips.

    It needs root, and runs until Ctrl-C or SIGTERM.
    """
    if not sys.platform.startswith("linux"):
        raise InputError("i2c-stub is part of Linux")
    from vdev.protocols._linux.stub_bridge import StubBridge
    from vdev.protocols._linux.stub_device import StubDevice, modprobe_line
    from vdev.protocols._linux.stub_trace import StubTrace

    stopping: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda number, _: stopping.append(number))
    with ExitStack() as stack:
        board = stack.enter_context(options.open_shared("realtime"))
        addresses = [chip.address for chip in board]
        device = stack.enter_context(closing(StubDevice(addresses, bus)))
        if missing := [chip.name for chip in board if chip.address not in device.addresses]:
            say(f"not in the stub: {', '.join(missing)}. For all: {modprobe_line(addresses)}")
        trace = None
        if poll:
            _warn_of_polling("--poll was given")
        else:
            try:
                trace = stack.enter_context(closing(StubTrace(device.bus)))
            except OSError as error:
                _warn_of_polling(error)
        bridge = StubBridge(board, device, trace, say)
        bridge.load()
        stack.enter_context(
            board.watch("violation", "warning", callback=lambda e: say(f"{e.kind} at {e}"))
        )
        click.echo(f"bridging i2c-{device.bus} to the board at {board.address}")
        while not stopping:
            bridge.run_once()
