"""The colour outputs of the LP3952 and LP39542: switches, currents, the pattern and blinking."""

import pytest

from lp395x import RGB_MAX_MA, Unit, near, pattern_command
from support import rules

NAMES = ["R1", "G1", "B1", "R2", "G2", "B2"]
CURVES = [[0, 7, 14, 21, 32, 46, 71, 100], [0, 1, 2, 4, 10, 21, 46, 100]]
CET_MS = [197, 393, 590, 786, 983, 1180, 1376, 1573, 1769, 1966, 2163, 2359, 2556, 2753, 2949, 3146]
TT_MS = [0, 55, 110, 221, 442, 885, 1770, 3539]
BLINK_PERCENTS = [0, 1, 2.5, 5, 7.5, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 100]
CYCLES_S = [0.1, 0.25, 0.5, 1, 2, 3, 4, 5]
START, LOOP, BLINK = 0x04, 0x02, 0x08


@pytest.fixture(params=["lp3952", "lp39542"])
def unit(request, board):
    return Unit(board, request.param).start().write(0x00, 0x3F)


def play(unit, *commands, control=START):
    unit.write(0x11, 0).write(0x50, *(byte for each in commands for byte in each))
    return unit.write(0x11, control)


def test_each_switch_bit_lights_its_own_output(unit):
    for index in range(6):
        assert unit.write(0x00, 0x20 >> index).duty(*NAMES) == [n == index for n in range(6)]


