"""Where in a transfer a fault rule would strike.

A transfer that comes in steps is known only as far as it has come. A rule is then placed as soon
as that much shows that it matches, and strikes late if its place has passed.
"""

from collections.abc import Mapping, Sequence
from typing import Final, Literal

from msgspec import Struct

from vdev._values.fault_rules import FaultRule
from vdev._values.messages import Message, Read, Write

ADDRESS: Final = -1
CORRUPTING: Final = ("flip-read", "flip-write", "drop-write", "stuck-bits")

Place = tuple[int, int]
"""A message's index, and a data byte's index in it or ADDRESS."""

Outlook = Literal["stop", "message", "byte"]
"""What may follow the known messages: only the stop, another message, or even more of the last."""


class Access(Struct, frozen=True):
    """One message, seen as an access to consecutive registers from `first`."""

    index: int
    address: int
    writes: bool
    direction: str
    """A write that only selects the register for a read counts as that read. '' if not known."""
    length: int
    first: int
    complete: bool

    def bytes_of(self, register: int | None) -> range:
        """The indexes of the bytes that carry a register's content, or any register's."""
        header = int(self.writes)
        if register is None:
            return range(header, self.length)
        return range(header + (register - self.first & 0xFF), self.length, 256)


def accesses(
    messages: Sequence[Message],
    pointers: Mapping[int, int],
    outlook: Outlook = "stop",
    read_lengths: Mapping[int, int] = {},
) -> list[Access]:
    """`pointers` are as the transfer found them, and `read_lengths` those of counted reads."""
    pointers = dict(pointers)
    found = []
    for index, message in enumerate(messages):
        address = message.address
        first = pointers.get(address, 0)
        following = messages[index + 1] if index + 1 < len(messages) else None
        complete = following is not None or outlook != "byte"
        if isinstance(message, Write):
            length, direction = len(message.data), "write"
            first = message.data[0] if length else first
            if length == 1 and isinstance(following, Read) and following.address == address:
                direction = "read"
            elif following is None and outlook != "stop" and complete <= length <= 1:
                direction = ""
            found.append(Access(index, address, True, direction, length, first, complete))
            pointers[address] = first + max(length - 1, 0) & 0xFF
        else:
            # A master that has sent a read address will read at least one byte.
            length = read_lengths.get(index, message.length) or int(not complete)
            found.append(Access(index, address, False, "read", length, first, complete))
            pointers[address] = first + length & 0xFF
    return found


def still_ahead(
    rule: FaultRule, found: list[Place], transfer: list[Access], present: Place
) -> list[Place]:
    """A rule's places, with one that has passed moved to `present` if the rule can act there."""
    if found[0] >= present:
        return found
    if rule.kind in CORRUPTING:
        return [place for place in found if place >= present]
    index, position = present
    if index == len(transfer):
        return []
    written = position != ADDRESS and transfer[index].writes
    if rule.kind == "lost-ack":
        return [present] * written
    return [present] * (written or position == ADDRESS or not rule.kind.startswith("nack"))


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
    if kind in CORRUPTING:
        return [
            (access.index, byte)
            for access in chosen
            if kind == "stuck-bits" or access.writes == (kind != "flip-read")
            for byte in _corrupted(rule, access, register)
        ]
    for access in chosen:
        if kind in ("nack-data", "lost-ack"):
            if not access.writes or (kind == "lost-ack" and access.direction != "write"):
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
        return 0 if access.complete else ADDRESS
    return content[-1] if kind == "lost-ack" and register is None else content[0]
