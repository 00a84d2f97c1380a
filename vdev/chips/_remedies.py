"""The shell commands that a `Reason` carries, spelled once for all the built-in chips.

A chip lists its reasons in the order in which they must be mended, and gives the commands for a
healthy board. The board then adds what its faults and wires need.
"""

from typing import Protocol, runtime_checkable

from vdev._engine.chip import Chip
from vdev._values.info import NO_COMMAND, ONLY_TIME, Reason
from vdev._values.names import format_level
from vdev._values.registers import Field, Register
from vdev._values.time import MS, SECOND, US


@runtime_checkable
class PinDriver(Protocol):
    """A chip that can say how to make it let go of a wire that keeps another chip's LED dark."""

    def commands_to_raise(self, pin: str) -> tuple[str, ...]:
        """For a pin that it drives low. Empty if no command can raise it."""


def set_command(chip: Chip, target: Field | Register, value: int | str) -> str:
    """`set lp5521 ENABLE.CHIP_EN 1`. A field that fills its register goes by that one's name."""
    name = next(each.name for each in chip.registers if each.address == target.address)
    if isinstance(target, Field) and target.mask != 0xFF:
        name += f".{target.name}"
    return f"set {chip.name} {name} {value}"


def pin_command(chip: Chip, pin: str, level: bool) -> str:
    return f"pin {chip.name} {pin} {format_level(level)}"


def input_command(chip: Chip, name: str, value: float) -> str:
    return f"input {chip.name} {name} {value:.10g}"


def advance_command(duration: int) -> str:
    """Lets at least this much time pass, in whole microseconds."""
    microseconds = max(1, -(-duration // US))
    for unit, size in (("s", SECOND // US), ("ms", MS // US)):
        if microseconds >= size:
            return f"advance {microseconds / size:.15g}{unit}"
    return f"advance {microseconds}us"


def only_time(cause: str, duration: int) -> Reason:
    """A cause that ends by itself after `duration`."""
    command = advance_command(duration)
    return Reason(cause, f"{ONLY_TIME}: wait {command.split()[1]}", (command,))


def no_command(cause: str, remedy: str) -> Reason:
    """A cause that nothing typed in the shell can mend."""
    return Reason(cause, f"{NO_COMMAND}: {remedy}")
