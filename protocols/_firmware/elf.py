"""The parts of an AVR ELF file that running it needs."""

import re
from typing import Any, Final

import construct as c
from msgspec import Struct

from vdev._values.errors import InputError

MAGIC: Final = b"\x7fELF"
HOST_BUILD_ADVICE: Final = (
    "`vdev firmware` runs AVR images; for another processor, build the sources for this machine "
    "with `vdev c-client --flags arduino` or `stm32`"
)

_AVR: Final = 83
_OTHER_MACHINES: Final = {
    3: "x86",
    8: "MIPS",
    40: "ARM",
    62: "x86-64",
    94: "Xtensa",
    105: "MSP430",
    183: "ARM64",
    243: "RISC-V",
}
_EXECUTABLE: Final = 2
_LOADED: Final = 1
_SYMBOL_TABLE: Final = 2
_NOTE: Final = 7
_ARCHITECTURE_BITS: Final = 0x7F


def _words(*names: str) -> Any:
    return c.Struct(*(name / c.Int32ul for name in names))


_IDENTITY: Final = c.Struct(
    c.Padding(5),
    "big_endian" / c.Mapping(c.Byte, {False: 1, True: 2}),
    c.Padding(10),
    "type" / c.Int16ul,
    "machine" / c.IfThenElse(c.this.big_endian, c.Int16ub, c.Int16ul),
)
_SEGMENT: Final = c.Padded(32, _words("type", "offset", "virtual", "physical", "size"))
_SECTION: Final = c.Padded(40, _words("name", "type", "flags", "address", "offset", "size", "link"))
_SYMBOL: Final = c.Struct("name" / c.Int32ul, "value" / c.Int32ul, "size" / c.Int32ul, c.Padding(4))
_FILE: Final = c.Struct(
    c.Padding(28),
    "header" / _words("segments_at", "sections_at", "flags"),
    c.Padding(4),
    "segment_count" / c.Int16ul,
    c.Padding(2),
    "section_count" / c.Int16ul,
    "segments" / c.Pointer(c.this.header.segments_at, _SEGMENT[c.this.segment_count]),
    "sections" / c.Pointer(c.this.header.sections_at, _SECTION[c.this.section_count]),
)


class Symbol(Struct, frozen=True):
    name: str
    address: int
    size: int


class Elf(Struct, frozen=True):
    chunks: list[tuple[int, bytes]]
    """Addresses and bytes, as a programmer would load them."""
    architecture: int
    device: str | None
    """The MCU that avr-libc's start-up code names in a note."""
    symbols: list[Symbol]


def parse_elf(data: bytes) -> Elf:
    try:
        _check_identity(_IDENTITY.parse(data))
        file = _FILE.parse(data)
        loaded = [each for each in file.segments if each.type == _LOADED and each.size]
        notes = b"".join(_contents(data, each) for each in file.sections if each.type == _NOTE)
        device = re.search(rb"\0(a[tv][a-z0-9]{3,30})\0", notes)
        return Elf(
            [(each.physical, _contents(data, each)) for each in loaded],
            file.header.flags & _ARCHITECTURE_BITS,
            device[1].decode() if device else None,
            _symbols(data, file.sections),
        )
    except (c.ConstructError, IndexError):
        raise InputError("this ELF file is damaged or cut short; build it again") from None


def _check_identity(identity: Any) -> None:
    if identity.machine != _AVR:
        machine = _OTHER_MACHINES.get(identity.machine, f"ELF machine {identity.machine}")
        raise InputError(f"this is built for {machine}. {HOST_BUILD_ADVICE}")
    if identity.type != _EXECUTABLE:
        raise InputError("this is an object file; link it first, with avr-gcc")


def _contents(data: bytes, part: Any) -> bytes:
    contents: bytes = c.Pointer(part.offset, c.Bytes(part.size)).parse(data)
    return contents


def _symbols(data: bytes, sections: Any) -> list[Symbol]:
    table = next((each for each in sections if each.type == _SYMBOL_TABLE), None)
    if table is None:
        return []
    names = _contents(data, sections[table.link])
    return [
        Symbol(_name_at(names, each.name), each.value, each.size)
        for each in c.GreedyRange(_SYMBOL).parse(_contents(data, table))
    ]


def _name_at(names: bytes, offset: int) -> str:
    return names[offset : offset + 256].partition(b"\0")[0].decode(errors="replace")
