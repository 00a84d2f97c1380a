"""A chip that never finishes what the driver polls it for. The driver must not hang.

This is to a driver that polls what a dead interrupt line is to one that waits. The chip is stopped
by overheating it, at the last write before the polls. A hot chip gives no error, so only `thorough`
also demands that a driver which has waited in vain does not succeed.
"""

from functools import partial
from typing import Final

from vdev._values.fault_rules import FaultRule
from vdev.testing._check import symptoms
from vdev.testing._check.sampling import Target, a_few
from vdev.testing._check.silent_faults import OVERHEAT, has_input
from vdev.testing._check.trials import Driver, Outcome, Stage, Trial, visible

_TITLE: Final = "a chip that never finishes what it is polled for"


def stage(driver: Driver) -> Stage:
    writes = _writes_before_polls(driver.sample.targets)
    if writes and driver.settings.never_ends:
        return Stage("", [], [f"{_TITLE}: with a duration, a wait for ever is no hang"])
    stoppable = [each for each in writes if has_input(each.chip, "temperature")]
    aimed = driver.aim(OVERHEAT, a_few(stoppable))
    return Stage(_TITLE, [[partial(_try, driver, *each) for each in aimed]])


def _writes_before_polls(targets: list[Target]) -> list[Target]:
    """A poll reads flags that only the chip sets, or that have changed with no write.

    A register with a single field holds a value, such as an ADC's, and no flags.
    """
    last_writes: dict[str, Target] = {}
    first_answers: dict[tuple[int, int], bytes] = {}
    found: dict[int, Target] = {}
    for each in targets:
        if each.written:
            last_writes[each.chip.name] = each
        elif (write := last_writes.get(each.chip.name)) and each.read and (first := each.read[0]):
            answer = first_answers.setdefault((write.index, first.address), each.content)
            if len(first.fields) > 1 and (first.access != "rw" or answer != each.content):
                found[write.index] = write
    return list(found.values())


def _try(driver: Driver, target: Target, rule: FaultRule) -> Outcome:
    trial = Trial(driver, f"{target.chip.name} overheating for good", target, rule)
    must_report = driver.settings.thorough and trial.run.succeeded and trial.has_waited()
    if must_report and visible(differences := trial.differences()):
        return trial.shows_wrong(symptoms.IGNORED_POLL_TIMEOUT, differences)
    return trial.judge_ending(symptoms.ENDLESS_POLL)
