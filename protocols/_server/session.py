"""One client's conversation with the server.

Requests are answered in order. All that one read brings is answered in one write. A request has
its board to itself, which makes a transfer atomic among clients; only an advance and a catch-up
with the wall clock go in slices, between which the board's other clients are served.
"""

import hmac
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, Final, TypeVar

import trio

from vdev._simulation.footprint import bytes_for_sound
from vdev._simulation.pin_wait import PinWait
from vdev._values.errors import BusError, LinkDroppedError, ProtocolError
from vdev._values.version import __version__
from vdev.protocols._server.brevity import BRIEF_BODY_BYTES, is_brief
from vdev.protocols._server.hosted_boards import Boards, log
from vdev.protocols._server.quick import answer_quickly, failure_body
from vdev.protocols._server.slices import Answer, slices
from vdev.protocols._server.watches import Watches
from vdev.protocols._server.workers import AbandonedError
from vdev.protocols._wire import codec
from vdev.protocols._wire import requests as wire
from vdev.protocols._wire.buffered_socket import Channel
from vdev.protocols._wire.requests import HEADER, Code

R = TypeVar("R")

HELLO_TIMEOUT_S: Final = 10.0
MAX_LARGE_FRAMES: Final = 4
LARGE_FRAME_TIMEOUT_S: Final = 60.0

