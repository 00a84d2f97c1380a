"""Sound that is fed in pieces, after a pause, at several rates, or across a snapshot."""

import base64

import numpy as np
import pytest

import vdev

from kept_state import kept_state
from lp395x import Unit, near

FRAME_S = 0.004


def listening():
    """Red, green and blue follow their bands at the fastest speed. A frame begins in 1 ms."""
    unit = Unit(vdev.Board(["lp3952"]), "lp3952").start(0x63).write(0x00, 0x3F).write(0x2A, 0x14)
    unit.board.advance(0.099 - unit.board.now)
    unit.mark()
    return unit


def noise(seconds, rate_hz):
    return np.random.default_rng(rate_hz).uniform(-0.9, 0.9, round(seconds * rate_hz))


def seen(unit):
    return *unit.duty("R1", "G1", "B1"), unit.chip.peek(0x0C)


def played(unit, frames):
    return [seen(unit.at((n + 0.5) * FRAME_S)) for n in frames]


@pytest.mark.parametrize(
    ("rate_hz", "count"), [(8000, 23), (8000, 67), (11_025, 23), (44_100, 23), (96_000, 23)]
)
def test_sound_in_pieces_plays_as_it_does_whole(rate_hz, count):
    sound, whole, pieces = noise(0.2, rate_hz), listening(), listening()
    whole.chip.feed_audio(sound, rate_hz)
    for piece in np.array_split(sound, count):
        pieces.chip.feed_audio(piece, rate_hz)
    assert played(pieces, range(55)) == played(whole, range(55))


@pytest.mark.parametrize("rate_hz", [8000, 44_100])
def test_sound_that_is_fed_as_it_plays_has_no_seams(rate_hz):
    sound, whole, pieces = noise(0.21, rate_hz), listening(), listening()
    whole.chip.feed_audio(sound, rate_hz)
    for number, piece in enumerate(np.array_split(sound, 7)):
        pieces.chip.feed_audio(piece, rate_hz)
        pieces.board.restore(pieces.board.snapshot())
        frames = range(6 * number, 6 * number + 6)
        assert played(pieces, frames) == played(whole, frames)


def test_dropping_what_has_played_changes_nothing_that_is_to_come():
    kept, dropped = listening(), listening()
    for rate_hz in (8000, 96_000, 11_025, 8000):
        for unit in (kept, dropped):
            unit.chip.feed_audio(noise(0.0493, rate_hz), rate_hz)
    for frame in range(56):
        assert played(dropped, [frame]) == played(kept, [frame])
        dropped.chip.set_input("ASE", 0)


def test_a_snapshot_holds_only_the_sound_that_is_to_come():
    unit = listening()
    empty = len(unit.board.snapshot())
    unit.chip.feed_audio(noise(4, 8000), 8000)
    whole = len(unit.board.snapshot()) - empty
    unit.at(3).chip.set_input("ASE", 0)
    assert (len(unit.board.snapshot()) - empty) / whole == near(0.25, 0.02)


@pytest.mark.parametrize("rate_hz", [8000, 16_000])
def test_a_sound_after_a_pause_plays_as_a_first_one_does(rate_hz):
    first, second = listening(), listening()
    second.chip.feed_audio(noise(0.0501, 8000), 8000)
    for unit in (first, second):
        unit.at(1).chip.feed_audio(noise(0.1, rate_hz), rate_hz)
    assert played(second, range(250, 280)) == played(first, range(250, 280))


