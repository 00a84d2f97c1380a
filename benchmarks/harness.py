"""Timing, rows of results, and the boards and servers that the benchmarks share."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import vdev

T = TypeVar("T")

SERVE = [sys.executable, "-m", "vdev", "serve", "--listen", "127.0.0.1:0"]
EXAMPLE_PROGRAM = "037f4d0003ff6000"


@dataclass
class Row:
    measure: str
    median: str
    beside: str = ""
    ratio: str = ""

    def __str__(self) -> str:
        return f"| {' | '.join([self.measure, self.median, self.beside, self.ratio])} |"


def duration(seconds: float) -> str:
    unit, scale = ("us", 1e6) if seconds < 1e-3 else ("ms", 1e3) if seconds < 1 else ("s", 1)
    return f"{seconds * scale:.3g} {unit}"


def timed(work: Callable[[], object], count: int = 1) -> Callable[[], float]:
    """A trial that gives the mean seconds of `count` calls."""

    def trial() -> float:
        began = time.perf_counter()
        for _ in range(count):
            work()
        return (time.perf_counter() - began) / count

    return trial


def each_of(work: Callable[[T], object], items: Callable[[], Sequence[T]]) -> Callable[[], float]:
    """A trial that gives the mean seconds of `work` on fresh items, which are made beforehand."""

    def trial() -> float:
        fresh = items()
        began = time.perf_counter()
        for item in fresh:
            work(item)
        return (time.perf_counter() - began) / len(fresh)

    return trial


@contextmanager
def one_core() -> Iterator[None]:
    """Where the scheduler puts two processes changes a round trip severalfold."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def medians(*trials: Callable[[], float], rounds: int = 15) -> list[float]:
    """Trials take turns, so that a busy moment of the machine falls on all of them alike."""
    results = [[trial() for trial in trials] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*results[1:], strict=True)]


@contextmanager
def listening(command: list[str]) -> Iterator[tuple[int, str]]:
    """The id of a process, and the address that ends its first line."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        try:
            yield process.pid, process.stdout.readline().split()[-1]
        finally:
            process.kill()


def start_patterns(board: vdev.BaseBoard) -> None:
    vdev.assemble(EXAMPLE_PROGRAM).load(board[0x32])
    for data in ([0x0B, 0x60], [0x00, 0x3F], [0x50, 0xE0, 0x44, 0x1C, 0x02], [0x11, 0x06]):
        board.write(0x54, data)
