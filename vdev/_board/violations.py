"""Telling the violations that have happened from those that a board foresees."""

from vdev._board.interface import BaseBoard
from vdev._values.events import Violation


def split_violations(board: BaseBoard) -> tuple[list[Violation], list[Violation]]:
    """The kept ones that have happened, and those still to come, which a write may yet avert."""
    now, found = board.now, board.violations
    count = len(found)
    while count and found[count - 1].time > now:
        count -= 1
    return found[:count], found[count:]


def count_happened(board: BaseBoard) -> int:
    """Unlike `history.violations`, it falls only when the violations are cleared."""
    history = board.history
    return history.violations and history.dropped_violations + len(split_violations(board)[0])


class Baseline:
    """What a board had broken, or was set to break, before a run. Neither is the run's doing."""

    def __init__(self, board: BaseBoard) -> None:
        self._board = board
        history = board.history
        happened, coming = split_violations(board) if history.violations else ([], [])
        self._happened = history.dropped_violations + len(happened)
        self._last = happened[-1:]
        self._coming = set(map(_identity, coming))

    def is_new(self, violation: Violation) -> bool:
        return _identity(violation) not in self._coming

    def since(self) -> tuple[list[Violation], int]:
        """The kept violations that the run has caused or set up, and the number of all."""
        history = self._board.history
        if not history.violations:
            return [], 0
        kept, skip = self._board.violations, self._happened - history.dropped_violations
        if skip > 0 and kept[skip - 1 : skip] != self._last:
            # The run has cleared the earlier ones.
            skip = -history.dropped_violations
        found = list(filter(self.is_new, kept[max(0, skip) :]))
        return found, len(found) + max(0, -skip)


def _identity(violation: Violation) -> tuple[float, str, str]:
    """The message changes when it comes to pass."""
    return violation.time, violation.chip, violation.rule
