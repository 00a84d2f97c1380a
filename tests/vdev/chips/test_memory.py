"""The `memory` model. As an EEPROM it follows Microchip's 24AA025 and 24LC256 datasheets."""

import io
import subprocess
import sys

import pytest

import vdev
from vdev import Read, Write
from vdev.testing import describe_transfers, sweep

from analysers import levels, vcd
from support import run_vdev

EEPROM = "memory@0x50,SIZE=256,POINTER_BYTES=1,PAGE=16,WRITE_CYCLE=0.0036,FILL=0xff"
LARGE = "memory,SIZE=32768,POINTER_BYTES=2,PAGE=64,FILL=0xff"
WORD_DUMP = (
    b"     0,8  1,9  2,a  3,b  4,c  5,d  6,e  7,f\n00: 0019 a060 004b 0050 0019 a060 004b 0050\n"
)


def test_with_no_settings_it_is_256_registers_of_zero(make_board):
    board = make_board(["memory@0x20"])
    assert board.read(0x20, 256) == bytes(256)
    assert board.transfer(Write(0x20, b"\xff\1\2"), Write(0x20, b"\xff"), Read(0x20, 2)) == [
        b"\1\2"
    ]
    assert (board[0x20].peek(0), board.violations) == (2, [])


def test_a_small_one_repeats_itself_as_it_would_in_i2cdump(make_board):
    board = make_board(["memory,SIZE=4"])
    board.write(0x50, [0x05, 7])
    assert board[0x50].inspect().registers == board.write_read(0x50, [0], 256) == b"\0\7\0\0" * 64


def test_a_write_wraps_in_its_page_and_keeps_the_chip_busy(make_board):
    board = make_board([EEPROM])
    board.write(0x50, [0x0E, 1, 2, 3])
    board.advance(0.0035)
    with pytest.raises(vdev.BusError, match="address was not"):
        board.read(0x50, 1)
    board.advance(0.0001)
    assert board.write_read(0x50, [0], 17) == bytes([3, *[0xFF] * 13, 1, 2, 0xFF])


@pytest.mark.parametrize(("milliseconds", "answers"), [(3.57, False), (3.58, True)])
def test_the_write_cycle_runs_from_the_stop_to_the_next_address(make_board, milliseconds, answers):
    """The start and the address take 25 us."""
    board = make_board([EEPROM])
    board.write(0x50, [0x00, 1])
    board.advance(milliseconds / 1000)
    [result] = board.transfer_many([[Read(0x50, 1)]], return_errors=True)
    assert isinstance(result, OSError) != answers


def test_with_no_write_cycle_a_byte_takes_effect_before_the_stop(make_board):
    board = make_board(["memory"])
    assert board.transfer(Write(0x50, b"\7\1"), Write(0x50, b"\7"), Read(0x50, 1)) == [b"\1"]


def test_the_write_cycle_can_be_changed_on_a_running_board(make_board):
    board = make_board(["memory"])
    board[0x50].set_input("WRITE_CYCLE", 1)
    board.write(0x50, [0, 1])
    assert board.scan() == []


def test_half_of_a_two_byte_pointer_is_ignored(make_board):
    board = make_board([LARGE])
    for data in ([0x12, 0x34, 7], [0x12, 0x34], [0x00]):
        board.write(0x50, data)
    assert board.read(0x50, 1) == b"\7"


def test_a_register_of_two_bytes_takes_the_high_one_first(make_board):
    board = make_board(["memory,REGISTER_BYTES=2"])
    board.write(0x50, [0xFF, 1, 2, 3, 4])
    assert (board[0x50].peek(0xFF), board[0x50].peek(0)) == (0x0102, 0x0304)
    assert board.write_read(0x50, [0xFF], 3) == b"\1\2\3"
    assert board.read(0x50, 2) == b"\3\4"


@pytest.mark.parametrize(
    ("others", "name", "least", "most"),
    [
        ("POINTER_BYTES=2", "SIZE", 1, 65_536),
        ("POINTER_BYTES=2,SIZE=65536", "PAGE", 0, 65_536),
        ("FILL=0", "POINTER_BYTES", 1, 2),
        ("FILL=0", "REGISTER_BYTES", 1, 2),
        ("FILL=0", "WRITE_CYCLE", 0, 10),
        ("PAGE=0", "FILL", 0, 255),
    ],
)
def test_each_setting_has_its_range(others, name, least, most):
    for value in (least, most):
        vdev.Board([f"memory,{others},{name}={value}"])
    for value in (least - 1, most + 1):
        with pytest.raises(vdev.InputError, match=f"{least} to {most}"):
            vdev.Board([f"memory,{others},{name}={value}"])


