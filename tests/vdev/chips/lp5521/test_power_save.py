"""Power save among three engines that go dark and wait at their own times.

Each program is one pulse of light and then slow waits. A slow wait is quiet until its last 80 ms.
The expected modes come from following those words one tick at a time.
"""

import random

import pytest

import vdev

from engine_programs import asm
from naive_lp5521 import NaiveChip, as_hex
from support import TICK, run_programs, start_lp5521

SLOW_STEP_TICKS = 512
LOOK_AHEAD_TICKS = 80 * 32_768 // 1000


def lap(steps):
    """(lit, quiet) for each tick of: set_pwm 255, set_pwm 0, the waits, and go to start."""
    ticks = [(True, False)] * 16 + [(False, steps[0] * SLOW_STEP_TICKS > 50 * 32.768)] * 16
    for count in steps:
        length = count * SLOW_STEP_TICKS
        ticks += [(False, left > LOOK_AHEAD_TICKS) for left in range(length, 0, -1)]
    return ticks + [(False, False)] * 16


def mode_changes(laps, ticks):
    changes, saving = [], False
    for tick in range(ticks):
        lit, quiet = zip(*(each[tick % len(each)] for each in laps), strict=True)
        if any(lit) if saving else all(quiet):
            saving = not saving
            changes.append((tick, "power-save" if saving else "normal"))
    return changes


def running(waits):
    board = vdev.Board(["lp5521"])
    start_lp5521(board, config=0x39)
    programs = ["40ff4000" + "".join(f"{0x40 | n:02x}00" for n in steps) for steps in waits]
    return board, run_programs(board, *programs)


@pytest.mark.parametrize("seed", range(10))
def test_power_save_begins_when_all_are_quiet_at_once_and_ends_with_any_light(seed):
    rng = random.Random(seed)
    waits = [[rng.randrange(3, 12) for _ in range(rng.randint(1, 3))] for _ in "RGB"]
    expected = mode_changes([lap(steps) for steps in waits], 40_000)
    board, began = running(waits)
    with board.watch("mode") as watch:
        board.advance(39_999 * TICK)
        assert [
            (round((each.time - began) / TICK), each.mode) for each in watch.events()
        ] == expected


@pytest.mark.parametrize("seed", range(6))
def test_the_mode_is_the_same_after_whole_periods_that_were_skipped(seed):
    """G's and B's laps are as long as R's in all, so the three repeat together."""
    rng = random.Random(seed)
    splits = [sorted(rng.sample(range(3, 22, 3), 2)) for _ in "RGB"]
    waits = [[first, second - first, 24 - second] for first, second in splits]
    period = len(lap(waits[0]))
    changes = mode_changes([lap(steps) for steps in waits], period)
    for tick in range(8, period, 499):
        board, _ = running(waits)
        board.advance((1000 * period + tick) * TICK)
        assert board[0x32].mode == ["normal", *(mode for at, mode in changes if at <= tick)][-1]


def is_quiet(engine):
    """The datasheet's table of conditions, for a naive engine in a ramp, a wait or set_pwm."""
    if engine.level:
        return False
    if engine.word >> 8 == 0x40:
        following = engine.words[(engine.pc + 1) % 16]
        step_ticks = (following >> 8 & 0x3F) * (512 if following & 0x4000 else 16)
        increment = following & 0x7F
        rises = increment and not following & 0x80
        return not rises and step_ticks * (increment + 1) > 50 * 32.768
    left_ms = (engine.length - engine.age + 1) / 32.768
    return left_ms > (80 if engine.word & 0x4000 else 50)


def random_flashes(rng):
    """Sixteen commands: each flash ends in a ramp or in set_pwm 0, and a wait may follow it."""
    words = []
    while len(words) < 16:
        slow_fall, fast_fall = 0x4180 | rng.randrange(2, 12), 0x0180 | rng.randrange(90, 128)
        pause = rng.choice([0x4000 | rng.randrange(3, 9) << 8, fast_fall, slow_fall & ~0x80])
        words += [0x4000 | rng.choice([1, 2, 3, 6])]
        words += rng.choice([[slow_fall], [fast_fall], [0x4000, pause]])
    first = rng.randrange(16)
    return words[first:16] + words[:first]


