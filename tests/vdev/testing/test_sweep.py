import threading
from contextlib import suppress

import pytest

import vdev
from vdev.testing import sweep

from activity import make_busy


def outcomes(result):
    return [run.outcome for run in result.runs]


def attempt(call, *arguments):
    with suppress(vdev.BusError):
        return call(*arguments) or True


def one_of_each(board):
    board.write(0x32, [0x08, 0x19])
    if not attempt(board.write, 0x32, [0x02, 1]):
        board.write(0x32, [0x02, 1])
    attempt(board.write, 0x32, [0x05, 50])
    attempt(board.write_read, 0x32, [0x05], 1)[0]
    attempt(board.write, 0x32, [0x0E, 0x02])
    while not board[0x32].pin("GPO"):
        pass
    return bool(attempt(board.write, 0x32, [0x03, 1]))


def test_each_outcome_is_told_apart_and_a_hung_run_is_stopped():
    told = []
    result = sweep(one_of_each, timeout=1, progress=lambda *counts: told.append(counts))
    assert outcomes(result) == [
        *("error-reported", "recovered", "silently-wrong", "crashed", "hung", "error-reported")
    ]
    assert (bool(result), [run.number for run in result.failures]) == (False, [3, 4, 5])
    assert result.runs[2].differences == ("lp5521 R_CURRENT is 0xaf, not 0x32",)
    assert "TypeError" in result.runs[3].detail
    assert "test_sweep.py" in result.runs[3].detail
    assert told == [(n, 6) for n in range(7)]
    assert "vdev sweep" not in [thread.name for thread in threading.enumerate()]


def test_the_line_reproduces_the_run():
    def scenario(board):
        board.write(0x32, [0x02, 1])
        attempt(board.write, 0x32, [0x03, 1])

    [failure], board = sweep(scenario).failures, vdev.Board()
    exec(failure.reproduce)
    scenario(board)
    assert [board[0x32].peek(2), board[0x32].peek(3)] == [1, 0]
    assert "write G_PWM = 0x01" in str(failure)


class Retrying:
    """A board whose writes are tried again after a long pause, which shifts everything timed."""

    def __init__(self, board):
        self._board = board

    def write(self, *arguments):
        if not attempt(self._board.write, *arguments):
            self._board.advance(0.123)
            self._board.write(*arguments)

    def __getattr__(self, name):
        return getattr(self._board, name)

    def __getitem__(self, key):
        chip = self._board[key]
        chip.board = self
        return chip


def test_the_time_that_a_retry_takes_is_no_difference():
    result = sweep(lambda board: make_busy(Retrying(board)))
    assert result.transfers > 25
    assert set(outcomes(result)) == {"recovered"}, result


def test_a_lost_program_byte_and_a_lost_start_are_found_though_no_register_shows_them():
    def scenario(board):
        board.write(0x32, [0x08, 0x19])
        board.write(0x32, [0x01, 0x10])
        attempt(board.write, 0x32, [0x10, 0x41, 0x00, 0xC0, 0x00])
        board.write(0x32, [0x01, 0x20])
        attempt(board.write, 0x32, [0x00, 0x60])

    first, second = sweep(scenario, ["lp5521"]).failures
    assert "program R line 0" in first.differences[0]
    assert "lp5521 program R is stopped, not running" in second.differences


def test_a_kind_sweeps_only_the_transfers_that_it_can_strike():
    def scenario(board):
        board.write(0x32, [0x02, 1])
        board.write(0x32, [0x03, board.write_read(0x32, [0x05], 1)[0]])

    result = sweep(scenario, kinds=["flip-read", "lost-ack"])
    assert [(run.number, run.outcome) for run in result.runs] == [
        *((2, "silently-wrong"), (1, "error-reported"), (3, "error-reported"))
    ]


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        (lambda board: None, {}, "no transfer"),
        (lambda board: board.write(0x33, b""), {}, "with no fault it failed: BusError"),
        (
            lambda board: board.write(0x32, b""),
            {"kinds": ["flip-read"]},
            "no fault to sweep matches",
        ),
        (lambda board: None, {"kinds": ["nack-data,after=1"]}, "takes no after"),
        (lambda board: None, {"timeout": 0}, "time limit"),
        (lambda board: None, {"jobs": 0}, "1 to 256 jobs"),
        (lambda board: None, {"jobs": 257}, "1 to 256 jobs"),
    ],
)
def test_a_sweep_that_would_prove_nothing_is_refused(scenario, options, words):
    with pytest.raises(vdev.InputError, match=words):
        sweep(scenario, **options)


def test_a_scenario_that_does_not_repeat_is_refused():
    counts = iter([2, 1, 1])
    with pytest.raises(vdev.InputError, match="does not repeat"):
        sweep(lambda board: [board.write(0x32, b"") for _ in range(next(counts))])
