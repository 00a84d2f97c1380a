"""What a dump tells of a chip's LEDs, and loading one into a chip."""

import io
import runpy

import pytest

import vdev
from vdev._dumps.explanation import explain
from vdev._dumps.text import parse_dump

from analysers import i2cdump
from support import ROOT, load_programs, start_lp5521

ENABLE, OP_MODE, R_PWM, G_PWM, G_CURRENT, CONFIG, R_PC, STATUS = 0, 1, 2, 3, 6, 8, 9, 0x0C
LIT = {ENABLE: 0x40, OP_MODE: 0x3F, R_PWM: 51, G_PWM: 255, 5: 0xAF, 6: 100, 7: 0xAF, CONFIG: 0x19}
RUNNING = LIT | {ENABLE: 0x6A, OP_MODE: 0x2A}
BLINK = dict(enumerate(bytes.fromhex("40ff600040006000"), 0x10))


def explained(registers, model="lp5521"):
    return explain(vdev.ChipSpec(model), parse_dump(i2cdump(registers), "dump"))


def load(chip, registers, **limits):
    return vdev.load_dump(chip, io.BytesIO(i2cdump(registers, **limits).encode()))


@pytest.mark.parametrize(
    ("registers", "state", "words"),
    [
        (LIT, "lit", "100.0% duty at 10.00 mA"),
        (LIT | {ENABLE: 0}, "dark", "standby"),
        (LIT | {CONFIG: 0x01}, "dark", "charge pump is off"),
        (LIT | {G_CURRENT: 0}, "dark", "current is zero"),
        (LIT | {OP_MODE: 0x33}, "dark", "disabled mode"),
        (LIT | {OP_MODE: 0x1F}, "unknown", "freezes"),
        (LIT | {CONFIG: None}, "unknown", "registers that the dump lacks"),
        (LIT | {CONFIG: None, G_PWM: 0}, "dark", "PWM value is zero"),
        (LIT | {R_PWM: None}, "lit", "100.0% duty"),
        (dict.fromkeys(range(256), 0xFF), "unknown", "no chip gave these values"),
        (RUNNING, "unknown", "a program that the dump does not show"),
        (RUNNING | {G_CURRENT: 0}, "dark", "current is zero"),
        (RUNNING | {ENABLE: 0x40}, "unknown", "on hold"),
        (RUNNING | {CONFIG: 0x18}, "unknown", "no clock"),
        (RUNNING | {0x20 + a: byte for a, byte in BLINK.items()}, "changing", "lit at times"),
    ],
)
def test_the_verdict_on_an_lp5521s_green_led(registers, state, words):
    green = explained(registers).leds[1]
    said = " ".join([green.text, *(each.cause for each in green.reasons)])
    assert (green.state, words in said, "empty" in said) == (state, True, False), said


def test_an_external_clock_is_not_taken_for_granted():
    assert "no clock on CLK_32K" in explained(RUNNING | {CONFIG: 0x18}).notes[0]
    found = explained(RUNNING | {CONFIG: 0x18, STATUS: 0x08})
    assert "whether CLK_32K really has a clock, needed by R, G, B" in found.cannot_tell
    assert not any("really" in each for each in explained(RUNNING).cannot_tell)


def test_regmap_may_show_its_cache():
    text = "".join(f"{register:02x}: {LIT.get(register, 0):02x}\n" for register in range(15))
    found = explain(vdev.ChipSpec("lp5521"), parse_dump(text, "dump"))
    assert (found.leds[0].state, "its cache" in found.cannot_tell[0]) == ("lit", True)


def test_registers_are_decoded_and_programs_listed_when_they_show():
    found = explained(LIT | {OP_MODE: 0x10} | BLINK)
    assert [(each.name, each.meaning) for each in found.registers][6] == ("G_CURRENT", "10 mA")
    assert vdev.assemble(found.programs).programs[0].hex().startswith("40ff600040006000")
    assert "the programs" in explained(RUNNING).cannot_tell[0]


