"""Firmware that checks itself against MicroPython's manual and the LP5521's datasheet."""

import array
import errno
import time

import machine
import micropython
import ustruct
import utime
from machine import I2C, SPI, Pin, Signal, SoftI2C, Timer


def error_of(call, *arguments):
    try:
        call(*arguments)
    except OSError as error:
        return error.errno


def since(began):
    return utime.ticks_diff(utime.ticks_us(), began)


i2c = I2C(0, scl=Pin(1), sda=Pin(0), freq=100_000)
enable = Pin(4, Pin.OUT)
assert error_of(i2c.readfrom, 0x32, 1) == errno.ENODEV
enable.on()
assert (enable.value(), i2c.scan()) == (1, [0x32])

# A register read is 39 bits on the wire.
began = utime.ticks_us()
assert i2c.readfrom_mem(0x32, 5, 1) == b"\xaf"
assert 390 <= since(began) <= 392

buffer = bytearray(2)
assert i2c.writevto(0x32, (b"\x02", bytearray([7, 8]))) == 3
assert i2c.writeto(0x32, b"\x02", False) == 1
i2c.readfrom_into(0x32, buffer)
assert buffer == b"\x07\x08"
i2c.writeto_mem(0x32, 0x0309, b"\x0a", addrsize=16)
i2c.readfrom_mem_into(0x32, 3, buffer)
assert buffer == b"\x09\x0a"
words = array.array("H", [0])
i2c.readfrom_mem_into(0x32, 3, words)
assert words[0] == 0x0A09
assert i2c.writeto(0x32, b"\x0d\xff") == 1, "the reset is not acknowledged"

soft = SoftI2C(Pin(1), Pin(0))
soft.start()
assert soft.write(b"\x64\x04") == 2
soft.start()
assert soft.write(b"\x65") == 1
soft.readinto(buffer)
soft.stop()
assert buffer == b"\x00\xaf"
soft.start()
assert soft.write(b"\x66\x00") == 0
soft.stop()

began = utime.ticks_us()
time.sleep(60)
time.sleep_ms(2)
utime.sleep_us(300)
assert 60_002_300 <= since(began) <= 60_002_302
began = utime.ticks_us()
while since(began) < 5000:
    pass
assert since(began) < 5200
assert utime.ticks_diff(utime.ticks_add((1 << 30) - 1, 5), (1 << 30) - 1) == 5

# GPO is wired to pin 6, and its edges interrupt unless they are masked.
edges = []
sense = Pin(6, Pin.IN)
sense.irq(lambda pin: edges.append(pin()), Pin.IRQ_RISING | Pin.IRQ_FALLING)
i2c.writeto_mem(0x32, 0x0E, b"\x02")
assert edges == [1]
state = machine.disable_irq()
i2c.writeto_mem(0x32, 0x0E, b"\x00")
assert edges == [1]
machine.enable_irq(state)
assert edges == [1, 0]

# The program waits 16 steps of 512 ticks, and then INT falls, in the middle of a long sleep.
times = []
Pin(5, Pin.IN, Pin.PULL_UP).irq(lambda pin: times.append(since(began)), Pin.IRQ_FALLING)
for data in (b"\x00\x40", b"\x08\x19", b"\x01\x10", b"\x10\x50\x00\xd0\x00", b"\x01\x20"):
    i2c.writeto(0x32, data)
    time.sleep_ms(1)
i2c.writeto(0x32, b"\x00\x60")
began = utime.ticks_us()
time.sleep(1)
assert len(times) == 1 and 250_000 <= times[0] <= 250_600, times

rings = []
began = utime.ticks_us()
timer = Timer(period=100, callback=lambda timer: rings.append(since(began) // 1000))
Timer(-1).init(mode=Timer.ONE_SHOT, period=150, callback=lambda timer: rings.append("once"))
time.sleep_ms(350)
timer.deinit()
time.sleep(1)
assert rings == [100, "once", 200, 300], rings

assert (Pin(20, Pin.IN, Pin.PULL_UP)(), Pin("LED", Pin.OUT, value=1)(), Pin(21)()) == (1, 1, 0)
active_low = Signal(22, Pin.OUT, invert=True)
active_low.on()
assert (active_low.value(), Pin(22).value()) == (1, 0)

micropython.alloc_emergency_exception_buf(100)
assert ustruct.pack(">b2Hx2s", 0x80, -1, 0x10002, b"ab") == b"\x80\xff\xff\x00\x02\x00ab"
assert ustruct.unpack("<h", b"\xfe\xff\x00") == (-2,)
assert utime.localtime()[:5] == (2020, 1, 1, 0, 1)
assert SPI is not I2C
print("all is well")
