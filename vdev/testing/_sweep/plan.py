"""The sweep itself: a clean run, then one run for each transfer, with that transfer failing."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Final

from msgspec import Struct, structs

from vdev._simulation.faults.accesses import accesses
from vdev._simulation.faults.targeting import ADDRESS, places
from vdev._simulation.operations import Simulation
from vdev._values.decoding import TransferDecoder
from vdev._values.errors import InputError, LimitError
from vdev._values.events import RuleWarning, Violation
from vdev._values.fault_rules import KINDS, FaultRule, parse_rule
from vdev._values.names import quote
from vdev.testing._sweep import workers
from vdev.testing._sweep.judge import Judge
from vdev.testing._sweep.record import Record
from vdev.testing._sweep.results import Outcome, SweepResult, SweepRun
from vdev.testing._sweep.runner import Runner, time_to_stop_s

DEFAULT_KINDS: Final = ("nack-address",)
MAX_JOBS: Final = 256
MAX_SWEPT_TRANSFERS: Final = 10_000

_OWN_SELECTORS: Final = ("register", "after", "count", "every", "probability", "start", "end")


class Settings(Struct, frozen=True):
    kinds: Iterable[str]
    jobs: int
    progress: Callable[[int, int], object] | None
    strict: bool = False
    fail_on_warning: bool = False

    def __post_init__(self) -> None:
        if type(self.jobs) is not int or not 1 <= self.jobs <= MAX_JOBS:
            raise InputError(f"a sweep has 1 to {MAX_JOBS} jobs, not {quote(self.jobs)}")


class _Judged(Struct, frozen=True):
    outcome: Outcome
    detail: str = ""
    differences: tuple[str, ...] = ()
    retry_s: float = 0.0
    """How long a run that recovered took to retry."""
    left_s: float | None = None
    """From the fault to the end of a run that was stopped at a set time."""


def run_sweep(runner: Runner, settings: Settings) -> SweepResult:
    simulation = Simulation(runner.layout)
    texts = [settings.kinds] if isinstance(settings.kinds, str) else settings.kinds
    rules = [simulation.inject(_one_shot(text)).rule for text in texts]
    clean = runner.clean_run()
    if len(clean.transfers) > MAX_SWEPT_TRANSFERS:
        raise LimitError(f"a sweep may have {MAX_SWEPT_TRANSFERS:,} transfers")
    notes = (*clean.doubts, *(f"warning: {each}" for each in first_of_each_rule(clean.warnings)))
    if unmet := _unmet(clean, settings):
        return SweepResult(len(clean.transfers), (), unmet_with_no_fault=unmet, notes=notes)
    faults = [fault for rule in rules for fault in aim(rule, clean)]
    plan = [(index, rule) for index, rule, reaches in faults if reaches]
    judge = Judge(runner, clean)

    def attempt(number: int) -> _Judged | None:
        index, rule = plan[number]
        return _judge(judge, clean, runner.run(rule, clean=clean), index, settings)

    judged = _attempt_all(attempt, len(plan), settings)
    judged = _without_the_cut_off(judged, [rule.kind for _, rule in plan])
    names = list(map(TransferDecoder(runner.info.chips).describe, clean.transfers))
    stop_s = time_to_stop_s(clean)
    runs = tuple(
        SweepRun(
            index + 1,
            names[index],
            str(rule),
            found.outcome,
            found.detail,
            runner.reproduce(rule, stop_s=stop_s if found.outcome == "hung" else None),
            found.differences,
        )
        for (index, rule), found in zip(plan, judged, strict=True)
        if found
    )
    if not runs:
        raise InputError(f"no fault to sweep matches any of the {len(clean.transfers)} transfers")
    return SweepResult(len(clean.transfers), runs, len(faults) - len(runs), notes=notes)


def _attempt_all(
    attempt: Callable[[int], _Judged | None], count: int, settings: Settings
) -> list[_Judged | None]:
    judged: list[_Judged | None] = []
    if not count:
        return judged
    progress = settings.progress or (lambda done, total: None)
    progress(0, count)
    with closing(workers.in_order(attempt, count, settings.jobs)) as results:
        for each in results:
            judged.append(each)
            progress(len(judged), count)
    return judged


def _without_the_cut_off(judged: list[_Judged | None], kinds: list[str]) -> list[_Judged | None]:
    """Drop the accusations against a driver that was stopped sooner than it is seen to retry."""
    longest_retry_s = dict.fromkeys(kinds, 0.0)
    for each, kind in zip(judged, kinds, strict=True):
        if each:
            longest_retry_s[kind] = max(longest_retry_s[kind], each.retry_s)

    def is_cut_off(each: _Judged, kind: str) -> bool:
        had_no_time = each.left_s is not None and each.left_s < longest_retry_s[kind]
        return had_no_time and each.outcome == "silently-wrong"

    return [
        None if each and is_cut_off(each, kind) else each
        for each, kind in zip(judged, kinds, strict=True)
    ]


def _one_shot(text: str) -> FaultRule:
    rule = parse_rule(text)
    if taken := [name for name in _OWN_SELECTORS if getattr(rule, name) is not None]:
        raise InputError(f"a sweep picks the transfers itself, so its fault takes no {taken[0]}")
    if KINDS[rule.kind].family == "chip" and rule.chip is None:
        raise InputError(f"{rule.kind} needs a chip, as in {rule.kind},chip=0x32")
    return structs.replace(rule, count=1)


def aim(rule: FaultRule, clean: Record) -> Iterator[tuple[int, FaultRule, bool]]:
    """Each transfer that matches, the rule aimed at it, and whether it gets as far as the fault."""
    after = 0
    for index, each in enumerate(clean.transfers):
        if found := places(rule, accesses(each.messages, clean.maps)):
            fails_at = (each.message_index, ADDRESS if each.byte_index is None else each.byte_index)
            # An acknowledge cannot be lost if there is none.
            short = found[0] > fails_at or (found[0] == fails_at and rule.kind == "lost-ack")
            spared = each.error and short and KINDS[rule.kind].family == "bus"
            yield index, structs.replace(rule, after=after), not spared
            after += 1


def _judge(
    judge: Judge, clean: Record, run: Record, index: int, settings: Settings
) -> _Judged | None:
    """None if the transfer failed of another cause before the fault could strike."""
    missed = (not run.strikes or run.first_struck != index) and len(run.transfers) > index
    if missed and clean.transfers[index].error and KINDS[run.rules[0].kind].family == "bus":
        return None
    if run.ending == "error-reported":
        burning = [
            f"{each.chip} {each.subject} is left on: {each.got}" for each in judge.left_burning(run)
        ]
        return _Judged(run.ending, run.detail, tuple(burning))
    if run.ending != "success":
        return _Judged(run.ending, run.detail)
    if not run.strikes and not missed:
        raise InputError(
            f"the scenario does not repeat: one run never came to transfer {index + 1}. "
            "It must make the same transfers each time until one fails"
        )
    recovery = judge.recovery(run)
    if differences := (*map(str, judge.differences(run)), *_unmet(run, settings)):
        left_s = run.ended_at - clean.transfers[index].time if recovery.was_stopped else None
        return _Judged("silently-wrong", differences=differences, left_s=left_s)
    broken = sorted(_rules(run.violations) - _rules(clean.violations))
    detail = "; ".join(f"it broke {chip} {rule}" for chip, rule in broken)
    return _Judged("recovered", detail, retry_s=recovery.retry_s)


def _unmet(run: Record, settings: Settings) -> tuple[str, ...]:
    """How a run that succeeded falls short of `expect`, `strict` and `fail_on_warning`."""
    lines = list(run.unmet)
    if settings.strict:
        lines += [f"violation: {each}" for each in first_of_each_rule(run.violations)]
    if settings.fail_on_warning:
        lines += [f"warning: {each}" for each in first_of_each_rule(run.warnings)]
    return tuple(lines)


def _rules(violations: Iterable[Violation]) -> set[tuple[str, str]]:
    return {(each.chip, each.rule) for each in violations}


def first_of_each_rule(events: Iterable[Violation | RuleWarning]) -> list[Violation | RuleWarning]:
    firsts: dict[tuple[str, str], Violation | RuleWarning] = {}
    for each in events:
        firsts.setdefault((each.chip, each.rule), each)
    return list(firsts.values())
