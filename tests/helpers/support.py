"""Helpers that tests in several folders share."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import chdir, contextmanager
from pathlib import Path
from unittest.mock import patch

import pytest
from click.testing import CliRunner

from vdev.shell._cli import main

ROOT = Path(__file__).parents[2]
CAPTURES = ROOT / "examples" / "captures"
VDEV = [sys.executable, "-m", "vdev"]

TICK = 1 / 32768
STOP_S = 2.5e-6
"""A write takes effect one stop bit before its transfer ends."""
EXAMPLE_PROGRAM = "037f4d0003ff6000"
ENDLESS = "0101" + "bf80" * 8
"""Eight nested loops of 64 laps each: no state comes twice in any time that matters."""


def missing(what):
    """Skip for want of a system tool. In CI, which installs them all, that is a failure."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")


def need(tool):
    """The path of a system tool."""
    path = f"{os.environ['PATH']}{os.pathsep}/usr/sbin{os.pathsep}/sbin"
    return shutil.which(tool, path=path) or missing(tool)


def run_vdev(*arguments, env=None, timeout=60, **options):
    """Run the real command, with `env` added to the environment. It must show no traceback."""
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    result = subprocess.run(
        [*VDEV, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout,
        env={**os.environ, **(env or {})},
        **options,
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


def call_vdev(*arguments, input="", cwd="."):
    """As `run_vdev`, but in this process, where a process of its own would prove nothing more."""
    command = ["vdev", *map(str, arguments)]
    with (
        chdir(cwd),
        patch.object(sys, "argv", command),
        CliRunner().isolation(input) as (stdout, stderr, _),
    ):
        with pytest.raises(SystemExit) as ended:
            main()
        sys.stdout.flush()
        sys.stderr.flush()
        printed = [each.getvalue().decode() for each in (stdout, stderr)]
    return subprocess.CompletedProcess(command, ended.value.code, *printed)


@contextmanager
def serving(*arguments, **options):
    """A `vdev serve` process on a free port, with its address as `.address`."""
    command = [*VDEV, "serve", "--listen", "127.0.0.1:0", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            line = process.stdout.readline()
            assert line.startswith("listening on "), line
            process.address = line.split()[-1]
            yield process
        finally:
            process.terminate()
            try:
                process.wait(20)
            finally:
                process.kill()


def rules(board):
    return [violation.rule for violation in board.violations]


def read_register(board, address, register):
    return board.write_read(address, bytes([register]), 1)[0]


def start_lp5521(board, address=0x32, config=0x19):
    """Enable an LP5521, by default with the automatic charge pump and the internal clock."""
    board.write(address, [0x00, 0x40])
    board.advance(500e-6)
    board.write(address, [0x08, config])


def load_programs(board, r="", g="", b="", address=0x32):
    """Load hex programs into a started LP5521, leaving those channels in run mode, on hold."""
    programs = [(shift, text) for shift, text in ((4, r), (2, g), (0, b)) if text]
    board.advance(200e-6)
    board.write(address, [0x01, sum(1 << shift for shift, _ in programs)])
    for shift, text in programs:
        board.write(address, bytes([0x50 - 0x10 * shift]) + bytes.fromhex(text).ljust(32, b"\0"))
    board.write(address, [0x01, sum(2 << shift for shift, _ in programs)])
    board.advance(500e-6)


def align_to_tick(board):
    """Move to 1 ns after the next tick of the 32,768 Hz clock, and return the tick's time."""
    now = board.now
    tick = (int(now / TICK) + 1) * TICK
    board.advance(tick - now + 1e-9)
    return tick


def run_programs(board, r="", g="", b="", address=0x32, enable=0x6A):
    """Load and run programs. Returns just after the engines' first tick, with that tick's time."""
    load_programs(board, r, g, b, address)
    return set_exec(board, enable, address)


def set_exec(board, enable, address=0x32):
    """Write ENABLE, and return just after the next tick, with that tick's time."""
    align_to_tick(board)
    board.write(address, [0x00, enable])
    return align_to_tick(board)


def states(board):
    return [chip.inspect() for chip in board]


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.02)
    return result


def causes(chip, led="R"):
    return [reason.cause for reason in chip.why(led)]
