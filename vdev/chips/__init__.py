"""The names with which a package adds a chip of its own. See docs/writing-a-chip.md."""

from vdev._info import Led, Mode, Output, Pin, Program, ProgramLine, Quantity, Reading, Reason
from vdev._registers import Field, Register
from vdev._time import MS, NEVER, NS, SECOND, US
from vdev._timeline import Timer
from vdev.chips._catalog import register_chip
from vdev.chips._chip import Chip, Conditions
from vdev.chips._register_chip import RegisterChip

__all__ = [
    "MS",
    "NEVER",
    "NS",
    "SECOND",
    "US",
    "Chip",
    "Conditions",
    "Field",
    "Led",
    "Mode",
    "Output",
    "Pin",
    "Program",
    "ProgramLine",
    "Quantity",
    "Reading",
    "Reason",
    "Register",
    "RegisterChip",
    "Timer",
    "register_chip",
]
