"""Running a driver once, whether it is a Python callable or a program."""

import math
import threading
from collections.abc import Iterable
from typing import Final

from msgspec import structs

from vdev._board.rule_names import check_rules
from vdev._engine.plugin_errors import ChipError, collecting_plugin_errors
from vdev._simulation.faults.seeds import with_seed
from vdev._simulation.layout import BoardSpec
from vdev._simulation.operations import Simulation
from vdev._values.errors import InputError, prefix_errors
from vdev._values.fault_rules import FaultRule
from vdev._values.names import quote
from vdev._values.time import format_duration
from vdev.testing._sweep.record import Record, Recorder

DEFAULT_TIMEOUT_S: Final = 10.0
PAUSE_BETWEEN_RUNS_S: Final = 1

_LONGEST_BUS_TIMEOUT_S: Final = 60.0
_HANG_SHOWN_S: Final = 3


def time_to_stop_s(clean: Record | None) -> int:
    """A board time by which a hang is plain to see. There is no `clean` run if that one hung."""
    return math.ceil(2 * clean.ended_at if clean else 0) + _HANG_SHOWN_S


class Runner:
    """`timeout_s` is the wall time for one run. The rules in `allow` are left out of records."""

    def __init__(self, layout: BoardSpec, timeout_s: float, allow: Iterable[str] = ()) -> None:
        if not isinstance(timeout_s, int | float) or not 0 < timeout_s <= threading.TIMEOUT_MAX:
            raise InputError(f"the time limit must be above zero seconds, not {quote(timeout_s)}")
        self.timeout_s = timeout_s
        self.layout = structs.replace(layout, faults=tuple(map(with_seed, layout.faults)))
        self.info = Simulation(self.layout).describe()
        with prefix_errors("allow"):
            self._allowed = check_rules(self.info, allow)

    def drive(self, layout: BoardSpec, recorder: Recorder) -> None:
        """Run the driver on a fresh board with this layout, as `Recorder` describes."""
        raise NotImplementedError

    def reproduce(
        self,
        *rules: FaultRule,
        strict: bool = False,
        twice: bool = False,
        stop_s: int | None = None,
    ) -> str:
        """What a user types to make the run with these rules.

        With `strict` a broken rule fails it. With `twice` the driver runs again on the same board.
        `stop_s` is for a run that hangs: the board time at which to stop it.
        """
        raise NotImplementedError

    def run(
        self,
        *rules: FaultRule,
        snapshot: bytes | None = None,
        clean: Record | None = None,
        patient: bool = False,
    ) -> Record:
        """Make a run with some rules added, on a fresh board or on that of a snapshot.

        With the `clean` run, a hang is known by board time. A `patient` bus waits out a long
        stretch, unless the layout's own faults need it to time out.
        """
        layout = structs.replace(self.layout, faults=self.layout.faults + rules)
        if patient and not any(rule.kind == "stretch" for rule in self.layout.faults):
            layout = structs.replace(layout, bus_timeout=_LONGEST_BUS_TIMEOUT_S)
        # A run that times out may only have been starved by a busy machine.
        for _ in range(2):
            recorder = Recorder(rules, snapshot, clean)
            with collecting_plugin_errors() as plugin_errors:
                self.drive(layout, recorder)
            if plugin_errors:
                # Whatever the driver made of that, it says nothing about the driver.
                raise ChipError(plugin_errors[0])
            if not recorder.timed_out:
                break
        else:
            detail = f"still running after {format_duration(self.timeout_s)}"
            recorder.record.detail = recorder.record.detail or detail
        record = recorder.record
        record.violations = [each for each in record.violations if each.rule not in self._allowed]
        record.warnings = [each for each in record.warnings if each.rule not in self._allowed]
        return record

    def clean_run(self) -> Record:
        """The run with no fault added, which must succeed and make a transfer."""
        run = self.run()
        if not run.succeeded:
            ending = "failed" if run.ending == "error-reported" else run.ending
            why = "; ".join([run.detail, *run.doubts])
            raise InputError(f"a sweep needs a run that succeeds; with no fault it {ending}: {why}")
        require_a_transfer(run)
        return run


def require_a_transfer(clean: Record) -> None:
    """Refuse a run that succeeded without the bus. Faults would have nothing to strike."""
    if clean.succeeded and not clean.transfers:
        problem = "the clean run made no transfer, so there is nothing to judge"
        raise InputError("; ".join([problem, *clean.doubts]))