def test_each_output_has_four_maximum_currents(unit):
    for index, name in enumerate(NAMES):
        for code, share in enumerate([0.25, 0.5, 0.75, 1]):
            unit.write(0x12 + index // 3, code << 4 - 2 * (index % 3))
            assert unit.milliamps(name) == near(share * RGB_MAX_MA)


def test_the_datasheets_resistor_for_22_ma(unit):
    unit.chip.set_input("R_RGB", 5540)
    assert unit.write(0x12, 0x30).milliamps("R1") == near(22, 0.01)


def test_switch_mode_takes_its_current_from_the_ballast(unit):
    unit.write(0x00, 0xBF)
    assert unit.milliamps("R1", "R2") == near([(5 - 2) / 102.5 * 1000, RGB_MAX_MA / 4])
    assert unit.write(0x00, 0x7F).milliamps("G1", "G2") == near([RGB_MAX_MA / 4, 1800 / 102.5])


@pytest.mark.parametrize("log", [0, 1])
def test_both_intensity_curves(unit, log):
    for code in range(8):
        play(unit, pattern_command(r=code, g=7 - code, b=code, cet=1), control=START | log)
        expected = [CURVES[log][n] / 100 for n in (code, 7 - code, code)]
        assert unit.duty(*NAMES) == near(expected * 2)


def test_every_execution_time(unit):
    for code, milliseconds in enumerate(CET_MS):
        play(unit, pattern_command(r=7, cet=code), pattern_command(r=1))
        assert unit.around(milliseconds / 1000, lambda: unit.duty("R1")) == near([1, 0.07])


def test_every_transition_time(unit):
    for code, milliseconds in list(enumerate(TT_MS))[1:]:
        play(unit, pattern_command(r=7, cet=15, tt=code))
        assert unit.at(milliseconds / 2000).duty("R1") == near(0.5, 0.005)
        before, after = unit.around(milliseconds / 1000, lambda: unit.duty("R1"))
        assert 0.99 < before < after == 1


def test_a_transition_longer_than_its_command_is_cut_short(unit):
    play(unit, pattern_command(r=7, cet=1, tt=5), pattern_command(g=7, cet=15, tt=4))
    reached = 393 / 885
    assert unit.at(0.393).duty("R1") == near(reached, 0.005)
    assert unit.at(0.393 + 0.221).duty("R1", "G1") == near([reached / 2, 0.5], 0.006)


def test_a_single_run_keeps_its_last_level_until_the_start_bit_is_toggled(unit):
    play(unit, pattern_command(r=7), pattern_command(g=5))
    unit.at(60).write(0x50, *pattern_command(b=7)).write(0x11, START)
    assert unit.at(1).duty("R1", "G1", "B1") == near([0, 0.46, 0])
    assert unit.write(0x11, 0).write(0x11, START).duty("R1", "G1", "B1") == [0, 0, 1]


@pytest.mark.parametrize("count", [2, 8])
def test_a_loop_begins_again_after_command_8_or_at_an_empty_one(unit, count):
    play(unit, pattern_command(r=7), *[pattern_command(g=1)] * (count - 1), control=START | LOOP)
    assert unit.around(0.197 * count, lambda: unit.duty("R1")) == [0, 1]
    assert unit.around(0.197 * count * 10**7, lambda: unit.duty("R1")) == [0, 1]


def test_a_looping_generator_waits_for_its_first_command_as_linux_needs(unit):
    unit.write(0x11, START | LOOP).at(5)
    assert unit.duty("R1") == 0
    assert unit.write(0x50, *pattern_command(r=5)).at(0.2).duty("R1") == near(0.46)


def test_a_pattern_started_in_standby_begins_in_normal_mode(unit):
    play(unit.write(0x0B, 0x00), pattern_command(r=7), pattern_command(g=7)).at(5)
    unit.write(0x0B, 0x60)
    assert unit.around(0.020 + 0.197, lambda: unit.duty("R1", "G1")) == [[1, 0], [0, 1]]


def test_the_pattern_scales_with_r_rt(unit):
    unit.chip.set_input("R_RT", 41_000)
    play(unit, pattern_command(r=7, cet=4), pattern_command(g=7))
    assert unit.around(0.983 / 2, lambda: unit.duty("R1")) == [1, 0]


@pytest.mark.parametrize(
    ("select", "duties"), [(0, [0.46, 0.46]), (1, [1, 0.46]), (2, [0.46, 0]), (3, [0, 0])]
)
def test_rgb_sel_routes_pattern_blinking_and_silent_audio(unit, select, duties):
    unit.write(0x0B, 0x60 | select).write(0x01, 0xF0, 0x08).write(0x2A, 0x04)
    play(unit, pattern_command(r=5), control=START | BLINK)
    assert unit.at(0.01).duty("R1", "R2") == near(duties)


def blink(unit, on, off, cycle, output=0):
    unit.write(0x11, 0).write(0x0B, 0x61).write(0x01 + 2 * output, on << 4 | off, 0x08 | cycle)
    return unit.write(0x11, BLINK)


def test_every_blink_percentage(unit):
    for code, percent in list(enumerate(BLINK_PERCENTS))[1:-1]:
        assert blink(unit, code, 0, 3).around(percent / 100, lambda: unit.duty("R1")) == [1, 0]
        assert blink(unit, 1, code, 3).around(percent / 100, lambda: unit.duty("R1")) == [0, 1]
    assert blink(unit, 0, 0, 3).at(0.001).duty("R1") == 0
    assert blink(unit, 15, 0, 3).around(1, lambda: unit.duty("R1")) == [1, 1]
    assert blink(unit, 15, 15, 3).around(1, lambda: unit.duty("R1")) == [0, 0]


@pytest.mark.parametrize("output", range(3))
def test_every_blink_cycle(unit, output):
    for code, seconds in enumerate(CYCLES_S):
        blink(unit, 5, 0, code, output)
        assert unit.around(1000 * seconds, lambda: unit.duty(NAMES[output])) == [0, 1]
        assert unit.around(1000.1 * seconds, lambda: unit.duty(NAMES[output])) == [1, 0]


def test_on_time_past_the_end_of_the_cycle_is_cut(unit):
    assert blink(unit, 13, 10, 3).around(1, lambda: unit.duty("R1")) == [1, 0]


def test_external_pwm_gates_the_chosen_outputs_by_level_or_by_duty(unit):
    pin = unit.chip.info.pins[1].name
    for index in range(6):
        assert unit.write(0x07, 0x20 >> index).duty(*NAMES) == [n != index for n in range(6)]
    unit.chip.set_pin(pin, True)
    assert unit.duty("B2") == 1
    unit.chip.set_input("PWM_DUTY", 0.3)
    unit.chip.set_input("PWM_HZ", 1000)
    assert play(unit, pattern_command(b=5)).duty("B1", "B2") == near([0.46, 0.46 * 0.3])
    assert rules(unit.board) == []
    unit.chip.set_input("PWM_HZ", 1001)
    # Only the LP39542's datasheet states this limit.
    assert rules(unit.board) == ["pwm-too-fast"] * (unit.chip.model == "lp39542")


def test_why_names_the_switch_the_gate_and_standby(unit):
    unit.write(0x0B, 0x00).write(0x00, 0x00).write(0x07, 0x20)
    remedies = " ".join(reason.remedy for reason in unit.chip.why("R1"))
    assert all(name in remedies for name in ("NSTBY", "R1SW", "R1_PWM"))


def test_an_output_that_joins_the_blinking_late_begins_its_cycle_then(unit):
    unit.write(0x0B, 0x61).write(0x01, 0xA0, 0x0B, 0xA0, 0x03).write(0x11, 0x08).at(0.3)
    unit.write(0x04, 0x0B).board.restore(unit.board.snapshot())
    assert unit.at(0.25).duty("R1", "G1") == [0, 1]
    assert unit.around(0.5, lambda: unit.duty("G1")) == [1, 0]
    unit.write(0x11, 0x00).write(0x11, 0x08)
    assert unit.around(0.5, lambda: unit.duty("R1", "G1")) == [[1, 1], [0, 0]]
