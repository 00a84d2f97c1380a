"""Run these with pytest, after `pip install examples/eeprom`."""

import errno

import pytest

pytestmark = pytest.mark.vdev("24c02@0x50")


def test_it_does_not_acknowledge_during_its_write_cycle(vdev_board):
    vdev_board.write(0x50, [0x10, 0xAB])
    vdev_board.advance(0.0049)
    with pytest.raises(OSError) as failure:
        vdev_board.read(0x50, 1)
    assert failure.value.errno == errno.ENXIO
    vdev_board.advance(0.0001)
    assert vdev_board.write_read(0x50, [0x10], 2) == b"\xab\xff"


def test_a_write_wraps_within_its_page_and_a_read_does_not(vdev_board):
    vdev_board.write(0x50, [0x06, 1, 2, 3])
    vdev_board.advance(0.005)
    assert vdev_board.write_read(0x50, [0x00], 9) == bytes([3, *[0xFF] * 5, 1, 2, 0xFF])


def test_write_protect_keeps_the_content(vdev_board):
    vdev_board[0x50].set_pin("WP", True)
    vdev_board.write(0x50, [0x00, 1])
    assert vdev_board.write_read(0x50, [0x00], 1) == b"\xff"


def test_a_snapshot_holds_a_write_in_progress(vdev_board):
    vdev_board.write(0x50, [0x00, 1])
    saved = vdev_board.snapshot()
    vdev_board.reset()
    vdev_board.restore(saved)
    vdev_board.advance(0.005)
    assert vdev_board[0x50].peek(0) == 1
