"""A dip in the supply, which resets a chip and gives no error. The driver must notice it.

A driver watches for resets by reading a register that it has set. The runs show which of its reads
are such looks: those at which it copes with a dip. Even then it has three blind spots, which get a
note and no finding:

- its set-up, until the chip is lit;
- the time before it writes the very register that it then looks at;
- the time after its last look, if that is in the second half of the run.
"""

from functools import partial
from typing import Final

from msgspec import structs

from vdev._values.fault_rules import FaultRule
from vdev._values.info import Led
from vdev.testing._check import symptoms
from vdev.testing._check.sampling import Target
from vdev.testing._check.silent_faults import LATEST_SHARE, has_input, judge_repair, noticed
from vdev.testing._check.trials import Driver, Outcome, Stage, Trial, struck_of

_READ_BACK_WITHIN_S: Final = 0.02
_BLIND_SPOTS: Final = (
    "it watches for resets, but misses one during its set-up, after its last look, or just before "
    "it writes the register that it looks at"
)


def stage(driver: Driver) -> Stage:
    # Between a write and its read-back, a reset looks like a lost write, which is tried anyway.
    read_backs = _indexes_of_prompt_read_backs(driver.sample.targets)
    targets = [
        each
        for each in driver.sample.choose(1, driver.latest_strike_s(LATEST_SHARE))
        if has_input(each.chip, "VDD") and (each.written or each.read)
        if each.index not in read_backs
    ]
    aimed = driver.aim(FaultRule("brown-out", count=1), targets)
    title = f"a brown-out, {struck_of(len(aimed), len(driver.sample.targets))}"
    review = partial(_excuse_blind_spots, driver, [target for target, _ in aimed])
    return Stage(title, [[partial(_try, driver, *each) for each in aimed]], review=review)


def _indexes_of_prompt_read_backs(targets: list[Target]) -> set[int]:
    """The indexes of the reads of what the last write to their chip has only just written."""
    last_writes: dict[str, Target] = {}
    found = set()
    for each in targets:
        if each.written:
            last_writes[each.chip.name] = each
        elif write := last_writes.get(each.chip.name):
            is_soon = each.event.time < write.event.time + _READ_BACK_WITHIN_S
            if is_soon and all(register in write.written for register in each.read):
                found.add(each.index)
    return found


def _try(driver: Driver, target: Target, rule: FaultRule) -> Outcome:
    trial = Trial(driver, f"a dip in {target.chip.name}'s supply", target, rule)
    outcome = judge_repair(driver, trial, symptoms.RESET_UNNOTICED)
    has_coped = not outcome.symptoms and (not trial.run.succeeded or noticed(driver, trial))
    return structs.replace(outcome, coped=has_coped)


def _excuse_blind_spots(
    driver: Driver, targets: list[Target], outcomes: list[Outcome]
) -> list[Outcome]:
    pairs = list(zip(targets, outcomes, strict=False))
    # A read-back may reveal a dip by chance, so coping with one at a write shows no look. But the
    # looks of a driver that never ends may all come after the dips.
    never_ends = driver.settings.never_ends
    looks = [target for target, outcome in pairs if outcome.coped and (target.read or never_ends)]
    reviewed = []
    for target, outcome in pairs:
        is_unnoticed = any(each.cause == symptoms.RESET_UNNOTICED for each in outcome.symptoms)
        if is_unnoticed and looks and _is_in_blind_spot(driver, target, looks):
            reviewed.append(Outcome(outcome.log, notes=(_BLIND_SPOTS,)))
        else:
            reviewed.append(outcome)
    return reviewed


def _is_in_blind_spot(driver: Driver, dip: Target, looks: list[Target]) -> bool:
    clean, name = driver.clean, dip.chip.name
    if dip.event.time < first_light_s(driver, name):
        return True
    later = [each for each in looks if each.chip.name == name and each.index > dip.index]
    if not later:
        return 2 * dip.index > len(clean.transfers) or 2 * dip.event.time > clean.ended_at
    return any(
        register in write.written
        for look in later
        for register in look.read
        for write in driver.sample.targets
        if write.chip.name == name and dip.index <= write.index < look.index
    )


def first_light_s(driver: Driver, chip: str) -> float:
    """When the clean run first lights an LED of this chip, or else when it ends."""
    times = [
        time
        for (owner, _), signal in driver.clean.outputs.items()
        if owner == chip
        for time, value in zip(signal.times, signal.values, strict=True)
        if isinstance(value, Led) and value.on
    ]
    return min(times, default=driver.clean.ended_at)
