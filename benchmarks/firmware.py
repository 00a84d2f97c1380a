"""`vdev firmware` beside bare simavr, on a sketch that writes a colour every 10 ms."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import Row, duration, medians, timed
from vdev._values.errors import InputError
from vdev.protocols._firmware.runner import simavr_flags

HERE = Path(__file__).parent
BOARD_S = 10
BUILD = [
    *("arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-tools", "/usr/bin"),
    *("-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"),
    *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"),
]
CHECKED = ["--gpio", "7=lp5521.EN", "--gpio", "2=lp5521.INT", "--strict"]


def running(*command: object) -> Callable[[], float]:
    words = [str(word) for word in command]
    quiet = subprocess.DEVNULL
    return timed(partial(subprocess.run, words, check=True, stdin=quiet, stdout=quiet))


def measure() -> Iterator[Row]:
    name = "A colour every 10 ms, a second of it"
    try:
        flags = simavr_flags()
    except InputError:
        flags = []
    if not flags or not shutil.which(BUILD[0]):
        yield Row(name, "needs arduino-builder and libsimavr-dev")
        return
    with tempfile.TemporaryDirectory() as folder:
        image, bare = Path(folder, "colours.ino.elf"), Path(folder, "bare")
        running(*BUILD, "-build-path", folder, HERE / "colours" / "colours.ino")()
        running("cc", "-O2", "-o", bare, HERE / "bare_simavr.c", *flags)()
        ours = [sys.executable, "-m", "vdev", "firmware", image, *CHECKED, "--duration"]
        whole, start, alone = medians(
            running(*ours, BOARD_S), running(*ours, "5ms"), running(bare, image, BOARD_S), rounds=5
        )
    share = alone / (whole - start)
    yield Row(
        name,
        duration((whole - start) / BOARD_S),
        f"bare simavr {duration(alone / BOARD_S)}",
        f"{share:.0%} of its speed",
    )
    yield Row("Starting `vdev firmware`, which the row above leaves out", duration(start))
