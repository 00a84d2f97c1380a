import errno
import inspect
import json
import sys
from pathlib import Path

import pytest
import smbus2

import vdev

from support import need, run_vdev


def test_it_has_smbus2s_methods_and_arguments():
    for name, method in inspect.getmembers(smbus2.SMBus, inspect.isfunction):
        if not name.startswith("_"):
            ours = inspect.signature(getattr(vdev.SMBus, name)).parameters
            assert list(ours) == list(inspect.signature(method).parameters), name


@pytest.mark.parametrize(
    ("method", "arguments", "result", "wire"),
    [
        ("write_quick", (), None, "w0@0x32"),
        ("write_byte", (5,), None, "w1@0x32 0x05"),
        ("read_byte", (), 0xAF, "r1@0x32"),
        ("write_byte_data", (2, 9), None, "w2@0x32 0x02 0x09"),
        ("read_byte_data", (5,), 0xAF, "w1@0x32 0x05 r1@0x32"),
        ("write_word_data", (2, 0x1234), None, "w3@0x32 0x02 0x34 0x12"),
        ("read_word_data", (4,), 0xAF02, "w1@0x32 0x04 r2@0x32"),
        ("process_call", (2, 0x0709), 0xAF02, "w3@0x32 0x02 0x09 0x07 r2@0x32"),
        ("write_block_data", (2, [9]), None, "w3@0x32 0x02 0x01 0x09"),
        ("read_block_data", (4,), [0xAF, 0xAF], "w1@0x32 0x04 r?@0x32"),
        ("block_process_call", (2, [9]), [0xAF, 0xAF], "w3@0x32 0x02 0x01 0x09 r?@0x32"),
        ("write_i2c_block_data", (2, [9, 8]), None, "w3@0x32 0x02 0x09 0x08"),
        ("read_i2c_block_data", (4, 2), [2, 0xAF], "w1@0x32 0x04 r2@0x32"),
    ],
)
def test_each_transaction_has_the_smbus_specifications_shape(
    board, method, arguments, result, wire
):
    board.write(0x32, [4, 2])
    assert getattr(vdev.SMBus(board), method)(0x32, *arguments) == result
    assert " ".join(map(str, board.transfers(1)[0].messages)) == wire


@pytest.mark.parametrize("i2c_msg", [smbus2.i2c_msg, vdev.SMBus.i2c_msg])
def test_i2c_rdwr(board, i2c_msg):
    read = i2c_msg.read(0x32, 2)
    vdev.SMBus(board).i2c_rdwr(i2c_msg.write(0x32, [4]), read)
    assert list(read) == [0, 0xAF]


def test_a_bus_number_means_the_server_and_errors_have_linuxs_errno(monkeypatch):
    with vdev.Server() as server:
        monkeypatch.setenv("VDEV_CONNECT", server.address)
        with vdev.SMBus(1) as bus, pytest.raises(OSError) as failure:
            assert bus.read_byte_data(0x54, 0x0D) == 0x3F
            bus.read_byte(0x33)
    assert failure.value.errno == errno.ENXIO


def test_a_packet_error_code_is_crc_8_of_the_wire(board):
    bus = vdev.SMBus(board)
    bus.enable_pec()
    bus.write_byte_data(0x32, 2, 0x55)
    remainder = int.from_bytes(bytes([0x64, 2, 0x55, board[0x32].peek(3)]))
    while remainder.bit_length() > 8:
        remainder ^= 0x107 << remainder.bit_length() - 9
    assert remainder == 0
    with pytest.raises(OSError) as failure:
        bus.read_byte_data(0x32, 5)
    assert failure.value.errno == errno.EBADMSG


def test_edge_cases_end_as_they_do_with_smbus2_on_i2c_dev():
    need("cc")
    faults = ["--fault", "arbitration-lost,chip=0x54", "--fault", "stretch,chip=0x55,delay=2"]
    script = Path(__file__).with_name("smbus_edges.py")
    result = run_vdev("run", "--clock", "manual", *faults, "--", sys.executable, script)
    outcomes = json.loads(result.stdout)
    assert outcomes["b.read_byte(0x55)"][0]["caught_by"] == ["OSError", "TimeoutError"]
    for call, (real, ours) in outcomes.items():
        if isinstance(real, str):
            assert ours == real, call
        else:
            assert set(ours["caught_by"]) >= set(real["caught_by"]), call
            assert real["errno"] in (None, ours["errno"]), call
