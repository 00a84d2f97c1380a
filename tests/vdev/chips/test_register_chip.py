"""What `RegisterChip` does for a user's chip, as docs/writing-a-chip.md describes it."""

import itertools

import pytest

import vdev
from vdev.chips import Register, RegisterChip, RegisterFormat, register_chip

from support import rules

ADDRESS = 0x20
SOURCE = Register(0x00, "SOURCE")
SIGNED = SOURCE.field("SIGNED", (7, 4), signed=True)
PLAIN = SOURCE.field("PLAIN", (3, 1))
LOWEST = SOURCE.field("LOWEST", 0)

_numbers = itertools.count()


def board_with(**attributes):
    """A board with a chip that has these attributes and methods, and by default `SOURCE`."""
    model = f"own-registers{next(_numbers)}"
    declared = {"model": model, "addresses": (ADDRESS,), "registers": (SOURCE,), **attributes}
    register_chip(type("Own", (RegisterChip,), declared))
    return vdev.Board([model])


@pytest.mark.parametrize(("value", "fields"), [(0x7F, [7, 7, 1]), (0x85, [-8, 2, 1])])
def test_get_gives_a_fields_own_bits_with_a_sign_if_it_has_one(value, fields):
    seen = []
    board = board_with(update=lambda self: seen.append([*map(self.get, (SIGNED, PLAIN, LOWEST))]))
    board.write(ADDRESS, [0x00, value])
    assert seen[-1] == fields


@pytest.mark.parametrize(
    ("use", "problem"),
    [
        (lambda chip: chip.get(SOURCE), r"self.get takes a Field, and SOURCE is a Register"),
        (lambda chip: chip.put("PLAIN", 1), r"self.put takes a Field, not 'PLAIN'"),
    ],
)
def test_get_and_put_say_that_they_need_a_field(use, problem):
    board = board_with(read_register=lambda self, address: use(self))
    with pytest.raises(TypeError, match=problem):
        board.read(ADDRESS, 1)


def falling_silent():
    """A chip that stops answering once its register has been written or read."""

    def read_register(self, address):
        self.memory[0] = 1
        return 0x42

    return board_with(responds=lambda self: not self.memory[0], read_register=read_register)


def test_a_chip_that_falls_silent_in_a_write_refuses_the_next_byte():
    with pytest.raises(vdev.BusError) as failure:
        falling_silent().write(ADDRESS, [0x00, 1, 2])
    assert failure.value.byte_index == 2


def test_a_chip_that_falls_silent_in_a_read_leaves_sda_high():
    assert falling_silent().read(ADDRESS, 2) == b"\x42\xff"


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("autoincrement", [True, False])
@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.parametrize("read", [True, False])
def test_on_autoincrement_is_called_once_at_the_second_register(read, count, autoincrement, bits):
    calls = []
    board = board_with(
        registers=tuple(Register(n, f"R{n}", bits=bits) for n in range(4)),
        register_format=RegisterFormat(autoincrement=autoincrement),
        on_autoincrement=lambda self: calls.append(self),
    )
    if read:
        board.read(ADDRESS, count * bits // 8)
    else:
        board.write(ADDRESS, bytes(1 + count * bits // 8))
    assert len(calls) == (1 if autoincrement and count > 1 else 0)


def test_a_small_chip_takes_its_pointer_modulo_its_size():
    board = board_with(register_format=RegisterFormat(size=6))
    board.write(ADDRESS, [12, 0x55])
    assert (board[ADDRESS].peek(0), rules(board)) == (0x55, [])


def test_a_write_wraps_in_its_page_and_a_read_goes_on():
    board = board_with(
        registers=tuple(Register(n, f"R{n}") for n in range(3)),
        register_format=RegisterFormat(page=2),
    )
    board.write(ADDRESS, [1, 10, 20])
    assert board.write_read(ADDRESS, [0], 3) == bytes([20, 10, 0])


def test_a_write_only_register_reads_0_after_a_write_or_a_dump():
    board = board_with(registers=(Register(0, "GO", access="w"),))
    board.write(ADDRESS, [0, 7])
    board[ADDRESS].load_registers({0: b"\7"})
    assert board[ADDRESS].peek(0) == 0


def test_a_dump_fills_each_register_with_the_bits_that_it_has():
    status = Register(0, "STATUS", access="r")
    status.field("READY", (3, 0))
    board = board_with(registers=(status, Register(1, "BYTE"), Register(2, "WORD", bits=16)))
    board[ADDRESS].load_registers(dict.fromkeys(range(4), b"\x5a\x12"))
    assert board[ADDRESS].peek_range(0, 4) == [0x0A, 0x5A, 0x5A12, 0]


def test_a_reset_puts_the_pointer_back_at_0():
    def write_register(self, register, value):
        self.reset_registers()
        return True

    board = board_with(registers=(Register(0, "ID", reset=0x42),), write_register=write_register)
    board.write(ADDRESS, [0, 1])
    assert board.read(ADDRESS, 1) == b"\x42"


@pytest.mark.parametrize(
    ("register", "form", "ending"),
    [
        (
            Register(0x100, "A"),
            None,
            "past the last, 0xff; declare RegisterFormat(pointer_bytes=2)",
        ),
        (
            Register(0x180, "A"),
            None,
            "past the last, 0xff; declare RegisterFormat(pointer_bytes=2)",
        ),
        (Register(-1, "A"), None, "past the last, 0xff"),
        (Register(0x10, "A"), RegisterFormat(size=16), "past the last, 0x0f"),
        (Register(0x11, "A"), RegisterFormat(size=17), "past the last, 0x10"),
        (Register(0x10000, "A"), RegisterFormat(pointer_bytes=2), "past the last, 0xffff"),
        (Register(0, "A", reset=0x100), None, "cannot reset to 0x100; declare it with bits=16"),
        (Register(0, "A", reset=0xFFFF), None, "cannot reset to 0xffff; declare it with bits=16"),
        (Register(0, "A", reset=0x10000, bits=16), None, "cannot reset to 0x10000"),
        (Register(0, "A", reset=-1), None, "cannot reset to -0x1"),
        (Register(0, "A", reset="0"), None, "begin address, name, description, reset"),
        (SOURCE, "big", "is a RegisterFormat, not 'big'"),
        ("SOURCE", None, "and 'SOURCE' is none"),
    ],
)
def test_a_register_that_does_not_fit_gets_advice_only_if_it_would_help(register, form, ending):
    with pytest.raises(ValueError) as refusal:
        board_with(registers=(register,), register_format=form)
    assert str(refusal.value).endswith(ending)


def test_a_chip_of_single_bytes_has_no_rule_on_partial_writes():
    assert "partial-write" not in board_with()[ADDRESS].info.rules