def test_only_above_256_must_the_size_be_a_power_of_two():
    assert vdev.Board(["memory,SIZE=255"]).read(0x50, 1) == b"\0"
    with pytest.raises(vdev.InputError, match="power of two"):
        vdev.Board(["memory,SIZE=257,POINTER_BYTES=2"])


def test_it_can_be_at_any_address_from_0x03_to_0x77(make_board):
    board = make_board(["memory@0x03", "memory@0x77"])
    assert board.read(0x03, 1) == board.read(0x77, 1) == b"\0"
    for address in (0x02, 0x78):
        with pytest.raises(vdev.InputError):
            make_board([f"memory@{address}"])


def test_a_repeated_start_abandons_a_write_and_a_pointer_alone_starts_no_cycle(make_board):
    board = make_board([EEPROM])
    board.transfer(Write(0x50, b"\0\1"), Read(0x50, 1))
    board.write(0x50, [0])
    assert board.read(0x50, 1) == b"\xff"


def test_a_two_byte_pointer_ignores_the_bits_past_the_size(make_board):
    board = make_board([LARGE])
    board.write(0x50, [0xFF, 0xFF, 1, 2])
    assert board[0x50].peek_range(0x7FC0, 64) == [2, *[0xFF] * 62, 1]
    assert board.write_read(0x50, [0x7F, 0xFF], 2) == b"\1\xff"
    assert "write 0x7fff = 0x01, 0x7fc0 = 0x02" in describe_transfers(board)[0]
    with pytest.raises(vdev.InputError, match="a register"):
        board[0x50].peek(0x8000)


def test_faults_find_an_address_behind_a_two_byte_pointer(make_board):
    board = make_board([LARGE])
    board.inject("drop-write", chip=0x50, register=0x1201)
    board.write(0x50, [0x12, 0x00, 1, 2, 3])
    board.write(0x50, [0x00, 0x00, 1, 2, 3])
    assert board[0x50].peek_range(0x1200, 3) + board[0x50].peek_range(0, 3) == [1, 255, 3, 1, 2, 3]


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ("SIZE=512", "needs POINTER_BYTES=2"),
        ("SIZE=32k,POINTER_BYTES=2", "power of two"),
        ("SIZE=131072", "1 to 65536"),
        ("PAGE=24", "does not divide"),
        ("FILL=1.5", "whole number"),
    ],
)
def test_settings_that_make_no_memory_are_refused(make_board, settings, problem):
    with pytest.raises(vdev.InputError, match=problem):
        make_board([f"memory,{settings}"])


def test_a_snapshot_holds_the_content_and_the_cycle_and_fits_only_its_size(make_board):
    board = make_board([LARGE + ",WRITE_CYCLE=5m"])
    board.write(0x50, [0x40, 0x00, 7])
    saved = board.snapshot()
    board.reset()
    board.restore(saved)
    assert (board.scan().count(0x50), board[0x50].peek(0x4000)) == (0, 7)
    with pytest.raises(vdev.InputError, match="has SIZE=32768, and on this board 256"):
        make_board(["memory"]).restore(saved)
    with pytest.raises(vdev.InputError, match="fixed when the board is built"):
        board[0x50].set_input("SIZE", 256)


def test_a_board_file_and_a_dump_fill_it(tmp_path):
    (path := tmp_path / "board.toml").write_text(
        'version = 1\n[[chip]]\nmodel = "memory"\n'
        "components = { SIZE = 0x2000, POINTER_BYTES = 2, FILL = 0xff }"
    )
    board = vdev.Board.from_file(path)
    notes = vdev.load_dump(board[0x50], io.BytesIO(b"1000: 12\n1002: 34\n3000: 56\n"))
    assert board.write_read(0x50, [0x10, 0x00], 3) == b"\x12\xff\x34"
    assert ["past the end" in note for note in notes] == [True]


def test_a_dump_of_words_needs_registers_of_two_bytes(make_board):
    board = make_board(["narrow=memory@0x48", "wide=memory@0x49,REGISTER_BYTES=2"])
    [note] = vdev.load_dump(board["narrow"], io.BytesIO(WORD_DUMP))
    assert "REGISTER_BYTES=2" in note
    assert vdev.load_dump(board["wide"], io.BytesIO(WORD_DUMP)) == []
    assert board.write_read(0x49, [1], 2) == b"\x60\xa0"


