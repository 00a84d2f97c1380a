"""Board time for a driver's threads.

Time jumps to the earliest deadline when no thread of the driver can run. So the sleeps of two
threads overlap, and one thread's sleep never delays another thread that is still computing.

Threads take turns, as `_devices/turns.py` says. The waiting thread that is first in line makes the
jump if one is needed, and takes the turn, once two things hold:

1. Every other waiting thread has checked again that what it waits for has not happened. To ask for
   that, the first thread starts a new numbered round, and each notes the round that it has seen.
2. Every thread that is not waiting here is blocked, and has used no processor time since the round
   began.

A thread that never blocks would stop time for good. So the jump is forced once such threads have
used as much processor time as the sleep lasts, and at least 200 ms; from then on 20 ms are enough,
until all are blocked again. If they keep a thread from its turn for 200 ms, turns are given up.

A watch's callback runs while its thread holds the board's lock, so no other thread could answer a
round. A callback therefore needs no turn, and its sleep moves the board at once.

Times are whole femtoseconds since the clock was made.
"""

import enum
import threading
import time
from collections.abc import Callable
from typing import Final, Protocol

from msgspec import Struct

from vdev._simulation.pin_wait import AwaitedPin
from vdev._values.time import MS, NS, SECOND
from vdev.protocols._devices.clock_cost import Streaks
from vdev.protocols._devices.turns import TURN_NS, Races
from vdev.protocols._host.thread_states import (
    are_blocked,
    can_run,
    processor_time,
    states_are_known,
    used_since,
)

_PAUSE_S: Final = 0.0002
_FIRST_PATIENCE: Final = 200 * MS
_LATER_PATIENCE: Final = 20 * MS
_FIRST_IN_LINE: Final = -1
_TIME_WAS_FORCED: Final = (
    "the verdict on timing is inexact: a thread kept running while others slept, so time passed "
    "between two transfers that may hide a missing delay"
)
_STATES_ARE_UNKNOWN: Final = (
    "the verdict on timing is inexact: board time passed while another thread may have been "
    "computing, so a missing delay could go unnoticed. Only on Linux can vdev tell a thread that "
    "computes from one that is blocked"
)

Ready = Callable[[float], bool]
"""Waits up to that many wall seconds for something, and returns whether it has happened."""


Move = Callable[[int, list[AwaitedPin], bool], object]
"""`move(duration, pins, until_change)` advances the board. It stops early at an edge on one of
`pins`, or with `until_change` at any change of an LED, a pin or a mode."""


class Interrupts(Protocol):
    """MicroPython's pin and timer handlers. They run in whichever thread is waiting."""

    def pins(self) -> list[AwaitedPin]: ...

    def delay_to_next(self) -> int | None: ...

    def run_handlers(self) -> object: ...


class _Outcome(enum.Enum):
    READY = enum.auto()
    HAS_TURN = enum.auto()
    LOOK_AGAIN = enum.auto()
    """Another thread has moved the time, or stopped the clock."""


class _Waiter(Struct):
    deadline: int
    pins: list[AwaitedPin]
    until_change: bool
    only_sleeps: bool
    round_seen: int = -1


