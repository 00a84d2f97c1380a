"""Time, watchers, wires and history."""

import time

import pytest

import vdev

from support import EXAMPLE_PROGRAM, run_programs, start_lp5521


def test_decimal_times_add_up_exactly(board):
    for _ in range(10):
        board.advance(0.1)
    assert board.now == 1.0


def test_the_realtime_clock_follows_the_wall_times_its_speed(board):
    began = time.monotonic()
    board.set_clock("realtime", 1000)
    time.sleep(0.01)
    board.advance(10_000)
    board.set_clock("manual")
    assert 10_010 <= board.now <= 10_000 + 1000 * (time.monotonic() - began)
    assert board.now == board.now


def test_a_watcher_can_wait_for_the_wall_clock(board):
    with board.watch("mode") as watch:
        board.write(0x54, [0x0B, 0x40])
        board.set_clock("realtime")
        modes = [each.mode for each in watch.wait(10)]
        modes += [each.mode for each in watch.wait(10)] if len(modes) < 2 else []
    assert modes == ["startup", "normal"]


def test_watchers_hear_only_their_kinds_and_their_chip(board):
    with board.watch() as everything, board.watch("pin", "transfer", chip=0x54) as some:
        board.write(0x32, [0x0E, 0x0A])
        board[0x54].set_pin("NRST", False)
        kinds = [each.kind for each in everything.events()]
        assert sorted(kinds) == ["mode", "pin", "pin", "transfer", "violation"]
        assert some.events() == [vdev.PinEvent(board.now, "lp3952", "NRST", False)]
    board.write(0x32, [0x0E, 0x00])
    assert everything.events() == []


def test_a_callback_gets_the_events(board):
    heard = []
    with board.watch("transfer", callback=heard.append):
        board.write_read(0x32, b"\x05", 1)
    assert list(map(str, heard)) == ["w1@0x32 0x05 r1@0x32 -> 0xaf"]


def test_advance_to_change_stops_at_the_change(board):
    board.write(0x54, [0x0B, 0x40])
    assert board.advance_to_change(1, chip=0x32) is False
    board.write(0x55, [0x0B, 0x40])
    began = board.now
    assert board.advance_to_change(1) is True
    assert board.now - began == pytest.approx(0.010 - 2.5e-6)


def test_open_drain_pins_on_a_wire_are_an_and(make_board):
    board = make_board(["a=lp5521@0x32", "b=lp5521@0x33"], wires=[["a.INT", "b.INT"]])
    for address in (0x32, 0x33):
        start_lp5521(board, address)
        run_programs(board, "d000", address=address, enable=0x60)
    board.advance(0.001)
    levels = []
    for address in (0x32, 0x33):
        levels.append(board["a"].pin("INT"))
        board.write_read(address, [0x0C], 1)
    assert [*levels, board["a"].pin("INT"), board["b"].pin("INT")] == [False, False, True, True]


def test_reset_begins_again_and_watchers_hear_of_it(board):
    fresh = board.snapshot()
    start_lp5521(board)
    with board.watch("mode") as watch:
        board.reset()
        assert [each.mode for each in watch.events()] == ["standby"]
    assert board.snapshot() == fresh


def test_the_same_calls_give_the_same_bytes_in_process_and_over_tcp(shared_server):
    with vdev.Board() as local, vdev.connect(shared_server.address, private=True) as remote:
        for board in (local, remote):
            start_lp5521(board)
            run_programs(board, EXAMPLE_PROGRAM)
            board.advance(12_345.678)
        assert local.snapshot() == remote.snapshot()
        assert (local.info, local.transfers()) == (remote.info, remote.transfers())


@pytest.mark.parametrize(
    ("chips", "wires", "words"),
    [
        (["lp3952", "lp39542@0x54"], [], "both at 0x54"),
        (["a=lp5521", "A=lp3958"], [], "two chips are named"),
        (["lp552"], [], "did you mean lp5521"),
        (["lp3952,R_RBG=1k"], [], "did you mean R_RGB"),
        (["1st=lp5521"], [], "a chip's name"),
        (["lp5521"], [["lp5521.TRIG"]], "two"),
        (["lp5521"], [["lp5521.TRIG", "lp5521.TRG"]], "did you mean TRIG"),
    ],
)
def test_a_board_that_makes_no_sense_is_refused(make_board, chips, wires, words):
    with pytest.raises(vdev.InputError, match=words):
        make_board(chips, wires=wires)
