"""A remedy waits as long as the datasheet asks, and no longer."""

from itertools import permutations

import pytest

import vdev

from engine_programs import asm
from support import TICK, load_programs, run_programs, start_lp5521

UNITS = {"us": 1e-6, "ms": 1e-3, "s": 1}


@pytest.fixture
def board():
    board = vdev.Board(["lp5521"])
    start_lp5521(board)
    return board


def steps(board):
    """The commands for R, with each `advance` as its number of seconds."""
    found = []
    for reason in board[0x32].why("R"):
        for command in reason.commands:
            verb, _, rest = command.partition(" ")
            if verb == "advance":
                number = rest.rstrip("ums")
                found.append(float(number) * UNITS[rest.removeprefix(number)])
            else:
                found.append(rest.removeprefix("lp5521 "))
    return found


def about(seconds):
    """A remedy rounds its waits up to whole microseconds."""
    return pytest.approx(seconds + 0.5e-6, abs=0.6e-6)


def test_op_mode_is_left_alone_for_the_rest_of_its_153_us_and_then_for_all_of_them(board):
    board.write(0x32, [0x01, 0x04])
    board.advance(100e-6)
    assert steps(board) == [
        about(50.5e-6),
        "OP_MODE.G_MODE disabled",
        about(153e-6),
        "OP_MODE.R_MODE direct",
        "R_PWM 255",
    ]


def test_the_wait_for_startup_counts_towards_the_spacing(board):
    for data in ([0x00, 0x00], [0x00, 0x40, 0x0C]):
        board.write(0x32, data)
    assert steps(board) == [about(475e-6), "OP_MODE.R_MODE direct", "R_PWM 255"]


def test_a_held_engine_is_started_and_given_the_time_that_its_program_needs(board):
    load_programs(board, asm("wait 500", "set_pwm 255"))
    start, wait_s = steps(board)
    assert start == "ENABLE.R_EXEC run"
    assert 16_384 + 1 <= wait_s / TICK <= 16_384 + 2.1


def test_a_pulse_on_trig_comes_when_the_program_reaches_its_wait(board):
    run_programs(board, asm("wait 500", "trigger we", "wait 250", "set_pwm 255"), enable=0x60)
    before_s, _, width_s, _, after_s = steps(board)
    assert 16_384 <= before_s / TICK <= 16_384 + 18
    assert 2 <= width_s / TICK <= 4.1
    assert 8192 <= after_s / TICK <= 8192 + 18


@pytest.mark.parametrize(("pulses", "remedy"), [(4, "pull TRIG low"), (5, "load another program")])
def test_a_program_is_helped_at_most_four_times(board, pulses, remedy):
    run_programs(board, asm(*["trigger we"] * pulses, "set_pwm 255"), enable=0x60)
    [reason] = board[0x32].why("R")
    assert reason.remedy.startswith(remedy)


@pytest.mark.parametrize(("laps", "remedy"), [(62, "only time"), (63, "load another program")])
def test_why_runs_10_000_commands_ahead(board, laps, remedy):
    """With 62 the loops take 63 x (3 x 52 + 1) = 9891 commands, and with 63 they take 10,048."""
    program = asm("wait 0.49", "wait 0.49", "branch 51, 0", f"branch {laps}, 0", "set_pwm 255")
    run_programs(board, program, enable=0x60)
    [reason] = board[0x32].why("R")
    assert reason.remedy.startswith(remedy)


def test_why_says_how_far_ahead_it_has_looked(board):
    """10,000 commands of 16 ticks take 4.883 s."""
    run_programs(board, asm("wait 0.49", *["branch 63, 0"] * 3, "set_pwm 255"), enable=0x60)
    [reason] = board[0x32].why("R")
    assert "stays dark for 4.883 s" in reason.cause


@pytest.mark.parametrize(
    ("program", "cause"),
    [
        (["branch 0, 2", "set_pwm 255", "start"], "never raises the level"),
        (["branch 1, 2", "set_pwm 255", "start"], "at level 0"),
        (["branch 0, 2", "start", "set_pwm 255"], "at level 0"),
        (["ramp 15.63, -2", "start", "ramp 15.63, 2"], "never raises the level"),
        (["wait 0.49"] * 15 + ["ramp 15.63, 2"], "at level 0"),
    ],
)
def test_only_commands_that_can_be_reached_count(board, program, cause):
    run_programs(board, asm(*program), enable=0x60)
    [reason] = board[0x32].why("R")
    assert cause in reason.cause


