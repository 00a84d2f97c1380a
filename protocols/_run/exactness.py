"""Whether a run on the manual clock gave an exact verdict on timing, and if not, why."""

from typing import Final

from vdev._values.time import format_duration
from vdev.protocols._run.tasks import processor_time

_MAY_BE_A_SPIN_NS: Final = 100_000
_WAY_OUT: Final = "Use --clock realtime, or a dynamically linked program and --intercept preload"


class Exactness:
    def __init__(self) -> None:
        self.cut_short = False
        """The program was ended while it computed, with no sign that it would ever stop."""
        self._used = False
        self._forced_ns = self._inexact_ns = 0
        self._excused: set[int] = set()
        self._wall_passed = self._wall_mattered = self._may_have_spun = False
        self._last_caught: tuple[int, int | None] = (0, None)

    def forced(self, ns: int, waiting: set[int]) -> None:
        """The clock moved while a thread ran. That is harmless to those who waited for it."""
        if self._used:
            self._excused = self._excused & waiting if self._forced_ns else waiting
            self._forced_ns += ns

    def followed_wall(self) -> None:
        self._wall_passed = self._used

    def used_board(self, tid: int) -> None:
        if self._forced_ns and tid not in self._excused:
            self._inexact_ns += self._forced_ns
        self._wall_mattered |= self._wall_passed
        self._used, self._forced_ns = True, 0

    def used_board_unseen(self, tid: int) -> None:
        """A thread with real clocks used the board, and may have spun on one since it last did."""
        (last, before), now = self._last_caught, processor_time(tid)
        if last == tid:
            self._may_have_spun |= now is None or now - (before or 0) > _MAY_BE_A_SPIN_NS
        self._last_caught = tid, now

    def doubt(self, violations: int) -> str | None:
        """Why neither a pass nor these violations could be trusted, if they cannot."""
        if self._wall_mattered:
            return (
                "timing cannot be judged exactly: the program's clocks and timed waits are real "
                f"when system calls are caught, so the board followed the wall clock. {_WAY_OUT}"
            )
        if self._may_have_spun and violations:
            return (
                "timing cannot be judged exactly: the program computed between transfers, and a "
                f"delay that spins on a clock is not seen when system calls are caught. {_WAY_OUT}"
            )
        return None

    def notes(self) -> list[str]:
        notes = []
        if self._inexact_ns:
            notes.append(
                "the verdict on timing is inexact: a thread kept running while others slept, so "
                f"{format_duration(self._inexact_ns / 1e9)} passed that may hide a missing delay"
            )
        if self.cut_short:
            notes.append(
                "the verdict on timing is inexact: the program computed for seconds without "
                "waiting or using the board, so the board ran on to the end of --duration"
            )
        return notes
