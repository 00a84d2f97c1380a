"""What a run can show to be wrong, and how the runs that show one cause become one finding."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Final

from msgspec import Struct

from vdev._values.findings import Finding, Severity

_SHOWN_EFFECTS: Final = 3
_SHOWN_OTHERS: Final = 3
_NO_ERROR: Final = "--thorough: this fault gives no error, so only a driver that {} can notice it"


class Cause(Struct, frozen=True):
    """A kind of mistake in a driver. `title` may name the symptom's `{subject}`."""

    kind: str
    title: str
    omission: str
    severity: Severity = "error"
    remark: str = ""


_WORST_FIRST: Final[list[Cause]] = []


def _cause(
    kind: str, title: str, omission: str, severity: Severity = "error", remark: str = ""
) -> Cause:
    _WORST_FIRST.append(Cause(kind, title, omission, severity, remark))
    return _WORST_FIRST[-1]


NO_ANSWER: Final = _cause(
    "no-answer",
    "no chip answered the driver, so nothing could be checked",
    "the right address, or raising the chip's enable pin",
)
FAILS: Final = _cause("fails", "the driver fails on a healthy board", "")
NEVER_ENDS: Final = _cause(
    "hung",
    "the driver does not end on a healthy board",
    "a way out of a wait; or --duration if it runs for ever, or --timeout if it is only slow",
)
REFUSED_AND_DARK: Final = _cause(
    "ignored-error",
    "a chip refuses a write and never lights an LED, yet the driver succeeds",
    "raising the chip's enable pin, and reporting a write that fails",
)
CRASH: Final = _cause(
    "crashed", "the driver crashes", "a test of a result, before it uses what the call returned"
)
ENDLESS_RETRY: Final = _cause(
    "hung",
    "the driver hangs when the chip does not answer",
    "a limit on its retries or on a polling loop, or releasing a lock on an error path",
)
NO_BUS_TIMEOUT: Final = _cause(
    "hung",
    "the driver hangs when a chip holds the clock low",
    "a timeout on the bus, such as Arduino's Wire.setWireTimeout, or handling that timeout",
)
ENDLESS_WAIT: Final = _cause(
    "hung", "the driver hangs waiting for {subject}", "a timeout on that wait"
)
ENDLESS_POLL: Final = _cause(
    "hung",
    "the driver hangs when the chip does not do as it was told",
    "a timeout on waiting for the chip, or a limit on its repairs",
)
IGNORED_WRITE: Final = _cause(
    "ignored-error",
    "a failed write is ignored",
    "repeating this write or reporting its error; a cache must not keep its value",
)
IGNORED_READ: Final = _cause(
    "ignored-error",
    "a failed read is ignored",
    "checking the result of this read, before it acts on the value",
)
GIVES_UP: Final = _cause(
    "ignored-error",
    "the driver gives up after its retries, and tells nobody",
    "reporting the error when the last try has failed",
)
HIDES_ABSENCE: Final = _cause(
    "ignored-error",
    "the driver succeeds although it cannot reach the chip",
    "passing an error on to its exit status",
)
IGNORED_TIMEOUT: Final = _cause(
    "ignored-error",
    "the driver gives up waiting for an interrupt, and tells nobody",
    "reporting the timeout, or asking the chip for its status instead",
)
IGNORED_POLL_TIMEOUT: Final = _cause(
    "ignored-error",
    "the driver gives up polling the chip, and tells nobody",
    "reporting the timeout",
)
STAYS_DOWN: Final = _cause(
    "no-recovery",
    "the driver does not recover when the chip is back",
    "keeping a failed update to try later, or setting the chip up again",
)
BAD_RETRY: Final = _cause(
    "bad-retry",
    "the driver tries again after an error, but the result is wrong",
    "repeating the whole step, with its delays. A write that fails may still have taken effect",
)
LOST_UPDATE: Final = _cause(
    "lost-update",
    "one thread undoes what another has just written",
    "a lock that is held from reading a register until it is written back",
)
VIOLATION: Final = _cause("violation", "the driver breaks a datasheet rule: {subject}", "")
UNMET: Final = _cause("expectation", "an expectation is not met", "")
NO_MARGIN: Final = _cause(
    "no-margin",
    "the driver fails on a chip whose oscillator is within its tolerance",
    "a margin on a delay or a timeout, which assumes the typical clock",
)
NOT_RESTORED: Final = _cause(
    "bad-retry",
    "the driver notices that the chip has lost its state, but does not restore it",
    "clearing its register cache, or setting the chip up again from the start",
)
NO_RESET: Final = _cause(
    "no-reset",
    "the driver relies on a chip that has just been powered",
    "resetting the chip at the start, or writing every register that it relies on",
)
RESET_UNNOTICED: Final = _cause(
    "unnoticed",
    "a reset of the chip goes unnoticed",
    "reading a register that it has set, now and then and before it ends",
    remark=_NO_ERROR.format("watches for resets"),
)
HEAT_UNNOTICED: Final = _cause(
    "unnoticed",
    "the LEDs stay wrong after the chip has cooled down",
    "asking the chip whether it has finished, in place of a fixed delay",
    remark=_NO_ERROR.format("asks the chip how far it has got"),
)
WRITE_UNVERIFIED: Final = _cause(
    "unnoticed",
    "a write that is lost or changed goes unnoticed",
    "reading the register back",
    remark=_NO_ERROR.format("reads back what it writes"),
)
FLASH_LEFT_ON: Final = _cause(
    "left-burning",
    "the driver reports an error, but leaves the flash burning",
    "turning the flash off on its error path",
    "warning",
)
DEPENDS_ON_CLOCK: Final = _cause(
    "no-margin",
    "what the LEDs are left showing depends on the chip's oscillator",
    "a margin on a delay, or waiting until the chip says that it is done",
    "warning",
)
WARNING: Final = _cause("warning", "{subject}", "", "warning")

