"""When the manual clock moves, and by how much.

While any thread of the run computes, the clock stands still, so that only transfers and waits count
towards a delay that a datasheet demands. When the run is at rest, with every thread blocked, the
clock jumps to the earliest deadline, or to an awaited edge of a pin before that.

Each refinement of that rule has a module of its own:

- `waits.py`: who waits, and the order of waking.
- `turns.py`: threads wake, and use the board, one at a time.
- `clock_reads.py`: what it costs to read a clock or a pin, so that a busy-wait ends.
- `computing.py`: what happens beside a thread that never blocks.
- `outside.py`: real time for a reply or a reader outside the run.
- `wall.py`: following the wall clock, when a program's waits cannot be simulated.
- `exactness.py`: telling the user if any of these may have hidden a missing delay.

A front end calls `before_call` and `after_call` around each call of the program. Between calls, the
run's loop calls `pass_time`. On the realtime clock that only delivers what has come due.
"""

import time
from collections.abc import Callable, Collection, Iterable
from typing import Final, Protocol

from vdev.protocols._devices.clock_cost import PIN_COST_NS
from vdev.protocols._run.board.link import BoardLink, Say
from vdev.protocols._run.files.caller import Caller
from vdev.protocols._run.files.poller import Poller
from vdev.protocols._run.processes.rest import RestDetector
from vdev.protocols._run.processes.tasks import Tasks
from vdev.protocols._run.time import outside
from vdev.protocols._run.time.clock_reads import ClockReader, ClockReads
from vdev.protocols._run.time.computing import Computing
from vdev.protocols._run.time.exactness import Exactness
from vdev.protocols._run.time.turns import Turns
from vdev.protocols._run.time.waits import Wait, WaitKind, Waits
from vdev.protocols._run.time.wall import WallClock
from vdev.protocols._run.units import NEVER_NS, SECOND_NS

_LONGEST_STEP_BESIDE_FULL_OUTPUT_NS: Final = SECOND_NS // 50
_FIRST_IN_LINE: Final = -1
_LONGEST_EDGE_SEARCH_NS: Final = 86_400 * SECOND_NS
"""How far the board runs on for an edge, when nothing else is awaited."""


class Edges(Protocol):
    """The GPIO lines, as far as the scheduler knows them."""

    @property
    def watching(self) -> bool: ...

    def awaited(self) -> Collection[str]:
        """The pins whose next edge might wake someone."""

    def deliver(self) -> None:
        """Pass on the edges that the board has reported."""


