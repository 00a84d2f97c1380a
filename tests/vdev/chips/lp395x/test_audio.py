import subprocess
import sys

import numpy as np
import pytest
import soundfile

import vdev

from lp395x import Unit
from support import STOP_S

AMPLITUDE, FREQUENCY, AGC = 0x04, 0x14, 0x08
WIDE, NARROW = 0x00, 0x04


def tone(hertz, amplitude=0.8, seconds=1.0, rate=44_100):
    return amplitude * np.sin(2 * np.pi * hertz * np.arange(int(seconds * rate)) / rate)


def listening(board, first, second=0, model="lp3952"):
    return Unit(board, model).start(0x63).write(0x00, 0x3F).write(0x2A, first, second)


def hear(unit, samples, rate=44_100):
    """The red, green and blue duties near the end of a sound."""
    seconds = unit.chip.feed_audio(samples, rate)
    unit.board.advance(seconds - 0.1)
    duties = unit.duty("R1", "G1", "B1")
    unit.board.advance(0.1)
    return duties


@pytest.mark.parametrize("model", ["lp3952", "lp39542"])
@pytest.mark.parametrize(
    ("filters", "hertz", "colour"),
    [
        (NARROW, 400, "R"),
        (NARROW, 1250, "B"),
        (NARROW, 3500, "G"),
        (WIDE, 700, "R"),
        (WIDE, 2500, "B"),
        (WIDE, 6000, "G"),
    ],
)
def test_a_tone_lights_mainly_the_colour_of_its_band(board, model, filters, hertz, colour):
    unit = listening(board, FREQUENCY, filters, model)
    duties = dict(zip("RGB", hear(unit, tone(hertz)), strict=True))
    main = duties.pop(colour)
    assert main > 0.3
    assert main > 2 * max(duties.values())


def test_a_steady_offset_is_removed_and_400_hz_is_3_db_down(board):
    unit = listening(board, AMPLITUDE, 0x08)
    assert hear(unit, np.full(44_100, 0.7)) == [0, 0, 0]
    low, high = hear(unit, tone(400, 0.2)), hear(unit, tone(6000, 0.2 / 2**0.5))
    assert low == pytest.approx(high, abs=0.02)
    assert any(low)


@pytest.mark.parametrize("code", range(8))
def test_each_gain_step_is_3_db(board, code):
    reference = hear(listening(board, FREQUENCY, NARROW), tone(3500, 0.6))[1]
    unit = listening(board, FREQUENCY | code << 5, NARROW)
    assert hear(unit, tone(3500, 0.6 / 10 ** (3 * code / 20)))[1] == pytest.approx(
        reference, abs=0.02
    )


def test_agc_starts_from_the_set_gain_and_evens_out_loud_and_quiet(board):
    unit = listening(board, FREQUENCY | AGC | 2 << 5, NARROW)
    assert unit.chip.reading("audio_gain_db") == pytest.approx(6, abs=0.2)
    quiet, loud = hear(unit, tone(3500, 0.12, 2))[1], hear(unit, tone(3500, 0.9, 2))[1]
    assert 0.4 < min(quiet, loud) <= max(quiet, loud) < 1


def test_the_amplitude_mappings_overlap_as_their_names_say(board):
    lit_together = []
    for mapping in (0x04, 0x00, 0x08):
        unit = listening(board, AMPLITUDE, mapping)
        levels = [hear(unit, tone(5000, share, 0.4)) for share in np.linspace(0.05, 0.95, 10)]
        assert all(map(any, zip(*levels, strict=True)))
        lit_together.append(sum(sum(duty > 0 for duty in duties) for duties in levels))
    assert lit_together[0] <= 10 < lit_together[1] < lit_together[2]


def test_each_speed_is_slower_than_the_last(board):
    reached = []
    for speed in range(4):
        unit = listening(board, FREQUENCY, NARROW | speed)
        unit.chip.feed_audio(tone(3500, seconds=0.1), 44_100)
        reached.append(unit.at(0.0125).duty("G1"))
        assert unit.at(3).duty("G1") == 0
    assert reached == sorted(set(reached), reverse=True)


