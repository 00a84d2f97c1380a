"""Who has a shared board's bus. Masters get it in the order in which they asked."""

import time
from collections.abc import Callable
from typing import Final

import trio

HOLD_TIMEOUT_S: Final = 2.0
"""How long a master with an open transfer may keep another waiting, without taking a step."""


class BusTurns:
    def __init__(self, abandon: Callable[[], None]) -> None:
        """`abandon` ends the open transfer, if there is one, of a holder that has gone."""
        self.holder: object | None = None
        self._abandon = abandon
        self._expires = 0.0
        self._waiting: dict[object, trio.Event] = {}
        self._timed_out: set[object] = set()

    def is_free_for(self, master: object) -> bool:
        return (self.holder is None or self.holder is master) and master not in self._timed_out

    def claim(self, master: object) -> bool:
        """Take the bus or keep it, and return True; or else join the queue for it."""
        if self.holder not in (None, master):
            self._waiting.setdefault(master, trio.Event())
            if time.monotonic() >= self._expires:
                self._timed_out.add(self.holder)
                self._take_away()
            if self.holder is not master:
                return False
        self.keep(master)
        return True

    def keep(self, master: object, delay_s: float = 0.0) -> None:
        """The master's transfer is open, and its next step may come `delay_s` late."""
        self.holder = master
        self._expires = time.monotonic() + delay_s + HOLD_TIMEOUT_S

    async def wait(self, master: object, longest_s: float = HOLD_TIMEOUT_S) -> None:
        """After a failed `claim`, wait until another is worth trying."""
        if master in self._waiting:
            with trio.move_on_after(max(0.0, min(longest_s, self._expires - time.monotonic()))):
                await self._waiting[master].wait()

    def has_timed_out(self, master: object) -> bool:
        """Whether the bus was taken from this master since it last asked."""
        timed_out = master in self._timed_out
        self._timed_out.discard(master)
        return timed_out

    def leave(self, master: object) -> None:
        """Give up the bus, with any open transfer, or the place in the queue."""
        self._waiting.pop(master, None)
        self._timed_out.discard(master)
        if self.holder is master:
            self._take_away()

    def _take_away(self) -> None:
        try:
            self._abandon()
        finally:
            self.holder = None
            if self._waiting:
                self.keep(next(iter(self._waiting)))
                self._waiting.pop(self.holder).set()
