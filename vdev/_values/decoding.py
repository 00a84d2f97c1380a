"""Transfers and register contents in the datasheet's words."""

from collections.abc import Iterable, Iterator
from typing import Final

from vdev._values.events import TransferEvent
from vdev._values.info import ChipInfo
from vdev._values.messages import Read, format_bytes
from vdev._values.registers import Register

_MAX_DECODED_BYTES: Final = 4
_MAX_SHOWN_BYTES: Final = 32


def describe_fields(register: Register, value: int, changed: int = 0) -> str:
    """`LOG_EN=linear CHIP_EN=enabled ...`, or just `17.5 mA` for a register that is one field.

    The fields that have a bit in `changed` come first.
    """
    if len(register.fields) == 1 and register.mask == 0xFF:
        return register.fields[0].meaning(value)
    fields = sorted(register.fields, key=lambda field: not field.mask & changed)
    numbers = [(field, field.extract(value)) for field in fields]
    return " ".join(f"{field.name}={field.meaning(n) or n}" for field, n in numbers)


class TransferDecoder:
    """Decodes transfers in order, following each chip's register pointer from one to the next."""

    def __init__(self, chips: Iterable[ChipInfo]) -> None:
        self._chips = {chip.address: chip for chip in chips}
        self._registers = {
            address: {register.address: register for register in chip.registers}
            for address, chip in self._chips.items()
        }
        self._pointers: dict[int, int | None] = {}
        self._last_seen: dict[tuple[int, int], int] = {}
        """Each register's last value on the bus. Until there is one, its reset value stands in."""

    def describe(self, event: TransferEvent) -> str:
        """One line, such as `lp5521: write R_CURRENT = 0x64 (10 mA)`."""
        text, last_address = "", None
        for address, part in self._parts(event):
            if address != last_address:
                name = self._chips[address].name if address in self._chips else f"0x{address:02x}"
                text += f"{'; ' * bool(text)}{name}: {part}"
            else:
                text += f"; {part}"
            last_address = address
        if event.truncated or event.error:
            for message in event.messages:
                self._pointers[message.address] = None
        if event.error:
            place = "" if event.byte_index is None else f" at byte {event.byte_index}"
            text += f" -> {event.error}{place}"
        return text + " (shortened)" * event.truncated

    def _parts(self, event: TransferEvent) -> Iterator[tuple[int, str]]:
        reads = iter(event.reads)
        for index, message in enumerate(event.messages):
            address = message.address
            following = event.messages[index + 1] if index + 1 < len(event.messages) else None
            if isinstance(message, Read):
                yield address, self._access("read", address, next(reads, b""))
            elif not message.data:
                yield address, "probe"
            elif not self._registers.get(address):
                yield address, self._access("write", address, message.data)
            else:
                self._pointers[address] = message.data[0]
                if len(message.data) > 1:
                    yield address, self._access("write", address, message.data[1:])
                elif not (isinstance(following, Read) and following.address == address):
                    yield address, f"select {self._name(address, message.data[0])}"

    def _name(self, address: int, number: int) -> str:
        register = self._registers[address].get(number)
        return register.name if register else f"0x{number:02x} (unmapped)"

    def _see(self, address: int, number: int, value: int) -> int:
        """Note a register's value, and return the bits that have changed."""
        register = self._registers[address].get(number)
        before = self._last_seen.get((address, number), register.reset if register else 0)
        self._last_seen[address, number] = value
        return before ^ value

    def _access(self, verb: str, address: int, data: bytes) -> str:
        shown = format_bytes(data[:_MAX_SHOWN_BYTES]) + " ..." * (len(data) > _MAX_SHOWN_BYTES)
        first = self._pointers.get(address)
        if first is None:
            return f"{verb} {shown}".rstrip()
        self._pointers[address] = first + len(data) & 0xFF
        if not data:
            return f"{verb} {self._name(address, first)}"
        changes = [self._see(address, first + n & 0xFF, value) for n, value in enumerate(data)]
        if len(data) > _MAX_DECODED_BYTES:
            last = self._name(address, first + len(data) - 1 & 0xFF)
            return f"{verb} {self._name(address, first)}..{last} = {shown}"
        values = []
        for offset, value in enumerate(data):
            number = first + offset & 0xFF
            register = self._registers[address].get(number)
            fields = describe_fields(register, value, changes[offset]) if register else ""
            meaning = f" ({fields})" if fields else ""
            values.append(f"{self._name(address, number)} = 0x{value:02x}{meaning}")
        return f"{verb} {', '.join(values)}"


def decode_last(
    chips: Iterable[ChipInfo], transfers: Iterable[TransferEvent], count: int
) -> list[tuple[TransferEvent, str]]:
    """The last `count` with their lines. The earlier ones tell where each pointer stood."""
    decoder = TransferDecoder(chips)
    decoded = [(each, decoder.describe(each)) for each in transfers]
    return decoded[-count:] if count > 0 else []
