"""A MicroPython driver for the LP5521."""

import utime
from machine import Pin
from micropython import const

_ENABLE = const(0x00)
_OP_MODE = const(0x01)
_CONFIG = const(0x08)
_STATUS = const(0x0C)
_RED_PROGRAM = const(0x10)


class LP5521:
    def __init__(self, i2c, enable, interrupt, address=0x32):
        self._i2c = i2c
        self._address = address
        self.finished = False
        enable.init(Pin.OUT, value=1)
        utime.sleep_ms(1)
        self._write(_ENABLE, 0x40)
        utime.sleep_us(500)
        self._write(_CONFIG, 0x19)
        interrupt.init(Pin.IN, Pin.PULL_UP)
        interrupt.irq(self._on_interrupt, Pin.IRQ_FALLING)

    def _write(self, register, *values):
        message = bytes((register,) + values)  # noqa: RUF005
        # MicroPython raises nothing for a refused data byte.
        if self._i2c.writeto(self._address, message) != len(message):
            raise OSError("the LP5521 refused a byte")

    def _on_interrupt(self, pin):
        self.finished = bool(self._i2c.readfrom_mem(self._address, _STATUS, 1)[0] & 0x04)

    def flash_red(self):
        """Full on for 250 ms, and then an interrupt."""
        self.finished = False
        self._write(_OP_MODE, 0x10)
        utime.sleep_us(200)
        self._write(_RED_PROGRAM, 0x40, 0xFF, 0x50, 0x00, 0x40, 0x00, 0xD0, 0x00)
        self._write(_OP_MODE, 0x20)
        utime.sleep_us(200)
        self._write(_ENABLE, 0x60)