def test_the_rest_of_the_1_ms_after_en_comes_before_the_first_write_alone(board):
    board[0x32].set_pin("EN", False)
    board[0x32].set_pin("EN", True)
    board.advance(700e-6)
    assert steps(board) == [
        about(300e-6),
        "ENABLE.CHIP_EN 1",
        about(500e-6),
        "OP_MODE.R_MODE direct",
        "R_PWM 255",
    ]


def test_a_pulse_on_trig_waits_for_the_rest_of_the_startup_once(board):
    run_programs(board, asm("trigger we", "set_pwm 255"), enable=0x60)
    board.advance(0.01)
    for enable in (0x20, 0x60):
        board.advance(0.001)
        board.write(0x32, [0x00, enable])
    board.advance(97.5e-6)
    assert steps(board)[:3] == [about(400e-6), "TRIG low", about(4 * TICK)]


def test_each_wait_for_a_program_has_one_tick_to_spare(board):
    """Each trigger command sends and listens only after its 16 ticks."""
    program = asm("wait 500", "trigger we", "wait 250", "trigger we", "wait 125", "set_pwm 255")
    run_programs(board, program, enable=0x60)
    waits_s = steps(board)[::4]
    assert waits_s == [about((ticks + 1) * TICK) for ticks in (16_384 + 16, 8192 + 16, 4096)]


def test_a_chip_that_pulls_trig_low_is_given_the_rest_of_its_three_ticks():
    board = vdev.Board(["lp5521@0x32", "lp5521@0x33"], wires=[["0x32.TRIG", "0x33.TRIG"]])
    for address in (0x32, 0x33):
        start_lp5521(board, address)
    run_programs(board, asm("trigger we", "trigger we", "set_pwm 255"), enable=0x60)
    run_programs(board, asm("trigger se", "end"), address=0x33, enable=0x60)
    board.advance(17 * TICK)
    assert steps(board)[1] == about(2 * TICK)


@pytest.mark.parametrize(
    ("green", "blue"), [("start", "start"), ("trigger w3", "start"), ("start", "trigger w2")]
)
def test_an_engine_that_the_led_does_not_wait_for_uses_none_of_the_look_ahead(board, green, blue):
    """An engine that only goes to its start runs 10,000 commands in less than 5 s."""
    run_programs(board, asm("wait 984.38", "branch 9, 0", "set_pwm 255"), asm(green), asm(blue))
    assert steps(board) == [about(10 * (32_256 + 16) * TICK)]


@pytest.mark.parametrize(("middle", "last"), [(1, 2), (2, 1)])
def test_the_engine_at_the_end_of_a_chain_of_triggers_is_the_one_to_start(board, middle, last):
    programs = [asm(f"trigger w{middle + 1}", "set_pwm 255"), "", ""]
    programs[middle] = asm(f"trigger w{last + 1}", "trigger s1")
    programs[last] = asm(f"trigger s{middle + 1}")
    run_programs(board, *programs, enable=0x60 | 0x20 >> 2 * middle)
    board.advance(0.01)
    assert steps(board)[:-1] == [f"ENABLE.{'RGB'[last]}_EXEC run"]


@pytest.mark.parametrize(
    ("red", "blue", "op_mode", "ending"),
    [
        ("trigger s2", "", 0x0A, "from R, and R is in disabled mode"),
        ("trigger s2", "", 0x3A, "from R, and R is in direct mode"),
        ("trigger s3", "", 0x2A, "from R, and R's program sends it none"),
        ("trigger s3e", "", 0x28, "from R, and R's program sends it none"),
        ("trigger s2", "trigger s1", 0x2A, "from B, and B's program sends it none"),
    ],
)
def test_a_sender_that_will_never_send_is_named(board, red, blue, op_mode, ending):
    green = asm("trigger w3" if blue else "trigger w1", "set_pwm 255")
    run_programs(board, asm(red, "end"), green, asm(blue or "start"), enable=0x48)
    board.write(0x32, [0x01, op_mode])
    board.advance(0.001)
    board.write(0x32, [0x00, 0x6A])
    board.advance(0.01)
    assert board[0x32].why("G")[0].cause.endswith(ending)


