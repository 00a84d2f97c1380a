"""The words that a built-in chip's text readings can be, so that a misspelt one can be refused."""

from typing import Final

from vdev._values.info import ChipInfo
from vdev.chips._plugins.catalog import built_in_class

_CLOCK_SOURCES: Final = ("internal", "external")
_WORDS: Final[dict[str, dict[str, tuple[str, ...]]]] = {
    "lp5521": {"clock": _CLOCK_SOURCES},
    "lp5562": {"clock": _CLOCK_SOURCES},
    "lp39542": {"flash": ("off", "viewfinder", "flashing", "spent")},
}


def reading_words(chip: ChipInfo) -> dict[str, tuple[str, ...]]:
    """By the reading's name. Nothing is known of a user's chip."""
    # A user's chip may have the model name lp5562, and other readings.
    if chip.model in _WORDS and chip.title == built_in_class(chip.model).title:
        return _WORDS[chip.model]
    return {}
