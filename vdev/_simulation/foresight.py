"""Violations that are still to come: what a chip is set to do, if it is left alone.

A pattern can overload a chip seconds after the write that started it, by when a test has ended.
Reporting it at that write would accuse a driver whose next write puts it right. So it is worked out
whenever someone asks for the violations, and enters the journal only when it happens.
"""

from collections.abc import Iterator

from vdev._simulation.circuit import Circuit
from vdev._values.events import Violation
from vdev.chips._foresight import ForeseeingChip


def _chips(circuit: Circuit) -> Iterator[ForeseeingChip]:
    return (chip for chip in circuit.chips.values() if isinstance(chip, ForeseeingChip))


def foreseen(circuit: Circuit) -> list[Violation]:
    found = [each for chip in _chips(circuit) for each in chip.foreseen()]
    return sorted(found, key=lambda each: each.time)


def dismiss(circuit: Circuit) -> None:
    for chip in _chips(circuit):
        chip.dismiss_foreseen()
