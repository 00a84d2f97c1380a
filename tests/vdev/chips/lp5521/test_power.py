import pytest

import vdev

from engine_programs import asm
from support import STOP_S, TICK, read_register, rules, run_programs, start_lp5521


def light(board, config=0x19, levels=(255, 255, 255)):
    start_lp5521(board, config=config)
    board.write(0x32, [0x01, 0x3F, *levels])
    return board[0x32]


def test_startup_takes_500_us_with_the_leds_off(board):
    chip = board[0x32]
    board.write(0x32, [0x01, 0x3F, 0xFF])
    assert chip.mode == "standby"
    board.write(0x32, [0x00, 0x40])
    board.advance(499e-6 - STOP_S)
    assert (chip.mode, chip.led("R").duty) == ("startup", 0)
    board.advance(1e-6)
    assert (chip.mode, chip.led("R").duty) == ("normal", 1)


def test_en_low_silences_the_bus_and_clears_only_chip_en(board):
    chip = light(board)
    chip.set_pin("EN", False)
    assert (chip.mode, chip.led("R").on, 0x32 in board.scan()) == ("standby", False, False)
    chip.set_pin("EN", True)
    assert (chip.mode, board.write_read(0x32, b"\0", 3)) == ("standby", b"\x00\x3f\xff")


@pytest.mark.parametrize(("volts", "mode", "pwm"), [(1.49, "reset", 0), (1.5, "normal", 255)])
def test_a_supply_under_1_5_v_resets(board, volts, mode, pwm):
    chip = light(board)
    chip.set_input("VDD", volts)
    assert (chip.mode, 0x32 in board.scan()) == (mode, bool(pwm))
    chip.set_input("VDD", 3.6)
    assert read_register(board, 0x32, 0x02) == pwm
    assert ("supply-out-of-range" in rules(board)) == bool(pwm)


def test_thermal_shutdown_engages_at_150_and_ends_at_130_with_a_new_startup(board):
    chip, seen = light(board), []
    for celsius in (149, 150, 131):
        chip.set_input("temperature", celsius)
        board.advance(1)
        seen.append((chip.mode, chip.led("R").on))
    assert seen == [("normal", True), ("startup", False), ("startup", False)]
    chip.set_input("temperature", 130)
    board.advance(499e-6)
    assert chip.mode == "startup"
    board.advance(1e-6)
    assert chip.led("R").on


@pytest.mark.parametrize(("code", "milliamps"), [(0, 0), (1, 0.1), (0xAF, 17.5), (0xFF, 25.5)])
def test_current_has_steps_of_100_ua(board, code, milliamps):
    chip = light(board, levels=(51, 0, 0))
    board.write(0x32, [0x05, code])
    assert chip.led("R").current_ma == milliamps
    assert chip.led("R").average_ma == pytest.approx(milliamps / 5)


@pytest.mark.parametrize(
    ("level", "duty"), [(0, 0), (64, 0.125), (128, 0.25), (160, 0.375), (192, 0.5), (255, 1)]
)
def test_the_logarithmic_curve(board, level, duty):
    chip = light(board, levels=(level, 0, 0))
    board.write(0x32, [0x00, 0xC0])
    assert chip.led("R").duty == duty


@pytest.mark.parametrize(("config", "hertz"), [(0x19, 256), (0x59, 558)])
def test_the_pwm_frequency(board, config, hertz):
    assert light(board, config).reading("pwm_hz") == hertz


@pytest.mark.parametrize(
    ("cp_mode", "vdd", "gain", "volts"),
    [
        (0, 3.6, 0, 0),
        (1, 3.6, 1, 3.6 - 0.0525 * 1),
        (2, 3.6, 1.5, 4.5),
        (2, 2.8, 1.5, 1.5 * 2.8 - 0.0525 * 3.5),
        (3, 3.6, 1, 3.6 - 0.0525 * 1),
        (3, 3.2, 1.5, 4.5),
    ],
)
def test_the_charge_pump_follows_the_datasheets_model(board, cp_mode, vdd, gain, volts):
    board[0x32].set_input("VDD", vdd)
    chip = light(board, 0x01 | cp_mode << 3)
    assert (chip.reading("gain"), chip.reading("vout_v")) == (gain, pytest.approx(volts))


