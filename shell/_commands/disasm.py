"""`vdev disasm`."""

import os

import click

from vdev._assembler import assemble, disassemble
from vdev._assembler.dumps import hex_bytes
from vdev.shell._commands.asm import read_input


@click.command("disasm")
@click.argument("words", metavar="HEX...", nargs=-1, required=True)
def command(words: tuple[str, ...]) -> None:
    """Disassemble an LP5521 program: hex strings, one per engine; spaced bytes; a file; or -."""
    first = words[0]
    if len(words) == 1 and hex_bytes(first) is None and (first == "-" or os.access(first, os.F_OK)):
        text = disassemble(*assemble(*read_input(first)).programs)
    elif all(len(hex_bytes(word) or b"") <= 2 for word in words):
        text = disassemble(" ".join(words))
    else:
        text = disassemble(*words)
    click.echo(text, nl=False)
