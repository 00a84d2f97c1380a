"""Reading ELF and Intel HEX files."""

import random
import sys

import pytest

import vdev
from vdev.protocols._firmware.image import load_image

from firmware import SOURCES, as_hex, bare_image, compile_with


def refusal(path, mcu=None):
    with pytest.raises(vdev.InputError) as caught:
        load_image(str(path), mcu)
    assert str(caught.value).startswith(str(path))
    return str(caught.value)


@pytest.mark.parametrize("mcu", ["atmega328p", "atmega2560"])
def test_elf_and_hex_hold_what_objcopy_finds_and_name_their_mcu(mcu, tmp_path):
    image = bare_image("polled", "polled.c", mcu)
    compile_with("avr-objcopy", "-O", "binary", image, tmp_path / "flash")
    elf, hexadecimal = load_image(str(image)), load_image(str(as_hex(image)))
    assert elf.flash.rstrip(b"\xff") == (tmp_path / "flash").read_bytes()
    assert (hexadecimal.flash, hexadecimal.exit_address) == (elf.flash, elf.exit_address)
    assert elf.mcu.name == hexadecimal.mcu.name == mcu


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_hex_file_may_come_from_a_windows_editor(encoding, tmp_path):
    plain = as_hex(bare_image("eeprom"))
    (tmp_path / "saved").write_text(f"\n{plain.read_text().lower()}\n", encoding, newline="\r\n")
    assert load_image(str(tmp_path / "saved")) == load_image(str(plain))
    assert load_image(str(plain)).eeprom[:2] == b"\x5a\xff"


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (":0200000000C03E\n", "cut short"),
        (":0200000000C03F\n:00000001FF", ":1: the checksum is wrong"),
        (":0200000000C03E\n:02000", ":2: this is not a whole"),
        (":00000001FF\n:0200000000C03E", ":2: there is more after the end"),
        (":0200000000C03E\n:02800000FFFF80\n:00000001FF", "0x8000 does not fit"),
        (":020000040800F2\n:0400000000500020 8C\n:00000001FF", "c-client --flags"),
        ("", "neither ELF nor Intel HEX"),
    ],
)
def test_a_bad_hex_file_is_refused(text, error, tmp_path):
    (tmp_path / "bad.hex").write_text(text)
    assert error in refusal(tmp_path / "bad.hex")


def test_an_image_for_something_else_says_what_to_do(tmp_path):
    uno, other = bare_image("eeprom"), bare_image("polled", "polled.c", "atmega168")
    compile_with("avr-gcc", "-mmcu=atmega328p", "-c", "-o", tmp_path / "a.o", SOURCES / "polled.c")
    assert "c-client --flags" in refusal(sys.executable)
    assert "the atmega168; build it for the atmega328p or atmega2560" in refusal(other)
    assert "RAM ends at 0x4ff" in refusal(as_hex(other))
    assert "leave out --mcu" in refusal(uno, "atmega2560")
    assert "leave out --mcu" in refusal(as_hex(uno), "atmega2560")
    assert "link it first" in refusal(tmp_path / "a.o")
    assert "compile it first" in refusal(SOURCES / "lamp" / "lamp.ino")


def test_a_damaged_elf_file_loads_or_is_refused(tmp_path):
    whole, path, chance = bare_image("eeprom").read_bytes(), tmp_path / "bad.elf", random.Random(1)
    for size in (4, 30, 200, len(whole) - 1):
        path.write_bytes(whole[:size])
        assert "damaged or cut short" in refusal(path)
    refused = 0
    for _ in range(60):
        data = bytearray(whole)
        data[chance.choice([chance.randrange(150), -chance.randrange(600)])] ^= 0xFF
        path.write_bytes(data)
        try:
            load_image(str(path))
        except vdev.InputError:
            refused += 1
    assert refused