_FLUSH_BYTES: Final = 1 << 16
_PART_BYTES: Final = 1 << 20
_TURN_S: Final = 0.002
_BUSY_INTERVAL_S: Final = 0.1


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
        self.boards.memory.note_use()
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
        self._board = commons.boards.join_default()
        self._watches: Watches | None = None
        self._large_bytes = 0
        self._last_sign_of_life = 0.0

    async def run(self) -> None:
        holders = self._commons.boards.memory.holders
        holders.add(self)
        try:
            with self.scope:
                async with trio.open_nursery() as self._nursery:
                    await self._converse()
                    self._nursery.cancel_scope.cancel()
        finally:
            holders.discard(self)
            self._leave_board()

    def spare_bytes(self) -> int:
        buffers = len(self._channel.incoming) + len(self._channel.outgoing) + self._large_bytes
        return buffers + (len(self._watches.queued) if self._watches else 0)

    def give_way(self) -> None:
        log.warning("closed the connection with most unsent or unread, to keep the memory limit")
        self.scope.cancel()

    async def _converse(self) -> None:
        channel = self._channel
        try:
            try:
                await self._greet()
                await self._serve()
            except _RefusalError as refusal:
                channel.outgoing += refusal.frame
            except (EOFError, _GoneError, AbandonedError, LinkDroppedError):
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
            if not answer_quickly(self._board, self, channel, turn_ends):
                await channel.flush()
                turn_ends = time.monotonic() + _TURN_S
                continue
            size = HEADER.size
            if len(incoming) >= size:
                length, request_id, code = HEADER.unpack_from(incoming)
                size += length
                if length > wire.MAX_REQUEST_BYTES:
                    await self._answer_large(request_id, code, length)
                    continue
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

    async def _answer_large(self, request_id: int, code: int, length: int) -> None:
        """A RESTORE. It is gathered in parts, since one copy of it would stall the event loop."""
        limit = wire.MAX_FRAME_BYTES if code == wire.RESTORE.code else wire.MAX_REQUEST_BYTES
        limit = min(limit, self._commons.boards.memory.limit // 2)
        if length > limit:
            text = f"a frame of {length:,} bytes is past the limit of {limit:,}"
            raise _RefusalError(request_id, Code.TOO_LARGE, text)
        await self._channel.flush()
        with trio.move_on_after(LARGE_FRAME_TIMEOUT_S) as deadline:
            async with self._commons.large_frames:
                (prefix,) = await self._take(HEADER.size + wire.BLOB_LENGTH.size)
                parts = await self._take(length - wire.BLOB_LENGTH.size)
        if deadline.cancelled_caught:
            text = f"a large frame must arrive within {LARGE_FRAME_TIMEOUT_S:g} s"
            raise _RefusalError(request_id, Code.TOO_LARGE, text)
        if wire.BLOB_LENGTH.unpack_from(prefix, HEADER.size) != (length - wire.BLOB_LENGTH.size,):
            text = f"malformed frame of type 0x{code:02x}: its snapshot has another length"
            raise _RefusalError(request_id, Code.MALFORMED, text)
        snapshot = await self._commons.boards.workers.run(partial(b"".join, parts))
        parts.clear()
        await self._answer(request_id, code, b"", (snapshot,))
        self._large_bytes = 0

    async def _take(self, size: int) -> list[bytes]:
        incoming, parts = self._channel.incoming, []
        while size:
            count = min(size, _PART_BYTES)
            await self._fill(count)
            parts.append(bytes(incoming[:count]))
            del incoming[:count]
            size -= count
            self._large_bytes += count
            self._commons.boards.memory.note_use()
        return parts

    def _parse(self, request: wire.Request, request_id: int, body: bytes) -> tuple[Any, ...]:
        try:
            return codec.decode_arguments(request, body)
        except ProtocolError as error:
            text = f"malformed frame of type 0x{request.code:02x}: {error}"
            raise _RefusalError(request_id, Code.MALFORMED, text) from None

    def _reply(self, request_id: int, frame_type: int, body: bytes = b"") -> None:
        if self._watches:
            self._watches.before_reply()
        self._channel.outgoing += codec.frame(request_id, frame_type, body)

    async def _answer(
        self, request_id: int, code: int, body: bytes, arguments: tuple[Any, ...] | None = None
    ) -> None:
        request = wire.BY_CODE.get(code)
        if request is None or request is wire.HELLO:
            text = f"this server takes no request of type 0x{code:02x} here"
            self._reply(request_id, wire.ERROR, codec.error_body(Code.UNKNOWN_REQUEST, text))
            return
        board, frame_type, delay_s = self._board, wire.ERROR, 0.0
        try:
            if arguments is None and len(body) <= BRIEF_BODY_BYTES:
                arguments = self._parse(request, request_id, body)
            elif arguments is None:
                parse = partial(self._parse, request, request_id, body)
                arguments = await self._commons.boards.workers.run(parse)
            answer, frame_type = await self._carry_out(request, request_id, arguments), wire.OK
        except _CancelledError:
            answer = (codec.error_body(Code.CANCELLED, "the request was cancelled"),)
        except (_RefusalError, _GoneError, AbandonedError, LinkDroppedError):
            raise
        except Exception as error:
            answer = (failure_body(error),)
        finally:
            if request.uses_bus:
                delay_s = board.end_turn(self)
            board.note_change()
        if delay_s:
            deadline = trio.current_time() + delay_s
            await self._channel.flush()
            while trio.current_time() < deadline:
                await trio.sleep_until(min(deadline, trio.current_time() + 1))
                self._take_in()
        if len(answer[-1]) <= _PART_BYTES:
            self._reply(request_id, frame_type, b"".join(answer))
        else:
            await self._reply_in_parts(request_id, answer)

    async def _reply_in_parts(self, request_id: int, answer: Answer) -> None:
        self._large_bytes = sum(map(len, answer))
        with self._watches.held_back() if self._watches else nullcontext():
            self._channel.outgoing += HEADER.pack(self._large_bytes, request_id, wire.OK)
            for part in answer:
                for start in range(0, len(part), _PART_BYTES):
                    self._channel.outgoing += part[start : start + _PART_BYTES]
                    await self._channel.flush()
        self._large_bytes = 0

    async def _carry_out(
        self, request: wire.Request, request_id: int, arguments: tuple[Any, ...]
    ) -> Answer:
        operation = request.operation
        if request is wire.CANCEL:
            return (b"",)
        if request is wire.OPEN:
            with self._signs_of_life(request_id):
                board = await self._commons.boards.join(*arguments)
            self._leave_board()
            self._board = board
            return (b"",)
        if request is wire.WAIT_FOR_PINS:
            return await self._wait_for_pins(request_id, arguments)
        if request is wire.WATCH:
            operation = partial(self._open_watches().add, request_id)
        elif request is wire.UNWATCH:
            operation = self._open_watches().remove
        elif request is wire.FEED or request is wire.CHECK_FEED:
            rate_hz, sound = arguments[2:]
            size = bytes_for_sound(len(sound) // 4 if request is wire.FEED else sound, rate_hz)
            self._commons.boards.memory.require(size, "this sound")
        elif request is wire.RESTORE:
            size = len(arguments[0]) - self._board.state_bytes
            self._commons.boards.memory.require(max(size, 1), "this snapshot")
        answer = await self._perform(request, request_id, operation, arguments)
        if request is wire.FEED or request is wire.RESTORE or request is wire.RESET:
            await self._board.weigh()
        return answer

    async def _perform(
        self,
        request: wire.Request,
        request_id: int,
        operation: Callable[..., Any] | None,
        arguments: tuple[Any, ...],
    ) -> Answer:
        board = self._board
        if request.uses_bus:
            if board.turns.has_timed_out(self):
                raise BusError("timeout", 0)
            while not board.claim_bus(self):
                await self._pause(request_id, True)
        next_slice = slices(board.simulation, request, operation, arguments).__next__
        answer = await self._run(request_id, next_slice, is_brief(request, arguments))
        while answer is None:
            await self._pause(request_id, False)
            answer = await self._run(request_id, next_slice, False, continued=True)
        return answer

    async def _run(
        self, request_id: int, work: Callable[[], R], brief: bool, *, continued: bool = False
    ) -> R:
        if brief and self._board.quick:
            return await self._board.run(work, brief=True)
        with self._signs_of_life(request_id):
            return await self._board.run(work, brief=brief, continued=continued)

    async def _wait_for_pins(self, request_id: int, arguments: tuple[Any, ...]) -> Answer:
        board, edge = self._board, trio.Event()
        simulation = board.simulation
        wake = partial(trio.lowlevel.current_trio_token().run_sync_soon, edge.set)
        await self._perform(wire.NOW, request_id, wire.NOW.operation, ())
        pins, timeout, until = arguments
        begin = partial(PinWait, simulation, pins, timeout, until, wake)
        wait = await self._run(request_id, begin, True)

        def proceed() -> float | None:
            return wait.proceed() if simulation.catch_up() else 0.0

        try:
            brief = True
            while (nap_s := await self._run(request_id, proceed, brief)) is not None:
                brief = nap_s > 0
                board.note_change()
                with trio.move_on_after(min(nap_s, _BUSY_INTERVAL_S)):
                    await edge.wait()
                await self._pause(request_id, False)
        finally:
            board.soon(wait.close)
        return (codec.encode_result(wire.WAIT_FOR_PINS, wait.edges),)

    # While a request lasts.

    @contextmanager
    def _signs_of_life(self, request_id: int) -> Iterator[None]:
        scope = trio.CancelScope()

        async def give_them() -> None:
            with scope:
                try:
                    while True:
                        await trio.sleep(_BUSY_INTERVAL_S)
                        self._say_busy(request_id)
                        await self._channel.flush()
                        self._take_in()
                except (OSError, EOFError):
                    self._board.forsaken = self._board.users == 1

        self._nursery.start_soon(give_them)
        try:
            yield
        finally:
            scope.cancel()

    def _say_busy(self, request_id: int) -> None:
        if time.monotonic() >= self._last_sign_of_life + _BUSY_INTERVAL_S:
            self._last_sign_of_life = time.monotonic()
            self._reply(request_id, wire.BUSY)

    async def _pause(self, request_id: int, for_bus: bool) -> None:
        """Let others run in the middle of a request, and see if it is still wanted."""
        self._say_busy(request_id)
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

    def _open_watches(self) -> Watches:
        if self._watches is None:
            self._watches = Watches(self._board, self._channel)
            self._nursery.start_soon(self._send_events, self._watches)
        return self._watches

    async def _send_events(self, watches: Watches) -> None:
        try:
            await watches.send()
        except OSError:
            self._board.forsaken = self._board.users == 1
            self.scope.cancel()

    def _end_watches(self) -> None:
        watches, self._watches = self._watches, None
        if watches:
            watches.close()

    def _leave_board(self) -> None:
        try:
            self._board.turns.leave(self)
            self._end_watches()
        finally:
            self._commons.boards.leave(self._board)
