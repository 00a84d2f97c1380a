"""Keeping Ctrl-C from breaking a board.

Python runs a signal's handler between any two bytecodes, and the handler may raise. Half-way
through an event or a write, that would leave a chip in a state that it can never have. So while
a board works, the handlers are set aside, and the timeline calls them once the board is whole.
"""

import signal
import threading
from _thread import interrupt_main
from collections.abc import Callable
from importlib import import_module
from types import FrameType
from typing import Any, Final, TypeVar

from vdev._engine.timeline import Timeline

R = TypeVar("R")

GRACE_S: Final = 5.0
"""After this the handler runs regardless, so that a chip stuck in a loop can still be stopped."""

_NAMES: Final = ("INT", "TERM", "ALRM", "HUP", "QUIT", "USR1", "USR2", "VTALRM", "PROF", "BREAK")
_NUMBERS: Final = [int(number) for name in _NAMES if (number := getattr(signal, f"SIG{name}", 0))]
# The functions of `signal` look every value up in an enum, which costs more than most operations.
_raw: Final = import_module("_signal")


class _Shield:
    __slots__ = ("_caught", "_handlers", "_impatience", "_timeline", "up")

    def __init__(self, timeline: Timeline) -> None:
        self.up = True
        self._timeline = timeline
        self._handlers: dict[int, Callable[[int, FrameType | None], object]] = {}
        self._caught: dict[int, FrameType | None] = {}
        self._impatience: threading.Timer | None = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if not self.up:
            self._handlers[number](number, frame)
            return
        self._caught[number] = frame
        self._timeline.interrupt(self._pass_on)
        if self._impatience is None:
            self._impatience = threading.Timer(GRACE_S, self._insist)
            self._impatience.daemon = True
            self._impatience.start()

    def put_up(self) -> None:
        for number in _NUMBERS:
            if callable(handler := _raw.getsignal(number)):
                self._handlers[number] = handler
                _raw.signal(number, self)

    def take_down(self) -> None:
        try:
            self._put_back()
        except BaseException:
            # A handler that was already back in place has raised.
            self._put_back()
            raise
        finally:
            self.up = False
            if self._caught or self._impatience:
                self._timeline.interrupt(None)
                self._pass_on()

    def _put_back(self) -> None:
        for number, handler in self._handlers.items():
            if _raw.getsignal(number) is self:
                _raw.signal(number, handler)

    def _pass_on(self) -> None:
        if timer := self._impatience:
            self._impatience = None
            timer.cancel()
        while self._caught:
            number, frame = self._caught.popitem()
            self._handlers[number](number, frame)

    def _insist(self) -> None:
        self.up = False
        for number in list(self._caught):
            if self._caught.pop(number, self) is not self:
                interrupt_main(signal.Signals(number))


def shielded(timeline: Timeline, work: Callable[..., R], *arguments: Any) -> R:
    """Do work on a board. Signals reach their handlers only at moments when it is whole."""
    if threading.get_ident() != threading.main_thread().ident:
        return work(*arguments)
    shield = _Shield(timeline)
    try:
        shield.put_up()
        return work(*arguments)
    finally:
        shield.take_down()