class HostClock:
    def __init__(self, board_time: Callable[[], int], move: Move, lock: threading.RLock) -> None:
        self.threads: dict[threading.Thread, None] = {}
        """In the order of their creation."""
        self.interrupts: Interrupts | None = None
        self.sleep_in_ms: Callable[[float], int] | None = None
        """How long `time.sleep(seconds)` lasts, while MicroPython code is using the board."""
        self.stopped = False
        self._board_time = board_time
        self._move = move
        self._lock = lock
        self._waiters: dict[threading.Thread, _Waiter] = {}
        self._round = self._waits_begun = 0
        self._latest_time = self._offset = 0
        self._streaks = Streaks()
        self._races = Races()
        self._turn_holder: threading.Thread | None = None
        self._turn_ends = 0
        self._turns_are_given_up = False
        self.why_inexact: str | None = None
        self._forced_jumps = 0
        self._forced_jumps_at_use: dict[threading.Thread, int] = {}
        """For each thread that has used the board and not asked for time since."""
        # Since all threads were last blocked.
        self._has_forced_time = False
        self._began_a_wait: set[threading.Thread] = set()
        self._processor_times_at_rest: dict[threading.Thread, int | None] = {}

    def doubts(self) -> list[str]:
        """Sentences that say why the run may not repeat, or its verdict may be wrong."""
        return [each for each in (self._races.found, self.why_inexact) if each]

    @property
    def is_only_thread(self) -> bool:
        """Whether time can pass with no other thread to wake and no handler to run."""
        return self.stopped or (
            self.threads.keys() <= {threading.current_thread()} and not self.interrupts
        )

    def stop(self) -> set[threading.Thread]:
        """Let every wait go on in wall time, and return the threads that are in one."""
        with self._lock:
            waiting = set(self._waiters)
            self.stopped, self.threads = True, {}
            return waiting

    def now(self) -> int:
        """It never goes back, though the board's time does on a reset or a restore."""
        with self._lock:
            self._offset = max(self._offset, self._latest_time - (on_board := self._board_time()))
            self._latest_time = on_board + self._offset
            return self._latest_time

    def read(self) -> int:
        """The time, for a driver. Many reads in a row make it pass, so that a busy wait ends."""
        with self._lock:
            streak = self._streaks.current(threading.get_ident(), self.now())
        if cost_ns := streak.charge():
            self._wait(cost_ns * NS)
        with self._lock:
            self._streaks.note_read(streak, now := self.now())
        return now

    def wait(
        self,
        duration: int,
        ready: Ready | None = None,
        pins: list[AwaitedPin] | None = None,
        until_change: bool = False,
    ) -> bool:
        """Wait for `duration`, and return False. Return True as soon as `ready` does."""
        self._streaks.note_wait(threading.get_ident())
        return self._wait(duration, ready, pins, until_change)

    def before_board_use(self) -> None:
        """Wait for the turn, and note any doubt that this use raises."""
        me = threading.current_thread()
        self.take_turn()
        if self._forced_jumps_at_use.get(me, self._forced_jumps) != self._forced_jumps:
            self.why_inexact = _TIME_WAS_FORCED
        self._forced_jumps_at_use[me] = self._forced_jumps
        self._races.note_use(me)
        if len(self.threads) > 1 and not self._takes_turns:
            with self._lock:
                for thread, used in self._processor_times().items():
                    if thread is not me and used != self._processor_times_at_rest.get(thread):
                        self._races.note_running_beside_use(thread)

    def let_new_thread_run(self, thread: threading.Thread) -> None:
        """Call this before starting it, and `take_turn` afterwards."""
        with self._lock:
            self._give_turn(thread)

    def take_turn(self) -> None:
        me = threading.current_thread()
        if len(self.threads) < 2 or me not in self.threads:
            return
        with self._lock:
            due_since = _FIRST_IN_LINE if self._has_turn(me) else self.now()
            if due_since == _FIRST_IN_LINE and self._have_others_stayed_blocked(me):
                return
            self._began_a_wait.add(me)
        while self._takes_turns and not self._is_my_turn(_Waiter(due_since, [], False, True)):
            pass

    def _is_my_turn(self, waiter: _Waiter) -> bool:
        return self._wait_once(waiter, _sleep_only) is _Outcome.HAS_TURN

    @property
    def _takes_turns(self) -> bool:
        return not (self.stopped or self._turns_are_given_up or self._has_forced_time)

    @property
    def _is_in_callback(self) -> bool:
        return bool(self._lock._is_owned())  # type: ignore[attr-defined]  # noqa: SLF001

    def _has_turn(self, thread: threading.Thread) -> bool:
        return thread is self._turn_holder and self.now() < self._turn_ends

    def _give_turn(self, thread: threading.Thread) -> None:
        self._turn_holder, self._turn_ends = thread, self.now() + TURN_NS * NS

    def _have_others_stayed_blocked(self, me: threading.Thread) -> bool:
        """Whether no other thread has run, or can have been woken, since all were last blocked."""
        others = [thread for thread in self._processor_times() if thread is not me]
        return (
            self._began_a_wait <= {me}
            and all(each.only_sleeps for each in self._waiters.values())
            and not any(map(can_run, others))
            and all(processor_time(t) == self._processor_times_at_rest.get(t) for t in others)
        )

    def _wait(
        self,
        duration: int,
        ready: Ready | None = None,
        pins: list[AwaitedPin] | None = None,
        until_change: bool = False,
    ) -> bool:
        with self._lock:
            deadline = self.now() + duration
            self._began_a_wait.add(me := threading.current_thread())
            self._forced_jumps_at_use.pop(me, None)
        may_go_on = not duration
        while not self.stopped:
            waiter = _Waiter(deadline, pins or [], until_change, only_sleeps=ready is None)
            if self.interrupts:
                self.interrupts.run_handlers()
                waiter.pins = waiter.pins + self.interrupts.pins()
                if (delay := self.interrupts.delay_to_next()) is not None:
                    waiter.deadline = min(deadline, self.now() + max(delay, 1))
            if ready and ready(0):
                return True
            if self.now() >= deadline and (may_go_on or not self._takes_turns):
                return False
            outcome = self._wait_once(waiter, ready or _sleep_only)
            if outcome is _Outcome.READY:
                return True
            may_go_on = outcome is _Outcome.HAS_TURN
        # The test is over, and a thread that it left behind goes on in wall time.
        remaining = max(0, min(deadline - self._latest_time, 3600 * SECOND))
        return (ready or _sleep_only)(remaining / SECOND)

    def _wait_once(self, waiter: _Waiter, ready: Ready) -> _Outcome:
        me, began = threading.current_thread(), self.now()
        is_due = waiter.deadline <= began
        if self._is_in_callback:
            if not is_due:
                self._move(waiter.deadline - began, waiter.pins, waiter.until_change)
            return _Outcome.HAS_TURN
        patience = _LATER_PATIENCE if self._has_forced_time else _FIRST_PATIENCE
        processor_limit = max(patience, waiter.deadline - began)
        first_times: dict[threading.Thread, int] = {}
        sample_at_round_start, my_round = None, -1
        with self._lock:
            self._waiters[me] = waiter
            if len(self._waiters) == 1 and self.threads.keys() <= {me}:
                return self._go_first(waiter, self.now())
            self._waits_begun += 1
        try:
            while True:
                with self._lock:
                    if self.stopped or self.now() != began or (is_due and not self._takes_turns):
                        return _Outcome.LOOK_AGAIN
                    others = [each for each in self._waiters.values() if each is not waiter]
                    processor_times = self._processor_times()
                    if not others or me is min(self._waiters, key=self._place_in_line):
                        sample = (self._waits_begun, processor_times)
                        answered = all(each.round_seen == my_round for each in others)
                        if (
                            answered
                            and sample == sample_at_round_start
                            and are_blocked(processor_times)
                        ):
                            self._note_rest(processor_times, is_idle=not is_due)
                            return self._go_first(waiter, began)
                        if answered and used_since(first_times, processor_times) >= processor_limit:
                            self._note_forced(for_turn=is_due)
                            return self._go_first(waiter, began)
                        if answered or my_round != self._round:
                            sample_at_round_start = sample
                            my_round = self._round = self._round + 1
                    this_round = self._round
                if ready(_PAUSE_S if others or processor_times else 0):
                    return _Outcome.READY
                waiter.round_seen = this_round
        finally:
            with self._lock:
                self._waiters.pop(me, None)

    def _place_in_line(self, thread: threading.Thread) -> tuple[int, int]:
        created = list(self.threads)
        place = created.index(thread) if thread in created else len(created)
        return self._waiters[thread].deadline, place

    def _go_first(self, waiter: _Waiter, now: int) -> _Outcome:
        """Jump to the waiter's deadline if that lies ahead, and take the turn."""
        me = threading.current_thread()
        try:
            if waiter.deadline > now:
                self._jump(waiter.deadline - now)
        finally:
            # From now on, the others must see that this thread runs.
            del self._waiters[me]
        if waiter.deadline != _FIRST_IN_LINE:
            self._give_turn(me)
        return _Outcome.HAS_TURN

    def _note_rest(self, processor_times: dict[threading.Thread, int], *, is_idle: bool) -> None:
        before = self._processor_times_at_rest
        have_run = self._began_a_wait | {
            thread for thread, used in processor_times.items() if used != before.get(thread)
        }
        self._races.note_released((have_run & before.keys()) - {self._turn_holder})
        if is_idle:
            self._races.note_idle()
        self._processor_times_at_rest = {**dict.fromkeys(self._waiters), **processor_times}
        self._began_a_wait, self._has_forced_time = set(), False

    def _note_forced(self, *, for_turn: bool) -> None:
        self._has_forced_time = True
        if for_turn:
            self._turns_are_given_up = True
        else:
            self._forced_jumps += 1

    def _jump(self, duration: int) -> None:
        if not states_are_known() and self._processor_times():
            self.why_inexact = _STATES_ARE_UNKNOWN
        waiters = self._waiters.values()
        pins = [pin for each in waiters for pin in each.pins]
        self._move(duration, pins, any(each.until_change for each in waiters))

    def _processor_times(self) -> dict[threading.Thread, int]:
        """The processor time of each thread that is not waiting here."""
        found = {}
        for thread in list(self.threads):
            if thread.ident is not None and not thread.is_alive():
                self.threads.pop(thread, None)
            elif thread not in self._waiters:
                found[thread] = processor_time(thread)
        return found


def _sleep_only(seconds: float) -> bool:
    """The `Ready` of a plain sleep, which nothing ends early."""
    if seconds:
        time.sleep(seconds)
    return False
