"""Two errors that a careful driver may pass over on purpose. Each gets a note and no finding.

It may do without a chip that does not answer its probe, since the chip may not be fitted. And once
its LEDs are off for good, the rest of its clean-up may be best effort.
"""

import math
from collections.abc import Sequence

from vdev._values.info import Led
from vdev.testing._check.sampling import Target
from vdev.testing._sweep.aftermath import Aftermath
from vdev.testing._sweep.differences import Difference
from vdev.testing._sweep.record import Record


def for_optional_chip(struck: Target, clean: Sequence[Target], run: Sequence[Target]) -> str | None:
    """The driver had yet to write to the chip. It then never does, and drives another one."""
    writes = [each.index for each in clean if each.chip == struck.chip and each.written]
    is_probe = bool(writes) and struck.index <= writes[0] and struck.index < writes[-1]
    driven = {each.chip.name for each in run if each.written and not each.event.error}
    if not is_probe or not driven or struck.chip.name in driven:
        return None
    return (
        f"if {struck.chip.name} does not answer at first, the driver succeeds without it; "
        "if that chip is not optional, use --expect"
    )


def for_clean_up(struck: Target, clean: Record, differences: Sequence[Difference]) -> str | None:
    """The chips' LEDs had been lit and were off for good, and no LED or pin shows the error."""
    if clean.cut_short or any(each.kind in ("led", "pin") for each in differences):
        return None
    names = {struck.chip.name, *(each.chip for each in differences)}
    after_the_end = Aftermath(clean.snapshot).signals
    went_off_s = []
    for subject, during in clean.outputs.items():
        if subject[0] in names:
            signal = during.then(clean.ended_at, after_the_end[subject])
            ends = [*signal.times[1:], math.inf]
            went_off_s += [
                end_s
                for value, end_s in zip(signal.values, ends, strict=True)
                if isinstance(value, Led) and value.on
            ]
    if not went_off_s or max(went_off_s) > struck.event.time:
        return None
    return f"once the LEDs are off, it passes over an error in its clean-up: {differences[0]}"