def test_automatic_gain_returns_to_1x_after_50_ms_of_darkness(board):
    board[0x32].set_input("VDD", 3.0)
    chip = light(board, levels=(0, 255, 0))
    board.write(0x32, [0x03, 0])
    board.advance(0.049)
    assert chip.reading("gain") == 1.5
    board.advance(0.002)
    assert chip.reading("gain") == 1


def test_an_led_without_supply_keeps_its_duty_and_is_reported(board):
    chip = light(board, config=0x05, levels=(255, 255, 0))
    assert [(chip.led(name).duty, chip.led(name).supplied) for name in "RG"] == [(1, 1), (1, 0)]
    assert rules(board) == ["led-without-headroom"]


def test_r_on_the_battery_does_not_raise_the_gain(make_board):
    chip = light(make_board(["lp5521,VF_R=3.8"]), config=0x1D, levels=(255, 0, 0))
    assert (chip.reading("gain"), chip.led("R").supplied) == (1, False)


@pytest.mark.parametrize(
    ("op_mode", "pwm", "mode"),
    [(0x00, 9, "power-save"), (0x10, 0, "normal"), (0x30, 0, "power-save"), (0x30, 9, "normal")],
)
def test_power_save_by_operation_mode(board, op_mode, pwm, mode):
    start_lp5521(board, config=0x39)
    board.write(0x32, [0x01, op_mode, pwm])
    assert board[0x32].mode == mode


FADE_OUT = asm("set_pwm 1", "ramp 0.98, -2")
RISE = asm("ramp 126000, 128")
COMMANDS = {
    "a slow wait of 78 ms": (FADE_OUT + asm("wait 78.12"), 0.01, False),
    "a slow wait of 94 ms": (FADE_OUT + asm("wait 93.75"), 0.01, True),
    "a fast wait of 31 ms": (FADE_OUT + asm("wait 30.76"), 0.01, False),
    "a wait while lit": (asm("set_pwm 1", "wait 984.38"), 0.01, False),
    "a ramp that is not yet down": (asm("set_pwm 10", "ramp 62.5, -128"), 0.003, False),
    "a ramp that is down with 58 ms left": (asm("set_pwm 10", "ramp 62.5, -128"), 0.01, True),
    "a ramp that is down with 43 ms left": (asm("set_pwm 40", "ramp 62.5, -128"), 0.03, False),
    "a slow ramp with 94 ms left": (asm("set_pwm 2", "ramp 109.38, -7") + RISE, 0.03, True),
    "a slow ramp with 78 ms left": (asm("set_pwm 2", "ramp 93.75, -6") + RISE, 0.03, False),
    "waiting for a trigger": (asm("trigger w2"), 0.01, True),
    "waiting for a trigger while lit": (asm("set_pwm 1", "trigger w2"), 0.01, False),
    "sending a trigger": (asm("set_pwm 1", "set_pwm 0", "trigger s2", "wait 125"), 0.0012, False),
    "an undefined word": (asm("set_pwm 1", "set_pwm 0", ".word 0x8000", "wait 125"), 0.0012, False),
    "an end in the dark": (asm("set_pwm 1", "set_pwm 0", "end"), 0.0012, True),
    "set PWM 0 before a long rise": (asm("set_pwm 1", "set_pwm 0") + RISE, 0.0006, False),
    "a ramp whose last step is to 0": (asm("set_pwm 2", "ramp 250, -2") + RISE, 0.13, True),
    "a ramp that ends above 0": (asm("set_pwm 3", "ramp 250, -2", "wait 984.38"), 0.3, False),
    "an end that stays lit": (asm("set_pwm 1", "end"), 0.01, False),
    "an end with reset": (asm("set_pwm 1", "end R"), 0.01, True),
    "set PWM 0 before a long wait": (asm("set_pwm 1", "set_pwm 0", "wait 109.38"), 0.0006, True),
    "set PWM 0 before a short wait": (asm("set_pwm 1", "set_pwm 0", "wait 0.49"), 0.0006, False),
}


