"""How often the boost's load is worked out, and the peak that an overload's message names.

Both rest on bounds. A bound that is too low loses a violation, which test_thin_margins.py tries.
One that is too high makes writes slow and overstates the load, which these tests try.
"""

import re

import numpy as np
import pytest

import vdev
from vdev.chips._lp395x.limits import CurrentLimits

from lp395x import Unit, near, pattern_command
from support import STOP_S, rules

START, LOOP, BLINK = 0x04, 0x02, 0x08


@pytest.fixture
def checks(monkeypatch):
    """Grows by one each time that a chip works out its real currents."""
    made, check = [], vars(CurrentLimits)["_check_and_schedule"]
    monkeypatch.setattr(
        CurrentLimits, "_check_and_schedule", lambda limits: made.append(check(limits))
    )
    return made


def with_room_for(milliamps, enables=0x60, settings=""):
    """An LP39542 whose viewfinder, once on, leaves this much of its 400 mA.

    The two red outputs draw 20 mA each, the green ones 15 and the blue ones 10.
    """
    spec = f"lp39542,R_RGB=6100,R_FLASH={369_000 / (400 - milliamps) - 50}{settings}"
    return Unit(vdev.Board([spec]), "lp39542").start(enables).write(0x12, 0x39, 0x39)


def play(unit, *commands, control=START):
    unit.write(0x50, *(byte for each in commands for byte in each)).write(0x11, control)
    return unit.write(0x00, 0x3F).write(0x10, 0x07)


def named_ma(unit):
    [violation] = unit.board.violations
    return float(re.search(r"draw (?:up to )?([\d.]+) mA", violation.message)[1])


@pytest.mark.parametrize(
    ("writes", "milliamps"),
    [
        ([(0x08, 0x03, 101, 70)], 4 * 10.1 + 2 * 7),
        ([(0x08, 0x02, 101, 70)], 4 * 10.1),
        ([(0x08, 0x01, 101, 70)], 2 * 7),
        ([(0x08, 0x06, 101, 70)], 6 * 10.1),
        ([(0x08, 0x03, 101, 70), (0x09, 30)], 4 * 3 + 2 * 7),
        ([(0x00, 0x31)], 20 + 15 + 10),
    ],
)
def test_a_write_needs_no_check_while_all_that_is_on_is_within_the_rating(
    checks, writes, milliamps
):
    unit = with_room_for(milliamps + 0.01)
    for write in (*writes, (0x10, 0x07)):
        unit.write(*write)
    checks.clear()
    unit.write(0x0E, 0x00)
    assert checks == []


@pytest.mark.parametrize(
    ("codes", "milliamps"), [((101, 70), 54.4), ((3, 255), 52.2), ((0, 70), 14)]
)
def test_both_backlight_banks_count_to_the_last_code(codes, milliamps):
    unit = with_room_for(milliamps - 0.01).write(0x10, 0x07).write(0x08, 0x03)
    assert rules(unit.write(0x09, *codes).board) == ["boost-overload"]


def test_leds_on_their_own_supply_need_no_check(checks):
    unit = with_room_for(0.01, settings=",V_LED=5").write(0x10, 0x07)
    checks.clear()
    unit.write(0x00, 0x3F)
    assert (checks, rules(unit.board)) == ([], [])


@pytest.mark.parametrize(
    ("first", "second", "room_ma"),
    [
        ((0, 0, 1), (7, 0, 1), 30),
        ((5, 0, 0), (7, 0, 0), 37),
        ((0, 6, 0), (7, 3, 7), 60),
        ((0, 0, 7), (5, 7, 0), 40),
    ],
)
def test_a_rising_transition_is_checked_only_near_the_rating(checks, first, second, room_ma):
    unit = play(with_room_for(room_ma), pattern_command(*first), pattern_command(*second, 15, 6))
    checks.clear()
    unit.at(10)
    assert len(checks) <= 4
    assert rules(unit.board) == ["boost-overload"]


def test_a_transition_that_starts_late_is_checked_only_near_the_rating(checks):
    unit = play(with_room_for(30), pattern_command(r=7, cet=15, tt=6)).at(0.9).write(0x0E, 0x00)
    checks.clear()
    unit.at(10)
    assert len(checks) <= 3


def test_a_transition_that_stays_within_the_rating_is_not_checked_at_all(checks):
    slow_red, white = pattern_command(r=7, cet=15, tt=6), pattern_command(7, 7, 7)
    unit = play(with_room_for(41), slow_red, white).at(0.9).write(0x0E, 0x00)
    checks.clear()
    unit.at(2)
    assert checks == []


def fading_out():
    """Red falls from 40 mA over 1770 ms, from 197 ms on. It is down to 10.1 mA at step 192."""
    unit = with_room_for(10.1).write(0x09, 100)
    return play(unit, pattern_command(r=7), pattern_command(cet=15, tt=6))


