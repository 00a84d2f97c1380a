"""Parts of the small drivers that the tests of `vdev.testing.check` are made of."""

from contextlib import suppress
from functools import partial

import vdev
from vdev.testing import check as check_on_all_cores

check = partial(check_on_all_cores, jobs=1)

CAMERA = "lp39542@0x55"
WAKE, TORCH_ON, TORCH_OFF = [0x0B, 0x64], [0x10, 0x01], [0x10, 0x00]


def titles(result):
    return [each.title for each in result.findings]


def raising(board, address, data):
    board.write(address, data)


def ignoring(board, address, data, errors=OSError):
    with suppress(errors):
        board.write(address, data)


def retrying(board, address, data, tries=3, reports=True):
    for left in reversed(range(tries)):
        try:
            board.write(address, data)
            return
        except OSError:
            if reports and not left:
                raise
            board.advance(0.001)


def verifying(board, address, data):
    for _ in range(3):
        retrying(board, address, data)
        board.advance(0.001)
        if board.write_read(address, data[:1], 1)[0] == data[1]:
            return
    raise OSError("it does not keep the value")


def start(board, write=raising, config=0x19, mode=0x3F):
    write(board, 0x32, [0x00, 0x40])
    board.advance(0.001)
    write(board, 0x32, [0x08, config])
    write(board, 0x32, [0x01, mode])
    board.advance(0.001)


def amber(board, write=raising):
    start(board, write)
    write(board, 0x32, [0x02, 255])
    write(board, 0x32, [0x03, 40])


def fade(board, steps, write_step=raising):
    start(board)
    for step in range(steps):
        write_step(board, 0x32, [0x02, 255 * step // steps])
        board.advance(0.005)
    board.write(0x32, [0x02, 255])


def play_a_second(board, config):
    """Four ramps of 250 ms, and then End with an interrupt."""
    start(board, config=config, mode=0x10)
    board.write(0x32, [0x10, *vdev.assemble(4 * "ramp 250, 32\n" + "end I").programs[0]])
    board.write(0x32, [0x01, 0x20])
    board.write(0x32, [0x00, 0x60])
