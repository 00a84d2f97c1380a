"""What the blocks promise the rules about their future, checked to the femtosecond.

The clock stands a century into the board's time, where a float can no longer hold a time.
"""

import math
from types import SimpleNamespace

import pytest
from scipy import signal

from vdev.chips import MS, NEVER, SECOND
from vdev.chips._lp395x.audio_sync import AudioState, AudioSync
from vdev.chips._lp395x.backlight import Fader
from vdev.chips._lp395x.blinker import Blinker, BlinkState
from vdev.chips._lp395x.filters import _design
from vdev.chips._lp395x.oscillator import Oscillator, OscillatorState
from vdev.chips._lp395x.pattern import PatternGenerator, PatternState
from vdev.chips._lp395x.power import PowerState
from vdev.chips._lp395x.sound import Sound

from lp395x import pattern_command

BEGAN = 100 * 365 * 86_400 * SECOND + 12_345
WEIGHTS = (40, 30, 20)


class Bench:
    """The registers, the clock and the power state of a chip in normal mode."""

    def __init__(self, *writes):
        self.memory, self.time = bytearray(256), SimpleNamespace(now=BEGAN)
        for first, *values in writes:
            self.memory[first : first + len(values)] = values
        self.clock = Oscillator(OscillatorState(), self.time)
        self.power = PowerState(mode="normal", active=True)

    def get(self, field):
        return field.extract(self.memory[field.address])

    def at(self, elapsed):
        self.time.now = BEGAN + elapsed


def pattern_of(*commands):
    bench = Bench((0x50, *(byte for each in commands for byte in each)), (0x11, 0x06))
    pattern = PatternGenerator(
        PatternState(), bench.get, lambda: bench.memory, bench.power, bench.clock
    )
    pattern.update()
    return bench, pattern


def blinker_of(blink, cycle):
    bench = Bench((0x01, blink, cycle), (0x11, 0x08))
    blinker = Blinker(BlinkState(), bench.get, bench.power, bench.clock)
    blinker.update()
    return bench, blinker


@pytest.mark.parametrize("speed", [0.082, 0.93, 1, 8.2])
def test_the_time_of_a_count_is_the_first_at_which_the_clock_has_reached_it(speed):
    bench = Bench()
    bench.clock.set_speed(speed)
    count = bench.clock.count() + 3600 * SECOND + 7
    time = bench.clock.time_of(count)
    reached = []
    for bench.time.now in (time - 1, time):
        reached.append(bench.clock.count() >= count)
    assert reached == [False, True]


@pytest.mark.parametrize(("speed", "count"), [(2, NEVER), (2, NEVER + 5), (0.5, NEVER - 1), (0, 5)])
def test_a_count_that_is_out_of_reach_never_comes(speed, count):
    clock = Bench().clock
    clock.set_speed(speed)
    assert clock.time_of(count) == NEVER


@pytest.mark.parametrize(("start", "target"), [(3, 9), (200, 194)])
def test_a_faders_code_changes_exactly_at_each_next_step(start, target):
    fader, count, direction = Fader(start, target, BEGAN, 1300 * MS), BEGAN, (target - start) // 6
    for code in range(start, target, direction):
        count = fader.next_step(count)
        assert (fader.code(count - 1), fader.code(count)) == (code, code + direction)
    assert fader.next_step(count) == NEVER


def test_a_transition_changes_exactly_at_each_next_change():
    bench, pattern = pattern_of(pattern_command(r=7, tt=1))
    for step in range(1, 257):
        change = pattern.next_change()
        duties = []
        for bench.time.now in (change - 1, change):
            duties.append(pattern.duties()[0])
        assert duties == [(step - 1) / 256, step / 256]
    assert pattern.next_change() == BEGAN + 197 * MS


def test_a_blink_changes_exactly_at_its_edges():
    bench, blinker = blinker_of(0x87, 0x0B)
    for edge_ms in (200, 500, 1200, 1500):
        bench.time.now = blinker.next_change(0)
        assert bench.time.now == BEGAN + edge_ms * MS


