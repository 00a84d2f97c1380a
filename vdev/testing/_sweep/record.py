"""One run of a driver: what it did, what the chips did, and how it ended."""

from collections.abc import Callable, Mapping
from time import monotonic
from typing import Final, Literal

from msgspec import Struct, structs

from vdev._board.in_process import Board
from vdev._board.interface import operation_caller
from vdev._board.unanswered import UnansweredAddresses
from vdev._board.violations import read_violations, read_warnings
from vdev._simulation.operations import Simulation
from vdev._values.events import Event, FaultEvent, RuleWarning, TransferEvent, Violation
from vdev._values.fault_rules import FaultRule
from vdev._values.messages import Write
from vdev._values.register_map import RegisterMap
from vdev._values.time import to_seconds
from vdev.testing._sweep.outputs import Outputs, Subject
from vdev.testing._sweep.signals import Signal

MAX_RECORDED_TRANSFERS: Final = 1_000_000

Ending = Literal["success", "error-reported", "crashed", "hung"]

# Overtime is the board time, and the transfers, beyond twice those of the clean run.
_ENDLESS_OVERTIME: Final = 1_000_000
"""Seconds times transfers. A retry every 10 ms gets 100 s, and one every second gets 1,000 s."""
_FEWEST_ENDLESS_TRANSFERS: Final = 1_000
_ENDLESS_WAIT_S: Final = 600.0
"""For a driver that polls a pin, and so makes no transfers."""
_LOOKS_AT_AN_ENDLESS_WAIT: Final = 200
_STUCK_S: Final = 1.0
_BUSY_OVERTIME_S: Final = 10.0
_BUSY_TRANSFERS: Final = 10_000
"""A run that times out with this much overtime was not starved, and is not tried again."""


class Record(Struct):
    """The times of transfers, strikes and outputs are board seconds from the start of the run."""

    rules: tuple[FaultRule, ...]
    """The fault rules that were added to the layout's own."""
    ending: Ending = "success"
    detail: str = ""
    cut_short: bool = False
    """`--duration` ended the driver."""
    doubts: list[str] = []
    """What the host has to say of the run, such as why it is not exact or repeatable."""
    inexact: list[str] = []
    """Those of the doubts that say why its delays could not be judged exactly."""
    unmet: list[str] = []
    """A sentence for each expectation that a run which succeeded did not meet."""
    transfers: list[TransferEvent] = []
    complete: bool = True
    """False if there were more transfers than are kept."""
    maps: Mapping[int, RegisterMap] = {}
    strikes: list[tuple[float, int]] = []
    """When the added rules struck, and the index of the transfer."""
    violations: list[Violation] = []
    """With those that are still to come, and without the allowed. So too `warnings`."""
    warnings: list[RuleWarning] = []
    outputs: dict[Subject, Signal] = {}
    ended_at: float = 0.0
    snapshot: bytes = b""
    """The board at the end, without the added rules. Empty if the run hung."""
    bus_is_stuck: bool = False

    @property
    def succeeded(self) -> bool:
        return self.ending == "success"

    @property
    def first_struck(self) -> int:
        return self.strikes[0][1] if self.strikes else 0