@pytest.mark.parametrize(
    ("name", "rate", "subtype", "channels"),
    [
        ("a.wav", 8_000, "PCM_U8", 1),
        ("a.wav", 44_100, "PCM_16", 2),
        ("a.flac", 96_000, "PCM_24", 2),
        ("a.wav", 48_000, "FLOAT", 1),
    ],
)
def test_sound_files_of_any_rate_and_depth_light_alike(
    board, tmp_path, name, rate, subtype, channels
):
    soundfile.write(tmp_path / name, np.tile(tone(1250, rate=rate), (channels, 1)).T, rate, subtype)
    unit = listening(board, FREQUENCY, NARROW)
    assert hear(unit, tmp_path / name, None) == pytest.approx(hear(unit, tone(1250)), abs=0.05)


def test_integer_samples_are_scaled_by_their_type(board):
    unit = listening(board, FREQUENCY, NARROW)
    as_integers = hear(unit, (tone(1250) * 32767).astype(np.int16))
    assert as_integers == pytest.approx(hear(unit, tone(1250)), abs=0.01)


def adc_code(sample):
    """2.7 V from peak to peak, in the middle of a range of 2.8 V."""
    return 255 * (0.5 + sample * 1.35 / 2.8)


@pytest.mark.parametrize(("hertz", "rate"), [(1000, 48_000), (250, 8000), (440, 44_100)])
def test_the_adc_takes_the_sound_at_its_own_instants(board, hertz, rate):
    unit = Unit(board, "lp3952").start()
    board.advance(0.101 - board.now)
    for part in np.array_split(tone(hertz, 0.9, rate=rate), 7):
        unit.chip.feed_audio(part, rate)
    began = unit.write(0x2A, 0x00).board.now - STOP_S
    for number in range(1, 60):
        # The sound began with the next frame of 4 ms. Touching an input drops what has played.
        unit.at(number * 0.0082 + 0.001).chip.set_input("ASE", 0)
        sample = 0.9 * np.sin(2 * np.pi * hertz * (began + number * 0.0082 - 0.104))
        assert unit.chip.peek(0x0C) == pytest.approx(adc_code(sample), abs=2)


def test_the_adc_follows_sounds_of_different_rates_in_turn_and_then_the_steady_input(board):
    unit = Unit(board, "lp3952").start().write(0x2A, 0x00)
    for level, rate in ((0.5, 8000), (-1, 96_000), (1, 4000)):
        unit.chip.feed_audio(np.full(rate // 10, float(level)), rate)
    codes = []
    for seconds in (0.05, 0.15, 0.25, 0.35):
        unit.at(seconds).board.restore(board.snapshot())
        codes.append(unit.chip.peek(0x0C))
    assert codes == [round(adc_code(0.5)), round(adc_code(-1)), round(adc_code(1)), 0]


def test_bad_sound_is_refused(board, tmp_path):
    (tmp_path / "a.wav").write_text("not sound")
    for arguments in [(tmp_path / "a.wav",), (tone(400),), ([float("nan")], 8000), ([0.0], 100)]:
        with pytest.raises(vdev.InputError):
            board[0x54].feed_audio(*arguments)


def test_without_the_extra_only_feeding_audio_fails_and_says_how_to_install_it():
    script = """if True:
        import sys
        sys.modules.update(numpy=None, scipy=None, soundfile=None)
        import vdev
        board = vdev.Board()
        for data in ([0x0B, 0x43], [0x00, 0x3F], [0x2A, 0x14]):
            board.write(0x54, data)
        board.advance(1)
        board.restore(board.snapshot())
        print(board[0x54].inspect().mode)
        try:
            board[0x54].feed_audio([0.0], 8000)
        except vdev.MissingExtraError as error:
            print(error)
    """
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.startswith("normal\n")
    assert "pip install '.[audio]'" in output
