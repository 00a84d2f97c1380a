"""Waiting a few microseconds for a socket without going to sleep.

On loopback, waking a sleeping process costs more than the whole request. So each end stays awake
for a moment, giving way to any other process, for as long as that keeps paying.
"""

import os
import socket
from time import perf_counter
from typing import Final

RECEIVE_BYTES: Final = 1 << 16

_MOMENT_S: Final = 150e-6
_MOST_SKIPS: Final = 4096


class Spinner:
    """For a socket that does not block."""

    __slots__ = ("_backoff", "_receive", "_skips")

    def __init__(self, sock: socket.socket) -> None:
        self._skips = 0 if hasattr(os, "sched_yield") else 1 << 62
        self._backoff = 0
        self._receive = sock.recv

    def receive_soon(self) -> bytes | None:
        """What arrives within a moment, as `recv` gives it, or else None."""
        if self._skips:
            self._skips -= 1
            return None
        data, deadline = None, perf_counter() + _MOMENT_S
        while data is None:
            # The peer has only just been sent something, and may need this core to answer.
            os.sched_yield()
            try:
                data = self._receive(RECEIVE_BYTES)
            except BlockingIOError:
                data = None
            # On a busy core, giving way loses a whole time slice, even if the data has then come.
            if perf_counter() > deadline:
                self._skips, self._backoff = self._backoff, min(2 * self._backoff + 1, _MOST_SKIPS)
                return data
        if self._backoff:
            self._backoff -= 1 + (self._backoff >> 6)
        return data
