"""Registers of 16 bits, in either byte order, behind pointers of one byte or two."""

import io
import struct
from contextlib import nullcontext

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vdev
from vdev.chips import Chip, Register, RegisterChip, RegisterFormat, register_chip
from vdev.testing import describe_transfers

from kept_state import change_state, kept_state
from raw import ERROR, OK, Raw, frame
from support import rules

LIMIT = Register(0x01, "LIMIT", reset=0x1230, bits=16)
LEVEL = LIMIT.field("LEVEL", (15, 4), scale=0.0625, unit="C", signed=True)


@register_chip
class Big(RegisterChip):
    model = "wide-big"
    addresses = (0x40,)
    registers = (
        Register(0x00, "ID", reset=0xBEEF, access="r", bits=16),
        LIMIT,
        Register(0x02, "FLAGS", reset=0x5A),
        Register(0x03, "DATA", bits=16),
    )


@register_chip
class Little(Big):
    model = "wide-little"
    register_format = RegisterFormat(byte_order="little")


@register_chip
class Far(RegisterChip):
    model = "wide-far"
    addresses = (0x29,)
    registers = (Register(0x30FF, "GAIN", reset=7), Register(0x3100, "TIME", bits=16))
    register_format = RegisterFormat(pointer_bytes=2)


@register_chip
class Counter(RegisterChip):
    model = "wide-counter"
    addresses = (0x41,)
    registers = (Register(0, "COUNT", reset=0x00FF, bits=16),)
    register_format = RegisterFormat(autoincrement=False)

    def read_register(self, address):
        self.memory[0] += 1
        return self.memory[0] - 1


@register_chip
class Paged(RegisterChip):
    model = "wide-paged"
    addresses = (0x43,)
    registers = tuple(Register(address, f"WORD{address}", bits=16) for address in range(4))
    register_format = RegisterFormat(page=2)


@register_chip
class Undeclared(Chip):
    """As release 1.0.0 let one write it."""

    model = "wide-undeclared"
    addresses = (0x42,)
    registers = (Register(0, "CONFIG", reset=0x60A0),)

    def write(self, byte):
        return True

    def peek(self, register):
        return 0x60A0


@pytest.mark.parametrize(("model", "order"), [("wide-big", ">"), ("wide-little", "<")])
def test_a_burst_crosses_registers_of_both_widths(make_board, model, order):
    board = make_board([model])
    assert board.write_read(0x40, [0], 7) == struct.pack(f"{order}HHBH", 0xBEEF, 0x1230, 0x5A, 0)
    board.write(0x40, b"\1" + struct.pack(f"{order}HBH", 0xE700, 0x11, 0xCAFE))
    assert (board[0x40].peek("DATA"), board[0x40].peek(2), rules(board)) == (0xCAFE, 0x11, [])
    assert describe_transfers(board)[1].endswith(
        "write LIMIT = 0xe700 (LEVEL=-25 C), FLAGS = 0x11, DATA = 0xcafe"
    )
    state = board[0x40].inspect()
    assert state.wide_registers == {0: 0xBEEF, 1: 0xE700, 3: 0xCAFE}
    assert state.registers[:4] == bytes(board.write_read(0x40, [n], 1)[0] for n in range(4))


def test_both_bytes_come_from_one_read_of_the_register(make_board):
    assert make_board(["wide-counter"]).read(0x41, 4).hex() == "00ff0100"


def test_half_a_register_or_a_pointer_is_reported_and_changes_nothing(make_board):
    board = make_board(["wide-big", "wide-far"])
    board.write(0x40, [3, 0x12])
    board.write(0x29, [0x30, 0xFF])
    assert board.write_read(0x29, [0x31], 1) == b"\7"
    board.write(0x40, [1, 0x00, 0x1F])
    assert (board[0x40].peek("DATA"), board[0x40].peek("LIMIT")) == (0, 0x0010)
    assert rules(board) == ["partial-write", "partial-write", "reserved-bits"]


