"""Waiting a moment for a socket, without the cost of a sleep or of an event loop.

On loopback, waking a sleeping process costs more than a whole request. So each end first spins:
it tries to read again and again for 150 us, yielding the core in between. Spinning fails when the
peer is slow or the core is busy, and is then skipped for a while. The end waits in `poll` on the
one socket instead, and skips that too when it keeps timing out.
"""

import os
import select
import socket
import struct
from time import perf_counter
from typing import Final

RECEIVE_BYTES: Final = 1 << 16

_SPIN_S: Final = 150e-6
_LOST_TIME_SLICE_S: Final = 500e-6
"""On a busy core, yielding loses a whole time slice. That is a failure, data or not."""
_MOST_SKIPS: Final = 4096
_FOR_EVER: Final = 1 << 62


class _Backoff:
    """How often to skip a way of waiting after it has failed. Each failure doubles that."""

    __slots__ = ("penalty", "skips_left")

    def __init__(self, *, is_available: bool) -> None:
        self.skips_left = 0 if is_available else _FOR_EVER
        self.penalty = 0
        """The skips that the next failure will bring."""

    def note_failure(self) -> None:
        self.skips_left = self.penalty
        self.penalty = min(2 * self.penalty + 1, _MOST_SKIPS)


class Spinner:
    """For a socket that does not block."""

    __slots__ = ("_poll", "_poll_backoff", "_poll_ms", "_receive", "_spin_backoff")

    def __init__(self, sock: socket.socket, poll_ms: int) -> None:
        self._poll_ms = poll_ms
        self._spin_backoff = _Backoff(is_available=hasattr(os, "sched_yield"))
        self._poll_backoff = _Backoff(is_available=hasattr(select, "poll"))
        self._receive = sock.recv
        if hasattr(select, "poll"):
            poller = select.poll()
            poller.register(sock, select.POLLIN)
            self._poll = poller.poll

    def receive_soon(self) -> bytes | None:
        """What arrives within a moment, as `recv` gives it, or else None."""
        backoff = self._spin_backoff
        if backoff.skips_left:
            backoff.skips_left -= 1
            return self._receive_by_poll()
        began = perf_counter()
        while True:
            # The peer has only just been sent something, and may need this core to answer.
            os.sched_yield()
            try:
                data = self._receive(RECEIVE_BYTES)
                break
            except BlockingIOError:
                if perf_counter() - began > _SPIN_S:
                    backoff.note_failure()
                    return None
        if perf_counter() - began > _LOST_TIME_SLICE_S:
            backoff.note_failure()
            return data
        # One success forgives little, so that spinning stays rare if it fails now and then.
        if backoff.penalty:
            backoff.penalty -= 1 + backoff.penalty // 64
        return data

    def _receive_by_poll(self) -> bytes | None:
        backoff = self._poll_backoff
        if backoff.skips_left:
            backoff.skips_left -= 1
        elif self._poll(self._poll_ms):
            backoff.penalty = 0
            return self._receive(RECEIVE_BYTES)
        else:
            backoff.note_failure()
        return None


class ClocklessWaiter:
    """In place of a `Spinner`, for a program under `vdev run`, which is on Linux.

    There each read of a clock, and each `poll`, is a call to vdev that may take longer than the
    request. So this leaves the wait to the kernel, as the C client does.
    """

    def __init__(self, sock: socket.socket, wait_ms: int) -> None:
        self._socket = sock
        timeval = struct.pack("ll", *divmod(1000 * wait_ms, 1_000_000))
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, timeval)

    def receive_soon(self) -> bytes | None:
        self._socket.setblocking(True)
        try:
            return self._socket.recv(RECEIVE_BYTES)
        except BlockingIOError:
            return None
        finally:
            self._socket.setblocking(False)
