"""The forms in which people keep programs: each lands on its engine, or is refused by name."""

import pytest

import vdev

from remedies import type_commands
from support import run_vdev

BOARD_FILE = """
#include <linux/leds-lp5521.h>
static struct lp5521_led_config config[] = { { .name = "R{", .chan_nr = 0 }, };
static void enable(bool on) { gpio_set_value(7, on); }
static u8 charging[] = { 0x40, 0x01 };
static u8 boot_green[] = { 0x40, 0x02 };
static u8 boot_blue[] = { 0x40, 0x03 };
static u8 boot_red[] = {};
static struct lp5521_led_pattern patterns[] = {
    { .b = charging, .size_b = ARRAY_SIZE(charging), },
    { .r = boot_red, .g = &boot_green[0], .b = (u8 *)boot_blue, .size_g = 2, },
};
"""
MCE_INI = """
[LED]
LEDPatterns=PatternOn;PatternBlue
[LEDPatternMonoRX34]
PatternOn=10;3;0;1000;1000;15
[LEDPatternNJoyRX44]
# priority;screen;timeout;R;G;B
PatternOn=10;3;0;4001;4002;4003
PatternBlue=30;1;0;0000;0000;40ff6000
[LEDPatternLystiRX51]
PatternOn=10;3;0;rgb;9d8040ff;9d800000
"""


def assembled(text, **options):
    return ";".join(program.hex() for program in vdev.assemble(text, **options).programs)


@pytest.mark.parametrize(
    ("text", "programs"),
    [
        ("0000;40204500;40C04200\n", "0000;40204500;40c04200"),
        ("4001 ; 40 02 ; 4003;", "4001;4002;4003"),
        ("4001;;4003", "4001;;4003"),
        (";;4003", ";;4003"),
        ("4001;4002", "4001;4002;"),
        ("40016000 ; 40026000", "40016000;40026000;"),
        ("4001;4002;4003 ; white", "4001;4002;4003"),
        ("PatternOn=30;1;0;4001;4002;4003; all three", "4001;4002;4003"),
        ("30;1;0;4001;4002;4003", "4001;4002;4003"),
        ("PatternBlue=30;1;0;0000;0000;40ff6000", "0000;0000;40ff6000"),
        ("; a comment\n4001 ; 1000\n4d00;wait; then loop\n;;4002", "40014d00;;"),
    ],
)
def test_a_semicolon_joins_programs_or_begins_a_comment(text, programs):
    assert assembled(text) == programs


@pytest.mark.parametrize(
    ("names", "programs"),
    [
        ("blink_green blink_blue", ";4001;4002"),
        ("BLUE_PROG RED_PROG", "4002;;4001"),
        ("blinkBlue blinkGreen blinkRed", "4003;4002;4001"),
        ("wipe_b_text wipe_g_text", ";4002;4001"),
        ("mode7blue", ";;4001"),
        ("blueprog LEDGREEN blinkred", "4003;4002;4001"),
        ("red_alert_blue", ";;4001"),
        ("b_prog g_prog", ";4002;4001"),
        ("engine3 eng1_code", "4002;;4001"),
        ("g_program", "4001;;"),
        ("pattern_a pattern_b", "4001;4002;"),
        ("shared bluetooth fired", "4001;4002;4003"),
    ],
)
@pytest.mark.parametrize("between", ["\n", " "])
def test_c_arrays_go_where_their_names_say(names, programs, between):
    arrays = [f"const u8 {name}[2] = {{0x40, {n}}};" for n, name in enumerate(names.split(), 1)]
    assert assembled(between.join(arrays)) == programs


