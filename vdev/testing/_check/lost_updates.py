"""A slow read in a read-modify-write, which lets another thread in if no lock keeps it out.

The read is held up, with no error, so that the other threads have become due when it ends. Threads
may then rightly go in another order and show other LEDs, so the run is not compared with the clean
one. Only this order of accesses to the register is a finding:

    read 0x00               the read that was held up
    read 0x00, write 0x10   another thread sets its own bit
    write 0x20              the first writes what it does in the clean run, which clears that bit
"""

from functools import partial
from itertools import pairwise
from typing import Final

from vdev._values.fault_rules import FaultRule
from vdev._values.messages import format_bytes
from vdev.testing._check import symptoms
from vdev.testing._check.sampling import Target, targets_in
from vdev.testing._check.trials import Driver, Outcome, Stage, Trial, struck_of

_OF_EACH_REPEAT: Final = 3
_LONGEST_HOLD_S: Final = 0.9
_SHARE_OF_THE_TIMEOUT: Final = 0.9


def stage(driver: Driver) -> Stage:
    write_backs = {
        read.index: write
        for read, write in pairwise(driver.sample.targets)
        if _is_update(read, write)
    }
    reads = [each for each in driver.sample.choose(_OF_EACH_REPEAT) if each.index in write_backs]
    hold_s = min(_LONGEST_HOLD_S, _SHARE_OF_THE_TIMEOUT * driver.runner.layout.bus_timeout)
    aimed = driver.aim(FaultRule("stretch", count=1, delay=round(hold_s, 9)), reads)
    attempts = [partial(_try, driver, read, write_backs[read.index], rule) for read, rule in aimed]
    where = struck_of(len(aimed), len(driver.sample.targets))
    return Stage(f"a slow read in a read-modify-write, {where}", [attempts])


def _is_update(read: Target, write: Target) -> bool:
    """Whether the two read and then write one register, which has several fields to share."""
    if read.chip.name != write.chip.name or len(read.read) != 1 or read.read != write.written:
        return False
    return read.read[0] is not None and len(read.read[0].fields) > 1


def _try(driver: Driver, read: Target, write_back: Target, rule: FaultRule) -> Outcome:
    trial = Trial(driver, "a slow read", read, rule)
    later = [
        each
        for each in targets_in(trial.run.transfers, [read.chip])
        if each.index > read.index and read.read in (each.read, each.written)
    ]
    writes = [each for each in later if each.written][:2]
    if len(writes) == 2 and later[0].read and writes[1].content == write_back.content:
        old, theirs, ours = (int.from_bytes(each.content) for each in (read, *writes))
        if theirs != old and not (old ^ theirs) & (old ^ ours):
            effects = [
                f"it reads {format_bytes(read.content)}, and another thread makes {writes[0]}",
                f"the first thread undoes that with {writes[1]}",
            ]
            return trial.shows(symptoms.LOST_UPDATE, effects)
    return trial.passed("no update lost")
