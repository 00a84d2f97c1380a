"""The text of Linux's smbus_* and i2c_* tracepoints, put back together as transfers.

An adapter is locked from a transfer's first event to its result, so its events never interleave.
Where the kernel emulates SMBus, the i2c_* events come inside the smbus_* ones and stand for them.
"""

import re
from decimal import Decimal
from typing import Final

from msgspec import Struct

from vdev._trace.step import Step
from vdev._values.errors import FAILURES, Failure, InputError
from vdev._values.messages import MAX_BLOCK, MAX_MESSAGES, Message, Read, Write, check_transfer
from vdev._values.names import quote

_EVENT: Final = re.compile(
    r".{0,64}?-\d{1,9} +(?:\([ \d-]{1,12}\) +)?\[\d{1,5}\] +(?:\S{1,8} +)?"
    r"(\d{1,10}\.\d{1,9}): +(\w+): *(.*)",
    re.ASCII,
)
_FIELDS: Final = re.compile(
    r"i2c-(?P<adapter>\d{1,9})(?: #\d{1,2})?"
    r"(?: a=(?P<address>[0-9a-f]{1,4}) f=(?P<flags>[0-9a-f]{1,4}))?"
    r"(?: c=(?P<command>[0-9a-f]{1,2}) (?P<size>[a-z0-9_]{1,20})(?: (?P<direction>wr|rd))?)?"
    r"(?: l=(?P<length>\d{1,5})(?: \[(?P<data>[0-9a-f-]*)\])?)?"
    r"(?: n=(?P<count>\d{1,9}))?(?: re[st]=(?P<result>-?\d{1,9}))?",
    re.ASCII,
)
_LOST: Final = re.compile(r"CPU:\d+ \[LOST (?:(\d{1,18}) )?EVENTS\]")
_PREAMBLE: Final = re.compile(r"cpus=\d+|version = \d+|CPU \d+ is empty")
_NEEDED: Final = {
    "smbus_write": ("address", "size", "data"),
    "smbus_read": ("address", "size"),
    "smbus_reply": ("size", "data"),
    "smbus_result": ("result",),
    "i2c_write": ("address", "length", "data"),
    "i2c_read": ("address", "length"),
    "i2c_reply": ("length", "data"),
    "i2c_result": ("count", "result"),
}
_NACKS: Final[tuple[Failure, ...]] = ("nack-data", "nack-address")
# By Linux's errno. Many adapters give EIO or EREMOTEIO for either kind of NACK.
_FAILURES: Final[dict[int, tuple[Failure, ...]]] = {
    5: _NACKS,
    6: ("nack-address",),
    11: ("arbitration-lost",),
    16: ("bus-stuck",),
    19: ("nack-address",),
    71: ("bad-count",),
    110: ("timeout",),
    121: _NACKS,
}
_NEVER_ON_THE_BUS: Final = (22, 95)
_RECV_LEN: Final = 0x0400


class _Open(Struct):
    line: int
    time: int
    flags: int
    smbus_size: str
    messages: list[Message] = []
    reads: bytes | None = None


