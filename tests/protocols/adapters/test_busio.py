"""Adafruit's own packages, on vdev's stand-in for busio.I2C."""

import array
import errno
import inspect

import busio
import pytest
from adafruit_bus_device.i2c_device import I2CDevice
from adafruit_register.i2c_bit import RWBit
from adafruit_register.i2c_bits import RWBits
from adafruit_register.i2c_struct import Struct, UnaryStruct

import vdev


class Lamp:
    enabled = RWBit(0x00, 6)
    pump = RWBits(2, 0x08, 3)
    red_current = UnaryStruct(0x05, "B")
    colour = Struct(0x02, "BBB")

    def __init__(self, i2c, address=0x32):
        self.i2c_device = I2CDevice(i2c, address)


def test_a_driver_made_of_adafruits_registers(board):
    lamp = Lamp(vdev.BusioI2C(board, frequency=100_000))
    assert (lamp.enabled, lamp.red_current) == (False, 0xAF)
    assert board.transfers(1)[0].duration == pytest.approx(39 / 100_000)
    lamp.enabled, lamp.pump, lamp.colour = True, 3, (1, 2, 3)
    assert (board.write_read(0x32, [0], 9).hex(" "), lamp.colour) == (
        "40 00 01 02 03 af af af 18",
        (1, 2, 3),
    )


def test_an_absent_chip_and_a_refused_byte(board):
    with pytest.raises(ValueError, match="No I2C device at address: 0x33"):
        Lamp(vdev.BusioI2C(board), 0x33)
    device = I2CDevice(vdev.BusioI2C(board), 0x32)
    with device, pytest.raises(OSError) as refused:
        device.write(b"\x0d\xff")
    board["lp5521"].set_pin("EN", False)
    with device, pytest.raises(OSError) as absent:
        device.readinto(bytearray(1))
    assert (refused.value.errno, absent.value.errno) == (errno.EIO, errno.ENODEV)


def test_the_lock_slices_and_the_scan(board):
    with vdev.BusioI2C(board) as i2c:
        with pytest.raises(RuntimeError, match="try_lock"):
            i2c.scan()
        assert (i2c.try_lock(), i2c.try_lock()) == (True, False)
        assert i2c.scan() == [0x32, 0x54, 0x55, 0x59]
        words = array.array("H", [1, 2, 3])
        i2c.writeto_then_readfrom(0x32, b"\0\5\0", words, out_start=1, out_end=2, in_end=1)
        assert list(words) == [0xAFAF, 2, 3]
    with pytest.raises(ValueError, match="deinitialized"):
        i2c.scan()


def test_with_no_board_it_is_on_the_host(vdev_host):
    Lamp(vdev.BusioI2C()).red_current = 9
    assert vdev_host["lp5521"].peek("R_CURRENT") == 9


@pytest.mark.parametrize("name", ["writeto", "readfrom_into", "scan", "try_lock", "unlock"])
def test_it_takes_the_arguments_of_blinkas_busio(name):
    theirs, ours = (inspect.signature(getattr(each, name)) for each in (busio.I2C, vdev.BusioI2C))
    assert list(ours.parameters) == list(theirs.parameters)
