"""The sweep itself: a clean run, then one run for each transfer, with that transfer failing."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from typing import Final, Literal, get_args

from msgspec import Struct, structs

from vdev._board.interface import BaseBoard
from vdev._simulation.layout import Layout
from vdev._simulation.operations import Simulation
from vdev._simulation.targeting import accesses, places
from vdev._values.decoding import TransferDecoder
from vdev._values.errors import InputError, LimitError
from vdev._values.events import TransferEvent
from vdev._values.fault_rules import KINDS, FaultRule, parse_rule, with_seed
from vdev._values.info import BoardInfo
from vdev._values.names import plural, quote
from vdev._values.time import format_duration
from vdev.testing._comparison import Reference

MAX_SWEPT_TRANSFERS: Final = 10_000
DEFAULT_KINDS: Final = ("nack-address",)
DEFAULT_TIMEOUT_S: Final = 10.0

Outcome = Literal["error-reported", "recovered", "silently-wrong", "crashed", "hung"]
Verdict = Literal["success", "error-reported", "crashed", "hung"]

_BAD: Final = ("silently-wrong", "crashed", "hung")
_OWN_SELECTORS: Final = ("register", "after", "count", "every", "probability", "start", "end")
_SHOWN_DIFFERENCES: Final = 4


class SweepRun(Struct, frozen=True):
    """One faulty run. `number` counts the clean run's transfers from 1."""

    number: int
    transfer: str
    fault: str
    outcome: Outcome
    detail: str
    reproduce: str
    differences: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return self.outcome not in _BAD

    def __str__(self) -> str:
        title = self.outcome.replace("-", " ")
        kind = self.fault.partition(",")[0]
        lines = [f"{title}: {kind} on transfer {self.number}, {self.transfer}"]
        lines += [self.detail] * bool(self.detail) + list(self.differences[:_SHOWN_DIFFERENCES])
        if (more := len(self.differences) - _SHOWN_DIFFERENCES) > 0:
            lines.append(f"and {plural(more, 'more difference')}")
        return "\n  ".join([*lines, f"reproduce: {self.reproduce}"])


class SweepResult(Struct, frozen=True):
    """All runs of a sweep. As text, it shows those that failed and a count of each outcome."""

    transfers: int
    runs: tuple[SweepRun, ...]

    @property
    def failures(self) -> list[SweepRun]:
        return [run for run in self.runs if not run.ok]

    @property
    def ok(self) -> bool:
        return not self.failures

    @property
    def counts(self) -> dict[str, int]:
        return {name: sum(run.outcome == name for run in self.runs) for name in get_args(Outcome)}

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        counts = ", ".join(f"{n} {name.replace('-', ' ')}" for name, n in self.counts.items() if n)
        summary = f"{plural(self.transfers, 'transfer')}, {plural(len(self.runs), 'run')}: {counts}"
        return "\n".join([*map(str, self.failures), summary])

    __repr__ = __str__


class Attempt(Struct, frozen=True):
    """How one run ended. `hits` are those of the layout's last fault rule."""

    verdict: Verdict
    detail: str = ""
    snapshot: bytes = b""
    hits: int = 0

    @classmethod
    def succeeded(cls, board: BaseBoard, layout: Layout) -> Attempt:
        hits = [each.hits for each in board.faults if each.id == len(layout.faults)]
        # A scenario that has removed the rule cannot be accused of missing it.
        return cls("success", "", board.snapshot(), hits[0] if hits else 1)

    @classmethod
    def hung(cls, limit_s: float) -> Attempt:
        return cls("hung", f"still running after {format_duration(limit_s)}")


Runner = Callable[[Layout, Callable[[object], None] | None], Attempt]
"""Runs the scenario on a fresh board, telling a callback, if there is one, of its transfers."""


def check_timeout(timeout: float) -> float:
    if not isinstance(timeout, int | float) or not 0 < timeout <= threading.TIMEOUT_MAX:
        raise InputError(f"the time limit must be above zero seconds, not {quote(timeout)}")
    return timeout


def run_sweep(
    runner: Runner,
    layout: Layout,
    kinds: Iterable[str],
    reproduce: Callable[[FaultRule], str],
    progress: Callable[[int, int], object] | None,
) -> SweepResult:
    layout = structs.replace(layout, faults=tuple(map(with_seed, layout.faults)))
    simulation = Simulation(layout)
    texts = [kinds] if isinstance(kinds, str) else kinds
    rules = [simulation.inject(_one_shot(text)).rule for text in texts]
    transfers, reference = _clean_run(runner, layout)
    names = _describe(simulation.describe(), transfers)
    plan = [
        (index, structs.replace(rule, after=after))
        for rule in rules
        for after, index in enumerate(_matching(rule, transfers))
    ]
    if not plan:
        raise InputError(f"no fault to sweep matches any of the {len(transfers)} transfers")
    runs: list[SweepRun] = []
    for index, rule in plan:
        if progress:
            progress(len(runs), len(plan))
        attempt = runner(structs.replace(layout, faults=(*layout.faults, rule)), None)
        outcome, differences = _judge(attempt, reference, index)
        runs.append(
            SweepRun(
                index + 1,
                names[index],
                str(rule),
                outcome,
                attempt.detail,
                reproduce(rule),
                differences,
            )
        )
    if progress:
        progress(len(runs), len(plan))
    return SweepResult(len(transfers), tuple(runs))


def _one_shot(text: str) -> FaultRule:
    rule = parse_rule(text)
    if taken := [name for name in _OWN_SELECTORS if getattr(rule, name) is not None]:
        raise InputError(f"a sweep picks the transfers itself, so its fault takes no {taken[0]}")
    if KINDS[rule.kind].family == "chip" and rule.chip is None:
        raise InputError(f"{rule.kind} needs a chip, as in {rule.kind},chip=0x32")
    return structs.replace(rule, count=1)


def _clean_run(runner: Runner, layout: Layout) -> tuple[list[TransferEvent], Reference]:
    events: list[object] = []

    def keep(event: object) -> None:
        if len(events) <= MAX_SWEPT_TRANSFERS:
            events.append(event)

    attempt = runner(layout, keep)
    transfers = [event for event in events if isinstance(event, TransferEvent)]
    if attempt.verdict != "success":
        ending = "failed" if attempt.verdict == "error-reported" else attempt.verdict
        raise InputError(
            f"a sweep needs a run that succeeds; with no fault it {ending}: {attempt.detail}"
        )
    if len(events) > MAX_SWEPT_TRANSFERS or len(transfers) < len(events):
        raise LimitError(f"a sweep may have {MAX_SWEPT_TRANSFERS:,} transfers, of 4 MiB in all")
    if not transfers:
        raise InputError("the clean run made no transfer, so there is nothing to sweep")
    return transfers, Reference(attempt.snapshot)


def _describe(info: BoardInfo, transfers: list[TransferEvent]) -> list[str]:
    return list(map(TransferDecoder(info.chips).describe, transfers))


def _matching(rule: FaultRule, transfers: list[TransferEvent]) -> list[int]:
    return [n for n, each in enumerate(transfers) if places(rule, accesses(each.messages, {}))]


def _judge(attempt: Attempt, reference: Reference, index: int) -> tuple[Outcome, tuple[str, ...]]:
    if attempt.verdict != "success":
        return attempt.verdict, ()
    if not attempt.hits:
        raise InputError(
            f"the scenario does not repeat: one run never came to transfer {index + 1}. "
            "It must make the same transfers each time until one fails"
        )
    differences = tuple(reference.differences(attempt.snapshot))
    return ("silently-wrong" if differences else "recovered"), differences