def test_an_engine_that_waits_for_the_pin_and_for_another_engine_gets_both(board):
    run_programs(board, asm("trigger w2e", "set_pwm 255"), asm("trigger s1", "end"), enable=0x60)
    board.advance(0.01)
    assert [each for each in steps(board) if isinstance(each, str)] == [
        "TRIG low",
        "TRIG release",
        "ENABLE.G_EXEC run",
    ]


def test_commands_that_come_after_the_pc_wraps_count(board):
    run_programs(board, asm("set_pwm 255", "set_pwm 0", *["wait 15.63"] * 14), enable=0x60)
    board.advance(32 * TICK)
    assert steps(board) == [about(14 * 512 * TICK)]


def run_as(board, roles, *programs, held=()):
    """Give each program to the engine whose index is its role's, and start those not `held`."""
    by_engine = [programs[roles.index(index)] for index in range(3)]
    running = sum(0x20 >> 2 * index for index in range(3) if index not in held)
    run_programs(board, *by_engine, enable=0x40 | running)
    board.advance(0.01)


@pytest.mark.parametrize(("lit", "sender", "other"), list(permutations(range(3))))
def test_a_slow_sender_is_waited_for_whatever_the_third_engine_does(board, lit, sender, other):
    waiting = asm(f"trigger w{sender + 1}", "set_pwm 255")
    sending = asm("wait 984.38", "branch 9, 0", f"trigger s{lit + 1}")
    run_as(board, (lit, sender, other), waiting, sending, asm("start"))
    [reason] = board[0x32].why("RGB"[lit])
    assert reason.commands[0].startswith("advance 9.8")


@pytest.mark.parametrize(("lit", "idle", "other"), list(permutations(range(3))))
def test_what_an_unrelated_engine_waits_for_uses_none_of_the_look_ahead(board, lit, idle, other):
    slow = asm("wait 984.38", "branch 9, 0", "set_pwm 255")
    run_as(board, (lit, idle, other), slow, asm(f"trigger w{other + 1}"), asm("start"))
    [reason] = board[0x32].why("RGB"[lit])
    assert reason.commands[0].startswith("advance 9.8")


@pytest.mark.parametrize(("lit", "now", "later"), list(permutations(range(3))))
def test_of_two_held_senders_only_the_one_that_is_awaited_now_is_started(board, lit, now, later):
    waiting = asm(f"trigger w{now + 1}", "set_pwm 255", f"trigger w{later + 1}")
    sending = asm(f"trigger s{lit + 1}", "end")
    run_as(board, (lit, now, later), waiting, sending, sending, held=(now, later))
    [reason] = board[0x32].why("RGB"[lit])
    assert reason.remedy == f"set ENABLE.{'RGB'[now]}_EXEC to run"


@pytest.mark.parametrize("op_mode", [0x20, 0x2C], ids=["disabled", "direct"])
def test_a_sender_that_is_not_in_run_mode_is_not_offered_a_start(board, op_mode):
    run_programs(board, asm("trigger w2", "set_pwm 255"), asm("trigger s1"), enable=0x60)
    board.write(0x32, [0x01, op_mode])
    board.advance(0.01)
    [reason] = board[0x32].why("R")
    assert reason.remedy.startswith("load another program")


def test_an_engine_without_a_clock_is_given_the_internal_one(board):
    run_programs(board, asm("wait 500", "set_pwm 255"), enable=0x60)
    board[0x32].set_input("CLK_32K", 0)
    board.write(0x32, [0x08, 0x18])
    assert steps(board) == ["CONFIG.INT_CLK_EN 1"]


def test_a_level_of_1_is_worth_waiting_for(board):
    run_programs(board, asm("wait 500", "set_pwm 1", "end"), enable=0x60)
    assert steps(board) == [about(0.5)]


def test_a_program_in_standby_needs_only_the_chip_to_be_enabled(board):
    run_programs(board, asm("wait 500", "set_pwm 255"), enable=0x20)
    assert [each.cause for each in board[0x32].why("R")] == ["the chip is in standby"]


def test_an_engine_that_is_told_to_hold_in_mid_command_is_not_on_hold_yet(board):
    run_programs(board, asm("wait 500", "set_pwm 255"), enable=0x60)
    board.advance(0.001)
    board.write(0x32, [0x00, 0x40])
    assert board[0x32].why("R")[0].cause == "the program is at level 0, at PC 0: wait 500"
