"""A 24C02 EEPROM for vdev: 256 bytes in pages of 8, with a write cycle of 5 ms."""

from msgspec import Struct, field

from vdev.chips import MS, Chip, Pin

PAGE_BYTES = 8
WRITE_CYCLE = 5 * MS


class Cells(Struct):
    content: bytearray = field(default_factory=lambda: bytearray(b"\xff" * 256))
    latched: dict[int, int] = {}
    """Bytes that have been sent and are not yet programmed, by address."""


class Eeprom(Chip):
    model = "24c02"
    title = "2 kbit EEPROM"
    addresses = tuple(range(0x50, 0x58))
    pins = (Pin("WP", "input", "Write protect, active high"),)

    def setup(self) -> None:
        self.cells = self.keep("cells", Cells())
        self.cycle = self.timer("write cycle", self.program)
        self.wants_address = False

    def start(self, read: bool) -> bool:
        if self.cycle.running:
            return False
        # Only a stop begins programming, so a repeated start discards what was latched.
        self.cells.latched.clear()
        self.wants_address = not read
        return True

    def write(self, byte: int) -> bool:
        if self.wants_address:
            self.pointer, self.wants_address = byte, False
        else:
            self.cells.latched[self.pointer] = byte
            page = self.pointer - self.pointer % PAGE_BYTES
            self.pointer = page + (self.pointer + 1) % PAGE_BYTES
        return True

    def read(self) -> int:
        byte = self.peek(self.pointer)
        self.pointer = (self.pointer + 1) % 256
        return byte

    def stop(self) -> None:
        if self.cells.latched and not self.pin("WP"):
            self.cycle.start(WRITE_CYCLE)

    def program(self) -> None:
        for address, byte in self.cells.latched.items():
            self.cells.content[address] = byte
        self.cells.latched.clear()

    def peek(self, register: int) -> int:
        return self.cells.content[register]
