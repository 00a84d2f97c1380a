"""`--expect`, `--strict` and their kin, and the verdict with which a run closes."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Final, TypeVar

import click
from msgspec import Struct

from vdev._board.interface import BaseBoard
from vdev._board.rule_names import check_rules
from vdev._board.unanswered import UnansweredAddresses
from vdev._board.violations import (
    VIOLATIONS,
    WARNINGS,
    ViolationCursor,
    ViolationLog,
    Violations,
    check_gives_warnings,
)
from vdev._engine.journal import MAX_VIOLATIONS
from vdev._engine.plugin_errors import collecting_plugin_errors
from vdev._values.errors import InputError, prefix_errors
from vdev._values.events import E, RuleWarning, Violation
from vdev._values.findings import Finding, Report, Severity, findings_by_rule, unjudged_finding
from vdev._values.names import plural, quote
from vdev.shell._exit_status import EXIT_BAD_INPUT, EXIT_CHECK_FAILED
from vdev.shell._output import report

if TYPE_CHECKING:
    from vdev.shell._language.conditions import Condition

R = TypeVar("R")

_REMINDER_DELAY_S: Final = 5.0
_STILL_RUNNING: Final = (
    "vdev: still running, and --expect is checked only at the end. "
    "If the program never ends, give --duration"
)


class Checks(Struct, frozen=True):
    """The values of `--expect`, `--strict`, `--fail-on-warning` and `--allow`."""

    expect: tuple[str, ...] = ()
    strict: bool = False
    fail_on_warning: bool = False
    allow: tuple[str, ...] = ()

    def fail_for(self, violation_count: int, warning_count: int) -> bool:
        return (self.strict and violation_count > 0) or (self.fail_on_warning and warning_count > 0)

    def allowed_rules(self, board: BaseBoard) -> set[str]:
        """Refuse a misspelt `--allow`, or warnings that the board cannot give, before the run."""
        if self.fail_on_warning:
            with prefix_errors("--fail-on-warning"):
                check_gives_warnings(board)
        with prefix_errors("--allow"):
            return check_rules(board.info, self.allow)


class Verdict(Struct, frozen=True):
    """A run's violations and warnings, but for the allowed, and the expectations that it missed."""

    checks: Checks
    violations: Violations[Violation]
    warnings: Violations[RuleWarning]
    unmet: list[Finding]
    """One for each condition that did not hold. Its details say why an LED is dark."""
    met: list[str]
    """The conditions that held."""
    assumptions: list[str]
    """For each LED in a condition whose light rests on what the datasheet does not say."""
    notes: list[str]
    """Why a pass may mean little: an address was never answered, or no transfer was made."""

    @property
    def violation_count(self) -> int:
        return self.violations.count

    @property
    def ok(self) -> bool:
        return not (self.unmet or self.checks.fail_for(self.violations.count, self.warnings.count))

    def unmet_lines(self) -> list[str]:
        return [line for each in self.unmet for line in each.lines()]

    def rule_lines(self) -> Iterator[str]:
        yield from report.rule_lines("violation", self.violations.kept, self.violations.count)
        yield from report.rule_lines("warning", self.warnings.kept, self.warnings.count)
        if self.checks.allow and (self.violations.dropped or self.warnings.dropped):
            yield f"--allow applies only to the last {MAX_VIOLATIONS:,}, which the board keeps"

    def announce(self, status: int = 0) -> int:
        """Print the findings. Returns the exit status, in which the program's own comes first."""
        for line in (*self.rule_lines(), *self.unmet_lines(), *self.assumptions, *self.notes):
            report.say(line)
        return status or (0 if self.ok else EXIT_CHECK_FAILED)

    def as_report(
        self, *findings: Finding, passed: Iterable[str] = (), notes: Iterable[str] = ()
    ) -> Report:
        """For `--report`, with the command's own findings, passes and notes."""
        found = [
            *findings,
            *_rule_findings("violation", self.violations, fails=self.checks.strict),
            *_rule_findings("warning", self.warnings, fails=self.checks.fail_on_warning),
            *self.unmet,
        ]
        passed = [*passed, *(f"expected {condition}" for condition in self.met)]
        allowed = f", other than {', '.join(self.checks.allow)}" if self.checks.allow else ""
        if not self.violations.count:
            passed.append(f"no datasheet rule was broken{allowed}")
        if self.checks.fail_on_warning and not self.warnings.count:
            passed.append(f"there was no warning{allowed}")
        return Report(tuple(found), tuple(passed), (*self.assumptions, *self.notes, *notes))


def _rule_findings(kind: str, found: Violations[E], *, fails: bool) -> list[Finding]:
    severity: Severity = "error" if fails else "warning"
    findings = findings_by_rule(kind, severity, found.kept)
    if found.dropped:
        title = f"{plural(found.dropped, f'more {kind}')}, no longer kept"
        findings.append(Finding(kind, severity, title))
    return findings


def exit_findings(status: int) -> list[Finding]:
    """The finding for a program that has failed by its own account."""
    if not status:
        return []
    return [Finding("exit-status", "error", f"the program exited with status {status}")]


