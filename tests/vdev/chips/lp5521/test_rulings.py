"""Rulings of docs/chips/lp5521.md at their edges, in the order of that page.

The other files here have the plainer cases, such as the 500 us of startup.
"""

from contextlib import suppress

import pytest

import vdev

from engine_programs import asm
from support import (
    STOP_S,
    TICK,
    align_to_tick,
    load_programs,
    read_register,
    rules,
    run_programs,
    set_exec,
    start_lp5521,
)

ENABLE, OP_MODE, R_PWM, CONFIG, R_PC, STATUS, RESET, GPO = 0, 1, 2, 8, 9, 0x0C, 0x0D, 0x0E
HOLD, STEP, RUN, ONCE = 0x40, 0x50, 0x60, 0x70
"""Values of ENABLE, by what R does."""
ONE_X, AUTOMATIC, POWER_SAVE = 0x09, 0x19, 0x39
WRITE_S = 72.5e-6
"""One register at 400 kHz."""


def started(settings="", config=AUTOMATIC):
    board = vdev.Board([f"lp5521,{settings}" if settings else "lp5521"])
    start_lp5521(board, config=config)
    return board


@pytest.fixture
def board():
    return started()


def level(board, name="R"):
    return round(255 * board[0x32].led(name).duty)


def write(board, *data):
    """A write with time on both sides, so that it breaks no rule on spacing."""
    board.advance(0.001)
    board.write(0x32, data)
    board.advance(0.001)


def levels_heard(board, seconds):
    with board.watch("led") as watch:
        board.advance(seconds)
        return [round(255 * each.led.duty) for each in watch.events()]


def reset_by_register(board):
    with suppress(vdev.BusError):
        board.write(0x32, [RESET, 0xFF])


def reset_by_supply(board):
    board[0x32].set_input("VDD", 0)
    board[0x32].set_input("VDD", 3.6)


# Registers and power.


@pytest.mark.parametrize(("mode", "expected"), [(0b00, 0), (0b01, 0), (0b10, 0), (0b11, 200)])
def test_only_mode_11b_is_direct_control(board, mode, expected):
    write(board, OP_MODE, mode << 4, 200)
    assert level(board) == expected


def test_no_value_but_0xff_resets(board):
    for value in range(0xFF):
        board.write(0x32, [RESET, value])
    assert (read_register(board, 0x32, CONFIG), read_register(board, 0x32, RESET)) == (AUTOMATIC, 0)


@pytest.mark.parametrize("reset", [reset_by_register, reset_by_supply])
def test_a_reset_forgets_when_enable_was_last_written(board, reset):
    board.advance(0.001)
    board.write(0x32, [ENABLE, HOLD])
    reset(board)
    board.write(0x32, [ENABLE, HOLD])
    assert rules(board) == []


@pytest.mark.parametrize("reset", [reset_by_register, reset_by_supply])
def test_a_reset_clears_the_programs_and_an_engines_level(board, reset):
    run_programs(board, asm("set_pwm 9", "wait 984.38"))
    reset(board)
    start_lp5521(board)
    write(board, OP_MODE, 0x21)
    assert (level(board), board.write_read(0x32, b"\x10", 4)) == (0, bytes(4))


def test_en_low_keeps_the_other_bits_of_enable_and_the_programs(board):
    load_programs(board, asm("set_pwm 9"))
    write(board, OP_MODE, 0x10)
    write(board, ENABLE, 0xC8)
    before = board.write_read(0x32, b"\0", 0x70)
    board[0x32].set_pin("EN", False)
    board[0x32].set_pin("EN", True)
    board.advance(0.002)
    assert board.write_read(0x32, b"\0", 0x70) == b"\x88" + before[1:]


@pytest.mark.parametrize(("vdd", "broken"), [(2.69, 1), (2.7, 0), (5.5, 0), (5.51, 1)])
def test_vdd_may_be_2_7_to_5_5_v(vdd, broken):
    assert rules(started(f"VDD={vdd}")) == ["supply-out-of-range"] * broken


