"""Carrying out one client's requests, and answering them.

Every request is decoded by its codec, run on the client's board, and its result encoded. A request
has the board to itself, which makes a transfer atomic among clients. Only the passing of time goes
in slices, between which the board's other clients are served.
"""

import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar, Final

import trio

from vdev._engine.plugin_errors import describe_plugin_error
from vdev._simulation.pin_wait import PinWait
from vdev._values.errors import BusError, LinkDroppedError, ProtocolError
from vdev.protocols._net.buffered_socket import BufferedSocket
from vdev.protocols._server.board_registry import BoardRegistry
from vdev.protocols._server.footprint import bytes_for_sound
from vdev.protocols._server.hosted_board import AbandonedError
from vdev.protocols._server.log import log
from vdev.protocols._server.slices import advance_slices, operation_slice
from vdev.protocols._server.watches import Watches
from vdev.protocols._wire import requests as wire
from vdev.protocols._wire.codec import Arguments
from vdev.protocols._wire.cost import Cost
from vdev.protocols._wire.frames import (
    BUSY,
    ERROR,
    HEADER,
    HEADER_BYTES,
    OK,
    ErrorCode,
    encode_error,
    error_body,
    frame,
)

_MOST_BYTES_DECODED_INLINE: Final = 1 << 16
_MOST_BYTES_READ_AHEAD: Final = 1 << 16
_KEEPALIVE_INTERVAL_S: Final = 0.1
_BYTES_IN_A_SAMPLE: Final = 4
_REQUESTS_AFTER_HELLO: Final = {
    request.code: request for request in wire.REQUESTS.values() if request is not wire.HELLO
}


class RefusalError(Exception):
    """Ends the connection, after an error frame."""

    def __init__(self, request_id: int, code: ErrorCode, text: str) -> None:
        self.frame = frame(request_id, ERROR, error_body(code, text))


class ClientLeftError(Exception):
    """The client left in the middle of a request. Unlike an OSError, no chip model raises this."""


class _CancelledError(Exception):
    """The client has sent a CANCEL for the request in progress."""


def decode_arguments(request: wire.Request, request_id: int, body: bytes) -> Arguments:
    try:
        return request.codec.decode_arguments(body)
    except ProtocolError as error:
        text = f"malformed frame of type 0x{request.code:02x}: {error}"
        raise RefusalError(request_id, ErrorCode.MALFORMED, text) from None


def _failure_body(error: Exception) -> bytes:
    """The ERROR body for whatever a request raised."""
    if body := encode_error(error):
        return body
    log.error("a request failed", exc_info=error)
    text = describe_plugin_error(error) or f"the server failed: {type(error).__name__}: {error}"
    return error_body(ErrorCode.INTERNAL, text)


