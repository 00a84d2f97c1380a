"""Who has a shared board's bus. Masters get it in the order in which they asked.

A master is a client's request handler or a USB adapter. It calls `claim` before each request that
uses the bus. Afterwards it calls `keep` if its transfer is still open, and otherwise `pass_on`.
"""

import math
import time
from collections.abc import Callable
from typing import Final

import trio

HOLD_TIMEOUT_S: Final = 2.0
"""How long a master with an open transfer may keep another waiting, without taking a step."""


class BusTurns:
    def __init__(self, abandon_transfer: Callable[[], None]) -> None:
        """`abandon_transfer` ends the open transfer, if there is one, when its master has gone."""
        self.holder: object | None = None
        self.timed_out: set[object] = set()
        """The masters that have lost the bus for standing still, until they `leave`."""
        self._abandon_transfer = abandon_transfer
        self._expires = 0.0
        self._waiting: dict[object, trio.Event] = {}

    def claim(self, master: object) -> bool:
        """Take the bus for one request, however long, and return True; or else join the queue.

        A master that has timed out gets neither.
        """
        if master in self.timed_out:
            return False
        if self.holder is not None and self.holder is not master:
            self._waiting.setdefault(master, trio.Event())
            if time.monotonic() >= self._expires:
                late_master = self.holder
                self.leave(late_master)
                self.timed_out.add(late_master)
            if self.holder is not master:
                return False
        self.holder, self._expires = master, math.inf
        return True

    async def wait(self, master: object, longest_s: float = HOLD_TIMEOUT_S) -> None:
        """After a failed `claim`, wait until another is worth trying."""
        if master in self._waiting:
            with trio.move_on_after(max(0.0, min(longest_s, self._expires - time.monotonic()))):
                await self._waiting[master].wait()

    def keep(self, master: object, delay_s: float = 0.0) -> None:
        """Hold the bus for the master's next step, which a fault makes `delay_s` late."""
        self.holder = master
        self._expires = time.monotonic() + delay_s + HOLD_TIMEOUT_S

    def leave(self, master: object) -> None:
        """Give up the bus, with any open transfer, or the place in the queue."""
        if self.holder is not master:
            self._waiting.pop(master, None)
            self.timed_out.discard(master)
            return
        try:
            self._abandon_transfer()
        finally:
            self.pass_on()

    def pass_on(self) -> None:
        """The holder has ended its transfer, so the bus goes to the first in the queue."""
        self.holder = None
        if self._waiting:
            first_in_queue = next(iter(self._waiting))
            self.keep(first_in_queue)
            self._waiting.pop(first_in_queue).set()
