"""The ADC against one that takes every sample, while its input moves at random."""

import random

import pytest

import vdev

from lp395x import Unit

YEAR_S = 365 * 86_400
SETTINGS = pytest.mark.parametrize(
    ("en_avg", "sample_s", "group"), [(0x00, 0.0082, 1), (0x10, 0.262 / 64, 64)]
)


def measuring(en_avg, input_sel=0x01):
    unit = Unit(vdev.Board(["lp39542"]), "lp39542").start()
    return unit.write(0x2B, en_avg).write(0x2A, input_sel)


@SETTINGS
@pytest.mark.parametrize("seed", range(4))
def test_the_result_is_the_mean_of_the_last_whole_group(seed, en_avg, sample_s, group):
    rng, unit, samples = random.Random(seed), measuring(en_avg), []
    for _ in range(40):
        code = rng.randrange(256)
        unit.chip.set_input("ASE", 2.8 * code / 255)
        samples += [code] * rng.choice([1, 2, 7, 30, 63, 64, 65, 130, 500])
        end = len(samples) - len(samples) % group
        mean = sum(samples[max(0, end - group) : end]) / group
        assert unit.at((len(samples) + 0.5) * sample_s).chip.peek(0x0C) == int(mean + 0.5)


@SETTINGS
def test_a_year_of_samples_takes_no_time_and_keeps_their_beat(en_avg, sample_s, group):
    unit = measuring(en_avg)
    result_s = group * sample_s
    began_s = YEAR_S // result_s * result_s
    unit.at(began_s + sample_s / 2).chip.set_input("ASE", 2.8)
    assert unit.around(began_s + result_s, lambda: unit.chip.peek(0x0C)) == [0, 255]


@pytest.mark.parametrize("input_sel", [0x01, 0x02])
def test_a_sound_does_not_reach_the_other_inputs(input_sel):
    unit = measuring(0x00, input_sel)
    unit.chip.feed_audio([1.0] * 400, 4000)
    assert unit.at(0.05).chip.peek(0x0C) == 0
