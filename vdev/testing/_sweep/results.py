"""What a sweep reports."""

from typing import Final, Literal, get_args

from msgspec import Struct

from vdev._values.names import plural

Outcome = Literal["error-reported", "recovered", "silently-wrong", "crashed", "hung"]

_BAD: Final = ("silently-wrong", "crashed", "hung")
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
    """All runs of a sweep. As text, it shows those that failed and a count of each outcome.

    `skipped` counts the faults that would prove nothing, and have no run.
    """

    transfers: int
    runs: tuple[SweepRun, ...]
    skipped: int = 0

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
        summary += f"; {plural(self.skipped, 'fault')} skipped" * bool(self.skipped)
        if unruly := sum(run.outcome == "recovered" and bool(run.detail) for run in self.runs):
            summary += f"; {plural(unruly, 'recovered run')} broke a datasheet rule"
        return "\n".join([*map(str, self.failures), summary])

    __repr__ = __str__
