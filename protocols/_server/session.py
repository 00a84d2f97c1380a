"""One client's conversation with the server.

Requests are answered in order. All that one read brings is answered in one write. An operation
runs without a checkpoint, which makes a transfer atomic among clients; only an advance and a
catch-up with the wall clock go in slices, between which other clients are served.
"""

import hmac
import socket
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Final

import trio

from vdev import __version__
from vdev._engine.journal import Watcher
from vdev._simulation.pin_wait import PinWait
from vdev._values.errors import (
    BusError,
    InputError,
    LinkDroppedError,
    ProtocolError,
    UnknownNameError,
)
from vdev._values.events import DroppedEvent, Event, PinEvent
from vdev.protocols._server.hosted_boards import DEFAULT_BOARD, Boards, log
from vdev.protocols._wire import codec
from vdev.protocols._wire import requests as wire
from vdev.protocols._wire.buffered_socket import Channel
from vdev.protocols._wire.requests import HEADER, Code

HELLO_TIMEOUT_S: Final = 10.0
MAX_UNSENT_BYTES: Final = 4 << 20
MAX_LARGE_FRAMES: Final = 4
LARGE_FRAME_TIMEOUT_S: Final = 60.0

_FLUSH_BYTES: Final = 1 << 16
_TURN_S: Final = 0.002
_BUSY_INTERVAL_S: Final = 0.1
_MAX_SHORTCUTS: Final = 4096
_TRANSFER: Final = wire.TRANSFER.code

_register_reads: dict[bytes, tuple[int, bytes]] = {}
"""TRANSFER bodies known to read one register, with their address and pointer byte."""


class _RefusalError(Exception):
    """Ends the connection, after an error frame."""

    def __init__(self, request_id: int, code: Code, text: str) -> None:
        self.frame = codec.frame(request_id, wire.ERROR, codec.error_body(code, text))


class _CancelledError(Exception):
    """The client has asked to stop the request in progress."""


class _GoneError(Exception):
    """The client left in the middle of a request. No chip model can raise this by accident."""


class Commons:
    """What a server's sessions share."""

    def __init__(self, boards: Boards, token: str) -> None:
        self.boards = boards
        self.token = token
        self.large_frames = trio.CapacityLimiter(MAX_LARGE_FRAMES)
        self._last_active = 0
        self._contended_until = 0.0

    def note_activity(self, session: object) -> bool:
        """Return whether this session has lately had the server to itself."""
        if id(session) != self._last_active:
            self._last_active = id(session)
            self._contended_until = time.monotonic() + _TURN_S
        return time.monotonic() > self._contended_until