def test_a_falling_transition_is_checked_only_near_the_rating(checks):
    unit = fading_out()
    checks.clear()
    unit.at(10)
    assert len(checks) <= 4


@pytest.mark.parametrize(("step", "count"), [(191.5, 1), (192.5, 2)])
def test_an_overload_is_a_new_one_once_a_transition_has_ended_the_last(step, count):
    unit = fading_out().at(0.197 + 1.770 * step / 256).write(0x08, 0x02)
    assert rules(unit.board) == ["boost-overload"] * count


def test_a_dark_output_with_too_much_current_is_checked_once_a_command(checks):
    unit = Unit(vdev.Board(["lp3952,R_RGB=2.7k"]), "lp3952").start().write(0x13, 0x0C)
    unit.write(0x50, *pattern_command(r=7, b=7, tt=2), *pattern_command(g=7)).write(0x11, START)
    unit.write(0x00, 0x02)
    checks.clear()
    unit.at(1)
    assert (len(checks), rules(unit.board)) == (1, ["led-overcurrent"])


def test_the_peak_of_a_pattern_is_that_of_its_heaviest_command():
    commands = [pattern_command(r=5), pattern_command(r=4, g=7, b=6), pattern_command(b=7)]
    unit = play(with_room_for(10), *commands, control=START | LOOP)
    assert named_ma(unit) == round(390 + 40 * 0.32 + 30 + 20 * 0.71)


@pytest.mark.parametrize(
    ("red", "green", "blue", "peak_ma"),
    [
        ((0x87, 0x0B), (0x8A, 0x0B), (0x7D, 0x0B), 20),
        ((0x87, 0x0B), (0x89, 0x0B), (0x7D, 0x0B), 35),
        ((0x87, 0x0B), (0x70, 0x0B), (0x89, 0x0B), 30),
        ((0x87, 0x0B), (0x08, 0x0B), (0x5D, 0x0B), 20),
        ((0x87, 0x0B), (0x7D, 0x0A), (0x5E, 0x0C), 35),
        ((0x5D, 0x0B), (0x56, 0x0C), (0x48, 0x0D), 20),
        ((0x5D, 0x0B), (0x56, 0x0C), (0x4B, 0x0D), 30),
    ],
)
def test_the_peak_of_blinking_is_that_of_the_outputs_whose_times_meet(red, green, blue, peak_ma):
    """Each is a BLINK and a CYCLE register. 0x87 in a cycle of 1 s is on from 0.2 to 0.5 s."""
    unit = with_room_for(5, 0x61).write(0x01, *red, *green, *blue).write(0x11, BLINK)
    assert named_ma(unit.write(0x00, 0x38).write(0x10, 0x07)) == 395 + peak_ma


def listening(room_ma, control, mapping):
    unit = with_room_for(room_ma, 0x63).write(0x2A, control, mapping)
    unit.write(0x00, 0x3F).write(0x10, 0x07).chip.feed_audio(np.sin(np.arange(800) * 1.3), 8000)
    return unit


@pytest.mark.parametrize(
    ("control", "mapping", "peak_ma"),
    [(0x04, 0x00, 40), (0x04, 0x04, 40), (0x04, 0x07, 40), (0x04, 0x08, 90), (0x14, 0x00, 90)],
    ids=["cross-fading", "in turn", "in turn, slowly", "adding up", "by frequency"],
)
def test_the_peak_of_a_sound_is_that_of_the_brightest_mix_of_its_mapping(control, mapping, peak_ma):
    assert named_ma(listening(5, control, mapping)) == 395 + peak_ma


def test_a_sound_whose_brightest_mix_is_within_the_rating_is_not_checked_as_it_plays(checks):
    unit = listening(40.5, 0x04, 0x04).at(0.05).write(0x0E, 0x00)
    checks.clear()
    unit.at(1)
    assert checks == []


def test_an_overload_that_is_at_its_peak_is_not_called_up_to():
    [violation] = with_room_for(5).write(0x00, 0x20).write(0x10, 0x07).board.violations
    assert "draw 415 mA" in violation.message


@pytest.mark.parametrize(("room_ma", "expected"), [(12.01, []), (11.99, ["boost-overload"])])
@pytest.mark.parametrize(
    "writes",
    [[(0x07, 0x80), (0x08, 0x02, 100)], [(0x07, 0x24), (0x00, 0x24)]],
    ids=["backlight", "colour"],
)
def test_external_pwm_scales_the_load_of_what_it_gates(writes, room_ma, expected):
    unit = with_room_for(room_ma, settings=",PWM_HZ=200,PWM_DUTY=0.3")
    for write in (*writes, (0x10, 0x07)):
        unit.write(*write)
    assert rules(unit.board) == expected