def in_a_transition(sign, step):
    """Red moves by 54%, green by 25% the other way, and blue stays: 14.1 mA over 256 steps."""
    ends = [(5, 6, 3), (7, 5, 3)][::sign]
    bench, pattern = pattern_of(pattern_command(*ends[0]), pattern_command(*ends[1], 15, 6))
    bench.at(197 * MS + (2 * step + 1) * 1770 * MS // 512)
    return pattern


def time_of_step(step):
    return BEGAN + 197 * MS + step * 1770 * MS // 256


STEP_MA = (40 * 0.54 - 30 * 0.25) / 256
ROUNDING_MA = sum(WEIGHTS) / (100 * 256)
"""What the load changes by if every level is off by one."""


@pytest.mark.parametrize("sign", [1, -1], ids=["rising", "falling"])
@pytest.mark.parametrize(("step", "further"), [(0, 0), (0, 7), (5, 1), (100, 78), (101, 154)])
def test_a_transition_is_steady_until_the_step_that_uses_up_the_margin(sign, step, further):
    until = in_a_transition(sign, step).steady_until(WEIGHTS, sign * (further + 0.5) * STEP_MA)
    assert until == time_of_step(step + further + 1)


@pytest.mark.parametrize(("further", "levels", "step"), [(9, 1.9, 19), (9, 2.1, 20), (0, 1.9, 11)])
def test_the_margin_allows_for_a_level_of_rounding_both_now_and_then(further, levels, step):
    spare_ma = further * STEP_MA + levels * ROUNDING_MA
    assert in_a_transition(1, 10).steady_until(WEIGHTS, spare_ma) == time_of_step(step)


@pytest.mark.parametrize(("sign", "spare_steps"), [(1, 156.5), (1, 1000), (-1, 0.5)])
def test_a_transition_that_will_not_use_up_the_margin_is_steady_to_its_commands_end(
    sign, spare_steps
):
    until = in_a_transition(sign, 100).steady_until(WEIGHTS, spare_steps * STEP_MA)
    assert until == BEGAN + (197 + 3146) * MS


@pytest.mark.parametrize(
    ("make", "lap_ms"),
    [
        (lambda: pattern_of(pattern_command(r=7), pattern_command(r=7)), 394),
        (lambda: blinker_of(0x87, 0x0A), 500),
    ],
    ids=["pattern", "blink"],
)
def test_a_cycle_key_comes_again_after_a_lap_and_not_before(make, lap_ms):
    (bench, source), keys = make(), []
    for lap in (1, 2):
        for within in (0, 1, 2, 3, 100 * MS, 197 * MS, 297 * MS):
            bench.at(lap * lap_ms * MS + within)
            keys.append(source.cycle_key())
    assert keys[:7] == keys[7:]
    assert len(set(keys)) == 7


@pytest.mark.parametrize("level", [0xC000, 0xFF00, 0xFFFF])
def test_the_peak_of_fading_colours_is_just_above_their_present_load(level):
    """Red and green are both lit, though the mapping now lights one at a time."""
    bench = Bench()
    frame = BEGAN // (4 * MS)
    state = AudioState(running=True, frame=frame, levels=(level, level, 0), mode_ctrl=1)
    audio = AudioSync(state, bench.get, bench.power, bench.clock, Sound())
    load_ma = math.fsum(duty * ma for duty, ma in zip(audio.duties(), WEIGHTS, strict=True))
    assert load_ma <= audio.peak(WEIGHTS) <= load_ma + 0.4


@pytest.mark.parametrize("register", [0x01, 0x03, 0x05])
def test_each_blinking_output_has_its_whole_cycle_in_the_key(register):
    """Each is on for the first half of a second."""
    bench, keys = Bench((register, 0xA0, 0x0B), (0x11, 0x08)), []
    blinker = Blinker(BlinkState(), bench.get, bench.power, bench.clock)
    blinker.update()
    for elapsed_ms in (0, 500, 1000):
        bench.at(elapsed_ms * MS)
        keys.append(blinker.cycle_key())
    assert keys[0] == keys[2] != keys[1]


@pytest.mark.parametrize(
    ("blink", "peak_ma"), [(0x07, 0), (0x8F, 0), (0xF0, 40)], ids=["no time on", "too late", "on"]
)
def test_a_blink_that_is_always_dark_or_always_lit_never_changes(blink, peak_ma):
    _, blinker = blinker_of(blink, 0x0B)
    assert (blinker.next_change(0), blinker.peak(WEIGHTS)) == (NEVER, peak_ma)


def test_the_peak_of_silence_is_0():
    bench = Bench()
    audio = AudioSync(AudioState(running=True), bench.get, bench.power, bench.clock, Sound())
    assert audio.peak(WEIGHTS) == 0


@pytest.mark.parametrize("response", [0.001, 0.008, 0.3])
def test_the_peak_of_a_sound_allows_for_the_rounding_that_a_slow_integrator_gathers(response):
    """Each frame rounds a level by up to 1, and then forgets `response` of what has gathered."""
    bench = Bench()
    state = AudioState(True, BEGAN // (4 * MS), levels=(1, 0, 0), mode_ctrl=1, response=response)
    audio = AudioSync(state, bench.get, bench.power, bench.clock, Sound())
    beyond_red = (audio.peak(WEIGHTS) - 40) / sum(WEIGHTS)
    gathered_levels = (beyond_red - 1 / 255) * 0xFFFF
    assert 1 / response <= gathered_levels <= 2.01 / response


@pytest.mark.parametrize(
    ("number", "corners_hz"),
    list(enumerate([[400], [1000], [4000, 8000], [2000, 3000], [500], [2000, 4000], [1000, 1500]])),
)
def test_each_filter_passes_half_the_power_at_the_datasheets_corners(number, corners_hz):
    """The DC remover, the wide bands and the narrow ones. A duty's 8 bits cannot show a few Hz."""
    _, response = signal.sosfreqz(_design(48_000, 1, 1.0)[number], corners_hz, fs=48_000)
    assert abs(response) ** 2 == pytest.approx(0.5)


@pytest.mark.parametrize("number", [1, 4], ids=["wide", "narrow"])
def test_reds_band_reaches_down_to_0_hz(number):
    _, response = signal.sosfreqz(_design(48_000, 1, 1.0)[number], [0.0], fs=48_000)
    assert abs(response) == pytest.approx(1)
