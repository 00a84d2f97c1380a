"""The load on the charge pump is that of the LEDs lit at one moment.

At 1x the pump drops 1 ohm. From 3.28 V, a 3.2 V LED then has its 50 mV with 17.5 mA flowing, and
lacks it with 35 mA.
"""

import pytest
from hypothesis import given, settings

import vdev

from engine_programs import asm
from naive_lp5521 import PROGRAMS, NaiveChip, as_hex
from support import TICK, rules, run_programs, start_lp5521

ONE_X, AUTOMATIC = 0x09, 0x19
FIRST_HALF = asm("set_pwm 255", "wait 62.5", "set_pwm 0", "wait 62.5")
SECOND_HALF = asm("set_pwm 0", "wait 62.5", "set_pwm 255", "wait 62.5")


def weak_board(config, chip="lp5521,VDD=3.28"):
    board = vdev.Board([chip])
    start_lp5521(board, config=config)
    return board


@pytest.mark.parametrize("config", [ONE_X, AUTOMATIC])
def test_channels_at_level_0_draw_nothing(config):
    board = weak_board(config)
    run_programs(board, asm("start"), asm("set_pwm 255", "end"), asm("wait 984.38"))
    chip = board[0x32]
    assert (chip.led("G").supplied, chip.reading("gain"), rules(board)) == (True, 1, [])
    assert chip.reading("vout_v") == pytest.approx(3.28 - 0.0175)


@pytest.mark.parametrize("config", [ONE_X, AUTOMATIC])
@pytest.mark.parametrize("programs", [(FIRST_HALF, SECOND_HALF), (SECOND_HALF, FIRST_HALF)])
def test_leds_that_take_turns_within_one_tick_do_not_add_up(config, programs):
    board = weak_board(config)
    run_programs(board, "", *programs, enable=0x4A)
    for seconds in (0.07, 0.06, 86_400):
        board.advance(seconds)
        assert (board[0x32].reading("gain"), rules(board)) == (1, [])


def test_leds_that_coincide_only_after_many_laps_are_reported_then():
    """G lights every 528 ticks, and R every 512 from tick 256: together first at 16 x 528."""
    board = weak_board(ONE_X)
    r = asm("wait 7.81", "set_pwm 255", "set_pwm 0", "wait 6.35")
    g = asm("set_pwm 255", "set_pwm 0", "wait 14.65")
    began = run_programs(board, r, g, enable=0x68)
    board.advance(86_400)
    [violation] = board.violations
    assert violation.time == pytest.approx(began + 16 * 528 * TICK)
    assert violation.message.startswith("LED G ")


@pytest.mark.parametrize("op_mode", [0x0C, 0x3C])
def test_a_lack_of_headroom_is_reported_anew_once_it_has_ended(op_mode):
    """G is short only beside R, which is put out by disabled mode or by its PWM value."""
    board = weak_board(ONE_X)
    for data in ([0x3C, 255, 255], [op_mode, 0], [0x3C, 255]):
        board.advance(0.001)
        board.write(0x32, [0x01, *data])
    assert rules(board) == ["led-without-headroom"] * 2


def test_a_current_of_0_ends_a_lack_of_headroom_in_a_disabled_channel_too():
    board = weak_board(0x01)
    for data in ([0x01, 0x0C, 0, 255], [0x01, 0x00], [0x06, 0], [0x06, 100], [0x01, 0x0C]):
        board.advance(0.001)
        board.write(0x32, data)
    assert rules(board) == ["led-without-headroom"] * 2


def test_the_gain_that_two_leds_raised_lasts_50_ms_after_them():
    board = weak_board(AUTOMATIC)
    board.write(0x32, [0x01, 0x3F, 0, 255, 255])
    board.write(0x32, [0x03, 0, 0])
    gains = []
    for seconds in (0.049, 0.002):
        board.advance(seconds)
        gains.append(board[0x32].reading("gain"))
    assert gains == [1.5, 1]


@pytest.mark.parametrize("fault", [None, "open-led"])
def test_an_led_that_cannot_conduct_starves_no_other(fault):
    board = weak_board(ONE_X, "lp5521,VDD=3.28" + ",VF_B=4" * (not fault))
    if fault:
        board.inject(fault, chip=0x32, led="B")
    board.write(0x32, [0x01, 0x3F, 0, 255, 255])
    assert [board[0x32].led(name).supplied for name in "GB"] == [True, False]


