"""Run under `vdev run`: prints what smbus2 and vdev.SMBus each make of the same calls."""

import json

import smbus2

import vdev

CALLS = [
    "b.write_byte_data(0x32, 2, ~0x01), b.read_byte_data(0x32, 2)",
    "b.write_byte_data(0x32, 0x102, 0x1234), b.read_byte_data(0x32, -254)",
    "b.write_byte_data(0x32, 2, True), b.read_byte_data(0x32, 2)",
    "b.write_byte_data(0x32, 2, 1.0)",
    "b.write_byte(0x32, 0x105), b.read_byte(0x32)",
    "b.write_word_data(0x32, 2, -2), b.read_word_data(0x32, 2)",
    "b.process_call(0x32, 2, 0x10203)",
    "b.write_i2c_block_data(0x32, 2, [0x1FF, -2]), b.read_i2c_block_data(0x32, 2, 2)",
    "b.write_i2c_block_data(0x32, 2, b'ab'), b.read_i2c_block_data(0x32, 2, 2)",
    "b.write_i2c_block_data(0x32, 2, 'ab')",
    "b.write_i2c_block_data(0x32, 5, []), b.read_byte(0x32)",
    "b.write_i2c_block_data(0x32, 2, [0] * 33)",
    "b.write_block_data(0x32, 2, []), b.read_byte_data(0x32, 2)",
    "b.read_i2c_block_data(0x32, 0, 0)",
    "b.read_i2c_block_data(0x32, 0, -1)",
    "b.read_i2c_block_data(0x32, 0, 33)",
    "b.read_block_data(0x32, 0)",
    "b.read_byte(0x80)",
    "b.read_byte(-1)",
    "b.read_byte(0x33)",
    "b.read_byte(0x54)",
    "b.read_byte(0x55)",
    "b.i2c_rdwr()",
    "b.i2c_rdwr(*[M.read(0x32, 1)] * 43)",
    "b.i2c_rdwr(M.read(0x32, 8193))",
    "b.enable_pec(), b.close(), b.open(1), b.pec, b.read_byte_data(0x32, 5)",
    "b.close(), b.close(), b.read_byte(0x32)",
    "b.fd > 2, b.close(), b.fd",
    "b.address, b.write_quick(0x32), b.address, b.close(), b.address",
    "int(b.funcs), int(type(b)().funcs), type(b)().fd",
    "b.open(None)",
    "str(M.write(0x32, 'ab')), repr(M.read(0x32, 2)), len(M.write(0x32, [1]))",
]
CAUGHT = (OSError, TimeoutError, BlockingIOError, ValueError, TypeError)


def outcome(kind, messages, call):
    with kind(1) as bus:
        try:
            return repr(eval(call, {"b": bus, "M": messages}))
        except CAUGHT as error:
            caught_by = [each.__name__ for each in CAUGHT if isinstance(error, each)]
            return {"caught_by": caught_by, "errno": getattr(error, "errno", None)}


both = [(smbus2.SMBus, smbus2.i2c_msg), (vdev.SMBus, vdev.SMBus.i2c_msg)]
print(json.dumps({call: [outcome(*each, call) for each in both] for call in CALLS}))
