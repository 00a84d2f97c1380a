"""A call that is refused leaves the board as it was."""

import hashlib
import json

import numpy as np
import pytest

import vdev
from vdev import Write

from activity import make_busy

GOOD = [Write(0x32, b"\x05\x01")]


def with_last(sample):
    return np.append(np.zeros(300_000), sample)


def edited(board, change):
    saved = json.loads(board.snapshot().partition(b"\n")[2])
    change(saved)
    body = json.dumps(saved).encode() + b"\n"
    return b"vdev-snapshot 1 %s\n%s" % (hashlib.sha256(body).hexdigest().encode(), body)


def restore(change):
    return lambda board: board.restore(edited(board, change))


REFUSED = {
    "too much sound": lambda b: b[0x54].feed_audio(np.zeros(4000 * 590, "f4"), 4000),
    "NaN at the end of a sound": lambda b: b[0x54].feed_audio(with_last(np.nan), 8000),
    "a sample past float32": lambda b: b[0x54].feed_audio(with_last(1e300), 8000),
    "sound on another input": lambda b: b[0x54].feed_audio(with_last(0), 8000, input="VDD"),
    "sound on a deaf chip": lambda b: b[0x32].feed_audio([0.0], 8000, input="VDD"),
    "an advance past the end of time": lambda b: b.advance(500 * 365.25 * 86400),
    "a step past the end of time": lambda b: b.bus_start(0x32, at=1e12),
    "a byte with no start": lambda b: b.bus_write(0, at=100),
    "a bad transfer late in a batch": lambda b: b.transfer_many([GOOD, GOOD * 43]),
    "a wait for a pin that is not there": lambda b: b.wait_for_pins("lp5521.NRST", 1),
    "driving an output": lambda b: b[0x32].set_pin("GPO", True),
    "an input out of range": lambda b: b[0x32].set_input("VDD", 99),
    "a fault whose window has ended": lambda b: b.inject("vanish", chip=0x32, end=0.001),
    "a fault that the chip cannot have": lambda b: b.inject("clock-lost", chip=0x59),
    "removing no fault": lambda b: b.remove_fault(9),
    "too many violations": restore(lambda s: s.update(violations=s["violations"][:1] * 10_001)),
    "a rule's name too long": restore(lambda s: s["violations"][0].update(rule="x" * 256)),
    "two faults of one number": restore(lambda s: s.update(faults=s["faults"] * 2)),
    "a fault not yet numbered": restore(lambda s: s.update(last_fault_id=0)),
    "a starting fault on no chip": restore(
        lambda s: s["layout"].update(faults=[{"kind": "vanish", "chip": 9}])
    ),
    "too many starting faults": restore(
        lambda s: s["layout"].update(faults=[{"kind": "nack-address"}] * 257)
    ),
    "an endless wire": restore(
        lambda s: s["layout"].update(wires=[["0x32.TRIG", "0x32.INT"] * 100_000])
    ),
    "endless reported conditions": restore(
        lambda s: s["chips"]["lp5521"].update(reported=[["rule", "x" * (2 << 20)]])
    ),
}


@pytest.fixture(scope="module")
def busy_snapshot():
    board = make_busy(vdev.Board())
    board[0x54].feed_audio(np.zeros(4000 * 20, "f4"), 4000)
    board.write(0x32, b"\x70\x01")
    board.inject("nack-address", chip=0x59)
    board.advance(0.2)
    return board.snapshot()


@pytest.mark.parametrize("name", REFUSED)
def test_a_refused_call_changes_nothing(board, busy_snapshot, name):
    board.restore(busy_snapshot)
    before = board.snapshot(), board.history
    with board.watch() as watch:
        with pytest.raises(vdev.InputError):
            REFUSED[name](board)
        assert watch.events() == []
    assert (board.snapshot(), board.history) == before


def test_a_restored_message_is_cut_as_a_live_one_is(board, busy_snapshot):
    board.restore(busy_snapshot)
    board.restore(edited(board, lambda s: s["violations"][0].update(message="x" * 100_000)))
    assert board.violations[0].message == "x" * 16_000
