"""Random traffic, pins, inputs, faults and time, on all four chips at once."""

import math

from hypothesis import given, settings
from hypothesis import strategies as st

import vdev

from activity import ACTIONS, act, make_busy
from support import states

BUSY = make_busy(vdev.Board()).snapshot()


@settings(max_examples=60)
@given(st.booleans(), ACTIONS)
def test_nothing_breaks_an_invariant(busy, actions):
    board = vdev.Board.from_snapshot(BUSY) if busy else vdev.Board()
    for action in actions:
        act(board, action)
        for chip, state in zip(board, states(board), strict=True):
            masks = {each.address: each.mask for each in chip.info.registers}
            assert not any(byte & ~masks.get(n, 0) for n, byte in enumerate(state.registers))
            for led in state.leds.values():
                assert 0 <= led.duty <= 1
                assert 0 <= led.current_ma < math.inf
                assert state.mode == "normal" or not led.on
                assert bool(chip.why(led.name)) != (led.on and led.supplied)


@settings(max_examples=50)
@given(st.integers(0, 1_500_000), ACTIONS, ACTIONS)
def test_a_restored_board_has_the_same_future(microseconds, before, after):
    original = make_busy(vdev.Board())
    original.inject("flip-read", probability=0.5, seed=7)
    for action in [("advance", None, microseconds), *before]:
        act(original, action)
    restored = vdev.Board()
    restored.restore(original.snapshot())
    for action in [
        ("advance", None, 0),
        *after,
        ("advance", None, 333_333),
        ("advance", None, 10**7),
    ]:
        assert act(restored, action) == act(original, action)
        assert states(restored) == states(original)
    assert (restored.violations, restored.faults) == (original.violations, original.faults)


@settings(max_examples=30)
@given(ACTIONS)
def test_watching_and_looking_change_nothing_and_miss_nothing(actions):
    watched, alone = vdev.Board.from_snapshot(BUSY), vdev.Board.from_snapshot(BUSY)
    leds = {(chip.name, name): led for chip in watched for name, led in chip.inspect().leds.items()}
    watched.watch(
        "led", callback=lambda event: leds.update({(event.chip, event.led.name): event.led})
    )
    for action in actions:
        assert act(watched, action) == act(alone, action)
        assert leds == {
            (c.name, name): led for c in watched for name, led in c.inspect().leds.items()
        }
    assert (states(watched), watched.violations) == (states(alone), alone.violations)


@settings(max_examples=30)
@given(ACTIONS, st.lists(st.integers(0, 10**6) | st.integers(0, 10**11), min_size=2, max_size=5))
def test_splitting_an_advance_changes_nothing(actions, microseconds):
    whole, pieces = vdev.Board.from_snapshot(BUSY), vdev.Board.from_snapshot(BUSY)
    for action in actions:
        act(whole, action)
        act(pieces, action)
    whole.advance(sum(microseconds) / 1e6)
    for each in microseconds:
        pieces.advance(each / 1e6)
        states(pieces)
    assert states(whole) == states(pieces)
