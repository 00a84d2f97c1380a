"""What only the LP39542 has: backlights, the flash, the external clock and the measurements."""

import pytest

from lp395x import Unit, near, pattern_command
from support import rules

WLEDS = [f"WLED{n}" for n in range(1, 7)]
FLASH_MA = 369_000 / 960


@pytest.fixture
def unit(board):
    return Unit(board, "lp39542").start()


def fire(unit, control):
    unit.write(0x10, control).chip.set_pin("FLASH_EN", True)
    unit.mark()
    return unit


@pytest.mark.parametrize(
    ("control", "main", "sub"),
    [(0b000, 0, 0), (0b010, 12.8, 0), (0b001, 0, 0.3), (0b011, 12.8, 0.3), (0b110, 12.8, 12.8)],
)
def test_the_two_banks_and_displ(unit, control, main, sub):
    assert unit.write(0x08, control, 0x80, 3).milliamps(*WLEDS) == near([main] * 4 + [sub] * 2)


def test_backlight_current_has_steps_of_100_ua(unit):
    unit.write(0x08, 0x02)
    found = [unit.write(0x09, code).milliamps("WLED1") for code in (0, 1, 2, 3, 253, 254, 255)]
    assert found == near([0, 0.1, 0.2, 0.3, 25.3, 25.4, 25.5])


@pytest.mark.parametrize(
    ("control", "register", "name", "seconds"),
    [
        (0x0B, 0x09, "WLED1", 1.3),
        (0x2B, 0x09, "WLED1", 0.65),
        (0x13, 0x0A, "WLED5", 1.3),
        (0x53, 0x0A, "WLED5", 0.65),
        (0x5E, 0x09, "WLED6", 1.3),
    ],
)
def test_a_full_fade_takes_its_slopes_time(unit, control, register, name, seconds):
    unit.write(0x08, control).write(register, 255)
    assert unit.at(seconds / 2).milliamps(name) == near(12.75, 0.06)
    assert unit.around(seconds, lambda: unit.milliamps(name)) == near([25.4, 25.5])
    assert unit.read(register) == 255


def test_a_new_target_turns_a_fade_round(unit):
    unit.write(0x08, 0x0A, 255).at(1.3 * 100.5 / 255).write(0x09, 50)
    assert unit.at(1.3 * 25.5 / 255).milliamps("WLED1") == near(7.5, 0.11)
    assert unit.at(1).milliamps("WLED1") == near(5)


def test_external_pwm_gates_each_bank_and_with_displ_all_six(unit):
    unit.write(0x08, 0x03, 10, 10)
    assert unit.write(0x07, 0x80).milliamps("WLED1", "WLED5") == [0, 1]
    assert unit.write(0x07, 0x40).milliamps("WLED1", "WLED5") == [1, 0]
    assert unit.write(0x08, 0x06).milliamps("WLED1", "WLED5") == [1, 1]
    assert unit.write(0x07, 0x80).milliamps("WLED1", "WLED5") == [0, 0]


def test_the_viewfinder_currents(unit):
    found = [unit.write(0x10, code << 1 | 1).milliamps("FLASH") for code in range(4)]
    assert found == near([FLASH_MA * share for share in (0.25, 0.5, 0.75, 1)])
    assert unit.write(0x10, 0x06).milliamps("FLASH") == 0


@pytest.mark.parametrize(
    ("control", "seconds"), [(0x01, 0.2), (0x09, 0.4), (0x11, 0.6), (0x59, 1.2)]
)
def test_each_flash_length_and_the_safety_cut_off(unit, control, seconds):
    assert fire(unit, control).around(seconds, lambda: unit.milliamps("FLASH")) == near(
        [FLASH_MA, 0]
    )
    assert unit.read(0x10) == control


def test_a_timed_flash_outlasts_a_short_pulse(unit):
    fire(unit, 0x01).at(0.001).chip.set_pin("FLASH_EN", False)
    assert unit.around(0.2, lambda: unit.milliamps("FLASH")) == near([FLASH_MA, 0])


def test_without_safety_a_pin_length_flash_lasts_as_long_as_the_pin(unit):
    assert fire(unit, 0x19).at(60).milliamps("FLASH") == near(FLASH_MA)
    unit.chip.set_pin("FLASH_EN", False)
    assert unit.milliamps("FLASH") == 0