@pytest.mark.parametrize(
    ("pwm", "duty"),
    [
        (1, 0.25 / 128),
        (127, 0.25 - 0.25 / 128),
        (129, 0.25 + 0.25 / 64),
        (191, 0.5 - 0.25 / 64),
        (193, 0.5 + 0.5 / 63),
        (254, 1 - 0.5 / 63),
    ],
)
def test_the_log_curve_beside_each_of_its_corners(board, pwm, duty):
    write(board, ENABLE, 0xC0, 0x30, pwm)
    assert board[0x32].led("R").duty == pytest.approx(duty)


@pytest.mark.parametrize("high_byte", [0x10, 0x2E, 0x30, 0x6E])
def test_only_a_half_written_command_reads_back_wrong(board, high_byte):
    write(board, OP_MODE, 0x15)
    write(board, 0x10, *range(1, 97))
    write(board, high_byte, 0xEE)
    expected = list(range(1, 97))
    expected[high_byte - 0x10] = 95
    assert list(board.write_read(0x32, b"\x10", 96)) == expected


@pytest.mark.parametrize(("op_mode", "reads"), [(0x04, 0x00), (0x00, 0x7F)])
def test_a_high_byte_reads_wrong_for_as_long_as_any_channel_loads(board, op_mode, reads):
    for data in ([OP_MODE, 0x10], [0x10, 0x7F], [OP_MODE, op_mode], [OP_MODE, 0x10]):
        write(board, *data)
    assert read_register(board, 0x32, 0x10) == reads


@pytest.mark.parametrize(("microseconds", "broken"), [(499, True), (501, False)])
def test_a_program_may_be_written_500_us_after_chip_en(microseconds, broken):
    board = vdev.Board(["lp5521"])
    board.write(0x32, [OP_MODE, 0x10])
    board.write(0x32, [ENABLE, HOLD])
    board.advance(microseconds * 1e-6 - WRITE_S)
    board.write(0x32, [0x10, 0x40])
    assert rules(board) == ["program-write-without-clock"] * broken


@pytest.mark.parametrize("enable", [STEP, RUN, ONCE])
def test_a_pc_is_out_of_reach_in_every_exec_but_hold(board, enable):
    load_programs(board, asm("set_pwm 1", "set_pwm 2", "wait 984.38"))
    write(board, R_PC, 2)
    write(board, ENABLE, enable)
    write(board, R_PC, 1)
    assert (read_register(board, 0x32, R_PC), board[0x32].inspect().programs[0].pc) == (0, 2)


@pytest.mark.parametrize(("microseconds", "broken"), [(152, True), (154, False)])
@pytest.mark.parametrize(("first", "second"), [(0x09, 0x0A), (0x0A, 0x0B), (0x0B, 0x09)])
def test_the_three_pcs_share_one_spacing(board, first, second, microseconds, broken):
    write(board, OP_MODE, 0x2A)
    board.write(0x32, [first, 1])
    board.advance(microseconds * 1e-6 - WRITE_S)
    board.write(0x32, [second, 1])
    assert rules(board) == ["pc-write-too-soon"] * broken


def test_gpo_and_int_keep_their_levels_as_the_chip_enters_standby(board):
    write(board, GPO, 0b110)
    write(board, ENABLE, 0)
    assert (board[0x32].pin("GPO"), board[0x32].pin("INT")) == (True, False)


@pytest.mark.parametrize(("vdd", "volts"), [(3.05, 1.5 * 3.05 - 0.0765 * 3.5), (3.2, 4.5)])
def test_the_full_load_pulls_vout_out_of_regulation_on_a_low_battery(vdd, volts):
    board = started(f"VDD={vdd}", config=0x11)
    write(board, OP_MODE, 0x3F, *[255] * 6)
    assert board[0x32].reading("vout_v") == pytest.approx(volts)


def test_dim_leds_load_the_pump_fully_since_their_pulses_coincide():
    board = started(config=ONE_X)
    write(board, OP_MODE, 0x3F, 1, 1, 1)
    assert board[0x32].reading("vout_v") == pytest.approx(3.6 - 3 * 0.0175)


