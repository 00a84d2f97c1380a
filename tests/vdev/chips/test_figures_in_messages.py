"""The figures in a violation or a remedy are those that a user would measure."""

import pytest

import vdev

from lp395x import Unit
from support import start_lp5521


def message(board):
    return board.violations[0].message


@pytest.mark.parametrize(("gap_us", "shown"), [(487.99, "487.9 us"), (100.25, "100.2 us")])
def test_a_gap_is_rounded_down(gap_us, shown):
    board = vdev.Board(["lp5521"])
    board.write(0x32, [0x00, 0x00])
    board.advance((gap_us - 72.5) * 1e-6)
    board.write(0x32, [0x00, 0x00])
    assert f"written {shown} after" in message(board)
    assert "must be 488 us apart" in message(board)


def test_a_short_trigger_has_its_length_and_that_of_two_cycles():
    board = vdev.Board(["lp5521,CLK_32K=20k"])
    start_lp5521(board, config=0x18)
    board[0x32].set_pin("TRIG", False)
    board.advance(70e-6)
    board[0x32].set_pin("TRIG", None)
    assert "low for 70 us" in message(board)
    assert "for 100 us or more" in message(board)


def test_a_short_reset_has_its_length():
    board = vdev.Board(["lp3958"])
    board.advance(1)
    board[0x59].set_pin("NRST", False)
    board.advance(7e-6)
    board[0x59].set_pin("NRST", True)
    assert "low for 7 us" in message(board)


def test_dropped_bits_and_lost_bytes_are_named():
    board = vdev.Board(["lp5521"])
    for data in ([0x0E, 0x15], [0x0C, 0x05], [0x4F, 0x01]):
        board.write(0x32, data)
    bits, read_only, program = (each.message for each in board.violations)
    assert "0x15 was written to GPO (0x0e), where bits 0x10 are" in bits
    assert "with 0x07." in bits
    assert read_only.startswith("0x05 was written to STATUS (0x0c)")
    assert program.startswith("0x4f in G's program")


@pytest.mark.parametrize(
    ("vdd", "words"),
    [(2.9, "about 300 mA"), (3.3, "to about 350 mA at 5 V"), (3.6, "load is at most 400 mA")],
)
def test_an_overload_has_the_rating_for_its_battery(vdd, words):
    unit = Unit(vdev.Board([f"lp39542,VDD={vdd},EXT_LDO=1"]), "lp39542").start()
    unit.write(0x08, 0x02, 100).write(0x10, 0x07)
    assert "424 mA" in message(unit.board)
    assert words in message(unit.board)


@pytest.mark.parametrize(("ohms", "shown"), [(2950, "41.0 mA"), (3024.9, "40.001 mA")])
def test_an_overcurrent_has_as_many_digits_as_tell_it_from_the_rating(ohms, shown):
    unit = Unit(vdev.Board([f"lp3952,R_RGB={ohms}"]), "lp3952").start()
    unit.write(0x13, 0x03).write(0x00, 0x01)
    assert message(unit.board).startswith(f"B2 is on with {shown}, and is rated for 40 mA")
    assert "a lower IB2" in message(unit.board)


@pytest.mark.parametrize(
    ("control", "mode_ctrl", "words"),
    [(0x14, 0b10, "10b, which has no meaning in frequency"), (0x04, 0b11, "11b, which has no")],
)
def test_an_undefined_audio_mode_is_named(control, mode_ctrl, words):
    unit = Unit(vdev.Board(["lp3952"]), "lp3952").start().write(0x2B, mode_ctrl - 1 << 2)
    assert unit.write(0x2A, control).board.violations == []
    assert words in message(unit.write(0x2B, mode_ctrl << 2).board)


@pytest.mark.parametrize(("vdd", "advice"), [(2.9, "EXT_LDO"), (5.6, "from 3 to 5.5 V")])
def test_an_external_ldo_is_offered_only_for_a_low_supply(vdd, advice):
    assert advice in message(Unit(vdev.Board([f"lp3952,VDD={vdd}"]), "lp3952").start().board)


