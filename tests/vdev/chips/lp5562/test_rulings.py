"""The LP5562's registers, and each ruling on its page."""

import pytest

import vdev

from engine_programs import asm
from lp5562 import (
    ADDRESS,
    B_PWM,
    CONFIG,
    ENABLE,
    LED_MAP,
    OP_MODE,
    POWER_SAVE,
    R_PWM,
    RESET,
    STATUS,
    W_PWM,
    levels,
    run,
    start,
    write,
)
from support import causes, read_register, rules

STEADY = asm("set_pwm 9", "end")


@pytest.fixture
def board():
    return vdev.Board(["lp5562"])


@pytest.fixture
def chip(board):
    return board[ADDRESS]


# Registers.


def test_the_registers_reset_as_table_26_says(chip):
    not_zero = {address: chip.peek(address) for address in range(256) if chip.peek(address)}
    assert not_zero == {0x05: 0xAF, 0x06: 0xAF, 0x07: 0xAF, 0x0F: 0xAF, 0x70: 0x39}


def test_its_addresses_are_0x30_to_0x33():
    assert len(vdev.Board([f"lp5562@{address}" for address in range(0x30, 0x34)]).chips) == 4
    with pytest.raises(vdev.InputError):
        vdev.Board(["lp5562@0x34"])


def test_config_has_no_bits_for_a_charge_pump(board, chip):
    write(board, CONFIG, 0xFF)
    assert (chip.peek(CONFIG), rules(board)) == (0x63, ["reserved-bits"])


def test_engine_3s_pc_is_at_0x0b(board, chip):
    run(start(board), "", "", STEADY, enable=0x40)
    write(board, 0x0B, 5)
    assert [each.pc for each in chip.inspect().programs] == [0, 0, 5]


def test_the_reset_byte_is_acknowledged(board, chip):
    start(board, led_map=0)
    write(board, RESET, 0xFF)
    assert (chip.mode, chip.peek(LED_MAP)) == ("standby", 0x39)


# LED_MAP.


@pytest.mark.parametrize(
    ("led_map", "expected"),
    [
        (0x00, {"B": 10, "G": 20, "R": 30, "W": 40}),
        (0x39, {"B": 10, "G": 20, "R": 30, "W": 40}),
        (0x55, {"B": 10, "G": 10, "R": 10, "W": 10}),
        (0x9B, {"B": 30, "G": 20, "R": 10, "W": 20}),
    ],
)
def test_an_led_shows_the_register_of_its_direct_engine(board, led_map, expected):
    write(start(board, led_map=led_map), OP_MODE, 0x3F, 10, 20, 30)
    write(board, W_PWM, 40)
    assert levels(board) == expected


@pytest.mark.parametrize("op_mode", [0x00, 0x15, 0x2A])
def test_an_led_on_its_own_register_ignores_the_engines_modes(board, op_mode):
    write(start(board, led_map=0), OP_MODE, op_mode)
    write(board, B_PWM, 10, 20, 30)
    assert levels(board) == {"B": 10, "G": 20, "R": 30}


def test_an_led_on_its_own_register_is_dark_in_standby(board):
    write(board, W_PWM, 40)
    assert levels(board) == {}
    assert levels(start(board)) == {"W": 40}


def test_an_engine_with_no_led_runs_and_a_new_map_shows_it_at_once(board):
    run(start(board, led_map=0), STEADY)
    board.advance(0.01)
    assert levels(board) == {}
    board.write(ADDRESS, [LED_MAP, 0x50])
    assert levels(board) == {"R": 9, "W": 9}


@pytest.mark.parametrize("register", [R_PWM, W_PWM])
def test_a_lit_led_on_its_own_register_prevents_power_save(board, chip, register):
    modes = [start(board, POWER_SAVE, led_map=0)[ADDRESS].mode]
    for level in (1, 2, 0):
        write(board, register, level)
        modes.append(chip.mode)
    assert modes == ["power-save", "normal", "normal", "power-save"]


