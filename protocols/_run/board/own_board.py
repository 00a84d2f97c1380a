"""The board of a run that has one of its own, and the port on which its program can reach it too.

Most programs never use the port. So the board stays in the kernel's thread, where a transfer is
quickest, until the first client connects and it is lent to a server.
"""

import os
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

from vdev._board.in_process import Board
from vdev._board.interface import BaseBoard, R
from vdev._engine.pacer import check_clock
from vdev._engine.timeline import Timeline
from vdev._simulation.layout import BoardSpec
from vdev._simulation.operations import Simulation, Stepped
from vdev._values.errors import LinkDroppedError
from vdev._values.messages import Message
from vdev._values.time import NEVER
from vdev.protocols._net import address as addresses


class _Limit(NamedTuple):
    """The end of `--duration`, and what to call when a client would take the board beyond it."""

    end_fs: int = NEVER
    on_reached: Callable[[], object] = lambda: None


class _LimitedSimulation(Simulation):
    """No client advances it past `limit`, or begins a transfer from then on."""

    limit = _Limit()

    def transfer(self, messages: tuple[Message, ...]) -> list[bytes]:
        self._refuse_past_limit()
        return super().transfer(messages)

    def transfer_at(self, timestamp: int, messages: tuple[Message, ...]) -> list[bytes]:
        self._refuse_past_limit()
        return super().transfer_at(timestamp, messages)

    def bus_start(self, at: int | None, address: int, read: bool) -> Stepped | None:
        if not self.bus.open_transfer:
            self._refuse_past_limit()
        return super().bus_start(at, address, read)

    def scan(self) -> list[int]:
        self._refuse_past_limit()
        return super().scan()

    def _refuse_past_limit(self) -> None:
        if self.timeline.now >= self.limit.end_fs:
            self.limit.on_reached()
            raise LinkDroppedError("the run has reached its duration")

    def advance_slice(self, duration: int) -> int:
        room = max(0, self.limit.end_fs - self.timeline.now)
        if duration <= room:
            return super().advance_slice(duration)
        if room:
            return duration - room + super().advance_slice(room)
        self.limit.on_reached()
        return 0


class OwnBoard(Board):
    def __init__(self, layout: BoardSpec, clock: str) -> None:
        self._limited = _LimitedSimulation(layout, check_clock(clock, 1.0))
        self._attach(self._limited)
        self.layout = layout
        self.token = os.urandom(16).hex()
        self.listener = addresses.listen("127.0.0.1:0", beyond_loopback=None)
        self.address = addresses.address_of(self.listener)
        self._limit = _Limit()
        """It applies only while the board is lent. Until then the scheduler keeps to the end."""
        self._serving = ExitStack()
        self._dial: Callable[[], BaseBoard] | None = None

    @staticmethod
    def _guarded(timeline: Timeline, work: Callable[..., R], *arguments: Any) -> R:
        """No shield against signals, which would cost a sixth of each call of the program.

        `vdev run` passes signals on to the program. Any handler that does raise ends the run, and
        the board is thrown away with it.
        """
        return work(*arguments)

    def end_at(self, end_fs: int, on_end: Callable[[], object]) -> None:
        """`on_end` is called in the server's thread when a client would take the board further."""
        self._limit = _Limit(end_fs, on_end)
        if self.is_lent:
            self._limited.limit = self._limit

    def lend(self) -> Callable[[], BaseBoard]:
        """Start the server, and return how to connect. Until `take_back`, use only connections."""
        if self._dial is None:
            # The server takes a tenth of a second to import.
            from vdev.protocols._server.tcp_server import SimulationServer

            server = SimulationServer(self._simulation, self.listener, self.token)
            self._dial = server.connect
            self._limited.limit = self._limit
            self._serving.enter_context(server)
        return self._dial

    @property
    def is_lent(self) -> bool:
        return self._dial is not None

    def take_back(self) -> None:
        self._serving.close()
        self._dial = None
        self._limited.limit, self._limited.brief = _Limit(), False
        self.listener.close()

    def close(self) -> None:
        self.take_back()
        super().close()
