import base64
import hashlib
import json
import math
import os

import pytest

import vdev

from activity import make_busy
from support import ROOT, states

VERSION_1 = ROOT / "tests" / "data" / "version-1.snapshot"


def test_a_version_1_file_opens_whole(board):
    """The file is `make_busy`'s board 0.3 s later, with one fault. Never write it again."""
    board.load(VERSION_1)
    twin = make_busy(vdev.Board())
    twin.inject("nack-address", chip=0x32, after=3, probability=0.5, seed=1)
    twin.advance(0.3)
    assert board[0x55].led("FLASH").current_ma == 384.375
    for seconds in (0, 0.1, 0.25, 100):
        board.advance(seconds)
        twin.advance(seconds)
        assert [s.leds for s in states(board)] == [s.leds for s in states(twin)]
        # The file has one sample of its sound in 4 ms, so the ADC agrees once that has played.
        compared = [n for n in range(256) if n != 0x0C or board.now > 0.6]
        for loaded, made in zip(states(board), states(twin), strict=True):
            assert all(loaded.registers[n] == made.registers[n] for n in compared)
    assert board.faults == twin.faults


def resealed(old, new):
    body = VERSION_1.read_bytes().partition(b"\n")[2].replace(old, new, 1)
    return b"vdev-snapshot 1 %s\n%s" % (hashlib.sha256(body).hexdigest().encode(), body)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (lambda: b"", "not a vdev snapshot"),
        (lambda: VERSION_1.read_bytes()[:-100], "damaged"),
        (lambda: VERSION_1.read_bytes().replace(b'"pc":', b'"pc":1', 1), "checksum"),
        (lambda: VERSION_1.read_bytes().replace(b"snapshot 1", b"snapshot 2"), "newer vdev"),
        (lambda: resealed(b'"pc":', b'"pc":9'), "damaged"),
        (lambda: resealed(b'"now_fs":', b'"now_fs":9'), "event in the past"),
        (lambda: resealed(b'"since":0', b'"since":751700410743394'), "in the future"),
        (lambda: resealed(b'"word":57412,"began":', b'"word":57408,"began":99'), "in the future"),
        (lambda: vdev.Board(["lp5521"]).snapshot(), "this one has"),
    ],
)
def test_a_bad_snapshot_is_refused_and_the_board_stays_as_it_was(board, data, words):
    board.write(0x32, [0x02, 7])
    before = board.snapshot()
    with pytest.raises(vdev.InputError, match=words):
        board.restore(data())
    assert board.snapshot() == before


def test_a_large_snapshot_is_plain_json_that_holds_everything():
    board = vdev.Board()
    board.transfer_many([[vdev.Write(0x32, bytes([0x70, n % 251]))] for n in range(600)])
    board[0x54].feed_audio([math.sin(n) for n in range(60_000)], 4000)
    snapshot = board.snapshot()
    header, _, body = snapshot.partition(b"\n")
    assert header.endswith(hashlib.sha256(body).hexdigest().encode())
    saved = json.loads(body)
    assert [each["message"] for each in saved["violations"]] == [
        v.message for v in board.violations
    ]
    sound = saved["chips"]["lp3952"]["state"]["sound"]
    assert len(base64.b64decode(sound["rows"], validate=True)) == 15 * 250 * 16
    again = json.loads(vdev.Board.from_snapshot(snapshot).snapshot().partition(b"\n")[2])
    assert again["violations"] == saved["violations"]
    assert again["chips"]["lp3952"]["state"]["sound"] == sound


def test_a_snapshot_survives_crlf(board):
    board.restore(VERSION_1.read_bytes().replace(b"\n", b"\r\n"))
    assert board[0x32].mode == "normal"


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, board = tmp_path / "board.snapshot", vdev.Board()
    board.save(path)
    before = path.read_bytes()
    board.advance(1)

    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(vdev.InputError, match="No space left"):
        board.save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)
