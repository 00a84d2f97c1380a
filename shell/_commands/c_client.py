"""`vdev c-client`."""

from pathlib import Path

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
@click.option(
    "--project",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="With --flags stm32, the CubeMX project to build. By default, the current folder.",
)
def command(kind: str | None, project: Path | None) -> None:
    """Print the folder that holds vdev_client.h and vdev_client.c.

    \b
    With --flags, build firmware for this machine:
      cc driver.c $(vdev c-client --flags stm32)
      c++ sketch.cpp $(vdev c-client --flags arduino)
    """
    if project is not None and kind != "stm32":
        raise click.UsageError("--project goes with --flags stm32")
    if kind:
        click.echo(" ".join(compiler_flags(kind, project)))
    else:
        click.echo(DIRECTORY)
