"""What `inspect` shows of a program, and when `advance_to_change` stops."""

import pytest

import vdev

from engine_programs import asm
from lp395x import Unit, near, pattern_command
from support import STOP_S, TICK, load_programs, run_programs, start_lp5521


@pytest.fixture
def board():
    board = vdev.Board(["lp5521", "lp39542"])
    start_lp5521(board)
    return board


@pytest.fixture
def unit(board):
    return Unit(board, "lp39542").start().write(0x00, 0x20)


def engines(board):
    return board[0x32].inspect().programs


def test_an_engine_shows_how_many_jumps_each_loop_has_left(board):
    run_programs(board, asm("wait 15.63", "branch 7, 0", "branch 5, 0"), enable=0x60)
    board.advance(3 * (512 + 16) * TICK)
    assert [line.loops_left for line in engines(board)[0].lines[:4]] == [None, 4, None, None]


def test_an_engine_shows_its_status(board):
    run_programs(board, asm("wait 984.38"), asm("trigger w13"), asm("trigger s2", "end"))
    board.advance(0.01)
    assert [each.status for each in engines(board)] == ["running", "waiting", "hold"]
    assert engines(board)[1].waiting_for == ("R",)
    board.write(0x32, [0x01, 0x27])
    assert [each.status for each in engines(board)] == ["frozen", "load", "direct"]


@pytest.mark.parametrize(
    "text",
    [
        "ramp 62.5, 128",
        "ramp 31.25, -2",
        "ramp 126000, -128",
        "wait 0.49",
        "wait 500",
        "set_pwm 200",
        "trigger s1,w2",
        "trigger s2,w3",
        "trigger s3,w1",
        "start",
        "branch 63, 15",
        "end",
        "end I",
        "end R",
        "end I,R",
        "trigger s23e,w23e",
        "trigger w2",
        ".word 0x8123",
    ],
)
def test_a_command_is_shown_as_it_was_written(board, text):
    load_programs(board, asm(text, *["start"] * 15))
    assert engines(board)[0].lines[0].text == text


def stops(board, count):
    """The times of the next changes, counted from now."""
    began, times = board.now, []
    for _ in range(count):
        board.advance_to_change(10)
        times.append(board.now - began)
    return times


def test_a_ramp_changes_at_each_of_its_steps(board):
    run_programs(board, asm("wait 1.46", "ramp 9.77, 4", "end"), enable=0x60)
    assert stops(board, 4) == near([ticks * TICK for ticks in (48, 128, 208, 288)])


def test_a_blink_changes_at_each_of_its_edges(unit):
    unit.write(0x0B, 0x61).write(0x01, 0x87, 0x0B).write(0x11, 0x08)
    assert stops(unit.board, 4) == near([each - STOP_S for each in (0.2, 0.5, 1.2, 1.5)], 1e-9)


def test_a_transition_changes_at_each_of_its_steps(unit):
    unit.write(0x50, *pattern_command(r=7, cet=15, tt=7)).write(0x11, 0x04)
    assert stops(unit.board, 3) == near([3.539 * n / 256 - STOP_S for n in (1, 2, 3)], 1e-9)


@pytest.mark.parametrize(("register", "control"), [(0x09, 0x0A), (0x0A, 0x11)])
def test_a_fade_changes_at_each_of_its_codes(unit, register, control):
    unit.write(0x08, control).write(register, 3)
    assert stops(unit.board, 3) == near([1.3 * n / 255 - STOP_S for n in (1, 2, 3)], 1e-9)


def test_a_pattern_shows_its_status(unit):
    def status():
        [program] = unit.chip.inspect().programs
        return program.status, program.pc, program.waiting_for

    assert status() == ("stopped", 0, ())
    unit.write(0x11, 0x06)
    assert status() == ("waiting", 0, ("command 1",))
    unit.write(0x50, *pattern_command(r=7) * 2).write(0x11, 0x04).at(0.2)
    assert status() == ("running", 1, ())
    unit.write(0x0B, 0xE0)
    assert status() == ("frozen", 1, ())
    unit.write(0x0B, 0x60).at(1)
    assert status() == ("finished", 1, ())


def test_an_engine_shows_the_triggers_that_it_has_stored(board):
    run_programs(board, asm("trigger s2", "end"), asm("end"), asm("trigger s2", "end"))
    board.advance(0.01)
    assert engines(board)[1].stored_triggers == ("R", "B")


def test_a_blink_that_joined_late_changes_at_its_own_edges(unit):
    unit.write(0x0B, 0x61).write(0x11, 0x08).at(0.37).write(0x01, 0x87, 0x0B)
    assert stops(unit.board, 3) == near([each - STOP_S for each in (0.2, 0.5, 1.2)], 1e-9)


def test_a_falling_fade_changes_at_each_of_its_codes(unit):
    unit.write(0x08, 0x02, 9).write(0x08, 0x0A, 6)
    assert stops(unit.board, 3) == near([1.3 * n / 255 - STOP_S for n in (1, 2, 3)], 1e-9)


@pytest.mark.parametrize(
    ("command", "log", "text"),
    [
        (pattern_command(1, 4, 6, 2, 3), 0, "R 7% G 32% B 71% for 590 ms, transition 221 ms"),
        (pattern_command(1, 4, 6, 15), 1, "R 1% G 10% B 46% for 3146 ms"),
        ((0, 0), 0, "empty"),
    ],
)
def test_a_patterns_command_is_shown_in_percent_and_milliseconds(unit, command, log, text):
    [program] = unit.write(0x50, *command).write(0x11, log).chip.inspect().programs
    assert program.lines[0].text == text


def test_an_engine_is_running_from_the_write_that_starts_it(board):
    board.write(0x32, [0x08, 0x18])
    board[0x32].set_input("CLK_32K", 1)
    board.write(0x32, [0x00, 0x60, 0x20])
    assert engines(board)[0].status == "running"
