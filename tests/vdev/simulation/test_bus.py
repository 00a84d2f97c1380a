import errno
import pickle

import pytest

import vdev
from vdev import Read, Write
from vdev.chips import Register, RegisterChip, register_chip

from support import rules


def test_the_default_board(board):
    assert board.scan() == [0x32, 0x54, 0x55, 0x59]
    assert [chip.name for chip in board] == ["lp5521", "lp3952", "lp39542", "lp3958"]
    assert {chip.mode for chip in board} == {"standby"}


def test_a_transfer_returns_each_read(board):
    messages = [Write(0x32, b"\x05"), Read(0x32, 2), Write(0x54, b"\x0d"), Read(0x54, 1)]
    assert board.transfer(*messages) == board.transfer(messages) == [b"\xaf\xaf", b"\x3f"]


def test_a_failure_says_where_and_earlier_bytes_have_taken_effect(board):
    with pytest.raises(vdev.BusError) as failure:
        board.transfer(Write(0x32, b"\x02\x11"), Write(0x33, b"\x02"), Write(0x32, b"\x03\x22"))
    error = pickle.loads(pickle.dumps(failure.value))
    assert (error.errno, error.message_index, error.byte_index) == (errno.ENXIO, 1, None)
    assert isinstance(error, OSError)
    assert not isinstance(error, ConnectionError)
    assert board.write_read(0x32, [0x02], 2) == b"\x11\x00"


@pytest.mark.parametrize(
    ("messages", "bits"),
    [
        ([Write(0x32)], 11),
        ([Write(0x32, b"\x02\x01")], 29),
        ([Write(0x32, b"\x02"), Read(0x32, 1)], 39),
        ([Read(0x32, 100)], 911),
    ],
)
def test_wire_time_is_nine_bits_a_byte_plus_starts_and_stop(board, messages, bits):
    board.transfer(messages)
    assert board.now == pytest.approx(bits / 400_000, rel=1e-12)


def test_the_bus_speed_sets_the_wire_time_and_too_fast_is_reported():
    slow, fast = vdev.Board(bus_hz=100_000), vdev.Board(bus_hz=1_000_000)
    for board in (slow, fast):
        board.write_read(0x32, b"\0", 1)
    assert (slow.now, rules(slow), rules(fast)) == (390e-6, [], ["bus-too-fast"])


def test_a_counted_read_takes_its_length_from_the_first_byte(board):
    board.write(0x32, [0x04, 2])
    assert board.transfer(Write(0x32, b"\x04"), Read(0x32, 1, counted=True)) == [b"\x02\xaf\xaf"]
    with pytest.raises(vdev.BusError) as failure:
        board.transfer(Write(0x32, b"\x05"), Read(0x32, 1, counted=True))
    assert failure.value.errno == errno.EPROTO


def test_a_batch_carries_every_transfer_even_after_a_failure(board):
    batch = [[Write(0x33)], [Write(0x32, b"\x02\x07")], [Write(0x32, b"\x02"), Read(0x32, 1)]]
    first, *rest = board.transfer_many(batch, return_errors=True)
    assert (first.reason, rest) == ("nack-address", [[], [b"\x07"]])
    with pytest.raises(vdev.BusError):
        board.transfer_many(batch)
    assert board.history.transfers == 6


