"""Jobs for every chip, and careless and careful ways to do each, for the tests of the sweep.

A job does its transfers through a driver. The loss of any of them does lasting harm, by the
datasheet, unless it is marked `spare`.
"""

import math
from contextlib import suppress

import vdev

SWELL = [min(0.9, n / 4000) * math.sin(n * n / 9000) for n in range(8000)]
JOBS = {}


class Driver:
    """Raises at the first error."""

    def __init__(self, board, pause=0.0):
        self.board, self.pause, self.sleep = board, pause, board.advance
        self.address = board.chips[0].address
        self.spare = []

    def write(self, *data, spare=False, to=None):
        self.spare.append(spare)
        self.carry(lambda: self.board.write(to or self.address, data))

    def read(self, register, spare=False):
        self.spare.append(spare)
        return (self.carry(lambda: self.board.write_read(self.address, [register], 1)) or [0])[0]

    def carry(self, transfer):
        return transfer()

    def do(self, job):
        job(self)


class Careless(Driver):
    def carry(self, transfer):
        with suppress(OSError):
            return transfer()


class Retrying(Driver):
    def carry(self, transfer):
        try:
            return transfer()
        except OSError:
            self.board.recover_bus()
            self.sleep(self.pause)
            return transfer()


class Restarting(Driver):
    """After an error, it cycles the supply and does the whole job again."""

    def do(self, job):
        try:
            job(self)
        except OSError:
            self.sleep(self.pause)
            for chip in self.board:
                self.board.inject("brown-out", chip=chip.address).remove()
            job(self)


def job(*chips, wires=()):
    def register(function):
        JOBS[function.__name__] = (function, chips, wires)
        return function

    return register


def load(d, *, to=None, config=0x19, **programs):
    """Enable an LP5521 and load programs, leaving them on hold."""
    shifts = {channel: 4 - 2 * "rgb".index(channel) for channel in programs}
    d.write(0x00, 0x40, to=to, spare=True)
    d.sleep(0.001)
    d.write(0x08, config, to=to)
    d.write(0x01, sum(1 << shift for shift in shifts.values()), to=to)
    for channel, text in programs.items():
        code = vdev.assemble(text.replace(";", "\n")).programs[0]
        d.write(0x50 - 0x10 * shifts[channel], *code, to=to)
    d.write(0x01, sum(2 << shift for shift in shifts.values()), to=to)
    d.sleep(0.001)


BLINK = "set_pwm 255; wait 62; set_pwm 0; wait 187"
BREATHE = "ramp 250, 127; ramp 250, -127"


@job("lp5521")
def two_loops_chosen_by_the_pc(d):
    load(d, r="set_pwm 16; branch 0, 0; set_pwm 255; branch 0, 2")
    d.write(0x09, 2)
    d.write(0x00, 0x60)
    d.sleep(0.1)


@job("lp5521")
def blinking_in_antiphase(d):
    half = "set_pwm 255; wait 125; set_pwm 0; wait 125"
    load(d, r=half, g=half)
    d.write(0x0A, 2)
    d.write(0x00, 0x68)


@job("lp5521")
def breathing_while_set_up(d):
    load(d, r=BREATHE)
    d.write(0x00, 0x60)
    d.sleep(0.033)
    d.write(0x05, 80)
    d.write(0x0E, 0x02)


@job("lp5521")
def a_ramp_held_on_its_way(d):
    load(d, r=BREATHE)
    d.write(0x00, 0x60)
    d.sleep(0.125)
    d.write(0x00, 0x40)
    d.write(0x02, d.read(0x09, spare=True) + 7)


@job("lp5521")
def a_flash_that_is_over_before_the_end(d):
    load(d, r="set_pwm 255; wait 62; set_pwm 0; end")
    d.write(0x00, 0x60)
    d.sleep(0.5)


@job("lp5521")
def a_flash_and_a_gap_timed_by_the_driver(d):
    for setting in ((0x00, 0x40), (0x08, 0x19), (0x01, 0x30)):
        d.write(*setting)
        d.sleep(0.001)
    for level in (255, 0, 255):
        d.write(0x02, level)
        d.sleep(0.1)


