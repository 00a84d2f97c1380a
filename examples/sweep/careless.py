"""Lights an LP5521 amber through /dev/i2c-1, with one planted bug for `vdev sweep` to find."""

import time

from smbus2 import SMBus

ENABLE, OP_MODE, R_PWM, G_PWM, R_CURRENT, CONFIG = 0x00, 0x01, 0x02, 0x03, 0x05, 0x08


def write(bus: SMBus, register: int, value: int) -> bool:
    try:
        bus.write_byte_data(0x32, register, value)
    except OSError:
        return False
    return True


def light_amber(bus: SMBus) -> bool:
    if not write(bus, ENABLE, 0x40):
        return False
    time.sleep(500e-6)
    if not (write(bus, CONFIG, 0x19) and write(bus, OP_MODE, 0x3F)):
        return False
    write(bus, R_CURRENT, 50)  # The bug: if this fails, red burns at 17.5 mA instead of 5.
    return write(bus, R_PWM, 255) and write(bus, G_PWM, 40)


if __name__ == "__main__":
    raise SystemExit(0 if light_amber(SMBus(1)) else "the LP5521 does not answer")
