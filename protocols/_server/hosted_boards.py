"""The boards that a server holds, and the tasks that keep watched ones moving."""

import logging
from typing import Final

import trio

from vdev._simulation.layout import Layout, complete
from vdev._simulation.operations import Simulation
from vdev._values.errors import InputError, LimitError
from vdev._values.info import Clock, ClockMode
from vdev.protocols._server.bus_turns import BusTurns
from vdev.protocols._wire.address import check_board_name

MAX_BOARDS: Final = 2048
DEFAULT_BOARD: Final = "default"

_SHORTEST_NAP_S: Final = 0.002
_NAP_AFTER_FAILURE_S: Final = 1.0

log: Final = logging.getLogger("vdev.server")


class HostedBoard:
    """A simulation that several tasks share."""

    def __init__(self, name: str | None, simulation: Simulation, nursery: trio.Nursery) -> None:
        self.name = name
        self.simulation = simulation
        self.users = 0
        self.turns = BusTurns(self._abandon_transfer)
        self._nursery = nursery
        self._changed: trio.Event | None = None

    async def hold_bus(self, master: object) -> None:
        """Wait for the bus and keep it, with the board up to date, until `turns.leave`."""
        while not (self.turns.claim(master) and self.simulation.catch_up()):
            await self.turns.wait(master)
            await trio.lowlevel.checkpoint()

    def end_turn(self, master: object) -> None:
        """After a request for the bus: a master keeps it only while its transfer is open."""
        bus = self.simulation.bus
        if self.turns.holder is master and bus.is_open:
            self.turns.keep(master, bus.link_delay_s)
        else:
            self.turns.leave(master)

    def _abandon_transfer(self) -> None:
        if self.simulation.bus.is_open:
            self.simulation.bus.abandon()
            self.note_change()

    def take_delay(self) -> float:
        """The wall time by which faults delay the reply to the operation just done."""
        bus = self.simulation.bus
        delay_s, bus.link_delay_s = bus.link_delay_s, 0.0
        return delay_s

    def note_change(self) -> None:
        """Have the next event looked up again, if anyone is waiting to hear of it."""
        if self._changed is not None:
            self._changed.set()
        elif self._needs_pacing():
            self._changed = trio.Event()
            self._nursery.start_soon(self._pace)

    def _needs_pacing(self) -> bool:
        return self.simulation.pacer.realtime and bool(self.simulation.journal.watchers)

    async def _pace(self) -> None:
        while self._needs_pacing():
            self._changed = trio.Event()
            try:
                nap_s = self.simulation.seconds_until_change() if self.simulation.catch_up() else 0
            except Exception:
                log.exception("a chip model failed while time passed")
                nap_s = _NAP_AFTER_FAILURE_S
            with trio.move_on_after(nap_s and max(nap_s, _SHORTEST_NAP_S)):
                await self._changed.wait()
        self._changed = None


class Boards:
    """The default board, and the named and private ones that last while they have a client."""

    def __init__(self, layout: Layout, clock: Clock, nursery: trio.Nursery) -> None:
        self._nursery = nursery
        self._clock = clock
        simulation = Simulation(layout, clock, trio.lowlevel.current_clock().current_time)
        self._layout = simulation.circuit.layout
        self.default = HostedBoard(DEFAULT_BOARD, simulation, nursery)
        self.default.users = 1
        self._named = {DEFAULT_BOARD: self.default}
        self.count = 1

    def join(self, name: str, mode: ClockMode | None, layout: Layout | None) -> HostedBoard:
        """The board of that name, made if need be; or a private one for the name ''."""
        board = self._named.get(check_board_name(name)) if name else None
        if board is None:
            if self.count >= MAX_BOARDS:
                raise LimitError(f"a server may have {MAX_BOARDS:,} boards")
            simulation = Simulation(
                layout or self._layout,
                Clock(mode, 1.0) if mode else self._clock,
                self.default.simulation.pacer.wall,
                load_plugins=False,
            )
            board = HostedBoard(name or None, simulation, self._nursery)
            self.count += 1
            if name:
                self._named[name] = board
        elif layout and complete(layout, load_plugins=False) != board.simulation.circuit.layout:
            raise InputError(f"the board {name} exists already, with other chips")
        elif mode and mode != board.simulation.pacer.clock.mode:
            raise InputError(f"the board {name} exists already, and its clock is not {mode}")
        board.users += 1
        return board

    def leave(self, board: HostedBoard) -> None:
        board.users -= 1
        if not board.users:
            self.count -= 1
            self._named.pop(board.name or "", None)
