"""The LP5562 in `why`, the assembler, dumps, traces and the shell."""

import io

import pytest

import vdev
from vdev._dumps.explanation import explain
from vdev._dumps.text import parse_dump
from vdev._simulation.layout import ChipSpec
from vdev.chips import RegisterChip, register_chip
from vdev.chips._plugins import catalog

from engine_programs import asm
from lp5562 import ADDRESS, LED_MAP, OP_MODE, W_PWM, levels, run, start, write
from remedies import mend, type_commands
from support import call_vdev, rules


@pytest.fixture
def board(make_board):
    return make_board(["lp5562"])


def commands(board, led):
    return [command for reason in board[ADDRESS].why(led) for command in reason.commands]


# Why.


def test_the_remedies_light_a_disabled_chips_led_with_no_violation_or_warning(board):
    board[ADDRESS].set_pin("EN", False)
    mend(board, *board[ADDRESS].why("R"))
    assert (levels(board), rules(board), board.warnings) == ({"R": 255}, [], [])


def test_a_forgotten_led_map_is_named(board):
    write(start(board), 0x04, 255)
    [reason] = board[ADDRESS].why("R")
    assert reason.cause == "LED_MAP gives the LED to ENG3, which is in disabled mode"
    assert reason.commands == ("set lp5562 LED_MAP.R_ENG_SEL register",)


@pytest.mark.parametrize(
    ("program", "op_mode", "cause"),
    [
        ("start", 0x10, "LED_MAP gives the LED to ENG1, which is in load mode"),
        ("start", 0x20, "the program is empty (LED_MAP gives the LED to ENG1)"),
        ("set_pwm 9", 0x00, "the channel is in disabled mode (LED_MAP gives the LED to ENG1)"),
        ("set_pwm 9", 0x20, "the engine is on hold at level 0 (LED_MAP gives the LED to ENG1)"),
    ],
)
def test_each_cause_names_the_engine_that_has_the_led(board, program, op_mode, cause):
    run(start(board), asm(program), enable=0x40)
    write(board, OP_MODE, op_mode)
    assert board[ADDRESS].why("B")[0].cause == cause


def test_in_direct_mode_the_remedy_sets_the_register_that_the_engine_follows(board):
    write(start(board, led_map=0x40), OP_MODE, 0x30)
    assert commands(board, "W") == ["set lp5562 B_PWM 255"]


def test_the_remedy_for_a_dark_program_leaves_the_engines_other_leds_dark(board):
    run(start(board, led_map=0x55), asm("wait 500"))
    mend(board, *board[ADDRESS].why("W"))
    assert (levels(board), rules(board)) == ({"W": 255}, [])


def test_a_refused_address_names_the_supply_until_the_reset_ends(make_board):
    with pytest.raises(AssertionError, match=r"VDD is 1\.7 V"):
        type_commands(make_board(["lp5562,VDD=1.7"]), ["get lp5562 ENABLE"])


def test_a_refused_address_on_the_default_board_names_the_lp5562():
    with pytest.raises(AssertionError, match="lp5562@0x30"):
        type_commands(vdev.Board(), ["i2cget -y 1 0x30 0"])


# The assembler.


@pytest.mark.parametrize(
    ("led_map", "text", "expected"),
    [
        (0x39, "set_pwm 9", {"B": 9}),
        (0x00, "set_pwm 9\n.engine3\nset_pwm 7", {"B": 9, "R": 7}),
        (0x50, "set_pwm 9", {"R": 9, "W": 9}),
        (0x02, "set_pwm 9", {}),
        (0x39, ".engine1(W)\nset_pwm 9", {"W": 9}),
        (0x39, ".engine2(rgb)\nset_pwm 9", {"R": 9, "G": 9, "B": 9}),
        (0x39, ".engine1(green)\nset_pwm 9", {"G": 9}),
        (0x39, ".engine1(status)\nset_pwm 9", {"B": 9}),
        (0x39, "4001;4002;4003", {"R": 1, "G": 2, "B": 3}),
        (0x39, "u8 blink_red[] = {0x40, 9};", {"R": 9}),
        (0x39, "u8 a[] = {0x40, 9}; struct p x = {.b = a};", {"B": 9}),
        (0x39, "u8 engine1[] = {0x40, 9};", {"B": 9}),
    ],
)
def test_a_loaded_program_lights_the_leds_that_it_names_or_its_engines(led_map, text, expected):
    board = start(vdev.Board(["lp5562"]), led_map=led_map)
    vdev.assemble(text).load(board[ADDRESS])
    board.advance(0.01)
    assert (levels(board), rules(board)) == (expected, [])


