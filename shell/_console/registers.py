"""Registers, fields and their values, as people name them."""

import re
from typing import Final

from msgspec import Struct

from vdev._values.decoding import describe_fields
from vdev._values.errors import InputError, UnknownNameError
from vdev._values.info import ChipInfo
from vdev._values.messages import whole_number
from vdev._values.names import find, parse_int, parse_measure, quote, unknown
from vdev._values.registers import Field, Register
from vdev.shell._console.values import refuse_binary

_STORED_COMMAND: Final = re.compile(r"COMMAND_\d[AB]|.*\d_[HL]")


class Target(Struct, frozen=True):
    """A whole register, or one field of it."""

    register: Register
    field: Field | None = None

    @property
    def name(self) -> str:
        return self.register.name + (f".{self.field.name}" if self.field else "")

    @property
    def meanings(self) -> Field | None:
        """The field whose values this one's are, which a register of one field has too."""
        fields = self.register.fields
        return self.field or (fields[0] if len(fields) == 1 and fields[0].low == 0 else None)

    def extract(self, byte: int) -> int:
        return self.field.extract(byte) if self.field else byte

    def describe(self, byte: int) -> str:
        """`CONFIG.CP_MODE = 3 (automatic)`, given the register's content."""
        value = self.extract(byte)
        if self.field:
            number, meaning = str(value), self.field.meaning(value)
        else:
            number, meaning = f"0x{value:02x}", describe_fields(self.register, value)
        return f"{self.name} = {number}" + f" ({meaning})" * bool(meaning)

    def parse(self, text: str) -> int:
        """A number, what a value means, such as `run` or `17.5mA`, or a share such as `50%`."""
        most = self.field.extract(0xFF) if self.field else 0xFF
        field = self.meanings
        refuse_binary(text, most.bit_length())
        if text.endswith("%") and not (field.values if field else self.register.fields):
            if not 0 <= (share := parse_measure(text, "", "a share")) <= 1:
                raise InputError(f"{self.name} is from 0% to 100%, not {quote(text)}")
            return int(share * (field.extract(0xFF) if field else most) + 0.5)
        try:
            number = parse_int(text)
        except InputError:
            if not (known := value_names(field)):
                raise
            return _by_meaning(self.name, text, known, field)
        return whole_number(number, self.name, most)


def _by_meaning(name: str, text: str, known: dict[int, str], field: Field | None) -> int:
    matches = [value for value, word in known.items() if _plain(word) == _plain(text)]
    if not matches and field and field.scale:
        span = f"{field.meaning(0)} to {field.meaning(field.extract(0xFF))}"
        raise InputError(f"{name} is {span} in steps of {field.scale:g}, not {quote(text)}")
    if not matches:
        raise unknown(f"value of {name}", text, known.values())
    return matches[0]


def _plain(word: str) -> str:
    """Without letter case, spaces, or a decimal's trailing zeros."""
    word = re.sub(r"(\.[0-9]*?)0+(?![0-9])", r"\1", word.casefold())
    return re.sub(r"\.(?![0-9])|[\s_,-]", "", word)


def value_names(field: Field | None) -> dict[int, str]:
    """The meanings of a field's values, each as one word."""
    meanings = {n: field.meaning(n) for n in range(field.extract(0xFF) + 1)} if field else {}
    return {
        value: re.sub(r"[\s,;]+", "-", re.sub(r"(?<=[0-9]) (?=[a-zA-Z%])", "", meaning))
        for value, meaning in meanings.items()
        if meaning
    }


def holds_a_command(register: Register) -> bool:
    """Whether it is part of a program memory, which listings leave to `engines`."""
    return bool(_STORED_COMMAND.fullmatch(register.name))


def register_at(chip: ChipInfo | None, address: int) -> Register:
    declared = (each for each in (chip.registers if chip else ()) if each.address == address)
    return next(declared, Register(address, f"0x{address:02x}"))


def find_target(chip: ChipInfo | None, text: str) -> Target:
    """Read REGISTER, REGISTER.FIELD, or the name of a field that only one register has."""
    if chip is None:
        return Target(register_at(None, whole_number(parse_int(text), "a register", 0xFF)))
    refuse_binary(text)
    name, dot, field_name = text.partition(".")
    try:
        register = register_at(chip, chip.register_address(name))
    except UnknownNameError:
        if dot:
            raise
        return _lone_field(chip, text)
    field = find(f"{register.name} field", field_name, register.fields) if dot else None
    return Target(register, field)


def _lone_field(chip: ChipInfo, text: str) -> Target:
    fields = [Target(register, field) for register in chip.registers for field in register.fields]
    names = [each.field.name if each.field else "" for each in fields]
    matches = [
        each for each, name in zip(fields, names, strict=True) if name.lower() == text.lower()
    ]
    if len(matches) > 1:
        examples = " or ".join(each.name for each in matches[:3])
        raise InputError(
            f"several registers have a field {quote(text)}; say which, as in {examples}"
        )
    if not matches:
        registers = [each.name for each in chip.registers]
        raise unknown(f"{chip.model} register", text, [*registers, *names])
    return matches[0]
