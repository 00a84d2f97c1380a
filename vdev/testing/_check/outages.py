"""A chip that stays away. The driver must not hang, and must not succeed with wrong outputs.

A driver that retries never reaches its error path after a single error. So the chip first goes for
good, which shows how many tries the driver makes. Then it goes for exactly those tries: the driver
gives up, and the chip is back for whatever it does next, such as turning the flash off.

A driver that never ends has no exit status with which to report. It must recover instead.
"""

from functools import partial
from typing import Final

from msgspec import structs

from vdev._values.fault_rules import FaultRule
from vdev._values.info import Led
from vdev._values.names import plural
from vdev._values.time import format_duration
from vdev.testing._check import symptoms
from vdev.testing._check.bus_errors import failed_tries, mistake_at
from vdev.testing._check.sampling import Target, a_few
from vdev.testing._check.trials import FLASH_LED, Driver, Outcome, Stage, Trial, struck_of
from vdev.testing._sweep.recovery import end_of

# For a driver that never ends, as shares of its run: the chip goes in the first half, for at most
# a quarter, and the LEDs must be right again in the last tenth.
_LATEST_SHARE: Final = 0.5
_LONGEST_SHARE: Final = 0.25
_RECOVERED_BY_SHARE: Final = 0.9
_MOST_TRIES: Final = 64

_LONGEST_GAP_S: Final = 1.0


def stage(driver: Driver) -> Stage:
    targets = driver.sample.choose(1, driver.latest_strike_s(_LATEST_SHARE))
    aimed = driver.aim(FaultRule("vanish"), targets)
    title = "a chip that is gone for longer than the retries"
    where = struck_of(len(aimed), len(driver.sample.targets))
    if not aimed:
        return Stage("", [], [f"{title}: no transfer is in the first half of the --duration"])
    if driver.settings.never_ends:
        attempts = [partial(_try_firmware, driver, *each) for each in aimed]
        gone = "a chip that is gone for good, or a stuck bus: with a duration, no status is judged"
        return Stage(f"{title}, {where}", [attempts], [gone])
    attempts = [partial(_try, driver, *each) for each in aimed]
    repeated_writes = [group for group in driver.sample.repeats if group[0].written]
    attempts += [partial(_try_losing_many, driver, group) for group in repeated_writes]
    return Stage(f"{title}, and for good, {where}", [attempts])


def stuck_bus_stage(driver: Driver) -> Stage:
    """It differs from a chip that is gone only in its errno, so a few transfers will do."""
    if driver.settings.never_ends:
        return Stage("", [])
    writes = [each for each in driver.sample.choose(1) if each.written]
    aimed = driver.aim(FaultRule("bus-stuck", count=1), a_few(writes))

    def attempt(target: Target, rule: FaultRule) -> Outcome:
        return _judge_absence(Trial(driver, "a stuck bus (EBUSY)", target, rule))

    title = f"a bus that stays stuck (EBUSY), {struck_of(len(aimed), len(driver.sample.targets))}"
    return Stage(title, [[partial(attempt, *each) for each in aimed]])


def _try(driver: Driver, target: Target, rule: FaultRule) -> Outcome:
    for_good = Trial(driver, f"{target.chip.name} gone for good", target, rule)
    outcome = _judge_absence(for_good)
    tries = failed_tries(for_good.run)
    if outcome.hung:
        return outcome
    if tries <= 1:
        return outcome + _try_refusing(driver, target)
    trial = _gone_for(tries, driver, target, rule)
    if not trial.run.succeeded:
        return outcome + _judge_failure(driver, target, trial)
    mistake = mistake_at(target, driver.clean, trial.run)
    return outcome + trial.judge_success(mistake)


def _try_refusing(driver: Driver, write: Target) -> Outcome:
    """A driver may retry a write only if its read-back differs, which needs a chip that answers.

    If it reads nothing back, it has no retry, and the single errors have shown what it does.
    """
    register = write.written[0] if write.written else None
    # A read may take two transfers, of which the first selects the register.
    following = [each for each in driver.sample.targets if 0 < each.index - write.index <= 2]
    if not register or not any(register in each.read for each in following):
        return Outcome()
    refusal = FaultRule("nack-data", write.chip.address, register=register.address)
    if not (aimed := driver.aim(structs.replace(refusal, direction="write"), [write])):
        return Outcome()
    trial = Trial(driver, f"every write to {register.name} refused", *aimed[0])
    if not trial.run.succeeded:
        return trial.judge_failure(may_turn_flash_off=False)
    return trial.judge_success(symptoms.GIVES_UP)


def _try_firmware(driver: Driver, target: Target, rule: FaultRule) -> Outcome:
    """It may well retry for ever, so the chip always comes back."""
    end_s = driver.clean.ended_at
    probe = _gone_for(_MOST_TRIES, driver, target, rule)
    outcome = probe.judge_ending(symptoms.ENDLESS_RETRY)
    failed = probe.run.transfers[probe.run.first_struck :][: failed_tries(probe.run)]
    tries = sum(each.time < target.event.time + _LONGEST_SHARE * end_s for each in failed)
    if outcome.symptoms or tries <= 1:
        return outcome
    trial = _gone_for(tries, driver, target, rule)
    if not trial.run.succeeded:
        return outcome + _judge_failure(driver, target, trial)
    return outcome + trial.judge_success(symptoms.STAYS_DOWN, _RECOVERED_BY_SHARE * end_s)


def _gone_for(transfers: int, driver: Driver, target: Target, rule: FaultRule) -> Trial:
    fault = f"{target.chip.name} gone for {plural(transfers, 'transfer')}"
    return Trial(driver, fault, target, structs.replace(rule, count=transfers))


def _judge_failure(driver: Driver, target: Target, trial: Trial) -> Outcome:
    return trial.judge_failure(may_turn_flash_off=not _turns_flash_off(driver, target))


def _turns_flash_off(driver: Driver, target: Target) -> bool:
    """Whether the driver needs this transfer to turn the flash off, and so has done its best.

    That is the write which does so, and any read of its register just before it.
    """
    if (flash := driver.clean.outputs.get((target.chip.name, FLASH_LED))) is None:
        return False

    def is_lit(time_s: float) -> bool:
        led = flash.at(time_s)
        return isinstance(led, Led) and led.on

    transfers = driver.sample.targets
    for number, each in enumerate(transfers):
        if each.written and is_lit(each.event.time) and not is_lit(end_of(each.event)):
            # A read may take two transfers, of which the first selects the register.
            steps = transfers[max(0, number - 2) : number]
            reads = [
                step
                for step in steps
                if not step.written and each.data.startswith(step.data)
                if step.read in ((), each.written)
            ]
            if target.event.messages in [step.event.messages for step in (*reads, each)]:
                return True
    return False


def _try_losing_many(driver: Driver, repeats: list[Target]) -> Outcome:
    """One lost step of a fade does no harm, so a driver that ignores them all needs a long gap."""
    target = repeats[len(repeats) // 4]
    gap_s = repeats[3 * len(repeats) // 4].event.time - target.event.time
    gap_s = float(f"{min(max(gap_s, 0.001), _LONGEST_GAP_S):.2g}")
    [(_, rule)] = driver.aim(FaultRule("vanish", count=1, duration=gap_s), [target])
    fault = f"{target.chip.name} gone for {format_duration(gap_s)}"
    return _judge_absence(Trial(driver, fault, target, rule))


def _judge_absence(trial: Trial) -> Outcome:
    if not trial.run.succeeded:
        return trial.judge_failure(may_turn_flash_off=False)
    return trial.judge_success(symptoms.HIDES_ABSENCE)