class FtraceReader:
    def __init__(self) -> None:
        self.lost = 0
        """Events that the kernel had no room for."""
        self._smbus: dict[int, _Open] = {}
        self._i2c: dict[int, _Open] = {}

    @staticmethod
    def knows(text: str) -> bool:
        return any(each.fullmatch(text.strip()) for each in (_PREAMBLE, _LOST, _EVENT))

    def read(self, number: int, text: str) -> Step | None:
        """Take one line, and return the transfer that it completes."""
        if lost := _LOST.fullmatch(text.strip()):
            self.lost += int(lost[1] or 1)
            self._smbus.clear()
            self._i2c.clear()
        event = _EVENT.fullmatch(text.strip())
        if not event or (name := event[2].lower()) not in _NEEDED:
            return None
        fields = _FIELDS.fullmatch(" ".join(event[3].lower().split()))
        if not fields or any(fields[key] is None for key in _NEEDED[name]):
            raise InputError(f"cannot read this {name} event: {quote(event[3])}")
        time = int(Decimal(event[1]).scaleb(15))
        begun = _Open(number, time, int(fields["flags"] or "0", 16), fields["size"] or "")
        handle = self._on_smbus if name.startswith("smbus") else self._on_i2c
        return handle(name.partition("_")[2], int(fields["adapter"]), fields, begun)

    def _on_smbus(self, kind: str, adapter: int, f: re.Match[str], begun: _Open) -> Step | None:
        if kind in ("write", "read"):
            begun.messages = _smbus_messages(kind == "read", f)
            self._smbus[adapter] = begun
        elif kind == "result":
            return _finished(self._smbus.pop(adapter, None), adapter, int(f["result"]))
        elif pending := self._smbus.get(adapter):
            pending.reads = _data(f)
            last = pending.messages[-1]
            if f["size"].startswith("i2c_block"):
                pending.reads = pending.reads[1:]
                pending.messages[-1] = Read(last.address, len(pending.reads))
        return None

    def _on_i2c(self, kind: str, adapter: int, f: re.Match[str], begun: _Open) -> Step | None:
        self._smbus.pop(adapter, None)
        if kind == "result":
            result = int(f["result"])
            short = 0 <= result < int(f["count"])
            return _finished(self._i2c.pop(adapter, None), adapter, -5 if short else result)
        if kind == "reply":
            if pending := self._i2c.get(adapter):
                pending.reads = (pending.reads or b"") + _data(f)
            return None
        if " #0 " in f[0]:
            self._i2c[adapter] = begun
        if (pending := self._i2c.get(adapter)) and len(pending.messages) <= MAX_MESSAGES:
            address, length = int(f["address"], 16), int(f["length"])
            if kind == "read":
                pending.messages.append(
                    Read(address, length, bool(int(f["flags"], 16) & _RECV_LEN))
                )
            elif len(data := _data(f)) == length:
                pending.messages.append(Write(address, data))
            else:
                raise InputError(
                    f"the kernel traced only {len(data)} of this write's {length} bytes"
                )
        return None


def _data(fields: re.Match[str]) -> bytes:
    try:
        return bytes.fromhex((fields["data"] or "").replace("-", " "))
    except ValueError:
        raise InputError(f"cannot read the bytes {quote(fields['data'])}") from None


def _smbus_messages(reads: bool, fields: re.Match[str]) -> list[Message]:
    address, size, data = int(fields["address"], 16), fields["size"], _data(fields)
    command = bytes([int(fields["command"], 16)])
    if size in ("quick", "byte"):
        length = int(size == "byte")
        return [Read(address, length) if reads else Write(address, command * length)]
    # An I2C block's length is not on the wire, and for a read it is known only from the reply.
    write = Write(address, command + (data[1:] if size.startswith("i2c_block") else data))
    if size == "block_proc_call" or (reads and size == "block_data"):
        return [write, Read(address, 1, counted=True)]
    if reads or size == "proc_call":
        lengths = {"byte_data": 1, "word_data": 2, "proc_call": 2}
        return [write, Read(address, lengths.get(size, MAX_BLOCK))]
    return [write]


def _finished(done: _Open | None, adapter: int, result: int) -> Step | None:
    if done is None or -result in _NEVER_ON_THE_BUS:
        return None
    failures = _FAILURES.get(-result, tuple(FAILURES)) if result < 0 else ()
    messages = check_transfer(done.messages)
    # The kernel prints at most 64 bytes of a message.
    whole = sum(each.length for each in messages if isinstance(each, Read)) <= len(
        done.reads or b""
    )
    reads = done.reads if whole and not failures else None
    return Step(
        done.line, done.time, messages, reads, failures, adapter, done.flags, done.smbus_size
    )
