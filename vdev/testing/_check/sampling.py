"""Choosing which of the clean run's transfers to strike.

A bug sits at one place in a driver's source, and a loop makes many transfers from one place. vdev
cannot see the source, so it takes two transfers to come from the same place if they reach the same
registers, between the same neighbours, and a pause of about the same length follows. The steps of
a fade thus form one group, and its last step, after which the LED stays as it is, forms another.

A small group is struck whole. Of a large one only a few are, so that the number of runs depends on
the size of the driver and not on how long it runs.
"""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from textwrap import shorten
from typing import Final

from msgspec import Struct

from vdev._simulation.faults.accesses import Access, accesses
from vdev._values.events import TransferEvent
from vdev._values.info import ChipInfo, map_of
from vdev._values.messages import Write, format_bytes
from vdev._values.registers import Register

_SMALL_GROUP: Final = 4
_SHORTEST_PAUSE_S: Final = 0.02


class Target(Struct, frozen=True):
    """A transfer of the clean run that a chip answered."""

    index: int
    event: TransferEvent
    chip: ChipInfo
    written: tuple[Register | None, ...]
    """The registers that it writes, with None for an address that declares none."""
    read: tuple[Register | None, ...]

    @property
    def data(self) -> bytes:
        return b"".join(each.data for each in self.event.messages if isinstance(each, Write))

    @property
    def content(self) -> bytes:
        """What it writes to its registers, or else what it reads from them."""
        if self.written:
            return self.data[map_of(self.chip).pointer_bytes :]
        return b"".join(self.event.reads)

    def __str__(self) -> str:
        """As in `transfer 4, lp5521: write R_CURRENT = 0x32`."""
        registers = self.written or self.read
        place = f"transfer {self.index + 1}, {self.chip.name}"
        pointer = map_of(self.chip).pointer(self.data)
        selected = [each.name for each in self.chip.registers if each.address == pointer]
        if selected and not registers:
            return f"{place}: select {selected[0]}"
        if not (registers and registers[0]):
            return f"{place}: {shorten(str(self.event), 60, placeholder=' ...')}"
        if len(registers) > 1:
            what = f"{len(registers)} registers from {registers[0].name}"
        elif self.written:
            what = f"{registers[0].name} = {format_bytes(self.content)}"
        else:
            what = registers[0].name
        return f"{place}: {'write' if self.written else 'read'} {what}"


class Sample:
    def __init__(self, transfers: Sequence[TransferEvent], chips: Iterable[ChipInfo]) -> None:
        self.targets = targets_in(transfers, chips)
        shapes = [None, *map(_shape, self.targets), None]
        groups: dict[Hashable, list[Target]] = defaultdict(list)
        for number, target in enumerate(self.targets):
            with_neighbours = tuple(shapes[number : number + 3])
            groups[with_neighbours, _pause_class(transfers, target.index)].append(target)
        self._small = [group for group in groups.values() if len(group) <= _SMALL_GROUP]
        self.repeats = [group for group in groups.values() if len(group) > _SMALL_GROUP]
        """The large groups."""

    def choose(self, of_each_repeat: int, before_s: float = math.inf) -> list[Target]:
        """The transfers to strike, in their order, from those that begin before a time."""
        chosen = [each for group in self._small for each in group if each.event.time < before_s]
        for group in self.repeats:
            in_time = [each for each in group if each.event.time < before_s]
            chosen += _most_telling(in_time)[:of_each_repeat]
        return sorted(chosen, key=lambda each: each.index)


def a_few(targets: list[Target]) -> list[Target]:
    """Three at most, spread over the run, for a fault whose exact place matters little."""
    return targets[:: max(1, math.ceil(len(targets) / 3))]


def is_unanswered(transfer: TransferEvent) -> bool:
    return transfer.error == "nack-address" and not transfer.message_index


def targets_in(transfers: Sequence[TransferEvent], on_board: Iterable[ChipInfo]) -> list[Target]:
    chips = {chip.address: chip for chip in on_board}
    maps = {address: map_of(chip) for address, chip in chips.items()}
    declared = {(a, each.address): each for a, chip in chips.items() for each in chip.registers}

    def registers(parts: Iterable[Access]) -> tuple[Register | None, ...]:
        return tuple(
            declared.get((part.address, number)) for part in parts for number, _ in part.registers()
        )

    targets = []
    pointers: dict[int, int] = {}
    for index, event in enumerate(transfers):
        if not event.messages or is_unanswered(event):
            continue
        if chip := chips.get(event.messages[0].address):
            parts = accesses(event.messages, maps, pointers)
            # A driver may select a register in one transfer, and read it in the next.
            pointers.update((part.address, part.first) for part in parts)
            written = registers(part for part in parts if part.writes)
            read = registers(part for part in parts if not part.writes)
            targets.append(Target(index, event, chip, written, read))
    return targets


def _shape(target: Target) -> Hashable:
    """Registers that differ only by a number count as one, so a program's load is a repeat."""

    def names(registers: tuple[Register | None, ...]) -> tuple[str, ...]:
        return tuple(re.sub(r"\d+", "", each.name) if each else "" for each in registers[:1])

    only_selects = not target.written and not target.read
    selected = target.data if only_selects and target.chip.registers else b""
    return target.chip.address, names(target.written), names(target.read), selected


def _pause_class(transfers: Sequence[TransferEvent], index: int) -> int:
    """0 for a pause of up to 20 ms after the transfer, 1 for up to 200 ms, and so on."""
    if index + 1 == len(transfers):
        return 0
    pause_s = transfers[index + 1].time - transfers[index].time
    return math.ceil(math.log10(max(pause_s / _SHORTEST_PAUSE_S, 1)))


def _most_telling(group: list[Target]) -> list[Target]:
    """The write that changes most, the largest change back, the last, the first and the middle."""
    if not group:
        return []
    changes = [sum(b.data) - sum(a.data) for a, b in pairwise(group)]
    numbers = [len(group) - 1, 0, len(group) // 2]
    if any(changes):
        steepest = sorted((min(changes), max(changes)), key=abs, reverse=True)
        numbers[:0] = [changes.index(change) + 1 for change in steepest]
    return [group[number] for number in dict.fromkeys(numbers)]
