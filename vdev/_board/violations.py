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