def test_a_large_batch_keeps_its_order(board):
    batch = [
        [Write(0x32, bytes([2, n % 256])), Write(0x32, b"\x02"), Read(0x32, 1)] for n in range(3000)
    ]
    assert board.transfer_many(batch) == [[bytes([n % 256])] for n in range(3000)]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda board: board.write(0xA8, b""), "use 0x54"),
        (lambda board: board.write(-1, b""), "an address"),
        (lambda board: board.write(0x32, [256]), "0 to 255"),
        (lambda board: board.write(0x32, 5), "bytes"),
        (lambda board: board.write(0x32, "text"), "bytes"),
        (lambda board: board.read(0x32, -1), "length"),
        (lambda board: board.write_read(300, b"\0", 1), "an address"),
        (lambda board: board.transfer(), "at least one"),
        (lambda board: board.transfer(Write(0x32, b"\2\1"), None), "vdev.Write"),
        (lambda board: board.advance(-1), "zero or more"),
        (lambda board: board.advance(float("nan")), "zero or more"),
        (lambda board: board.advance("1"), "number of seconds"),
        (lambda board: board.set_clock("wall"), "manual"),
        (lambda board: board["lp5512"], "did you mean lp5521"),
        (lambda board: board[0x33], "lp5521@0x32"),
        (lambda board: board[0x32].peek("CONFG"), "did you mean CONFIG"),
        (lambda board: board[0x32].led("X"), "R, G, B"),
        (lambda board: board[0x32].set_pin("GPO", True), "output"),
        (lambda board: board[0x32].set_pin("EN", "low"), "True, False or None"),
        (lambda board: board[0x32].set_input("VDD", float("inf")), "0 to 7.2 V"),
        (lambda board: board.watch("leds"), "did you mean led"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(board, call, words):
    before = board.snapshot()
    with pytest.raises(vdev.InputError, match=words):
        call(board)
    assert board.snapshot() == before


def test_names_match_in_any_letter_case(board):
    chip = board["LP5521"]
    assert (chip.peek("r_current"), chip.led("r").name, chip.pin("int")) == (0xAF, "R", True)


def test_timestamps_judge_the_spacing_of_late_transfers(board):
    for stamp in (5.0, 5.001, 5.0012):
        board.transfer(Write(0x32, b"\x00\x40"), timestamp=stamp)
        board.advance(int(stamp > 5))
    assert rules(board) == ["enable-write-too-soon"]


ENABLE = Write(0x32, b"\x00\x40")


@pytest.mark.parametrize("watched", [False, True])
@pytest.mark.parametrize(("stamp", "broken"), [(0.000487, 1), (0.000488, 0)])
def test_stamped_transfers_are_judged_alike_whatever_comes_between(board, watched, stamp, broken):
    if watched:
        board.watch()
    board.transfer(ENABLE, timestamp=0)
    for _ in range(10):
        board.write_read(0x32, [5], 1)
        board.write(0x32, [2, 0])
    board.restore(board.snapshot())
    board.transfer(ENABLE, timestamp=stamp)
    assert rules(board) == ["enable-write-too-soon"] * broken


@pytest.mark.parametrize(("pause", "broken"), [(1, 0), (0, 1)])
@pytest.mark.parametrize("stamp", [0.001, 500])
def test_unstamped_transfers_are_judged_by_board_time_among_stamped_ones(stamp, pause, broken):
    board = vdev.Board()
    board.transfer(Write(0x32, b"\x02\x00"), timestamp=0)
    board.advance(5)
    board.transfer(ENABLE)
    board.advance(pause)
    board.transfer(Write(0x32, b"\x02\x00"), timestamp=stamp)
    board.transfer(ENABLE)
    assert rules(board) == ["enable-write-too-soon"] * broken


@pytest.mark.parametrize("stamps", [(None, 9), (9, None), (9, 1)])
@pytest.mark.parametrize(("pause", "broken"), [(0.0005, 0), (0, 1)])
def test_transfers_with_no_clock_in_common_are_judged_by_board_time(stamps, pause, broken):
    board = vdev.Board()
    board.transfer(Write(0x32), timestamp=0)
    for stamp in stamps:
        board.transfer(ENABLE, timestamp=stamp)
        board.advance(pause)
    assert rules(board) == ["enable-write-too-soon"] * broken


@register_chip
class Brittle(RegisterChip):
    """Stands for Ctrl-C, or a fault in a model, at register 2."""

    model = "brittle"
    addresses = (0x20,)
    registers = tuple(Register(address, f"R{address}") for address in range(4))

    def read_register(self, address):
        if address == 2:
            raise KeyboardInterrupt
        return super().read_register(address)

    def write_register(self, register, value):
        self.read_register(register.address)
        return super().write_register(register, value)


@pytest.mark.parametrize("faults", [[], ["stretch,delay=1us"]])
@pytest.mark.parametrize("more", [[], [Read(0x20, 1)]])
@pytest.mark.parametrize(
    ("messages", "logged"),
    [
        ([Write(0x20, b"\1\7\7\7")], "w2@0x20 0x01 0x07"),
        ([Write(0x20, b"\1"), Read(0x20, 3)], "w1@0x20 0x01 r1@0x20 -> 0x00"),
    ],
)
def test_an_interrupted_transfer_is_logged_as_far_as_it_came(faults, more, messages, logged):
    board = vdev.Board(["brittle"], faults=faults)
    with pytest.raises(KeyboardInterrupt):
        board.transfer(messages + more)
    board.write(0x20, [0, 1])
    assert [str(each) for each in board.transfers()] == [logged, "w2@0x20 0x00 0x01"]
