"""Reading dumps as i2cdump prints them, and as forums then mangle them."""

import re

import pytest

import vdev
from vdev._dumps.text import parse_dump

from analysers import i2cdump
from support import need, run_vdev

VALUES = {register: register * 7 + 0x30 & 0xFF for register in range(256)}
PASTED = {
    "as printed": lambda text: text,
    "with prompts": lambda text: (
        "pi@pi:~ $ sudo i2cdump -y 1 0x32\nNo size specified (using byte-data access)\n"
        f"{text}pi@pi:~ $ date\nTue 10:30:00\nAny ideas? Add: be quick\n"
    ),
    "quoted": lambda text: re.sub("(?m)^", "> > ", text),
    "in the kernel's log": lambda text: re.sub("(?m)^", "[  12.500000] ", text),
    "with spaces squeezed": lambda text: re.sub(" +", " ", text),
    "on one line": lambda text: " ".join(text.split()),
    "in colour": lambda text: re.sub("(?m)^(..:)", "\x1b[32m\\1\x1b[0m", text),
    "upper case": str.upper,
    "no header": lambda text: text.partition("\n")[2],
    "no characters": lambda text: "\n".join(line[:51] for line in text.splitlines()),
}


def values(text, addresses=()):
    cells = parse_dump(text, "dump", addresses).cells
    return {register: int.from_bytes(cell, "big") for register, cell in cells.items()}


@pytest.mark.parametrize("pasted", PASTED)
@pytest.mark.parametrize(("first", "last"), [(0, 0xFF), (0x0E, 0x21), (0x05, 0x1F)])
def test_i2cdump_however_it_is_pasted(pasted, first, last):
    expected = {register: VALUES[register] for register in range(first, last + 1)}
    assert values(PASTED[pasted](i2cdump(VALUES, first, last))) == expected


@pytest.mark.parametrize("mode", ["b", "w", "i"])
def test_what_the_real_i2cdump_prints(mode):
    limits = [] if mode == "i" else ["-r", "0x04-0x07"]
    text = run_vdev("run", need("i2cdump"), "-y", *limits, "1", "0x32", mode).stdout
    cells = parse_dump(text, "dump").cells
    assert [cells[register][0] for register in range(4, 8)] == [0x00, 0xAF, 0xAF, 0xAF]
    assert len(cells) == (256 if mode == "i" else 4)


def test_a_lone_short_row_needs_its_columns_or_its_command():
    text = i2cdump({5: 0x61, 6: 0x62}, 5, 6)
    squeezed = re.sub(" +", " ", text)
    assert values(text) == values(f"i2cdump -y -r 5-6 1 0x32\n{squeezed}") == {5: 0x61, 6: 0x62}
    with pytest.raises(vdev.InputError, match="dump:2: this row has lost its columns"):
        values(squeezed)


def test_failed_reads_are_kept_apart():
    dump = parse_dump(i2cdump({0: 0x40, 1: None}, last=2), "dump")
    assert (dump.cells, dump.failed) == ({0: b"\x40", 2: b"\0"}, {1})


def test_regmap():
    text = "# cat /sys/kernel/debug/regmap/1-0054/registers\n00: 3f\n0b: XX\n50: e0\n# \n"
    dump = parse_dump(text, "dump")
    assert (dump.address, dump.cells, dump.failed) == (0x54, {0: b"\x3f", 0x50: b"\xe0"}, {0x0B})
    assert values("0100: 12ab 0102: 0001") == {0x100: 0x12AB, 0x102: 1}


def test_of_several_dumps_the_chips_own_is_taken():
    text = "".join(
        f"$ i2cdump -f -y 1 {address:#x}\n{i2cdump({0: address}, last=15)}"
        for address in (0x32, 0x54)
    )
    assert values(text, [0x54, 0x55])[0] == 0x54
    with pytest.raises(vdev.InputError, match="has dumps of 0x32, 0x54"):
        values(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Hello", "no register dump"),
        ("00:          -- -- -- --\n30: -- -- 32 -- --\n", "i2cdetect"),
        (i2cdump(dict.fromkeys(range(256))), "every read failed"),
        (i2cdump({}) + i2cdump({5: 1}), "dump:19: register 0x05 has another value on line 2"),
        (i2cdump({0x15: 0x4A}).replace("4a", "4g"), "dump:3: expected a value in hex or XX"),
        (i2cdump({0x15: 0x4A}).replace(" 4a", ""), "dump:3: the row has 15 of its 16"),
        (i2cdump({0x10: 0x4A}).replace("4a", "4g"), "dump:3: expected a value in hex or XX"),
        ("00: 40\n01: 3f 00\n", "dump:2: expected one value"),
        ("00: 40\n01: 3g\n", "dump:2: expected one value"),
    ],
    ids=lambda value: value[:30],
)
def test_a_faulty_dump_is_named(text, words):
    with pytest.raises(vdev.InputError, match=words):
        values(text)