@settings(max_examples=60)
@given(PROGRAMS)
def test_headroom_is_reported_at_the_tick_that_the_naive_model_gives(programs):
    board, naive, first_ticks = weak_board(ONE_X), NaiveChip(programs), {}
    for tick in range(3001):
        naive.tick()
        lit = [name for name, engine in zip("RGB", naive.engines, strict=True) if engine.level]
        for name in set(lit) - {"R"} if len(lit) > 1 else ():
            first_ticks.setdefault(name, tick)
    began = run_programs(board, *as_hex(programs))
    board.advance(3000 * TICK)
    starved = [each for each in board.violations if each.rule == "led-without-headroom"]
    assert {v.message.split()[1]: round((v.time - began) / TICK) for v in starved} == first_ticks


def test_an_led_that_went_dark_before_another_lit_does_not_add_to_its_load():
    board = weak_board(AUTOMATIC)
    board.write(0x32, [0x01, 0x3F, 0, 255, 0])
    for data in ([0x03, 0], [0x04, 255], [0x04, 0]):
        board.advance(0.001)
        board.write(0x32, data)
        assert board[0x32].reading("gain") == 1


def test_an_led_that_lit_beside_another_raises_the_gain_after_both_are_dark():
    board = weak_board(AUTOMATIC)
    board.write(0x32, [0x01, 0x3F, 0, 255, 0])
    for data in ([0x04, 255], [0x04, 0], [0x03, 0]):
        board.advance(0.01)
        board.write(0x32, data)
    assert board[0x32].reading("gain") == 1.5


def test_a_program_that_lights_an_led_with_no_supply_is_reported_when_it_does():
    board = weak_board(0x01)
    began = run_programs(board, asm("wait 500", "set_pwm 1"), enable=0x60)
    board.advance(3600)
    assert [each.time for each in board.violations] == [pytest.approx(began + 0.5)]


def test_an_led_that_lacks_its_supply_does_not_load_the_pump():
    board = weak_board(ONE_X, "lp5521,VDD=3.28,VF_B=4")
    board.write(0x32, [0x01, 0x3F, 0, 255, 255])
    assert board[0x32].reading("vout_v") == pytest.approx(3.28 - 0.0175)


@pytest.mark.parametrize(("code", "starves"), [(174, False), (175, True)])
def test_why_judges_the_supply_of_a_dark_led_at_its_own_current(code, starves):
    board = weak_board(ONE_X, "lp5521,VDD=3.2674")
    board.write(0x32, [0x06, code])
    assert any("the LED needs" in each.cause for each in board[0x32].why("G")) == starves


def test_two_programs_whose_leds_starve_only_together_are_reported_when_they_meet():
    board = weak_board(ONE_X)
    late = asm("wait 62.5", "set_pwm 255", "end")
    began = run_programs(board, "", asm("set_pwm 255", "end"), late, enable=0x4A)
    board.advance(1)
    assert [each.time for each in board.violations] == [pytest.approx(began + 0.0625)] * 2


@pytest.mark.parametrize(("led", "usual"), [("R", "2 V"), ("G", "3.2 V"), ("B", "3.2 V")])
def test_an_led_that_no_supply_could_light_is_replaced_by_a_usual_one(led, usual):
    reason = weak_board(AUTOMATIC, f"lp5521,VF_{led}=6")[0x32].why(led)[0]
    assert reason.remedy == f"fit an LED of lower forward voltage, such as {usual}"


def test_the_least_current_needs_its_headroom_too():
    board = weak_board(ONE_X, "lp5521,VDD=3.2")
    board.write(0x32, [0x01, 0x0C, 0, 1, 0, 0, 1])
    assert (board[0x32].led("G").supplied, rules(board)) == (False, ["led-without-headroom"])


@pytest.mark.parametrize(("vdd", "supplied"), [(3.2675, True), (3.2674, False)])
def test_an_led_that_has_gone_out_takes_no_current_from_one_that_needs_less(vdd, supplied):
    board = weak_board(ONE_X, f"lp5521,VDD={vdd},VF_B=4")
    board.write(0x32, [0x01, 0x0F, 0, 255, 255])
    assert board[0x32].led("G").supplied == supplied


def test_a_level_of_1_in_direct_mode_is_a_load_beside_a_program():
    board = weak_board(ONE_X)
    run_programs(board, "", asm("wait 62.5", "set_pwm 255", "end"), enable=0x48)
    board.write(0x32, [0x01, 0x0B, 0, 0, 1])
    assert rules(board) == []
    board.advance(1)
    assert rules(board) == ["led-without-headroom"] * 2
