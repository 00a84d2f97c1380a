"""How often each address was answered and refused, and the likely reason for a refusal.

Unlike the journal's log of transfers, the counts cover all the time since the board was built,
reset or restored. A refusal that an injected fault brought about is no mistake of the driver's, and
is not counted.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Final

from msgspec import Struct

from vdev._engine.chip import Chip
from vdev._values.info import ChipInfo
from vdev._values.messages import Message, Read
from vdev.chips._plugins.catalog import built_in_at
from vdev.chips._remedies import DiagnosingChip
from vdev.chips._supply import POWER_ON_RESET_V

ENABLE_PINS: Final = ("EN", "NRST")


class AddressCount(Struct, frozen=True):
    address: int
    answered: int = 0
    refused: int = 0
    refused_with_data: int = 0
    """Those of `refused` that were more than a probe: an empty write, or a read of one byte."""
    hint: str = ""
    """The likely reason for the last refusal, if one is known."""


class AddressLog:
    def __init__(self, chips: Mapping[int, Chip]) -> None:
        self._chips = chips
        self.answered = dict.fromkeys(chips, 0)
        self._refused: dict[int, int] = defaultdict(int)
        self._refused_with_data: dict[int, int] = defaultdict(int)
        self._hints: dict[int, str] = {}

    def add_refusal(self, message: Message) -> str:
        """Count a message whose address nobody acknowledged. Return the likely reason, or ''."""
        address = message.address
        chip = self._chips.get(address)
        if chip and _is_silenced_by_a_fault(chip):
            return ""
        self._hints[address] = self.why_refused(address)
        self._refused[address] += 1
        if message.length > 1 if isinstance(message, Read) else message.data:
            self._refused_with_data[address] += 1
        return self._hints[address]

    def why_refused(self, address: int) -> str:
        """Why nobody answers at an address now. It is '' if that is unknown, or due to a fault."""
        if chip := self._chips.get(address):
            return "" if _is_silenced_by_a_fault(chip) else _why_silent(chip)
        return self._hints.get(address) or describe_empty_address(address, self._chips.values())

    def counts(self) -> list[AddressCount]:
        return [
            AddressCount(
                address,
                self.answered.get(address, 0),
                self._refused.get(address, 0),
                self._refused_with_data.get(address, 0),
                self._hints.get(address, ""),
            )
            for address in sorted({*self.answered, *self._refused})
        ]


def describe_empty_address(address: int, chips: Collection[Chip | ChipInfo]) -> str:
    """For an address that no chip has: the likely slip, or else the addresses that there are."""
    for chip in chips:
        there = f"{chip.name} is at 0x{chip.address:02x}"
        if address >> 1 == chip.address:
            return f"0x{address:02x} is an 8-bit address, with the read/write bit; {there}"
        if str(address) == f"{chip.address:x}":
            return f"{address} is decimal, since it has no 0x; {there}"
        if f"{address:x}" == str(chip.address):
            return f"0x{address:02x} is hexadecimal; {there}, which is {chip.address} in decimal"
    for chip in chips:
        if address == chip.address >> 1:
            return (
                f"0x{address:02x} is 0x{chip.address:02x} shifted right, as if that were an 8-bit "
                f"address; {chip.name} is at 0x{chip.address:02x}"
            )
    listing = ", ".join(f"{chip.name} at 0x{chip.address:02x}" for chip in chips) or "no chips"
    text = f"no chip is at 0x{address:02x}; the board has {listing}"
    models = built_in_at(address)
    if models and not any(chip.model in models for chip in chips):
        text += f"; a board can have {models[0]}@0x{address:02x} there"
    return text


def describe_low_pin(chip_name: str, pin: str) -> str:
    return f"{pin} is low, so {chip_name} does not answer"


def describe_no_supply(chip_name: str, vdd: float) -> str:
    return f"{chip_name} has no supply: VDD is {vdd:g} V"


def _is_silenced_by_a_fault(chip: Chip) -> bool:
    conditions = chip.conditions
    stuck_low = conditions.stuck_pins.intersection(_low_enable_pins(chip))
    return conditions.absent or "VDD" in conditions.inputs or bool(stuck_low)


def _low_enable_pins(chip: Chip) -> list[str]:
    return [pin.name for pin in chip.pins if pin.name in ENABLE_PINS and not chip.pin(pin.name)]


def _why_silent(chip: Chip) -> str:
    causes = [describe_low_pin(chip.name, pin) for pin in _low_enable_pins(chip)]
    needed_v = POWER_ON_RESET_V
    if isinstance(chip, DiagnosingChip) and chip.mode() == "reset":
        needed_v = chip.reset_release_v
    if any(each.name == "VDD" for each in chip.inputs) and chip.value("VDD") < needed_v:
        causes.insert(0, describe_no_supply(chip.name, chip.value("VDD")))
    return "; ".join(causes)
