"""`vdev c-client`."""

import click

from vdev.protocols.c import DIRECTORY


@click.command("c-client")
def command() -> None:
    """Print the folder that holds vdev_client.h and vdev_client.c."""
    click.echo(DIRECTORY)
