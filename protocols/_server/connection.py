"""One connection to the server: its HELLO, and cutting its input into frames.

Requests are answered in order, and the replies to all that one read brings go out in one write.

A trip through trio's event loop costs more than a transfer. So a connection keeps the loop for a
turn of 10 ms, for as long as it has requests. If no other connection is active, it also spends that
turn polling its own socket for the next one.
"""

import hmac
import socket
from time import monotonic
from typing import Final

import trio

from vdev._values.errors import LinkDroppedError
from vdev._values.version import __version__
from vdev.protocols._net.buffered_socket import BufferedSocket
from vdev.protocols._server.board_registry import BoardRegistry
from vdev.protocols._server.hosted_board import AbandonedError
from vdev.protocols._server.log import log
from vdev.protocols._server.request_handler import (
    ClientLeftError,
    RefusalError,
    RequestHandler,
    decode_arguments,
)
from vdev.protocols._wire import requests as wire
from vdev.protocols._wire.frames import (
    HEADER,
    HEADER_BYTES,
    MAX_FRAME_BYTES,
    MAX_HELLO_BYTES,
    MAX_REQUEST_BYTES,
    OK,
    VERSION,
    ErrorCode,
    frame,
)

HELLO_TIMEOUT_S: Final = 10.0
MAX_LARGE_FRAMES: Final = 4
LARGE_FRAME_TIMEOUT_S: Final = 60.0

_TURN_S: Final = 0.01
_MOST_UNSENT_BYTES: Final = 1 << 16
"""With more than this to send, no further request is taken until the client has read it."""


class ServerState:
    """What a server's connections share."""

    def __init__(self, boards: BoardRegistry, token: str) -> None:
        self.boards = boards
        self.token = token
        self.large_frames = trio.CapacityLimiter(MAX_LARGE_FRAMES)
        self._last_active_id = 0
        self._contended_until = 0.0

    def note_activity(self, connection: object) -> bool:
        """Return whether this connection has lately had the server to itself."""
        self.boards.memory.note_use()
        if id(connection) != self._last_active_id:
            self._last_active_id = id(connection)
            self._contended_until = monotonic() + _TURN_S
        return monotonic() > self._contended_until


class Connection:
    def __init__(self, sock: socket.socket, server: ServerState) -> None:
        self.has_said_hello = False
        self.scope = trio.CancelScope()
        """Cancel it to close the connection."""
        self._socket = BufferedSocket(sock)
        self._server = server
        self._large_body_bytes = 0

    async def run(self) -> None:
        holders = self._server.boards.memory.holders
        with self.scope:
            async with trio.open_nursery() as nursery:
                self._handler = RequestHandler(self._socket, self._server.boards, nursery)
                holders.add(self)
                try:
                    await self._serve_and_shut_down()
                finally:
                    holders.discard(self)
                    self._handler.leave_board()
                    self._socket.incoming.clear()
                    self._socket.outgoing.clear()
                nursery.cancel_scope.cancel()

    def freeable_bytes(self) -> int:
        buffers = len(self._socket.incoming) + len(self._socket.outgoing)
        return buffers + self._large_body_bytes + self._handler.queued_event_bytes()

    def free_memory(self) -> None:
        log.warning("closed the connection with most unsent or unread, to keep the memory limit")
        self.scope.cancel()

    async def _serve_and_shut_down(self) -> None:
        try:
            try:
                await self._answer_hello()
                await self._answer_requests()
            except RefusalError as refusal:
                self._socket.outgoing += refusal.frame
            except (EOFError, ClientLeftError, AbandonedError, LinkDroppedError):
                pass
            self._handler.release_bus_and_watches()
            await self._socket.shut_down()
        except OSError:
            pass

    async def _answer_hello(self) -> None:
        with trio.move_on_after(HELLO_TIMEOUT_S) as deadline:
            length, request_id, code = HEADER.unpack(await self._socket.take(HEADER_BYTES))
            if code != wire.HELLO.code or length > MAX_HELLO_BYTES:
                problem = ErrorCode.TOO_LARGE if length > MAX_HELLO_BYTES else ErrorCode.MALFORMED
                raise RefusalError(request_id, problem, "the first frame must be a vdev HELLO")
            body = await self._socket.take(length)
        if deadline.cancelled_caught:
            raise RefusalError(0, ErrorCode.MALFORMED, f"no HELLO within {HELLO_TIMEOUT_S:g} s")
        _, version, token = decode_arguments(wire.HELLO, request_id, body)
        if version != VERSION:
            text = f"it speaks protocol version {VERSION}, not {version}"
            raise RefusalError(request_id, ErrorCode.BAD_VERSION, text)
        expected = self._server.token
        if expected and not hmac.compare_digest(token.encode(), expected.encode()):
            text = f"the token is {'wrong' if token else 'missing'}; set VDEV_TOKEN to the server's"
            raise RefusalError(request_id, ErrorCode.BAD_TOKEN, text)
        self.has_said_hello = True
        reply = wire.HELLO.codec.encode_result((VERSION, __version__))
        self._socket.outgoing += frame(request_id, OK, reply)

    async def _answer_requests(self) -> None:
        sock, incoming, answer = self._socket, self._socket.incoming, self._handler.answer
        turn_ends, is_alone = monotonic() + _TURN_S, False
        while True:
            while len(incoming) >= HEADER_BYTES:
                length, request_id, code = HEADER.unpack_from(incoming)
                end = HEADER_BYTES + length
                if length > MAX_REQUEST_BYTES:
                    await self._answer_large_request(request_id, code, length)
                elif end <= len(incoming):
                    body = bytes(incoming[HEADER_BYTES:end])
                    del incoming[:end]
                    await answer(request_id, code, body)
                else:
                    break
                if incoming and (
                    monotonic() > turn_ends or len(sock.outgoing) > _MOST_UNSENT_BYTES
                ):
                    await sock.flush()
                    self._server.boards.memory.note_use()
                    turn_ends = monotonic() + _TURN_S
            if not sock.send_now():
                await sock.flush()
            if not (is_alone and monotonic() < turn_ends and sock.receive_soon()):
                await sock.receive()
                is_alone = self._server.note_activity(self)
                turn_ends = monotonic() + _TURN_S

    async def _answer_large_request(self, request_id: int, code: int, length: int) -> None:
        """Only a RESTORE may be large. Few are received at once, and each within a time limit."""
        memory, incoming = self._server.boards.memory, self._socket.incoming
        limit = MAX_FRAME_BYTES if code == wire.RESTORE.code else MAX_REQUEST_BYTES
        limit = min(limit, memory.limit // 2)
        if length > limit:
            text = f"a frame of {length:,} bytes is past the limit of {limit:,}"
            raise RefusalError(request_id, ErrorCode.TOO_LARGE, text)
        del incoming[:HEADER_BYTES]
        await self._socket.flush()
        with trio.move_on_after(LARGE_FRAME_TIMEOUT_S) as deadline:
            async with self._server.large_frames:
                while len(incoming) < length:
                    await self._socket.receive()
                    memory.note_use()
        if deadline.cancelled_caught:
            text = f"a large frame must arrive within {LARGE_FRAME_TIMEOUT_S:g} s"
            raise RefusalError(request_id, ErrorCode.TOO_LARGE, text)
        self._large_body_bytes = length
        await self._handler.answer(request_id, code, await self._socket.take(length))
        self._large_body_bytes = 0
