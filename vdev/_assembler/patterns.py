"""Files that hold several patterns, each being the programs of up to three engines."""

from collections.abc import Callable, Sequence
from typing import Final

from vdev._values.errors import InputError
from vdev._values.names import first_few, unknown

_MAX_LISTED: Final = 20

Line = tuple[int, str]
"""A line's number and its text."""
Placed = list[tuple[int, int]]
"""Bytes, each after the number of its line."""
Pattern = tuple[str, Callable[[], list[Placed]]]
"""A name, and what reads each engine's bytes. Only the chosen pattern need be sound."""


class LineError(InputError):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(str(cause))
        self.line = line


def choose_pattern(patterns: Sequence[Pattern], wanted: str | None, source: str) -> list[Placed]:
    """The pattern of that name, or of that number from 1. With none wanted, the only one."""
    # A name that is missing, or that several have, cannot tell one from another.
    numbers: dict[str, list[int]] = {}
    for number, (name, _) in enumerate(patterns, 1):
        numbers.setdefault(name.casefold(), []).append(number)
    labels = [
        name if name and len(numbers[name.casefold()]) == 1 else f"{number} {name}".strip()
        for number, (name, _) in enumerate(patterns, 1)
    ]
    if wanted is None:
        if len(patterns) > 1:
            listed = first_few(labels, _MAX_LISTED)
            raise InputError(f"{source} holds {len(patterns)} patterns; choose one of {listed}")
        return patterns[0][1]() if patterns else []
    found = numbers.get(wanted.casefold(), [])
    if len(found) > 1:
        options = " or ".join(map(str, found[:_MAX_LISTED]))
        raise InputError(f"{source} has several patterns named {wanted}; choose number {options}")
    for number, (_, read) in enumerate(patterns, 1):
        if number in found or wanted == str(number):
            return read()
    raise unknown("pattern", wanted, labels)
