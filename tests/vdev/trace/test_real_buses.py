"""Replaying what was recorded on a real bus: its times, its other chips, and the verdict."""

import io
import os
import runpy

import pytest

import vdev
from vdev._trace.listing import capture_lines
from vdev._trace.trace import Trace

import analysers
from analysers import LP5521, levels, vcd
from support import ROOT

TIMED = {
    "vcd": lambda traffic: vcd(levels(traffic)),
    "packets": analysers.saleae_packets,
    "results": analysers.saleae_results,
    "table": analysers.saleae_table,
    "beagle": analysers.beagle,
    "sigrok-cli": analysers.sigrok_text,
}
TOO_SOON = ["enable-write-too-soon"]


def play(board, data, **options):
    return vdev.replay(board, io.BytesIO(data), **options)


def broken(result):
    return [each.rule for each in result.violations]


def through_decode(data):
    with Trace(io.BytesIO(data)) as trace:
        trace.settle_addresses([], sure=False)
        return "\n".join(capture_lines(trace, vdev.Board().info.chips)).encode()


@pytest.mark.parametrize("name", TIMED)
@pytest.mark.parametrize(("pause_us", "rules"), [(190, TOO_SOON), (205, [])])
def test_spacing_is_judged_on_true_times(name, pause_us, rules):
    """A write of two bytes takes 290 us at 100 kHz, and ENABLE needs 488 us."""
    data = TIMED[name](f"S 64 00 40 P +{pause_us} S 64 00 40 P")
    result = play(vdev.Board(), data, sample_rate=1e6)
    assert (result.ok, broken(result), result.notes) == (True, rules, [])


@pytest.mark.parametrize("convert", [bytes, through_decode])
@pytest.mark.parametrize(
    ("traffic", "rules"),
    [
        ("S 64 00 40 P S 64 00 +250 40 P", []),
        ("S 64 00 +900 40 P S 64 00 40 P", TOO_SOON),
        ("S 64 00 40 S 64 +250 00 40 P S 64 05 S 65 +5000 af* P", []),
    ],
)
def test_a_stretched_clock_moves_the_bytes_after_it(board, convert, traffic, rules):
    result = play(board, convert(vcd(levels(traffic))))
    assert (result.ok, broken(result), board.info.bus_hz) == (True, rules, 400_000)


def test_a_bus_that_is_too_fast_is_reported():
    assert broken(play(vdev.Board(), vcd(levels(LP5521, 2000)))) == ["bus-too-fast"]
    assert broken(play(vdev.Board(), vcd(levels(LP5521, 2500)))) == []


@pytest.mark.parametrize("convert", [bytes, through_decode])
def test_with_no_times_no_timing_is_judged(convert):
    text = analysers.sigrok_text("S 64 00 40 P S 64 00 40 P S 64 08 19 P S 64 01 30 P S 64 02 ff P")
    board = vdev.Board()
    result = play(board, convert(text))
    assert (result.ok, result.violations, board[0x32].led("R").duty) == (True, [], 1)
    assert "no timing was judged" in result.notes[-1]
    assert broken(play(vdev.Board(), b"w2@0x32 0 0x40\nw2@0x32 0 0x40\n")) == TOO_SOON


@pytest.mark.parametrize("export", [TIMED["vcd"], analysers.sigrok_text])
def test_an_eeprom_is_busy_while_it_is_polled(export):
    eeprom = runpy.run_path(str(ROOT / "examples" / "eeprom" / "vdev_eeprom.py"))["Eeprom"]
    vdev.chips.register_chip(eeprom)
    traffic = "S a0 07 5a P +2000 S a0* +2000 S a0* P +1000 S a0 07 S a1 5a* P"
    result = play(vdev.Board(["24c02"]), export(traffic))
    assert (result.ok, result.transfers) == (True, 4)


@pytest.mark.parametrize("convert", [bytes, through_decode])
def test_other_chips_are_skipped_and_counted(convert):
    traffic = "S 90 00 S 91 19 00* P S 90* P S 91 77* S 64 05 S 65 af* P S 66* P"
    result = play(vdev.Board(), convert(vcd(levels(traffic))))
    assert (result.ok, result.transfers, result.skipped) == (True, 2, 2)
    assert result.notes == ["skipped 2 transfers to chips that are not on the board: 2 to 0x48"]


@pytest.mark.parametrize(
    ("traffic", "hint"),
    [
        ("S 66 00 40 P S 20* P", "--chip lp5521@0x33"),
        ("S a0 00 40 P", "--chip memory@0x50"),
        ("S 20* P", "no chip answered"),
    ],
)
def test_a_replay_that_checks_nothing_fails_with_a_hint(traffic, hint):
    result = play(vdev.Board(), vcd(levels(traffic)))
    assert (result.ok, result.mismatch_count, hint in result.notes[-1]) == (False, 0, True)


def test_vdevs_own_capture_skips_nothing_and_names_its_board():
    result = play(vdev.Board(), b"# vdev capture 1, of a board with --chip lp5521@0x33\nw0@0x33\n")
    assert (result.mismatch_count, result.skipped) == (1, 0)
    assert result.notes == ["the capture is of another board; replay it with --chip lp5521@0x33"]


def test_a_mismatch_in_levels_has_its_time_and_a_refusal_its_place():
    result = play(vdev.Board(), vcd(levels("+1000 S 64 05 S 65 aa* P S 64 0d ff 00* P")))
    first, second = result.mismatches
    assert (first.time, first.expected, first.actual) == (
        pytest.approx(1050e-6, abs=1e-6),
        "0xaa",
        "0xaf",
    )
    assert (second.expected[-9:], second.actual[-9:]) == ("at byte 2", "at byte 1")


def test_a_long_reply_is_shown_from_where_it_differs():
    line = f"w1@0x32 0x10 r80 -> {'0 ' * 70}7 {'0 ' * 9}".encode()
    assert play(vdev.Board(), line).mismatches[0].expected.startswith("from byte 70 on 0x07 0x00")


def test_a_file_of_the_kernels_cannot_seek_to_its_end():
    class Generated(io.BytesIO):
        def seek(self, offset, whence=io.SEEK_SET):
            raise OSError("Invalid argument")

    assert vdev.replay(vdev.Board(), Generated(b"w1@0x32 5 r1 -> 0xaf")).ok


@pytest.mark.parametrize("data", [b"", b"# only a comment\n", b"w2@0x32 5 1\ngarbage\n"])
def test_an_empty_or_faulty_stream_plays_nothing(data):
    reading, writing = os.pipe()
    os.write(writing, data)
    os.close(writing)
    board = vdev.Board()
    with os.fdopen(reading, "rb") as pipe, pytest.raises(vdev.InputError):
        vdev.replay(board, pipe)
    assert board.history.transfers == 0
