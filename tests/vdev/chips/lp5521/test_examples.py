"""The datasheet's two worked examples, write for write."""

import pytest

from support import TICK, align_to_tick


def run_program_example(board):
    board.write(0x32, [0x00, 0b0100_0000])
    board.advance(500e-6)
    board.write(0x32, [0x01, 0b0001_0000])
    for register, value in enumerate([0x03, 0x7F, 0x4D, 0x00, 0x03, 0xFF, 0x60, 0x00], 0x10):
        board.write(0x32, [register, value])
    board.write(0x32, [0x08, 0b0011_1000])
    board.write(0x32, [0x01, 0b0010_0000])
    board.write(0x32, [0x00, 0b0110_0000])


def test_the_program_example_peaks_at_128_and_repeats_every_35344_ticks(board):
    with board.watch("led", chip=0x32) as watch:
        run_program_example(board)
        board.advance(4)
        events = watch.events()
    assert {event.led.name for event in events} == {"R"}
    levels = [round(event.led.duty * 255) for event in events]
    assert levels[:256] == [*range(1, 129), *range(127, -1, -1)]
    peaks = [event.time for event, level in zip(events, levels, strict=True) if level == 128]
    assert len(peaks) == 4
    assert [(peak - peaks[0]) / TICK for peak in peaks] == pytest.approx([0, 35344, 70688, 106032])
    assert board.violations == []


def test_the_program_example_is_in_the_same_place_after_a_years_worth_of_laps(board):
    run_program_example(board)
    align_to_tick(board)
    board.advance(1000 * TICK)
    before = board[0x32].led("R")
    board.advance(29_000_000 * 35344 * TICK)
    assert board[0x32].led("R") == before
    assert before.duty == pytest.approx((1000 // 48 + 1) / 255)


def test_the_program_example_saves_power_only_in_its_dark_wait(board):
    run_program_example(board)
    board.advance(0.3)
    assert board[0x32].mode == "normal"
    board.advance(0.5)
    assert board[0x32].mode == "power-save"
    board.advance(0.3)
    assert board[0x32].mode == "normal"


def test_the_direct_pwm_example_gives_50_75_and_100_percent_at_the_default_current(board):
    board.write(0x32, [0x00, 0b0100_0000])
    board.advance(500e-6)
    board.write(0x32, [0x08, 0b0001_0001])
    board.write(0x32, [0x01, 0b0011_1111])
    board.write(0x32, [0x02, 0b1000_0000])
    board.write(0x32, [0x03, 0b1100_0000])
    board.write(0x32, [0x04, 0b1111_1111])
    leds = [board[0x32].led(name) for name in "RGB"]
    assert [led.duty for led in leds] == pytest.approx([0.5, 0.75, 1], abs=0.004)
    assert [(led.current_ma, led.supplied) for led in leds] == [(17.5, True)] * 3
    assert board[0x32].reading("vout_v") == 4.5
    assert board.violations == []
