"""Each built-in warning: its risky sequence, and the safe twin across the boundary."""

import pytest

import vdev

from paired_drivers import JOBS, Driver
from support import CAPTURES, start_lp5521

LP55XX = pytest.mark.parametrize("model", ["lp5521@0x32", "lp5562@0x32"])
WRITE_S = 72.5e-6
"""A write of one register at 400 kHz. Its value takes effect one bit before its end."""
ADDRESS_S = 25e-6


def warned(board):
    assert board.violations == []
    return [each.rule for each in board.warnings]


def happened(board):
    return [each.rule for each in board.warnings if each.time <= board.now]


def write_after(board, gap_s, *data):
    """Write a register so that it takes effect `gap_s` after the last one did."""
    board.advance(gap_s - WRITE_S)
    board.write(0x32, data)


# The LP5521 and the LP5562.


@pytest.mark.parametrize(("gap_s", "expected"), [(999e-6, ["access-soon-after-en"]), (1e-3, [])])
def test_an_lp5521_needs_1_ms_after_en(gap_s, expected):
    board = vdev.Board(["lp5521"])
    board[0x32].set_pin("EN", False)
    board[0x32].set_pin("EN", True)
    board.advance(gap_s - ADDRESS_S)
    assert board.write_read(0x32, [0x05], 1) == b"\xaf"
    assert warned(board) == expected


@LP55XX
@pytest.mark.parametrize(("gap_s", "expected"), [(499e-6, ["write-during-startup"]), (500e-6, [])])
def test_a_write_needs_500_us_after_enabling(model, gap_s, expected):
    board = vdev.Board([model])
    board.write(0x32, [0x00, 0x40])
    write_after(board, gap_s, 0x05, 100)
    board.write(0x32, [0x06, 100])
    assert warned(board) == expected
    assert board[0x32].peek(0x05) == 100


@LP55XX
def test_the_enabling_burst_and_a_read_may_fall_in_startup(model):
    board = vdev.Board([model])
    board.write(0x32, [0x00, 0x40, 0x00, 10, 20])
    board.write_read(0x32, [0x00], 1)
    assert warned(board) == []


def test_each_startup_is_judged():
    board = vdev.Board(["lp5521"])
    for _ in range(2):
        for data in ([0x00, 0x40], [0x05, 1]):
            board.write(0x32, data)
        board.advance(0.001)
        board.write(0x32, [0x00, 0x00])
        board.advance(0.001)
    assert warned(board) == ["write-during-startup"] * 2


def test_a_write_in_startup_that_breaks_a_rule_gets_no_warning_too():
    board = vdev.Board(["lp5521"])
    board.write(0x32, [0x00, 0x40])
    board.write(0x32, [0x00, 0xC0])
    assert [each.rule for each in board.violations] == ["enable-write-too-soon"]
    assert board.warnings == []


def test_a_chip_that_starts_slowly_is_not_blamed_on_the_driver():
    board = vdev.Board(["lp5521"], faults=["slow-startup,chip=0x32,delay=5ms"])
    board.write(0x32, [0x00, 0x40])
    write_after(board, 500e-6, 0x05, 100)
    assert board[0x32].mode == "startup"
    assert warned(board) == []


@pytest.mark.parametrize(("gap_s", "expected"), [(400e-6, ["write-during-startup"]), (600e-6, [])])
def test_timestamps_decide_whether_a_write_fell_in_startup(gap_s, expected):
    board = vdev.Board(["lp5521"])
    board.transfer(vdev.Write(0x32, b"\x00\x40"), timestamp=1.0)
    board.advance(0.01 if expected else 0)
    board.transfer(vdev.Write(0x32, b"\x05\x01"), timestamp=1.0 + gap_s)
    assert warned(board) == expected


