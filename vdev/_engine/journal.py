"""What has happened on a board: the kept transfers, violations and warnings, and the watchers.

Watchers are told of most things as they happen. LEDs, pins and modes are the exception, since chips
work them out only when asked. While any of those is watched, the journal is the timeline's
`observer`: before time moves on, `look` compares each chip that may have changed with what the
watchers last heard of it.
"""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from typing import Any, ClassVar, Final, Generic, Protocol, Self

from msgspec import Struct, structs

from vdev._engine.conditions import ChipWithLeds, shown_led
from vdev._engine.timeline import Part, Timeline
from vdev._values.errors import BusError, Failure, LimitError
from vdev._values.events import (
    E,
    Event,
    LedEvent,
    ModeEvent,
    PinEvent,
    RuleWarning,
    TransferEvent,
    Violation,
)
from vdev._values.info import Led, Mode, Output, Pin
from vdev._values.messages import MAX_BUS_HZ, Message, Write
from vdev._values.time import NEVER, SECOND, to_seconds

MAX_VIOLATIONS: Final = 10_000
MAX_MESSAGE_CHARS: Final = 16_000
MAX_LOGGED_TRANSFERS: Final = 1_000
MAX_LOGGED_BYTES: Final = 1_024
MAX_WATCHERS: Final = 256
_KEPT_OF_LONG_MESSAGE: Final = 16
_TOO_BRIEF_TO_BE_LONG: Final = MAX_LOGGED_BYTES * 8 * SECOND // MAX_BUS_HZ
"""Even the fastest bus takes longer than this for more bytes than the log keeps."""

_Outcome = tuple[Failure | None, int, int | None]
"""A failure's reason, message index and byte index."""
_NO_FAILURE: Final[_Outcome] = (None, 0, None)
_LogEntry = tuple[int, int, tuple[Message, ...], tuple[bytes, ...], _Outcome, bool]
"""A `TransferEvent`'s fields, with times in femtoseconds. Most are never read, so the event itself
is made only on demand."""

_address: Final = attrgetter("address")


class WatchedChip(Part, ChipWithLeds, Protocol):
    """What the journal needs of a chip, to tell watchers of its changes."""

    address: int
    pins: ClassVar[tuple[Pin, ...]]
    leds: ClassVar[tuple[Output, ...]]

    def mode(self) -> Mode: ...

    def pin(self, name: str) -> bool: ...

    def next_change(self) -> int: ...


class Watcher(Struct, eq=False):
    """`sink` gets the events of these kinds, for one chip, or for all if `chip` is None."""

    kinds: frozenset[str]
    chip: str | None
    address: int | None
    sink: Callable[[Event], None]


class History(Struct, frozen=True):
    """How much has happened, and how much of it is no longer kept."""

    transfers: int
    dropped_transfers: int
    violations: int
    dropped_violations: int


class RuleLog(Generic[E]):
    """A board's violations, or its warnings. It keeps the latest, and counts them all."""

    def __init__(self, event_type: type[E]) -> None:
        self.event_type: type[E] = event_type
        self.kept: deque[E] = deque(maxlen=MAX_VIOLATIONS)
        self.count = 0

    @property
    def dropped(self) -> int:
        return self.count - len(self.kept)

    def clear(self) -> None:
        self.kept.clear()
        self.count = 0


class _LastSeen(Struct):
    """What the watchers last heard of one chip."""

    chip: WatchedChip
    kinds: frozenset[str]
    mode: Mode
    pins: list[bool]
    leds: list[Led]
    next_change: int = 0
    """When it may next change with no timer firing, as at a ramp's next step."""