def test_a_pwm_register_that_no_led_follows_does_not_prevent_power_save(board, chip):
    write(start(board, POWER_SAVE), R_PWM, 30)
    assert chip.mode == "power-save"
    write(board, LED_MAP, 0)
    assert chip.mode == "normal"


def test_an_engine_above_level_0_prevents_power_save_with_no_led(board, chip):
    run(start(board, POWER_SAVE, led_map=0), STEADY)
    board.advance(1)
    assert chip.mode == "normal"


# Engines.


@pytest.mark.parametrize(("op_mode", "status"), [(0x10, "load"), (0x30, "direct")])
def test_going_from_run_straight_to_load_or_direct_is_reported(board, chip, op_mode, status):
    run(start(board), STEADY, enable=0x40)
    write(board, OP_MODE, op_mode)
    assert rules(board) == ["run-to-load-or-direct"]
    assert chip.inspect().programs[0].status == status


def test_going_by_disabled_mode_is_enough_without_hold(board):
    run(start(board), asm("wait 500"))
    write(board, OP_MODE, 0x00)
    write(board, OP_MODE, 0x10)
    assert rules(board) == []


def test_an_engine_may_stay_in_run_mode_while_another_is_loaded(board):
    run(start(board), STEADY)
    write(board, OP_MODE, 0x24)
    assert rules(board) == []


def test_program_memory_is_read_a_byte_at_a_time(board):
    write(start(board), OP_MODE, 0x10)
    write(board, 0x10, 0x41, 0x42, 0x43)
    assert [read_register(board, ADDRESS, each) for each in (0x10, 0x11)] == [0x41, 0x42]
    assert rules(board) == []
    assert board.write_read(ADDRESS, [0x10], 2) == b"\x41\x00"
    assert rules(board) == ["program-read-in-burst"]


def test_a_burst_over_program_memory_breaks_no_rule_outside_load_mode(board):
    assert start(board).write_read(ADDRESS, [0x00], 0x71)[-1] == 0x39
    assert rules(board) == []


def test_the_bits_of_the_external_trigger_are_ignored(board):
    run(start(board), asm("trigger se,we") + STEADY)
    board.advance(0.01)
    assert (levels(board), rules(board)) == ({"B": 9}, [])


def test_an_interrupt_only_sets_its_bit_in_status(board, chip):
    run(start(board), asm("end I"))
    board.advance(0.01)
    assert (chip.peek(STATUS), chip.inspect().pins) == (0x04, {"EN": True})


# Clocks.


@pytest.mark.parametrize(("hertz", "clock"), [(3_999, "internal"), (4_000, "external")])
def test_detection_needs_4_khz(board, chip, hertz, clock):
    chip.set_input("CLK_32K", hertz)
    start(board, config=0x02)
    assert chip.inspect().readings["clock"] == clock


@pytest.mark.parametrize(
    ("hertz", "config", "warned"),
    [(19_999, 0x00, True), (20_000, 0x00, False), (19_999, 0x01, False), (3_000, 0x02, False)],
)
def test_a_clock_under_20_khz_gets_a_warning_if_it_is_used(board, chip, hertz, config, warned):
    chip.set_input("CLK_32K", hertz)
    write(board, CONFIG, config)
    assert board.warnings == []
    start(board, config)
    assert [each.rule for each in board.warnings].count("external-clock-too-slow") == warned


def test_each_dimmed_led_is_reported_when_the_pwm_has_no_clock(board, chip):
    chip.set_input("CLK_32K", 0)
    write(start(board, config=0, led_map=0x05), OP_MODE, 0x30, 10, 0, 255)
    write(board, W_PWM, 40)
    assert rules(board) == ["pwm-without-clock"] * 3
    assert [each.message.split()[1] for each in board.violations] == ["G", "B", "W"]


# Power.


