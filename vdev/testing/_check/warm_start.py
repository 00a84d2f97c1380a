"""A start on the chips as the last run left them. Once it lights a chip, that must be as usual.

The last run has either ended well, or lost the bus halfway and so could not tidy up.
"""

from functools import partial

from msgspec import structs

from vdev._board.in_process import Board
from vdev._values.fault_rules import FaultRule
from vdev.testing._check import symptoms
from vdev.testing._check.resets import first_light_s
from vdev.testing._check.sampling import Target, a_few
from vdev.testing._check.trials import Attempt, Driver, Outcome, Stage, Trial, visible
from vdev.testing._sweep.differences import Difference
from vdev.testing._sweep.record import Record
from vdev.testing._sweep.runner import PAUSE_BETWEEN_RUNS_S


def stage(driver: Driver) -> Stage:
    if driver.settings.never_ends:
        return Stage("", [], ["a second start: the driver never ends"])
    attempts: list[Attempt] = [partial(_start_after, driver, driver.clean, "a whole run")]
    lit_s = min(first_light_s(driver, chip.name) for chip in driver.chips)
    targets = [each for each in driver.sample.choose(1) if each.event.time > lit_s]
    for target, rule in driver.aim(FaultRule("nack-address"), a_few(targets)):
        attempts.append(partial(_start_after_cut, driver, target, rule))
    return Stage("a start on the chips as the last run left them", [attempts])


def _start_after_cut(driver: Driver, target: Target, rule: FaultRule) -> Outcome:
    first = driver.runner.run(rule, clean=driver.clean)
    if not first.snapshot or not first.strikes:
        # A hang is for the stage of outages to report.
        return Outcome()
    history = f"a run that lost the bus at {target}"
    return _start_after(driver, first, history, structs.replace(rule, count=len(first.strikes)))


def _once_lit(driver: Driver, trial: Trial) -> list[Difference]:
    """A driver sets up one chip after another, and until then each shows what it did before."""
    return [
        each
        for chip in driver.chips
        for each in trial.differences(first_light_s(driver, chip.name))
        if each.chip == chip.name
    ]


def _start_after(driver: Driver, first: Record, history: str, *rules: FaultRule) -> Outcome:
    """`rules` would do to the first of two runs what was done to `first`."""
    with Board(driver.runner.layout) as board:
        board.restore(first.snapshot)
        board.advance(PAUSE_BETWEEN_RUNS_S)
        board.clear_violations()
        board.clear_warnings()
        snapshot = board.snapshot()
    trial = Trial(driver, f"a start after {history}", None, snapshot=snapshot)
    if not trial.run.succeeded:
        outcome = trial.shows(symptoms.NO_RESET, [trial.run.detail])
    elif visible(differences := _once_lit(driver, trial)):
        outcome = trial.shows_wrong(symptoms.NO_RESET, differences)
    elif effects := [*trial.unmet(), *map(str, trial.new_rule_events(trial.run.violations))]:
        outcome = trial.shows(symptoms.NO_RESET, effects)
    else:
        return trial.passed("success")
    twice = driver.runner.reproduce(*rules, twice=True)
    found = tuple(structs.replace(each, reproduce=twice) for each in outcome.symptoms)
    return structs.replace(outcome, symptoms=found)