_EXPLAINED_BY: Final = {
    HIDES_ABSENCE: (IGNORED_WRITE, IGNORED_READ, GIVES_UP),
    STAYS_DOWN: (IGNORED_WRITE, IGNORED_READ),
    ENDLESS_POLL: (ENDLESS_WAIT,),
    NO_BUS_TIMEOUT: (ENDLESS_RETRY,),
}
"""These need no finding of their own. Whoever ignores one error also ignores many, and a wait with
no timeout hangs whatever keeps the interrupt from coming."""
_MISHANDLED_ERRORS: Final = frozenset({IGNORED_WRITE, IGNORED_READ, GIVES_UP, BAD_RETRY})


class Symptom(Struct, frozen=True):
    """One run's evidence. Those with the same `cause` and `subject` make one finding."""

    cause: Cause
    subject: str
    fault: str
    """What was done to the board, as in "ENXIO"."""
    transfer: str
    """Where, as in "transfer 4, lp5521: write ...", or "" if it was the whole run."""
    effects: tuple[str, ...]
    reproduce: str
    harm: float = 0.0
    """Larger for the run that makes the better example."""

    @property
    def title(self) -> str:
        return self.cause.title.format(subject=self.subject)

    @property
    def circumstances(self) -> str:
        return f"{self.fault} at {self.transfer}" if self.transfer else self.fault


def by_cause(symptoms: Iterable[Symptom]) -> list[list[Symptom]]:
    """The symptoms of each cause, worst cause first, and in each the best example first."""
    groups: dict[tuple[Cause, str], list[Symptom]] = defaultdict(list)
    for each in symptoms:
        groups[each.cause, each.subject].append(each)
    causes = {cause for cause, _ in groups}
    found: list[list[Symptom]] = []
    for cause, subject in sorted(groups, key=lambda key: _WORST_FIRST.index(key[0])):
        if not causes.isdisjoint(_EXPLAINED_BY.get(cause, ())):
            continue
        group = sorted(groups[cause, subject], key=lambda each: -each.harm)
        if earlier := next((each for each in found if _is_the_same_bug(each, group)), None):
            earlier += group
        else:
            found.append(group)
    return found


def _is_the_same_bug(one: list[Symptom], other: list[Symptom]) -> bool:
    """Whether both are errors that the driver mishandles, and mostly at the same transfers.

    A caller that swallows errors seems to give up after a retried ENXIO, and to ignore a timeout
    that is not retried.
    """
    if not {one[0].cause, other[0].cause} <= _MISHANDLED_ERRORS:
        return False
    ours, theirs = ({each.transfer for each in group} for group in (one, other))
    return 2 * len(ours & theirs) > len(theirs)


def as_finding(example: Symptom, group: Sequence[Symptom], *, fail_on_warning: bool) -> Finding:
    cause = example.cause
    details = [f"with: {example.circumstances}"]
    details += _listed("then", example.effects, _SHOWN_EFFECTS)
    if faults := _others(example.fault, [each.fault for each in group]):
        details.append(f"also with: {'; '.join(faults[: 2 * _SHOWN_OTHERS])}")
    transfers = _others(example.transfer, [each.transfer for each in group])
    details += _listed("also at", transfers, _SHOWN_OTHERS)
    if cause.omission:
        details.append(f"probably missing: {cause.omission}")
    if cause.remark:
        details.append(cause.remark)
    severity = "error" if fail_on_warning else cause.severity
    return Finding(cause.kind, severity, example.title, tuple(details), example.reproduce)


def _others(shown: str, texts: list[str]) -> list[str]:
    return [text for text in dict.fromkeys(texts) if text and text != shown]


def _listed(label: str, texts: Sequence[str], most: int) -> list[str]:
    lines = [f"{label}: {text}" for text in texts[:most]]
    if len(texts) > most:
        lines[-1] += f" (and {len(texts) - most:,} more)"
    return lines
