import inspect
import re
import threading
import warnings

import pytest

import vdev
from vdev import testing

from support import TICK, start_lp5521

BLINK = "set_pwm 255\nwait 250\nset_pwm 0\nwait 750"


def running(board, program):
    vdev.assemble(program).load(board[0x32])
    return board[0x32]


def fails(words):
    return pytest.raises(AssertionError, match=f"(?s){words}")


def test_on_off_and_level(board):
    chip = running(board, "set_pwm 51\nend")
    board.advance(0.01)
    testing.assert_led_on(chip, "R")
    testing.assert_led_off(chip, "G")
    testing.assert_led_level(chip, "R", duty=0.209, current_ma=17.6, average_ma=3.5)
    with fails("lp5521 G should be on.*disabled mode.*G_MODE"):
        testing.assert_led_on(chip, "g")
    with fails("should be off, but it is at 20.0% duty at 17.50 mA"):
        testing.assert_led_off(chip, "R")
    for wrong in ({"duty": 0.211}, {"current_ma": 17.7}, {"duty": 0.2, "average_ma": 3.6}):
        with fails("should be at .*, but it is at 20.0%"):
            testing.assert_led_level(chip, "R", **wrong)


def test_an_led_without_supply_is_neither_on_nor_off(board):
    start_lp5521(board, config=0x01)
    board.write(0x32, [0x01, 0x30, 255])
    for check in (testing.assert_led_on, testing.assert_led_off):
        with fails("not supplied"):
            check(board[0x32], "R")
    with fails("charge pump is off"):
        testing.assert_led_level(board[0x32], "R", duty=1)


def test_holding_sees_a_glitch_of_half_a_millisecond(board):
    chip = running(board, "set_pwm 255\nwait 500\nset_pwm 0")
    board.advance(0.001)
    began = board.now
    testing.assert_led_holds(chip, "R", 0.4)
    assert board.now - began == pytest.approx(0.4)
    with fails("should hold 100.0% duty.*after 99.[45]. ms it had 0.0% duty"):
        testing.assert_led_holds(chip, "R", 10, duty=1)


def test_reaching_a_level_stops_there(board):
    chip = running(board, "037fc000")
    taken = testing.assert_led_reaches(chip, "R", duty=100 / 255, tolerance=0, within=1)
    assert (taken, chip.led("R").duty) == (pytest.approx(99 * 48 * TICK, abs=TICK), 100 / 255)
    with fails("should reach 90.0% .* within 5 s, but it ranged from 39.2% .* to 50.2%"):
        testing.assert_led_reaches(chip, "R", duty=0.9, within=5)


@pytest.mark.parametrize(
    ("program", "expected", "words"),
    [
        (BLINK, {"period": 1, "duty": 0.25}, None),
        ("037f4d0003ff6000", {"period": 1.0786, "duty": 0.362, "tolerance": 0.002}, None),
        (BLINK, {"period": 0.9}, "cycle 1 took 1.00. s"),
        (BLINK, {"period": 2}, "cycle 1 took 1.00. s"),
        (BLINK, {"period": 1, "duty": 0.5}, "on for 25% of it"),
        (BLINK + "\nbranch 1, 0\nend", {"period": 1}, "came on only after"),
        ("end", {"period": 1}, "it stayed at 0.0% duty"),
    ],
)
def test_blinking(board, program, expected, words):
    chip = running(board, program)
    if words is None:
        testing.assert_led_blinks(chip, "R", **expected)
    else:
        with fails(words):
            testing.assert_led_blinks(chip, "R", **expected)


def test_waiting_for_a_pin(board):
    chip = running(board, "wait 500\nend I")
    with fails("INT should go low within 400 ms, but it stayed high"):
        testing.wait_for_pin(chip, "INT", False, within=0.4)
    assert testing.wait_for_pin(chip, "int", within=1) == pytest.approx(0.1, abs=0.001)
    assert testing.wait_for_pin(chip, "INT", False, within=0) == 0


