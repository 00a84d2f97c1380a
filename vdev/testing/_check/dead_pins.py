"""An interrupt line that never moves. The driver must not hang, or give up in silence."""

from functools import partial

from vdev._board.host_lines import HostLine
from vdev._values.fault_rules import FaultRule
from vdev._values.names import format_level
from vdev.testing._check import symptoms
from vdev.testing._check.trials import Driver, Outcome, Stage, Trial


def stage(driver: Driver) -> Stage:
    lines = {
        f"{line.chip}.{line.pin.name}": line
        for line in driver.settings.lines
        if line.pin.kind in ("output", "open-drain")
    }
    if not lines:
        has_one = any(pin.kind == "open-drain" for chip in driver.chips for pin in chip.pins)
        reason = "a dead interrupt line: give the check a --gpio that joins one"
        return Stage("", [], [reason] if has_one else [])
    series = [[partial(_try, driver, name, line)] for name, line in lines.items()]
    return Stage(f"a dead line on {', '.join(lines)}", series)


def _try(driver: Driver, name: str, line: HostLine) -> Outcome:
    rule = FaultRule("stuck-pin", line.address, pin=line.pin.name, level=line.pin.idle)
    trial = Trial(driver, f"{name} stuck {format_level(line.pin.idle)}", None, rule)
    made, usual = len(trial.run.transfers), len(driver.clean.transfers)
    if driver.settings.never_ends and trial.run.succeeded and made < usual:
        # Firmware may rightly sleep until its interrupt, or have a timeout longer than the run.
        stopped = f"with {name} dead, it makes only {made:,} of its {usual:,} transfers"
        return trial.passed("stopped", [f"{stopped}; does that wait have a timeout?"])
    # A driver that has not waited, as for a trigger that it sends, cannot know of the fault.
    if trial.run.succeeded and trial.has_waited() and (differences := trial.leds_left_otherwise()):
        return trial.shows_wrong(symptoms.IGNORED_TIMEOUT, differences)
    return trial.judge_ending(symptoms.ENDLESS_WAIT, name)