@pytest.mark.parametrize("engines", [1, 2])
@pytest.mark.parametrize("seed", range(8))
def test_ramps_and_set_pwm_allow_power_save_as_the_datasheets_table_says(seed, engines):
    rng = random.Random(seed)
    programs = [random_flashes(rng) for _ in range(engines)]
    naive, saving, expected = NaiveChip(programs), None, []
    for tick in range(25_000):
        naive.tick()
        lit = any(engine.level for engine in naive.engines)
        now_saving = not lit if saving else all(map(is_quiet, naive.engines))
        # The chip saves power until its engines start, and goes on while they are dark.
        if saving is None:
            now_saving = not lit
        elif now_saving != saving:
            expected.append((tick, "power-save" if now_saving else "normal"))
        saving = now_saving
    board = vdev.Board(["lp5521"])
    start_lp5521(board, config=0x39)
    began = run_programs(board, *as_hex(programs))
    with board.watch("mode") as watch:
        board.advance(24_999 * TICK)
        heard = [(round((each.time - began) / TICK), each.mode) for each in watch.events()]
    assert heard == expected


@pytest.mark.parametrize(
    ("command", "length_ms", "left_ms", "mode"),
    [
        ("wait 125", 125, 80.03, "power-save"),
        ("wait 125", 125, 79.95, "normal"),
        ("ramp 62.5, -128", 62.5, 50.02, "power-save"),
        ("ramp 62.5, -128", 62.5, 49.96, "normal"),
    ],
)
def test_the_look_ahead_is_50_ms_or_80_with_the_slow_prescale(command, length_ms, left_ms, mode):
    """A write of one register takes effect 70 us after it begins."""
    board = vdev.Board(["lp5521"])
    start_lp5521(board)
    run_programs(board, asm(command, "set_pwm 255"))
    board.advance((length_ms - left_ms) / 1000 - 70e-6)
    board.write(0x32, [0x08, 0x39])
    assert board[0x32].mode == mode


@pytest.mark.parametrize("pc", [2, 3, 8, 15])
def test_set_pwm_0_looks_at_the_command_that_follows_it(pc):
    commands = ["set_pwm 1"] * 16
    commands[pc], commands[(pc + 1) % 16] = "set_pwm 0", "wait 62.5"
    board = vdev.Board(["lp5521"])
    start_lp5521(board, config=0x39)
    run_programs(board, asm(*commands))
    board.advance((16 * pc + 1 + (2048 - 16 if pc == 15 else 0)) * TICK)
    assert (board[0x32].inspect().programs[0].pc, board[0x32].mode) == (pc, "power-save")


@pytest.mark.parametrize(("pc", "mode"), [(3, "power-save"), (4, "normal")])
def test_set_pwm_0_looks_at_a_pc_that_is_written_while_it_runs(pc, mode):
    board = vdev.Board(["lp5521"])
    start_lp5521(board, config=0x39)
    run_programs(board, asm("set_pwm 1", "set_pwm 0", "start", "wait 125", "start"))
    board.advance(16 * TICK)
    board.write(0x32, [0x00, 0x40])
    board.write(0x32, [0x09, pc])
    assert board[0x32].mode == mode


def test_the_pump_rests_at_1x_in_power_save():
    board = vdev.Board(["lp5521"])
    start_lp5521(board, config=0x31)
    assert (board[0x32].mode, board[0x32].reading("gain")) == ("power-save", 1)


@pytest.mark.parametrize(
    "program",
    [
        ["set_pwm 255", "set_pwm 0", "wait 109.38", "wait 125", "start"],
        ["set_pwm 3", "ramp 125, -8", "wait 109.38", "start"],
        ["set_pwm 255", "set_pwm 0", "wait 109.38", "wait 125", "branch 0, 2"],
        ["wait 109.38", "wait 109.38", "set_pwm 1", "wait 109.38", "branch 0, 3"],
        ["wait 109.38", "set_pwm 255", "set_pwm 0", "wait 31.25", "start"],
        ["trigger se", "wait 109.38", "trigger s2", "start"],
    ],
)
@pytest.mark.parametrize("seconds", [5, 5.1, 5.2])
def test_skipped_laps_leave_the_same_times_of_light_and_quiet_as_stepped_ones(program, seconds):
    """A watcher makes a board take every step."""
    skipped, stepped = vdev.Board(["lp5521"]), vdev.Board(["lp5521"])
    for board in (skipped, stepped):
        start_lp5521(board, config=0x39)
        run_programs(board, asm(*program), asm("trigger w1", "set_pwm 1", "set_pwm 0"))
    skipped.advance(seconds)
    with stepped.watch("mode"):
        stepped.advance(seconds)
    assert skipped.snapshot() == stepped.snapshot()
