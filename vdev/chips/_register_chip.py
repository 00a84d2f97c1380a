"""The register pointer, autoincrement and masking that most I2C chips share."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from msgspec import Meta, Struct

from vdev._engine.chip import Chip
from vdev._values.registers import Field, Register


class _Memory(Struct):
    content: Annotated[bytearray, Meta(min_length=256, max_length=256)]


class RegisterChip(Chip):
    """A chip of 8-bit registers behind a pointer, which a write's first byte sets.

    The pointer moves on after each data byte, wraps at 0xFF and survives a stop. Unused bits and
    unmapped registers read 0 and ignore writes, which are reported.
    """

    rules: ClassVar[dict[str, str]] = {
        "reserved-register": "A write to an address where the chip has no register.",
        "reserved-bits": "A write sets bits that the register does not have.",
        "read-only-write": "A write to a read-only register.",
    }

    keeps_bus_hooks: ClassVar[bool]
    """True unless a subclass overrides a bus hook. The bus may then go past those hooks."""
    writable_registers: ClassVar[list[tuple[Register | None, int]]]
    """For each address, its register if that takes writes, and the bits that it does not have."""
    _declared: ClassVar[dict[int, tuple[Register, int]]]
    _reset_content: ClassVar[bytes]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._declared = {each.address: (each, each.mask) for each in cls.registers}
        content = bytearray(256)
        cls.writable_registers = [(None, 0)] * 256
        for register in cls.registers:
            content[register.address] = register.reset
            if register.access != "r":
                cls.writable_registers[register.address] = (register, ~register.mask)
        cls._reset_content = bytes(content)
        cls.keeps_bus_hooks = all(
            getattr(cls, hook) is getattr(RegisterChip, hook)
            for hook in ("start", "write", "read", "stop", "_step")
        )

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._memory = self.keep("registers", _Memory(bytearray(self._reset_content)))
        self._burst = 0

    @property
    def memory(self) -> bytearray:
        """The stored content of all 256 addresses."""
        return self._memory.content

    def get(self, field: Field) -> int:
        return (self._memory.content[field.address] & (2 << field.high) - 1) >> field.low

    def put(self, field: Field, value: int) -> None:
        content = self._memory.content
        content[field.address] = field.insert(content[field.address], value)

    def reset_registers(self) -> None:
        self._memory.content[:] = self._reset_content
        self.pointer = 0

    # Hooks.

    def responds(self) -> bool:
        """Whether the chip acknowledges anything now."""
        return True

    def write_register(self, register: Register, value: int) -> bool:
        """A write to a writable register, already masked. Return whether to acknowledge."""
        if register.access == "rw":
            self._memory.content[register.address] = value
        self.update()
        return True

    def read_register(self, address: int) -> int:
        """A read over the bus, which may have side effects."""
        return self.peek(address)

    def peek(self, register: int) -> int:
        return self._memory.content[register]

    def load_registers(self, cells: Mapping[int, bytes]) -> bool:
        for address, cell in cells.items():
            register, mask = self._declared.get(address, (None, 0))
            if register and register.access != "w":
                self._memory.content[address] = cell[0] & mask
        self.update()
        return True

    def on_autoincrement(self) -> None:
        """A message has gone on to its second register."""

    # The bus.

    def start(self, read: bool) -> bool:
        self._burst = 0 if read else -1
        return self.responds()

    def write(self, byte: int) -> bool:
        if not self.responds():
            return False
        if self._burst < 0:
            self._burst = 0
            self.pointer = byte
            return True
        return write_checked(self, self._step(), byte)

    def read(self) -> int:
        # With nobody driving it, SDA reads high.
        return self.read_register(self._step()) if self.responds() else 0xFF

    def _step(self) -> int:
        address = self.pointer
        self.pointer = address + 1 & 0xFF
        self._burst += 1
        if self._burst == 2:
            self.on_autoincrement()
        return address


def write_checked(chip: RegisterChip, address: int, byte: int) -> bool:
    """Pass on what a register can take of a byte, and report the rest."""
    register, unused_bits = chip.writable_registers[address]
    if register is None:
        _report_ignored(chip, address, byte)
        return True
    if dropped := byte & unused_bits:
        chip.report(
            "reserved-bits",
            f"0x{byte:02x} was written to {register.name} (0x{address:02x}), where bits "
            f"0x{dropped:02x} are unused and were dropped. Mask the value with "
            f"0x{~unused_bits:02x}.",
        )
    return chip.write_register(register, byte ^ dropped)


def _report_ignored(chip: RegisterChip, address: int, byte: int) -> None:
    for register in chip.registers:
        if register.address == address:
            chip.report(
                "read-only-write",
                f"0x{byte:02x} was written to {register.name} (0x{address:02x}), which is "
                "read-only, and was ignored. Leave this register out of the write.",
            )
            return
    chip.report(
        "reserved-register",
        f"0x{byte:02x} was written to 0x{address:02x}, where the {chip.model.upper()} has "
        "no register, and was ignored. Check the address, and the length of a burst.",
    )
