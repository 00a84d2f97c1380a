"""The LP5521's TRIG pin: three ticks low to send, at least two ticks low to be heard."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Final

from msgspec import Struct

from vdev._engine.timeline import Loop
from vdev._values.time import NEVER, Time, format_duration, to_seconds
from vdev.chips._lp5521.instructions import EXTERNAL

if TYPE_CHECKING:
    from vdev.chips._lp5521.chip import LP5521

_SENT_TICKS: Final = 3
_HEARD_TICKS: Final = 2


class PortState(Struct):
    sending_until: Time = NEVER
    low: bool = False
    """The input as the chip sees it, with its own pulse masked."""
    clipped: bool = False
    """The chip's own pulse hid the start of this one."""
    qualifies_at: Time = NEVER
    delivers_at: Time = NEVER


class TriggerPort(Loop):
    __slots__ = ("period", "state")
    chip: LP5521

    def __init__(self, chip: LP5521) -> None:
        super().__init__(chip)
        self.state = chip.keep("TRIG", PortState())
        self.period = 0

    def _width(self) -> int:
        # The datasheet rounds two ticks down to 61 us, and a pulse of that length must count.
        return _HEARD_TICKS * self.period * 999 // 1000

    def retime(self, now: int, period: int) -> None:
        """Follow the chip's clock. With none, nothing is sent or heard."""
        state = self.state
        self.period = period
        if not period:
            state.sending_until = state.qualifies_at = state.delivers_at = NEVER
            self.chip.drive("TRIG", None)
        elif state.delivers_at != NEVER:
            state.delivers_at = (now // period + 1) * period
        self.listen(now)

    def send(self, now: int) -> None:
        self.state.sending_until = now + _SENT_TICKS * self.period
        self.chip.drive("TRIG", False)
        self.listen(now)

    def listen(self, now: int, *, unmasking: bool = False) -> None:
        state = self.state
        masked = state.sending_until != NEVER
        low = not masked and not self.chip.pin("TRIG")
        if low and not state.low and self.period:
            state.qualifies_at, state.clipped = now + self._width(), unmasking
        elif not low and state.qualifies_at != NEVER:
            if not masked and not state.clipped:
                lasted = format_duration(to_seconds(self._width() - (state.qualifies_at - now)))
                needed = format_duration(to_seconds(_HEARD_TICKS * self.period))
                self.chip.report(
                    "trigger-pulse-too-short",
                    f"TRIG was low for {lasted} and was not recognised. A trigger must last two "
                    f"clock cycles: hold the pin low for {needed} or more.",
                )
            state.qualifies_at = NEVER
        state.low = low
        self.due = min(state.sending_until, state.qualifies_at, state.delivers_at)

    def fire(self) -> bool:
        state, now = self.state, self.due
        if state.qualifies_at <= now:
            state.qualifies_at = NEVER
            state.delivers_at = -(-now // self.period) * self.period
        if state.delivers_at <= now:
            state.delivers_at = NEVER
            for engine in self.chip.engines:
                engine.receive(EXTERNAL, now)
        unmasking = state.sending_until <= now
        if unmasking:
            state.sending_until = NEVER
            self.chip.drive("TRIG", None)
        self.listen(now, unmasking=unmasking)
        return False

    def links(self) -> Iterator[Hashable]:
        yield self
        yield self.chip._link("TRIG")

    def key(self, now: int) -> Hashable:
        state = self.state
        times = (state.sending_until, state.qualifies_at, state.delivers_at)
        pending = [None if time == NEVER else time - now for time in times]
        return (*pending, state.low, state.clipped, now % (self.period or 1))

    def shift(self, delta: int, since: int) -> None:
        state = self.state
        state.sending_until, state.qualifies_at, state.delivers_at, self.due = (
            time if time == NEVER else time + delta
            for time in (state.sending_until, state.qualifies_at, state.delivers_at, self.due)
        )
