"""The bits, levels and times are those of the LP3952's datasheet, under its pattern generator."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import vdev
from vdev._assembler.color_text import assemble_pattern, disassemble_pattern

from support import call_vdev


def words(text):
    return [each.word for each in assemble_pattern(text).commands]


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("red for 197 ms", 0b111_000_0000_000_000),
        ("GREEN 7% for 393ms", 0b000_001_0001_000_000),
        ("blue 71 % for 3.146 s, fade 3539ms", 0b000_000_1111_110_111),
        ("R=14%, G 21% b 32% for 1769 ms transition 55 ms", 0b010_011_1000_100_001),
        ("yellow 46% blue for 197ms  # warm", 0b101_101_0000_111_000),
        ("#FF0075 for 590ms // 0x75 is 46%", 0b111_000_0010_101_000),
        ("\ufeff#pulse for ever\r\n\toff for 393 ms\r\n", 0b000_000_0001_000_000),
        ("white 4% for 197 ms\ncurve steep", 0b011_011_0000_011_000),
        ("e0\n83", 0xE083),
        ("0xe0, 0x83", 0xE083),
        ("; red for 1 s\n#off for 1 s\ne083 ; shown for 590 ms", 0xE083),
        (".word 0xe083", 0xE083),
        ("#blue for 1 s\n#e040\nred for 197 ms; red # e000", 0xE000),
    ],
)
def test_a_line_gives_the_datasheets_bits(text, word):
    assert words(text) == [word]


@pytest.mark.parametrize(
    ("text", "notes"),
    [
        ("red 46% for 983 ms fade 442 ms", []),
        ("red 50% for 983 ms", ["R 50% is rounded to 46%"]),
        ("red 2% for 983 ms", ["R 2% is rounded to 0%"]),
        ("red for 10 ms", ["the time 10 ms is rounded to 197 ms"]),
        ("red for 983 ms fade 0.3s", ["the fade 300 ms is rounded to 221 ms"]),
    ],
)
def test_whatever_is_rounded_is_said(text, notes):
    assert list(assemble_pattern(text).commands[0].notes) == notes


def test_a_command_after_an_empty_one_is_said_never_to_run():
    commands = assemble_pattern("e040\nempty\n1c40\nempty").commands
    assert [len(each.notes) for each in commands] == [0, 0, 1, 0]
    assert "never runs" in commands[2].notes[0]


def test_a_short_dark_command_does_not_end_the_pattern():
    [command] = assemble_pattern("off for 197 ms").commands
    assert command.word == 0b000_000_0000_000_001
    assert "would end the pattern" in command.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no commands"),
        ("loop\nrde for 1s", ":2: .*red"),
        ("red 7 for 1s", ":1: expected a colour"),
        ("red 120% for 1s", "0 to 100%"),
        ("red yellow for 1s", "gives R twice"),
        ("red for 200", "its unit"),
        ("red for -1s", ":1: "),
        ("red for 5s", "at most 3146 ms"),
        ("red for 1s fade 5s", "at most 3539 ms"),
        ("ramp 20, 100", "expected a command such as"),
        ("loop\nonce", ":2: .*contradicts"),
        ("e083e0", "left over"),
        ("red for 1s\n#f80 for 1s", ":2: expected a colour"),
        ("red for 1s\n#ff800 for 1s", ":2: expected a colour"),
        ("red for 1s\n#ff8000 50% for 1s", ":2: expected a colour"),
        ("red for 1s; green 50% for 1s", ":1: a ; begins a comment"),
        ("loop; #ff8000 for 1s", ":1: a ; begins a comment"),
        ("red for 1s; loop", ":1: a ; begins a comment"),
        ("red for 1s; loop # for ever", ":1: a ; begins a comment"),
        ("red for 1s; curve steep", ":1: a ; begins a comment"),
        ("red for 1s; green 50% blue 20% for 1s", ":1: a ; begins a comment"),
        ("red for 1s; empty", ":1: a ; begins a comment"),
        ("e040;f504", ":1: a ; begins a comment"),
        ("red for 1s\n#ff8000", ":2: expected a command"),
        ("red for 1s\n#ff8000 1s", ":2: expected a command"),
        ("red for 1s\n#ff8000 fade 200ms for 1s", ":2: expected a colour"),
        ("red for 1s\n#ff80g0 for 1s", ":2: expected a colour"),
        ("0xe040, 0x80, 0x1c40, 0x80", "give 0x80 four digits"),
        ("0x80\n0x80\n0xe040", ":1: .*give 0x80 four digits"),
        (".word 0x10000", "16 bits"),
        ("red for 1s\n" * 9, ":9: a pattern holds 8"),
    ],
)
def test_a_mistake_is_named_with_its_line(text, message):
    with pytest.raises(vdev.InputError, match=message):
        assemble_pattern(text)


@given(st.lists(st.integers(0, 0xFFFF), max_size=7), st.sampled_from(["", "loop", "curve steep"]))
def test_a_disassembly_assembles_to_the_same_pattern(first, setting):
    pattern = assemble_pattern("\n".join([setting, *(f".word {each}" for each in [*first, 1])]))
    again = assemble_pattern(disassemble_pattern(pattern))
    assert (again.data, again.control) == (pattern.data, pattern.control)
    assert [each.word for each in again.commands] == [*first, 1]


@pytest.mark.parametrize("model", ["lp3952", "lp39542"])
def test_a_loaded_pattern_replaces_the_last_and_shows_its_colours_in_turn(make_board, model):
    board = make_board([model])
    chip = board[model]
    assemble_pattern("white for 197ms\n" * 8).load(chip)
    assemble_pattern("loop\nred for 393 ms\ngreen 46% for 590 ms").load(chip)
    seen = []
    for seconds in (0.39, 0.01, 0.58, 0.01):
        board.advance(seconds)
        seen.append([chip.led(name).duty for name in ("R1", "G1", "B1", "G2")])
    red, green = [1, 0, 0, 0], [0, 0.46, 0, 0.46]
    assert seen == [red, green, green, red]
    assert chip.led("R1").on
    assert (board.violations, board.warnings) == ([], [])


def test_loading_never_flashes_a_colour_that_neither_pattern_has():
    board = vdev.Board(["lp3952"])
    with board.watch("led") as watch:
        for text in ("red for 1s", "green for 1s"):
            assemble_pattern(text).load(board["lp3952"])
        assert {each.led.name for each in watch.events() if each.led.on} == {"R1", "R2", "G1", "G2"}


def test_the_shell_runs_a_pattern_or_only_loads_it(tmp_path):
    (tmp_path / "blue.txt").write_text("blue for 1s")
    script = (
        "program lp39542 blue.txt hold; advance 1s; expect lp39542 B1 off; "
        "program lp39542 blue.txt; expect lp39542 B1 on; expect lp39542 R1 off; "
        "program lp3952 e040; expect lp3952 R1 on"
    )
    ended = call_vdev("shell", "--strict", "--fail-on-warning", "-c", script, cwd=tmp_path)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert "rounded to 983 ms" in ended.stdout


def test_asm_says_what_it_rounded_even_when_quiet():
    ended = call_vdev("asm", "-q", "--chip", "LP3952", "-", input="red for 1s")
    assert (ended.stdout, "rounded to 983 ms" in ended.stderr) == ("e1000000\n", True)


def test_asm_gives_the_control_register_in_json():
    ended = call_vdev("asm", "--json", "--chip", "lp3952", "-", input="loop\ncurve steep\ne100")
    assert json.loads(ended.stdout)["control"] == 0b111


def test_asm_without_a_chip_points_to_the_option():
    ended = call_vdev("asm", "-", input="red for 1s")
    assert (ended.returncode, "--chip lp3952" in ended.stderr) == (2, True)


def test_disasm_takes_spaced_bytes():
    assert "G 100% B 0% for 590 ms" in call_vdev("disasm", "--chip", "lp3952", "1c", "80").stdout


def test_a_colours_letter_alone_points_to_the_leds():
    assert "write R1 or R2" in call_vdev("shell", "-c", "expect lp3952 R on").stderr
