"""The twin of careless.py: it checks every write, and tries each one twice."""

import time

from careless import CONFIG, ENABLE, G_PWM, OP_MODE, R_CURRENT, R_PWM, write
from smbus2 import SMBus


def light_amber(bus: SMBus) -> bool:
    def insist(register: int, value: int) -> bool:
        return write(bus, register, value) or write(bus, register, value)

    if not insist(ENABLE, 0x40):
        return False
    time.sleep(500e-6)
    settings = {CONFIG: 0x19, OP_MODE: 0x3F, R_CURRENT: 50, R_PWM: 255, G_PWM: 40}
    return all(insist(register, value) for register, value in settings.items())


if __name__ == "__main__":
    raise SystemExit(0 if light_amber(SMBus(1)) else "the LP5521 does not answer")
