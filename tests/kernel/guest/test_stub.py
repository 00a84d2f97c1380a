import signal
import statistics
import time
from pathlib import Path

from smbus2 import SMBus

from guest import STUB_ADDRESSES, bridged
from support import eventually, rules, run_vdev


def test_without_the_stub_it_prints_the_modprobe_line(server):
    result = run_vdev("bridge", "stub", "--connect", server.address, timeout=300)
    assert result.returncode == 2
    assert f"modprobe i2c-stub {STUB_ADDRESSES}\n" in result.stderr


def test_what_the_chips_change_is_written_back(server, board, capsys):
    with bridged(server.address) as bridge, SMBus(bridge.bus) as bus:

        def becomes(register, value, address=0x32):
            eventually(lambda: bus.read_byte_data(address, register) == value)

        assert bus.read_word_data(0x32, 0x07) == 0x00AF
        bus.write_byte_data(0x32, 0x0E, 0xFA)
        becomes(0x0E, 0x02)
        bus.write_word_data(0x32, 0x05, 0x2211)
        becomes(0x06, 0x22)
        bus.write_byte_data(0x32, 0x0D, 0xFF)
        becomes(0x05, 0xAF)

        for register, data in [
            (0, [0x40]),
            (8, [0x19]),
            (1, [0x10]),
            (0x10, [0xD0, 0]),
            (1, [0x20]),
        ]:
            bus.write_i2c_block_data(0x32, register, data)
            time.sleep(0.01)
        bus.write_byte_data(0x32, 0x00, 0x60)
        becomes(0x00, 0x40)
        becomes(0x0C, 0x04)
        becomes(0x0C, 0x00)
        assert board[0x32].pin("INT")

        board[0x55].set_input("ASE", 2.24)
        bus.write_byte_data(0x55, 0x0B, 0x40)
        bus.write_byte_data(0x55, 0x2A, 0x01)
        becomes(0x0C, 204, address=0x55)

        lags = []
        for _ in range(20):
            began = time.monotonic()
            bus.write_byte_data(0x32, 0x0E, 0xFA)
            while bus.read_byte_data(0x32, 0x0E) != 0x02:
                time.sleep(0.005)
            lags.append(time.monotonic() - began)
            time.sleep(0.1)
    with capsys.disabled():
        print(f"(lag: median {statistics.median(lags):.3f} s, most {max(lags):.3f} s)", end=" ")
    assert set(rules(board)) == {"reserved-bits"}
    assert not list(Path("/sys/kernel/tracing/instances").iterdir())


def test_a_driver_that_spins_on_a_register_gets_its_answer(server, board):
    with bridged(server.address) as bridge, SMBus(bridge.bus) as bus:
        for _ in range(2):
            bus.write_byte_data(0x32, 0x0E, 0xFA)
            deadline = time.monotonic() + 240
            while bus.read_byte_data(0x32, 0x0E) != 0x02:
                assert time.monotonic() < deadline


def test_timing_rules_go_by_the_kernels_timestamps_and_lost_events_are_reported(server, board):
    with bridged(server.address) as bridge, SMBus(bridge.bus) as bus:
        bridge.send_signal(signal.SIGSTOP)
        for value in (0x40, 0xC0):
            bus.write_byte_data(0x32, 0x00, value)
            time.sleep(0.01)
        bridge.send_signal(signal.SIGCONT)
        eventually(lambda: board[0x32].peek("ENABLE") == 0xC0)
        first, second = board.transfers(2)
        assert [str(first), str(second), *rules(board)] == [
            "w2@0x32 0x00 0x40",
            "w2@0x32 0x00 0xc0",
        ]

        bridge.send_signal(signal.SIGSTOP)
        Path(f"/sys/kernel/tracing/instances/vdev-i2c-{bridge.bus}/buffer_size_kb").write_text("4")
        bus.write_byte_data(0x32, 0x07, 0x33)
        for _ in range(1000):
            bus.read_byte_data(0x32, 0x05)
        bridge.send_signal(signal.SIGCONT)
        eventually(lambda: board[0x32].peek("B_CURRENT") == 0x33)
    assert "the kernel lost" in bridge.errors


def test_polling_carries_writes_and_says_what_it_loses(server, board):
    with bridged(server.address, "--poll") as bridge, SMBus(bridge.bus) as bus:
        bus.write_byte_data(0x32, 0x0E, 0xFA)
        eventually(lambda: bus.read_byte_data(0x32, 0x0E) == 0x02)
        assert board[0x32].pin("GPO")
    assert "loses the order" in bridge.errors
