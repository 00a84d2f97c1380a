import io
import re
import subprocess
from itertools import pairwise
from xml.etree import ElementTree

import pytest
from vcd.reader import TokenKind, tokenize

import vdev

from activity import make_busy
from support import CAPTURES, ROOT, need, rules, states

LP5521 = CAPTURES / "linux-lp5521.i2c"

DATA = ROOT / "tests" / "data"


def play(board, text, **options):
    return vdev.replay(board, io.BytesIO(text.encode()), **options)


def test_linuxs_lp5521_traffic(board):
    result = vdev.replay(board, LP5521)
    assert (result.transfers, result.mismatches, result.violations) == (58, [], [])
    assert (board[0x32].led("G").duty, board[0x32].led("G").current_ma) == (0.25, 10.0)
    assert board[0x32].inspect().programs[0].status == "running"


def test_linuxs_lp3952_traffic(board):
    result = vdev.replay(board, CAPTURES / "linux-lp3952.i2c")
    assert (result.ok, result.violations) == (True, [])
    for seconds in (0, 0.1, 100):
        board.advance(seconds)
        red, blue = board[0x54].led("R1"), board[0x54].led("B2")
        found = [red.duty, red.current_ma, blue.duty, blue.current_ma]
        assert found == pytest.approx([0.46, 21.77, 1, 10.88], abs=0.005)


def test_a_version_1_capture_plays_whole(board):
    result = vdev.replay(board, DATA / "version-1.i2c")
    assert (result.transfers, result.ok, board.now) == (4, True, 1.5)


def test_mismatches_carry_their_lines(board):
    result = play(board, "# a comment\nw1@0x32 5 r1 -> 0xaa\nw0@0x33\nw0@0x32 -> nack-address\n")
    assert [(each.line, each.expected, each.actual) for each in result.mismatches] == [
        (2, "0xaa", "0xaf"),
        (3, "success", "nack-address"),
        (4, "nack-address", "success"),
    ]


@pytest.mark.parametrize(
    ("second", "broken"), [("7.000500", []), ("7.000480", ["enable-write-too-soon"])]
)
@pytest.mark.parametrize("clock", ["manual", "realtime"])
def test_timestamps_are_honoured(board, clock, second, broken):
    board.set_clock(clock)
    play(board, f"7.0 w2@0x32 0 0x40\n{second} w2@0x32 0 0x40\n")
    assert rules(board) == broken


def test_ftrace_text_plays(board):
    result = vdev.replay(board, DATA / "trace.ftrace")
    assert (result.transfers, result.mismatches) == (4, [])
    assert (board[0x32].peek("R_PWM"), rules(board)[0]) == (0x80, "enable-write-too-soon")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("2 w2@0x32 0", "announces 2 bytes but has 1"),
        ("2 w1@0x32 0 r2 -> 0", "read 2 bytes"),
        ("2 w1@0x32 0x100", "0 to 255"),
        ("2 w1@0x32 010", "octal"),
        ("2 w0@0x32 -> nak-data", "did you mean nack-data"),
        ("0.5 w0@0x32", "earlier"),
        ("2,5 w0@0x32", "expected seconds"),
        ("# vdev capture 2", "newer vdev"),
        ("CPU:0 [LOST 5 EVENTS]", "lost events"),
    ],
)
def test_a_faulty_file_names_its_line_and_plays_nothing(tmp_path, line, words):
    (tmp_path / "bad.i2c").write_text(f"1 w2@0x32 2 9\n{line}\n")
    board = vdev.Board()
    with pytest.raises(vdev.InputError, match=f"bad.i2c:2: .*{words}"):
        vdev.replay(board, tmp_path / "bad.i2c")
    assert board.history.transfers == 0


def test_a_recording_replays_to_the_same_state(board, tmp_path):
    with vdev.Recorder(board, capture=tmp_path / "out.i2c"):
        vdev.replay(board, LP5521)
        board.scan()
        board.advance(0.3)
    twin = vdev.Board()
    assert vdev.replay(twin, tmp_path / "out.i2c").ok
    assert states(twin) == states(board)


def test_sigrok_reads_the_captures_bytes_back_from_the_vcd(board, tmp_path):
    with vdev.Recorder(board, vcd=tmp_path / "out.vcd"):
        vdev.replay(board, LP5521)
    command = [need("sigrok-cli"), "-I", "vcd:compress=100000", "-i", tmp_path / "out.vcd"]
    command += [
        "-P",
        "i2c:scl=scl:sda=sda",
        "-A",
        "i2c=address-read:address-write:data-read:data-write",
    ]
    decoded = subprocess.check_output(command, text=True)
    expected = []
    for line in re.findall(r"^[0-9].*", LP5521.read_text(), re.MULTILINE):
        expected += re.findall(r"0x(\w\w)", line)
    assert re.findall(r": (\w\w)$", decoded.lower(), re.MULTILINE) == expected