@pytest.mark.parametrize(("duty", "expected"), [(0.59, []), (0.61, ["boost-overload"])])
def test_external_pwm_scales_the_load_of_the_flash(duty, expected):
    """The viewfinder draws 400 mA while it is on, and the other LEDs leave it 240 mA."""
    unit = with_room_for(0, settings=f",PWM_HZ=200,PWM_DUTY={duty}").write(0x10, 0x27)
    assert rules(unit.write(0x00, 0x3F).write(0x08, 0x02, 175).board) == expected


def test_an_overload_that_a_blink_causes_in_every_cycle_is_reported_once_and_left_alone(checks):
    unit = with_room_for(5, 0x61).write(0x01, 0x87, 0x0B).write(0x11, BLINK)
    unit.write(0x00, 0x20).write(0x10, 0x07).at(0.3)
    checks.clear()
    unit.at(100)
    assert (checks, rules(unit.board)) == ([], ["boost-overload"])


@pytest.mark.parametrize(("late_s", "peak_ma"), [(0.29, 35), (0.31, 20), (0.69, 20), (0.71, 35)])
def test_the_peak_of_blinking_allows_for_an_output_that_joined_late(late_s, peak_ma):
    """Both are on for 0.3 s of each second."""
    unit = with_room_for(5, 0x61).write(0x01, 0x87, 0x0B, 0x87).write(0x11, BLINK).at(3 + late_s)
    assert named_ma(unit.write(0x04, 0x0B).write(0x00, 0x30).write(0x10, 0x07)) == 395 + peak_ma


def test_an_overload_that_ends_with_its_sound_is_reported_again_for_the_next():
    unit = listening(5, 0x04, 0x08).at(1)
    unit.chip.feed_audio(np.sin(np.arange(800) * 1.3), 8000)
    assert rules(unit.at(2).board) == ["boost-overload"] * 2


@pytest.mark.parametrize("index", range(6))
def test_too_much_current_is_reported_at_the_first_step_of_the_outputs_own_colour(index):
    """That colour rises alone, over 3539 ms, in a second command that lasts 197 ms."""
    own = [7 * (color == index % 3) for color in range(3)]
    unit = Unit(vdev.Board(["lp3952,R_RGB=2.7k"]), "lp3952").start().write(0x12, 0x3F, 0x3F)
    unit.write(0x50, *pattern_command(tt=1), *pattern_command(*own, tt=7))
    began = unit.write(0x11, START).board.now - STOP_S
    [violation] = unit.write(0x00, 0x20 >> index).board.violations
    assert violation.time == near(began + 0.197 + 3.539 / 256)


@pytest.mark.parametrize(("room_ma", "expected"), [(15.01, []), (14.99, ["boost-overload"])])
@pytest.mark.parametrize("mode", [0x00, 0x80], ids=["sink", "switch"])
def test_an_open_led_adds_nothing_to_the_load(mode, room_ma, expected):
    """G2 is a sink either way."""
    unit = with_room_for(room_ma)
    unit.board.inject("open-led", chip=unit.chip.address, led="R1")
    assert rules(unit.write(0x00, mode | 0x22).write(0x10, 0x07).board) == expected


@pytest.mark.parametrize(("room_ma", "expected"), [(20.01, []), (19.99, ["boost-overload"])])
@pytest.mark.parametrize("enables", [0x61, 0x62], ids=["blinking", "audio"])
def test_a_pattern_is_judged_alone_beside_a_source_that_stays_dark(enables, room_ma, expected):
    """R1 and R2 are on. One follows the pattern, and the other has no time on or no sound."""
    unit = with_room_for(room_ma, enables).write(0x02, 0x08).write(0x2A, 0x04)
    unit.write(0x50, *pattern_command(g=7), *pattern_command(r=7)).write(0x11, START | BLINK)
    assert rules(unit.write(0x00, 0x24).write(0x10, 0x07).board) == expected


def test_an_open_flash_led_adds_nothing_to_the_load():
    """The colours draw 6 x 41.6 mA, and the backlight 4 x 25.5 + 2 x 24: 399.6 mA in all."""
    unit = Unit(vdev.Board([f"lp39542,R_RGB={123_000 / 41.6 - 50}"]), "lp39542").start()
    unit.board.inject("open-led", chip=unit.chip.address, led="FLASH")
    unit.write(0x12, 0x3F, 0x3F).write(0x00, 0x3F).write(0x08, 0x03, 255, 240).write(0x10, 0x07)
    assert "boost-overload" not in rules(unit.board)
    assert "draw 402 mA" in unit.write(0x0A, 252).board.violations[-1].message
