import errno

import pytest

import vdev

from engine_programs import asm
from support import load_programs, read_register, rules, run_programs, set_exec, start_lp5521

RESET_VALUES = bytes([0, 0, 0, 0, 0, 0xAF, 0xAF, 0xAF]).ljust(256, b"\0")


def test_reset_values(board):
    assert board.write_read(0x32, b"\0", 256) == RESET_VALUES


@pytest.mark.parametrize("address", [0x32, 0x33, 0x34, 0x35])
def test_it_takes_any_of_four_addresses(make_board, address):
    assert make_board([f"lp5521@{address}"]).scan() == [address]


@pytest.mark.parametrize(
    ("register", "bits"),
    [(0, 0xFF), (1, 0x3F), *((n, 0xFF) for n in range(2, 8)), (8, 0x7F), (0x0E, 0x07)],
)
def test_unused_bits_read_zero_and_are_reported(board, register, bits):
    board.write(0x32, [register, 0xFF])
    assert read_register(board, 0x32, register) == bits
    assert rules(board) == ["reserved-bits"] * (bits != 0xFF)


@pytest.mark.parametrize(
    ("register", "rule"),
    [(0x0C, "read-only-write"), (0x0F, "reserved-register"), (0x70, "reserved-register")],
)
def test_writes_that_go_nowhere_are_acknowledged_and_reported(board, register, rule):
    board.write(0x32, [register, 0x07])
    assert (read_register(board, 0x32, register), rules(board)) == (0, [rule])


def test_the_pointer_increments_survives_a_stop_and_wraps(board):
    board.write(0x32, [0x02, 1, 2, 3])
    assert board.read(0x32, 1) == b"\xaf"
    board.write(0x32, [0xFF])
    assert board.read(0x32, 6) == bytes([0, 0, 0, 1, 2, 3])


def test_0xff_in_reset_resets_and_is_not_acknowledged(board):
    start_lp5521(board)
    board.write(0x32, [0x0D, 0xFE])
    assert board[0x32].mode == "normal"
    with pytest.raises(vdev.BusError) as failure:
        board.write(0x32, [0x0D, 0xFF])
    assert (failure.value.errno, failure.value.byte_index) == (errno.EIO, 1)
    assert (board[0x32].mode, board.write_read(0x32, b"\0", 256)) == ("standby", RESET_VALUES)


def test_program_memory_is_written_only_in_load_and_read_while_any_channel_loads(board):
    board.write(0x32, [0x01, 0x04])
    board.write(0x32, [0x2F, 0x11, 0x22, 0x33])
    assert board.write_read(0x32, b"\x2f", 3) == b"\x00\x22\x33"
    assert rules(board) == ["program-write-outside-load"]
    board.write(0x32, [0x01, 0x01])
    assert read_register(board, 0x32, 0x30) == 0x22
    board.write(0x32, [0x01, 0x00])
    assert read_register(board, 0x32, 0x30) == 0


def test_a_high_byte_reads_back_only_after_its_low_byte(board):
    """The bytes are those of the log in TI's E2E thread 449456."""
    start_lp5521(board)
    board.write(0x32, [0x01, 0x10])
    program, seen = bytes.fromhex("037f4d0003ff6000"), bytearray()
    for address, byte in enumerate(program, 0x10):
        board.write(0x32, [address, byte])
        board.restore(board.snapshot())
        seen.append(read_register(board, 0x32, address))
    assert seen.hex(" ") == "00 7f 03 00 4d ff 03 00"
    assert board.write_read(0x32, b"\x10", 8) == program


def test_a_high_byte_written_alone_is_stored(board):
    for data in ([0x01, 0x10], [0x10, 0x7F], [0x01, 0x00], [0x01, 0x10]):
        board.write(0x32, data)
    assert read_register(board, 0x32, 0x10) == 0x7F


@pytest.mark.parametrize(
    ("clk_32k", "config", "enable", "wait_s", "words"),
    [
        (0, 0x00, 0x40, 0.001, "CLK_32K, was absent"),
        (0, 0x02, 0x40, 0.001, None),
        (32768, 0x00, 0x40, 0, "before the chip had started up"),
        (32768, 0x01, 0x00, 0, "in standby"),
        (32768, 0x00, 0x00, 0, None),
    ],
)
def test_a_program_written_with_no_clock_is_stored_and_reported(
    board, clk_32k, config, enable, wait_s, words
):
    board[0x32].set_input("CLK_32K", clk_32k)
    board.write(0x32, [0x08, config])
    board.write(0x32, [0x00, enable, 0x10])
    board.advance(wait_s)
    board.write(0x32, [0x10, 0x40])
    board.write(0x32, [0x11, 0xFF])
    assert board.write_read(0x32, b"\x10", 2) == b"\x40\xff"
    assert rules(board) == ["program-write-without-clock"] * bool(words)
    assert all(words in each.message for each in board.violations)


def test_the_whole_program_memory_loads_in_one_burst(board):
    board.write(0x32, [0x01, 0x15])
    board.write(0x32, [0x10, *range(96)])
    assert (board.write_read(0x32, b"\x10", 96), rules(board)) == (bytes(range(96)), [])


