"""Random things that can happen to one LP5521, chosen so that it is often lit and running."""

from contextlib import suppress

from hypothesis import strategies as st

import vdev

from naive_lp5521 import PROGRAMS, WORDS, as_hex
from support import run_programs, start_lp5521

_BYTE = st.sampled_from([0, 0, 1, 175, 255]) | st.integers(0, 255)
_VALUES = {
    0x00: st.integers(0, 63).map(lambda bits: 0x40 | bits) | st.sampled_from([0, 0x40, 0x6A, 0xEA]),
    0x01: st.integers(0, 63) | st.sampled_from([0x3F, 0x2A, 0x2F, 0x3A]),
    0x08: st.integers(0, 127) | st.sampled_from([0x09, 0x19, 0x39]),
}
_INPUTS = {
    "VDD": [1, 2, 2.7, 3.25, 3.28, 3.3, 3.6, 5.5],
    "CLK_32K": [0, 0, 9_000, 32_768, 100_000],
    "temperature": [25, 160],
    "VF_R": [2, 3.2, 3.9, 6],
    "VF_G": [3.2, 4.4, 5],
}


def _burst(first, length):
    values = [_VALUES.get(address, _BYTE) for address in range(first, first + length)]
    return st.tuples(st.just("write"), st.tuples(st.just(first), *values))


_ACTION = st.one_of(
    *(_burst(first, 1) for first in (0, 1, 2, 3, 6, 8, 9)),
    *(_burst(*span) for span in ((2, 3), (5, 3), (0, 9))),
    st.tuples(st.integers(0, 15), st.integers(1, 4)).flatmap(lambda span: _burst(*span)),
    st.tuples(
        st.just("write"),
        st.builds(lambda pc, word: (0x10 + 2 * pc, *word.to_bytes(2)), st.integers(0, 47), WORDS),
    ),
    st.tuples(st.just("advance"), st.sampled_from([30, 600, 600, 60_000, 400_000])),
    st.tuples(st.just("advance"), st.integers(0, 100_000)),
    st.tuples(
        st.just("input"),
        st.sampled_from([(name, value) for name, values in _INPUTS.items() for value in values]),
    ),
    st.tuples(
        st.just("pin"),
        st.tuples(st.sampled_from(["EN", "TRIG", "TRIG"]), st.sampled_from([False, None])),
    ),
)
ACTIONS = st.lists(_ACTION, min_size=4, max_size=25)
BEGINNINGS = st.tuples(st.sampled_from([3.6, 3.28]), _VALUES[0x08], st.none() | PROGRAMS)


def begin(beginning):
    """A started LP5521, running programs or in direct mode."""
    vdd, config, programs = beginning
    board = vdev.Board([f"lp5521,VDD={vdd}"])
    start_lp5521(board, config=config)
    if programs:
        run_programs(board, *as_hex(programs))
    else:
        board.write(0x32, [0x01, 0x3F])
    return board


def act(board, action):
    kind, argument = action
    if kind == "write":
        with suppress(vdev.BusError):
            board.write(0x32, argument)
    elif kind == "advance":
        board.advance(argument / 1e6)
    elif kind == "input":
        board[0x32].set_input(*argument)
    else:
        board[0x32].set_pin(*argument)