@pytest.mark.parametrize(
    ("settings", "supplied"),
    [("VF_G=3.21,VF_B=3.2", [False, True]), ("VF_G=3.2,VF_B=3.21", [True, False])],
)
def test_the_led_that_needs_the_most_loses_its_supply_first(settings, supplied):
    """3.28 V less 17.5 mV would do for either alone, and less 35 mV does for neither."""
    board = started(f"VDD=3.28,{settings}", config=ONE_X)
    write(board, OP_MODE, 0x3F, 0, 255, 255)
    assert [board[0x32].led(name).supplied for name in "GB"] == supplied


@pytest.mark.parametrize(("vdd", "supplied"), [(3.2675, True), (3.2674, False)])
def test_an_led_needs_its_forward_voltage_and_50_mv(vdd, supplied):
    board = started(f"VDD={vdd}", config=ONE_X)
    write(board, OP_MODE, 0x3F, 0, 255, 0)
    assert board[0x32].led("G").supplied == supplied


def test_the_automatic_gain_changes_at_one_voltage_both_ways(board):
    write(board, OP_MODE, 0x3F, 0, 255, 0)
    gains = []
    for vdd in (3.2675, 3.2674, 3.2675):
        board[0x32].set_input("VDD", vdd)
        board.advance(0.1)
        gains.append(board[0x32].reading("gain"))
    assert gains == [1, 1.5, 1]


@pytest.mark.parametrize(("milliseconds", "gain"), [(49.99, 1.5), (50.01, 1)])
def test_the_raised_gain_outlasts_its_led_by_50_ms(milliseconds, gain):
    board = started("VDD=3")
    write(board, OP_MODE, 0x3F, 0, 255, 0)
    board.write(0x32, [0x03, 0])
    board.advance(milliseconds / 1000 - STOP_S)
    assert board[0x32].reading("gain") == gain


@pytest.mark.parametrize(("first", "mode"), [("set_pwm 0", "power-save"), ("set_pwm 1", "normal")])
def test_an_engine_on_hold_allows_power_save_if_it_is_dark(first, mode):
    board = started(config=POWER_SAVE)
    run_programs(board, asm(first, "set_pwm 255"), enable=STEP)
    board.advance(0.01)
    assert board[0x32].mode == mode


@pytest.mark.parametrize(("steps", "mode"), [(102, "normal"), (103, "power-save")])
def test_power_save_needs_more_than_50_ms_of_darkness_ahead(steps, mode):
    """102 steps of 16 ticks are 49.8 ms, and 103 are 50.3 ms."""
    board = started(config=POWER_SAVE)
    dark_ramp = f".word {0x0180 | steps - 1:#x}"
    run_programs(board, asm("set_pwm 1", dark_ramp, "set_pwm 255", "end"), enable=RUN)
    board.advance(20 * TICK)
    assert board[0x32].mode == mode


# Engines.