@pytest.mark.parametrize("rate_hz", [8000, 16_000, 31_999, 32_000, 48_000])
def test_the_sample_rate_does_not_change_how_bright_a_tone_is(rate_hz):
    """The DC remover passes 0.987 of 2450 Hz, the middle of the wide blue band."""
    unit = listening()
    unit.chip.feed_audio(
        0.8 * np.sin(2 * np.pi * 2450 * np.arange(rate_hz // 5) / rate_hz), rate_hz
    )
    assert unit.at(0.1).duty("B1") == near(0.8 * 0.987, 0.01)


@pytest.mark.parametrize(
    ("r_rt", "hertz", "brightest"),
    [(10_000, 3007, "R1"), (15_000, 15_007, "B1")],
    ids=["two bands above the sound's range", "one band across its top"],
)
def test_bands_that_a_fast_oscillator_moves_out_of_range_are_cut_there(r_rt, hertz, brightest):
    unit = listening()
    unit.chip.set_input("R_RT", r_rt)
    unit.chip.feed_audio(0.8 * np.sin(2 * np.pi * hertz * np.arange(6400) / 32_000), 32_000)
    assert max(("R1", "G1", "B1"), key=unit.at(0.1).duty) == brightest
    assert unit.duty("G1") == 0


def test_the_leds_change_at_each_frame_of_a_sound_and_rest_after_it():
    unit = listening()
    unit.chip.feed_audio(noise(0.1, 8000), 8000)
    with unit.board.watch("led") as watch:
        unit.at(1)
        frames = [each.time / FRAME_S for each in watch.events()]
    assert frames == near([round(each) for each in frames])
    assert round(frames[0]) == 26
    assert 50 < frames[-1] < 60
    assert unit.duty("R1", "G1", "B1") == [0, 0, 0]


def test_a_band_that_a_fast_oscillator_spreads_over_the_sounds_whole_range_passes_it_all():
    """At 16.4 times the speed, red reaches 16.4 kHz, and the DC remover's corner is 6560 Hz."""
    unit = listening()
    unit.chip.set_input("R_RT", 10_000)
    unit.board.inject("oscillator-drift", chip=0x54, factor=2)
    unit.chip.feed_audio(0.8 * (-1.0) ** np.arange(6400), 32_000)
    assert unit.at(0.1).duty("R1", "G1", "B1") == near([0.8, 0, 0], 0.005)


def test_a_snapshot_forgets_the_sounds_that_have_ended():
    unit, rates = listening(), [4000, 5000, 6000, 7000, 8000]
    for rate_hz in rates:
        unit.chip.feed_audio(noise(0.1, rate_hz), rate_hz)
    for ended, seconds in ((0, 0.05), (2, 0.25), (4, 0.45)):
        unit.at(seconds).chip.set_input("ASE", 0)
        kept = kept_state(unit.board)["sound"]["stretches"]
        assert [each["rate_hz"] for each in kept] == rates[ended:]


def test_sound_at_a_new_rate_plays_alike_whether_it_is_queued_early_or_late():
    early, late = listening(), listening()
    for unit in (early, late):
        unit.chip.feed_audio(noise(0.1, 8000), 8000)
    early.chip.feed_audio(noise(0.1, 48_000), 48_000)
    late.at(0.07).chip.feed_audio(noise(0.1, 48_000), 48_000)
    assert played(late, range(20, 55)) == played(early, range(20, 55))


@pytest.mark.parametrize("followed", [False, True])
@pytest.mark.parametrize(("samples", "code"), [(59, 250), (58, 128), (50, 128)])
def test_the_adc_reads_the_middle_in_what_is_left_of_a_sounds_last_frame(samples, code, followed):
    """The ADC samples 58.7 samples into the sound. What has played by then has been dropped."""
    unit = listening().write(0x2A, 0x17).write(0x2A, 0x14)
    unit.board.advance(0.0995 - unit.board.now)
    unit.chip.feed_audio(np.ones(samples), 8000)
    if followed:
        unit.chip.feed_audio(-np.ones(400), 4000)
    unit.at(0.006).chip.set_input("ASE", 0)
    assert unit.at(0.009).chip.peek(0x0C) == code


def test_a_snapshot_holds_one_code_for_each_sample_from_the_present_frame_on():
    unit = listening()
    for rate_hz in (8000, 48_000):
        unit.chip.feed_audio(noise(0.1, rate_hz), rate_hz)
    for frame, codes in ((5, 640 + 2400), (20, 160 + 2400), (30, 20 * 96), (49, 96), (50, 0)):
        unit.at((frame + 0.5) * FRAME_S).chip.set_input("ASE", 0)
        assert len(base64.b64decode(kept_state(unit.board)["sound"]["wave"])) == codes


def test_a_sound_that_has_ended_is_no_longer_waited_for():
    unit = listening()
    unit.chip.feed_audio(np.zeros(800), 8000)
    silent = [
        "ASE is silent" in unit.at(seconds).chip.why("R1")[0].cause for seconds in (0.1, 0.102, 1)
    ]
    assert silent == [False, True, True]


def test_a_sound_beyond_full_scale_plays_as_if_it_had_been_clipped():
    sound, loud, clipped = 3 * noise(0.1, 8000), listening(), listening()
    loud.chip.feed_audio(sound, 8000)
    clipped.chip.feed_audio(sound.clip(-1, 1), 8000)
    assert played(loud, range(25)) == played(clipped, range(25))


@pytest.mark.parametrize("frame", [25, 26, 27])
def test_a_sound_begins_with_the_next_frame_and_shows_at_that_frames_end(frame):
    unit = listening()
    unit.board.advance_to((frame + 0.5) * FRAME_S)
    unit.chip.feed_audio(noise(0.02, 8000), 8000)
    with unit.board.watch("led") as watch:
        unit.board.advance(0.02)
        assert next(iter(watch.events())).time == near((frame + 2) * FRAME_S)


@pytest.mark.parametrize("hertz", [1507, 1807, 2107, 2407, 2707, 3007, 3307])
def test_upsampling_leaves_a_tone_under_46_percent_of_the_rate_as_bright_as_it_was(hertz):
    duties = []
    for rate_hz in (8000, 32_000):
        unit, times = listening(), np.arange(rate_hz // 10) / rate_hz
        unit.chip.feed_audio(0.8 * np.sin(2 * np.pi * hertz * times), rate_hz)
        duties.append(unit.at(0.08).duty("B1"))
    assert duties[0] == near(duties[1], 0.012)
