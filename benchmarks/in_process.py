"""A board in this process, on the manual clock."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle

import numpy as np

import vdev
from benchmarks.harness import (
    EXAMPLE_PROGRAM,
    REAL_BUS_READ_S,
    Row,
    duration,
    medians,
    start_patterns,
    timed,
)

_SPANS = {"day": 86_400, "year": 365 * 86_400}
_SOUND_S, _SOUND_HZ = 30, 48_000


def _program(text: str) -> Callable[[vdev.Board], None]:
    return lambda board: vdev.assemble(text).load(board[0x32])


def _writes(*writes: list[int]) -> Callable[[vdev.Board], None]:
    def start(board: vdev.Board) -> None:
        for data in writes:
            board.write(0x55, data)

    return start


_LOOPS = {
    "one LP5521 program": _program(EXAMPLE_PROGRAM),
    "three unrelated programs": _program(f"{EXAMPLE_PROGRAM}\n0563a18005e3\n40ff470040004b00"),
    "three programs joined by triggers": _program(
        "037fe00403ff\ne0800263e00802e3\ne10040ff45004000"
    ),
    "empty program memory": _program("00000000\n00000000\n00000000"),
    "the pattern generator": _writes(
        [0x0B, 0x60], [0x00, 0x3F], [0x50, 0xE0, 0x44, 0x1C, 0x06, 0x03, 0x3B], [0x11, 0x06]
    ),
    "blinking": _writes([0x0B, 0x61], [0x00, 0x3F], [0x01, 0x85, 0x08], [0x11, 0x08]),
    "the averaging ADC": _writes([0x0B, 0x60], [0x2A, 0x01, 0x10]),
}


def _skip(start: Callable[[vdev.Board], None], seconds: int) -> float:
    """On a fresh board, so finding the cycle counts. Looking forces whatever was put off."""
    board = vdev.Board()
    start(board)
    first, second = board[0x32], board[0x55]

    def work() -> object:
        board.advance(seconds)
        return first.led("R"), second.led("R1"), second.peek(0x0C)

    return timed(work)()


def _listen(sound: "np.typing.NDArray[np.float64]") -> float:
    board = vdev.Board()
    _writes([0x0B, 0x63], [0x00, 0x3F], [0x2A, 0x1C, 0x04])(board)
    chip = board[0x55]

    def work() -> object:
        board.advance(chip.feed_audio(sound, _SOUND_HZ))
        return chip.led("R1")

    return timed(work)()


def measure() -> Iterator[Row]:
    board = vdev.Board()
    start_patterns(board)
    levels = cycle([bytes([3, level]) for level in range(256)])
    skips = {
        f"A {span} of {name}": partial(_skip, start, seconds)
        for name, start in _LOOPS.items()
        for span, seconds in _SPANS.items()
    }
    read, write, *skipped = medians(
        timed(lambda: board.write_read(0x32, b"\x05", 1), 20_000),
        timed(lambda: board.write(0x32, next(levels)), 1000),
        *skips.values(),
    )
    ratio, met = f"{REAL_BUS_READ_S / read:.0f}x faster", 15 * read <= REAL_BUS_READ_S
    yield Row("One read", duration(read), "a 400 kHz bus", ratio, "15x", met)
    yield Row("One write", duration(write), "a 400 kHz bus", f"{29 / 400_000 / write:.1f}x faster")
    for title, seconds in zip(skips, skipped, strict=True):
        reads = seconds / read
        yield Row(
            title, duration(seconds), "one read", f"{reads:,.0f}x", "2,000x or less", reads <= 2000
        )

    sound = np.random.default_rng(1).uniform(-0.5, 0.5, (_SOUND_S * _SOUND_HZ, 2))
    [seconds] = medians(partial(_listen, sound), rounds=5)
    title, speed = f"{_SOUND_S} s of 48 kHz stereo through AGC and filters", _SOUND_S / seconds
    yield Row(title, duration(seconds), "real time", f"{speed:.0f}x faster", "50x", speed >= 50)
