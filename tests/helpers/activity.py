"""Random things that can happen to the default board, for the property tests."""

import math
from contextlib import suppress
from functools import cache

from hypothesis import strategies as st

import vdev

TONE = [0.7 * math.sin(n * n / 4000) for n in range(4000)]


@cache
def default_chips():
    """No board is built at import, where tests/mutants.py could not tell which tests need it."""
    return vdev.Board().info.chips


def make_busy(board):
    """Set every timed block of the four default chips going."""
    vdev.assemble("037f4d0003ffe004\ne080020f028fa081\n4080140040000800").load(board[0x32])
    pattern = [0x50, 0xE0, 0x44, 0x1C, 0x02, 0x24, 0x7E]
    writes = {
        0x54: [[0x0B, 0x62], [0x00, 0x3F], pattern, [0x11, 0x06], [0x2A, 0x1C, 0x06]],
        0x55: [[0x0B, 0x61], [0x00, 0x3F], pattern, [0x01, 0x85, 0x09], [0x11, 0x0E]],
        0x59: [[0x0D, 16], [0x0B, 0x60], [0x00, 0xCE], [0x01, 0x6C], [0x03, 0x0B]],
    }
    for address, transfers in writes.items():
        for data in transfers:
            board.write(address, data)
    board.advance(0.04)
    for data in ([0x08, 0x5B, 200, 90], [0x2A, 0x01, 0x10], [0x10, 0x11]):
        board.write(0x55, data)
    board.write(0x59, [0x04, 240])
    board[0x55].set_input("ASE", 1.0)
    board[0x55].set_pin("FLASH_EN", True)
    board[0x54].feed_audio(TONE, 8000)
    return board


def _for_chip(chip):
    registers = [
        each.address for each in chip.registers if each.address < 0x14 or each.address > 0x29
    ]
    values = st.integers(0, 255) | st.sampled_from([0x40, 0x60, 0x6A, 0x2A, 0x3F, 0x15, 0xE1])
    data = st.tuples(st.sampled_from(registers[:26]), st.lists(values, min_size=1, max_size=4))
    pins = [pin.name for pin in chip.pins if pin.kind != "output"]
    quantity = st.sampled_from([*chip.inputs, *chip.components]).flatmap(
        lambda q: st.tuples(
            st.just(q.name),
            st.sampled_from([q.minimum, q.default]) | st.floats(q.minimum, q.maximum),
        )
    )
    kinds = [("brown-out", {}), ("overheat", {}), ("vanish", {}), ("clock-drift", {"factor": 1.3})]
    choices = [
        *[st.tuples(st.just("write"), data.map(lambda d: [d[0], *d[1]]))] * 4,
        st.tuples(st.just("read"), st.sampled_from(registers[:26])),
        st.tuples(st.just("pin"), st.tuples(st.sampled_from(pins), st.sampled_from([0, 1, None]))),
        st.tuples(st.just("input"), quantity),
        st.tuples(st.just("fault"), st.sampled_from(kinds)),
    ]
    return st.sampled_from(choices).flatmap(lambda s: s.map(lambda a: (a[0], chip.address, a[1])))


_ADVANCE = st.tuples(st.just("advance"), st.none(), st.integers(0, 2000) | st.integers(0, 400_000))
_ACTION = st.deferred(
    lambda: st.one_of(_ADVANCE, _ADVANCE.map(tuple), *map(_for_chip, default_chips()))
)
ACTIONS = st.lists(_ACTION, max_size=25)


def act(board, action):
    """Carry out one action, and return what it read."""
    kind, address, argument = action
    with suppress(vdev.BusError):
        if kind == "advance":
            board.advance(argument / 1e6)
        elif kind == "write":
            board.write(address, argument)
        elif kind == "read":
            return board.write_read(address, [argument], 2)
        elif kind == "pin":
            board[address].set_pin(*argument)
        elif kind == "input":
            board[address].set_input(*argument)
        else:
            board.inject(argument[0], chip=address, duration=0.05, **argument[1])
    return None