def test_a_two_byte_pointer_carries_into_its_high_byte_and_into_a_snapshot(make_board):
    board = make_board(["wide-far"])
    board.write(0x29, [0x30, 0xFF, 9, 0x12, 0x34])
    board.write(0x29, [0x31, 0x00])
    saved = board.snapshot()
    board.reset()
    board.restore(saved)
    assert (board.read(0x29, 2), board[0x29].peek("GAIN")) == (b"\x12\x34", 9)


@pytest.mark.parametrize(("model", "order"), [("wide-big", "big"), ("wide-little", "little")])
@pytest.mark.parametrize(
    ("rule", "left", "failing_byte"),
    [
        ("flip-write,mask=0x8001", 0x9235, None),
        ("flip-write", 0x1235, None),
        ("stuck-bits,mask=0xff00,value=0x0100", 0x0134, None),
        ("drop-write", 0, None),
        ("nack-data", 0, 4),
        ("nack-data,byte=5", 0, 5),
        ("lost-ack", 0x1234, 5),
    ],
)
def test_a_fault_strikes_the_register_as_a_whole(model, order, rule, left, failing_byte):
    board = vdev.Board([model], faults=[f"{rule},chip=0x40,register=DATA"])
    [outcome] = board.transfer_many(
        [[vdev.Write(0x40, b"\1\0\0\x77" + 0x1234.to_bytes(2, order))]], return_errors=True
    )
    assert board[0x40].peek_range(1, 3) == [0, 0x77, left]
    assert (getattr(outcome, "byte_index", None), rules(board)) == (failing_byte, [])


@pytest.mark.parametrize(
    ("rule", "problem"),
    [
        ("flip-read,chip=0x40,register=FLAGS,mask=0x100", "16 bits"),
        ("flip-read,chip=0x40,byte=0,mask=0x100", "one byte"),
        ("drop-write,chip=0x29,byte=1", "select the register"),
    ],
)
def test_a_fault_that_cannot_strike_is_refused(rule, problem):
    with pytest.raises(vdev.InputError, match=problem):
        vdev.Board(["wide-big", "wide-far"], faults=[rule])


@settings(max_examples=60)
@given(
    st.sampled_from(["flip-write,mask=0x180", "drop-write", "lost-ack", "nack-data"]),
    st.binary(min_size=5, max_size=7),
)
def test_single_steps_do_what_a_whole_transfer_does(rule, content):
    faults = [f"{rule},chip=0x29,register=TIME"]
    whole, stepped = (vdev.Board(["wide-far"], faults=faults) for _ in range(2))
    data = b"\x30\xff" + content
    whole.transfer_many([[vdev.Write(0x29, data)]], return_errors=True)
    stepped.bus_start(0x29, False)
    all(map(stepped.bus_write, data))
    stepped.bus_stop()
    assert (stepped[0x29].inspect(), rules(stepped)) == (whole[0x29].inspect(), rules(whole))


@pytest.mark.parametrize(
    ("model", "text"),
    [
        ("wide-little", "01: e700\n03: cafe\n"),
        ("wide-big", "01: e700\n03: cafe\n"),
        ("wide-little", "00: beef e700 005a cafe 0000 0000 0000 0000\n"),
        ("wide-big", "00: efbe 00e7 005a feca 0000 0000 0000 0000\n"),
    ],
)
def test_regmap_prints_numbers_and_i2cdump_prints_smbus_words(make_board, model, text):
    chip = make_board([model])[0x40]
    notes = vdev.load_dump(chip, io.BytesIO(text.encode()))
    assert chip.peek_range("LIMIT", 3) == [0xE700, 0x5A, 0xCAFE]
    assert all("lacks" in note for note in notes)
    with pytest.raises(vdev.InputError, match="word mode"):
        vdev.load_dump(chip, io.BytesIO(b"01: e7\n"))


