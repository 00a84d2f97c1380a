"""A board on a server: a simulation that several tasks share.

Work on it is done one piece at a time, by one of two routes. Brief work on a light board runs
inline, on the event loop. All else runs in a thread, and only this board's clients wait for it.
`_wire/cost.py` says what is brief, and `board_load.py` what is light.
"""

import time
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import Final, TypeVar

import trio

from vdev._engine.plugin_errors import is_vdev_module
from vdev._engine.timeline import Timeline
from vdev._simulation.operations import Simulation
from vdev.protocols._server import footprint
from vdev.protocols._server.board_load import is_light
from vdev.protocols._server.bus_turns import BusTurns
from vdev.protocols._server.log import log
from vdev.protocols._server.memory import MemoryBudget
from vdev.protocols._server.slices import operation_slice
from vdev.protocols._server.workers import Workers
from vdev.protocols._wire.codec import Arguments
from vdev.protocols._wire.cost import Cost
from vdev.protocols._wire.requests import Request

R = TypeVar("R")

_SHORTEST_SLEEP_S: Final = 0.002
_SLEEP_AFTER_FAILURE_S: Final = 1.0
_LONGEST_BRIEF_S: Final = 0.02
_SLOW_CHIP_PENALTY_S: Final = 60.0


class AbandonedError(Exception):
    """Work in a thread was stopped half-way, since no one is left to see its board."""


