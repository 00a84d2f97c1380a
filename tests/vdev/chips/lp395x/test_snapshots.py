"""A restored chip has nothing but its kept state, and goes on as if it had never been saved."""

import pytest

import vdev

from lp395x_activity import MODELS, act, random_actions


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", MODELS)
def test_restoring_after_every_action_changes_nothing(model, seed):
    straight, restored = vdev.Board([model]), vdev.Board([model])
    for action in random_actions(model, seed, 30):
        act(straight, action)
        act(restored, action)
        restored.restore(restored.snapshot())
        assert restored[model].inspect() == straight[model].inspect()
    assert restored.violations == straight.violations
    assert restored.warnings == straight.warnings
