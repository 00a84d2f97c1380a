"""The run with no fault. The driver must succeed, break no rule, and meet the expectations."""

from typing import Final

from vdev._board.in_process import Board
from vdev._board.nack_causes import why_unanswered
from vdev._values.info import ChipInfo, Led, is_lit
from vdev._values.messages import Write
from vdev.testing._check import symptoms
from vdev.testing._check.sampling import is_unanswered
from vdev.testing._check.symptoms import Cause, Symptom
from vdev.testing._check.trials import Outcome, rule_symptoms
from vdev.testing._sweep.aftermath import Aftermath
from vdev.testing._sweep.record import Record
from vdev.testing._sweep.runner import Runner, require_a_transfer, time_to_stop_s

_NO_FAULT: Final = "no fault"


def can_be_faulted(clean: Record) -> bool:
    """Whether the other stages have a run to compare theirs with."""
    return clean.succeeded and _was_answered(clean)


def judge(runner: Runner, clean: Record) -> Outcome:
    require_a_transfer(clean)

    def symptom(cause: Cause, *effects: str) -> Symptom:
        reproduce = runner.reproduce(
            stop_s=time_to_stop_s(None) if clean.ending == "hung" else None
        )
        return Symptom(cause, "", _NO_FAULT, "", tuple(filter(None, effects)), reproduce)

    found = []
    # The LP5521 refuses the byte that resets it, which a driver may take for an error.
    refused = [each for each in clean.transfers[-1:] if each.error == "nack-data"]
    if refused and clean.ending == "error-reported":
        found.append(symptom(symptoms.FAILS, clean.detail, f"its last transfer was {refused[0]}"))
    elif clean.transfers and not _was_answered(clean):
        found.append(symptom(symptoms.NO_ANSWER, _why_unanswered(runner, clean), clean.detail))
    elif clean.ending == "hung":
        found.append(symptom(symptoms.NEVER_ENDS, clean.detail))
    elif not clean.succeeded:
        found.append(symptom(symptoms.FAILS, clean.detail))
    elif clean.unmet:
        found.append(symptom(symptoms.UNMET, *clean.unmet))
    found += rule_symptoms(runner, (), [*clean.violations, *clean.warnings], _NO_FAULT)
    notes = [each for each in clean.doubts if each not in clean.inexact]
    if can_be_faulted(clean):
        for chip in _dark_chips(runner, clean):
            if lost := _lost_writes(clean, chip):
                found.append(symptom(symptoms.REFUSED_AND_DARK, f"{chip.name} refused {lost[0]}"))
            else:
                notes.append(f"no LED of {chip.name} is ever lit; if one should be, use --expect")
    line = f"{clean.ending.replace('-', ' ')}: {_NO_FAULT}"
    return Outcome((line,), tuple(found), tuple(notes))


def _was_answered(clean: Record) -> bool:
    return any(not each.error for each in clean.transfers)


def _why_unanswered(runner: Runner, clean: Record) -> str:
    with Board(runner.layout) as board:
        if clean.snapshot:
            board.restore(clean.snapshot)
        first = clean.transfers[0]
        return why_unanswered(board, first) or f"its first transfer was {first}"


def _dark_chips(runner: Runner, clean: Record) -> list[ChipInfo]:
    """An LED that is never lit cannot go wrong, so a pass says little about it."""
    used = {each.messages[0].address for each in clean.transfers if not each.error}
    lit = {
        chip
        for outputs in (clean.outputs, Aftermath(clean.snapshot).signals)
        for (chip, _), signal in outputs.items()
        if any(isinstance(each, Led) and is_lit(each) for each in signal.values)
    }
    with_leds = [chip for chip in runner.info.chips if chip.leds and chip.address in used]
    return [chip for chip in with_leds if chip.name not in lit]


def _lost_writes(clean: Record, chip: ChipInfo) -> list[Write]:
    """The writes to registers that the chip did not answer, and that it never got later."""
    lost: dict[Write, None] = {}
    for transfer in clean.transfers:
        first = transfer.messages[0]
        if isinstance(first, Write) and first.address == chip.address and len(first.data) > 1:
            if is_unanswered(transfer):
                lost[first] = None
            else:
                lost.pop(first, None)
    return list(lost)
