"""The times of light and quiet, at the exact instants that no write over the bus can hit.

The module's opening comment defines them. Times here are in milliseconds, and now is 10.
"""

import pytest
from msgspec import structs

from vdev.chips import MS, NEVER
from vdev.chips._lp55xx import power_save_history as history
from vdev.chips._lp55xx.state import EngineState

NOW = 10 * MS


def fs(milliseconds):
    return milliseconds if milliseconds in (None, NEVER) else milliseconds * MS


def state(**times):
    return EngineState(**{name: fs(time) for name, time in times.items()})


@pytest.mark.parametrize(("dark_at", "lit_at"), [(5, 10), (10, 10), (15, 2), (NEVER, 2)])
def test_a_stretch_of_light_begins_only_if_the_last_has_ended(dark_at, lit_at):
    engine = state(lit_at=2, dark_at=dark_at)
    history.note_light(engine, NOW)
    assert engine == state(lit_at=lit_at, dark_at=NEVER, quiet_from=NEVER)


@pytest.mark.parametrize(("until", "quiet_from"), [(15, NEVER), (20, NEVER), (25, 20)])
def test_a_falling_ramp_is_quiet_only_if_it_goes_dark_before_its_quiet_ends(until, quiet_from):
    engine = state()
    history.note_light(engine, NOW, fs(20), fs(until))
    assert engine.quiet_from == fs(quiet_from)


@pytest.mark.parametrize(
    ("before", "command_until", "after", "gap"),
    [
        ((NEVER, 0), 20, (10, 20), (0, 0)),
        ((15, 30), 20, (10, 20), (0, 0)),
        ((15, 30), 10, (NEVER, 30), (0, 0)),
        ((15, 30), 0, (NEVER, 30), (0, 0)),
        ((2, 5), 20, (2, 20), (5, 10)),
        ((2, 10), 20, (2, 20), (0, 0)),
        ((2, 15), 20, (2, 20), (0, 0)),
        ((10, 15), 0, (10, 10), (0, 0)),
        ((2, 5), 10, (2, 5), (0, 0)),
        ((2, 15), 0, (2, 10), (0, 0)),
        ((2, 15), None, (2, 15), (0, 0)),
    ],
)
def test_a_dark_command_begins_extends_or_ends_the_quiet(before, command_until, after, gap):
    engine = state(dark_at=1, quiet_from=before[0], quiet_until=before[1])
    history.note_darkness(engine, NOW, fs(command_until))
    assert engine == state(
        dark_at=1, quiet_from=after[0], quiet_until=after[1], gap_from=gap[0], gap_until=gap[1]
    )


@pytest.mark.parametrize(
    ("first", "last", "saving"),
    [
        (1, 2, True),
        (2, 3, True),
        (3, 4, False),
        (4, 6, False),
        (4, 7, True),
        (6, 7, True),
        (7, 8, True),
        (8, 9, False),
        (9, 12, False),
    ],
)
def test_two_engines_must_have_been_quiet_at_one_moment(first, last, saving):
    """One is quiet from 1 until 3, and from 6 until 8."""
    engines = [
        state(quiet_from=1, gap_from=3, gap_until=6, quiet_until=8),
        state(quiet_from=first, quiet_until=last),
    ]
    assert history.saving_power(engines, 0, NOW) == saving


def test_a_gap_that_ended_before_power_save_was_allowed_does_not_count():
    engine = state(quiet_from=1, gap_from=3, gap_until=6, quiet_until=8)
    assert not history.saving_power([engine], fs(9), NOW)


@pytest.mark.parametrize(
    ("first", "second", "sets"),
    [
        ((1, 5), (3, 7), {"", "AB", "B"}),
        ((1, 5), (5, 7), {"", "A", "B"}),
        ((1, 5), (6, 7), {"", "A", "B"}),
        ((1, 4), (2, NEVER), {"B", "AB"}),
        ((1, 3), (2, NEVER), {"B"}),
        ((1, 10), (2, NEVER), {"B", "AB"}),
        ((1, 12), (2, 15), {"AB"}),
    ],
)
def test_the_sets_that_were_lit_together_since_4(first, second, sets):
    engines = [state(lit_at=lit_at, dark_at=dark_at) for lit_at, dark_at in (first, second)]
    found = history.lit_together(engines, fs(4), NOW)
    assert {"".join(n for n, lit in zip("AB", each, strict=True) if lit) for each in found} == sets


@pytest.mark.parametrize(("time", "shifted"), [(3, 3), (4, 4), (5, 105), (NEVER, NEVER)])
@pytest.mark.parametrize("name", ["lit_at", "dark_at", "quiet_from", "quiet_until"])
def test_only_a_time_that_was_set_in_the_last_period_is_shifted(name, time, shifted):
    engine = state(**{name: time})
    history.shift_history(engine, fs(100), since=fs(4))
    assert getattr(engine, name) == fs(shifted)


@pytest.mark.parametrize(("until", "shift"), [(3, 0), (4, 0), (5, 100)])
def test_a_gap_is_shifted_whole_if_it_ended_in_the_last_period(until, shift):
    engine = state(gap_from=1, gap_until=until)
    history.shift_history(engine, fs(100), since=fs(4))
    assert (engine.gap_from, engine.gap_until) == (fs(1 + shift), fs(until + shift))


@pytest.mark.parametrize(
    ("change", "repeats"),
    [
        ({"dark_at": 9, "quiet_from": 9, "quiet_until": 30, "gap_from": 11, "gap_until": 14}, True),
        ({"dark_at": NEVER}, False),
        ({"quiet_from": NEVER}, False),
        ({"quiet_until": NEVER}, False),
        ({"gap_until": 7}, False),
    ],
)
def test_a_history_repeats_if_only_its_times_have_moved(change, repeats):
    before = state(dark_at=1, quiet_from=1, quiet_until=8, gap_from=2, gap_until=5)
    after = structs.replace(before, **{name: fs(time) for name, time in change.items()})
    assert (history.history_key(after) == history.history_key(before)) == repeats