class Scheduler:
    """Other modules may read its public fields, but change it only through methods."""

    def __init__(
        self, link: BoardLink, tasks: Tasks, poller: Poller, say: Say, *, manual: bool
    ) -> None:
        self.manual: Final = manual
        self.waits: Final = Waits()
        self.exactness: Final = Exactness()
        self.turns: Final = Turns()
        self.end = NEVER_NS
        """The end of `--duration`."""
        self.ended = False
        self.expects_rest = False
        """A thread is about to block, so it is worth checking at once whether all have."""
        self._link = link
        self._tasks = tasks
        self._poller = poller
        self._rest = RestDetector(tasks)
        self._clock_reads = ClockReads(self._another_thread_computes, self._spend_on_read)
        self._computing = Computing(tasks, self.waits, self.exactness, say)
        self._outside = outside.Outside(self.waits)
        self._wall = WallClock()
        self._edges: Edges | None = None
        self._may_move: Callable[[], bool] = lambda: True
        self._board_uses_seen = 0
        self._other_thread_runnable = self._call_is_in_turn = self._call_raced_a_use = False
        self._first_caller = self._time_beside_busy_thread = 0
        self._edge_search_ends: int | None = None

    # For the run.

    def watch_edges(self, edges: Edges) -> None:
        self._edges = edges

    def start(self, *, output_fds: Iterable[int], may_move: Callable[[], bool]) -> None:
        """The program shares `output_fds` with us. The clock jumps only if `may_move` agrees."""
        self._outside.watch_outputs(output_fds)
        self._may_move = may_move

    def end_at(self, end: int) -> None:
        self.end = min(end, NEVER_NS - 1)

    def end_now(self) -> None:
        """Any thread may call this."""
        self.ended = True

    # For the program's calls.

    def before_call(self, other_thread_runnable: bool = False) -> None:
        """`other_thread_runnable` is True if another thread waits for the preload mutex or the GIL.

        /proc shows such a thread asleep, but it can run.
        """
        self.expects_rest, self._other_thread_runnable = False, other_thread_runnable
        if self._wall.is_followed:
            self._keep_up_with_wall()

    def after_call(self, tid: int) -> None:
        if self.manual:
            self._edge_search_ends = None
            if self.turns.has_company:
                self._rest.note_active(tid)
                self._look_for_race(tid)
            elif tid != self._first_caller:
                self.turns.has_company = bool(self._first_caller)
                self._first_caller = tid
            if self._board_uses_seen != self._link.uses:
                self._board_uses_seen = self._link.uses
                self._clock_reads.forget_spinning()
                self._computing.note_board_used()
                self._wall.note_board_used()
                self.exactness.note_board_used(tid)
        if self.has_work:
            self._deliver_due()

    def ask_for_turn(self, caller: Caller, *, was_woken: bool) -> Wait | None:
        """The wait to block in before a call that may use the board, or None to go ahead."""
        if not self._takes_turns():
            return None
        now, turns = self._link.now(), self.turns
        if was_woken or self._can_go_at_once(caller.tid, now):
            self._call_is_in_turn = True
            turns.give(caller.tid, now)
            return None
        self.expects_rest = True
        due_since = _FIRST_IN_LINE if turns.has_turn(caller.tid, now) else now
        return Wait(caller.tid, caller.pid, due_since, kind=WaitKind.FOR_THE_TURN)

    def expect_rest(self) -> None:
        """The call that is being answered will probably block in Linux."""
        self.expects_rest = self.manual

    def note_woken(self, tid: int) -> None:
        self._rest.note_active(tid)

    def wait_until(
        self,
        caller: Caller,
        deadline: int,
        kind: WaitKind,
        attempt: Callable[[], int | None] | None = None,
    ) -> Wait | None:
        """The wait to block in, or None if the deadline has come.

        If the caller only sleeps and nothing could happen first, the clock jumps here and now.
        """
        self._clock_reads.note_wait(caller.tid)
        self.waits.cancel(caller.tid)
        now = self._link.now()
        if (
            kind == WaitKind.FOR_TIME_ALONE
            and now < deadline < self._next_deadline()
            and self._is_alone(caller)
        ):
            now = self._move(deadline)
            if self.turns.has_company:
                self.turns.begin(caller.tid, now)
        if now >= deadline:
            return None
        self.expects_rest = True
        not_before = 0
        if kind == WaitKind.FOR_THE_OUTSIDE:
            not_before = time.monotonic_ns() + min(deadline - now, outside.PATIENCE_NS)
        return Wait(caller.tid, caller.pid, min(deadline, NEVER_NS), attempt, kind, not_before)

    def read_time(
        self, tid: int, reader: ClockReader = ClockReader.ANYONE, pins: Collection[str] = ()
    ) -> int:
        """Charge a thread for reading a clock, or for reading `pins`, and return the time."""
        now = self._link.now()
        if not self.manual or self._wall.is_followed:
            return now
        return self._clock_reads.read(tid, reader, pins, now)

    def charge_pin_change(self) -> None:
        """Driving a pin takes a moment, so that no pulse is infinitely short."""
        if self.manual:
            self._link.advance(self._link.now() + PIN_COST_NS)

    @property
    def follows_wall(self) -> bool:
        return self._wall.is_followed

    def follow_wall(self, follower: object) -> None:
        """Have the manual clock follow the wall clock until every follower has stopped."""
        if self.manual:
            self._wall.add_follower(follower)
            self._keep_up_with_wall()

    def stop_following_wall(self, follower: object) -> None:
        self._wall.remove_follower(follower)
        if self._wall.is_followed:
            self._keep_up_with_wall()

    # For the run's loop.

    @property
    def has_work(self) -> bool:
        """Whether anything waits for time to pass."""
        return (
            not self.waits.is_empty
            or self.end < NEVER_NS
            or bool(self._clock_reads.spinning_threads)
            or (self._edges is not None and self._edges.watching)
        )

    def pass_time(self) -> bool:
        """Deliver what is due, and move the manual clock if it may. Return whether it jumped."""
        if self._wall.is_followed:
            self._keep_up_with_wall()
        now = self._deliver_due()
        if not self.manual or self._wall.is_followed or self.ended:
            return False
        is_turn_due = self.waits.next_deadline() <= now
        if not self._all_blocked(for_turn=is_turn_due):
            self._move_beside_busy_thread(now)
            return False
        self._computing.note_rest()
        self._cancel_waits_of_dead_threads()
        self._clock_reads.forget_spinning()
        self.turns.note_rest(self._rest.resting)
        if is_turn_due:
            return self._pass_turn(now)
        self.turns.races.note_idle()
        target = self._jump_target(now)
        if target <= now or not self._outside.has_had_time(self._rest.resting):
            return False
        if self._outside.blocks_a_writer:
            # The output may yet be read, or only after the end. So go no faster than the wall.
            step = min(self._wall.lap_ns(), _LONGEST_STEP_BESIDE_FULL_OUTPUT_NS)
            self.exactness.note_output_blocked()
            self._move(min(target, now + step))
            return False
        wakes_only_sleepers = target < self.waits.next_alarm() and not self._awaited_pins()
        now = self._move(target)
        self.turns.begin(0, now)
        if wakes_only_sleepers and not self.ended:
            # The run is still at rest.
            self._pass_turn(now)
        self.expects_rest = True
        return True

    # Taking turns.

    def _takes_turns(self) -> bool:
        return (
            self.turns.has_company
            and self.manual
            and not self.turns.are_given_up
            and not self._wall.is_followed
            and not self._computing.has_lost_patience
        )

    def _pass_turn(self, now: int) -> bool:
        """Return whether anyone was due."""
        if (tid := self.waits.wake_next(now)) is None:
            return False
        self.turns.give(tid, now)
        self.expects_rest = True
        return True

    def _can_go_at_once(self, tid: int, now: int) -> bool:
        """Whether the caller may use the board without waiting for the turn.

        A thread that has run since the last rest may look blocked, yet wait only for the library's
        mutex, which the caller holds. So the others must not have run at all.
        """
        if self.waits.next_deadline() <= now and not self.turns.has_turn(tid, now):
            return False
        if self._rest.is_only_thread(tid):
            return True
        return self._all_blocked(tid, for_turn=True) and self.turns.have_all_stayed_blocked(
            self._rest.resting
        )

    def _look_for_race(self, tid: int) -> None:
        """If the call just made used the board out of turn, note any thread that ran beside it.

        A caught system call never waits for its turn. Nor does any call once turns are given up.
        """
        races = self.turns.races
        in_turn, self._call_is_in_turn = self._call_is_in_turn, False
        if self._call_raced_a_use:
            self._call_raced_a_use = False
            races.note_running_beside_use(tid)
        if self._board_uses_seen == self._link.uses:
            return
        races.note_use(tid)
        if in_turn or self._wall.is_followed:
            return
        if not races.found and not self._all_blocked(tid, for_turn=True):
            if self._rest.busy:
                races.note_running_beside_use(self._rest.busy.tid)
            else:
                # Another thread's call is waiting, and is the next that we answer.
                self._call_raced_a_use = not self._poller.is_idle()
        if self.turns.is_used_up(now := self._link.now()):
            self._pass_turn(now)

    # Moving the clock.

    def _move(self, target: int, polled_pins: Collection[str] = ()) -> int:
        """Stop early at an edge that is awaited or polled. Return the time."""
        pins = {*polled_pins, *self._edges.awaited()} if self._edges else polled_pins
        now = self._link.advance(target, pins)
        return self._deliver_due() if self.has_work else now

    def _spend_on_read(self, cost: int, polled_pins: Collection[str]) -> tuple[int, bool]:
        now = self._link.now()
        target = min(now + cost, max(now, self._next_deadline()))
        reached = self._move(target, polled_pins)
        return reached, reached < target

    def _deliver_due(self) -> int:
        """Deliver edges, ring alarms and wake threads. Return the time."""
        now = self._link.now()
        if now >= self.end:
            self.ended = True
            return now
        if self._edges:
            self._edges.deliver()
        if self._takes_turns():
            self.waits.deliver_events(now)
        else:
            self.waits.wake_all_due(now)
        return now

    def _awaited_pins(self) -> Collection[str]:
        return self._edges.awaited() if self._edges else ()

    def _next_deadline(self) -> int:
        return min(self.waits.next_deadline(), self.end)

    def awaits_dead_pin(self) -> bool:
        """Whether the program waits, with no time limit, for an edge that no chip will give."""
        now = self._link.now()
        return (
            self.manual
            and bool(self._awaited_pins())
            and self._next_deadline() >= NEVER_NS
            and (not self._link.pins_may_change() or now >= (self._edge_search_ends or NEVER_NS))
            and self._all_blocked(for_turn=False)
        )

    def _jump_target(self, now: int) -> int:
        """Where a run at rest should go, which is `now` if nothing would ever wake it."""
        if (deadline := self._next_deadline()) < NEVER_NS:
            return deadline
        if self._edge_search_ends is None:
            self._edge_search_ends = now + _LONGEST_EDGE_SEARCH_NS
        if self._awaited_pins() and self._link.pins_may_change():
            return self._edge_search_ends
        return now

    def _move_beside_busy_thread(self, now: int) -> None:
        if not (busy := self._rest.busy):
            return
        if now != self._time_beside_busy_thread:
            # The program moves the time itself, by reading a clock or as a client of the board.
            self._computing.note_board_used()
        self._time_beside_busy_thread = now
        spinning = self._clock_reads.spinning_threads
        is_polled = bool(spinning or self._awaited_pins())
        target = self._computing.target(busy.status, now, self.end, is_polled=is_polled)
        if self._computing.has_lost_patience and self.waits.next_deadline() <= now:
            if any(wait.kind == WaitKind.FOR_THE_TURN for wait in self.waits.of_threads()):
                self.turns.are_given_up = True
                # Waiting for a turn must not use up the time for which the clock stands still.
                self._computing.note_rest()
            self._deliver_due()
            return
        if target is None:
            return
        deadline = self._next_deadline()
        waiting = {wait.tid for wait in self.waits.of_threads()} | spinning
        if (reached := self._move(target)) > now:
            self.exactness.note_time_forced(reached - now, waiting)
        self._time_beside_busy_thread = reached
        if reached >= deadline:
            self._computing.note_deadline_reached()

    def _keep_up_with_wall(self) -> None:
        self.exactness.note_wall_followed()
        self._link.advance(min(self._link.now() + self._wall.lap_ns(), self.end))

    # Whether the threads are blocked.

    def _all_blocked(self, caller: int = 0, *, for_turn: bool = False) -> bool:
        """Whether every thread but `caller` is blocked, and nothing is on its way to wake one.

        Passing the turn moves no clock, so it need not wait for the board's other clients.
        """
        meanwhile = self._no_call_pending if for_turn else self._nothing_pending
        return self._rest.at_rest(self.waits.held_threads(), meanwhile, caller)

    def _no_call_pending(self) -> bool:
        return self._poller.is_idle() and self._may_move()

    def _nothing_pending(self) -> bool:
        return self._link.others_are_idle() and self._no_call_pending()

    def _is_alone(self, caller: Caller) -> bool:
        """Whether the run will be at rest as soon as the caller blocks, with the clock free."""
        if self._wall.is_followed:
            return False
        if self._rest.is_only_thread(caller.tid):
            # Then no thread is being woken, and the program has not ended.
            at_rest = self._link.others_are_idle() and self._poller.is_idle()
        else:
            at_rest = self._all_blocked(caller.tid)
        if not at_rest:
            return False
        self._computing.note_rest()
        # Another thread of its process might be blocked only until this call is answered.
        if len(self._tasks.members.get(caller.pid, ())) != 1:
            return False
        return self._outside.has_had_time(self._rest.resting) and not self._outside.blocks_a_writer

    def _another_thread_computes(self, tid: int, scan_is_due: bool) -> bool:
        """Scanning is slow, so once no busy thread has been found it is done only when due."""
        if self._other_thread_runnable:
            return True
        if self.waits.next_deadline() <= (now := self._link.now()):
            # A thread that spins has given up its turn, as if it slept.
            if self._all_blocked(tid, for_turn=True):
                self._pass_turn(now)
            return True
        if self._rest.busy or scan_is_due:
            self._all_blocked(tid)
        return self._rest.busy is not None

    def _cancel_waits_of_dead_threads(self) -> None:
        for wait in self.waits.of_threads():
            if wait.tid not in self._tasks.members.get(wait.pid, ()):
                self.waits.cancel(wait.tid)
