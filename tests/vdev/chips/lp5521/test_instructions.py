"""Command words, decoded as the datasheet's table of commands lays them out."""

import pytest
from msgspec import structs

from vdev.chips._lp55xx import instructions as isa


@pytest.mark.parametrize(
    ("word", "op", "fields"),
    [
        (0x0000, isa.START, {}),
        (0x0080, isa.UNDEFINED, {}),
        (0x9FFF, isa.UNDEFINED, {}),
        (0x40A5, isa.SET_PWM, {"value": 0xA5}),
        (0x0300, isa.WAIT, {"ticks": 48, "step_ticks": 48}),
        (0x4300, isa.WAIT, {"ticks": 1536, "step_ticks": 1536, "slow": True}),
        (0x0204, isa.RAMP, {"ticks": 160, "step_ticks": 32, "steps": 5, "direction": 1}),
        (0x02FF, isa.RAMP, {"ticks": 4096, "step_ticks": 32, "steps": 128, "direction": -1}),
        (0xBFFF, isa.BRANCH, {"count": 63, "target": 15}),
        (0xC7FF, isa.END, {}),
        (0xD000, isa.END, {"interrupt": True}),
        (0xC800, isa.END, {"reset": True}),
        (0xFFFF, isa.TRIGGER, {"send": 0b100111, "wait": 0b100111}),
    ],
)
def test_a_word_sets_its_commands_fields_and_leaves_the_others_zero(word, op, fields):
    decoded = structs.asdict(isa.decode(word))
    assert decoded.pop("op") == op
    assert {name: value for name, value in decoded.items() if value} == {"ticks": 16, **fields}
