"""The messages of which a transfer is made, and their text form, which is i2ctransfer's."""

import operator
import re
from collections.abc import Iterable, Sequence
from typing import Any, Final

from msgspec import Struct

from vdev._values.errors import InputError, LimitError
from vdev._values.names import parse_int, quote

MAX_ADDRESS: Final = 0x7F
MAX_MESSAGES: Final = 42
MAX_MESSAGE_BYTES: Final = 8192
MAX_BLOCK: Final = 32
MIN_BUS_HZ: Final = 10
DEFAULT_BUS_HZ: Final = 400_000
MAX_BUS_HZ: Final = 5_000_000

Data = bytes | bytearray | memoryview | Iterable[int]


class Write(Struct, frozen=True):
    """Write `data` to a 7-bit address. With no data it is a probe."""

    address: int
    data: bytes = b""

    def __str__(self) -> str:
        return f"w{len(self.data)}@0x{self.address:02x} {format_bytes(self.data)}".rstrip()


class Read(Struct, frozen=True):
    """Read `length` bytes from a 7-bit address.

    With `counted`, the first byte read says how many more (1 to 32) to read on top of `length`,
    as in an SMBus block read and Linux's I2C_M_RECV_LEN.
    """

    address: int
    length: int
    counted: bool = False

    def __str__(self) -> str:
        return f"r{'?' if self.counted else self.length}@0x{self.address:02x}"


Message = Write | Read


def format_bytes(data: bytes) -> str:
    return " ".join(f"0x{byte:02x}" for byte in data)


def whole_number(value: object, what: str, most: int) -> int:
    """`value` as an int from 0 to `most`, or an error that says what it should have been."""
    try:
        number = operator.index(value)  # type: ignore[arg-type]
    except TypeError:
        number = -1
    if not 0 <= number <= most:
        raise InputError(f"{what} must be a whole number from 0 to {most}, not {quote(value)}")
    return number


def check_address(address: object) -> int:
    if isinstance(address, int) and MAX_ADDRESS < address <= 0xFF:
        raise InputError(
            f"0x{address:02x} is not a 7-bit address; "
            f"if it includes the read/write bit, use 0x{address >> 1:02x}"
        )
    return whole_number(address, "an address", MAX_ADDRESS)


def check_bus_hz(speed_hz: object) -> int:
    if isinstance(speed_hz, int | float) and MIN_BUS_HZ <= speed_hz <= MAX_BUS_HZ:
        return round(speed_hz)
    raise InputError(f"a bus speed is {MIN_BUS_HZ} to {MAX_BUS_HZ:,} Hz, not {quote(speed_hz)}")


def as_bytes(data: Data) -> bytes:
    if type(data) is bytes:
        return data
    try:
        if isinstance(data, int):
            raise TypeError
        return bytes(data)
    except (TypeError, ValueError):
        raise InputError(f"data must be bytes or numbers 0 to 255, not {quote(data)}") from None


def checked_write(address: int, data: Data) -> Write:
    """A write with exactly the declared types, or an error that names its fault."""
    if type(data) is not bytes:
        data = as_bytes(data)
    if len(data) > MAX_MESSAGE_BYTES:
        raise _too_long(len(data))
    if type(address) is not int or not 0 <= address <= MAX_ADDRESS:
        address = check_address(address)
    return Write(address, data)


def checked_read(address: int, length: int, counted: bool = False) -> Read:
    """A read with exactly the declared types, or an error that names its fault."""
    if type(length) is not int or not 0 <= length <= MAX_MESSAGE_BYTES:
        if isinstance(length, int) and length > MAX_MESSAGE_BYTES:
            raise _too_long(length)
        length = whole_number(length, "a read's length", MAX_MESSAGE_BYTES)
    if counted and not length:
        raise InputError("a counted read needs a length of 1 or more, for its count byte")
    if type(address) is not int or not 0 <= address <= MAX_ADDRESS:
        address = check_address(address)
    return Read(address, length, bool(counted))


def check_transfer(messages: Sequence[Any]) -> tuple[Message, ...]:
    """The messages with exactly the declared types, or an error before any reaches the bus."""
    if not 0 < len(messages) <= MAX_MESSAGES:
        if not messages:
            raise InputError("a transfer needs at least one message")
        raise LimitError(f"a transfer may have {MAX_MESSAGES} messages, not {len(messages)}")
    checked: tuple[Message, ...] = ()
    for each in messages:
        if isinstance(each, Write):
            checked += (checked_write(each.address, each.data),)
        elif isinstance(each, Read):
            checked += (checked_read(each.address, each.length, each.counted),)
        else:
            raise InputError(f"a message must be a vdev.Write or a vdev.Read, not {quote(each)}")
    return checked


def _too_long(length: int) -> LimitError:
    return LimitError(f"a message may have {MAX_MESSAGE_BYTES:,} bytes, not {length:,}")


_HEAD: Final = re.compile(r"(r\?|[rw][0-9][0-9a-fx]*)(?:@(.+))?", re.IGNORECASE)
_FILL_STEPS: Final = {"=": 0, "+": 1, "-": -1}


def parse_byte(word: str) -> int:
    if re.fullmatch(r"0[0-9]+", word) and word.lstrip("0") not in "01234567":
        raise InputError(
            f"{quote(word)} is ambiguous, since i2ctransfer reads a leading zero as octal; "
            "write it with 0x or without the zero"
        )
    return whole_number(parse_int(word, "a byte"), "a byte", 0xFF)


def parse_transfer(words: Sequence[str]) -> tuple[Message, ...]:
    """Read `w1@0x32 0x05 r1`. A last byte ending in =, + or - fills the rest of its message."""
    messages: list[Message] = []
    position = 0
    while position < len(words) and len(messages) <= MAX_MESSAGES:
        word = words[position]
        position += 1
        head = _HEAD.fullmatch(word)
        if not head:
            raise InputError(f"expected a message such as w2@0x32 or r1@0x32, not {quote(word)}")
        if not head[2] and not messages:
            raise InputError(f"the first message needs an address, as in {head[1]}@0x32")
        address = parse_int(head[2], "an address") if head[2] else messages[-1].address
        counted = head[1].endswith("?")
        length = 1 if counted else parse_int(head[1][1:], "a length")
        if length > MAX_MESSAGE_BYTES:
            raise _too_long(length)
        if word[0] in "rR":
            messages.append(Read(address, length, counted))
            continue
        data = bytearray()
        while len(data) < length:
            if position == len(words) or _HEAD.fullmatch(words[position]):
                raise InputError(f"{quote(word)} announces {length} bytes but has {len(data)}")
            item = words[position]
            position += 1
            if item[-1] in _FILL_STEPS:
                first, step = parse_byte(item[:-1]), _FILL_STEPS[item[-1]]
                data += bytes((first + step * n) & 0xFF for n in range(length - len(data)))
            else:
                data.append(parse_byte(item))
        messages.append(Write(address, bytes(data)))
    return check_transfer(messages)
