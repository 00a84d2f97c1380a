"""The check itself: a clean run, each stage's attempts, and one finding for each cause."""

import time
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Final

from vdev._values.errors import InputError, LimitError
from vdev._values.findings import Finding
from vdev._values.names import plural, quote
from vdev.testing._check import (
    bus_errors,
    clean_run,
    dead_pins,
    lost_updates,
    oscillators,
    outages,
    resets,
    silent_faults,
    stopped_chips,
    symptoms,
    warm_start,
)
from vdev.testing._check.results import CheckResult
from vdev.testing._check.sampling import is_unanswered
from vdev.testing._check.symptoms import Symptom
from vdev.testing._check.trials import Attempt, Driver, Outcome, Settings, Stage
from vdev.testing._sweep import workers
from vdev.testing._sweep.plan import MAX_JOBS
from vdev.testing._sweep.record import MAX_RECORDED_TRANSFERS, Record
from vdev.testing._sweep.runner import Runner

_CLEAN_RUN: Final = "a run with no fault"
_ONLY_THOROUGH: Final = (
    "what gives no error: brown-out, bad bytes, overheating, a second start; that needs --thorough"
)
_EXAMPLES_REPEATED: Final = 3
_SLOWER_THAN_CLEAN: Final = 5
"""The clean run has the machine to itself, and no retries to make."""


def run_check(runner: Runner, settings: Settings) -> CheckResult:
    if type(settings.jobs) is not int or not 1 <= settings.jobs <= MAX_JOBS:
        raise InputError(f"a check has 1 to {MAX_JOBS} jobs, not {quote(settings.jobs)}")
    began = time.monotonic()
    clean = runner.run()
    runner.timeout_s = max(runner.timeout_s, round(_SLOWER_THAN_CLEAN * (time.monotonic() - began)))
    if clean.succeeded and not clean.complete:
        raise LimitError(f"a check may have {MAX_RECORDED_TRANSFERS:,} transfers")
    if clean.ending == "hung" and settings.never_ends and not clean.snapshot:
        raise InputError(
            f"with no fault, the driver did not reach its duration: {clean.detail}. "
            "If it is only slow, give a longer --timeout"
        )
    checker = _Checker(settings)
    checker.add(_CLEAN_RUN, [clean_run.judge(runner, clean)])
    checker.not_tried += [f"judging its delays, because {each}" for each in clean.inexact]
    if clean_run.can_be_faulted(clean):
        checker.run_stages(_stages(Driver(runner, clean, settings)))
        if not settings.thorough:
            checker.not_tried.append(_ONLY_THOROUGH)
    else:
        checker.not_tried.append("any fault: the run with no fault must work first")
    return checker.result(clean)


def _stages(driver: Driver) -> list[Stage]:
    stages = [each.stage(driver) for each in (oscillators, bus_errors, outages)]
    stages.append(outages.stuck_bus_stage(driver))
    stages += [each.stage(driver) for each in (dead_pins, stopped_chips, lost_updates)]
    if driver.settings.thorough:
        stages += [resets.stage(driver), *silent_faults.stages(driver), warm_start.stage(driver)]
    return stages


