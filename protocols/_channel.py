"""The server's end of one socket: buffered both ways, and never blocking on a slow peer."""

import select
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Final

import trio

RECEIVE_BYTES: Final = 1 << 16
_LINGER_S: Final = 1.0
_MOMENT_MS: Final = 1
_SKIPS_AFTER_MISS: Final = 32


class Channel:
    def __init__(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket = sock
        self.incoming = bytearray()
        self.outgoing = bytearray()
        self._flushing: trio.Lock | None = None
        self._poll: Callable[[float], object] | None = None
        self._skips = 0

    def receive_now(self) -> bool:
        """Take in what has arrived, and return whether anything had. EOFError if the peer left."""
        try:
            data = self.socket.recv(RECEIVE_BYTES)
        except BlockingIOError:
            return False
        if not data:
            raise EOFError
        self.incoming += data
        return True

    async def receive(self) -> None:
        await trio.lowlevel.wait_readable(self.socket)
        self.receive_now()

    def receive_soon(self) -> bool:
        """Block the whole event loop for a moment, in case more is about to arrive.

        A client that waits for each reply sends its next request within microseconds, and a trip
        through the loop costs more than answering it. A peer that misses the moment is not waited
        for again for a while.
        """
        if self._skips or not hasattr(select, "poll"):
            self._skips -= bool(self._skips)
            return False
        if self._poll is None:
            poller = select.poll()
            poller.register(self.socket, select.POLLIN)
            self._poll = poller.poll
        if self._poll(_MOMENT_MS) and self.receive_now():
            return True
        self._skips = _SKIPS_AFTER_MISS
        return False

    def send_now(self) -> bool:
        """Send what the socket will take, and return whether that was all."""
        if self.outgoing:
            try:
                del self.outgoing[: self.socket.send(self.outgoing)]
            except BlockingIOError:
                return False
        return not self.outgoing

    async def flush(self) -> None:
        self._flushing = self._flushing or trio.Lock()
        async with self._flushing:
            while not self.send_now():
                await trio.lowlevel.wait_writable(self.socket)

    async def say_goodbye(self) -> None:
        """Send the rest and wait for the peer to close: unread input would reset the connection."""
        with trio.move_on_after(_LINGER_S), suppress(EOFError):
            await self.flush()
            self.socket.shutdown(socket.SHUT_WR)
            while True:
                self.incoming.clear()
                await self.receive()
