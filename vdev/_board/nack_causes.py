"""Why a transfer most likely failed. A line that begins with `->` is a shell command for it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Final

from vdev._board.interface import BaseBoard, ChipHandle
from vdev._values.errors import BusError
from vdev._values.events import TransferEvent
from vdev._values.fault_rules import FaultStatus
from vdev._values.info import ChipInfo
from vdev._values.messages import Write
from vdev.chips._supply import POWER_ON_RESET_V

_ENABLE_PINS: Final = ("EN", "NRST")
_LP5521_RESET: Final = (0x0D, 0xFF)
_FAULTS_BEHIND: Final = {
    "nack-address": ("nack-address", "vanish", "brown-out"),
    "nack-data": ("nack-data", "lost-ack", "vanish", "brown-out"),
    "arbitration-lost": ("arbitration-lost",),
    "timeout": ("stretch",),
    "bus-stuck": ("bus-stuck",),
    "bad-count": ("flip-read", "stuck-bits"),
}


@contextmanager
def noting_causes(board: BaseBoard) -> Iterator[None]:
    """Add its likely cause to a `BusError`, as a note."""
    earlier_hits = {each.id: each.hits for each in board.faults}
    try:
        yield
    except BusError as error:
        with suppress(ConnectionError):
            faults = board.faults
            struck = [each for each in faults if each.hits > earlier_hits.get(each.id, 0)]
            if cause := _cause(board, error, faults, struck):
                error.add_note(cause)
        raise


def _cause(
    board: BaseBoard, error: BusError, faults: list[FaultStatus], struck: list[FaultStatus]
) -> str:
    if error.reason == "bus-stuck":
        return "a bus-stuck fault has jammed the bus\n-> recover"
    if text := _blame(struck, *_FAULTS_BEHIND[error.reason]):
        return text
    if not error.reason.startswith("nack"):
        return ""
    if error.address not in board:
        return nobody_at(error.address, board.info.chips)
    chip = board[error.address]
    lasting = [each for each in faults if each.rule.chip == chip.address and each.hits]
    if error.reason == "nack-data" and _was_reset(chip, error):
        return "this is as it should be: the LP5521 has reset itself, and so sends no acknowledge"
    return "\n".join(_holds(chip, lasting)) or _blame(lasting, "vanish")


def why_unanswered(board: BaseBoard, transfer: TransferEvent) -> str:
    """Why a past transfer's address was refused, going by the board as it is now; or ''."""
    if transfer.error != "nack-address" or any(each.hits for each in board.faults):
        return ""
    address = transfer.messages[transfer.message_index or 0].address
    if address not in board:
        return nobody_at(address, board.info.chips)
    return "; ".join(hold.partition("\n")[0] for hold in _holds(board[address], []))


def _blame(faults: list[FaultStatus], *kinds: str) -> str:
    return "\n".join(
        f"fault {each.id} is armed: {each.rule}\n-> faults remove {each.id}"
        for each in faults
        if each.rule.kind in kinds
    )


def nobody_at(address: int, chips: Sequence[ChipInfo]) -> str:
    for chip in chips:
        there = f"{chip.name} is at 0x{chip.address:02x}"
        if address >> 1 == chip.address:
            return f"0x{address:02x} is an 8-bit address, with the read/write bit; {there}"
        if str(address) == f"{chip.address:x}":
            return f"{address} is decimal, since it has no 0x; {there}"
        if f"{address:x}" == str(chip.address):
            return f"0x{address:02x} is hexadecimal; {there}, which is {chip.address} in decimal"
    listing = ", ".join(f"{chip.name} at 0x{chip.address:02x}" for chip in chips) or "no chips"
    return f"no chip is at 0x{address:02x}; the board has {listing}"


def _was_reset(chip: ChipHandle, error: BusError) -> bool:
    if chip.model != "lp5521" or not error.byte_index:
        return False
    message = chip.board.transfers(1)[0].messages[error.message_index :][:1]
    data = message[0].data if message and isinstance(message[0], Write) else b""
    index = error.byte_index
    return index < len(data) and (data[0] + index - 1 & 0xFF, data[index]) == _LP5521_RESET


def _holds(chip: ChipHandle, lasting: list[FaultStatus]) -> Iterator[str]:
    """What keeps a chip off the bus."""
    state = chip.inspect()
    if (vdd := state.inputs.get("VDD", POWER_ON_RESET_V)) < POWER_ON_RESET_V:
        usual = next(each.default for each in chip.info.inputs if each.name == "VDD")
        yield _blame(lasting, "brown-out") or (
            f"{chip.name} has no supply: VDD is {vdd:g} V\n-> input {chip.name} VDD {usual:g}"
        )
    for pin in _ENABLE_PINS:
        if state.pins.get(pin) is False:
            stuck = [each for each in lasting if each.rule.pin == pin]
            yield _blame(stuck, "stuck-pin") or _low_pin(chip, pin)


def _low_pin(chip: ChipHandle, pin: str) -> str:
    """`why` knows whether another chip pulls it low, which no `pin` command would overcome."""
    for led in chip.info.leds[:1]:
        for reason in chip.why(led.name):
            if reason.cause.startswith(f"the {pin} pin") and reason.cause.endswith("drives it low"):
                return str(reason)
    return f"{pin} is low, so {chip.name} does not answer\n-> pin {chip.name} {pin} high"
