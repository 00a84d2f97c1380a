"""What a block that drives LEDs offers its chip, and the sinks of RGB and keypad outputs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, Final

from vdev._values.info import Quantity, Reason
from vdev._values.time import NEVER

if TYPE_CHECKING:
    from vdev.chips._lp395x.unit import LightingUnit

QUARTERS: Final = ("25%", "50%", "75%", "100%")
SINK_MODES: Final = ("current", "switch")

_REFERENCE_MV: Final = 1230
_INTERNAL_OHM: Final = 50


def mirrored_ma(ratio: int, resistor_ohm: float) -> float:
    """The largest current that a setting resistor allows."""
    return ratio * _REFERENCE_MV / (resistor_ohm + _INTERNAL_OHM)


def resistor(name: str, default_ohm: float, description: str) -> Quantity:
    return Quantity(name, "ohm", default_ohm, 0, 1e6, description)


def forward_voltage(name: str, default_v: float, outputs: str) -> Quantity:
    return Quantity(name, "V", default_v, 0, 20, f"Forward voltage of the LEDs on {outputs}")


def own_supply(outputs: str) -> Quantity:
    return Quantity("V_LED", "V", 0, 0, 20, f"Supply of the {outputs} LEDs; 0 for the boost output")


class Outputs:
    """A group of LEDs. `index` counts through `names`. Duties are as they are in normal mode."""

    __slots__ = ("_chip",)

    names: tuple[str, ...]
    saturation_v: ClassVar[float] = 0.1

    def __init__(self, chip: LightingUnit) -> None:
        self._chip = chip

    def update(self) -> None:
        """Take up the registers, pins and power mode as they now are."""

    def duty(self, index: int) -> float:
        raise NotImplementedError

    def current_ma(self, index: int) -> float:
        raise NotImplementedError

    def peak_ma(self, index: int) -> float:
        """The highest average current that the present settings lead to."""
        return self.duty(index) * self.current_ma(index)

    def rated_ma(self, index: int) -> float:
        return float("inf")

    def forward_v(self, index: int) -> float:
        raise NotImplementedError

    def own_supply_v(self) -> float:
        """0 when the LEDs hang on the boost converter's output."""
        return 0.0

    def supply_v(self) -> float:
        return self.own_supply_v() or self._chip.boost_v()

    def needed_v(self, index: int) -> float:
        return round(self.forward_v(index) + self.saturation_v, 9)

    def reasons(self, index: int) -> Iterator[Reason]:
        raise NotImplementedError

    def next_change(self) -> int:
        return NEVER


class Sinks(Outputs):
    """Outputs that are either constant-current sinks or switches with a ballast resistor."""

    __slots__ = ()

    resistor: ClassVar[str]
    switch_ohm: ClassVar[float]
    ratings_ma: ClassVar[tuple[float, float]]
    """As a current sink, and as a switch."""

    def is_switch(self, index: int) -> bool:
        raise NotImplementedError

    def quarters(self, index: int) -> int:
        raise NotImplementedError

    def own_supply_v(self) -> float:
        return self._chip.value("V_LED")

    def current_ma(self, index: int) -> float:
        chip = self._chip
        if self.is_switch(index):
            drop_v = max(0.0, self.supply_v() - self.forward_v(index))
            return 1000 * drop_v / (chip.value("R_BALLAST") + self.switch_ohm)
        return mirrored_ma(100, chip.value(self.resistor)) * self.quarters(index) / 4

    def rated_ma(self, index: int) -> float:
        return self.ratings_ma[self.is_switch(index)]

    def needed_v(self, index: int) -> float:
        return self.forward_v(index) + 1e-9 if self.is_switch(index) else super().needed_v(index)
