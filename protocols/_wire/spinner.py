"""Waiting a few microseconds for a socket without going to sleep.

On loopback, waking a sleeping process on another core costs more than the whole request. So each
end stays awake for a moment, giving way to any other process, for as long as that keeps paying.
"""

import os
import select
import socket
from time import perf_counter
from typing import Final

_MOMENT_S: Final = 150e-6
_MOST_SKIPS: Final = 4096
_POSSIBLE: Final = hasattr(select, "poll") and hasattr(os, "sched_yield")


class Spinner:
    __slots__ = ("_backoff", "_poll", "_skips")

    def __init__(self, sock: socket.socket) -> None:
        self._skips = 0 if _POSSIBLE else 1 << 62
        self._backoff = 0
        if _POSSIBLE:
            poller = select.poll()
            poller.register(sock, select.POLLIN)
            self._poll = poller.poll

    def readable_soon(self) -> bool:
        if self._skips:
            self._skips -= 1
            return False
        poll, deadline = self._poll, perf_counter() + _MOMENT_S
        while not poll(0):
            os.sched_yield()
            if perf_counter() > deadline:
                self._skips, self._backoff = self._backoff, min(2 * self._backoff + 1, _MOST_SKIPS)
                return False
        if self._backoff:
            self._backoff -= 1 + (self._backoff >> 6)
        return True