def test_a_real_bus_replays_against_it():
    traffic = "S a0 0f S a1 ff ff* P S a0 0f 01 02 P +2000 S a0* P +2000 S a0 00 S a1 02* P"
    for chip, mismatches in ((EEPROM, 0), ("memory,FILL=0xff", 2)):
        result = vdev.replay(vdev.Board([chip]), io.BytesIO(vcd(levels(traffic))))
        assert (result.transfers, result.mismatch_count) == (4, mismatches)


def test_a_sweep_tells_apart_writes_that_share_their_first_byte():
    def careless(board):
        for low in (0x00, 0x40):
            board.transfer_many([[Write(0x50, bytes([0x12, low, 7]))]], return_errors=True)

    def careful(board):
        for low in (0x00, 0x40):
            while isinstance(
                board.transfer_many([[Write(0x50, [0x12, low, 7])]], return_errors=True)[0], OSError
            ):
                pass

    found = [run.differences for run in sweep(careless, [LARGE]).failures]
    assert found == [
        (f"memory cells.content[{at}] is 0xff, not 0x07",) for at in ("0x1200", "0x1240")
    ]
    assert sweep(careful, [LARGE], kinds=["nack-address", "nack-data", "lost-ack"]).ok


def test_its_content_counts_toward_a_servers_bound():
    chips = [f"memory@{n},SIZE=65536,POINTER_BYTES=2" for n in range(8, 0x48)]
    with (
        vdev.Server(max_memory=16 << 20) as server,
        vdev.connect(server.address, private=True, chips=chips),
        pytest.raises(vdev.LimitError, match="no room"),
    ):
        vdev.connect(server.address, private=True, chips=chips)


OWN_MEMORY = """
from vdev.chips import Chip
class Own(Chip):
    model = "memory"
    addresses = (0x50,)
    def read(self):
        return 0x42
"""


def test_a_users_chip_of_that_name_takes_its_place(tmp_path):
    (tmp_path / "own.py").write_text(OWN_MEMORY)
    result = run_vdev(
        "shell", "--load", "own.py", "--chip", "memory", "-c", "r1@0x50", cwd=tmp_path
    )
    assert result.stdout == "0x42\n"


def test_so_does_a_packages_though_never_at_a_clients_word(tmp_path):
    (tmp_path / "own.py").write_text(OWN_MEMORY)
    (package := tmp_path / "own-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: own\nVersion: 1")
    (package / "entry_points.txt").write_text("[vdev.chips]\nmemory = own:Own")
    program = """if True:
        import sys, vdev
        with vdev.Server() as server:
            board = vdev.connect(server.address, private=True, chips=["memory"])
            board.restore(board.snapshot())
            assert board.read(0x50, 1) == b"\\0" and "own" not in sys.modules
        assert vdev.Board(["memory"]).read(0x50, 1) == b"\\x42"
    """
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def test_a_dump_of_words_fills_each_register_and_keeps_the_size():
    board = vdev.Board(["memory,SIZE=8,REGISTER_BYTES=2"])
    board[0x50].load_registers({1: b"\1\2", 3: b"\3\4", 7: b"\5\6"})
    board.restore(board.snapshot())
    assert board[0x50].peek_range(0, 8) == [0, 0x0102, 0, 0x0304, 0, 0, 0, 0x0506]


def test_a_byte_that_a_fault_drops_still_wraps_in_its_page():
    board = vdev.Board(["memory,PAGE=4"], faults=["drop-write,chip=0x50,register=3"])
    board.write(0x50, [3, 1, 2])
    assert board[0x50].peek_range(0, 5) == [2, 0, 0, 0, 0]


def test_it_keeps_up_with_the_fastest_bus():
    board = vdev.Board(["memory"], bus_hz=5_000_000)
    board.read(0x50, 1)
    assert board.violations == []


@pytest.mark.parametrize("write_cycle_s", [0, 0.005])
def test_a_write_wraps_within_its_page_past_a_dropped_byte_too(write_cycle_s):
    board = vdev.Board([f"memory,PAGE=4,WRITE_CYCLE={write_cycle_s}"])
    board.inject("drop-write", chip=0x50, register=3)
    board.write(0x50, [2, 0x11, 0x22, 0x33])
    board.advance(0.01)
    assert board.write_read(0x50, [0], 5).hex(" ") == "33 00 11 00 00"