@pytest.mark.parametrize(
    ("settings", "config", "cause"),
    [
        ("VDD=3.28", 0x09, "forced to 1x: the LED needs 3.250 V and can get 3.245 V beside"),
        ("VF_G=4.6", 0x11, "forced to 1.5x: the LED needs 4.65 V and can get 4.50 V."),
        ("VF_G=4.6", 0x19, "at its limit: the LED needs 4.65 V and can get 4.50 V."),
    ],
)
def test_a_lack_of_headroom_has_both_voltages(settings, config, cause):
    board = vdev.Board([f"lp5521,{settings}"])
    start_lp5521(board, config=config)
    board.write(0x32, [0x01, 0x3C, 255, 255])
    assert cause in message(board)


@pytest.mark.parametrize(
    ("settings", "inputs"),
    [
        ("VLED=3", ["VLED 3.6"]),
        ("VF_G=4.05", ["VLED 4.2"]),
        ("VF_G=5.94", ["VLED 6"]),
        ("VF_G=5.95,VLED=3.26", ["VF_G 3.2"]),
        ("VF_G=5.95,VLED=3.25", ["VF_G 3.2", "VLED 3.6"]),
    ],
)
def test_an_lp5562s_led_is_given_the_least_supply_that_lights_it(settings, inputs):
    reasons = vdev.Board([f"lp5562,{settings}"])[0x30].why("G")
    commands = [command for reason in reasons for command in reason.commands]
    assert [each for each in commands if each.startswith("input")] == [
        f"input lp5562 {each}" for each in inputs
    ]


def test_an_early_access_has_its_time_since_en_rose():
    """The start and the address take 25 us."""
    board = vdev.Board(["lp5562"])
    board.advance(1)
    board[0x30].set_pin("EN", False)
    board[0x30].set_pin("EN", True)
    board.advance(275e-6)
    board.read(0x30, 1)
    assert "addressed 300 us after EN rose" in message(board)


def test_thin_spacing_has_the_gap_the_typical_time_and_the_real_one():
    board = vdev.Board(["lp5521,CLK_32K=30000"])
    board.write(0x32, [0x01, 0x00])
    board.advance((160 - 72.5) * 1e-6)
    board.write(0x32, [0x01, 0x00])
    [warning] = board.warnings
    for words in ("written 160 us after", "typical 153 us", "30,000 Hz they take 166 us"):
        assert words in warning.message


@pytest.mark.parametrize(
    ("settings", "inputs"),
    [
        ("VDD=1.6,VF_R=2.5", ["VDD 2.7"]),
        ("VDD=2.7,VF_R=3.8", ["VDD 2.8"]),
        ("VF_R=5.2", ["VDD 5.4"]),
        ("VF_R=5.3735", ["VDD 5.5"]),
        ("VF_R=5.3736", ["VF_R 2"]),
    ],
)
def test_an_lp5521s_led_is_given_the_least_vdd_in_the_chips_range_that_lights_it(settings, inputs):
    """All three LEDs at 25.5 mA drop 77 mV at 1x, and 268 mV at 1.5x."""
    reasons = vdev.Board([f"lp5521,{settings}"])[0x32].why("R")
    commands = [command for reason in reasons for command in reason.commands]
    assert [each for each in commands if each.startswith("input")] == [
        f"input lp5521 {each}" for each in inputs
    ]


@pytest.mark.parametrize(("current", "volts"), [(255, "3.22"), (0, "3.23"), (100, "3.24")])
def test_the_voltage_for_a_dark_led_is_that_at_the_current_it_will_have(current, volts):
    """The remedy for a current of 0 is 17.5 mA."""
    board = vdev.Board(["lp5521,VDD=3.2496"])
    start_lp5521(board, config=0x09)
    board.write(0x32, [0x06, current])
    assert board[0x32].why("G")[0].cause.endswith(f"needs 3.25 V and can get {volts} V")
