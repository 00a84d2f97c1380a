"""`vdev serve`."""

import logging
import signal
from contextlib import suppress

import click
import trio

from vdev.protocols._address import DEFAULT_ADDRESS
from vdev.protocols._serving import MAX_CONNECTIONS, Server
from vdev.shell._board_options import BoardOptions, board_options


@click.command("serve")
@board_options(default_clock="realtime", connect=False)
@click.option("--speed", default=1.0, show_default=True, help="Board seconds per second.")
@click.option(
    "--listen",
    default=DEFAULT_ADDRESS,
    show_default=True,
    metavar="HOST:PORT",
    help="Port 0 picks a free one. Any address but loopback needs a token.",
)
@click.option("--token", envvar="VDEV_TOKEN", show_envvar=True, help="What clients must present.")
def command(options: BoardOptions, speed: float, listen: str, token: str | None) -> None:
    """Serve a board over TCP until Ctrl-C or SIGTERM."""
    logging.basicConfig(format="vdev: %(message)s")
    _allow_more_files()
    clock = options.clock or "realtime"
    server = Server(options.layout(), clock=clock, speed=speed, listen=listen, token=token)
    trio.run(_serve_until_signal, server)


async def _serve_until_signal(server: Server) -> None:
    with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        async with trio.open_nursery() as nursery:
            click.echo(f"listening on {await nursery.start(server.run)}")
            await anext(signals)
            nursery.cancel_scope.cancel()


def _allow_more_files() -> None:
    """Many systems start a process with room for 1,024 descriptors, or 256."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = MAX_CONNECTIONS + 64
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(wanted, hard % 2**63), hard))
