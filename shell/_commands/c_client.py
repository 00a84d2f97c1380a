"""`vdev c-client`."""

import click

from vdev.protocols._firmware.host_builds import KINDS, compiler_flags
from vdev.protocols.c import DIRECTORY


@click.command("c-client")
@click.option(
    "--flags",
    "kind",
    type=click.Choice(KINDS, case_sensitive=False),
    help="Print the compiler arguments, sources included, for a host build of this kind.",
)
def command(kind: str | None) -> None:
    """Print the folder that holds vdev_client.h and vdev_client.c.

    \b
    With --flags, build firmware for this machine:
      cc driver.c $(vdev c-client --flags stm32)
      c++ sketch.cpp $(vdev c-client --flags arduino)
    """
    click.echo(" ".join(compiler_flags(kind)) if kind else DIRECTORY)