@pytest.mark.parametrize("last", ["startup", "MODE", "EXEC"])
def test_an_engine_starts_at_the_first_tick_after_the_last_of_its_three_conditions(board, last):
    load_programs(board, asm("set_pwm 9", "end"))
    write(board, OP_MODE, 0x00 if last == "MODE" else 0x20)
    write(board, ENABLE, {"startup": 0x20, "MODE": RUN, "EXEC": HOLD}[last])
    with board.watch("led") as watch:
        board.write(0x32, [OP_MODE, 0x20] if last == "MODE" else [ENABLE, RUN])
        ready = board.now - STOP_S + (500e-6 if last == "startup" else 0)
        board.advance(0.01)
        [lit] = watch.events()
    assert lit.time == pytest.approx((ready // TICK + 1) * TICK, abs=1e-9)


def test_the_largest_count_runs_a_body_64_times(board):
    run_programs(board, asm("set_pwm 0", "set_pwm 1", "branch 63, 0", "end"))
    assert levels_heard(board, 1).count(1) == 64


@pytest.mark.parametrize("stop", ["end", "direct mode"])
def test_a_loop_that_was_left_half_done_counts_afresh(board, stop):
    """The branch's first jump goes to the wait at 3. With its count used up, it lights the LED."""
    run_programs(board, asm("branch 1, 3", "set_pwm 255", "end", "wait 109.38", "end"), enable=RUN)
    if stop == "end":
        board.advance(1)
    else:
        write(board, OP_MODE, 0x30)
        write(board, OP_MODE, 0x20)
    write(board, ENABLE, RUN)
    board.advance(1)
    assert level(board) == 0


def test_hold_keeps_a_loops_count(board):
    run_programs(board, asm("branch 1, 0", "set_pwm 255", "end"), enable=STEP)
    for _ in range(2):
        write(board, ENABLE, STEP)
    assert level(board) == 255


SENDS_TO_G = asm("trigger s2", "end")
LIGHTS_WHEN_TRIGGERED = asm("trigger w1", "set_pwm 255", "end")


@pytest.mark.parametrize(("op_mode", "stored"), [(0x28, True), (0x20, False), (0x2C, False)])
def test_only_a_channel_in_run_mode_stores_a_trigger(board, op_mode, stored):
    load_programs(board, SENDS_TO_G, LIGHTS_WHEN_TRIGGERED)
    write(board, OP_MODE, op_mode)
    write(board, ENABLE, RUN)
    write(board, OP_MODE, 0x28)
    write(board, ENABLE, 0x48)
    assert board[0x32].led("G").on == stored


@pytest.mark.parametrize("op_mode", [0x20, 0x24, 0x2C])
def test_a_stored_trigger_is_lost_on_leaving_run_mode(board, op_mode):
    run_programs(board, SENDS_TO_G, LIGHTS_WHEN_TRIGGERED, enable=RUN)
    board.advance(0.01)
    write(board, OP_MODE, op_mode)
    write(board, OP_MODE, 0x28)
    write(board, ENABLE, 0x48)
    assert board[0x32].inspect().programs[1].waiting_for == ("R",)


@pytest.mark.parametrize(("sender", "recipient"), [(0, 2), (2, 0)])
def test_a_trigger_arrives_in_its_own_tick_whichever_engine_sends_it(board, sender, recipient):
    programs = ["", "", ""]
    programs[sender] = asm(f"trigger s{recipient + 1}", "end")
    programs[recipient] = asm(f"trigger w{sender + 1}", "set_pwm 9", "end")
    run_programs(board, *programs)
    seen = []
    for ticks in (15, 1):
        board.advance(ticks * TICK)
        seen.append(level(board, "RGB"[recipient]))
    assert seen == [0, 9]


def test_trig_is_heard_at_the_first_tick_after_two_ticks_low(board):
    run_programs(board, asm("trigger we", "set_pwm 9", "end"))
    board.advance(0.01)
    tick = align_to_tick(board)
    board.advance(TICK / 2)
    with board.watch("led") as watch:
        board[0x32].set_pin("TRIG", False)
        board.advance(0.01)
        [lit] = watch.events()
    assert (lit.time - tick) / TICK == pytest.approx(3)


@pytest.mark.parametrize(("until_tick", "heard"), [(20.5, 0), (21.5, 9)])
def test_a_pulse_that_overlaps_the_chips_own_counts_from_the_end_of_that(board, until_tick, heard):
    """The chip's own pulse lasts from tick 16 to 19. What it hid may have been long enough."""
    run_programs(board, asm("trigger se,we", "set_pwm 9", "end"))
    board.advance(15 * TICK)
    board[0x32].set_pin("TRIG", False)
    board.advance((until_tick - 15) * TICK)
    board[0x32].set_pin("TRIG", None)
    board.advance(0.01)
    assert (level(board), rules(board)) == (heard, [])


@pytest.mark.parametrize(("hertz", "seconds"), [(2000, 0.1025), (2500, 0.1024)])
def test_a_trigger_that_is_about_to_arrive_does_so_on_a_new_clocks_first_tick(hertz, seconds):
    board = started("CLK_32K=1000", config=0x18)
    run_programs(board, asm("trigger we", "set_pwm 9", "end"))
    board.advance(0.1001 - board.now)
    board[0x32].set_pin("TRIG", False)
    board.advance(0.0022)
    with board.watch("led") as watch:
        board[0x32].set_input("CLK_32K", hertz)
        board.advance(0.01)
        assert [each.time for each in watch.events()] == [pytest.approx(seconds)]


def test_a_trigger_that_is_about_to_arrive_does_not_wait_for_a_whole_cycle_of_the_new_clock():
    board = started("CLK_32K=1000", config=0x18)
    run_programs(board, asm("trigger we", "set_pwm 9", "end"))
    board.advance_to(0.1001)
    board[0x32].set_pin("TRIG", False)
    board.advance_to(0.1023)
    board[0x32].set_input("CLK_32K", 2500)
    board.advance_to(0.10241)
    assert level(board) == 9


def test_a_trigger_that_reaches_a_frozen_engine_acts_at_the_first_tick_after_the_thaw(board):
    run_programs(board, asm("trigger we", "set_pwm 9", "end"))
    write(board, OP_MODE, 0x21)
    board[0x32].set_pin("TRIG", False)
    board.advance(0.01)
    with board.watch("led") as watch:
        board.write(0x32, [OP_MODE, 0x20])
        thawed = board.now - STOP_S
        board.advance(0.01)
        [lit] = watch.events()
    assert lit.time == pytest.approx((thawed // TICK + 1) * TICK, abs=1e-9)


@pytest.mark.parametrize(("tick", "high"), [(-1, True), (0, False), (2, False), (3, True)])
def test_a_sent_pulse_is_in_its_place_after_a_million_laps(board, tick, high):
    """The pulse is under way as each lap begins."""
    run_programs(board, asm(*["wait 0.49"] * 15, "trigger se"), enable=RUN)
    board.advance((256 * 10**6 + tick) * TICK)
    assert board[0x32].pin("TRIG") == high


def test_a_trig_pin_that_is_tied_low_never_triggers():
    board = vdev.Board(["lp5521"])
    board[0x32].set_pin("TRIG", False)
    start_lp5521(board)
    run_programs(board, asm("trigger we", "set_pwm 9"))
    board.advance(1)
    assert (level(board), rules(board)) == (0, [])


@pytest.mark.parametrize("enable", [STEP, ONCE])
@pytest.mark.parametrize(("jump", "pc"), [("branch 0, 5", 5), ("branch 2, 5", 5), ("start", 0)])
def test_a_jump_loads_the_pc_under_step_and_once(board, enable, jump, pc):
    load_programs(board, asm("set_pwm 1", jump, *["set_pwm 2"] * 4))
    write(board, R_PC, 1)
    set_exec(board, enable)
    board.advance(15 * TICK)
    assert board[0x32].peek("ENABLE") == enable
    board.advance(TICK)
    assert (board[0x32].peek("ENABLE"), board[0x32].peek("R_PC")) == (HOLD, pc)


@pytest.mark.parametrize("command", ["wait 109.38", "branch 0, 1", "branch 2, 1", "start", "end"])
def test_a_pc_written_during_the_last_command_is_where_the_engine_goes_on(board, command):
    run_programs(board, asm(command, "set_pwm 1", "end", "set_pwm 3", "end"), enable=RUN)
    board.write(0x32, [ENABLE, HOLD])
    board.write(0x32, [R_PC, 3])
    board.advance(1)
    assert read_register(board, 0x32, R_PC) == 3
    write(board, ENABLE, RUN)
    assert level(board) == 3


@pytest.mark.parametrize(("op_mode", "kept"), [(0x00, 0), (0x10, 0), (0x30, 11)])
def test_only_direct_mode_leaves_an_engines_level_alone(board, op_mode, kept):
    run_programs(board, asm("ramp 2000, 128"), enable=RUN)
    board.advance(10.5 * 512 * TICK)
    write(board, ENABLE, HOLD, op_mode, 200)
    write(board, OP_MODE, 0x20)
    assert level(board) == kept


def standby(board, on):
    board.write(0x32, [ENABLE, 0x20 if on else RUN])


def thermal_shutdown(board, on):
    board[0x32].set_input("temperature", 150 if on else 25)


@pytest.mark.parametrize("pause", [standby, thermal_shutdown])
def test_a_ramp_goes_on_from_where_it_was_frozen(board, pause):
    run_programs(board, asm("ramp 2000, 128"), enable=RUN)
    board.advance(10.5 * 512 * TICK)
    pause(board, True)
    board.advance(1)
    assert level(board) == 0
    pause(board, False)
    board.advance(0.001)
    assert level(board) == 11
    board.advance(512 * TICK)
    assert level(board) == 12


def test_a_new_program_is_loaded_straight_from_run_mode(board):
    run_programs(board, asm("wait 500"), enable=RUN)
    with board.watch("transfer") as watch:
        vdev.assemble("set_pwm 9").load(board[0x32])
        written = [bytes(each.messages[0].data) for each in watch.events()]
    assert [data[1] for data in written if data[0] == OP_MODE and data[1:]] == [0x10, 0x20]


def test_load_mode_holds_a_direct_channel_at_its_level(board):
    write(board, OP_MODE, 0x30, 100)
    write(board, OP_MODE, 0x31, 200)
    assert level(board) == 100
    write(board, OP_MODE, 0x30)
    assert level(board) == 200


@pytest.mark.parametrize(
    ("word", "undefined"),
    [
        *((word, True) for word in (0x0001, 0x00FF, 0x8000, 0x9FFF)),
        *((word, False) for word in (0x0000, 0x0100, 0x7FFF, 0xA000)),
    ],
)
def test_the_ends_of_the_two_ranges_of_undefined_words(board, word, undefined):
    run_programs(board, asm("set_pwm 5", f".word {word:#x}", "set_pwm 9", "end"), enable=RUN)
    board.advance(31 * TICK)
    assert rules(board) == ["undefined-opcode"] * undefined
    if undefined:
        assert level(board) == 5
        board.advance(TICK)
        assert level(board) == 9


@pytest.mark.parametrize(("hertz", "clock_hz"), [(14_999, 32_768), (15_000, 15_000)])
def test_clock_detection_needs_15_khz(hertz, clock_hz):
    board = started(f"CLK_32K={hertz}", config=0x1A)
    assert board[0x32].reading("clock_hz") == clock_hz
    assert read_register(board, 0x32, STATUS) == (0x08 if clock_hz == hertz else 0)


def test_ext_clk_used_is_set_by_a_clock_of_1_hz_and_not_in_standby():
    board = started("CLK_32K=1", config=0x18)
    assert read_register(board, 0x32, STATUS) == 0x08
    write(board, ENABLE, 0)
    assert read_register(board, 0x32, STATUS) == 0


def test_a_clock_under_1_hz_counts_as_none():
    board = started("CLK_32K=0.99", config=0x18)
    assert (board[0x32].reading("clock_hz"), read_register(board, 0x32, STATUS)) == (0, 0)


def test_a_missing_clock_is_reported_channel_by_channel():
    board = started(config=AUTOMATIC)
    run_programs(board, g=asm("wait 500"), enable=0x48)
    write(board, OP_MODE, 0x38)
    write(board, R_PWM, 100)
    board[0x32].set_input("CLK_32K", 0)
    write(board, CONFIG, 0x18)
    assert rules(board) == ["pwm-without-clock", "engine-without-clock"]


def test_a_command_that_both_sends_and_waits_on_trig_is_answered_in_a_long_advance():
    """The second chip answers each pulse 15.63 ms later, and each answer raises R by 2.

    With the other commands a lap takes about 18 ms, so a second has 50 to 60.
    """
    board = vdev.Board(["lp5521@0x32", "lp5521@0x33"], wires=[["0x32.TRIG", "0x33.TRIG"]])
    programs = {
        0x33: asm("trigger we", "wait 15.63", "trigger se", "start"),
        0x32: asm("trigger se,we", "ramp 0.98, 2", "start"),
    }
    for address, program in programs.items():
        start_lp5521(board, address)
        run_programs(board, program, address=address, enable=RUN)
    board.advance(1)
    assert 2 * 50 <= level(board) <= 2 * 60


def test_an_engine_that_loses_its_clock_twice_is_reported_twice():
    board = started(config=0x18)
    run_programs(board, asm("wait 500"), enable=RUN)
    for hertz in (0, 32_768, 0):
        board[0x32].set_input("CLK_32K", hertz)
    assert rules(board) == ["engine-without-clock"] * 2