@job("lp5521")
def an_interrupt_that_is_awaited_and_cleared(d):
    load(d, r="ramp 100, 100; end I")
    d.write(0x00, 0x60)
    for _ in range(30):
        d.sleep(0.01)
        if not d.board[d.address].pin("INT"):
            break
    d.read(0x0C)


@job("lp5521")
def one_engine_triggers_another(d):
    load(d, r="wait 200; trigger s2", g="trigger w1; set_pwm 9; end; trigger w1; " + BLINK)
    d.write(0x0A, 3)
    d.write(0x00, 0x68)
    d.sleep(0.05)


@job("lp5521")
def waiting_for_a_trigger_that_comes_later(d):
    load(d, r="trigger we; set_pwm 9; end; trigger we; set_pwm 200; end")
    d.write(0x09, 3)
    d.write(0x00, 0x60)
    d.sleep(0.01)


@job("a=lp5521@0x32", "b=lp5521@0x33", wires=[["a.TRIG", "b.TRIG"]])
def one_chip_triggers_another(d):
    load(d, r="wait 100; trigger se")
    d.write(0x00, 0x60)
    load(d, r="trigger we; set_pwm 255; wait 31; set_pwm 0", to=0x33)
    d.write(0x00, 0x60, to=0x33)


def wake(d, enables=0x60):
    d.write(0x0B, enables)
    d.sleep(0.05)


@job("lp3952")
def a_looping_pattern(d):
    d.write(0x00, 0x3F)
    wake(d)
    d.write(0x50, 0xE0, 0x02, 0x1C, 0x40)
    d.write(0x11, 0x06)
    d.sleep(0.1)
    d.write(0x12, 0x15)


@job("lp3952")
def a_pattern_that_ends_played_twice(d):
    d.write(0x00, 0x3F)
    wake(d)
    d.write(0x50, 0xE0, 0x00, 0x00, 0x01)
    d.write(0x11, 0x04)
    d.sleep(0.6)
    d.write(0x11, 0x00)
    d.write(0x11, 0x04)
    d.sleep(0.6)


@job("lp3952")
def light_that_follows_sound(d):
    d.board[d.address].feed_audio(SWELL, 8000)
    d.write(0x00, 0x3F)
    wake(d, 0x63)
    d.write(0x2B, 0x03)
    d.write(0x2A, 0x0C)
    d.sleep(0.2)


@job("lp39542")
def a_backlight_set_by_what_the_adc_hears(d):
    d.board[d.address].feed_audio(SWELL, 8000)
    wake(d)
    d.write(0x2A, 0x00)
    d.write(0x08, 0x02)
    d.sleep(0.2)
    d.write(0x09, d.read(0x0C))


@job("lp39542")
def blinking_beside_a_fade_and_a_flash(d):
    d.write(0x00, 0x38)
    wake(d, 0x61)
    d.write(0x01, 0x15, 0x0B)
    d.write(0x11, 0x08)
    d.write(0x08, 0x0A, 200)
    d.write(0x10, 0x01)
    d.board[d.address].set_pin("FLASH_EN", True)
    d.sleep(0.1)


@job("lp3958")
def a_keypad_and_a_fading_backlight(d):
    d.write(0x0D, 16)
    wake(d)
    d.write(0x00, 0xCE)
    d.write(0x01, 0x6C)
    d.write(0x03, 0x0B)
    d.write(0x04, 240)
    d.sleep(0.3)


def scenario(name, driver, pause=0.0):
    """The arguments of `sweep`, for a job done by a kind of driver."""
    function, chips, wires = JOBS[name]
    return {"scenario": lambda b: driver(b, pause).do(function), "chips": chips, "wires": wires}


def needed_transfers(name):
    function, chips, wires = JOBS[name]
    function(driver := Driver(vdev.Board(chips, wires=wires)))
    return [number for number, spare in enumerate(driver.spare, 1) if not spare]
