"""The blocking client."""

import os
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, Concatenate, Final

from vdev._board.arguments import Outcome
from vdev._board.inbox import Inbox
from vdev._board.interface import BaseBoard, P, R
from vdev._simulation.layout import Chips
from vdev._simulation.operations import Simulation
from vdev._simulation.pin_wait import AwaitedPin
from vdev._values.errors import BusError, UnknownRequestError
from vdev._values.events import PinEvent
from vdev._values.messages import Message
from vdev.protocols._client.sans_io import (
    DEFAULT_TIMEOUT_S,
    Conversation,
    Destination,
    refused_addresses,
    watch_requests,
)
from vdev.protocols._net.spinner import RECEIVE_BYTES, ClocklessWaiter, Spinner
from vdev.protocols._wire import requests as wire
from vdev.protocols._wire.codec import Arguments

_WINDOWS_IN_FLIGHT: Final = 3
_WAIT_SLICE_S: Final = 0.05
_POLL_MS: Final = 20
"""Longer than a kernel tick: a shorter timeout reprograms a timer, which is slow."""


def connect(
    address: str | None = None,
    *,
    token: str | None = None,
    board: str | None = None,
    private: bool = False,
    chips: Chips = None,
    wires: Iterable[Iterable[str]] = (),
    clock: str | None = None,
    timeout: float | None = DEFAULT_TIMEOUT_S,
) -> "RemoteBoard":
    """Connect to a server's default board, to a named one, or to a new private one.

    `address` is HOST:PORT or HOST:PORT/BOARD, by default VDEV_CONNECT or 127.0.0.1:5521, and
    `token` is by default VDEV_TOKEN. `chips`, `wires` and `clock` shape a board that this call
    makes, which is otherwise like the default one. `timeout` bounds the server's silence.
    """
    destination = Destination(address, token, board, private, chips, wires, clock, timeout)
    try:
        sock = socket.create_connection((destination.host, destination.port), timeout)
    except (OSError, UnicodeError) as error:
        raise destination.unreachable(error) from None
    return RemoteBoard(sock, destination.address, timeout, destination.opening_requests)


