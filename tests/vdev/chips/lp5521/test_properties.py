"""Random programs: against the naive model, and against other ways of moving time."""

from hypothesis import given, settings
from hypothesis import strategies as st

import vdev

from lp5521_activity import ACTIONS, BEGINNINGS, act, begin
from naive_lp5521 import PROGRAMS, NaiveChip, as_hex
from support import TICK, load_programs, run_programs, set_exec, start_lp5521, states

POWER_SAVE = 0x39


def running(programs):
    board = vdev.Board(["lp5521"])
    start_lp5521(board, config=POWER_SAVE)
    run_programs(board, *as_hex(programs))
    return board


def wired_pair(first, second):
    board = vdev.Board(["lp5521@0x32", "lp5521@0x33"], wires=[["0x32.TRIG", "0x33.TRIG"]])
    for address, (r, g, b) in ((0x32, first), (0x33, second)):
        start_lp5521(board, address, POWER_SAVE)
        meet = 0xE040 if address == 0x32 else 0xF040
        load_programs(board, *as_hex([[meet, *r][:16], g, b]), address)
    set_exec(board, 0x6A, 0x32)
    set_exec(board, 0x6A, 0x33)
    return board


@settings(max_examples=150)
@given(PROGRAMS, st.lists(st.integers(1, 40) | st.integers(1, 3000), min_size=8, max_size=14))
def test_three_engines_agree_with_the_naive_model(programs, hops):
    board, naive = running(programs), NaiveChip(programs)
    naive.tick()
    for ticks in hops:
        board.advance(ticks * TICK)
        for _ in range(ticks):
            naive.tick()
        state = board[0x32].inspect()
        assert [
            (
                round(255 * state.leds[name].duty),
                state.programs[n].pc,
                state.registers[0x00] >> 4 - 2 * n & 3 == 2,
                bool(state.registers[0x0C] >> 2 - n & 1),
            )
            for n, name in enumerate("RGB")
        ] == [(each.level, each.pc, each.running, each.interrupt) for each in naive.engines]


@settings(max_examples=60)
@given(PROGRAMS, st.lists(st.integers(0, 10**6) | st.integers(0, 10**11), min_size=2, max_size=6))
def test_splitting_an_advance_changes_nothing(programs, microseconds):
    whole, pieces = running(programs), running(programs)
    whole.advance(sum(microseconds) / 1e6)
    for each in microseconds:
        pieces.advance(each / 1e6)
    assert states(whole) == states(pieces)
    assert whole.violations == pieces.violations


def check_against_stepping(skipped, stepped, milliseconds):
    """A watcher makes a board take every step."""
    for each in milliseconds:
        skipped.advance(each / 1e3)
        with stepped.watch("mode"):
            stepped.advance(each / 1e3)
        assert states(skipped) == states(stepped)
    assert skipped.violations == stepped.violations


@settings(max_examples=40)
@given(PROGRAMS, st.lists(st.integers(1, 1500), min_size=3, max_size=3))
def test_skipping_time_is_the_same_as_stepping(programs, milliseconds):
    check_against_stepping(running(programs), running(programs), milliseconds)


@settings(max_examples=20)
@given(PROGRAMS, PROGRAMS, st.lists(st.integers(1, 700), min_size=3, max_size=3))
def test_skipping_is_exact_for_two_chips_joined_at_trig(first, second, milliseconds):
    check_against_stepping(wired_pair(first, second), wired_pair(first, second), milliseconds)


@settings(max_examples=25)
@given(PROGRAMS, st.lists(st.integers(1, 3000), min_size=20, max_size=20))
def test_a_watcher_hears_of_every_level_and_mode(programs, hops):
    board = running(programs)
    chip = board[0x32]
    leds, mode = dict(chip.inspect().leds), chip.mode
    with board.watch("led", "mode") as watch:
        for ticks in hops:
            board.advance(ticks * TICK)
            for event in watch.events():
                if event.kind == "led":
                    leds[event.led.name] = event.led
                else:
                    mode = event.mode
            assert (leds, mode) == (chip.inspect().leds, chip.mode)


@settings(max_examples=120)
@given(BEGINNINGS, ACTIONS)
def test_a_write_leaves_the_chip_as_working_it_all_out_again_would(beginning, actions):
    """A restored board has nothing but its kept state, and derives the rest from that."""
    quick, thorough = begin(beginning), begin(beginning)
    for action in actions:
        act(quick, action)
        act(thorough, action)
        thorough.restore(thorough.snapshot())
        assert states(quick) == states(thorough)
        assert quick.snapshot() == thorough.snapshot()


@settings(max_examples=40)
@given(PROGRAMS)
def test_power_save_ends_only_as_an_led_lights(programs):
    board = running(programs)
    with board.watch("led", "mode") as watch:
        board.advance(0.5)
        events = watch.events()
    lightings = {each.time for each in events if each.kind == "led" and each.led.on}
    assert {
        each.time for each in events if each.kind == "mode" and each.mode == "normal"
    } <= lightings
