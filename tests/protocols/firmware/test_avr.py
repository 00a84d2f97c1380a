"""The microcontroller by itself. Status codes and flags are from the ATmega328P's datasheet."""

import pytest

from vdev.protocols._firmware.mcus import MCUS

from firmware import bare_image
from support import rules


@pytest.mark.parametrize("mcu", MCUS)
def test_a_polled_driver_reads_the_datasheets_statuses(bench, mcu):
    result = bench.run(bare_image("polled", "polled.c", mcu), seconds=0.1)
    assert (result.stdout, rules(bench.board)) == ("08 18 28 10 40 50 af 58 af 08 20 \n", [])
    assert [transfer.error for transfer in bench.board.transfers()] == [None, "nack-address"]


def test_idle_collision_read_nack_stop_then_start_and_data_nack(bench):
    assert bench.run(bare_image("statuses")).stdout == "f8 08 08 18 00 10 48 08 18 28 30 f8 04 "


def test_lost_arbitration_gives_0x38_and_the_next_start_is_a_first_one(bench):
    bench.board.inject("arbitration-lost", count=1)
    assert bench.run(bare_image("statuses")).stdout.split()[2:6] == ["08", "38", "00", "08"]


def test_the_speed_follows_twbr_and_the_prescaler_and_wire_time_counts_once(bench):
    bench.run(bare_image("prescaled"))
    assert bench.board.transfers()[0].duration == pytest.approx(29 / 10_000, abs=10e-6)


@pytest.mark.parametrize("case", ["wakes_on_edge", "wakes_on_change"])
def test_int_wakes_a_sleeping_cpu_within_10_us(bench, case):
    edges = []
    bench.board.watch("pin", callback=edges.append)
    bench.run(bare_image(case), gpio="2=lp5521.INT,8=lp3958.GPIO1", seconds=0.1)
    assert bench.board.now == 0.1
    fell, answered = edges
    assert (fell.pin, answered.pin) == ("INT", "GPIO1")
    assert 0 < answered.time - fell.time < 10e-6


def test_a_flag_is_cleared_by_writing_1_and_interrupts_once_it_is_enabled(bench):
    result = bench.run(bare_image("flags"), gpio="2=lp5521.INT")
    assert result.stdout == "01 00 00 01 00 01 "


def test_one_instruction_runs_between_sei_and_a_waiting_interrupt(bench):
    assert bench.run(bare_image("window")).stdout == "00 01 "


def test_a_watchdog_reset_lets_go_of_the_pins_and_time_goes_on(bench):
    result = bench.run(bare_image("watchdog"), gpio="7=lp5521.EN")
    assert result.stdout == "00 08 18 08 08 18 "
    assert "the watchdog reset the firmware at 0.016" in result.stderr
    assert bench.board.transfers()[1].time == pytest.approx(0.0165, abs=0.001)


def written_at_ms(board):
    return [(each.messages[0].data[1], int(each.time * 1000)) for each in board.transfers()]


def test_sleep_needs_se_and_the_deeper_modes_stop_the_timers(bench):
    assert bench.run(bare_image("sleeps")).stdout == "00 "
    # The watchdog takes 32 ms, and timer 2 takes 16.4 ms, of which it has been awake for 0.6.
    assert written_at_ms(bench.board) == [(0x00, 0), (0x10, 32), (0x20, 64), (0x21, 79)]


def test_the_watchdog_in_both_modes_interrupts_first_and_then_resets(bench):
    bench.run(bare_image("barks_then_bites"))
    assert written_at_ms(bench.board) == [(0x10, 26), (0xFF, 42)]


def test_the_eeprom_is_loaded(bench):
    assert bench.run(bare_image("eeprom")).stdout == "5a "


@pytest.mark.parametrize(
    ("mcu", "names"),
    [
        ("atmega328p", {"7": "PD7", "D8": "PB0", "13": "PB5", "A0": "PC0", "PB6": "PB6"}),
        ("atmega2560", {"2": "PE4", "D7": "PH4", "13": "PB7", "38": "PD7", "A15": "PK7"}),
    ],
)
def test_pins_have_arduinos_numbers(mcu, names):
    assert {name: MCUS[mcu].port_pin(name) for name in names} == names