def test_one_program_replaces_another_and_breaks_no_rule(board):
    type_commands(board, ["program lp5562 4009", "program lp5562 4007", "advance 1ms"])
    assert (levels(board), rules(board), board.warnings) == ({"B": 7}, [], [])


def test_the_shells_listing_names_the_leds_in_the_chips_map(board):
    write(board, LED_MAP, 0x50)
    assert type_commands(board, ["program lp5562 4009"]).startswith("engine 1 (R, W)\n")


def test_asm_lists_the_leds_of_a_new_chip_and_notes_an_external_trigger():
    result = call_vdev("asm", "--chip", "lp5562", "-", input="trigger we")
    assert result.stdout == "f000\n"
    assert result.stderr.startswith("engine 1 (B)\n")
    assert "no trigger pin" in result.stderr


def test_asm_plots_the_chip_that_it_is_given(tmp_path):
    call_vdev("asm", "--chip", "lp5562", "--plot", tmp_path / "out.svg", "-", input="set_pwm 9")
    assert "lp5562" in (tmp_path / "out.svg").read_text()


# Dumps and traces.


def regmap(board):
    return "".join(f"{each:02x}: {board[ADDRESS].peek(each):02x}\n" for each in range(0x71))


def test_the_shells_dump_says_that_the_programs_are_hidden(board):
    assert "reads 0 unless a channel is in load mode" in type_commands(board, ["dump lp5562"])


def test_a_loaded_dump_lights_the_same_leds(board):
    real = start(vdev.Board(["lp5562"]), led_map=0x14)
    write(real, OP_MODE, 0x30, 10)
    write(real, W_PWM, 40)
    assert vdev.load_dump(board[ADDRESS], io.BytesIO(regmap(real).encode())) == []
    assert levels(board) == {"R": 10, "G": 10, "B": 10, "W": 40}


def test_a_dump_leaves_open_only_the_leds_that_a_program_drives():
    board = start(vdev.Board(["lp5562"]), led_map=0x11)
    write(board, W_PWM, 40)
    run(board, asm("set_pwm 9"))
    explanation = explain(ChipSpec("lp5562"), parse_dump(regmap(board), "dump"))
    assert [led.state for led in explanation.leds] == ["unknown", "dark", "unknown", "lit"]


@pytest.mark.parametrize(("enable", "state"), [("60", "unknown"), ("20", "dark")])
def test_without_led_map_a_running_engine_may_light_any_led(enable, state):
    """As `i2cdump -r 0-15` prints it: engine 1 runs, unless the chip is in standby."""
    row = f"00: {enable} 20 00 00 00 af af af 01 00 00 00 00 00 00 af\n"
    leds = explain(ChipSpec("lp5562"), parse_dump(row, "dump")).leds
    assert [led.state for led in leds] == [state] * 4
    assert not any("duty" in led.text for led in leds)


def test_a_partial_dump_of_an_lp5521_makes_up_no_level_either():
    green = explain(ChipSpec("lp5521"), parse_dump("00: 48\n01: 08\n08: 18\n", "dump")).leds[1]
    assert green.state == "unknown"
    assert "duty" not in green.text


SHARED_ADDRESS_TRACE = "w2@0x32 0x70 0x00\nw2@0x32 0x02 0xff\n"


def test_decode_tells_an_lp5562_from_an_lp5521_by_its_led_map():
    assert "B_PWM" in call_vdev("decode", "-", input=SHARED_ADDRESS_TRACE).stdout
    assert "R_PWM" in call_vdev("decode", "-", input="w2@0x32 0x02 0xff\n").stdout


def test_a_replay_on_an_lp5521_hints_at_the_lp5562():
    result = call_vdev("replay", "-", input=SHARED_ADDRESS_TRACE)
    assert "--chip lp5562@0x32" in result.stdout + result.stderr


def test_a_users_own_lp5562_takes_the_place_of_the_built_in_one(monkeypatch):
    monkeypatch.setattr(catalog, "_loaded", {})

    @register_chip
    class Own(RegisterChip):
        model, title, addresses = "lp5562", "My own", (0x30,)

    assert vdev.Board(["lp5562"])[ADDRESS].info.title == "My own"