class Session:
    def __init__(self, sock: socket.socket, commons: Commons) -> None:
        self.greeted = False
        self.scope = trio.CancelScope()
        self._channel = Channel(sock)
        self._commons = commons
        self._board = commons.boards.join(DEFAULT_BOARD, None, None)
        self._watchers: dict[int, Watcher] = {}
        self._dropped: dict[int, DroppedEvent] = {}
        self._events_waiting: trio.Event | None = None
        self._last_sign_of_life = 0.0

    async def run(self) -> None:
        try:
            with self.scope:
                async with trio.open_nursery() as self._nursery:
                    await self._converse()
                    self._nursery.cancel_scope.cancel()
        finally:
            self._leave_board()

    async def _converse(self) -> None:
        channel = self._channel
        try:
            try:
                await self._greet()
                await self._serve()
            except _RefusalError as refusal:
                channel.outgoing += refusal.frame
            except (EOFError, _GoneError, LinkDroppedError):
                pass
            self._board.turns.leave(self)
            self._end_watches()
            await channel.say_goodbye()
        except OSError:
            pass

    async def _greet(self) -> None:
        incoming = self._channel.incoming
        with trio.move_on_after(HELLO_TIMEOUT_S) as deadline:
            await self._fill(HEADER.size)
            length, request_id, code = HEADER.unpack_from(incoming)
            if code != wire.HELLO.code or length > wire.MAX_HELLO_BYTES:
                large = length > wire.MAX_HELLO_BYTES
                problem = Code.TOO_LARGE if large else Code.MALFORMED
                raise _RefusalError(request_id, problem, "the first frame must be a vdev HELLO")
            await self._fill(HEADER.size + length)
        if deadline.cancelled_caught:
            raise _RefusalError(0, Code.MALFORMED, f"no HELLO within {HELLO_TIMEOUT_S:g} s")
        body = bytes(incoming[HEADER.size : HEADER.size + length])
        del incoming[: HEADER.size + length]
        _, version, token = self._parse(wire.HELLO, request_id, body)
        if version != wire.VERSION:
            text = f"it speaks protocol version {wire.VERSION}, not {version}"
            raise _RefusalError(request_id, Code.BAD_VERSION, text)
        expected = self._commons.token
        if expected and not hmac.compare_digest(token.encode(), expected.encode()):
            text = f"the token is {'wrong' if token else 'missing'}; set VDEV_TOKEN to the server's"
            raise _RefusalError(request_id, Code.BAD_TOKEN, text)
        self.greeted = True
        self._reply(request_id, wire.OK, wire.HELLO.result.build((wire.VERSION, __version__)))

    async def _fill(self, size: int) -> None:
        while len(self._channel.incoming) < size:
            await self._channel.receive()

    async def _serve(self) -> None:
        channel = self._channel
        incoming = channel.incoming
        turn_ends, alone = time.monotonic() + _TURN_S, False
        while True:
            self._answer_register_reads()
            size = HEADER.size
            if len(incoming) >= size:
                length, request_id, code = HEADER.unpack_from(incoming)
                size += length
                if length > wire.MAX_REQUEST_BYTES:
                    await self._receive_large(request_id, code, length)
            if len(incoming) < size:
                if not channel.send_now():
                    await channel.flush()
                if not (alone and time.monotonic() < turn_ends and channel.receive_soon()):
                    await channel.receive()
                    alone = self._commons.note_activity(self)
                    turn_ends = time.monotonic() + _TURN_S
                continue
            body = bytes(incoming[HEADER.size : size])
            del incoming[:size]
            await self._answer(request_id, code, body)
            if len(channel.outgoing) > _FLUSH_BYTES or time.monotonic() > turn_ends:
                await channel.flush()
                turn_ends = time.monotonic() + _TURN_S

    def _answer_register_reads(self) -> None:
        """Answer the frames at the head of the input for as long as the bus's shortcut serves."""
        incoming, outgoing = self._channel.incoming, self._channel.outgoing
        end = len(incoming)
        if end < HEADER.size or self._board.turns.holder:
            return
        read_register = self._board.simulation.bus.read_register
        unpack, pack, header_size = HEADER.unpack_from, HEADER.pack, HEADER.size
        position = 0
        while end - position >= header_size:
            length, request_id, code = unpack(incoming, position)
            start = position + header_size
            if code != _TRANSFER or start + length > end:
                break
            known = _register_reads.get(bytes(incoming[start : start + length]))
            try:
                if known is None or (value := read_register(*known)) is None:
                    break
            except Exception:
                break  # The long way meets the same failure, and reports it.
            outgoing += pack(1, request_id, wire.OK) + value
            position = start + length
        del incoming[:position]

    async def _receive_large(self, request_id: int, code: int, length: int) -> None:
        limit = wire.MAX_FRAME_BYTES if code == wire.RESTORE.code else wire.MAX_REQUEST_BYTES
        if length > limit:
            text = f"a frame of {length:,} bytes is past the limit of {limit:,}"
            raise _RefusalError(request_id, Code.TOO_LARGE, text)
        await self._channel.flush()
        with trio.move_on_after(LARGE_FRAME_TIMEOUT_S):
            async with self._commons.large_frames:
                await self._fill(HEADER.size + length)
                return
        text = f"a large frame must arrive within {LARGE_FRAME_TIMEOUT_S:g} s"
        raise _RefusalError(request_id, Code.TOO_LARGE, text)

    def _parse(self, request: wire.Request, request_id: int, body: bytes) -> tuple[Any, ...]:
        try:
            return codec.decode_arguments(request, body)
        except ProtocolError as error:
            text = f"malformed frame of type 0x{request.code:02x}: {error}"
            raise _RefusalError(request_id, Code.MALFORMED, text) from None

    def _reply(self, request_id: int, frame_type: int, body: bytes = b"") -> None:
        if self._dropped:
            self._confess_dropped()
        self._channel.outgoing += codec.frame(request_id, frame_type, body)

    async def _answer(self, request_id: int, code: int, body: bytes) -> None:
        request = wire.BY_CODE.get(code)
        if request is None or request is wire.HELLO:
            text = f"this server takes no request of type 0x{code:02x} here"
            self._reply(request_id, wire.ERROR, codec.error_body(Code.UNKNOWN_REQUEST, text))
            return
        board, frame_type = self._board, wire.ERROR
        try:
            arguments = self._parse(request, request_id, body)
            if request is wire.TRANSFER and (known := codec.as_register_read(arguments[0])):
                if len(_register_reads) >= _MAX_SHORTCUTS:
                    _register_reads.clear()
                _register_reads[body] = known
            result = await self._perform(request, request_id, arguments)
            answer, frame_type = codec.encode_result(request, result), wire.OK
        except _CancelledError:
            answer = codec.error_body(Code.CANCELLED, "the request was cancelled")
        except (_RefusalError, _GoneError, LinkDroppedError):
            board.take_delay()
            raise
        except Exception as error:
            answer = codec.encode_error(error) or _internal_error(error)
        finally:
            if request.uses_bus:
                board.end_turn(self)
            board.note_change()
        if board.simulation.bus.link_delay_s:
            deadline = trio.current_time() + board.take_delay()
            await self._channel.flush()
            while trio.current_time() < deadline:
                await trio.sleep_until(min(deadline, trio.current_time() + 1))
                self._take_in()
        self._reply(request_id, frame_type, answer)

    async def _perform(
        self, request: wire.Request, request_id: int, arguments: tuple[Any, ...]
    ) -> object:
        simulation, turns = self._board.simulation, self._board.turns
        while True:
            if request.uses_bus and turns.has_timed_out(self):
                raise BusError("timeout", 0)
            must_wait = request.uses_bus and not turns.claim(self)
            if not must_wait and simulation.catch_up():
                if request.operation is None:
                    return await self._carry_out(request, request_id, arguments)
                result = request.operation(simulation, *arguments)
                if result is not None or not request.sliced:
                    return result
            await self._pause(request_id, must_wait)

    async def _carry_out(
        self, request: wire.Request, request_id: int, arguments: tuple[Any, ...]
    ) -> object:
        """The requests that are more than one call on the simulation."""
        simulation = self._board.simulation
        if request is wire.ADVANCE:
            await self._advance(request_id, arguments[0], simulation.advance_slice)
            return simulation.now()
        if request is wire.ADVANCE_TO_CHANGE:
            step = partial(simulation.step_slice, address=arguments[1])
            return await self._advance(request_id, arguments[0], step) < 0
        if request is wire.WAIT_FOR_PINS:
            return await self._wait_for_pins(request_id, arguments)
        if request is wire.OPEN:
            board = self._commons.boards.join(*arguments)
            self._leave_board()
            self._board = board
        elif request is wire.WATCH:
            self._watch(request_id, *arguments)
        elif request is wire.UNWATCH:
            if arguments[0] not in self._watchers:
                raise UnknownNameError(f"there is no watch {arguments[0]}")
            simulation.unwatch(self._watchers.pop(arguments[0]))
        return None

    async def _advance(
        self, request_id: int, duration: int, one_slice: Callable[[int], int]
    ) -> int:
        self._board.simulation.check_advance(duration)
        while duration > 0 and (duration := one_slice(duration)) > 0:
            await self._pause(request_id, False)
        return duration

    async def _wait_for_pins(self, request_id: int, arguments: tuple[Any, ...]) -> list[PinEvent]:
        simulation, edge = self._board.simulation, trio.Event()
        pins, timeout, until = arguments
        wait = PinWait(simulation, pins, timeout, until, edge.set)
        try:
            while (nap_s := wait.proceed()) is not None:
                self._board.note_change()
                with trio.move_on_after(min(nap_s, _BUSY_INTERVAL_S)):
                    await edge.wait()
                await self._pause(request_id, False)
                simulation.catch_up()
        finally:
            wait.close()
        return wait.edges

    async def _pause(self, request_id: int, for_bus: bool) -> None:
        """Let others run in the middle of a request, and see if it is still wanted."""
        if time.monotonic() > self._last_sign_of_life + _BUSY_INTERVAL_S:
            self._last_sign_of_life = time.monotonic()
            self._reply(request_id, wire.BUSY)
        try:
            await self._channel.flush()
            if for_bus:
                await self._board.turns.wait(self, _BUSY_INTERVAL_S)
            self._take_in()
        except (OSError, EOFError):
            raise _GoneError from None
        cancel = wire.CANCEL.arguments.build((request_id,))
        incoming, position = self._channel.incoming, 0
        while len(incoming) - position >= HEADER.size:
            length, _, code = HEADER.unpack_from(incoming, position)
            position += HEADER.size + length
            if code == wire.CANCEL.code and incoming[position - length : position] == cancel:
                raise _CancelledError

    def _take_in(self) -> None:
        if len(self._channel.incoming) < _FLUSH_BYTES:
            self._channel.receive_now()

    # Events.

    def _watch(self, watch_id: int, kinds: frozenset[str], address: int | None) -> None:
        if watch_id in self._watchers:
            raise InputError(f"the id {watch_id} already names a watch")
        sink = partial(self._push, watch_id)
        self._watchers[watch_id] = self._board.simulation.watch(kinds, address, sink)
        if self._events_waiting is None:
            self._events_waiting = trio.Event()
            self._nursery.start_soon(self._send_events)

    def _push(self, watch_id: int, event: Event) -> None:
        if len(self._channel.outgoing) < MAX_UNSENT_BYTES:
            self._reply(watch_id, wire.EVENT, codec.encode_event(event))
        else:
            gap = self._dropped.get(watch_id, DroppedEvent(event.time, 0))
            self._dropped[watch_id] = DroppedEvent(gap.time, gap.count + 1)
        if self._events_waiting is not None:
            self._events_waiting.set()

    def _confess_dropped(self) -> None:
        dropped, self._dropped = self._dropped, {}
        for watch_id, gap in dropped.items():
            self._reply(watch_id, wire.EVENT, codec.encode_event(gap))

    async def _send_events(self) -> None:
        try:
            while self._events_waiting is not None:
                await self._events_waiting.wait()
                self._events_waiting = trio.Event()
                await self._channel.flush()
                self._confess_dropped()
                await self._channel.flush()
        except OSError:
            self.scope.cancel()

    def _end_watches(self) -> None:
        while self._watchers:
            self._board.simulation.unwatch(self._watchers.popitem()[1])
        self._board.note_change()

    def _leave_board(self) -> None:
        try:
            self._board.turns.leave(self)
            self._end_watches()
        finally:
            self._commons.boards.leave(self._board)


def _internal_error(error: Exception) -> bytes:
    log.error("a request failed", exc_info=error)
    return codec.error_body(Code.INTERNAL, f"the server failed: {type(error).__name__}: {error}")