class Recorder:
    """Fills a `Record`. A runner calls `begin`, runs the driver, and calls `end` or `give_up`."""

    def __init__(
        self, rules: tuple[FaultRule, ...], snapshot: bytes | None, clean: Record | None
    ) -> None:
        self.record = Record(rules)
        self.timed_out = False
        """It was given up by wall time, with no sign that the driver was to blame."""
        self._snapshot, self._clean = snapshot, clean
        self._transfer_count = 0
        self._is_endless = False
        self._looks_at_a_long_wait = 0
        self._last_look_s = 0.0
        self._stuck_at_s, self._stuck_since = 0.0, monotonic()

    def begin(self, board: Board) -> None:
        """The board is fresh, and the last of its fault rules are the added ones."""
        simulation = self._simulation = operation_caller(board)(_itself)
        self._board, rules = board, self.record.rules
        if self._snapshot:
            board.restore(self._snapshot)
            for rule in rules:
                simulation.inject(rule)
        # These are known by their content, since a reset of the board arms them with new ids.
        self._added = [each.rule for each in simulation.faults()[-len(rules) :]] if rules else []
        self._unanswered = UnansweredAddresses(board)
        self._began_s = to_seconds(simulation.now())
        self._outputs = Outputs(simulation)
        self._watcher = simulation.watch(frozenset({"transfer", "fault"}), None, self._take)
        self.record.maps, self.record.outputs = simulation.circuit.maps, self._outputs.signals

    def _added_ids(self) -> list[int]:
        return [each.id for each in self._simulation.faults() if each.rule in self._added]

    def _take(self, event: Event) -> None:
        if isinstance(event, TransferEvent):
            self._take_transfer(event)
        elif isinstance(event, FaultEvent) and event.id in self._added_ids():
            self.record.strikes.append((event.time - self._began_s, self._transfer_count))

    def _take_transfer(self, transfer: TransferEvent) -> None:
        if self._began_s:
            transfer = structs.replace(transfer, time=transfer.time - self._began_s)
        self._transfer_count += 1
        if self._transfer_count <= MAX_RECORDED_TRANSFERS:
            self.record.transfers.append(transfer)
        else:
            self.record.complete = False
        if isinstance(last := transfer.messages[-1], Write) or transfer.error:
            self._outputs.follow(last.address)
        if self._clean and self._transfer_count > _FEWEST_ENDLESS_TRANSFERS:
            seconds, transfers = self._overtime()
            if transfers >= _FEWEST_ENDLESS_TRANSFERS and seconds * transfers >= _ENDLESS_OVERTIME:
                self._is_endless = True

    def _overtime(self) -> tuple[float, int]:
        if self._clean is None:
            return 0.0, 0
        seconds = self._outputs.now_s - 2 * self._clean.ended_at
        return seconds, self._transfer_count - 2 * len(self._clean.transfers)

    def is_endless(self) -> bool:
        """Whether board time shows that the driver will never end. Ask every few milliseconds.

        A driver that polls a pin makes no transfers. It differs from one that takes a single long
        sleep in that the board's time is still moving at look after look.
        """
        seconds, _ = self._overtime()
        if seconds > max(_ENDLESS_WAIT_S, self._last_look_s):
            self._last_look_s = seconds
            self._looks_at_a_long_wait += 1
        return self._is_endless or self._looks_at_a_long_wait >= _LOOKS_AT_AN_ENDLESS_WAIT

    def is_hung(self, awaits_dead_pin: Callable[[], bool]) -> bool:
        """`is_endless`, or stuck for a second of wall time with the board's time standing still."""
        if not self._clean or self._outputs.now_s != self._stuck_at_s:
            self._stuck_at_s, self._stuck_since = self._outputs.now_s, monotonic()
        elif monotonic() - self._stuck_since > _STUCK_S and awaits_dead_pin():
            self.record.detail = "waiting with no time limit for a pin that will never change"
            return True
        return self.is_endless()

    def give_up(self) -> None:
        """The driver was stopped, because it `is_hung` or because its wall time was over."""
        seconds, transfers = self._overtime()
        self.record.ending, self.record.ended_at = "hung", self._outputs.now_s
        self.record.doubts += self._unanswered.notes()
        if self.is_endless() or seconds > _BUSY_OVERTIME_S or transfers > _BUSY_TRANSFERS:
            doing = "retrying or polling" if transfers > 0 else "waiting"
            detail = f"still {doing}, long after the clean run had ended"
            self.record.detail = self.record.detail or detail
        else:
            self.timed_out = True

    def end(self, ending: Ending, detail: str = "") -> None:
        if self._is_endless:
            # Whether the runner was quick enough to stop it must not change the verdict.
            self.give_up()
            return
        record, simulation, board = self.record, self._simulation, self._board
        record.ending, record.detail = ending, detail
        simulation.timeline.settle()
        record.ended_at = self._outputs.now_s
        self._outputs.close()
        simulation.unwatch(self._watcher)
        record.violations = read_violations(board).kept
        record.warnings = read_warnings(board).kept
        record.doubts += self._unanswered.notes()
        added = self._added_ids()
        record.bus_is_stuck = simulation.circuit.faults.stuck_by in added
        for fault_id in added:
            board.remove_fault(fault_id)
        record.snapshot = board.snapshot()


def _itself(simulation: Simulation) -> Simulation:
    return simulation