def changes_in(path):
    names, changes, now, unit_s = {}, {}, 0, None
    with path.open("rb") as stream:
        for token in tokenize(stream):
            if token.kind is TokenKind.VAR:
                names[token.var.id_code] = token.var.reference
            elif token.kind is TokenKind.TIMESCALE:
                assert token.timescale.unit.value == "ns"
                unit_s = (
                    int(getattr(token.timescale.magnitude, "value", token.timescale.magnitude))
                    * 1e-9
                )
            elif token.kind is TokenKind.CHANGE_TIME:
                now = token.data * unit_s
            elif token.kind.name.startswith("CHANGE"):
                changes.setdefault(names[token.data.id_code], []).append((now, token.data.value))
    return changes


@pytest.mark.parametrize(
    ("selector", "rises_before"),
    [({}, 8), ({"byte": 1}, 26), ({"direction": "read", "byte": 1}, 54)],
)
def test_a_vcd_has_a_stretch_at_the_acknowledge_that_it_struck(
    board, tmp_path, selector, rises_before
):
    board.inject("stretch", delay=0.001, **selector)
    with vdev.Recorder(board, vcd=tmp_path / "out.vcd"):
        board.write_read(0x32, [0x02, 1], 2)
    rises = [time for time, value in changes_in(tmp_path / "out.vcd")["scl"][1:] if value == "1"]
    gaps = {n: late - early for n, (early, late) in enumerate(pairwise(rises), 1)}
    long = {n: gap for n, gap in gaps.items() if gap > 1e-5}
    assert long == {rises_before: pytest.approx(0.001 + 1 / 400_000)}


def test_a_vcd_has_true_bit_timing_and_pins_modes_and_leds(tmp_path):
    board = vdev.Board(["lp5521"])
    with vdev.Recorder(board, vcd=tmp_path / "out.vcd"):
        board.write(0x32, [0x00, 0x40, 0x30, 51])
        board.write(0x32, [0x0E, 0x02])
        board.advance(0.001)
    changes = changes_in(tmp_path / "out.vcd")
    rises = [time for time, value in changes["scl"][1:] if value == "1"]
    assert rises[8] - rises[0] == pytest.approx(8 / 400_000)
    assert [value for _, value in changes["mode_startup"]] == ["0", "1", "0"]
    assert [value for _, value in changes["GPO"]] == ["0", "1"]
    assert changes["R_duty"][-1] == (pytest.approx(570e-6), pytest.approx(0.2))


def test_a_plot_names_the_lit_leds_and_marks_faults_and_violations(tmp_path):
    for name in ("out.svg", "out.png"):
        board = vdev.Board()
        with vdev.Recorder(board, plot=tmp_path / name):
            board.inject("flip-write", chip=0x32, count=1, register=0x0E)
            make_busy(board).write(0x32, [0x0E, 0x80])
            board.advance(1)
    assert ElementTree.parse(tmp_path / "out.svg").getroot().tag.endswith("svg")
    text = (tmp_path / "out.svg").read_text()
    assert all(
        word in text
        for word in ("lp39542", "FLASH", "WLED1..WLED4", "flip-write", "boost-overload")
    )
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_a_long_recording_reaches_the_disk_as_it_goes(tmp_path):
    board = vdev.Board()
    with vdev.Recorder(board, capture=tmp_path / "out.i2c", vcd=tmp_path / "out.vcd"):
        for _ in range(1000):
            board.write_read(0x32, b"\x05", 1)
        assert min(path.stat().st_size for path in tmp_path.iterdir()) > 30_000


def test_a_bad_destination_is_refused_before_any_file_is_touched(tmp_path):
    (tmp_path / "old.i2c").write_text("precious")
    for options in ({"vcd": tmp_path / "no" / "a.vcd"}, {"plot": tmp_path / "a.gif"}):
        with pytest.raises(vdev.InputError):
            vdev.Recorder(vdev.Board(), capture=tmp_path / "old.i2c", **options)
    assert (tmp_path / "old.i2c").read_text() == "precious"


@pytest.mark.parametrize(("delay_s", "broken"), [(500e-6, []), (400e-6, ["enable-write-too-soon"])])
def test_a_replay_that_has_fallen_behind_keeps_a_delay_and_catches_up_later(delay_s, broken):
    # The read takes 2.2 ms on the wire. ENABLE needs 488 us between writes.
    capture = f"0 r96@0x32\n0.0001 w2@0x32 0 0x40\n{0.0001 + delay_s:.6f} w2@0x32 0 0x40\n1\n"
    board = vdev.Board()
    result = vdev.replay(board, io.BytesIO(capture.encode()))
    assert ([each.rule for each in result.violations], board.now) == (broken, 1)
