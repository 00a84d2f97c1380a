"""Each error that a driver can see, once. It must recover from the error, or report it."""

from functools import partial
from typing import Final

from vdev._values.events import TransferEvent
from vdev._values.fault_rules import FaultRule
from vdev._values.info import map_of
from vdev._values.messages import Message, Read, Write
from vdev._values.names import plural
from vdev._values.time import format_duration
from vdev.testing._check import symptoms
from vdev.testing._check.sampling import Target, targets_in
from vdev.testing._check.symptoms import Cause
from vdev.testing._check.trials import Driver, Outcome, Stage, Trial, struck_of
from vdev.testing._sweep.record import Record

_ERRORS: Final = {
    "nack-address": ("ENXIO", "a refused address (ENXIO)"),
    "nack-data": ("EIO", "a refused byte (EIO)"),
    "lost-ack": ("lost acknowledge", "a lost acknowledge (EIO)"),
    "arbitration-lost": ("EAGAIN", "lost arbitration (EAGAIN)"),
    "stretch": ("ETIMEDOUT", "a bus timeout (ETIMEDOUT)"),
}
"""By the kind of fault: its name in a list, and in a finding."""
_PAST_THE_TIMEOUT: Final = 1.1
_OF_EACH_REPEAT: Final = 3
"""For the first kind of error. The others mostly take the same path, so one transfer does."""
_LATEST_SHARE: Final = 0.9
"""A driver that is stopped from outside needs the rest of its run to try again."""


def stage(driver: Driver) -> Stage:
    before_s = driver.latest_strike_s(_LATEST_SHARE)
    stretch_s = round(_PAST_THE_TIMEOUT * driver.runner.layout.bus_timeout, 9)
    series, names, not_tried = [], [], []
    struck: set[int] = set()
    for number, (kind, (name, _)) in enumerate(_ERRORS.items()):
        # A master with no timeout, such as Arduino's, sits out the stretch.
        delay_s = stretch_s if kind == "stretch" else None
        targets = driver.sample.choose(1 if number else _OF_EACH_REPEAT, before_s - (delay_s or 0))
        visible = [each for each in targets if _can_be_seen(kind, each)]
        if aimed := driver.aim(FaultRule(kind, delay=delay_s, count=1), visible):
            series.append([partial(_try, driver, *each) for each in aimed])
            names.append(name)
            struck |= {target.index for target, _ in aimed}
        elif delay_s:
            not_tried.append(f"a bus timeout: it needs {format_duration(delay_s)} more --duration")
    total = len(driver.sample.targets)
    late = sum(each.event.time >= before_s for each in driver.sample.targets)
    if repeated := total - late - len(struck):
        some = plural(repeated, "transfer")
        not_tried.append(f"errors in {some} of a kind that repeats; `vdev sweep` fails them all")
    if late:
        not_tried.append(f"errors in the last {plural(late, 'transfer')}, with no time to retry")
    title = f"one error ({', '.join(names)}), {struck_of(len(struck), total)}"
    return Stage(title, series, not_tried)


def _can_be_seen(kind: str, target: Target) -> bool:
    """The LP5521 refuses the byte that resets it, so there a refused byte looks like success."""
    return not (target.event.error and kind in ("nack-data", "lost-ack"))


def _try(driver: Driver, target: Target, rule: FaultRule) -> Outcome:
    trial = Trial(driver, _ERRORS[rule.kind][1], target, rule)
    run = trial.run
    if run.ending == "hung" and rule.kind == "stretch":
        return trial.judge_ending(symptoms.NO_BUS_TIMEOUT)
    if not run.succeeded:
        return trial.judge_failure(may_turn_flash_off=True)
    mistake = mistake_at(driver.struck_in(run, target), driver.clean, run)
    return trial.judge_success(mistake)


def mistake_at(target: Target, clean: Record, run: Record) -> Cause:
    """What the driver did about the transfer that failed, supposing that it did harm."""

    pointer_bytes = map_of(target.chip).pointer_bytes

    def purpose(transfer: TransferEvent) -> list[object]:
        """Without the values written, which a retry may work out afresh."""
        return [
            (each.address, each.data[:pointer_bytes], len(each.data))
            if isinstance(each, Write)
            else each
            for each in transfer.messages
        ]

    def times_made(record: Record) -> int:
        made = (each for each in record.transfers if each.error == target.event.error)
        return list(map(purpose, made)).count(purpose(target.event))

    if times_made(run) >= times_made(clean):
        return symptoms.BAD_RETRY
    if failed_tries(run) > 1 and not _only_went_on(target, clean, run):
        return symptoms.GIVES_UP
    if _went_back(target, clean, run):
        return symptoms.BAD_RETRY
    following = clean.transfers[target.index + 1 :][:1]
    selects_for_a_read = any(isinstance(each.messages[0], Read) for each in following)
    is_read = target.read or (selects_for_a_read and not target.written)
    return symptoms.IGNORED_READ if is_read else symptoms.IGNORED_WRITE


def _only_went_on(target: Target, clean: Record, run: Record) -> bool:
    """Whether what looks like retries was just the driver's next transfers.

    Firmware sends in steps and stops at a refused address, so all its refused transfers look
    alike. Retries would have added to their number.
    """
    was_cut_short = run.transfers[run.first_struck].messages != target.event.messages
    return was_cut_short and len(run.transfers) == len(clean.transfers)


def _went_back(target: Target, clean: Record, run: Record) -> bool:
    """Whether its next write repeats an earlier one, which the clean run does not repeat."""

    def writes(transfers: list[TransferEvent]) -> list[tuple[Message, ...]]:
        return [
            each.event.messages for each in targets_in(transfers, [target.chip]) if each.written
        ]

    next_write = writes(run.transfers[target.index + 1 :])[:1]
    earlier, later = (
        writes(clean.transfers[: target.index]),
        writes(clean.transfers[target.index :]),
    )
    return any(each in earlier and each not in later for each in next_write)


def failed_tries(run: Record) -> int:
    """How many times in a row the driver made the first struck transfer, and saw it fail."""
    if not run.strikes:
        return 0
    rest = run.transfers[run.strikes[0][1] :]
    for count, each in enumerate(rest):
        if not each.error or each.messages != rest[0].messages:
            return count
    return len(rest)
