"""A write updates only the blocks that it changes, and that comes to the same as updating all."""

import pytest
from lp395x_activity import MODELS, act, random_actions

import vdev
from vdev.chips._lp395x.unit import LightingUnit

SEEDS = range(12)


def history(model, actions):
    """What the chip shows now and then, so that some blocks go long unasked; and what it broke."""
    board, seen = vdev.Board([model]), []
    for number, action in enumerate([*actions, ("advance", 7)]):
        act(board, action)
        if number % 3 == 0 or action[0] == "advance":
            seen.append(board[model].inspect())
    return seen, sorted((each.time, each.rule, each.message) for each in board.violations)


def recompute_everything(patch):
    def write_register(chip, register, value):
        chip.memory[register.address] = value
        chip.update()
        return True

    patch.setattr(LightingUnit, "write_register", write_register)
    patch.setattr(LightingUnit, "on_pin", lambda chip, name: chip.update())


@pytest.mark.parametrize("model", MODELS)
def test_a_write_has_the_results_of_a_full_recomputation(model):
    for seed in SEEDS:
        actions = random_actions(model, seed, 120)
        with pytest.MonkeyPatch.context() as patch:
            recompute_everything(patch)
            expected = history(model, actions)
        assert history(model, actions) == expected, f"seed {seed}"
