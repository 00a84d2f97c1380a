"""The rulings on audio of docs/chips/lp3952.md, by the formulas of the filters that they name."""

import math

import numpy as np
import pytest

import vdev

from kept_state import change_state
from lp395x import Unit, near
from support import STOP_S

AMPLITUDE, FREQUENCY, AGC = 0x04, 0x14, 0x08
CROSS_FADING, IN_TURN, ADDING_UP, UNDEFINED = 0x00, 0x04, 0x08, 0x0C
WIDE, NARROW = 0x00, 0x04
FRAME_S = 0.004
RATE_HZ = 96_000


def dc_remover(hertz):
    return 1 / math.hypot(1, 400 / hertz)


def butterworth(hertz, low, high):
    """The gain of a second-order band, or of a low-pass filter if `low` is 0."""
    distance = (hertz**2 - low * high) / (hertz * (high - low))
    return 1 / math.hypot(1, distance**2)


def tone(hertz, amplitude, seconds=0.3):
    return amplitude * np.sin(2 * np.pi * hertz * np.arange(int(seconds * RATE_HZ)) / RATE_HZ)


def quiet_chip(spec="lp3952"):
    """A started chip whose outputs follow audio, 1 ms before a frame begins."""
    unit = Unit(vdev.Board([spec]), "lp3952").start(0x63).write(0x00, 0x3F)
    unit.board.advance(0.099 - unit.board.now)
    return unit


def playing(hertz, amplitude, spec="lp3952"):
    """A tone whose filters have settled, 1 ms into a frame, with synchronisation still off."""
    unit = quiet_chip(spec)
    unit.chip.feed_audio(tone(hertz, amplitude), RATE_HZ)
    unit.board.advance(0.022)
    return unit


def at_amplitude(amplitude):
    """The amplitude is that after the DC remover, as a share of full scale."""
    return playing(4900, amplitude / dc_remover(4900))


def colours(unit):
    return unit.duty("R1", "G1", "B1")


def gain_db(unit):
    return unit.chip.reading("audio_gain_db")


