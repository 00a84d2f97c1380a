"""Transfers made one step at a time, the bus speed, and waiting for pins."""

import errno
import re
import subprocess

import pytest

import vdev
from vdev import Read, Write

from support import need, rules

BIT = 1 / 400_000


def step_write(board, address, data):
    """Write as a controller does, up to the first NACK. Return each acknowledge bit."""
    acks = [board.bus_start(address)]
    for byte in data:
        if acks[-1]:
            acks.append(board.bus_write(byte))
    board.bus_stop()
    return acks


def step_read(board, address, register, length):
    board.bus_start(address)
    board.bus_write(register)
    board.bus_start(address, read=True)
    data = bytes(board.bus_read() for _ in range(length))
    board.bus_stop()
    return data


def test_steps_are_logged_as_one_transfer(board):
    assert step_read(board, 0x32, 0x05, 2) == b"\xaf\xaf"
    (event,) = board.transfers()
    assert (event.messages, event.reads) == ((Write(0x32, b"\x05"), Read(0x32, 2)), (b"\xaf\xaf",))
    assert event.duration == board.now == pytest.approx(48 * BIT)


def test_a_byte_takes_effect_before_the_stop(board):
    board.bus_start(0x32)
    board.bus_write(0x02)
    board.bus_write(0x77)
    assert (board[0x32].peek("R_PWM"), board.transfers()) == (0x77, [])


def test_after_a_nack_nobody_listens_until_the_next_start(board):
    assert (board.bus_start(0x33), board.bus_write(2)) == (False, False)
    assert (board.bus_start(0x33, read=True), board.bus_read()) == (False, 0xFF)
    assert step_write(board, 0x32, [0x0D, 0xFF]) == [True, True, False]
    errors = [(each.error, each.byte_index) for each in board.transfers()]
    assert errors == [("nack-address", None), ("nack-address", None), ("nack-data", 1)]


def test_a_whole_transfer_goes_on_from_an_open_one(board):
    board.bus_start(0x32)
    board.bus_write(0x05)
    assert board.read(0x32, 1) == b"\xaf"
    assert [str(each) for each in board.transfers()] == ["w1@0x32 0x05 r1@0x32 -> 0xaf"]


@pytest.mark.parametrize("clock", ["manual", "realtime"])
def test_timed_steps_count_wire_time_once(board, clock):
    board.set_clock(clock, 1e-6)
    for start in (1.0, 1.00048, 1.00097):
        board.bus_start(0x32, at=start)
        board.bus_write(0x00, at=start + 10 * BIT)
        board.bus_write(0x40, at=start + 19 * BIT)
        board.bus_stop(at=start + 28 * BIT)
        assert board.now == pytest.approx(start + 29 * BIT, abs=1e-6)
    (violation,) = board.violations
    assert "480 us after" in violation.message


def test_a_step_whose_time_has_passed_happens_now(board):
    board.advance_to(2)
    board.advance_to(1)
    board.bus_start(0x32, at=1)
    assert board.now == pytest.approx(2 + 10 * BIT)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda board: board.bus_write(1, at=5), "first send a start with a write address"),
        (lambda board: board.bus_read(at=5), "first send a start with a read address"),
        (lambda board: board.bus_start(0x64 << 1), "use 0x64"),
        (lambda board: board.bus_start(0x32, at=-1), "zero or more"),
        (lambda board: board.bus_write(256), "0 to 255"),
        (lambda board: board.set_bus_hz(9), "10 to 5,000,000"),
        (lambda board: board.set_bus_hz("100k"), "10 to 5,000,000"),
        (lambda board: board.wait_for_pins("INT", 1), "CHIP.PIN"),
        (lambda board: board.wait_for_pins(["lp5521.IRQ"], 1), "IRQ"),
        (lambda board: board.wait_for_pins({"lp5521.INT": "low"}, 1), "True, False or None"),
    ],
)
def test_a_bad_step_is_named_and_changes_nothing(board, call, words):
    before = board.snapshot()
    with pytest.raises(vdev.InputError, match=words):
        call(board)
    assert board.snapshot() == before


