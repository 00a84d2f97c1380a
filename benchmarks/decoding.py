"""`vdev decode` beside sigrok-cli, as whole commands on the same files."""

import os
import random
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import vdev
from benchmarks.harness import Row, duration, medians, timed

_SIGROK = ["sigrok-cli", "-P", "i2c:scl=scl:sda=sda", "-A", "i2c=addr-data", "-i"]
_BUSES = (("busy", 8_000, 20e-6), ("quiet", 500, 20e-3))
_VDEV = [sys.executable, "-m", "vdev", "decode"]


def _record(path: Path, transfers: int, pause_s: float) -> None:
    """A driver's writes and reads at 400 kHz, as a VCD of the two lines at 10 MHz."""
    board, chance = vdev.Board(["lp5521"]), random.Random(0)
    with vdev.Recorder(board, vcd=path):
        for _ in range(transfers // 2):
            board.write(0x32, [0x02, *chance.randbytes(3)])
            board.advance(pause_s)
            board.write_read(0x32, [0x02], 3)
            board.advance(pause_s)


def _output(command: list[str], path: Path) -> str:
    # An installed vdev has its bytecode, which a checkout may be kept from writing.
    cache = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(path.parent)}
    return subprocess.check_output(
        [*command, str(path)], text=True, stderr=subprocess.DEVNULL, env={**os.environ, **cache}
    )


def _compare(title: str, path: Path) -> Row:
    ours = re.findall(r"0x(\w\w)", re.sub("#.*", "", _output(_VDEV, path)))
    if ours != re.findall(r"(?:read|write): (\w\w)", _output(_SIGROK, path).lower()):
        raise RuntimeError(f"vdev and sigrok-cli find different bytes in {title}")
    trials = (timed(partial(_output, command, path)) for command in (_VDEV, _SIGROK))
    own, peer = medians(*trials, rounds=3)
    beside = f"sigrok-cli {duration(peer)}"
    return Row(title, duration(own), beside, f"{peer / own:.1f}x faster")


def measure() -> Iterator[Row]:
    if not shutil.which("sigrok-cli"):
        yield Row("Decoding", "not measured: sigrok-cli is not installed")
        return
    with tempfile.TemporaryDirectory() as folder:
        vcd, session = Path(folder, "a.vcd"), Path(folder, "a.sr")
        for title, transfers, pause_s in _BUSES:
            _record(vcd, transfers, pause_s)
            convert = ["sigrok-cli", "-i", vcd, "-C", "scl,sda", "-o", session]
            subprocess.run(list(map(str, convert)), check=True, stderr=subprocess.DEVNULL)
            yield _compare(f"A {title} bus, {transfers:,} transfers, as .sr", session)
            yield _compare("The same as VCD", vcd)