def test_the_flash_stays_shut_until_its_enable_is_toggled(unit):
    fire(unit, 0x01).at(1).chip.set_pin("FLASH_EN", False)
    assert fire(unit, 0x01).milliamps("FLASH") == 0
    assert "EN_HCFLASH" in unit.chip.why("FLASH")[0].remedy
    unit.chip.set_pin("FLASH_EN", False)
    assert unit.write(0x10, 0).write(0x10, 1).milliamps("FLASH") == near(FLASH_MA / 4)


def test_external_pwm_gates_the_flash(unit):
    unit.chip.set_input("PWM_HZ", 500)
    assert unit.write(0x10, 0x21).duty("FLASH") == 0.5


def test_flash_and_backlights_together_overload_the_boost(unit):
    fire(unit.write(0x08, 0x03, 255, 255), 0x01)
    assert rules(unit.board) == ["boost-overload"]


@pytest.mark.parametrize(("hertz", "slowdown"), [(5e6, 1), (2.5e6, 2)])
def test_an_external_clock_times_the_pattern_and_the_flash_but_not_a_fade(unit, hertz, slowdown):
    unit.chip.set_input("PWM_HZ", hertz)
    unit.chip.set_input("R_RT", 164_000)
    unit.write(0x0B, 0xE0).write(0x00, 0x20).write(
        0x50, *pattern_command(r=7), *pattern_command(g=7)
    )
    assert unit.write(0x11, 0x04).around(0.197 * slowdown, lambda: unit.duty("R1")) == [1, 0]
    assert fire(unit, 0x01).around(0.2 * slowdown, lambda: unit.duty("FLASH")) == [1, 0]
    unit.write(0x08, 0x2A, 255)
    assert unit.around(1.3, lambda: unit.milliamps("WLED1")) == near([25.4, 25.5])


def test_selecting_an_absent_external_clock_stops_the_pattern(unit):
    unit.write(0x0B, 0xE0).write(0x00, 0x20).write(
        0x50, *pattern_command(r=7), *pattern_command(g=7)
    )
    assert (unit.write(0x11, 0x04).at(60).duty("R1"), rules(unit.board)) == (
        1,
        ["sync-without-clock"],
    )


@pytest.mark.parametrize(
    ("volts", "code"), [(2.7540984, 251), (2.24, 204), (1.4, 128), (0.4666667, 43), (0.1076923, 10)]
)
def test_the_datasheets_thermistor_voltages(unit, volts, code):
    unit.chip.set_input("ASE", volts)
    assert unit.write(0x2A, 0x01).at(0.01).read(0x0C) == code


def test_ambient_light_is_measured_as_a_current(unit):
    unit.chip.set_input("ASE_UA", 2)
    assert unit.write(0x2A, 0x02).at(0.01).read(0x0C) == 51


@pytest.mark.parametrize(("averaging", "seconds"), [(0x00, 0.0082), (0x10, 0.262)])
def test_the_result_changes_at_each_update(unit, averaging, seconds):
    unit.chip.set_input("ASE", 2.8)
    unit.write(0x2B, averaging).write(0x2A, 0x01)
    assert unit.around(seconds, lambda: unit.chip.peek(0x0C)) == [0, 255]
    unit.chip.set_input("ASE", 0)
    assert unit.around(2 * seconds, lambda: unit.chip.peek(0x0C)) == [255, 0]


def test_averaging_takes_the_mean_of_its_64_samples(unit):
    unit.write(0x2B, 0x10).write(0x2A, 0x01).at(0.262 * 3 / 4 + 0.001).chip.set_input("ASE", 2.8)
    assert unit.at(0.263).read(0x0C) == 64


def test_the_lp3952_has_no_measurement_inputs(board):
    board[0x54].set_input("ASE", 2.8)
    unit = Unit(board, "lp3952").start()
    assert (unit.write(0x2A, 0x01).at(1).read(0x0C), rules(board)) == (0, ["undefined-value"])
    assert unit.write(0x2A, 0x00).around(0.0082, lambda: unit.chip.peek(0x0C)) == [0, 255]