def test_waiting_for_a_mode(board):
    board.write(0x59, [0x0B, 0x60])
    with fails("should be in normal within 15 ms, but it was only in startup, boost-startup"):
        testing.wait_for_mode(board[0x59], "normal", within=0.015)
    assert testing.wait_for_mode(board[0x59], within=1) == pytest.approx(0.015, abs=1e-5)


def test_on_the_realtime_clock_it_leaves_another_client_time_to_act():
    with vdev.Server() as server, server.connect() as board, server.connect() as driver:
        later = threading.Timer(0.05, driver.write, [0x32, [0x0E, 0x02]])
        later.start()
        assert testing.wait_for_pin(board[0x32], "GPO", True, within=30) < 30
        later.join()


def test_violations_can_be_allowed_by_name(board):
    board.write(0x32, [0x0E, 0x80])
    testing.assert_no_violations(board, allow=["reserved-bits"])
    with fails("1 violation .*reserved-bits: 0x80 was written to GPO"):
        testing.assert_no_violations(board, allow=["read-only-write"])
    with pytest.raises(vdev.InputError, match="did you mean reserved-bits"):
        testing.assert_no_violations(board, allow=["reserved-bit"])


def test_transfers_are_decoded_by_register_and_field(board):
    board.write(0x32, [0x01, 0x30])
    board.write(0x32, [0x05])
    board.read(0x32, 1)
    assert [line.split(" s ")[1] for line in testing.describe_transfers(board)] == [
        "lp5521: write OP_MODE = 0x30 (R_MODE=direct G_MODE=disabled B_MODE=disabled)",
        "lp5521: select R_CURRENT",
        "lp5521: read R_CURRENT = 0xaf (17.5 mA)",
    ]


@pytest.mark.parametrize(
    "level", [{}, {"duty": 50}, {"current_ma": "5"}, {"duty": 1, "tolerance": -1}]
)
def test_a_level_that_makes_no_sense_is_an_error_and_not_a_failure(level):
    with pytest.raises(vdev.InputError):
        testing.assert_led_level(vdev.Board()[0x32], "R", **level)


def test_an_assertion_that_is_given_the_wrong_thing_says_what_it_wants():
    board = vdev.Board(["left=lp5521"])
    for name in testing.__all__:
        if name.startswith(("assert_led", "wait_for")):
            parameters = inspect.signature(getattr(testing, name)).parameters.values()
            rest = {each.name: 1 for each in parameters if each.default is each.empty}
            for given, advice in ((board, 'pass board["left"]'), ("left", "board['left']")):
                with pytest.raises(vdev.InputError, match=re.escape(advice)):
                    getattr(testing, name)(**rest | {"chip": given})
    with pytest.raises(vdev.InputError, match=r"from 0 to 1, not 50; for 50% write 0\.5"):
        testing.assert_led_level(board["left"], "R", duty=50)
    with pytest.raises(vdev.InputError, match="write 128 / 255"):
        testing.assert_led_blinks(board["left"], "R", period=1, duty=128)
    with pytest.raises(vdev.InputError, match=r"wants a board, .*: pass its \.board"):
        testing.assert_no_violations(board["left"])


def test_a_current_alone_warns_when_it_passes_on_a_dark_led(board):
    chip = board[0x32]  # R_CURRENT resets to 17.5 mA, in standby
    with pytest.warns(UserWarning, match="lp5521 R is dark") as caught:
        testing.assert_led_level(chip, "R", current_ma=17.5)
        testing.assert_led_holds(chip, "R", 1, current_ma=17.5)
        testing.assert_led_reaches(chip, "R", within=1, current_ma=17.5)
    assert [each.filename for each in caught] == [__file__] * 3
    with warnings.catch_warnings(action="error"):
        testing.assert_led_level(chip, "R", duty=0, current_ma=17.5)
        testing.assert_led_holds(running(board, BLINK), "R", 1.5, current_ma=17.5)
