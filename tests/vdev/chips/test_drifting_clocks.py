"""Whatever a chip's oscillator times follows its speed, and a fault's delay does not."""

import pytest

import vdev
from vdev.chips._plugins.catalog import chip_class

from lp395x import Unit, near
from support import STOP_S, start_lp5521


def drifting(spec, kind, factor):
    model = spec.partition(",")[0]
    return vdev.Board([spec], faults=[f"{kind},chip={model},factor={factor}"])


@pytest.mark.parametrize(
    ("kind", "config", "pwm_hz"),
    [
        ("oscillator-drift", 0x59, 558 * 1.07),
        ("oscillator-drift", 0x19, 256 * 1.07),
        ("oscillator-drift", 0x18, 256),
        ("clock-drift", 0x18, 256 * 1.07),
    ],
)
def test_an_lp5521s_pwm_follows_the_clock_that_makes_it(kind, config, pwm_hz):
    board = drifting("lp5521", kind, 1.07)
    start_lp5521(board, config=config)
    assert board[0x32].reading("pwm_hz") == near(pwm_hz)


@pytest.mark.parametrize(
    ("kind", "enables", "pwm_hz"),
    [
        ("oscillator-drift", 0x60, 20e3 * 0.5 * 1.09),
        ("oscillator-drift", 0xE0, 20e3 * 0.8),
        ("clock-drift", 0xE0, 20e3 * 0.8 * 1.09),
    ],
)
def test_an_lp39542s_pwm_follows_the_clock_that_makes_it(kind, enables, pwm_hz):
    unit = Unit(drifting("lp39542,R_RT=164k,PWM_HZ=4M", kind, 1.09), "lp39542").start(enables)
    assert unit.chip.reading("pwm_hz") == near(pwm_hz)


@pytest.mark.parametrize(
    ("model", "idle"),
    [
        ("lp5521", ["vout_v", "gain", "clock_hz", "pwm_hz"]),
        ("lp3952", ["boost_hz", "pwm_hz", "load_ma", "audio_gain_db"]),
    ],
)
def test_nothing_runs_in_standby(model, idle):
    readings = vdev.Board([model])[model].inspect().readings
    assert [readings[name] for name in idle] == [0] * len(idle)


def test_a_slow_startup_adds_its_delay_whatever_the_oscillators_speed():
    board = vdev.Board(["lp3952,R_RT=164k"], faults=["slow-startup,chip=lp3952,delay=7ms"])
    unit = Unit(board, "lp3952").write(0x0B, 0x40)
    assert unit.around(0.020 + 0.007, lambda: unit.chip.mode) == ["startup", "normal"]


def test_a_slow_startup_adds_its_delay_to_an_lp5521s_500_us():
    board = vdev.Board(["lp5521"], faults=["slow-startup,chip=lp5521,delay=300us"])
    board.write(0x32, [0x00, 0x40])
    board.advance(799.9e-6 - STOP_S)
    assert board[0x32].mode == "startup"
    board.advance(0.2e-6)
    assert board[0x32].mode == "normal"


def test_a_fade_goes_on_at_a_new_speed_from_where_it_is():
    unit = Unit(vdev.Board(["lp39542,R_RT=164k"]), "lp39542").start().write(0x08, 0x0A, 255)
    unit.at(1.3).chip.set_input("R_RT", 41_000)
    assert unit.around(1.3 + 0.65 / 2, lambda: unit.milliamps("WLED1")) == near([25.4, 25.5])


@pytest.mark.parametrize(
    ("model", "share"),
    [("lp5521", 0.07), ("lp5562", 0.07), ("lp3958", 0.07), ("lp3952", 0.09), ("lp39542", 0.09)],
)
def test_each_oscillator_has_its_datasheets_tolerance(model, share):
    assert chip_class(model).oscillator_tolerance == share
