"""Bad bytes and heat, which give no error. The driver must notice them, if the LEDs go wrong.

Only what reading back can show is demanded. So a write is struck only if its register keeps what
was written, and only in a bit that the write changes. No read-back shows that a read was wrong, so
with a wrong bit or a stale ADC reading the driver must only neither hang nor crash.
"""

from collections import Counter
from functools import partial
from itertools import takewhile
from typing import Final

from msgspec import structs

from vdev._values.fault_rules import FaultRule
from vdev._values.info import ChipInfo, map_of
from vdev._values.time import format_duration
from vdev.testing._check import symptoms
from vdev.testing._check.sampling import Target, a_few, targets_in
from vdev.testing._check.symptoms import Cause
from vdev.testing._check.trials import Attempt, Driver, Outcome, Stage, Trial, struck_of, visible

LATEST_SHARE: Final = 0.5
"""Of the run of a driver that never ends, which needs the rest to notice."""
OVERHEAT: Final = FaultRule("overheat", temperature=175.0)
_HOT_FOR_S: Final = 0.3
_STALE_READING: Final = "an overheated chip stops its ADC, and the stale reading reaches the LEDs"


def stages(driver: Driver) -> list[Stage]:
    targets = driver.sample.choose(1, driver.latest_strike_s(LATEST_SHARE))
    return [_bad_bytes(driver, targets), _overheating(driver, targets)]


def has_input(chip: ChipInfo, name: str) -> bool:
    return any(each.name == name for each in (*chip.inputs, *chip.components))


def noticed(driver: Driver, trial: Trial) -> bool:
    """Whether it made other writes. A read-modify-write changes only their values, unawares."""

    def writes(targets: list[Target]) -> Counter[object]:
        return Counter(
            (each.chip.name, register.address if register else None)
            for each in targets
            for register in each.written
        )

    made = targets_in(trial.run.transfers, driver.runner.info.chips)
    return writes(made) != writes(driver.sample.targets)


def judge_repair(driver: Driver, trial: Trial, if_unnoticed: Cause) -> Outcome:
    """The LEDs may be wrong until a driver that has noticed has made its last repair."""
    if not trial.run.succeeded:
        return trial.judge_ending(symptoms.ENDLESS_POLL)
    repaired_s = driver.judge.recovery(trial.run).recovered_at_s
    differences = trial.differences(repaired_s)
    has_noticed = noticed(driver, trial)
    cause = symptoms.NOT_RESTORED if has_noticed else if_unnoticed
    if visible(differences):
        return trial.shows_wrong(cause, differences)
    if unmet := trial.unmet():
        return trial.shows(cause, unmet)
    return trial.passed("recovered" if has_noticed else "no harm")


def _bad_bytes(driver: Driver, targets: list[Target]) -> Stage:
    writes = [
        each
        for each in targets
        if _can_be_read_back(each) and not driver.fades.is_passing_frame(each)
    ]
    reads = [each for each in targets if any(each.event.reads)]
    dropped = driver.aim(FaultRule("drop-write", count=1), writes)
    series: list[list[Attempt]] = [
        [partial(_try_write, driver, "a dropped write", *each) for each in dropped],
        [
            partial(_try_write, driver, "a flipped bit in a write", *each)
            for each in _flipped_writes(driver, writes)
        ],
        [
            partial(_try_read, driver, *each)
            for each in driver.aim(FaultRule("flip-read", count=1), reads)
        ],
        [partial(_try_dead_register, driver, *each) for each in _dead_registers(driver, writes)],
    ]
    struck = len({each.index for each in (*writes, *reads)})
    return Stage(
        f"dropped and flipped bytes, {struck_of(struck, len(driver.sample.targets))}", series
    )


def _can_be_read_back(write: Target) -> bool:
    """A chip that declares no registers is taken to be a memory."""
    keep_their_value = all(each and each.access == "rw" for each in write.written)
    return bool(write.written) and (keep_their_value or not write.chip.registers)


def _flipped_writes(driver: Driver, writes: list[Target]) -> list[tuple[Target, FaultRule]]:
    """In each write, flip the highest bit that it changes in the last byte that it changes.

    A driver that updates one field may well compare only that field when it reads back.
    """
    changes = _changed_bits(driver.sample.targets)
    by_byte: dict[int, list[tuple[Target, int]]] = {}
    for write in writes:
        if changed := [(byte, bits) for byte, bits in enumerate(changes[write.index]) if bits]:
            byte, bits = changed[-1]
            by_byte.setdefault(map_of(write.chip).pointer_bytes + byte, []).append((write, bits))
    found = []
    for byte, pairs in by_byte.items():
        masks = {write.index: _highest_bit(bits) for write, bits in pairs}
        aimed = driver.aim(FaultRule("flip-write", count=1, byte=byte), [each for each, _ in pairs])
        found += [(each, structs.replace(rule, mask=masks[each.index])) for each, rule in aimed]
    return sorted(found, key=lambda pair: pair[0].index)


