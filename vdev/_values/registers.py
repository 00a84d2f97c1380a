"""Register declarations: the one source of masks, reset values, decoding and the docs' tables."""

from collections.abc import Mapping, Sequence
from typing import Literal

from msgspec import Struct, structs

Access = Literal["rw", "r", "w"]


class Field(Struct, frozen=True):
    """Bits `high` down to `low` of the register at `address`."""

    address: int
    name: str
    high: int
    low: int
    description: str = ""
    values: dict[int, str] = {}
    scale: float = 0.0
    unit: str = ""

    @property
    def mask(self) -> int:
        return (2 << self.high) - (1 << self.low)

    def extract(self, byte: int) -> int:
        """This field's value in a register's content."""
        return (byte & (2 << self.high) - 1) >> self.low

    def insert(self, byte: int, value: int) -> int:
        """A register's content with this field changed."""
        return byte & ~self.mask | value << self.low & self.mask

    def meaning(self, value: int) -> str:
        """What a value stands for, or '' if it is just a number."""
        if value in self.values:
            return self.values[value]
        return f"{value * self.scale:.4g} {self.unit}" if self.scale else ""


class Register(Struct):
    """One 8-bit register. Bits outside its fields are unused; with no fields, all 8 are used."""

    address: int
    name: str
    description: str = ""
    reset: int = 0
    access: Access = "rw"
    fields: list[Field] = []

    @property
    def mask(self) -> int:
        return sum(field.mask for field in self.fields) or 0xFF

    def field(
        self,
        name: str,
        bits: int | tuple[int, int],
        description: str = "",
        values: Sequence[str] | Mapping[int, str] = (),
        *,
        scale: float = 0.0,
        unit: str = "",
    ) -> Field:
        """Declare one bit or the bits (high, low), with `values` named in order or by number."""
        high, low = (bits, bits) if isinstance(bits, int) else bits
        named = dict(values if isinstance(values, Mapping) else enumerate(values))
        field = Field(self.address, name, high, low, description, named, scale, unit)
        if not 0 <= low <= high <= 7 or any(field.mask & other.mask for other in self.fields):
            raise ValueError(f"{self.name}.{name}: bits {bits} are out of range or taken")
        self.fields.append(field)
        self.fields.sort(key=lambda each: -each.high)
        return field

    def copy(self) -> "Register":
        """A twin, to which a related chip can add fields."""
        return structs.replace(self, fields=list(self.fields))