class _Checker:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stages: dict[str, list[Outcome]] = {}
        self._attempt_of: dict[Symptom, Attempt] = {}
        self._second_tries: dict[Attempt, Outcome] = {}
        self._done = self._total = 0
        self.not_tried: list[str] = []

    def add(self, title: str, outcomes: list[Outcome]) -> None:
        self._stages.setdefault(title, []).extend(outcomes)

    def run_stages(self, stages: list[Stage]) -> None:
        self._total = sum(len(series) for stage in stages for series in stage.series)
        self._advance(0)
        left_out = 0
        for stage in stages:
            self.not_tried += stage.not_tried
            for series in filter(None, stage.series):
                if self._should_stop():
                    break
                outcomes = self._run_series(stage, series)
                left_out += len(series) - len(outcomes)
                self.add(stage.title, stage.review(outcomes) if stage.review else outcomes)
        if self._should_stop():
            self.not_tried.append("the runs after the first error, because of --fail-fast")
        elif left_out:
            self.not_tried.append(f"{plural(left_out, 'run')} like one that hung")

    def _run_series(self, stage: Stage, series: Sequence[Attempt]) -> list[Outcome]:
        outcomes = []
        results = workers.in_order(lambda n: series[n](), len(series), self._settings.jobs)
        with closing(results):
            for attempt, outcome in zip(series, results, strict=True):
                outcomes.append(outcome)
                if outcome.hung:
                    self._advance(len(series) - len(outcomes) + 1)
                    break
                self._attempt_of.update(dict.fromkeys(outcome.symptoms, attempt))
                self._advance(1)
                # A review may yet excuse a symptom, so such a stage is run to its end.
                if outcome.symptoms and not stage.review and self._should_stop(outcomes):
                    break
        return outcomes

    def _should_stop(self, latest: Sequence[Outcome] = ()) -> bool:
        """With `fail_fast`, whether the outcomes so far and the `latest` ones show an error."""
        if not self._settings.fail_fast:
            return False
        earlier = [each for stage in self._stages.values() for each in stage]
        findings, _ = self._findings([*earlier, *latest])
        return any(each.severity == "error" for each in findings)

    def _advance(self, count: int) -> None:
        self._done += count
        if self._settings.progress:
            self._settings.progress(self._done, self._total)

    def result(self, clean: Record) -> CheckResult:
        outcomes = [each for stage in self._stages.values() for each in stage]
        findings, notes = self._findings(outcomes)
        if missed := sum(each.missed for each in outcomes):
            reason = (
                f"{plural(missed, 'run')} never came to the transfer that was to fail: the driver "
                "must make the same transfers each time until one fails"
            )
            if not findings and 2 * missed > len(outcomes):
                raise InputError(reason)
            self.not_tried.append(reason)
        unanswered = sum(map(is_unanswered, clean.transfers))
        names_a_transfer = any(found.transfer for each in outcomes for found in each.symptoms)
        if unanswered and names_a_transfer:
            notes.append(
                f"transfers are numbered as in a recording, with the {unanswered:,} that no chip "
                "answers, such as the probes of a scan"
            )
        passed = [title for title, stage in self._stages.items() if not _any_symptom(stage)]
        return CheckResult(
            findings=tuple(findings),
            tried=tuple(self._stages),
            clean_stages=tuple(passed),
            not_tried=tuple(self.not_tried),
            notes=tuple(dict.fromkeys(notes)),
            transfers=len(clean.transfers),
            runs=tuple(line for each in outcomes for line in each.log),
            timing_is_exact=not clean.inexact,
        )

    def _findings(self, outcomes: Sequence[Outcome]) -> tuple[list[Finding], list[str]]:
        """One finding for each cause, and the notes."""
        notes = [note for each in outcomes for note in each.notes]
        findings: list[Finding] = []
        for group in symptoms.by_cause(found for each in outcomes for found in each.symptoms):
            if example := next(filter(self._repeats, group[:_EXAMPLES_REPEATED]), None):
                fails = self._settings.fail_on_warning
                findings.append(symptoms.as_finding(example, group, fail_on_warning=fails))
            else:
                notes.append(
                    f"with {group[0].circumstances}, {group[0].title}; but not in a second try, "
                    "so look for a race"
                )
        return findings, notes

    def _repeats(self, symptom: Symptom) -> bool:
        """Whether its run shows it again. The clean run, a hang and a crash need no proof."""
        attempt = self._attempt_of.get(symptom)
        if attempt is None or symptom.cause == symptoms.CRASH:
            return True
        if attempt not in self._second_tries:
            self._second_tries[attempt] = attempt()
        again = self._second_tries[attempt].symptoms
        return any((each.cause, each.subject) == (symptom.cause, symptom.subject) for each in again)


def _any_symptom(outcomes: Iterable[Outcome]) -> bool:
    return any(each.symptoms for each in outcomes)
