"""`why` tells what cleared a chip, and when."""

import contextlib

import pytest

import vdev
from vdev.shell._console.script import read_commands, run_script
from vdev.shell._console.session import Session

from support import call_vdev, causes

CHIPS = ["lp5521", "lp5562", "lp3952", "lp39542", "lp3958"]
TOLD = {
    "brown-out": "a brown-out cleared the chip's registers at 2.000",
    "RESET": "a write to RESET cleared the chip's registers at 2.000",
    "NRST": "a reset by the NRST pin cleared the chip's registers at 2.000",
    "EN": "the EN pin went low and cleared CHIP_EN at 2.000",
}
WAYS = [
    *((model, "brown-out") for model in CHIPS),
    *((model, "RESET") for model in ("lp5521", "lp5562", "lp3952")),
    *((model, "EN") for model in CHIPS[:2]),
    *((model, "NRST") for model in CHIPS[2:]),
]


def light(chip):
    """Follow `why` for the chip's first LED, and return that LED's name."""
    led = chip.info.leds[0].name
    for _ in range(3):
        if commands := [each for reason in chip.why(led) for each in reason.commands]:
            run_script(Session(chip.board, None), read_commands(commands, "why"))
    assert chip.led(led).on
    return led


def clear(chip, way):
    board = chip.board
    if way == "brown-out":
        board.inject("brown-out", chip=chip.address)
    elif way == "RESET":
        with contextlib.suppress(vdev.BusError):
            board.write(chip.address, [chip.info.register_address("RESET"), 0xFF])
    else:
        chip.set_pin(way, False)
        chip.set_pin(way, True)
    board.advance(1)


def cleared_chip(make_board, model, way):
    chip = make_board([model])[model]
    led = light(chip)
    chip.board.advance_to(2)
    clear(chip, way)
    return chip, led


@pytest.mark.parametrize(("model", "way"), WAYS)
def test_the_clearing_is_told_once_and_the_remedies_still_light_the_led(make_board, model, way):
    chip, led = cleared_chip(make_board, model, way)
    first, *others = causes(chip, led)
    assert first.startswith(f"the chip is in standby; {TOLD[way]}")
    assert "cleared" not in " ".join(others)
    light(chip)


@pytest.mark.parametrize(("model", "way"), WAYS)
def test_a_snapshot_keeps_the_clearing(model, way):
    chip, led = cleared_chip(vdev.Board, model, way)
    restored = vdev.Board.from_snapshot(chip.board.snapshot())
    assert TOLD[way] in causes(restored[model], led)[0]


@pytest.mark.parametrize(("model", "way"), WAYS)
def test_clearing_a_fresh_chip_is_not_told(model, way):
    chip = vdev.Board([model])[model]
    clear(chip, way)
    assert "cleared" not in " ".join(causes(chip, chip.info.leds[0].name))


def test_after_half_a_recovery_it_is_told_with_what_is_still_lost():
    chip, led = cleared_chip(vdev.Board, "lp5521", "brown-out")
    chip.board.write(0x32, [0x00, 0x40])
    chip.board.advance(0.001)
    assert causes(chip, led)[0].startswith(f"the charge pump is off; {TOLD['brown-out']}")


@pytest.mark.parametrize("model", CHIPS)
def test_it_is_not_blamed_for_what_the_driver_does_after_recovering(model):
    chip, led = cleared_chip(vdev.Board, model, "brown-out")
    light(chip)
    chip.board.write(chip.address, [0x00 if model.startswith("lp55") else 0x0B, 0])
    assert causes(chip, led)[0] == "the chip is in standby"


def test_it_is_told_with_a_program_that_was_lost():
    script = (
        "set lp5521 ENABLE 0x40; advance 1ms; set lp5521 CONFIG 0x19; program lp5521 40ff;"
        "advance 1s; fault brown-out chip=lp5521; advance 1s;"
        "set lp5521 ENABLE 0x40; advance 1ms; set lp5521 CONFIG 0x19; set lp5521 OP_MODE 0x20;"
        "advance 1ms; set lp5521 ENABLE 0x60; advance 1ms; why lp5521 R"
    )
    assert "the program is empty; a brown-out" in call_vdev("shell", "-c", script).stdout


ENABLE, RED_DIRECT, RED_PWM, CONFIG = [0x00, 0x40], [0x01, 0x30], [0x02, 255], [0x08, 0x19]


def told_with(before, after):
    """The causes of R that tell of a brown-out, which came between these writes to an LP5521."""
    board = vdev.Board(["lp5521"])
    for step in (*before, "brown-out", *after):
        if step == "brown-out":
            clear(board[0x32], step)
        else:
            board.write(0x32, step)
            board.advance(0.001)
    return [each.partition(";")[0] for each in causes(board[0x32]) if "brown-out" in each]