def test_a_master_that_never_stops_is_logged_in_parts_and_bounded():
    board = vdev.Board()
    for _ in range(43):
        board.bus_start(0x32, read=True)
    assert [len(each.messages) for each in board.transfers()] == [42]
    for _ in range(8192):
        board.bus_read()
    with pytest.raises(vdev.LimitError, match="8,192"):
        board.bus_read()


def test_a_lost_arbitration_ends_the_transfer(board):
    board.inject("arbitration-lost", byte=1, count=1)
    with pytest.raises(vdev.BusError) as failure:
        step_write(board, 0x32, [2, 9])
    assert (failure.value.errno, board.transfers()[0].error) == (errno.EAGAIN, "arbitration-lost")
    assert step_write(board, 0x32, [2, 9]) == [True] * 3


@pytest.mark.parametrize(
    ("rule", "acks", "stored"),
    [
        ("nack-data", [True, True, False], (0, 0)),
        ("nack-data,register=G_PWM", [True, True, True, False], (7, 0)),
        ("lost-ack", [True, True, False], (7, 0)),
        ("nack-address,register=R_PWM", [True, False], (0, 0)),
        ("nack-address,direction=write", [True, True, False], (0, 0)),
        ("nack-address,direction=read", [True] * 4, (7, 8)),
        ("vanish,register=G_PWM", [True, True, True, False], (7, 0)),
    ],
)
def test_a_rule_strikes_as_soon_as_the_steps_show_that_it_matches(rule, acks, stored):
    board = vdev.Board(faults=[f"{rule},chip=0x32"])
    assert step_write(board, 0x32, [2, 7, 8]) == acks
    assert (board[0x32].peek(2), board[0x32].peek(3)) == stored


def test_the_write_that_selects_a_register_counts_as_its_read(board):
    writes = board.inject("nack-address", direction="write")
    assert (step_read(board, 0x32, 5, 1), writes.hits) == (b"\xaf", 0)
    board.inject("nack-address", direction="read")
    assert step_read(board, 0x32, 5, 1) == b"\xff"


@pytest.mark.parametrize("selector", [{"register": 6}, {"byte": 1}])
def test_faults_reach_the_data_of_a_counted_read(board, selector):
    board.write(0x32, [5, 2])
    fault = board.inject("flip-read", chip=0x32, mask=0x80, **selector)
    assert board.transfer(Write(0x32, b"\5"), Read(0x32, 1, counted=True)) == [b"\x02\x2f\xaf"]
    assert fault.hits == 1


def test_the_speed_sets_the_wire_time_until_a_reset(board):
    watch = board.watch("speed")
    board.set_bus_hz(100_000)
    board.write_read(0x32, [5], 1)
    assert (board.now, board.info.bus_hz) == (390e-6, 100_000)
    board.set_bus_hz(1_000_000)
    board.write_read(0x32, [5], 1)
    assert rules(board) == ["bus-too-fast"]
    board.reset()
    assert board.info.bus_hz == 400_000
    assert [each.bus_hz for each in watch.events()] == [100_000, 1_000_000, 400_000]


def interrupt_after_a_while(board):
    """Start a program, and return when a watcher of a twin board sees INT fall."""
    vdev.assemble("wait 100ms\nend I").load(board[0x32])
    twin = vdev.Board.from_snapshot(board.snapshot())
    watch = twin.watch("pin")
    twin.advance(1)
    (edge,) = watch.events()
    return edge


def test_a_wait_stops_at_the_edge(board):
    edge = interrupt_after_a_while(board)
    assert board.wait_for_pins("lp5521.INT", until=0.05) == []
    assert board.now == 0.05 < board.next_pin_change() <= edge.time
    assert board.wait_for_pins(["0x32.TRIG", "0x32.int"], 10) == [edge]
    assert board.now == edge.time


