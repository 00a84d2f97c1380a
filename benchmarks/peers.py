"""What vdev's round trip is compared with: a bare echo, and QEMU's emulated SMBus."""

import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from benchmarks.harness import listening

_ECHO = """
import socket
listener = socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
peer = listener.accept()[0]
peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
while data := peer.recv(65536):
    peer.sendall(data)
"""

# The ICH9 SMBus controller at PCI 00:1f.3, with its ports put at 0x700.
_ENABLE = [
    *("outl 0xcf8 0x8000fb20", "outl 0xcfc 0x701"),
    *("outl 0xcf8 0x8000fb04", "outw 0xcfc 1"),
    *("outl 0xcf8 0x8000fb40", "outb 0xcfc 1"),
]
_START = ["outb 0x703 5", "outb 0x702 0x48", "inb 0x700", "inb 0x700"]
_READ = ["outb 0x700 0xff", "outb 0x704 0xa1", *_START, "inb 0x705"]

Peer = Callable[[], object]


@contextmanager
def echo() -> Iterator[Peer]:
    with (
        listening([sys.executable, "-c", _ECHO]) as (_, port),
        socket.create_connection(("127.0.0.1", int(port))) as sock,
    ):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        request = bytes(19)

        def round_trip() -> None:
            sock.sendall(request)
            sock.recv(65536)

        yield round_trip


@contextmanager
def qemu_eeprom() -> Iterator[Callable[[int], object]]:
    """Writes a byte to the EEPROM at 0x50, with its seven port accesses sent as one batch."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        command = ["qemu-system-x86_64", "-M", "q35", "-S", "-accel", "tcg", "-nic", "none"]
        command += ["-display", "none", "-qtest-log", "none"]
        command += ["-qtest", f"tcp:127.0.0.1:{listener.getsockname()[1]},nodelay=on"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                with listener.accept()[0] as sock:
                    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    _batch(sock, _ENABLE)()
                    writes = [_batch(sock, _write(value)) for value in range(256)]
                    writes[0xAF]()
                    read = _batch(sock, ["outb 0x705 0", *_READ])
                    if int(read().split()[-1], 16) != 0xAF:
                        raise RuntimeError("QEMU's EEPROM did not give back what was written")
                    yield lambda value: writes[value]()
            finally:
                process.kill()


def _write(value: int) -> list[str]:
    return ["outb 0x700 0xff", "outb 0x704 0xa0", f"outb 0x705 {value}", *_START]


def _batch(sock: socket.socket, commands: list[str]) -> Callable[[], bytes]:
    request = "".join(line + "\n" for line in commands).encode()

    def exchange() -> bytes:
        sock.sendall(request)
        replies = sock.recv(65536)
        while replies.count(b"\n") < len(commands):
            replies += sock.recv(65536)
        return replies

    return exchange