def failing_on_chip_errors(
    function: Callable[..., tuple[int, Report]],
) -> Callable[..., tuple[int, Report]]:
    """A program may ignore a transfer that failed because a user's chip raised. The run fails."""

    @functools.wraps(function)
    def command(**values: Any) -> tuple[int, Report]:
        with collecting_plugin_errors() as errors:
            status, outcome = function(**values)
        if errors:
            return EXIT_BAD_INPUT, Report((unjudged_finding(errors[0]),), notes=outcome.notes)
        return status, outcome

    return command


class RunChecker:
    """Applies `Checks` to a run. It is made first, to refuse a bad condition before the run."""

    def __init__(self, board: BaseBoard, checks: Checks) -> None:
        self._board = board
        self._checks = checks
        self.allowed = checks.allowed_rules(board)
        self._warnings = ViolationCursor(board, WARNINGS)
        self._violations = ViolationCursor(board, VIOLATIONS)
        self._earlier_transfers = board.history.transfers
        self._unanswered = UnansweredAddresses(board)
        self._conditions = [self._parse(text) for text in checks.expect]

    def _parse(self, text: str) -> Condition:
        # The shell's language takes a tenth of a second to import, and most runs expect nothing.
        from vdev.shell._language.conditions import parse_condition
        from vdev.shell._language.grammar import split_commands

        with prefix_errors(f"--expect {quote(text)}"):
            commands = split_commands(text)
            if len(commands) > 1:
                raise InputError("give each condition an --expect of its own")
            return parse_condition(self._board, commands[0] if commands else [], self._count)

    def _count(self, log: ViolationLog[Any]) -> int:
        """Only this run's, as a server's board may hold earlier violations and warnings."""
        cursor = self._warnings if log is WARNINGS else self._violations
        return cursor.peek().without(self.allowed).count

    def _option_that_judges_rules(self) -> str | None:
        if self._checks.strict:
            return "--strict"
        if self._checks.fail_on_warning:
            return "--fail-on-warning"
        if any(condition.chip is None for condition in self._conditions):
            return "--expect"
        return None

    @property
    def counts_violations(self) -> bool:
        """Whether the verdict depends on the rules that were broken."""
        return self._option_that_judges_rules() is not None

    @contextmanager
    def awaiting_the_end(self, duration: float | None) -> Iterator[None]:
        """Around the wait for a program. If that goes on, remind the user of --duration."""
        reminder = threading.Timer(_REMINDER_DELAY_S, click.echo, [_STILL_RUNNING], {"err": True})
        if self._conditions and duration is None and "VDEV_UNTIL_NS" not in os.environ:
            reminder.start()
        try:
            yield
        finally:
            reminder.cancel()

    def verdict(self) -> Verdict:
        """Judge the board as it is now."""
        return self.verdict_with(
            self._violations.peek().without(self.allowed),
            self._warnings.peek().without(self.allowed),
        )

    def verdict_on(self, driver: str, *, succeeded: bool) -> Verdict:
        """As `verdict`, for a `driver` such as "program" that may never have reached a chip.

        Such a run breaks no rule, so a pass must say that there was nothing to judge.
        """
        verdict = self.verdict()
        made_a_transfer = self._board.history.transfers != self._earlier_transfers
        if succeeded and not made_a_transfer and (option := self._option_that_judges_rules()):
            verdict.notes.append(f"the {driver} made no transfer for {option} to judge")
        return verdict

    def verdict_with(
        self, violations: Violations[Violation], warnings: Violations[RuleWarning]
    ) -> Verdict:
        """As `verdict`, for a caller that has gathered the violations and warnings itself."""
        met, unmet = [], []
        for condition in self._conditions:
            if condition.holds(value := condition.subject.read()):
                met.append(str(condition))
            else:
                unmet.append(condition.unmet(value))
        assumed = dict.fromkeys(note for each in self._conditions for note in each.assumptions())
        notes = self._unanswered.notes()
        return Verdict(self._checks, violations, warnings, unmet, met, list(assumed), notes)


def rule_options(function: Callable[..., R]) -> Callable[..., R]:
    """Add the options but `--expect` to a command, which gets them as `checks: Checks`."""

    @click.option("--strict", is_flag=True, help="Fail if a datasheet rule is broken.")
    @click.option("--fail-on-warning", is_flag=True, help="Fail if there is a warning.")
    @click.option(
        "--allow", multiple=True, metavar="RULE", help="Ignore this rule or warning. Repeatable."
    )
    @functools.wraps(function)
    def command(
        strict: bool,
        fail_on_warning: bool,
        allow: tuple[str, ...],
        expect: tuple[str, ...] = (),
        **values: Any,
    ) -> R:
        return function(checks=Checks(expect, strict, fail_on_warning, allow), **values)

    return command


def check_options(function: Callable[..., R]) -> Callable[..., R]:
    """Add all the options to a command, which gets them as `checks: Checks`."""
    return click.option(
        "--expect",
        multiple=True,
        metavar="CONDITION",
        help="Fail unless this holds at the end, as in 'lp5521 R.duty >= 50%'. Repeatable.",
    )(rule_options(function))
