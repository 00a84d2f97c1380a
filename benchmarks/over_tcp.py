"""Round trips to a `vdev serve` process on the realtime clock, with patterns running."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path

import vdev
from benchmarks import peers
from benchmarks.harness import (
    REAL_BUS_READ_S,
    SERVE,
    Row,
    duration,
    listening,
    medians,
    start_patterns,
    timed,
)
from vdev.protocols.c import DIRECTORY

_CALLS = 3000
_BATCH = 20_000


def _c_trials(folder: str, address: str) -> dict[str, Callable[[], float]]:
    program = f"{folder}/reads"
    sources = [Path(__file__).with_name("reads.c"), DIRECTORY / "vdev_client.c"]
    flags = ["-O2", "-Wall", "-Wextra", "-Werror", f"-I{DIRECTORY}", "-o", program]
    subprocess.run(["cc", *flags, *map(str, sources)], check=True)

    def trial(*command: str) -> Callable[[], float]:
        environment = {**os.environ, "VDEV_CONNECT": address}
        return lambda: float(subprocess.check_output(command, env=environment))

    return {
        "One read, C client": trial(program),
        "One read, C under `vdev run`": trial(
            sys.executable, "-m", "vdev", "run", program, "/dev/i2c-1"
        ),
    }


def measure() -> Iterator[Row]:
    """Where the scheduler puts two processes changes a round trip severalfold, so try both ways."""
    cores = os.sched_getaffinity(0)
    for place, allowed in (("one core", {min(cores)}), ("any core", cores)):
        os.sched_setaffinity(0, allowed)
        for row in _round_trips():
            row.measure += f", on {place}"
            yield row


def _round_trips() -> Iterator[Row]:
    with ExitStack() as stack:
        _, address = stack.enter_context(listening(SERVE))
        board = stack.enter_context(vdev.connect(address))
        start_patterns(board)
        # Every transfer is an object of its own, as it would be in a user's batch.
        batch: list[list[vdev.Message]] = [
            [vdev.Write(0x32, bytes([2 + n % 7])), vdev.Read(0x32, 1)] for n in range(_BATCH)
        ]
        levels = cycle([bytes([3, level]) for level in range(256)])
        trials = {
            "echo": timed(stack.enter_context(peers.echo()), _CALLS),
            "read": timed(lambda: board.write_read(0x32, b"\x05", 1), _CALLS),
            "batch": timed(lambda: board.transfer_many(batch)),
            "One write, Python client": timed(lambda: board.write(0x32, next(levels)), _CALLS // 3),
        }
        if shutil.which("qemu-system-x86_64"):
            trials["qemu"] = timed(stack.enter_context(peers.qemu_eeprom()), _CALLS // 3)
        if shutil.which("cc"):
            trials |= _c_trials(stack.enter_context(tempfile.TemporaryDirectory()), address)
        found = dict(zip(trials, medians(*trials.values()), strict=True))

    echo, read, each = found.pop("echo"), found.pop("read"), found.pop("batch") / _BATCH
    beside = f"bare Python echo, {duration(echo)}"
    title = "One read, Python client"
    yield Row(
        title, duration(read), beside, f"{read / echo:.2f}x", "2.5x or less", read <= 2.5 * echo
    )
    if qemu := found.pop("qemu", None):
        peer, ratio = f"QEMU by qtest, batched, {duration(qemu)}", f"{qemu / read:.1f}x faster"
        yield Row(title, duration(read), peer, ratio, "faster", read < qemu)
    else:
        yield Row(title, duration(read), "qemu-system-x86_64 is not installed", met=False)
    ratio, met = f"{REAL_BUS_READ_S / each:.1f}x faster", 5 * each <= REAL_BUS_READ_S
    yield Row("Pipelined reads", f"{1 / each:,.0f} a second", "a 400 kHz bus", ratio, "5x", met)
    for title, seconds in found.items():
        yield Row(title, duration(seconds), beside, f"{seconds / echo:.2f}x")
