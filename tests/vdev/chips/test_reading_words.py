"""The words that the built-in chips' text readings can be."""

from typing import get_args, get_type_hints

import pytest
from msgspec import structs

import vdev
from vdev.chips._lp395x.flash import FlashState
from vdev.chips._plugins.catalog import BUILT_IN
from vdev.chips._reading_words import reading_words


@pytest.mark.parametrize("model", BUILT_IN)
def test_every_text_reading_of_a_built_in_chip_has_its_words(model):
    [chip] = vdev.Board([model])
    texts = {name for name, value in chip.inspect().readings.items() if isinstance(value, str)}
    assert set(reading_words(chip.info)) == texts


def test_the_words_of_the_flash_are_its_phases():
    [chip] = vdev.Board(["lp39542"])
    assert reading_words(chip.info)["flash"] == get_args(get_type_hints(FlashState)["phase"])


@pytest.mark.parametrize("title", ["A torch", "Zone lighting"])
def test_nothing_is_known_of_a_users_chip_that_has_a_built_in_models_name(title):
    [chip] = vdev.Board(["lp5562"])
    assert reading_words(structs.replace(chip.info, title=title)) == {}
