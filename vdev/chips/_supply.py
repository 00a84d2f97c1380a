"""Supply and temperature, which every built-in chip treats alike."""

from typing import Final

from vdev._engine.chip import Chip
from vdev._values.info import Quantity, Reason

POWER_ON_RESET_V: Final = 1.5
MAX_SUPPLY_V: Final = 5.5

VDD: Final = Quantity("VDD", "V", 3.6, 0, 7.2, "Supply voltage")
TEMPERATURE: Final = Quantity("temperature", "C", 25, -65, 300, "Junction temperature")
SUPPLY_RULES: Final = {
    "supply-out-of-range": "The chip is enabled with VDD outside its operating range."
}


def powered(chip: Chip) -> bool:
    return chip.value("VDD") >= POWER_ON_RESET_V


def overheated(chip: Chip, was_overheated: bool, engage_c: float, release_c: float) -> bool:
    """Thermal shutdown, with its hysteresis."""
    temperature = chip.value("temperature")
    return temperature > release_c if was_overheated else temperature >= engage_c


def check_supply(chip: Chip, enabled: bool, minimum_v: float) -> None:
    vdd = chip.value("VDD")
    if enabled and not minimum_v <= vdd <= MAX_SUPPLY_V:
        chip.report_once(
            "supply-out-of-range",
            "VDD",
            f"The chip is enabled at VDD = {vdd:g} V, and is specified from {minimum_v:g} to "
            f"{MAX_SUPPLY_V:g} V. Keep it in standby outside that range.",
        )
    else:
        chip.rearm("supply-out-of-range", "VDD")


def supply_reasons(chip: Chip, hot: bool, release_c: float) -> list[Reason]:
    reasons = []
    if not powered(chip):
        cause = f"VDD is {chip.value('VDD'):g} V, so the chip is held in reset"
        reasons.append(Reason(cause, f"raise VDD above {POWER_ON_RESET_V:g} V"))
    if hot:
        cause = f"thermal shutdown at {chip.value('temperature'):g} C"
        reasons.append(Reason(cause, f"let the temperature fall to {release_c:g} C"))
    return reasons