@LP55XX
@pytest.mark.parametrize(
    ("write", "factor", "gap_us", "thin"),
    [
        ((0x00, 0x40), 0.93, 488, True),
        ((0x00, 0x40), 0.93, 524, True),
        ((0x00, 0x40), 0.93, 525, False),
        ((0x00, 0x40), 1, 488, False),
        ((0x01, 0x00), 0.93, 163, True),
        ((0x01, 0x00), 0.93, 164, False),
        ((0x01, 0x00), 1, 153, False),
        ((0x09, 0x01), 0.93, 163, True),
        ((0x09, 0x01), 0.93, 164, False),
    ],
)
def test_spacing_is_counted_in_cycles_of_the_clock_that_runs(model, write, factor, gap_us, thin):
    board = vdev.Board([model], faults=[f"clock-drift,chip=0x32,factor={factor}"])
    for data in ([0x08, 0x01], [0x00, 0x40], [0x01, 0x20]):
        board.write(0x32, data)
        board.advance(0.002)
    board.write(0x32, write)
    write_after(board, gap_us * 1e-6, *write)
    assert warned(board) == (["write-spacing-thin"] if thin else [])


def test_a_slow_external_clock_needs_longer_spacing():
    board = vdev.Board(["lp5521,CLK_32K=30000"])
    board.write(0x32, [0x00, 0x40])
    write_after(board, 520e-6, 0x00, 0xC0)
    [warning] = board.warnings
    assert "533 us" in warning.message


# All chips.

ENABLING = {
    "lp5521": [0x00, 0x40],
    "lp5562": [0x00, 0x40],
    "lp3952": [0x0B, 0x40],
    "lp39542": [0x0B, 0x40],
    "lp3958": [0x0B, 0x40],
}


@pytest.mark.parametrize("model", ENABLING)
def test_running_above_125_c_is_warned_of_once_each_time(model):
    board = vdev.Board([model])
    chip = board[model]
    chip.set_input("temperature", 126)
    chip.set_input("temperature", 125)
    board.write(chip.address, ENABLING[model])
    board.advance(0.1)
    assert warned(board) == []
    for temperature in (126, 130, 25, 200):
        chip.set_input("temperature", temperature)
    assert warned(board) == ["junction-too-hot"] * 2


@pytest.mark.parametrize("model", ENABLING)
def test_an_injected_thermal_shutdown_gives_no_warning(model):
    board = vdev.Board([model])
    board.write(board[model].address, ENABLING[model])
    board.inject("overheat", chip=model)
    assert board[model].reading("thermal_shutdown")
    assert warned(board) == []


# The LP39542's flash.


def flash_board(hc_flash, wait_s=0.03):
    board = vdev.Board(["lp39542@0x55"])
    board.write(0x55, [0x10, hc_flash])
    board.write(0x55, [0x0B, 0x64])
    board.advance(wait_s)
    return board


def pulse(board, seconds):
    board[0x55].set_pin("FLASH_EN", True)
    board.advance(seconds)
    board[0x55].set_pin("FLASH_EN", False)


@pytest.mark.parametrize(
    ("hc_flash", "seconds", "expected"),
    [
        (0x19, 1.2, []),
        (0x19, 1.201, ["flash-too-long"]),
        (0x19, 3600, ["flash-too-long"]),
        (0x59, 3600, []),
        (0x11, 3600, []),
        (0x18, 3600, []),
    ],
)
def test_a_flash_as_long_as_the_pin_may_last_1_2_s_without_safety(hc_flash, seconds, expected):
    board = flash_board(hc_flash)
    pulse(board, seconds)
    board.advance(10)
    assert warned(board) == expected


def test_each_long_flash_is_warned_of_and_short_ones_do_not_add_up():
    board = flash_board(0x19)
    for seconds in (1, 1, 2, 2):
        pulse(board, seconds)
        board.write(0x55, [0x10, 0x18])
        board.write(0x55, [0x10, 0x19])
    assert warned(board) == ["flash-too-long"] * 2


@pytest.mark.parametrize(
    ("hc_flash", "wait_s", "seconds", "lost"),
    [
        (0x01, 0, 0.001, True),
        (0x01, 0.018, 0.0019, True),
        (0x01, 0.018, 0.0021, False),
        (0x01, 0.02, 0.001, False),
        (0x00, 0, 0.001, False),
    ],
)
def test_a_pulse_is_lost_if_it_ends_before_both_startups_have(hc_flash, wait_s, seconds, lost):
    board = flash_board(hc_flash, wait_s)
    pulse(board, seconds)
    board.advance(0.03)
    assert warned(board) == (["flash-pulse-lost"] if lost else [])
    assert (board[0x55].reading("flash") == "viewfinder") == lost


