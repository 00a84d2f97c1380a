"""Damaged samples of every format: a parser may refuse one, and must not fail in any other way."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parsers import PARSERS, feed

PIECES = [b"", b"-", b"9" * 30, b"1e999", b"\xff", b"\0", b"\n", b".", b"0", b"null", "²".encode()]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 20_000), st.integers(0, 4), st.sampled_from(PIECES) | st.binary(max_size=3)
    ),
    min_size=1,
    max_size=3,
)


@pytest.mark.parametrize("name", PARSERS)
def test_the_samples_are_accepted(name):
    parse, samples = PARSERS[name]
    assert all(parse(sample) is None for sample in samples())


@pytest.mark.parametrize("name", PARSERS)
@settings(max_examples=120)
@given(choice=st.integers(0, 100), edits=EDITS)
def test_damage_is_refused_or_harmless(name, choice, edits):
    samples = PARSERS[name][1]()
    data = bytearray(samples[choice % len(samples)])
    for place, length, piece in edits:
        place %= len(data) + 1
        data[place : place + length] = piece
    feed(name, bytes(data))
