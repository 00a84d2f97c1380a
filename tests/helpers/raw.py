"""A client made from docs/protocol.md alone, which can also misbehave."""

import socket
import struct

OK, ERROR, EVENT, BUSY = range(0x80, 0x84)
PRIVATE_BOARD = b"\0\x02\x04\0\0\0null"
"""The body of an OPEN."""
READ_R_CURRENT = bytes.fromhex("02 32000100 05 32010100")


def frame(request_id, kind, body=b""):
    return struct.pack("<IIB", len(body), request_id, kind) + body


def hello(version=1, token=b""):
    return frame(1, 0x01, b"VDEV" + struct.pack("<HB", version, len(token)) + token)


def dial(address):
    host, port = address.split(":")
    return socket.create_connection((host, int(port)), timeout=30)


def take(sock, size):
    data = b""
    while len(data) < size and (more := sock.recv(size - len(data))):
        data += more
    return data


class Raw:
    def __init__(self, address, greet=True):
        self.socket = dial(address)
        self.send = self.socket.sendall
        if greet:
            self.send(hello())
            assert self.receive()[1] == OK

    def next_frame(self):
        """(id, type, body), or None once the server has closed the connection."""
        if not (header := take(self.socket, 9)):
            return None
        length, request_id, kind = struct.unpack("<IIB", header)
        return request_id, kind, take(self.socket, length)

    def receive(self):
        """The next frame but BUSY, which any request may cause on a loaded machine."""
        while (received := self.next_frame()) and received[1] == BUSY:
            pass
        return received

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.socket.close()