def test_a_peak_counts_at_the_end_of_its_frame_of_4_ms():
    unit = quiet_chip().write(0x2A, AMPLITUDE, ADDING_UP)
    click = np.zeros(RATE_HZ // 10)
    click[int(2.1 * FRAME_S * RATE_HZ)] = 1
    unit.chip.feed_audio(click, RATE_HZ)
    unit.mark(0.1 - unit.board.now)
    assert unit.around(3 * FRAME_S, lambda: unit.chip.led("R1").on) == [False, True]


@pytest.mark.parametrize(("sample", "volts"), [(-1, 0.05), (0, 1.4), (1, 2.75), (3, 2.75)])
def test_full_scale_is_2_7_v_around_the_middle_of_the_adc(sample, volts):
    unit = quiet_chip().write(0x2A, 0x00)
    unit.chip.feed_audio(np.full(800, float(sample)), 8000)
    assert unit.at(0.05).read(0x0C) == near(255 * volts / 2.8, 0.5)


def test_the_adc_averages_a_sound_while_synchronisation_is_off():
    """The sound is at its top for the first 16 of the 64 samples, and then at its bottom."""
    unit = quiet_chip().write(0x2B, 0x10)
    unit.chip.feed_audio(np.repeat([1.0, -1.0], [528, 2000]), 8000)
    assert unit.write(0x2A, 0x00).at(0.263).read(0x0C) == near((16 * 250.4 + 48 * 4.6) / 64, 1)


def adc_samples(sound, rate_hz):
    """Twenty results, from -1 to 1, each with its instant counted in the sound's samples."""
    unit = quiet_chip()
    unit.chip.feed_audio(sound, rate_hz)
    began = unit.write(0x2A, 0x00).board.now - STOP_S
    for number in range(1, 21):
        code = unit.at(number * 0.0082 + 0.001).chip.peek(0x0C)
        yield (began + number * 0.0082 - 0.1) * rate_hz, (code / 255 - 0.5) * 2.8 / 1.35


@pytest.mark.parametrize("rate_hz", [4000, 23_999, 24_000])
def test_the_adc_sees_straight_lines_between_the_samples(rate_hz):
    sound = np.random.default_rng(1).uniform(-1, 1, rate_hz // 4)
    for position, sample in adc_samples(sound, rate_hz):
        assert sample == near(np.interp(position, range(len(sound)), sound), 0.01)


@pytest.mark.parametrize(("rate_hz", "step"), [(24_001, 2), (48_000, 2), (48_001, 3)])
def test_faster_sound_is_thinned_to_24_000_samples_a_second(rate_hz, step):
    sound = np.random.default_rng(1).uniform(-1, 1, rate_hz // 4)
    for position, sample in adc_samples(sound, rate_hz):
        assert sample == near(np.interp(position, range(0, len(sound), step), sound[::step]), 0.01)


@pytest.mark.parametrize(
    ("filters", "bands"),
    [
        (WIDE, [(0, 1000), (4000, 8000), (2000, 3000)]),
        (NARROW, [(0, 500), (2000, 4000), (1000, 1500)]),
    ],
)
@pytest.mark.parametrize("hertz", [260, 510, 1010, 1490, 2010, 2990, 4010, 7990])
def test_each_colour_follows_its_butterworth_band(filters, bands, hertz):
    unit = playing(hertz, 0.9).write(0x2A, FREQUENCY, filters).at(0.1)
    expected = [0.9 * dc_remover(hertz) * butterworth(hertz, *band) for band in bands]
    assert colours(unit) == near(expected, 0.012)


@pytest.mark.parametrize("hertz", [380, 1510, 2240, 3010, 5990])
def test_every_corner_scales_with_r_rt(hertz):
    """At two thirds of R_RT the oscillator runs 1.5 times as fast."""
    unit = playing(hertz, 0.9, f"lp3952,R_RT={82_000 / 1.5}").write(0x2A, FREQUENCY, NARROW)
    bands = [(0, 500), (2000, 4000), (1000, 1500)]
    expected = [0.9 * dc_remover(hertz / 1.5) * butterworth(hertz / 1.5, *band) for band in bands]
    assert colours(unit.at(0.1)) == near(expected, 0.012)


def test_the_corners_keep_the_scale_that_r_rt_gave_when_the_sound_was_fed():
    unit = playing(1020, 0.9, "lp3952,R_RT=41k")
    unit.chip.set_input("R_RT", 82_000)
    expected = 0.9 * dc_remover(510) * butterworth(510, 0, 500)
    assert unit.write(0x2A, FREQUENCY, NARROW).at(0.1).duty("R1") == near(expected, 0.012)


@pytest.mark.parametrize(
    ("amplitude", "decibels"), [(0.695, 6.1), (0.705, 6), (0.995, 6), (1.005, 3)]
)
def test_the_agc_rests_from_70_percent_to_full_scale(amplitude, decibels):
    unit = at_amplitude(amplitude / 10 ** (6 / 20)).write(0x2A, 2 << 5 | AGC | AMPLITUDE)
    assert gain_db(unit.at(0.1)) == decibels


@pytest.mark.parametrize("code", [3, 7])
def test_a_gain_of_20_db_is_a_factor_of_10(code):
    unit = at_amplitude(0.9 / 10 ** (3 * code / 20)).write(0x2A, code << 5 | AMPLITUDE, ADDING_UP)
    assert unit.at(0.1).duty("R1") == near(0.7, 0.008)


def test_the_agc_falls_3_db_a_frame():
    unit = at_amplitude(0.9).write(0x2A, 7 << 5 | AGC | AMPLITUDE)
    assert [gain_db(unit.at(n * FRAME_S)) for n in range(1, 9)] == [18, 15, 12, 9, 6, 3, 0, 0]


def test_the_agc_rises_a_tenth_of_a_db_a_frame_up_to_21_db():
    unit = quiet_chip().write(0x2A, AGC | AMPLITUDE)
    assert [gain_db(unit.at(n * FRAME_S)) for n in (1, 209, 210, 999)] == [0.1, 20.9, 21, 21]


def test_gain_sel_counts_only_as_the_agc_starts():
    unit = quiet_chip().write(0x2A, AGC | AMPLITUDE).at(10 * FRAME_S)
    assert gain_db(unit.write(0x2A, 4 << 5 | AGC | AMPLITUDE)) == 1
    assert gain_db(unit.write(0x2A, 4 << 5 | AMPLITUDE).at(1)) == 12


@pytest.mark.parametrize(
    ("mapping", "amplitude", "red_green_blue"),
    [
        (IN_TURN, 0.33, [0, 0, 0.99]),
        (IN_TURN, 0.34, [0, 0.02, 0]),
        (IN_TURN, 0.66, [0, 0.98, 0]),
        (IN_TURN, 0.675, [0.025, 0, 0]),
        (IN_TURN, 0.3, [0, 0, 0.9]),
        (IN_TURN, 0.4, [0, 0.2, 0]),
        (IN_TURN, 0.6, [0, 0.8, 0]),
        (IN_TURN, 0.7, [0.1, 0, 0]),
        (IN_TURN, 0.99, [0.97, 0, 0]),
        (CROSS_FADING, 0.2, [0, 0, 0.8]),
        (CROSS_FADING, 0.3, [0, 0.2, 0.8]),
        (CROSS_FADING, 0.6, [0.2, 0.8, 0]),
        (CROSS_FADING, 0.99, [0.98, 0.02, 0]),
        (ADDING_UP, 0.3, [0, 0, 0.9]),
        (ADDING_UP, 0.4, [0, 0.2, 1]),
        (ADDING_UP, 0.7, [0.1, 1, 1]),
        (ADDING_UP, 0.99, [0.97, 1, 1]),
        (UNDEFINED, 0.7, [0.1, 1, 1]),
    ],
)
def test_rising_amplitude_lights_blue_then_green_then_red(mapping, amplitude, red_green_blue):
    unit = at_amplitude(amplitude).write(0x2A, AMPLITUDE, mapping).at(0.1)
    assert colours(unit) == near(red_green_blue, 0.008)


@pytest.mark.parametrize(("mode", "slowest_hz"), [(AMPLITUDE, 3.8), (FREQUENCY, 7.6)])
@pytest.mark.parametrize(("speed", "factor"), [(3, 1), (2, 2), (1, 4), (0, 8)])
def test_each_faster_speed_doubles_the_response(mode, slowest_hz, speed, factor):
    """21 dB of gain drives red to the top in either mode."""
    unit = playing(700, 0.9).write(0x2B, speed).write(0x2A, 7 << 5 | mode)
    for frames in (1, 2, 8):
        expected = 1 - math.exp(-math.tau * slowest_hz * factor * frames * FRAME_S)
        assert unit.at(frames * FRAME_S).duty("R1") == near(expected, 0.005)


def test_with_no_sound_why_offers_to_clear_en_sync_which_lights_the_output_fully():
    unit = quiet_chip().write(0x2A, AMPLITUDE)
    [reason] = unit.chip.why("R1")
    assert "EN_SYNC" in reason.remedy
    assert unit.write(0x2A, 0x00).duty("R1") == 1


@pytest.mark.parametrize(("mode_ctrl", "as_defined"), [(0x08, WIDE), (0x0C, NARROW)])
def test_in_frequency_mode_only_bit_0_of_mode_ctrl_counts(mode_ctrl, as_defined):
    first, second = (
        colours(playing(1250, 0.9).write(0x2A, FREQUENCY, each).at(0.1))
        for each in (mode_ctrl, as_defined)
    )
    assert first == second


@pytest.mark.parametrize(("mode", "mapping"), [(AMPLITUDE, ADDING_UP), (FREQUENCY, WIDE)])
def test_a_sound_over_full_scale_gives_a_duty_of_exactly_1(mode, mapping):
    assert playing(700, 0.9).write(0x2A, 7 << 5 | mode, mapping).at(0.2).duty("R1") == 1


def test_the_response_scales_with_r_rt():
    unit = playing(700, 0.9, "lp3952,R_RT=123k").write(0x2B, 3).write(0x2A, 7 << 5 | AMPLITUDE)
    expected = 1 - math.exp(-math.tau * 3.8 / 1.5 * 8 * FRAME_S)
    assert unit.at(8 * FRAME_S).duty("R1") == near(expected, 0.005)


def test_the_levels_start_from_0_when_synchronisation_starts_again():
    unit = at_amplitude(0.9).write(0x2A, AMPLITUDE, ADDING_UP).at(0.1)
    assert colours(unit.write(0x2A, 0x00).write(0x2A, AMPLITUDE)) == [0, 0, 0]


@pytest.mark.parametrize("input_sel", [1, 3])
def test_a_sound_lights_nothing_unless_its_input_is_selected(input_sel):
    assert colours(at_amplitude(0.9).write(0x2A, AMPLITUDE | input_sel).at(0.1)) == [0, 0, 0]


@pytest.mark.parametrize(
    ("rate_hz", "share", "heard"),
    [(8000, 0.4513, True), (8000, 0.4913, False), (31_999, 0.4913, False), (32_000, 0.4913, True)],
)
def test_sound_under_32_khz_loses_what_lies_above_46_percent_of_its_rate(rate_hz, share, heard):
    unit = quiet_chip().write(0x2A, AMPLITUDE, ADDING_UP)
    unit.chip.feed_audio(0.3 * np.sin(2 * np.pi * share * np.arange(rate_hz // 4)), rate_hz)
    duty = unit.at(0.2).duty("B1")
    assert duty == near(0.9, 0.02) if heard else duty < 0.45


def as_release_1_0_kept_it(unit):
    """That release kept a sound's frames, and no samples between them."""
    change_state(unit.board, {"sound.wave": "", "sound.wave_first": 0, "sound.stretches": []})


def adc_code(sample):
    return near(255 * (1.4 + 1.35 * sample) / 2.8, 0.51)


def test_sound_from_a_1_0_0_snapshot_has_the_first_sample_of_each_frame():
    """The ADC samples 7.3 ms into the sound, and then every 8.2 ms. A frame has 32 samples."""
    sound, unit = np.random.default_rng(2).uniform(-1, 1, 1600), quiet_chip()
    unit.chip.feed_audio(sound, 8000)
    as_release_1_0_kept_it(unit)
    began = unit.write(0x2A, 0x00).board.now - STOP_S
    for number in range(1, 21):
        frame = int((began + number * 0.0082 - 0.1) / FRAME_S)
        assert unit.at(number * 0.0082 + 0.001).chip.peek(0x0C) == adc_code(sound[32 * frame])


@pytest.mark.parametrize(("rate_hz", "step"), [(8000, 1), (48_000, 2)])
def test_sound_that_continues_one_from_a_1_0_0_snapshot_has_all_its_samples(rate_hz, step):
    sound, unit = np.random.default_rng(2).uniform(-1, 1, rate_hz // 4), quiet_chip()
    unit.chip.feed_audio(sound[: rate_hz // 20 + 1], rate_hz)
    as_release_1_0_kept_it(unit)
    unit.chip.feed_audio(sound[rate_hz // 20 + 1 :], rate_hz)
    began = unit.write(0x2A, 0x00).board.now - STOP_S
    for number in range(7, 21):
        position = (began + number * 0.0082 - 0.1) * rate_hz
        sample = np.interp(position, range(0, len(sound), step), sound[::step])
        code = unit.at(number * 0.0082 + 0.001).chip.peek(0x0C)
        assert code == near(255 * (1.4 + 1.35 * sample) / 2.8, 1.1)


def test_the_agc_falls_no_lower_than_0_db():
    """Eleven frames of silence raise it by 1.1 dB, and the next frame takes 3 dB off."""
    unit = quiet_chip().write(0x2A, AMPLITUDE | AGC)
    unit.chip.feed_audio(np.append(np.zeros(RATE_HZ // 25), tone(5000, 1, 0.02)), RATE_HZ)
    assert [unit.at(s).chip.reading("audio_gain_db") for s in (0.042, 0.046)] == [1.1, 0]
