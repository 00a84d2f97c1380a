"""Results are the same on every supported Python."""

import builtins

import pytest

from version_1 import SCENES, carry_on


@pytest.mark.parametrize("name", SCENES)
def test_no_result_is_a_sum_of_floats_which_python_3_12_rounds_differently(name, monkeypatch):
    scene, nudge = SCENES[name]
    board, plain_sum, totals = scene(), sum, []

    def noted_sum(*arguments):
        totals.append(plain_sum(*arguments))
        return totals[-1]

    monkeypatch.setattr(builtins, "sum", noted_sum)
    assert list(carry_on(board, nudge))
    assert [total for total in totals if isinstance(total, float)] == []
