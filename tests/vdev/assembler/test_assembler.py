import pytest

import vdev

from support import EXAMPLE_PROGRAM, ROOT


def assembled(text):
    return [program.hex() for program in vdev.assemble(text).programs]


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("wait 200", "4d00"),
        ("ramp 5, -115", "01f2"),
        ("ramp 156.25, 5", "4204"),
        ("ramp 187.5, 128", "037f"),
        ("set_pwm 255", "40ff"),
        ("start", "0000"),
        ("branch 3, 0", "a180"),
        ("trigger s23", "e00c"),
        ("trigger w1", "e080"),
        ("trigger s1,w3", "e202"),
        ("trigger se,we", "f040"),
        ("end", "c000"),
        ("end I", "d000"),
        ("END i, r", "d800"),
    ],
)
def test_known_encodings(text, word):
    assert assembled(text) == [word, "", ""]


def test_labels_belong_to_their_engine():
    text = ".ENGINE2\nset_pwm 1\na: wait 200 # rest\nbranch 0, a\n.engine3\na: branch 1, a"
    assert assembled(text) == ["", "40014d00a001", "a080"]


@pytest.mark.parametrize(
    "text",
    [
        EXAMPLE_PROGRAM,
        "03 7F 4D 00 03 FF 60 00",
        "static const uint8_t p[] = { 0x03, 0x7f, /* wait */ 0x4d, 0x00,\n 3, 255, 0x60, 0, };",
        "uint16_t p[] = {0x037F, 0x4D00, 0x03FF, 0x6000};",
        "0000001101111111\n0100110100000000\n0000001111111111\n0110000000000000\n",
    ],
)
def test_the_forms_in_which_people_keep_programs(text):
    assert assembled(text) == [EXAMPLE_PROGRAM, "", ""]


def meaning(word):
    """A word without the bits that the datasheet marks as ignored, and with time in ticks."""
    if word < 0x8000 and word & 0x3F00:
        steps = word & 0xFF if word & 0x7F else 0
        return (word >> 8 & 0x3F) * (512 if word & 0x4000 else 16), steps
    return word & {0b101: 0xFF8F, 0b110: 0xF800, 0b111: 0xF3CE}.get(word >> 13, 0xFFFF)


def test_every_word_survives_disassembly_and_assembly_with_its_meaning():
    for first in range(0, 0x10000, 15):
        words = [*range(first, min(first + 15, 0x10000)), *[0xC000] * 16][:16]
        program = vdev.assemble(vdev.disassemble(b"".join(word.to_bytes(2) for word in words)))
        assert [meaning(each.word) for each in program.commands] == list(map(meaning, words))


def test_the_real_duration_stands_beside_the_one_asked_for():
    [command] = vdev.assemble("wait 200").commands
    assert (command.asked_ms, command.real_ms) == (200, 13 * 512 / 32.768)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("start\nrmp 5, 10", ":2: .*did you mean ramp"),
        ("ramp 5, 1", ":1: .*2 to 128"),
        ("ramp 5, 129", ":1: .*2 to 128"),
        ("\n\nwait 5000", ":3: "),
        ("set_pwm 256", ":1: "),
        ("branch 64, 0", ":1: "),
        ("branch 1, nowhere", ":1: .*nowhere"),
        ("a: start\na: start", ":2: .*twice"),
        ("start\n" * 17, ":17: .*16 commands"),
        (".ENGINE4", ":1: "),
        ("037f4d", ":1: .*left over"),
        ("# nothing", "no instructions"),
    ],
)
def test_errors_give_the_line(text, words):
    with pytest.raises(vdev.InputError, match=words):
        vdev.assemble(text)


def test_a_loaded_program_runs_and_breaks_no_rule(board):
    vdev.assemble((ROOT / "examples/programs/heartbeat.txt").read_text()).load(board[0x32])
    board.advance(0.3)
    assert (board[0x32].led("R").on, board[0x32].led("B").on) == (True, False)
    board.advance(0.3)
    assert (board[0x32].led("R").on, board[0x32].led("B").on, board.violations) == (False, True, [])
