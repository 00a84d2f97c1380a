import time

from lp5521 import LP5521
from machine import I2C, Pin, idle

lamp = LP5521(I2C(0, scl=Pin(1), sda=Pin(0)), enable=Pin(4), interrupt=Pin(5))
lamp.flash_red()
began = time.ticks_ms()
while not lamp.finished:
    idle()
print("finished after", time.ticks_diff(time.ticks_ms(), began) // 10 * 10, "ms")
