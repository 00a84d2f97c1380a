"""The command that brings a real chip's state to the board."""

from vdev._dumps.loading import load_dump
from vdev.shell._console.commands import Result, command
from vdev.shell._console.file_names import expand
from vdev.shell._console.session import Session
from vdev.shell._output import report


@command("Control", "load CHIP FILE", "load lp5521 dump.txt")
def load(session: Session, chip: str, file: str) -> Result:
    """Give a chip the registers of an i2cdump or regmap text.

    Registers that the dump lacks keep their values. Time passes until the chip has started up.
    """
    handle = session.board[chip]
    notes = load_dump(handle, expand(file))
    state = report.state_lines(handle.name, handle.inspect())
    return Result(notes, [*state, *(f"note: {each}" for each in notes)])