class Journal:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.violations: Final = RuleLog(Violation)
        self.warnings: Final = RuleLog(RuleWarning)
        self.log: deque[_LogEntry] = deque(maxlen=MAX_LOGGED_TRANSFERS)
        self.transfer_count = 0
        self.watchers: list[Watcher] = []
        self._wants_transfers = False
        self.wants_pauses = False
        self.reported_in_transfer: set[tuple[str, str]] | None = None
        """While a transfer's byte is with a chip: the chips and rules already reported for it."""
        self.addressed: tuple[Any, ...] = ()
        """The chips that have acknowledged their address in the open transfer."""
        self.checks_at_stop: dict[Callable[[], None], None] = {}
        """What chips gave to `after_transfer`. A dict keeps each once, and in order."""
        self._last_seen: list[_LastSeen] = []

    def history(self) -> History:
        return History(
            self.transfer_count,
            self.transfer_count - len(self.log),
            self.violations.count,
            self.violations.dropped,
        )

    def report(self, log: RuleLog[E], chip: str, rule: str, message: str) -> None:
        """Add to `violations` or `warnings`, and tell the watchers."""
        self._timeline.reports += 1
        time = to_seconds(self._timeline.now)
        event = log.event_type(time, chip, rule, message[:MAX_MESSAGE_CHARS])
        log.count += 1
        log.kept.append(event)
        self.tell(event, chip)

    def run_checks(self) -> None:
        """Judge what the chips have put off until the end of the transfer."""
        checks, self.checks_at_stop = self.checks_at_stop, {}
        for check in checks:
            check()

    def record(
        self,
        start: int,
        duration: int,
        messages: tuple[Message, ...],
        reads: list[bytes],
        error: BusError | None,
    ) -> None:
        """Log a transfer that has ended, and tell its watchers. Times are in femtoseconds."""
        failure = (error.reason, error.message_index, error.byte_index) if error else _NO_FAILURE
        entry = (start, duration, messages, tuple(reads), failure, False)
        may_be_long = error or duration > _TOO_BRIEF_TO_BE_LONG
        self.transfer_count += 1
        self.log.append(_as_kept(entry) if may_be_long else entry)
        if self._wants_transfers:
            self._tell_transfer(_event(entry))

    def _tell_transfer(self, event: TransferEvent) -> None:
        for watcher in self.watchers:
            if "transfer" in watcher.kinds and (
                watcher.address is None or watcher.address in map(_address, event.messages)
            ):
                watcher.sink(event)

    def transfers(self, count: int) -> list[TransferEvent]:
        return [_event(entry) for entry in list(self.log)[-count:]] if count else []

    def tell(self, event: Event, chip: str) -> None:
        """Pass an event to its watchers. `chip` is "" for one that concerns no chip."""
        for watcher in self.watchers:
            if event.kind in watcher.kinds and watcher.chip in (None, chip):
                watcher.sink(event)

    def set_watchers(self, watchers: list[Watcher], chips: Iterable[WatchedChip]) -> None:
        """Have these watchers told of whatever changes from now on."""
        if len(watchers) > MAX_WATCHERS:
            raise LimitError(f"a board may have {MAX_WATCHERS} watchers")
        self.watchers = watchers
        self._wants_transfers = any("transfer" in watcher.kinds for watcher in watchers)
        self.wants_pauses = any("pause" in watcher.kinds for watcher in watchers)
        self._last_seen = []
        for chip in chips:
            kinds = frozenset({"led", "pin", "mode"}).intersection(
                kind for each in watchers if each.chip in (None, chip.name) for kind in each.kinds
            )
            if kinds:
                leds = _leds(chip) if "led" in kinds else []
                self._last_seen.append(_LastSeen(chip, kinds, chip.mode(), _pins(chip), leds))
        self._timeline.observer = self if self._last_seen else None
        self._timeline.due = 0

    def remove_watcher(self, watcher: Watcher) -> None:
        """Unlike `set_watchers`, a sink may call this: the others still hear of every change."""
        self.watchers = [each for each in self.watchers if each is not watcher]
        for seen in self._last_seen:
            others = [each.kinds for each in self.watchers if each.chip in (None, seen.chip.name)]
            seen.kinds &= frozenset().union(*others)
        self._last_seen = [seen for seen in self._last_seen if seen.kinds]
        self._timeline.observer = self if self._last_seen else None

    def take_over(self, earlier: Self, chips: Mapping[int, WatchedChip]) -> None:
        """Inherit the watchers of the board that a snapshot replaces; they hear what differs."""
        self.set_watchers(earlier.watchers, chips.values())
        self._last_seen = [
            structs.replace(seen, chip=chips[seen.chip.address], next_change=0)
            for seen in earlier._last_seen
        ]

    def look(self) -> int:
        """Tell watchers what has changed, and return when something next may by itself."""
        timeline = self._timeline
        upcoming = NEVER
        for seen in self._last_seen:
            if seen.next_change <= timeline.now or seen.chip in timeline.changed:
                self._compare(seen, to_seconds(timeline.now))
            if seen.next_change < upcoming:
                upcoming = seen.next_change
        timeline.changed.clear()
        return upcoming

    def _compare(self, seen: _LastSeen, time: float) -> None:
        chip = seen.chip
        seen.next_change = NEVER
        if "pin" in seen.kinds and (pins := _pins(chip)) != seen.pins:
            for pin, before, level in zip(chip.pins, seen.pins, pins, strict=True):
                if level != before:
                    self.tell(PinEvent(time, chip.name, pin.name, level), chip.name)
            seen.pins = pins
        if "mode" in seen.kinds and (mode := chip.mode()) != seen.mode:
            seen.mode = mode
            self.tell(ModeEvent(time, chip.name, mode), chip.name)
        if "led" in seen.kinds and (leds := _leds(chip)) != seen.leds:
            for was, led in zip(seen.leds, leds, strict=True):
                if led != was:
                    self.tell(LedEvent(time, chip.name, led), chip.name)
            seen.leds = leds
        # A pin changes only when something fires, so its watchers need no stop at a ramp's steps.
        if "led" in seen.kinds or "mode" in seen.kinds:
            seen.next_change = max(chip.next_change(), self._timeline.now + 1)


def _pins(chip: WatchedChip) -> list[bool]:
    return [chip.pin(pin.name) for pin in chip.pins]


def _leds(chip: WatchedChip) -> list[Led]:
    return [shown_led(chip, output.name) for output in chip.leds]


def _event(entry: _LogEntry) -> TransferEvent:
    start, duration, messages, reads, (reason, index, byte), truncated = entry
    return TransferEvent(
        start / SECOND, duration / SECOND, messages, reads, reason, index, byte, truncated
    )


def _as_kept(entry: _LogEntry) -> _LogEntry:
    """Of a long transfer, the log keeps only the first bytes of each message."""
    start, duration, messages, reads, failure, _ = entry
    size = sum([len(m.data) if isinstance(m, Write) else m.length for m in messages])
    if size <= MAX_LOGGED_BYTES:
        return entry
    messages = tuple(
        Write(m.address, m.data[:_KEPT_OF_LONG_MESSAGE]) if isinstance(m, Write) else m
        for m in messages
    )
    reads = tuple(data[:_KEPT_OF_LONG_MESSAGE] for data in reads)
    return start, duration, messages, reads, failure, True
