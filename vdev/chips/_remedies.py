"""What the built-in chips share for saying why an LED is dark, and how to mend it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from vdev._engine.chip import Chip
from vdev._values.causes import Cause
from vdev._values.info import Reason
from vdev._values.registers import Field, Register
from vdev._values.remedy_steps import DrivePin, SetField, Step
from vdev.chips._clearings import Clearings, Trigger
from vdev.chips._register_chip import RegisterChip
from vdev.chips._supply import POWER_ON_RESET_V


class DiagnosingChip(RegisterChip):
    """A chip that gives typed causes, where a user's chip gives `Reason`s."""

    unacknowledged_reset: ClassVar[tuple[Register, int] | None] = None
    """The register and value whose write resets the chip before it can acknowledge the byte."""
    reset_release_v: ClassVar[float] = POWER_ON_RESET_V
    """The VDD at which the power-on reset ends. It begins under `POWER_ON_RESET_V`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._clearings = self.keep("clearings", Clearings())
        """A subclass tells it of each write, and adds what it holds to its causes."""

    @contextmanager
    def _clearing(self, trigger: Trigger) -> Iterator[None]:
        """Around the code that clears registers, so that `why` can tell of it."""
        before = bytes(self.memory)
        yield
        if self.memory != before:
            self._clearings.add(trigger, self.now, self.registers, before, self.memory)

    def causes(self, led: str) -> list[Cause]:
        """All that keeps an LED dark, in the order in which to mend it.

        The steps are those for a healthy board. The simulation adds what faults and wires need.
        """
        raise NotImplementedError

    def led_assumptions(self) -> dict[str, str]:
        """As `ChipState.assumptions`."""
        return {}

    def steps_to_raise(self, pin: str) -> tuple[Step, ...]:
        """How to make this chip stop driving a pin low. Empty if there is no way."""
        return ()

    def why(self, name: str) -> list[Reason]:
        return [cause.to_reason() for cause in self.causes(name)]


def set_field(chip: Chip, target: Field | Register, value: int | str) -> SetField:
    """A field that fills its register goes by the register's name: `R_PWM`, not `R_PWM.PWM`."""
    register = next(each.name for each in chip.registers if each.address == target.address)
    if isinstance(target, Field) and target.mask != 0xFF:
        return SetField(chip.name, register, target.name, value)
    return SetField(chip.name, register, None, value)


def low_pin_cause(chip: Chip, pin: str, text: str) -> Cause:
    """For an enable or reset pin."""
    return Cause(("low-pin", pin), text, f"drive {pin} high", (DrivePin(chip.name, pin, True),))


def format_distinct(first: float, second: float, decimals: int) -> tuple[str, str]:
    """Two numbers, with as many more decimals as it takes to tell them apart."""
    while first != second and f"{first:.{decimals}f}" == f"{second:.{decimals}f}":
        decimals += 1
    return f"{first:.{decimals}f}", f"{second:.{decimals}f}"