# A pattern that was never started.

LOAD, START, STOP = [0x50, 0x80, 0x40], [0x11, 0x04], [0x11, 0x00]
R1_ON, R1_OFF = [0x00, 0x20], [0x00, 0x00]


@pytest.mark.parametrize("model", ["lp3952", "lp39542"])
@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([LOAD, R1_ON], True),
        ([R1_ON, LOAD], True),
        ([LOAD, R1_ON, 0.101, START], True),
        ([LOAD, R1_ON, 0.099, START], False),
        ([LOAD, R1_ON, 0.099, R1_OFF], False),
        ([LOAD, 5, START, R1_ON], False),
        ([R1_ON], False),
        ([LOAD, START, STOP, R1_ON], False),
        ([LOAD, START, STOP, [0x50, 0x40], R1_ON], True),
        ([LOAD, [0x50, 0, 0], R1_ON], False),
        ([LOAD, [0x0B, 0x63], R1_ON], False),
        ([LOAD, [0x60, 0], [0x0B, 0x60], R1_ON], False),
    ],
)
def test_an_output_that_is_fully_on_for_want_of_rgb_start(model, steps, expected):
    board = vdev.Board([f"{model}@0x54"])
    for step in ([0x0B, 0x60], 0.03, *steps, 10):
        if isinstance(step, list):
            board.write(0x54, step)
        else:
            board.advance(step)
    assert warned(board) == (["pattern-not-started"] if expected else [])


def test_a_dump_cannot_tell_that_a_pattern_was_never_started():
    board = vdev.Board(["lp3952"])
    board[0x54].load_registers({0x0B: b"\x60", 0x50: b"\x80", 0x00: b"\x20"})
    board.advance(10)
    assert board[0x54].led("R1").duty == 1
    assert warned(board) == []


# An LED that the boost cannot light.


def lp3958_with_main_on(enables=0x60):
    board = vdev.Board(["lp3958"])
    board.write(0x59, [0x0B, enables])
    board.advance(0.05)
    board.write(0x59, [0x04, 100])
    board.write(0x59, [0x03, 0x02])
    return board


@pytest.mark.parametrize(("seconds", "expected"), [(0.099, []), (0.101, ["led-not-supplied"])])
def test_the_lp3958s_8_v_must_be_raised_for_its_main_string(seconds, expected):
    board = lp3958_with_main_on()
    assert not board[0x59].led("MAIN").supplied
    board.advance(seconds)
    board.write(0x59, [0x0D, 0x0E])
    board.advance(10)
    assert board[0x59].led("MAIN").supplied
    assert warned(board) == expected


def test_a_driver_that_leaves_an_led_unsupplied_is_warned_before_time_passes():
    board = lp3958_with_main_on()
    assert (warned(board), happened(board)) == (["led-not-supplied"], [])
    board.advance(10)
    board.write(0x59, [0x04, 101])
    board.advance(10)
    assert warned(board) == happened(board) == ["led-not-supplied"]


def test_clearing_violations_leaves_a_warning_that_is_still_to_come():
    board = lp3958_with_main_on()
    board.clear_violations()
    assert warned(board) == ["led-not-supplied"]
    board.clear_warnings()
    assert warned(board) == []


def test_with_the_boost_off_an_unsupplied_led_gives_no_warning():
    board = lp3958_with_main_on(enables=0x40)
    board.advance(10)
    assert warned(board) == []


@pytest.mark.parametrize("model", ["lp3952", "lp39542"])
@pytest.mark.parametrize(("volts", "expected"), [(4.9, []), (4.91, ["led-not-supplied"])])
def test_a_colour_output_needs_100_mv_above_its_led(model, volts, expected):
    board = vdev.Board([f"{model}@0x54,VF_R={volts}"])
    board.write(0x54, R1_ON)
    board.write(0x54, [0x0B, 0x60])
    board.advance(1)
    assert warned(board) == expected