class RemoteBoard(BaseBoard):
    """A board on a server, from `vdev.connect`. Threads may share it, and take turns."""

    def __init__(
        self,
        sock: socket.socket,
        address: str,
        timeout: float | None,
        opening: Iterable[tuple[wire.Request, Arguments]] = (),
    ) -> None:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setblocking(False)
        self.address = address
        self._socket = sock
        waiter = ClocklessWaiter if "VDEV_RUN" in os.environ else Spinner
        self._receive_soon = waiter(sock, _POLL_MS).receive_soon
        self._timeout = timeout
        self._conversation = Conversation(address)
        self._lock = threading.RLock()
        try:
            for request, arguments in opening:
                self._request(request, arguments)
        except BaseException:
            self.close()
            raise

    def __repr__(self) -> str:
        return f"<vdev.RemoteBoard {self.address}>"

    def close(self) -> None:
        self._conversation.close()
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()

    # Requests.

    def _call(
        self, operation: Callable[Concatenate[Simulation, P], R], *args: P.args, **kw: P.kwargs
    ) -> R:
        result: R = self._request(wire.BY_OPERATION[operation], args)
        return result

    def _transfer(self, messages: tuple[Message, ...]) -> list[bytes]:
        reads: list[bytes] = self._request(wire.TRANSFER, (messages,))
        return reads

    def _request(self, request: wire.Request, arguments: Arguments) -> Any:
        """Send a request, wait for its reply, and return the result."""
        conversation = self._conversation
        with self._lock:
            request_id, frame = conversation.start(request, arguments)
            try:
                self._send(frame)
                while conversation.replies[request_id] is None:
                    self._receive()
            except BaseException:
                # For example Ctrl-C in a long advance, which the server should then stop.
                if cancel := conversation.abandon(request_id, request):
                    self._send(cancel)
                raise
            try:
                return conversation.take_result(request_id, request, arguments)
            except BusError as error:
                self._add_hints([error])
                raise

    def _add_hints(self, outcomes: Iterable[Outcome]) -> None:
        # A server before 1.2.0 has none, and a fault may have dropped the link.
        with suppress(UnknownRequestError, ConnectionError):
            for address, errors in refused_addresses(outcomes).items():
                hint = self._call(Simulation.why_refused, address)
                for error in errors:
                    error.hint = hint

    def _transfer_many(self, transfers: list[tuple[Message, ...]]) -> list[Outcome]:
        conversation = self._conversation
        outcomes: list[Outcome] = []
        # The ids of the transfers that have no outcome yet.
        windows: deque[list[int]] = deque()

        def collect_oldest_window() -> None:
            ids = windows[0]
            while not conversation.is_answered(ids[-1]):
                self._receive()
            done = len(outcomes)
            outcomes.extend(map(conversation.take_outcome, ids, transfers[done : done + len(ids)]))
            windows.popleft()

        with self._lock:
            try:
                for ids, frames in conversation.start_batch(transfers):
                    windows.append(ids)
                    # A frame larger than the buffers must not be sent behind unread replies.
                    large = len(frames) > RECEIVE_BYTES // _WINDOWS_IN_FLIGHT
                    while len(windows) > (1 if large else _WINDOWS_IN_FLIGHT):
                        collect_oldest_window()
                    self._send(frames)
                while windows:
                    collect_oldest_window()
            finally:
                for ids in windows:
                    conversation.forget(ids)
        self._add_hints(outcomes)
        return outcomes

    def _advance(self, duration: int) -> None:
        self._request(wire.ADVANCE, (duration,))

    def _step(self, duration: int, address: int | None) -> bool:
        return bool(self._request(wire.ADVANCE_TO_CHANGE, (duration, address)))

    def _wait_for_pins(
        self, pins: tuple[AwaitedPin, ...], timeout: int | None, until: int | None
    ) -> list[PinEvent]:
        return list(self._request(wire.WAIT_FOR_PINS, (pins, timeout, until)))

    # Watches.

    def _subscribe(
        self, kinds: frozenset[str], address: int | None, inbox: Inbox
    ) -> Callable[[], None]:
        for request, arguments in watch_requests(kinds, address):
            with self._lock, suppress(UnknownRequestError):
                watch_id = self._conversation.next_id
                self._conversation.inboxes[watch_id] = inbox
                self._request(request, arguments)
                return partial(self._unsubscribe, watch_id)
        return lambda: None

    def _unsubscribe(self, watch_id: int) -> None:
        try:
            self._request(wire.UNWATCH, (watch_id,))
        finally:
            del self._conversation.inboxes[watch_id]

    def _wait(self, inbox: Inbox, timeout: float) -> None:
        deadline = time.monotonic() + timeout
        # Any reply comes after all the events so far.
        self._call(Simulation.now)
        while not inbox.events and (left_s := deadline - time.monotonic()) > 0:
            with self._lock:
                arrived = self._becomes_readable(min(left_s, _WAIT_SLICE_S))
                if arrived:
                    self._receive()
            if not arrived:
                # Let another thread take the lock.
                time.sleep(0)

    # The socket.

    def _send(self, data: bytes) -> None:
        try:
            try:
                sent = self._socket.send(data)
            except BlockingIOError:
                sent = 0
            if sent < len(data):
                self._blocking(partial(self._socket.sendall, data[sent:]), self._timeout)
        except OSError as error:
            raise self._fail(error) from None
        except BaseException:
            self._conversation.lost("interrupted in the middle of a frame")
            self.close()
            raise

    def _receive(self) -> None:
        """Wait for some bytes from the server, and take them in."""
        try:
            data = self._receive_soon()
            if data is None:
                data = self._blocking(partial(self._socket.recv, RECEIVE_BYTES), self._timeout)
            self._conversation.feed(data)
        except OSError as error:
            raise self._fail(error) from None
        if self._conversation.inboxes:
            self._conversation.run_callbacks()

    def _becomes_readable(self, timeout: float) -> bool:
        try:
            self._blocking(partial(self._socket.recv, 1, socket.MSG_PEEK), timeout)
        except TimeoutError:
            return False
        except OSError as error:
            raise self._fail(error) from None
        return True

    def _blocking(self, call: Callable[[], R], timeout: float | None) -> R:
        """The socket blocks only when it must, since a timeout costs a system call each time."""
        self._socket.settimeout(timeout)
        try:
            return call()
        finally:
            self._socket.setblocking(False)

    def _fail(self, cause: OSError) -> ConnectionError:
        """Close the connection after a socket's error, and return the error to raise."""
        if isinstance(cause, TimeoutError):
            error = self._conversation.timed_out(self._timeout)
        else:
            error = self._conversation.lost(cause)
        self.close()
        return error