PUMP_OFF, DISABLED = "the charge pump is off", "the channel is in disabled mode"


@pytest.mark.parametrize(
    ("before", "expected"),
    [([CONFIG, RED_DIRECT], PUMP_OFF), ([[0x08, 0x01], RED_DIRECT], DISABLED)],
)
def test_it_is_told_with_the_first_setting_that_it_wiped(before, expected):
    assert told_with([ENABLE, *before], [ENABLE]) == [expected]


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        ([[0x08, 0x00]], PUMP_OFF),
        ([[0x08, 0x01], [0x08, 0x41], [0x08, 0x00]], PUMP_OFF),
        ([[0x08, 0x18], [0x08, 0x00]], DISABLED),
        ([[0x08, 0x08], [0x08, 0x00], [0x08, 0x01]], DISABLED),
    ],
)
def test_it_is_not_told_with_a_field_that_the_driver_has_changed_since(after, expected):
    assert told_with([ENABLE, CONFIG, RED_DIRECT, RED_PWM], [ENABLE, *after]) == [expected]


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        ([CONFIG, [0x06, 50]], []),
        ([[0x08, 0x11], [0x06, 174]], []),
        ([[0x08, 0x18], [0x06, 50]], [DISABLED]),
        ([CONFIG, [0x06, 175]], [DISABLED]),
    ],
    ids=["all set again", "all set otherwise", "INT_CLK_EN still lost", "G_CURRENT still lost"],
)
def test_it_is_told_until_every_field_that_it_wiped_has_been_set(after, expected):
    assert told_with([ENABLE, CONFIG, [0x06, 50]], [ENABLE, *after]) == expected


@pytest.mark.parametrize(("first", "second"), [("RESET", "brown-out"), ("brown-out", "RESET")])
def test_the_latest_clearing_by_each_trigger_is_told(first, second):
    chip = vdev.Board(["lp5521"])[0x32]
    for seconds, way in ((2, first), (4, second), (6, second)):
        chip.board.write(0x32, CONFIG if seconds == 2 else RED_PWM)
        chip.board.advance_to(seconds)
        clear(chip, way)
    told = " ".join(causes(chip))
    assert [f"at {seconds}.000" in told for seconds in (2, 4, 6)] == [True, False, True]


def test_an_interrupt_that_was_cleared_is_no_setting_to_make_again():
    ending = [[0x01, 0x04], [0x30, 0xD0, 0x00], [0x01, 0x08], [0x00, 0x48]]
    assert told_with([ENABLE, *ending], [ENABLE, *ending[:2], [0x01, 0x08]]) == []


def test_the_lowest_bit_of_a_register_counts_like_any_other():
    """INT_CLK_EN is bit 0 of CONFIG, and G_CURRENT loses only its bit 0."""
    assert told_with([[0x06, 174]], []) == ["the chip is in standby"]
    assert told_with([[0x08, 0x01]], [[0x08, 0x40]]) == ["the chip is in standby"]


def test_a_clearing_that_explains_no_cause_is_told_with_the_first_that_a_write_mends():
    board = vdev.Board(["lp5521,temperature=160"])
    board.write(0x32, [0x06, 100])
    clear(board[0x32], "RESET")
    hot, standby, *others = causes(board[0x32])
    assert standby.startswith("the chip is in standby; a write to RESET")
    assert others
    assert not any("RESET" in each for each in (hot, *others))


def test_a_clearing_is_not_told_with_a_register_that_it_left_alone():
    board = vdev.Board(["lp5521"])
    board.write(0x32, [0x02, 100])
    clear(board[0x32], "RESET")
    told = [each for each in causes(board[0x32]) if "RESET" in each]
    assert [each.partition(";")[0] for each in told] == ["the PWM value is zero"]


def test_a_write_that_changes_nothing_does_not_make_up_for_a_clearing():
    """The reset sets EN_AUTOLOAD, which the driver had cleared."""
    board = vdev.Board(["lp3952"])
    board.write(0x54, [0x0B, 0x00])
    clear(board[0x54], "NRST")
    board.write(0x54, [0x0B, 0x04])
    assert "NRST" in causes(board[0x54], "R1")[0]


@pytest.mark.parametrize("enables", [0x64, 0x40, 0x44, 0x05])
def test_a_clearing_is_forgotten_once_the_bits_that_it_changed_are_as_they_were(enables):
    """ENABLES resets to 0x04."""
    board = vdev.Board(["lp3952"])
    board.write(0x54, [0x0B, enables])
    clear(board[0x54], "NRST")
    board.write(0x54, [0x0B, enables])
    board.advance(0.05)
    assert "its switch bit is off" in causes(board[0x54], "R1")
    assert not any("NRST" in each for each in causes(board[0x54], "R1"))
