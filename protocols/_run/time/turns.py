"""Whose turn it is. `_devices/turns.py` states the rule."""

from collections.abc import Mapping
from typing import Final

from vdev.protocols._devices.turns import TURN_NS, Races


class Turns:
    def __init__(self) -> None:
        self.races: Final = Races()
        self.has_company = False
        """Whether the run has ever had a second thread. Until then it pays nothing for turns."""
        self.are_given_up = False
        """A thread never blocked while another waited for its turn, and would do so again."""
        self.holder = 0
        self._began_at = 0
        self._switches_at_rest: Mapping[int, bytes] = {}

    def has_turn(self, tid: int, now: int) -> bool:
        return tid == self.holder and not self.is_used_up(now)

    def is_used_up(self, now: int) -> bool:
        return now >= self._began_at + TURN_NS

    def give(self, tid: int, now: int) -> None:
        """A thread that has the turn already gets no more time."""
        if not self.has_turn(tid, now):
            self.begin(tid, now)

    def begin(self, tid: int, now: int) -> None:
        self.holder, self._began_at = tid, now

    def have_all_stayed_blocked(self, switches: Mapping[int, bytes]) -> bool:
        """Whether none of these blocked threads has run since the last rest."""
        return switches.items() <= self._switches_at_rest.items()

    def note_rest(self, switches: Mapping[int, bytes]) -> None:
        before, self._switches_at_rest = self._switches_at_rest, switches
        have_run = {tid for tid, count in switches.items() if before.get(tid, count) != count}
        self.races.note_released(have_run - {self.holder})