class HostedBoard:
    def __init__(
        self,
        name: str | None,
        simulation: Simulation,
        nursery: trio.Nursery,
        workers: Workers,
        memory: MemoryBudget,
    ) -> None:
        self.name = name
        self.simulation = simulation
        self.users = 0
        self.state_bytes = 0
        self.turns = BusTurns(self._abandon_transfer)
        self._nursery = nursery
        self._workers = workers
        self._memory = memory
        self._has_no_clients = False

        self._lock = trio.StrictFIFOLock()
        self._queued = 0
        """How many pieces of work hold the lock or wait for it."""
        self._timeline_in_thread: Timeline | None = None
        self._cleanups: deque[Callable[[], object]] = deque()
        self._has_plugin_chip = not all(
            is_vdev_module(type(chip).__module__) for chip in simulation.circuit.chips.values()
        )
        self._slow_until = 0.0
        self._can_run_inline = self._is_light()
        """True if nothing is queued and the board is light."""

        self._measured_circuit = simulation.circuit
        self._had_sound = False
        self._history_version: object = None
        self._history_bytes = 0

        self._changed: trio.Event | None = None
        """Wakes the task that follows the wall clock. None while there is no such task."""

    # The two routes.

    async def run(
        self,
        work: Callable[[], R],
        cost: Cost,
        while_waiting: Callable[[], AbstractContextManager[None]] = nullcontext,
        *,
        later_slice: bool = False,
    ) -> R:
        """Do work on the simulation, with no one else's in between.

        `while_waiting` is entered unless the work is done at once. A `later_slice`, which
        continues earlier work, also takes turns with those of other boards.
        """
        if cost == "brief" and self._can_run_inline:
            return self._run_inline(work)
        with while_waiting():
            return await self._run_in_turn(work, cost, later_slice)

    def try_inline(self, master: object, request: Request, arguments: Arguments) -> bytes | None:
        """The inline route for a request that need wait for nothing, without a coroutine's cost.

        Returns the reply's body, or None if the request must go on by `run`.
        """
        if not self._can_run_inline or self._has_plugin_chip or request.cost(arguments) != "brief":
            return None
        if request.uses_bus and not self.turns.claim(master):
            return None
        self.simulation.brief = True
        return operation_slice(self.simulation, request, arguments)

    async def _run_in_turn(self, work: Callable[[], R], cost: Cost, later_slice: bool) -> R:
        self._can_run_inline = False
        self._queued += 1
        try:
            async with self._lock:
                if cost == "brief" and self._is_light():
                    return self._run_inline(work)
                return await self._run_in_thread(work, cost, later_slice)
        finally:
            self._queued -= 1
            self._can_run_inline = not self._queued and self._is_light()
            self._memory.note_use()

    def _run_inline(self, work: Callable[[], R]) -> R:
        self.simulation.brief = True
        return self._run_timed(work) if self._has_plugin_chip else work()

    async def _run_in_thread(self, work: Callable[[], R], cost: Cost, later_slice: bool) -> R:
        def job() -> R:
            while self._cleanups:
                _run_cleanup(self._cleanups.popleft())
            return self._run_timed(work) if cost == "brief" and self._has_plugin_chip else work()

        self.simulation.brief = False
        timeline = self._timeline_in_thread = self.simulation.timeline
        if self._has_no_clients:
            timeline.interrupt(_raise_abandoned)
        try:
            return await (self._workers.run_slice(job) if later_slice else self._workers.run(job))
        finally:
            self._timeline_in_thread = None
            timeline.interrupt(None)

    def _run_timed(self, work: Callable[[], R]) -> R:
        """A user's chip may make brief work slow. Its board then stays in threads for a while."""
        began = time.monotonic()
        try:
            return work()
        finally:
            now = time.monotonic()
            if now - began > _LONGEST_BRIEF_S:
                self._slow_until = now + _SLOW_CHIP_PENALTY_S
                self._can_run_inline = False

    def _is_light(self) -> bool:
        if self._cleanups or time.monotonic() < self._slow_until:
            return False
        return is_light(self.simulation.circuit)

    # When clients leave.

    def clean_up(self, cleanup: Callable[[], object]) -> None:
        """Have brief work done before any other, for a caller that is leaving and cannot wait."""
        if self._can_run_inline:
            self._run_inline(partial(_run_cleanup, cleanup))
            self.note_change()
        else:
            self._cleanups.append(cleanup)
            self._nursery.start_soon(self._finish_cleanups)

    async def _finish_cleanups(self) -> None:
        if self._cleanups and not self._has_no_clients:
            with suppress(AbandonedError):
                # Any work in a thread begins with the cleanups.
                await self.run(lambda: None, "long")
        self.note_change()

    def abandon_work(self) -> None:
        """No client is left: stop work in a thread at its next safe point, with AbandonedError."""
        self._has_no_clients = True
        if self._timeline_in_thread:
            self._timeline_in_thread.interrupt(_raise_abandoned)

    def resume_work(self) -> None:
        """Undo `abandon_work`, since a client has joined."""
        self._has_no_clients = False
        if self._timeline_in_thread:
            self._timeline_in_thread.interrupt(None)

    def discard(self) -> None:
        """End the board, and free its memory."""
        self.abandon_work()
        self.set_state_bytes(0)
        self.note_change()
        self._nursery.start_soon(self._dismantle)

    async def _dismantle(self) -> None:
        def dismantle() -> None:
            footprint.dismantle(self._measured_circuit)
            footprint.dismantle(self.simulation.circuit)

        with suppress(AbandonedError):
            await self.run(dismantle, "brief")

    # The bus.

    def end_turn(self, master: object) -> float:
        """Call it after a request for the bus, which a master keeps only if its transfer is open.

        Returns the wall time by which faults delay the reply.
        """
        turns, bus = self.turns, self.simulation.bus
        if turns.holder is not master:
            turns.leave(master)
            return 0.0
        delay_s, bus.link_delay_s = bus.link_delay_s, 0.0
        if bus.open_transfer:
            turns.keep(master, delay_s)
        else:
            turns.pass_on()
        return delay_s

    def _abandon_transfer(self) -> None:
        if self.simulation.bus.is_open:
            self.clean_up(self.simulation.bus.abandon)

    # Memory.

    async def measure_state(self) -> None:
        """Count the board's state afresh, after work that may have grown or replaced it."""
        self.set_state_bytes(await self.run(self._measure_state, "brief"))

    def _measure_state(self) -> int:
        earlier, circuit = self._measured_circuit, self.simulation.circuit
        if earlier is not circuit:
            footprint.dismantle(earlier)
        self._measured_circuit = circuit
        self._had_sound = bool(footprint.sound_bytes(circuit))
        return footprint.state_bytes(circuit)

    def set_state_bytes(self, size: int) -> None:
        self._memory.state_bytes += size - self.state_bytes
        self.state_bytes = size

    async def free_played_sound(self) -> None:
        """Free the sound that has played, unless that would mean waiting for other work."""

        def free_and_measure() -> int:
            self.simulation.catch_up()
            footprint.forget_played_sound(self.simulation.circuit)
            return self._measure_state()

        if self._had_sound and self.users and not self._queued:
            with suppress(AbandonedError):
                size = await self.run(free_and_measure, "long")
                self.set_state_bytes(size if self.users else 0)

    def freeable_bytes(self) -> int:
        journal, timeline = self.simulation.journal, self.simulation.timeline
        version = (id(journal), journal.history(), timeline.remembered_states())
        if version != self._history_version:
            self._history_version = version
            self._history_bytes = footprint.history_bytes(self.simulation.circuit)
        return self._history_bytes

    def free_memory(self) -> None:
        footprint.forget_history(self.simulation.circuit)

    # The realtime clock. A board normally catches up with it when a request comes. While the board
    # is watched, a task also wakes for each event, so that the watchers hear of it on time.

    def note_change(self) -> None:
        """Call it after work that may have moved the next event, or added a watcher."""
        if self._changed is not None:
            self._changed.set()
        elif self.simulation.journal.watchers and self._runs_in_realtime():
            self._changed = trio.Event()
            self._nursery.start_soon(self._follow_wall_clock)

    def _runs_in_realtime(self) -> bool:
        return self.simulation.pacer.realtime and not self._has_no_clients

    async def _follow_wall_clock(self) -> None:
        is_behind = False
        while self.simulation.journal.watchers and self._runs_in_realtime():
            self._changed = trio.Event()
            self._memory.note_use()
            cost: Cost = "long" if is_behind else "brief"
            try:
                sleep_s = await self.run(self._catch_up, cost, later_slice=is_behind)
            except AbandonedError:
                sleep_s = 0.0
            except Exception:
                log.exception("a chip model failed while time passed")
                sleep_s = _SLEEP_AFTER_FAILURE_S
            is_behind = sleep_s is None
            with trio.move_on_after(max(sleep_s, _SHORTEST_SLEEP_S) if sleep_s else 0):
                await self._changed.wait()
        self._changed = None

    def _catch_up(self) -> float | None:
        """The wall time until the next event, or None while the board is still behind."""
        return self.simulation.seconds_until_change() if self.simulation.catch_up() else None


def _raise_abandoned() -> None:
    raise AbandonedError


def _run_cleanup(cleanup: Callable[[], object]) -> None:
    try:
        cleanup()
    except AbandonedError:
        raise
    except Exception:
        log.exception("a chip model failed as a client left")