@pytest.mark.parametrize(("volts", "expected"), [(4.95, []), (5, ["led-not-supplied"])])
def test_in_switch_mode_any_voltage_above_the_leds_will_do(volts, expected):
    board = vdev.Board([f"lp3952,VF_R={volts}"])
    board.write(0x54, [0x00, 0xA0])
    board.write(0x54, [0x0B, 0x60])
    assert warned(board) == expected


def test_an_led_that_external_pwm_holds_off_needs_no_supply():
    board = vdev.Board(["lp3952,VF_R=5"])
    for data in (R1_ON, [0x07, 0x20], [0x0B, 0x60]):
        board.write(0x54, data)
    assert warned(board) == []
    board[0x54].set_pin("PWM", True)
    assert warned(board) == ["led-not-supplied"]


def test_a_snapshot_keeps_how_long_a_state_has_lasted():
    board, other = lp3958_with_main_on(), vdev.Board(["lp3958"])
    board.advance(0.06)
    other.restore(board.snapshot())
    other.advance(0.041)
    assert happened(other) == ["led-not-supplied"]
    board.restore(other.snapshot())
    board.advance(1)
    assert board.warnings == other.warnings


# Careful drivers.


@pytest.mark.parametrize("capture", sorted(CAPTURES.glob("*.i2c")), ids=lambda path: path.stem)
def test_linuxs_drivers_get_no_warning(capture):
    result = vdev.replay(vdev.Board(), capture)
    assert result.ok
    assert result.warnings == []


def test_the_datasheets_start_gets_no_warning():
    board = vdev.Board(["lp5521"])
    start_lp5521(board)
    assert warned(board) == []


@pytest.mark.parametrize("job", JOBS)
def test_a_careful_driver_gets_no_warning(job):
    function, chips, wires = JOBS[job]
    board = vdev.Board(chips, wires=wires)
    function(Driver(board))
    board.advance(10)
    assert board.warnings == []


def test_an_edge_on_another_pin_during_startup_is_no_lost_flash():
    board = flash_board(0x01, wait_s=0)
    board[0x55].set_pin("SYNC_PWM", True)
    assert warned(board) == []


def test_only_the_first_transfer_after_en_is_warned_of():
    board = vdev.Board(["lp5521"])
    for level in (False, True):
        board[0x32].set_pin("EN", level)
    for _ in range(2):
        board.write(0x32, [0x05, 100])
    assert warned(board) == ["access-soon-after-en"]


@pytest.mark.parametrize(("keypad", "expected"), [(0x00, []), (0x02, ["led-not-supplied"])])
def test_a_key_needs_its_supply_at_any_brightness_but_0(keypad, expected):
    board = vdev.Board(["lp3958,VF_KEY=12"])
    for data in ([0x0B, 0x60], [0x00, 0xC8], [0x01, keypad]):
        board.write(0x59, data)
    board.advance(1)
    assert warned(board) == expected


@pytest.mark.parametrize("writes", [[[0x0B, 0x63], [0x2A, 0x04]], [[0x0B, 0x61], [0x02, 0x08]]])
def test_an_output_that_silence_or_its_blink_keeps_dark_needs_no_supply(writes):
    board = vdev.Board(["lp3952,VF_R=6"])
    for data in (*writes, [0x11, 0x08], [0x00, 0x20]):
        board.write(0x54, data)
    board.advance(1)
    assert warned(board) == []


def test_a_pulse_on_flash_en_in_normal_mode_or_in_thermal_shutdown_is_not_lost_to_startup():
    for celsius in (25, 170):
        board = vdev.Board([f"lp39542,temperature={celsius}"])
        chip = board["lp39542"]
        for data in ([0x0B, 0x60], [0x10, 0x01]):
            board.write(chip.address, data)
        board.advance(0.05)
        for level in (True, False):
            chip.set_pin("FLASH_EN", level)
        assert "flash-pulse-lost" not in warned(board)


def test_a_flash_that_standby_keeps_from_firing_is_not_too_long():
    board = vdev.Board(["lp39542"])
    chip = board["lp39542"]
    board.write(chip.address, [0x10, 0x19])
    chip.set_pin("FLASH_EN", True)
    board.advance(2)
    assert warned(board) == []
