"""The worst wait of a client with a board of its own, while another process loads other boards."""

import hashlib
import json
import math
import multiprocessing
import resource
import socket
import struct
import subprocess
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np

import vdev
from benchmarks.harness import SERVE, Row, duration

_ENDLESS_S = 3.0
"""How long a load is watched if it would take minutes. The others run to their end."""
_PAUSE_S = 0.001
_RAMPS = "017f01ff\n017f01ff\n017f01ff"
_NEVER_REPEATS = "0101" + "bf80" * 8

Load = Callable[[str], object]
"""It is given the server's address."""

LOADS: dict[str, Load] = {}


def load(title: str) -> Callable[[Load], Load]:
    return lambda work: LOADS.setdefault(title, work)


def _open(address: str, chips: list[str] | None = None, clock: str = "manual") -> vdev.RemoteBoard:
    return vdev.connect(address, private=True, chips=chips, clock=clock, timeout=None)


def _ramping(address: str, watches: int = 1) -> vdev.RemoteBoard:
    board = _open(address)
    vdev.assemble(_RAMPS).load(board[0x32])
    for _ in range(watches):
        board.watch("led", callback=id)
    return board


def _with_sound(address: str, *chips: int, rate_hz: int = 4000) -> vdev.RemoteBoard:
    board = _open(address)
    noise = np.random.default_rng(1).uniform(-1, 1, 600 * rate_hz).astype("f4")
    for chip in chips:
        for data in ([0x0B, 0x63], [0x00, 0x3F], [0x2A, 0x1C]):
            board.write(chip, data)
        board[chip].feed_audio(noise, rate_hz)
    return board


@load("Nothing")
def _nothing(address: str) -> None:
    time.sleep(2)


@load("Transfers of 42 x 8,192 bytes")
def _long_transfers(address: str) -> None:
    board = _open(address)
    board.transfer([vdev.Read(0x32, 8192)] * 42)
    board.transfer([vdev.Write(0x55, bytes(8192))] * 42)


@load("Batches of short transfers")
def _batches(address: str) -> None:
    board = _ramping(address)
    board.transfer_many([[vdev.Write(0x55, bytes([0, n & 0x3F] * 16))] for n in range(1000)])


@load("A scan with 1 s stretches, watched")
def _stretches(address: str) -> None:
    board = _ramping(address)
    board.inject("stretch", delay=1)
    board.scan()


@load("A reply delayed 300 s, watched")
def _delayed_reply(address: str) -> None:
    board = _ramping(address)
    board.inject("delay-reply", delay=300)
    board.write_read(0x32, [5], 1)


@load("The first sound, then catching up with 600 s")
def _sound(address: str) -> None:
    board = _with_sound(address, 0x54)
    board.advance(600)
    board.write(0x54, [0x00, 0x07])


@load("256 watches of an advance")
def _watches(address: str) -> None:
    _ramping(address, 256).advance(1)


@load("256 watches at 1,000 times real time")
def _realtime_watches(address: str) -> None:
    board = _ramping(address, 256)
    board.set_clock("realtime", 1000)
    time.sleep(2)


@load("Eight boards in endless advances")
def _advances(address: str) -> None:
    boards = [_open(address) for _ in range(8)]
    for board in boards:
        vdev.assemble(_NEVER_REPEATS).load(board[0x32])
    with ThreadPoolExecutor(len(boards)) as pool:
        list(pool.map(lambda board: board.advance(1e6), boards))


@load("Reading a full log and 10,000 violations")
def _history(address: str) -> None:
    board = _open(address)
    board.transfer_many([[vdev.Write(0x32, b"\x70\x01")] * 42] * 1000)
    board.transfer_many(
        [[vdev.Write(0x32, b"\x70\x01")]] * 9000 + [[vdev.Read(0x32, 9)] * 42] * 999
    )
    board.transfers()
    assert len(board.violations) == 10_000
    board.restore(board.snapshot())


@load("Boards of 112 chips")
def _big_boards(address: str) -> None:
    with ExitStack() as stack:
        for _ in range(3):
            chips = [f"memory@{each},SIZE=32768,POINTER_BYTES=2" for each in range(8, 0x78)]
            board = stack.enter_context(_open(address, chips))
            board.scan()
            board.restore(board.snapshot())
            board.reset()


@load("Snapshots with 600 s of sound on two chips")
def _sound_snapshots(address: str) -> None:
    board = _with_sound(address, 0x54, 0x55)
    for _ in range(3):
        board.restore(board.snapshot())


@load("Restoring a snapshot of 60 MiB")
def _huge_snapshot(address: str) -> None:
    board = _open(address)
    board.write(0x32, [0x70, 1])
    saved = json.loads(board.snapshot().partition(b"\n")[2])
    saved["violations"] = [saved["violations"][0] | {"message": "x" * 6200}] * 10_000
    body = json.dumps(saved).encode() + b"\n"
    board.restore(b"vdev-snapshot 1 %s\n%s" % (hashlib.sha256(body).hexdigest().encode(), body))
    board.snapshot()


@load("Opening 1,000 boards")
def _many_boards(address: str) -> None:
    with ExitStack() as stack:
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 4096), hard))
        for _ in range(1000):
            stack.enter_context(_open(address)).write(0x32, [0x00, 0x40])


def _usb_messages(address: str) -> None:
    host, port = address.split(":")
    with socket.create_connection((host, int(port))) as sock, sock.makefile("rb") as replies:
        sock.sendall(struct.pack(">HHI32s", 0x0111, 0x8003, 0, b"1-1"))
        replies.read(320)
        for sequence in range(1, 21):
            header = struct.pack(">7I12x", 1, sequence, 0x10002, 0, 0, 0, 8192)
            sock.sendall(header + struct.pack("<BBHHH", 0x41, 7, 0, 0x55, 8192) + bytes(8192))
            assert struct.unpack(">20xiI20x", replies.read(48)) == (0, 8192)


LOADS["Messages of 8,192 bytes over USB/IP"] = _usb_messages


def worst_wait(work: Load) -> float:
    command = [*SERVE, "--usbip", "127.0.0.1:0"]
    with ExitStack() as stack:
        server = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(server.kill)
        assert server.stdout
        address = server.stdout.readline().split()[-1]
        usbip = server.stdout.readline().split()[2].rstrip(",")
        bystander = stack.enter_context(_open(address, clock="realtime"))
        bystander.write_read(0x32, b"\x05", 1)
        target = usbip if work is _usb_messages else address
        other = multiprocessing.get_context("fork").Process(target=work, args=(target,))
        other.start()
        stack.callback(other.kill)
        endless = work in (_stretches, _delayed_reply, _watches, _advances)
        worst, end = 0.0, time.perf_counter() + (_ENDLESS_S if endless else math.inf)
        while other.is_alive() and (began := time.perf_counter()) < end:
            bystander.write_read(0x32, b"\x05", 1)
            worst = max(worst, time.perf_counter() - began)
            time.sleep(_PAUSE_S)
        assert not other.exitcode, "the load failed"
    return worst


def measure() -> Iterator[Row]:
    for title, work in LOADS.items():
        yield Row(title, duration(sorted(worst_wait(work) for _ in range(3))[1]))