@pytest.mark.parametrize(("program", "at_s", "saving"), COMMANDS.values(), ids=COMMANDS)
def test_power_save_by_command(board, program, at_s, saving):
    start_lp5521(board, config=0x39)
    run_programs(board, program, enable=0x60)
    board.advance(at_s)
    assert board[0x32].mode == ("power-save" if saving else "normal")


def modes_heard(board, seconds):
    with board.watch("mode") as watch:
        began = board.now
        board.advance(seconds)
        return [(round((each.time - began) / TICK), each.mode) for each in watch.events()]


@pytest.mark.parametrize(
    ("darkness", "ticks"),
    [
        (asm("wait 62.5"), 2048),
        (asm("wait 109.38", "wait 30.76"), 3584 + 1008),
        (asm("wait 109.38", "set_pwm 0", "branch 1, 1"), 2 * (3584 + 32) + 16),
    ],
)
def test_power_save_lasts_until_a_command_needs_the_led(board, darkness, ticks):
    start_lp5521(board, config=0x39)
    program = asm("set_pwm 255", "set_pwm 0") + darkness + asm("set_pwm 255", "end")
    run_programs(board, program, enable=0x60)
    assert modes_heard(board, 1) == [(16, "power-save"), (32 + ticks, "normal")]


def test_power_save_does_not_begin_while_a_channel_is_about_to_need_its_led(board):
    """G is in the last 80 ms of a wait when R goes dark, and R when G begins its next."""
    start_lp5521(board, config=0x39)
    r = asm("set_pwm 1", "wait 46.88", "ramp 109.38, -7", "set_pwm 255", "end")
    g = asm("wait 109.38", "wait 109.38")
    run_programs(board, r, g, enable=0x68)
    assert modes_heard(board, 1) == []


def test_disabling_a_running_chip_on_the_internal_clock_is_reported(board):
    start_lp5521(board)
    run_programs(board, asm("wait 984.38"))
    board[0x32].set_pin("EN", False)
    assert rules(board) == ["disable-while-running"]


def test_disabling_a_lit_channel_under_automatic_gain_is_reported(board):
    light(board)
    board.advance(0.001)
    board.write(0x32, [0x01, 0x0F])
    assert (board[0x32].led("R").duty, rules(board)) == (0, ["disable-with-pwm"])


def test_slow_pwm_without_its_clock_is_reported(board):
    board[0x32].set_input("CLK_32K", 0)
    light(board, config=0x18, levels=(100, 0, 0))
    assert rules(board) == ["pwm-without-clock"]


def test_r_on_the_battery_may_be_disabled_while_lit(board):
    light(board, config=0x1D)
    board.advance(0.001)
    board.write(0x32, [0x01, 0x0F])
    assert rules(board) == []


def test_a_channel_that_has_left_direct_mode_is_not_judged_by_its_pwm_register(board):
    chip = light(board, config=0x18, levels=(100, 0, 0))
    for op_mode in (0x20, 0x00):
        board.advance(0.001)
        board.write(0x32, [0x01, op_mode])
        chip.set_input("CLK_32K", 0)
    assert rules(board) == []


def test_a_channel_with_no_current_needs_no_pwm_clock(board):
    board[0x32].set_input("CLK_32K", 0)
    board.write(0x32, [0x05, 0])
    light(board, config=0x18, levels=(100, 0, 0))
    assert rules(board) == []