def test_a_wait_for_a_level_that_the_pin_has_ends_at_once(board):
    assert [each.pin for each in board.wait_for_pins({"lp5521.INT": True}, 5)] == ["INT"]
    assert (board.now, board.next_pin_change()) == (0, None)
    assert board.wait_for_pins({"lp5521.INT": False}) == []
    assert board.wait_for_pins({"lp5521.INT": False}, 5) == []
    assert board.now == 5


def test_a_wait_follows_the_realtime_clock(board):
    edge = interrupt_after_a_while(board)
    board.set_clock("realtime", 10)
    (found,) = board.wait_for_pins({"lp5521.INT": False}, 60)
    assert edge.time <= found.time <= board.now < 60


def test_going_from_one_possible_change_to_the_next_finds_the_edge(board):
    edge = interrupt_after_a_while(board)
    for _ in range(10):
        if board[0x32].pin("INT"):
            board.advance_to(board.next_pin_change())
    assert board.now == pytest.approx(edge.time, abs=1e-12)


def test_a_snapshot_keeps_the_speed_and_leaves_the_bus_idle(board):
    board.set_bus_hz(50_000)
    board.bus_start(0x32)
    twin = vdev.Board.from_snapshot(board.snapshot())
    twin.write(0x32, b"")
    assert (twin.info.bus_hz, str(twin.transfers()[0])) == (50_000, "w0@0x32")
    assert twin.now == pytest.approx(21 / 50_000)


def test_a_rule_counts_steps_as_it_does_whole_transfers_even_where_it_cannot_act(board):
    board.inject("nack-data", after=1, count=1)
    assert [step_write(board, 0x32, data)[-1] for data in ([2], [2, 1], [2, 1])] == [
        True,
        False,
        True,
    ]


@pytest.mark.parametrize(("kind", "stored"), [("disconnect-before", 0), ("disconnect-after", 7)])
def test_a_link_fault_ends_a_transfer_in_steps(kind, stored):
    board = vdev.Board(faults=[f"{kind},direction=write,count=1"])
    with pytest.raises(ConnectionError):
        step_write(board, 0x32, [2, 7])
    assert board.transfers()[0].messages == (Write(0x32, bytes([2, 7][: 1 + bool(stored)])),)
    assert board.write_read(0x32, [2], 1) == bytes([stored])


def test_a_capture_and_a_vcd_hold_steps_as_one_transfer_at_each_speed(board, tmp_path):
    with vdev.Recorder(board, capture=tmp_path / "out.i2c", vcd=tmp_path / "out.vcd"):
        for speed_hz in (100_000, 1_000_000, 5_000_000):
            board.set_bus_hz(speed_hz)
            step_read(board, 0x32, 0x05, 1)
            board.advance(0.001)
    assert (tmp_path / "out.i2c").read_text().count(" w1@0x32 0x05 r1@0x32 -> 0xaf\n") == 3
    command = [need("sigrok-cli"), "-i", tmp_path / "out.vcd", "-P", "i2c:scl=scl:sda=sda"]
    command += ["-A", "i2c=data-read:stop", "--protocol-decoder-samplenum"]
    decoded = subprocess.check_output(command, text=True)
    spans = re.findall(r"(\d+)-(\d+) i2c-1: Data read: AF\n.*Stop", decoded)
    # Eight bits in samples of 100 ns, of which a bit needs four.
    assert [int(end) - int(start) for start, end in spans] == [800, 80, 32]


def test_a_link_that_drops_in_a_counted_read_leaves_what_was_carried_in_the_log():
    board = vdev.Board(faults=["disconnect-before,register=6,direction=read"])
    with pytest.raises(ConnectionError):
        board.transfer(Write(0x32, b"\x04\x02"), Write(0x32, b"\x04"), Read(0x32, 1, counted=True))
    assert [each.reads for each in board.transfers()] == [(b"\x02",)]


