"""A driver writes at random to running engines, and the naive model gets the same writes."""

import random

import pytest

import vdev

from naive_lp5521 import DIRECT, DISABLED, HOLD, LOAD, ONCE, RUN, STEP, NaiveChip, as_hex
from support import STOP_S, TICK, read_register, run_programs, start_lp5521


class Pair:
    """The model and the naive one, kept at the same tick."""

    def __init__(self, programs):
        self.board, self.naive = vdev.Board(["lp5521"]), NaiveChip(programs)
        start_lp5521(self.board, config=0x39)
        self.began = run_programs(self.board, *as_hex(programs))
        self.ticks = 0

    def catch_up(self, seconds):
        while self.began + self.ticks * TICK <= seconds:
            self.naive.tick()
            self.ticks += 1

    def write(self, register, value):
        self.board.write(0x32, [register, value])
        self.catch_up(self.board.now - STOP_S)
        self.naive.write(register, value)
        self.compare()

    def set_field(self, register, channel, value):
        """Change one channel's two bits in ENABLE or OP_MODE."""
        shift = 4 - 2 * channel
        self.write(register, self.board[0x32].peek(register) & ~(3 << shift) | value << shift)

    def wait(self, ticks):
        self.board.advance(ticks * TICK)
        self.compare()

    def compare(self):
        self.catch_up(self.board.now)
        state = self.board[0x32].inspect()
        for n, (name, naive) in enumerate(zip("RGB", self.naive.engines, strict=True)):
            assert round(255 * state.leds[name].duty) == naive.output
            assert state.programs[n].pc == naive.pc
            assert state.registers[0x00] >> 4 - 2 * n & 3 == naive.execution
            assert state.registers[0x09 + n] == (naive.pc if naive.execution == HOLD else 0)
            assert state.registers[0x0C] >> 2 - n & 1 == naive.interrupt


def random_word(rng):
    """Short commands, so that a few hundred ticks go through many of them."""
    ramp = rng.randint(1, 2) << 8 | rng.randrange(2) << 7 | rng.randrange(4)
    set_pwm = 0x4000 | rng.choice([0, 1, 128, 254, 255])
    branch = 0xA000 | rng.randrange(4) << 7 | rng.randrange(6)
    send, wait = 0xE000 | rng.randrange(8) << 1, 0xE000 | 0x80 << rng.randrange(3)
    other = rng.choice([0x0000, 0x8123, send | wait, 0xC000, 0xC800, 0xD000, 0xD800])
    return rng.choice([ramp, set_pwm, branch, branch, send, wait, other, other])


def change_exec(pair, rng, channel):
    pair.set_field(0x00, channel, rng.choice([HOLD, STEP, ONCE, RUN]))


def run_all(pair, rng, channel):
    pair.write(0x01, 0x2A)
    pair.write(0x00, 0x6A)


def jump(pair, rng, channel):
    pair.set_field(0x00, channel, rng.choice([HOLD, HOLD, HOLD, RUN]))
    pair.wait(rng.choice([0, 0, 20]))
    pair.write(0x09 + channel, rng.randrange(8))
    pair.set_field(0x00, channel, rng.choice([RUN, RUN, STEP]))


def leave_run_mode(pair, rng, channel):
    pair.set_field(0x01, channel, rng.choice([DISABLED, LOAD, DIRECT]))
    pair.write(0x02 + rng.randrange(3), rng.randrange(256))
    pair.wait(rng.randrange(40))
    if rng.randrange(4):
        pair.set_field(0x01, channel, RUN)


def rewrite_a_command(pair, rng, channel):
    if rng.randrange(3):
        pair.set_field(0x01, channel, LOAD)
    first = 0x10 + 32 * channel + 2 * rng.randrange(6)
    for register, byte in enumerate(random_word(rng).to_bytes(2), first):
        pair.write(register, byte)
    pair.set_field(0x01, channel, RUN)


def clear_interrupts(pair, rng, channel):
    """Only while all is frozen, since the read takes several ticks."""
    pair.set_field(0x01, channel, LOAD)
    assert read_register(pair.board, 0x32, 0x0C) == pair.naive.read_status()
    pair.set_field(0x01, channel, RUN)


ACTIONS = [change_exec, run_all, jump] * 3 + [leave_run_mode] * 2
ACTIONS += [rewrite_a_command, clear_interrupts]


@pytest.mark.parametrize("seed", range(20))
def test_engines_that_are_written_to_as_they_run_agree_with_the_naive_model(seed):
    rng = random.Random(seed)
    pair = Pair([[random_word(rng) for _ in range(8)] for _ in "RGB"])
    for _ in range(50):
        rng.choice(ACTIONS)(pair, rng, rng.randrange(3))
        pair.wait(rng.randrange(rng.choice([20, 200])))


def trigger_word(rng):
    """Mostly triggers that both send and wait, between waits and levels that show their times."""
    trigger = 0xE000 | rng.randrange(8) << 1 | rng.choice([0, 0, 1, 2, 4]) << 7
    return rng.choice([trigger, trigger, 0x4000 | rng.randrange(256), rng.randint(1, 3) << 8])


@pytest.mark.parametrize("seed", range(30))
def test_engines_that_trigger_one_another_store_what_the_naive_model_stores(seed):
    rng = random.Random(seed)
    pair = Pair([[0xE00E, *(trigger_word(rng) for _ in range(5))] for _ in "RGB"])
    for _ in range(25):
        pair.wait(16)
        assert [each.stored_triggers for each in pair.board[0x32].inspect().programs] == [
            tuple(name for n, name in enumerate("RGB") if naive.stored >> n & 1)
            for naive in pair.naive.engines
        ]
