"""Helpers for the tests of the LP3952, LP39542 and LP3958."""

import pytest

from support import STOP_S

RGB_MAX_MA = 123_000 / 5_650


class Unit:
    """One chip of a board, driven by register number."""

    def __init__(self, board, name):
        self.board, self.chip = board, board[name]
        self._written_at = 0.0

    def write(self, register, *values):
        """Write each value to the next register, one transfer each."""
        for number, value in enumerate(values, register):
            self.board.write(self.chip.address, [number, value])
        self.mark(-STOP_S)
        return self

    def read(self, register):
        return self.board.write_read(self.chip.address, [register], 1)[0]

    def start(self, enables=0x60):
        self.write(0x0B, enables)
        self.board.advance(0.05)
        return self

    def mark(self, offset=0.0):
        self._written_at = self.board.now + offset

    def at(self, seconds):
        """Move to this long after the last write took effect, or after the last mark."""
        self.board.advance(self._written_at + seconds - self.board.now)
        return self

    def around(self, seconds, look):
        """What `look` gives 10 us before a time, and 10 us after it."""
        return [(self.at(seconds + offset), look())[1] for offset in (-10e-6, 10e-6)]

    def duty(self, *names):
        duties = [self.chip.led(name).duty for name in names]
        return duties if len(names) > 1 else duties[0]

    def milliamps(self, *names):
        currents = [self.chip.led(name).average_ma for name in names]
        return currents if len(names) > 1 else currents[0]


def near(expected, margin=1e-6):
    return pytest.approx(expected, abs=margin)


def pattern_command(r=0, g=0, b=0, cet=0, tt=0):
    return r << 5 | g << 2 | cet >> 2, (cet & 3) << 6 | b << 3 | tt
