"""What a server process costs: its start, its idling and its memory. These read Linux's /proc."""

import re
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import vdev
from benchmarks.harness import SERVE, Row, duration, listening, medians, start_patterns

_IDLE_S = 5
_BOARDS = 1000


def _status(pid: int, name: str) -> int:
    found = re.findall(rf"^{name}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text(), re.MULTILINE)
    return int(found[0])


def _cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / 100


def _first_line(command: list[str]) -> float:
    began = time.perf_counter()
    with listening(command):
        return time.perf_counter() - began


def measure() -> Iterator[Row]:
    bare = [sys.executable, "-c", "import trio; print('ready', flush=True)"]
    ours, trio = medians(lambda: _first_line(SERVE), lambda: _first_line(bare))
    beside, ratio = f"`import trio`, {duration(trio)}", ours / trio
    yield Row("Start to `listening`", duration(ours), beside, f"{ratio:.2f}x")

    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 4 * _BOARDS), hard))
    with listening(SERVE) as (pid, address), ExitStack() as stack:
        start_patterns(stack.enter_context(vdev.connect(address)))
        time.sleep(0.5)
        cpu_s, wakes = _cpu_s(pid), _status(pid, "voluntary_ctxt_switches")
        time.sleep(_IDLE_S)
        share = (_cpu_s(pid) - cpu_s) / _IDLE_S
        woken = f"{_status(pid, 'voluntary_ctxt_switches') - wakes} wake-ups in {_IDLE_S} s"
        yield Row("Idle, patterns running", woken, "one core", f"{share:.1%}")

        empty_mb = _status(pid, "VmRSS") * 1024 / 1e6
        for _ in range(_BOARDS):
            stack.enter_context(vdev.connect(address, private=True)).write_read(0x32, b"\x05", 1)
        total_mb = _status(pid, "VmRSS") * 1024 / 1e6
        title, beside = "1,000 default boards, whole process", f"one board, {empty_mb:.0f} MB"
        each = f"{(total_mb - empty_mb) * 1000 / _BOARDS:.0f} kB a board"
        yield Row(title, f"{total_mb:.0f} MB", beside, each)