def _changed_bits(targets: list[Target]) -> dict[int, list[int]]:
    """By the index of each write, the bits that it changes in each byte of its content.

    Where a byte is not one whole register, all its bits count as changed.
    """
    held: dict[tuple[str, int], int] = {}
    changes = {}
    for write in (each for each in targets if each.written):
        bits = changes[write.index] = [0xFF] * len(write.content)
        if len(write.written) == len(write.content):
            for byte, (register, value) in enumerate(
                zip(write.written, write.content, strict=True)
            ):
                if register:
                    place = write.chip.name, register.address
                    bits[byte] = (held.get(place, register.reset) ^ value) & register.mask & 0xFF
                    held[place] = value
    return changes


def _highest_bit(bits: int) -> int:
    """It changes a level most."""
    return 1 << (bits.bit_length() - 1)


def _try_write(driver: Driver, fault: str, target: Target, rule: FaultRule) -> Outcome:
    trial = Trial(driver, fault, target, rule)
    outcome = judge_repair(driver, trial, symptoms.WRITE_UNVERIFIED)
    if outcome.symptoms and trial.run.succeeded and _has_verified(driver, target, trial):
        return trial.passed("read back")
    return outcome


def _has_verified(driver: Driver, write: Target, trial: Trial) -> bool:
    """Whether it read the write back, saw nothing wrong or wrote it again, and left all as usual.

    That is all that a driver can do, even if the bad byte has meanwhile fired a flash.
    """
    clean, made = driver.sample.targets, targets_in(trial.run.transfers, driver.runner.info.chips)
    reads, usual_reads = _reads_back(write, made), _reads_back(write, clean)
    if not all(any(register in each.read for each in reads) for register in write.written):
        return False

    def times_written(targets: list[Target]) -> int:
        return sum(each.event.messages == write.event.messages for each in targets)

    looks_usual = [each.content for each in reads] == [each.content for each in usual_reads]
    if not looks_usual and times_written(made) <= times_written(clean):
        return False
    own = {(each.chip.name, part.name) for each in clean for part in each.written if part}
    return not any((each.chip, each.subject) in own for each in trial.differences())


def _reads_back(write: Target, targets: list[Target]) -> list[Target]:
    """The reads of its registers that follow it, up to the next write to any of them."""
    later = [
        each
        for each in targets
        if each.index > write.index and each.chip.name == write.chip.name
        if any(register in write.written for register in (*each.written, *each.read))
    ]
    return list(takewhile(lambda each: not each.written, later))


def _dead_registers(driver: Driver, writes: list[Target]) -> list[tuple[Target, FaultRule]]:
    """For a few of the writes that the driver reads back, drop that write and all its repairs."""
    verified = [each for each in writes if _reads_back(each, driver.sample.targets)]
    return [
        aimed
        for write in a_few(verified)
        if (register := write.written[0])
        for aimed in driver.aim(
            FaultRule("drop-write", write.chip.address, register=register.address), [write]
        )
    ]


def _try_dead_register(driver: Driver, target: Target, rule: FaultRule) -> Outcome:
    trial = Trial(driver, "a register that drops every write", target, rule)
    return trial.judge_ending(symptoms.ENDLESS_POLL)


def _try_read(driver: Driver, target: Target, rule: FaultRule) -> Outcome:
    flipped = structs.replace(rule, mask=_highest_bit(b"".join(target.event.reads)[0] or 0xFF))
    trial = Trial(driver, "a flipped bit in a read", target, flipped)
    return trial.judge_ending(symptoms.ENDLESS_POLL)


def _readings(targets: list[Target]) -> list[bytes]:
    """What the driver read from registers that hold a measured value, and no flags."""
    return [
        each.content
        for each in targets
        if any(part and part.access != "rw" and len(part.fields) <= 1 for part in each.read)
    ]


def _overheating(driver: Driver, targets: list[Target]) -> Stage:
    """A hot chip is dark whatever the driver does, and holds up its programs and its ADC."""
    targets = [each for each in targets if has_input(each.chip, "temperature")]

    def briefly(target: Target, rule: FaultRule) -> Outcome:
        fault = f"{target.chip.name} overheating for {format_duration(_HOT_FOR_S)}"
        trial = Trial(driver, fault, target, rule)
        if trial.run.succeeded and (differences := trial.leds_left_otherwise()):
            made = targets_in(trial.run.transfers, driver.runner.info.chips)
            if _readings(made) != _readings(driver.sample.targets):
                return trial.passed("passed over", [_STALE_READING])
            return trial.shows_wrong(symptoms.HEAT_UNNOTICED, differences)
        return trial.judge_ending(symptoms.ENDLESS_POLL)

    def for_good(target: Target, rule: FaultRule) -> Outcome:
        trial = Trial(driver, f"{target.chip.name} overheating for good", target, rule)
        return trial.judge_ending(symptoms.ENDLESS_POLL)

    series = [[partial(for_good, *each) for each in driver.aim(OVERHEAT, a_few(targets))]]
    if not driver.settings.never_ends:
        aimed = driver.aim(structs.replace(OVERHEAT, count=1, duration=_HOT_FOR_S), targets)
        series.append([partial(briefly, *each) for each in aimed])
    return Stage("a chip that overheats", series)
