"""What a dump says of each LED, found by loading it into a model and watching that for a while.

A register that the dump lacks could hold anything. So the model is tried with several values in
its place, and only what holds for all of them is said to be so.
"""

import random
from collections.abc import Iterator, Mapping
from typing import Final, Literal

from msgspec import Struct

from vdev._board.in_process import Board
from vdev._board.interface import ChipHandle
from vdev._dumps.loading import load_cells
from vdev._simulation.layout import ChipSpec
from vdev._values.info import ONLY_TIME, Led, Reason

_GUESSES: Final = 24
_SETTLING_LOOKS, _LOOKS = 16, 40
_LOOK_S: Final = 0.0173
"""The nth look comes n times this after the last, so that no blink can keep in step with them."""
_FADE_S: Final = 4.0


class LedVerdict(Struct, frozen=True):
    """`reasons` keep the LED dark. Where its state is unknown, they are what might."""

    name: str
    state: Literal["lit", "changing", "dark", "unknown"]
    text: str
    reasons: tuple[Reason, ...] = ()


def loaded(spec: ChipSpec, cells: Mapping[int, bytes]) -> ChipHandle:
    chip = Board([spec]).chips[0]
    load_cells(chip, cells)
    return chip


def judge_leds(spec: ChipSpec, cells: Mapping[int, bytes], missing: list[int]) -> list[LedVerdict]:
    trials = [_watch(loaded(spec, {**cells, **guess})) for guess in _guesses(missing)]
    return [_agreed(verdicts) for verdicts in zip(*trials, strict=True)]


def _guesses(missing: list[int]) -> Iterator[dict[int, bytes]]:
    """First the values after a reset."""
    yield {}
    if missing:
        chance = random.Random(0)
        for fill in (b"\x00", b"\xff", b"\x55", b"\xaa", *[b""] * _GUESSES):
            yield {register: fill or chance.randbytes(1) for register in missing}


def _watch(chip: ChipHandle) -> list[LedVerdict]:
    looks: dict[str, list[Led]] = {led.name: [] for led in chip.info.leds}
    for number in range(_LOOKS):
        chip.board.advance(_FADE_S if number == _SETTLING_LOOKS else number * _LOOK_S)
        for name, seen in looks.items():
            seen.append(chip.led(name))
    return [_verdict(name, seen, chip.why(name)) for name, seen in looks.items()]


def _verdict(name: str, seen: list[Led], reasons: list[Reason]) -> LedVerdict:
    lasting = tuple(each for each in reasons if not each.remedy.startswith(ONLY_TIME))
    if not reasons and len(set(seen[_SETTLING_LOOKS:])) == 1:
        return LedVerdict(name, "lit", f"lit, {seen[-1]}")
    if not lasting or any(led.on and led.supplied for led in seen):
        return LedVerdict(name, "changing", "lit at times; a dump does not show the moment")
    if certain := tuple(each for each in lasting if not _rests_on_the_outside(each)):
        return LedVerdict(name, "dark", "dark", certain)
    return LedVerdict(name, "unknown", "it depends on a pin or on sound, and is dark if", lasting)


def _rests_on_the_outside(reason: Reason) -> bool:
    verbs = {command.split()[0] for command in reason.commands}
    return bool(verbs & {"pin", "audio"}) or "sound" in reason.cause


def _agreed(verdicts: tuple[LedVerdict, ...]) -> LedVerdict:
    first, states = verdicts[0], {each.state for each in verdicts}
    common = tuple(
        reason
        for reason in first.reasons
        if all(reason.cause in [each.cause for each in other.reasons] for other in verdicts)
    )
    if len(states) == 1 and (common or not first.reasons):
        same = all(each.text == first.text for each in verdicts)
        text = first.text if same else "lit, at a level that the dump does not show"
        return LedVerdict(first.name, first.state, text, common)
    return LedVerdict(first.name, "unknown", "it depends on registers that the dump lacks")