@pytest.mark.parametrize(("config", "broken"), [(0x19, 0), (0x00, 1)])
@pytest.mark.parametrize("enabled_before", [True, False])
def test_a_burst_is_judged_by_the_state_that_it_leaves(enabled_before, config, broken):
    """At 100 kHz the startup ends in mid-burst."""
    board = vdev.Board(["lp5521,CLK_32K=0"], bus_hz=100_000)
    board.write(0x32, [0x00, 0x40 * enabled_before])
    board.advance(0.001)
    board.write(0x32, [0x00, 0x60, 0x2C, 0, 20, 0, 50, 50, 50, config])
    expected = ["engine-without-clock", "pwm-without-clock", "led-without-headroom"]
    assert rules(board) == expected * broken


@pytest.mark.parametrize(("level", "broken"), [(0, 0), (1, 1), (254, 1), (255, 0)])
def test_only_a_dimmed_level_needs_the_pwm_clock(board, level, broken):
    board[0x32].set_input("CLK_32K", 0)
    light(board, config=0x18, levels=(level, 0, 0))
    assert rules(board) == ["pwm-without-clock"] * broken


@pytest.mark.parametrize(
    ("rule", "op_mode"), [("engine-without-clock", 0x20), ("pwm-without-clock", 0x30)]
)
def test_a_clock_is_reported_each_time_that_it_is_lost(board, rule, op_mode):
    start_lp5521(board, config=0x18)
    board.write(0x32, [0x00, 0x60, op_mode, 100])
    for hertz in (0, 32_768, 0):
        board[0x32].set_input("CLK_32K", hertz)
    assert rules(board) == [rule] * 2


@pytest.mark.parametrize(
    ("config", "op_mode"), [(0x09, 0x00), (0x11, 0x00), (0x19, 0x15), (0x19, 0x2A)]
)
def test_a_lit_channel_may_be_disabled_at_a_fixed_gain_or_go_to_another_mode(
    board, config, op_mode
):
    light(board, config)
    board.advance(0.001)
    board.write(0x32, [0x01, op_mode])
    assert rules(board) == []


@pytest.mark.parametrize(("config", "op_mode"), [(0x19, 0x3F), (0x18, 0x2A)])
def test_a_chip_may_be_disabled_in_direct_mode_or_on_the_external_clock(board, config, op_mode):
    start_lp5521(board, config=config)
    board.write(0x32, [0x01, op_mode])
    board[0x32].set_pin("EN", False)
    assert rules(board) == []


def test_an_open_led_raises_the_automatic_gain(board):
    chip = light(board, levels=(0, 0, 255))
    board.inject("open-led", chip=0x32, led="B")
    assert chip.reading("gain") == 1.5


def test_r_on_the_battery_does_not_load_the_pump(board):
    assert light(board, config=0x0D).reading("vout_v") == pytest.approx(3.6 - 2 * 0.0175)


def test_at_1x_the_output_is_not_held_to_4_5_v(make_board):
    chip = light(make_board(["lp5521,VDD=5.5"]), config=0x09, levels=(0, 0, 0))
    assert chip.reading("vout_v") == 5.5


@pytest.mark.parametrize(("vdd", "supplied"), [(3.3265, True), (3.3264, False)])
def test_the_largest_load_is_three_times_25_5_ma(make_board, vdd, supplied):
    chip = light(make_board([f"lp5521,VDD={vdd}"]), config=0x09, levels=[255] * 6)
    assert chip.led("G").supplied == supplied


@pytest.mark.parametrize("config", [0x09, 0x11])
def test_loading_a_program_leaves_a_pump_that_is_on_as_it_is(board, config):
    start_lp5521(board, config=config)
    vdev.assemble("set_pwm 9").load(board[0x32])
    assert board[0x32].peek("CONFIG") == config


def test_an_engine_on_hold_needs_no_clock(board):
    start_lp5521(board, config=0x18)
    board.write(0x32, [0x01, 0x2A])
    board[0x32].set_input("CLK_32K", 0)
    assert rules(board) == []
