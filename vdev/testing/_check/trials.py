"""What the stages share: the driver under test, one run of it with a fault, and its outcome.

A `Stage` is a list of attempts, which the checker calls in worker processes. An attempt makes one
or two `Trial`s, each a run with a fault, and returns their `Outcome`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Final

from msgspec import Struct, structs

from vdev._board.host_lines import HostLine
from vdev._values.events import RuleWarning, Violation
from vdev._values.fault_rules import KINDS, FaultRule
from vdev._values.names import plural
from vdev.testing._check import allowances, symptoms
from vdev.testing._check.frames import Fades
from vdev.testing._check.sampling import Sample, Target, targets_in
from vdev.testing._check.symptoms import Cause, Symptom
from vdev.testing._sweep import plan
from vdev.testing._sweep.aftermath import Aftermath
from vdev.testing._sweep.differences import Difference
from vdev.testing._sweep.judge import Judge
from vdev.testing._sweep.record import Record
from vdev.testing._sweep.runner import Runner, time_to_stop_s
from vdev.testing._sweep.signals import UNNOTICED_S

FLASH_LED: Final = "LED FLASH"
_VISIBLE_SHARE: Final = 0.05
_LONGEST_HARM_S: Final = 60.0
_DROPS_FRAMES: Final = "its fade drops the frames that fail, and the next frame mends them"


class Settings(Struct, frozen=True, kw_only=True):
    jobs: int
    progress: Callable[[int, int], object] | None = None
    thorough: bool = False
    fail_fast: bool = False
    strict: bool = False
    fail_on_warning: bool = False
    lines: tuple[HostLine, ...] = ()
    never_ends: bool = False
    """The driver is stopped at a set time, and so has no exit status."""


class Outcome(Struct, frozen=True):
    """What one or two runs showed. It is small, since it comes back from a worker process."""

    log: tuple[str, ...] = ()
    """A line for each run."""
    symptoms: tuple[Symptom, ...] = ()
    notes: tuple[str, ...] = ()
    hung: bool = False
    missed: bool = False
    """The run never came to the transfer that was to fail."""
    coped: bool = False
    """The driver noticed a fault that gave no error, and mended or reported it."""

    def __add__(self, other: Outcome) -> Outcome:
        return Outcome(
            self.log + other.log,
            self.symptoms + other.symptoms,
            self.notes + other.notes,
            self.hung or other.hung,
            self.missed or other.missed,
        )


Attempt = Callable[[], Outcome]


class Stage(Struct, frozen=True):
    """`title` says what is tried. A series ends at its first hang, since hangs are slow."""

    title: str
    series: Sequence[Sequence[Attempt]]
    not_tried: Sequence[str] = ()
    review: Callable[[list[Outcome]], list[Outcome]] | None = None
    """Amends the outcomes of each series, where one run cannot be judged without the others."""


class Driver:
    """The driver under test, and what its clean run has shown."""

    def __init__(self, runner: Runner, clean: Record, settings: Settings) -> None:
        self.runner, self.clean, self.settings = runner, clean, settings
        self.sample = Sample(clean.transfers, runner.info.chips)
        self.judge = Judge(runner, clean)
        self.fades = Fades(runner, self.sample.targets)
        used = {each.chip.address for each in self.sample.targets}
        self.chips = [chip for chip in runner.info.chips if chip.address in used]
        """Those that answered it."""

    def struck_in(self, run: Record, aimed_at: Target) -> Target:
        """Firmware sends in steps, so a fault may find no byte to strike until a later transfer."""
        if not run.strikes or run.first_struck == aimed_at.index:
            return aimed_at
        struck = (each for each in self.sample.targets if each.index == run.first_struck)
        return next(struck, aimed_at)

    def latest_strike_s(self, share: float) -> float:
        """For a driver that is stopped from outside, this share of its run. Else no limit."""
        return share * self.clean.ended_at if self.settings.never_ends else math.inf

    def aim(self, rule: FaultRule, targets: Sequence[Target]) -> list[tuple[Target, FaultRule]]:
        """The rule aimed at each of these transfers that it can strike."""
        if KINDS[rule.kind].family == "chip":
            chips = {each.chip.address for each in targets}
            rules = [structs.replace(rule, chip=chip) for chip in chips]
        else:
            rules = [rule]
        aimed = {
            index: found
            for each in rules
            for index, found, reaches in plan.aim(each, self.clean)
            if reaches
        }
        return [(each, aimed[each.index]) for each in targets if each.index in aimed]


class Trial:
    """One run with a fault. `fault` names it for the user, and `target` is where it strikes."""

    def __init__(
        self,
        driver: Driver,
        fault: str,
        target: Target | None,
        *rules: FaultRule,
        snapshot: bytes | None = None,
    ) -> None:
        self._driver, self._fault, self._rules = driver, fault, rules
        self.run = driver.runner.run(*rules, snapshot=snapshot, clean=driver.clean)
        self._missed = target is not None and not self.run.strikes
        self._struck = driver.struck_in(self.run, target) if target else None
        self._transfer = str(self._struck or "")

    def differences(self, excused_until_s: float = 0.0) -> list[Difference]:
        if self._missed:
            return []
        found = self._driver.judge.differences(self.run, excused_until_s=excused_until_s)
        # Under Linux only the kernel can free a stuck bus, so no driver is asked to.
        return [each for each in found if each.kind != "bus"]

    def has_waited(self) -> bool:
        """Whether the run took longer than the clean one."""
        return self.run.ended_at > self._driver.clean.ended_at + UNNOTICED_S

    def leds_left_otherwise(self) -> list[Difference]:
        """The LEDs that come to rest visibly brighter or darker than in the clean run."""
        ours, theirs = Aftermath(self.run.snapshot), Aftermath(self._driver.clean.snapshot)
        reverse = theirs.differences_at_rest(ours)
        found = []
        for subject, each in ours.differences_at_rest(theirs).items():
            currents = each.current_ma, reverse[subject].current_ma
            if max(currents) - min(currents) > _VISIBLE_SHARE * max(currents):
                found.append(each)
        return found

    def passed(self, verdict: str, notes: Iterable[str] = ()) -> Outcome:
        return Outcome((self._log_line(verdict),), notes=tuple(notes), missed=self._missed)

    def shows(
        self, cause: Cause, effects: Iterable[str], subject: str = "", harm: float = 0.0
    ) -> Outcome:
        runner, hung = self._driver.runner, self.run.ending == "hung"
        stop_s = time_to_stop_s(self._driver.clean) if hung else None
        reproduce = runner.reproduce(*self._rules, stop_s=stop_s)
        found = Symptom(cause, subject, self._fault, self._transfer, (*effects,), reproduce, harm)
        line = self._log_line(cause.kind.replace("-", " "))
        return Outcome((line,), (found,), hung=hung)

    def _log_line(self, verdict: str) -> str:
        return f"{verdict}: {self._fault}" + (f" at {self._transfer}" if self._transfer else "")

    def judge_ending(self, if_hung: Cause, subject: str = "") -> Outcome:
        """Demand only that the driver neither hangs nor crashes."""
        run = self.run
        if run.ending == "hung":
            doubts = [each for each in run.doubts if each not in self._driver.clean.doubts]
            return self.shows(if_hung, [run.detail, *doubts], subject)
        if run.ending == "crashed":
            return self.shows(symptoms.CRASH, [run.detail], run.detail)
        return self.passed(run.ending.replace("-", " "))

    def judge_failure(self, *, may_turn_flash_off: bool) -> Outcome:
        """For a run with a bus error that has not succeeded."""
        if self.run.ending == "error-reported" and may_turn_flash_off:
            for each in self._driver.judge.left_burning(self.run):
                if each.subject == FLASH_LED:
                    burning = f"{each.chip} {each.subject} stays on for good, {each.got}"
                    return self.shows(symptoms.FLASH_LEFT_ON, [burning, self.run.detail])
        return self.judge_ending(symptoms.ENDLESS_RETRY)

    def judge_success(self, mistake: Cause, excused_until_s: float = 0.0) -> Outcome:
        """For a run with a bus error that has succeeded. `mistake` is the cause of any harm."""
        differences = self.differences(excused_until_s)
        allowance = self._allowance(differences, excused_until_s) if differences else None
        if differences and not allowance:
            return self.shows_wrong(mistake, differences)
        if unmet := self.unmet():
            return self.shows(mistake, unmet)
        broken = self.new_rule_events(self.run.violations)
        if broken and self._driver.settings.strict:
            return self.shows_rules(broken)
        advice = "--strict makes that an error"
        notes = [
            f"while it recovers it breaks {each.chip} {each.rule}; {advice}" for each in broken
        ]
        if allowance:
            return self.passed("passed over", [allowance, *notes])
        return self.passed("recovered", notes)

    def _allowance(self, differences: list[Difference], excused_until_s: float) -> str | None:
        driver, struck = self._driver, self._struck
        if not struck:
            return None
        mended_s = driver.fades.mended_at_s(struck, self.run)
        if mended_s is not None and not self.differences(max(mended_s, excused_until_s)):
            return _DROPS_FRAMES
        made = targets_in(self.run.transfers, driver.runner.info.chips)
        optional = allowances.for_optional_chip(struck, driver.sample.targets, made)
        return optional or allowances.for_clean_up(struck, driver.clean, differences)

    def shows_wrong(self, cause: Cause, differences: list[Difference]) -> Outcome:
        """The outputs come first, and the longer an LED is wrong, the better the example."""
        outputs = visible(differences)
        effects = [*outputs[:2], *(each for each in differences if each not in outputs[:2])]
        texts = list(map(str, effects))
        if not outputs:
            texts[0] += ", though no LED shows it yet"
        seconds = [each.lasts_s or math.inf for each in outputs]
        return self.shows(cause, texts, harm=min(max(seconds, default=0), _LONGEST_HARM_S))

    def unmet(self) -> list[str]:
        """If the clean run fails an expectation, that is reported there."""
        return [] if self._driver.clean.unmet else self.run.unmet

    def new_rule_events(
        self, events: Sequence[Violation | RuleWarning]
    ) -> list[Violation | RuleWarning]:
        """The first event of each rule that the clean run keeps."""
        clean = self._driver.clean
        known = {(each.chip, each.rule) for each in (*clean.violations, *clean.warnings)}
        return [
            each for each in plan.first_of_each_rule(events) if (each.chip, each.rule) not in known
        ]

    def shows_rules(self, events: Iterable[Violation | RuleWarning]) -> Outcome:
        found = rule_symptoms(self._driver.runner, self._rules, events, self._fault, self._transfer)
        return Outcome((self._log_line(found[0].cause.kind),), found)


def rule_symptoms(
    runner: Runner,
    rules: Sequence[FaultRule],
    events: Iterable[Violation | RuleWarning],
    fault: str,
    transfer: str = "",
) -> tuple[Symptom, ...]:
    return tuple(
        Symptom(
            symptoms.VIOLATION if isinstance(each, Violation) else symptoms.WARNING,
            f"{each.chip} {each.rule}",
            fault,
            transfer,
            (f"at {each.time:.6f} s: {each.message}",),
            runner.reproduce(*rules, strict=isinstance(each, Violation)),
        )
        for each in plan.first_of_each_rule(events)
    )


def visible(differences: Iterable[Difference]) -> list[Difference]:
    return [each for each in differences if each.kind in ("led", "pin")]


def struck_of(struck: int, total: int) -> str:
    if struck == total:
        return f"at {'its' if total == 1 else 'all'} {plural(total, 'transfer')}"
    return f"at {struck:,} of {plural(total, 'transfer')}"