@pytest.mark.parametrize("selector", ["register=G_PWM", "direction=write"])
@pytest.mark.parametrize("kind", ["vanish", "stuck-pin,pin=EN,level=low"])
def test_a_chip_that_a_rule_silenced_answers_the_next_try(kind, selector):
    board = vdev.Board(faults=[f"{kind},chip=lp5521,{selector},every=2"])
    assert [all(step_write(board, 0x32, [0x03, 1])) for _ in range(6)] == [True, False] * 3


def test_pauses_are_told_only_to_those_who_ask(board):
    everything, pauses = board.watch(), board.watch("pause")
    step_write(board, 0x32, [0x02, 1])
    board.bus_start(0x32, at=1)
    board.bus_write(0x05)
    board.bus_start(0x32, read=True, at=1.001 + 19 * BIT)
    board.bus_read()
    board.bus_stop(at=1.003 + 38 * BIT)
    (event,) = pauses.events()
    assert dict(event.pauses) == pytest.approx({2: 0.001, 4: 0.002})
    assert {each.kind for each in everything.events()} == {"transfer"}


def pause_before_the_value(board):
    board.bus_start(0x32)
    board.bus_write(0x00)
    board.bus_write(0x40, at=board.now + 0.001)
    board.bus_stop()


def pause_before_the_stop(board):
    board.bus_start(0x32)
    board.bus_write(0x00)
    board.bus_write(0x40)
    board.bus_stop(at=board.now + 0.001)


def enable(board):
    board.write(0x32, [0x00, 0x40])


@pytest.mark.parametrize(
    ("acts", "broken"),
    [
        ([pause_before_the_value, enable], ["enable-write-too-soon"]),
        ([pause_before_the_stop, enable], []),
        ([enable, pause_before_the_value], []),
        # At 50 kHz the 29 bits between the two values take 580 us, and ENABLE needs 488.
        ([enable, lambda board: board.set_bus_hz(50_000), enable], []),
        ([lambda board: board.set_bus_hz(1_000_000), enable], ["bus-too-fast"]),
    ],
)
def test_a_recording_replays_with_the_verdict_of_the_run(board, tmp_path, acts, broken):
    files = {"capture": tmp_path / "out.i2c", "vcd": tmp_path / "out.vcd"}
    with vdev.Recorder(board, **files):
        for act in acts:
            act(board)
    assert rules(board) == broken
    for file in files.values():
        assert [each.rule for each in vdev.replay(vdev.Board(), file).violations] == broken


def test_a_chip_is_asked_whether_it_responds_at_each_acknowledge_bit():
    @vdev.chips.register_chip
    class Sleeper(vdev.chips.RegisterChip):
        model, addresses = "sleeper", (0x20,)

        def responds(self):
            return self.now < 10 * vdev.chips.US

    # The address is acknowledged after 10 bits, which is 25 us.
    with pytest.raises(vdev.BusError, match="address"):
        vdev.Board(["sleeper"]).write(0x20, [0x00])


@pytest.mark.parametrize(
    "rule", [{"kind": "disconnect-after"}, {"kind": "delay-reply", "delay": 0.5}]
)
def test_a_link_rule_that_is_removed_between_two_steps_does_not_strike(board, rule):
    board.inject(**rule)
    board.bus_start(0x32)
    board.bus_write(0x05)
    board.clear_faults()
    board.bus_stop()
    assert board.now == pytest.approx(20 * BIT)


def test_a_snapshot_in_an_open_transfer_keeps_the_verdict_that_waits_for_the_stop(board):
    for data in ([0x0B, 0xE0], [0x00, 0x20], [0x50, 0xE0, 0x00]):
        board.write(0x55, data)
    board.advance(0.02)
    assert all([board.bus_start(0x55), board.bus_write(0x11), board.bus_write(0x04)])
    assert rules(board) == []
    board.restore(board.snapshot())
    assert rules(board) == ["sync-without-clock"]