@pytest.mark.parametrize(
    ("value", "gpo", "interrupt"),
    [(0b000, False, True), (0b010, True, True), (0b100, False, False), (0b101, False, True)],
)
def test_gpo_and_int_as_gpo(board, value, gpo, interrupt):
    board.write(0x32, [0x0E, value])
    assert (board[0x32].pin("GPO"), board[0x32].pin("INT")) == (gpo, interrupt)


@pytest.mark.parametrize(
    ("register", "microseconds", "rule"),
    [
        (0x00, 488, "enable-write-too-soon"),
        (0x01, 153, "op-mode-write-too-soon"),
        (0x09, 153, "pc-write-too-soon"),
    ],
)
@pytest.mark.parametrize("margin", [-1, 1])
def test_synchronised_registers_need_their_spacing(board, register, microseconds, rule, margin):
    board.write(0x32, [0x01, 0x20])
    board.advance(0.001)
    board.write(0x32, [register, 1])
    board.advance((microseconds + margin - 72.5) * 1e-6)
    board.write(0x32, [register, 0])
    assert rules(board) == [rule] * (margin < 0)


def test_a_burst_that_leaves_idle_pcs_at_0_breaks_no_rule(board):
    board.write(0x32, [0x00, 0x40, 0x3F, 0, 99, 0, 50, 50, 50, 0x19, 0, 0, 0])
    assert rules(board) == []


def test_a_write_that_leaves_an_idle_pc_at_0_does_not_hold_up_the_next(board):
    board.write(0x32, [0x01, 0x2A])
    board.write(0x32, [0x09, 0, 5, 0])
    assert rules(board) == []


def test_a_write_that_comes_too_soon_is_applied_and_explained(board):
    board.write(0x32, [0x00, 0x40])
    board.write(0x32, [0x00, 0xC0])
    [violation] = board.violations
    assert (board[0x32].peek(0), violation.chip) == (0xC0, "lp5521")
    assert violation.time == pytest.approx(142.5e-6)
    assert all(words in violation.message for words in ("72.5 us", "488 us", "add a delay"))


def test_a_dump_gives_its_pc_and_status_and_leaves_the_unseen_program(board):
    start_lp5521(board)
    load_programs(board, asm("set_pwm 1", "end", "set_pwm 2", "end"))
    dump = bytes.fromhex("40200000 00afafaf 18020500 08000000").ljust(0x70, b"\0")
    chip = board[0x32]
    assert chip.load_registers({address: bytes([value]) for address, value in enumerate(dump)})
    assert (chip.peek("R_PC"), chip.peek("G_PC"), chip.pin("INT")) == (2, 0, True)
    set_exec(board, 0x60)
    assert (chip.led("R").duty, rules(board)) == (2 / 255, [])
    chip.load_registers({0x0C: b"\x0c"})
    assert (chip.pin("INT"), read_register(board, 0x32, 0x0C)) == (False, 0x0C)


@pytest.mark.parametrize(
    ("enable", "op_mode", "pc"),
    [(0x40, 0x20, 5), (0x60, 0x20, 0), (0x50, 0x20, 0), (0x40, 0x30, 0)],
)
def test_a_dump_shows_a_pc_only_on_hold_in_run_mode(board, enable, op_mode, pc):
    dump = {0x00: enable, 0x01: op_mode, 0x09: 5}
    board[0x32].load_registers({address: bytes([value]) for address, value in dump.items()})
    assert board[0x32].inspect().programs[0].pc == pc


def test_a_dump_gives_a_register_only_the_bits_that_it_has(board):
    board[0x32].load_registers({0x0E: b"\xfa"})
    assert board[0x32].peek(0x0E) == 0x02


def test_a_write_that_takes_a_pc_back_to_0_needs_its_spacing(board):
    board.write(0x32, [0x01, 0x20])
    board.write(0x32, [0x09, 5])
    board.write(0x32, [0x09, 0])
    assert rules(board) == ["pc-write-too-soon"]


def test_a_pc_of_0_needs_its_spacing_while_the_engine_is_finishing_a_command(board):
    start_lp5521(board)
    run_programs(board, asm("wait 984.38"), enable=0x60)
    board.advance(0.001)
    for data in ([0x00, 0x40], [0x09, 0], [0x09, 0]):
        board.write(0x32, data)
    assert rules(board) == ["pc-write-too-soon"]


@pytest.mark.parametrize(("register", "values"), [(0x01, (0x2A, 0x28)), (0x09, (1, 2))])
def test_op_mode_and_a_pc_take_a_write_that_comes_too_soon(board, register, values):
    board.write(0x32, [0x01, 0x20])
    board.advance(0.001)
    for value in values:
        board.write(0x32, [register, value])
    assert (len(rules(board)), board[0x32].peek(register)) == (1, values[-1])


def test_completing_one_command_leaves_another_half_written(board):
    for data in ([0x01, 0x10], [0x10, 0x11], [0x12, 0x22, 0x33], [0x14, 0x44], [0x17, 0x55]):
        board.write(0x32, data)
    assert board.write_read(0x32, b"\x10", 8).hex(" ") == "00 00 22 33 00 00 00 55"