@pytest.mark.parametrize(
    ("text", "pattern", "programs"),
    [
        (BOARD_FILE, "charging", ";;4001"),
        (BOARD_FILE, "boot", ";4002;4003"),
        (BOARD_FILE, 2, ";4002;4003"),
        (MCE_INI, "patternon", "4001;4002;4003"),
        ("u8 a1_red[]={64,1}; u8 a2_red[]={64,2}; u8 a2_blue[]={64,3};", "a2", "4002;;4003"),
        ("struct p x = { .size = 2, .b = (u8[]){64, 1}, .g = {64, 2} };", None, ";4002;4001"),
        ("u16 all[3][1] = { {1}, {2}, {3} };", None, "0001;0002;0003"),
        ("u16 all[3][1] = { {}, {2}, {3} };", None, ";0002;0003"),
        ("u16 all[3][1] = { [2] = {3}, [1] = {2} };", None, ";0002;0003"),
        ("u16 all[3][1] = { [LED_BLUE] = {3} };", None, ";;0003"),
        ("#if 0\nu16 x_red[] = {1};\n#endif\nu16 x_green[] = {2};", None, ";0002;"),
        ("u16 x_red[] = {\n#if 0\n1,\n#else\n2,\n#endif\n3};", None, "00020003;;"),
        ("#ifndef X_H\n#define X_H\nu16 x_blue[] = {3};\n#endif", None, ";;0003"),
    ],
)
def test_a_pattern_is_chosen_by_name_or_number(text, pattern, programs):
    assert assembled(text, pattern=pattern) == programs


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BOARD_FILE, "2 patterns; choose one of charging, boot"),
        (MCE_INI, "2 patterns; choose one of PatternOn, PatternBlue"),
        ("4001;4002;4003\n4004;4005;4006", "2 patterns; choose one of 1, 2"),
        ("u8 x_blue[] = {64, 1};\nu8 other[] = {64, 2};", "2 patterns"),
        ("4001;40zz;4003", ":1: .* for G, not '40zz'"),
        ("4001;400;4003", ":1: .* for G"),
        ("4001;zz02;4003", ":1: .* for G"),
        ("u16 x_red[] = {\n#ifdef DIM\n1,\n#else\n2,\n#endif\n};", ":2: #ifdef decides"),
        ("4001;4002;4003;4004", ":1: .*4 fields"),
        ("4001;4002;4003\nwait 100", ":2: expected R;G;B"),
        ("u8 x_red[] = {64, 1};\nu8 x_blue[] = {64, LEVEL};", ":2: .*LEVEL"),
        ("u8 x_red[] = {64, 1};\nu8 x_red[] = {64, 2};", ":2: .*second program"),
        ("struct p x = { .r = missing };", ":1: 'missing' is no array"),
    ],
)
def test_nothing_is_dropped_in_silence(text, words):
    with pytest.raises(vdev.InputError, match=words):
        vdev.assemble(text)


@pytest.mark.parametrize(
    ("text", "programs"),
    [
        ("wait 200\ngotostart", "4d000000;;"),
        ("SetPWM 1\nset pwm 2\nGo to start\nx: go_to_start", "4001400200000000;;"),
        (".ENGINE1(B)\nwait 200\n.ENGINE3 (Red)\nend", "4d00;;c000"),
        ("1 10 .ENGINE2(G)\n2 10 4080  set_pwm 128\n3\n4  up:\n5 11 C000  end", ";4080c000;"),
    ],
)
def test_tis_other_spellings(text, programs):
    assert assembled(text) == programs


@pytest.mark.parametrize(
    "text",
    [
        "9d8040ff7f0040007f000000",
        "0001" + "9c009c80" + "40ff" * 40,
        "PatternError=0;5;0;r;9d8040ff;9d800000",
        "PatternError=0;5;0;rb;g;9d8040ff;9d800000",
        "u8 p[] = {0x9d, 0x01, 0x40, 0xff};",
        ".segment program1\nmux_sel 1\nramp 0.5, 255\ntrigger s{2|3}",
        "row: dw 0000000000000001b",
        "set_pwm 1\nmap_start row",
    ],
)
def test_an_lp5523s_program_is_named_as_such(text):
    with pytest.raises(vdev.InputError, match="for the LP5523"):
        vdev.assemble(text)


def test_the_disassembler_reads_these_forms_too():
    assert assembled(vdev.disassemble(";4002;4003")) == ";4002;4003"
    with pytest.raises(vdev.InputError, match="LP5523"):
        vdev.disassemble("9d8040ff")
    listing = vdev.disassemble(bytes.fromhex("9d8040ff"))
    assert ("LP5523" in listing, assembled(listing)) == (True, "9d8040ff;;")


@pytest.mark.parametrize(
    "words", ["0000;4002;4003", ";4002;4003", "'P=1;0;0;;4002;4003'", "'{file}' pattern=boot"]
)
def test_the_shell_loads_them(words, tmp_path):
    (file := tmp_path / "board.c").write_text(BOARD_FILE)
    board = vdev.Board(["lp5521"])
    type_commands(board, [f"program lp5521 {words.format(file=file)};advance 100us"])
    assert [round(255 * board[0x32].led(name).duty) for name in "RGB"] == [0, 2, 3]


def test_the_commands_choose_a_pattern():
    asm = run_vdev("asm", "-", "--pattern", "PatternBlue", input=MCE_INI)
    assert asm.stdout.split() == ["0000", "0000", "40ff6000"]
    disasm = run_vdev("disasm", "-", "--pattern", "boot", input=BOARD_FILE)
    assert assembled(disasm.stdout) == ";4002;4003"
