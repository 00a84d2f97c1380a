"""Where in a transfer a fault rule would strike."""

from collections.abc import Mapping
from typing import Final

from msgspec import Struct

from vdev._engine.chip import Chip
from vdev._values.fault_rules import FaultRule
from vdev._values.messages import Message, Read, Write

ADDRESS: Final = -1

Place = tuple[int, int]
"""A message's index, and a data byte's index in it or ADDRESS."""


class Access(Struct, frozen=True):
    """One message, seen as an access to consecutive registers from `first`."""

    index: int
    address: int
    writes: bool
    direction: str
    """A write that only selects the register for a read counts as part of that read."""
    length: int
    first: int

    def bytes_of(self, register: int | None) -> range:
        """The indexes of the bytes that carry a register's content, or any register's."""
        header = int(self.writes)
        if register is None:
            return range(header, self.length)
        return range(header + (register - self.first & 0xFF), self.length, 256)


def accesses(messages: tuple[Message, ...], chips: Mapping[int, Chip]) -> list[Access]:
    pointers: dict[int, int] = {}
    found = []
    for index, message in enumerate(messages):
        address = message.address
        first = pointers.get(address, chips[address].pointer if address in chips else 0)
        if isinstance(message, Write):
            length = len(message.data)
            first = message.data[0] if length else first
            following = messages[index + 1] if index + 1 < len(messages) else None
            selects = length == 1 and isinstance(following, Read) and following.address == address
            found.append(Access(index, address, True, ("write", "read")[selects], length, first))
            pointers[address] = first + max(length - 1, 0) & 0xFF
        else:
            found.append(Access(index, address, False, "read", message.length, first))
            pointers[address] = first + message.length & 0xFF
    return found


def places(rule: FaultRule, transfer: list[Access]) -> list[Place]:
    """Where the rule would strike. Empty if the transfer is not one that it matches."""
    register = rule.register if isinstance(rule.register, int) else None
    chosen = [
        access
        for access in transfer
        if rule.chip in (None, access.address)
        and rule.direction in (None, access.direction)
        and (register is None or _touches(access, register, transfer))
    ]
    kind = rule.kind
    if kind in ("flip-read", "flip-write", "drop-write", "stuck-bits"):
        return [
            (access.index, byte)
            for access in chosen
            if kind == "stuck-bits" or access.writes == (kind != "flip-read")
            for byte in _corrupted(rule, access, register)
        ]
    for access in chosen:
        if kind in ("nack-data", "lost-ack"):
            if not access.writes or (kind == "lost-ack" and access.direction == "read"):
                continue
            byte = rule.byte if rule.byte is not None else _refused(kind, access, register)
            if 0 <= byte < access.length:
                return [(access.index, byte)]
        elif rule.byte is None:
            return [(access.index, ADDRESS)]
        elif rule.byte < access.length:
            return [(access.index, rule.byte)]
    return []


def _touches(access: Access, register: int, transfer: list[Access]) -> bool:
    if access.writes and access.direction == "read":
        access = transfer[access.index + 1]
    elif access.writes and access.length == 1:
        return access.first == register
    return bool(access.bytes_of(register))


def _corrupted(rule: FaultRule, access: Access, register: int | None) -> range:
    if rule.byte is None:
        return access.bytes_of(register)
    return range(rule.byte, min(rule.byte + 1, access.length))


def _refused(kind: str, access: Access, register: int | None) -> int:
    """The byte that carries the register; else the last for lost-ack, the first for nack-data."""
    content = access.bytes_of(register)
    if not content:
        return 0
    return content[-1] if kind == "lost-ack" and register is None else content[0]
