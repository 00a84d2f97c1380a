"""What a check reports."""

from msgspec import Struct

from vdev._values.findings import Finding
from vdev._values.names import plural


class CheckResult(Struct, frozen=True):
    """The findings, worst first. As text, it is the report that `vdev check` prints.

    `tried` has a line for each stage that ran, and `clean_stages` those of them with no finding.
    `runs` has a line for each run. If `timing_is_exact` is false, a missing delay may have gone
    unseen, and `not_tried` says why.
    """

    findings: tuple[Finding, ...]
    tried: tuple[str, ...]
    clean_stages: tuple[str, ...]
    not_tried: tuple[str, ...]
    notes: tuple[str, ...]
    transfers: int
    runs: tuple[str, ...]
    timing_is_exact: bool = True

    @property
    def ok(self) -> bool:
        return not any(each.severity == "error" for each in self.findings)

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        stages = [f"{'ok' if line in self.clean_stages else '!!'}  {line}" for line in self.tried]
        blocks = [
            *map(_worded, self.findings),
            _section("Tried:", stages) + _section("\nNot tried:", self.not_tried),
            _section("Notes:", self.notes),
            self._summary(),
        ]
        return "\n\n".join(block for block in blocks if block)

    __repr__ = __str__

    def _summary(self) -> str:
        errors = sum(each.severity == "error" for each in self.findings)
        counts = {"error": errors, "warning": len(self.findings) - errors}
        found = " and ".join(plural(count, noun) for noun, count in counts.items() if count)
        verdict = "passed" if self.ok else "FAILED"
        summary = f"{verdict}: {found or 'nothing found'} in {plural(len(self.runs), 'run')}"
        return summary if self.timing_is_exact else f"{summary}, but its delays were not judged"


def _worded(finding: Finding) -> str:
    lines = list(finding.details)
    if finding.reproduce:
        lines.append(f"reproduce: {finding.reproduce}")
    return _section(f"{finding.severity}: {finding.title}", lines)


def _section(heading: str, lines: list[str] | tuple[str, ...]) -> str:
    return "\n  ".join([heading, *lines]) if lines else ""