@pytest.mark.parametrize(("wait_s", "count"), [(0.00095, 1), (0.001, 0)])
def test_the_first_transfer_within_1_ms_of_en_is_answered_and_reported(board, chip, wait_s, count):
    for _ in range(2):
        chip.set_pin("EN", False)
        chip.set_pin("EN", True)
        board.advance(wait_s)
        assert read_register(board, ADDRESS, LED_MAP) == 0x39
        assert rules(board) == ["access-too-soon-after-en"] * count
        board.clear_violations()


def test_only_the_first_transfer_after_en_is_reported(board, chip):
    chip.set_pin("EN", False)
    chip.set_pin("EN", True)
    for volts in (3.5, 3.4):
        read_register(board, ADDRESS, LED_MAP)
        chip.set_input("VDD", volts)
    assert rules(board) == ["access-too-soon-after-en"]


def test_thermal_shutdown_engages_at_150_and_ends_at_130(board, chip):
    write(start(board), W_PWM, 40)
    lit = []
    for celsius in (149.9, 150, 130.1, 130):
        chip.set_input("temperature", celsius)
        board.advance(0.001)
        lit.append(chip.led("W").on)
    assert lit == [True, False, False, True]


def test_a_new_boards_en_has_been_high_for_ever(board):
    board.write(ADDRESS, [ENABLE, 0x40])
    assert rules(board) == []


def test_the_power_on_reset_has_hysteresis(board, chip):
    modes = []
    for volts in (1.5, 1.49, 1.89, 1.9):
        chip.set_input("VDD", volts)
        board.restore(board.snapshot())
        modes.append(chip.mode)
    assert modes == ["standby", "reset", "reset", "standby"]


def test_a_board_built_between_the_two_thresholds_is_in_reset_and_says_so():
    board = vdev.Board(["lp5562,VDD=1.7"])
    assert causes(board[ADDRESS])[0] == "VDD is 1.7 V, so the chip is held in reset"
    with pytest.raises(vdev.BusError):
        board.write(ADDRESS, [ENABLE, 0x40])


@pytest.mark.parametrize(("vled", "supplied"), [(3.26, True), (3.259, False)])
@pytest.mark.parametrize("current", [1, 255])
def test_an_led_needs_its_forward_voltage_and_60_mv_of_vled(current, vled, supplied):
    board = start(vdev.Board([f"lp5562,VDD=2.7,VLED={vled}"]))
    write(board, W_PWM, 255, current)
    assert board[ADDRESS].led("W").supplied == supplied
    assert rules(board) == ([] if supplied else ["led-without-headroom"])


def test_a_program_that_lights_a_starved_led_is_reported_when_it_does(board, chip):
    chip.set_input("VLED", 3)
    began = run(start(board, led_map=0x50), asm("wait 500", "set_pwm 9"))
    board.advance(3600)
    [violation] = board.violations
    assert violation.message.startswith("LED W is switched on")
    assert violation.time == pytest.approx(began + 0.5)


def test_a_starved_led_with_no_current_is_reported_once_it_has_some(board, chip):
    chip.set_input("VLED", 3)
    write(start(board), W_PWM + 1, 0)
    write(board, W_PWM, 255)
    assert rules(board) == []
    write(board, W_PWM + 1, 1)
    assert rules(board) == ["led-without-headroom"]


def test_vled_above_6_v_is_reported_in_standby_too(board, chip):
    chip.set_input("VLED", 6)
    assert rules(board) == []
    chip.set_input("VLED", 6.1)
    assert rules(board) == ["supply-out-of-range"]


def test_a_supply_that_is_enough_for_a_usual_led_is_left_as_it_is():
    chip = vdev.Board(["lp5562,VLED=5,VF_G=6"])[ADDRESS]
    [remedy] = [each.remedy for each in chip.why("G") if "supply" in each.cause]
    assert remedy == "fit an LED of lower forward voltage, such as 3.2 V"
