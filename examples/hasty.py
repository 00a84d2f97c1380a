import fcntl
import os

bus = os.open("/dev/i2c-1", os.O_RDWR)
fcntl.ioctl(bus, 0x0703, 0x32)  # talk to the LP5521
os.write(bus, b"\x00\x40")  # enable it
os.write(bus, b"\x00\xc0")  # choose logarithmic dimming
