"""A signal whose handler raises, as Ctrl-C's does, at any moment of a board's work."""

import itertools
import signal
import sys
import threading
from contextlib import contextmanager, suppress
from functools import partial

import pytest

import vdev
from vdev.chips import RegisterChip, register_chip

from activity import make_busy
from support import ENDLESS, rules, run_programs, start_lp5521, states

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs interval timers")


@contextmanager
def handling(handler):
    """SIGVTALRM counts CPU time, so a busy machine does not move the moment."""
    earlier = signal.signal(signal.SIGVTALRM, handler)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier)


def interrupt(work, after_s):
    with handling(signal.default_int_handler), pytest.raises(KeyboardInterrupt):
        signal.setitimer(signal.ITIMER_VIRTUAL, after_s)
        while True:
            work()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def three_engines():
    """R has to be stepped, while G and B are jumped."""
    board = vdev.Board(["lp5521"])
    start_lp5521(board)
    run_programs(board, ENDLESS, "40ff020040000200", "017f01ff")
    return board


def assert_right_for_its_time(board, twin):
    """Both are moved on to one moment, since `now` in seconds is rounded."""
    moment = board.now + 1e-6
    restored = vdev.Board.from_snapshot(board.snapshot())
    for each in (board, restored, twin):
        each.advance_to(moment)
    assert states(board) == states(restored) == states(twin)


@pytest.mark.parametrize("make", [three_engines, lambda: make_busy(vdev.Board())])
@pytest.mark.parametrize("watched", [False, True])
@pytest.mark.parametrize("move", [("advance", 1e3), ("advance", 0.003), ("advance_to_change", 1)])
def test_an_interrupted_advance_leaves_a_board_that_is_right(make, watched, move):
    board, twin = make(), make()
    if watched:
        board.watch("led", callback=id)
    for _ in range(5):
        interrupt(lambda: getattr(board, move[0])(move[1]), 0.002)
        assert_right_for_its_time(board, twin)


def test_an_interrupted_delay_ends_its_transfer_and_leaves_a_board_that_is_right():
    board, twin = three_engines(), three_engines()
    board.inject("delay-reply", delay=3600, count=1)
    interrupt(lambda: board.read(0x32, 1), 0.01)
    assert board.now < 3600
    assert board.history.transfers == twin.history.transfers + 1
    assert_right_for_its_time(board, twin)


def test_an_interrupted_long_transfer_stops_between_two_bytes():
    board = make_busy(vdev.Board())
    for _ in range(5):
        messages = [vdev.Write(0x54, b"\0" + bytes(range(255)) * 32)] * 42
        began = board.now
        interrupt(lambda messages=messages: board.transfer(messages), 0.005)
        assert board.now - began < 42 * 8000 * 9 / 400_000
        assert_right_for_its_time(board, vdev.Board.from_snapshot(board.snapshot()))
        assert board.write_read(0x32, b"\x05", 1) == b"\xaf"


def test_a_handler_that_returns_is_called_and_the_advance_goes_on():
    board, twin, times = three_engines(), three_engines(), []
    with handling(lambda *_: times.append(1)):
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.002, 0.002)
        board.advance(15)
    twin.advance(15)
    assert times
    assert states(board) == states(twin)


def test_a_chip_that_never_returns_can_still_be_interrupted(monkeypatch):
    @register_chip
    class Spinner(RegisterChip):
        model = "never-returns"
        addresses = (0x20,)

        def update(self):
            while self.conditions.absent:
                pass

    monkeypatch.setattr("vdev._board.signal_shield.GRACE_S", 0.01)
    board = vdev.Board([Spinner.model])
    interrupt(lambda: board.inject("vanish", chip=0x20), 0.01)


def test_a_board_works_in_a_thread_that_takes_no_signals():
    board = three_engines()
    began = board.now
    thread = threading.Thread(target=board.advance, args=(1,))
    thread.start()
    thread.join()
    assert board.now == pytest.approx(began + 1)


@pytest.mark.parametrize("more", [[], [vdev.Read(0x54, 1)]])
def test_an_interrupted_write_is_logged_with_the_bytes_that_arrived(more):
    board, values = vdev.Board(["lp3952"]), itertools.cycle(range(1, 252))

    def write():
        board.transfer(vdev.Write(0x54, bytes([0x50, *[next(values)] * 16])), *more)

    write()
    for _ in range(40):
        interrupt(write, 0.001)
        logged = board.transfers(1)[0].messages[0].data[1:]
        stored = board[0x54].peek_range(0x50, 16)
        assert list(logged) == stored[: len(logged)]
        write()


def signal_at_call(count, work):
    """Do work, with Ctrl-C as it makes its `count`th call. Return whether it made so many."""
    calls = itertools.count()

    def profile(frame, event, argument):
        if event == "call" and next(calls) == count:
            signal.raise_signal(signal.SIGVTALRM)

    with handling(signal.default_int_handler), suppress(KeyboardInterrupt):
        sys.setprofile(profile)
        try:
            work()
        finally:
            sys.setprofile(None)
        return False
    return True


@pytest.mark.parametrize(
    ("address", "data"), [(0x32, b"\x01\x3f\x10"), (0x32, b"\x00\x00"), (0x54, b"\x00\x15")]
)
def test_a_short_write_leaves_the_board_that_its_log_describes(address, data):
    lit = vdev.Board(["lp5521", "lp3952"])
    start_lp5521(lit)
    run_programs(lit, "017f01ff")
    lit.write(0x54, b"\x0b\x60")
    lit.advance(0.02)
    saved = lit.snapshot()
    for count in itertools.count(0, 4):
        board, twin = vdev.Board.from_snapshot(saved), vdev.Board.from_snapshot(saved)
        if not signal_at_call(count, partial(board.write, address, data)):
            break
        for logged in board.transfers():
            twin.transfer(logged.messages)
        assert_right_for_its_time(board, twin)
        assert rules(board) == rules(twin)
    assert count > 20


def test_a_read_of_status_clears_the_flag_and_frees_the_wire_or_does_neither():
    alarmed = vdev.Board(["lp5521", "other=lp5521@0x33"], wires=[["0x32.INT", "0x33.EN"]])
    start_lp5521(alarmed)
    run_programs(alarmed, "40ffd000")
    alarmed.advance(0.1)
    saved, outcomes = alarmed.snapshot(), set()
    for count in itertools.count():
        board = vdev.Board.from_snapshot(saved)
        if not signal_at_call(count, partial(board.write_read, 0x32, b"\x0c", 1)):
            break
        logged = any(any(each.reads) for each in board.transfers())
        board.advance(0.01)
        cleared = not board[0x32].peek("STATUS") & 7
        outcomes.add((logged, cleared, board[0x32].pin("INT"), 0x33 in board.scan()))
    assert outcomes == {(False,) * 4, (True,) * 4}