@pytest.mark.parametrize(
    ("registers", "words"),
    [
        (dict.fromkeys(range(256), 0xFF), "every register reads 0xff"),
        (LIT | {OP_MODE: 0xC0}, "are set in OP_MODE, so the dump may be of another chip"),
    ],
)
def test_a_dump_that_cannot_be_of_this_chip_is_doubted(registers, words):
    assert words in explained(registers).notes[0]


@pytest.mark.parametrize(
    ("registers", "state"),
    [
        ({0x0B: 0x60, 0x00: 0x3F, 0x50: 0xE0, 0x51: 0xC0, 0x11: 0x06}, "lit"),
        ({0x0B: 0x60, 0x00: 0x3F, 0x50: 0xE0, 0x51: 0xC0, 0x53: 0xC0, 0x11: 0x06}, "changing"),
        ({0x0B: 0x20, 0x00: 0x3F, 0x50: 0xE0, 0x51: 0xC0, 0x11: 0x06}, "dark"),
        ({0x0B: 0x60, 0x00: 0x3F, 0x50: 0xE0, 0x51: 0xC0, 0x11: 0x06, 0x07: 0x20}, "unknown"),
    ],
    ids=["one colour", "blinking", "in standby", "gated by the PWM pin"],
)
def test_the_verdict_on_an_lp3952s_pattern(registers, state):
    assert explained({0x0D: 0x3F, 0x0E: 0x07} | registers, "lp3952").leds[0].state == state


def test_a_pattern_that_waits_for_an_external_clock_may_have_one():
    registers = {0x00: 0x20, 0x0B: 0xE4, 0x0D: 0x3F, 0x0E: 0x07, 0x11: 0x06}
    registers |= {0x50: 0x1C, 0x51: 0xC0, 0x52: 0xE0, 0x53: 0xC0}  # Green, then red.
    red = explained(registers, "lp39542").leds[0]
    assert (red.state, "depends on the external clock" in red.text) == ("unknown", True), red


def test_a_loaded_chip_has_started_up_and_reads_as_the_dump(board):
    (note,) = load(board[0x32], LIT | {OP_MODE: 0x3E, 0x0B: 5, STATUS: 0x01})
    assert "does not show the programs that the real chip runs" in note
    assert (board[0x32].led("R").duty, board[0x32].pin("INT")) == (0.2, False)
    assert board.write_read(0x32, [0x0B], 2) == bytes([5, 1])
    assert load(board[0x59], {0x0B: 0x64, 0x0D: 0x0F}) == []
    assert (board[0x59].mode, board[0x59].peek(0x0D)) == ("normal", 0x0F)
    assert (board.history.transfers, board.violations) == (1, [])


def test_what_a_dump_lacks_or_hides_stays():
    board = vdev.Board()
    start_lp5521(board)
    load_programs(board, r="40ff")
    load(board[0x32], RUNNING)
    board.advance(0.01)
    assert board[0x32].led("R").duty == 1
    assert "lacks ENABLE, OP_MODE" in load(board[0x32], {5: 7}, first=5, last=5)[0]
    assert (board[0x32].peek(5), board[0x32].peek(6)) == (7, 100)


def test_a_chip_without_the_hook_is_written_over_the_bus():
    eeprom = runpy.run_path(str(ROOT / "examples" / "eeprom" / "vdev_eeprom.py"))["Eeprom"]
    chip = vdev.Board([vdev.chips.register_chip(eeprom).model]).chips[0]
    assert load(chip, {3: 0x33, 9: 0x99}, last=9) == []
    assert chip.inspect().registers[:11].hex() == "00000033000000000099ff"


def test_a_dump_that_cannot_be_loaded_changes_nothing(board):
    with pytest.raises(vdev.InputError, match="values of 16 bits"):
        vdev.load_dump(board[0x32], io.BytesIO(b"05: 0001\n"))
    with pytest.raises(vdev.InputError, match="none of the lp5521's registers"):
        vdev.load_dump(board[0x32], io.BytesIO(b"f0: 01\n"))
    with pytest.raises(vdev.InputError, match="1 to 4 bytes"):
        board[0x32].load_registers({5: b"\1", 6: b""})
    assert board[0x32].peek(5) == 0xAF