def test_the_one_byte_request_never_gives_half_a_register():
    with vdev.Server(["wide-big"]) as server, Raw(server.address) as raw:
        raw.send(frame(2, 0x31, b"\x40\2") + frame(3, 0x31, b"\x40\0"))
        raw.send(frame(4, 0x3B, struct.pack("<BHI", 0x40, 0, 2)))
        raw.send(frame(5, 0x3B, struct.pack("<BHI", 0x40, 1, 2**32 - 1)))
        replies = [raw.receive()[1:] for _ in range(4)]
    assert replies[::2] == [(OK, b"\x5a"), (OK, struct.pack("<IHH", 2, 0xBEEF, 0x1230))]
    assert [(kind, body[0]) for kind, body in replies[1::2]] == [(ERROR, 0x80)] * 2


def test_a_chip_that_declares_no_widths_still_runs_and_is_not_misread():
    board = vdev.Board(["wide-undeclared"])
    board.write(0x42, [0, 0x60, 0xA0])
    assert board[0x42].peek("CONFIG") == 0x60A0
    assert describe_transfers(board)[0].endswith("write 0x00 0x60 0xa0")
    with pytest.raises(ValueError, match=r"hook peek returned 0x60a0 .* bits=16"):
        board[0x42].inspect()


@pytest.mark.parametrize(
    ("changes", "fits"),
    [
        ({"1": 0xFFFF, "2": 0xFF, "255": 0xFFFF}, True),
        ({"1": 0x10000}, False),
        ({"2": 0x100}, False),
        ({"1": -1}, False),
        ({"256": 0}, False),
        ({"300": 0}, False),
        ({"-1": 0}, False),
        ({"3": None}, False),
    ],
)
def test_a_snapshot_must_have_every_register_and_each_value_must_fit(changes, fits):
    board = vdev.Board(["wide-big"])
    content = kept_state(board)["registers"]["content"] | changes
    content = {address: value for address, value in content.items() if value is not None}
    with nullcontext() if fits else pytest.raises(vdev.InputError, match="other registers"):
        change_state(board, {"registers.content": content})


@pytest.mark.parametrize(
    ("address", "data", "words"),
    [
        (0x40, [0, 0x00, 0x12], "0x0012 was written to ID (0x00), which is read-only"),
        (0x40, [1, 0x00, 0x13], "0x0013 was written to LIMIT (0x01), where bits 0x0003 are"),
        (0x40, [3, 0x12], "one of the two bytes of DATA,"),
        (0x40, [9, 0x12], "one of the two bytes of 0x09,"),
        (0x29, [0x30], "one of the two bytes of the pointer,"),
        (0x29, [0x31, 0x00, 0x12], "one of the two bytes of TIME,"),
    ],
)
def test_a_violation_names_the_register_and_shows_all_its_digits(address, data, words):
    board = vdev.Board(["wide-big", "wide-far"])
    board.write(address, data)
    assert words in board.violations[0].message


def test_an_unmapped_address_reads_0_in_both_bytes():
    assert vdev.Board(["wide-big"]).write_read(0x40, [9], 2) == bytes(2)


def test_a_pointer_whose_high_byte_is_0_selects_by_its_low_byte():
    board = vdev.Board(["wide-far"])
    board.write(0x29, [0x00, 0xFF, 1, 2])
    assert "written to 0xff," in board.violations[0].message


@pytest.mark.parametrize(("model", "address"), [("wide-big", 0x40), ("wide-far", 0x29)])
def test_partial_write_is_among_the_rules_of_a_chip_with_anything_of_two_bytes(model, address):
    assert "partial-write" in vdev.Board([model])[address].info.rules


@pytest.mark.parametrize(
    ("dropped", "words"), [("WORD1", [0x2222, 0, 0, 0]), ("WORD0", [0, 0x3333, 0, 0])]
)
def test_a_dropped_register_is_passed_over_within_its_page(dropped, words):
    board = vdev.Board(["wide-paged"], faults=[f"drop-write,chip=0x43,register={dropped}"])
    board.write(0x43, [1, 0x11, 0x11, 0x22, 0x22, 0x33, 0x33])
    assert (board[0x43].peek_range(0, 4), rules(board)) == (words, [])


def test_half_of_a_later_register_in_a_burst_is_named():
    board = vdev.Board(["wide-big"])
    board.write(0x40, [2, 0x5A, 0x12])
    assert "one of the two bytes of DATA," in board.violations[0].message