class RequestHandler:
    """It answers one request at a time. Cancelling `nursery` ends the connection."""

    def __init__(self, sock: BufferedSocket, boards: BoardRegistry, nursery: trio.Nursery) -> None:
        self._board = boards.join_default()
        self._socket = sock
        self._boards = boards
        self._nursery = nursery
        self._watches: Watches | None = None
        self._request_id = 0
        """That of the request in progress."""
        self._last_keepalive = 0.0

    def queued_event_bytes(self) -> int:
        return len(self._watches.queued) if self._watches else 0

    def release_bus_and_watches(self) -> None:
        self._board.turns.leave(self)
        watches, self._watches = self._watches, None
        if watches:
            watches.close()

    def leave_board(self) -> None:
        self.release_bus_and_watches()
        self._boards.leave(self._board)

    # The way of every request.

    async def answer(self, request_id: int, code: int, body: bytes) -> None:
        """Carry out a request, and put its reply in the socket's buffer."""
        self._request_id = request_id
        request = _REQUESTS_AFTER_HELLO.get(code)
        if request is None:
            text = f"this server takes no request of type 0x{code:02x} here"
            self._reply(ERROR, error_body(ErrorCode.UNKNOWN_REQUEST, text))
            return
        board, delay_s = self._board, 0.0
        try:
            if len(body) <= _MOST_BYTES_DECODED_INLINE:
                arguments = decode_arguments(request, request_id, body)
            else:
                decode = partial(decode_arguments, request, request_id, body)
                arguments = await self._boards.workers.run(decode)
            if request in self._OWN_METHODS:
                reply = await self._OWN_METHODS[request](self, request, arguments)
            elif (inline_reply := board.try_inline(self, request, arguments)) is not None:
                reply = inline_reply
            else:
                reply = await self._run_operation(request, arguments)
            frame_type = OK
        except _CancelledError:
            frame_type, reply = ERROR, error_body(ErrorCode.CANCELLED, "the request was cancelled")
        except (RefusalError, ClientLeftError, AbandonedError, LinkDroppedError):
            raise
        except Exception as error:
            frame_type, reply = ERROR, _failure_body(error)
        finally:
            if request.uses_bus:
                delay_s = board.end_turn(self)
            board.note_change()
        if delay_s:
            await self._delay_reply(delay_s)
        self._reply(frame_type, reply)

    async def _run_operation(
        self,
        request: wire.Request,
        arguments: Arguments,
        operation: Callable[..., Any] | None = None,
    ) -> bytes:
        """Run the request's `Simulation` method, or else `operation`. Return the reply's body."""
        board = self._board
        if request.uses_bus and not board.turns.claim(self):
            await self._wait_for_bus()
        next_slice = partial(operation_slice, board.simulation, request, arguments, operation)
        reply = await board.run(next_slice, request.cost(arguments), self._send_keepalives)
        return await self._run_later_slices(next_slice) if reply is None else reply

    async def _run_later_slices(self, next_slice: Callable[[], bytes | None]) -> bytes:
        reply = None
        while reply is None:
            await self._check_still_wanted()
            reply = await self._board.run(
                next_slice, "long", self._send_keepalives, later_slice=True
            )
        return reply

    def _reply(self, frame_type: int, body: bytes = b"") -> None:
        if self._watches:
            self._watches.move_to_socket()
        self._socket.outgoing += HEADER.pack(len(body), self._request_id, frame_type) + body

    # The requests that need more than a method of `Simulation`. Each returns the reply's body.

    async def _open(self, request: wire.Request, arguments: Arguments) -> bytes:
        with self._send_keepalives():
            board = await self._boards.join(*arguments)
        self.leave_board()
        self._board = board
        return b""

    async def _cancel(self, request: wire.Request, arguments: Arguments) -> bytes:
        """Nothing is left to do: `_check_still_wanted` read ahead, and has ended that request."""
        return b""

    async def _advance(self, request: wire.Request, arguments: Arguments) -> bytes:
        next_slice = partial(next, advance_slices(self._board.simulation, request, arguments))
        reply = await self._board.run(next_slice, request.cost(arguments), self._send_keepalives)
        return await self._run_later_slices(next_slice) if reply is None else reply

    async def _wait_for_pins(self, request: wire.Request, arguments: Arguments) -> bytes:
        board, simulation, edge = self._board, self._board.simulation, trio.Event()
        on_edge = partial(trio.lowlevel.current_trio_token().run_sync_soon, edge.set)
        # The timeout counts from now, so a realtime board must first catch up.
        await self._run_operation(wire.NOW, ())
        pins, timeout, until = arguments
        cost: Cost = request.cost(arguments)
        begin = partial(PinWait, simulation, pins, timeout, until, on_edge)
        wait = await board.run(begin, cost, self._send_keepalives)

        def next_slice() -> float | None:
            """The wall time to sleep before the next slice, or None when the wait is over."""
            return wait.proceed() if simulation.catch_up() else 0.0

        try:
            sleep_s = await board.run(next_slice, cost, self._send_keepalives)
            while sleep_s is not None:
                board.note_change()
                with trio.move_on_after(min(sleep_s, _KEEPALIVE_INTERVAL_S)):
                    await edge.wait()
                await self._check_still_wanted()
                is_behind = sleep_s == 0
                cost = "long" if is_behind else "brief"
                sleep_s = await board.run(
                    next_slice, cost, self._send_keepalives, later_slice=is_behind
                )
        finally:
            board.clean_up(wait.close)
        return request.codec.encode_result(wait.edges)

    async def _watch(self, request: wire.Request, arguments: Arguments) -> bytes:
        add = partial(self._open_watches().add, self._request_id)
        return await self._run_operation(request, arguments, add)

    async def _unwatch(self, request: wire.Request, arguments: Arguments) -> bytes:
        return await self._run_operation(request, arguments, self._open_watches().remove)

    async def _check_feed(self, request: wire.Request, arguments: Arguments) -> bytes:
        *_, rate_hz, count = arguments
        await self._make_room(bytes_for_sound(count, rate_hz), "this sound")
        return await self._run_operation(request, arguments)

    async def _feed(self, request: wire.Request, arguments: Arguments) -> bytes:
        *_, rate_hz, samples = arguments
        count = len(samples) // _BYTES_IN_A_SAMPLE
        await self._make_room(bytes_for_sound(count, rate_hz), "this sound")
        return await self._run_and_measure(request, arguments)

    async def _restore(self, request: wire.Request, arguments: Arguments) -> bytes:
        growth = len(arguments[0]) - self._board.state_bytes
        await self._make_room(max(growth, 1), "this snapshot")
        return await self._run_and_measure(request, arguments)

    async def _run_and_measure(self, request: wire.Request, arguments: Arguments) -> bytes:
        """For a request that changes how much memory the board's state takes."""
        reply = await self._run_operation(request, arguments)
        await self._board.measure_state()
        return reply

    _OWN_METHODS: ClassVar[dict[wire.Request, Callable[..., Awaitable[bytes]]]] = {
        wire.OPEN: _open,
        wire.CANCEL: _cancel,
        wire.ADVANCE: _advance,
        wire.ADVANCE_TO_CHANGE: _advance,
        wire.WAIT_FOR_PINS: _wait_for_pins,
        wire.WATCH: _watch,
        wire.WATCH_KINDS: _watch,
        wire.UNWATCH: _unwatch,
        wire.CHECK_FEED: _check_feed,
        wire.FEED: _feed,
        wire.RESTORE: _restore,
        wire.RESET: _run_and_measure,
    }

    async def _make_room(self, size: int, what: str) -> None:
        with self._send_keepalives():
            await self._boards.make_room(size, what)

    def _open_watches(self) -> Watches:
        if self._watches is None:
            self._watches = Watches(self._board, self._socket)
            self._nursery.start_soon(self._send_events, self._watches)
        return self._watches

    async def _send_events(self, watches: Watches) -> None:
        try:
            await watches.send_until_closed()
        except OSError:
            self._note_client_left()
            self._nursery.cancel_scope.cancel()

    # While a request waits.

    async def _wait_for_bus(self) -> None:
        turns = self._board.turns
        while self not in turns.timed_out:
            if turns.claim(self):
                return
            await self._check_still_wanted()
            await turns.wait(self, _KEEPALIVE_INTERVAL_S)
        error = BusError("timeout", 0)
        error.strerror = (
            "the open transfer stood still too long, and lost the bus to another client"
        )
        raise error

    async def _delay_reply(self, delay_s: float) -> None:
        """Stay silent for as long as a fault asks, but look each second if the client has left."""
        deadline = trio.current_time() + delay_s
        await self._socket.flush()
        while trio.current_time() < deadline:
            await trio.sleep_until(min(deadline, trio.current_time() + 1))
            self._read_ahead()

    @contextmanager
    def _send_keepalives(self) -> Iterator[None]:
        """Send BUSY frames during the block, so that the client does not time out."""
        scope = trio.CancelScope()

        async def send() -> None:
            with scope:
                try:
                    while True:
                        await trio.sleep(_KEEPALIVE_INTERVAL_S)
                        await self._send_busy_if_due()
                        # Once the request is over, the connection waits for input itself. It
                        # would not see a request that was read here.
                        if not scope.cancel_called:
                            self._read_ahead()
                except (OSError, EOFError):
                    self._note_client_left()

        self._nursery.start_soon(send)
        try:
            yield
        finally:
            scope.cancel()

    async def _check_still_wanted(self) -> None:
        """Let other tasks run. Raise if the client has left, or has cancelled the request."""
        try:
            await self._send_busy_if_due()
            self._read_ahead()
        except (OSError, EOFError):
            raise ClientLeftError from None
        cancel = wire.CANCEL.codec.encode_arguments((self._request_id,))
        incoming, position = self._socket.incoming, 0
        while len(incoming) - position >= HEADER_BYTES:
            length, _, code = HEADER.unpack_from(incoming, position)
            position += HEADER_BYTES + length
            if code == wire.CANCEL.code and incoming[position - length : position] == cancel:
                raise _CancelledError

    async def _send_busy_if_due(self) -> None:
        if time.monotonic() >= self._last_keepalive + _KEEPALIVE_INTERVAL_S:
            self._last_keepalive = time.monotonic()
            self._reply(BUSY)
        await self._socket.flush()

    def _read_ahead(self) -> None:
        """Take in later requests, to see a CANCEL. Raises EOFError if the client has left."""
        if len(self._socket.incoming) < _MOST_BYTES_READ_AHEAD:
            self._socket.receive_now()

    def _note_client_left(self) -> None:
        if self._board.users == 1:
            self._board.abandon_work()
