"""A board that a driver's threads share with the test, and whose time moves for all of them."""

import functools
import threading
import time
from collections.abc import Callable
from typing import Any, Final

from vdev._board.in_process import Board
from vdev._simulation.layout import BoardSpec
from vdev._simulation.operations import Simulation
from vdev._simulation.pin_wait import AwaitedPin
from vdev._values.errors import InputError
from vdev._values.events import PinEvent
from vdev._values.time import SECOND, to_fs
from vdev.protocols._host.clock import HostClock, Ready

_LONGEST_PIN_WAIT: Final = 365 * 86_400 * SECOND


def refuse_realtime(mode: object) -> None:
    if str(mode).lower() == "realtime":
        raise InputError("vdev_host keeps the manual clock; for real time use vdev_server")


def _locked(method: Callable[..., Any]) -> Any:
    @functools.wraps(method)
    def locked(self: "HostBoard", *args: Any, **kwargs: Any) -> Any:
        with self._lock:
            return method(self, *args, **kwargs)

    return locked


def _in_turn(method: Callable[..., Any]) -> Any:
    """For a method that uses the bus."""

    @functools.wraps(method)
    def in_turn(self: "HostBoard", *args: Any, **kwargs: Any) -> Any:
        self._clock.before_board_use()
        self._clock.sleep_in_ms = None
        with self._lock:
            return method(self, *args, **kwargs)

    return in_turn


def _polled(look: Callable[[], object]) -> Ready:
    def ready(seconds: float) -> bool:
        if seconds:
            time.sleep(seconds)
        return bool(look())

    return ready


class HostBoard(Board):
    """What `vdev_host` gives. While the test advances it, the driver's threads wake on time."""

    def __init__(self, layout: BoardSpec) -> None:
        self._lock = threading.RLock()
        super().__init__(layout)
        self._clock = HostClock(lambda: self._call(Simulation.now), self._move, self._lock)

    @classmethod
    def with_clock(cls, layout: BoardSpec) -> "tuple[HostBoard, HostClock]":
        board = cls(layout)
        return board, board._clock

    _call = _locked(Board._call)  # noqa: SLF001  (its own base class)
    read = _in_turn(Board.read)
    transfer = _in_turn(Board.transfer)
    transfer_many = _in_turn(Board.transfer_many)
    write = _in_turn(Board.write)
    write_read = _in_turn(Board.write_read)

    def set_clock(self, mode: str, speed: float = 1.0) -> None:
        refuse_realtime(mode)
        super().set_clock(mode, speed)

    def advance_to(self, time: float) -> None:
        self._advance(max(0, to_fs(time) - self._call(Simulation.now)))

    def _move(self, duration: int, pins: list[AwaitedPin], until_change: bool) -> None:
        if until_change:
            super()._step(duration, None)
        elif pins:
            super()._wait_for_pins(tuple(pins), duration, None)
        else:
            super()._advance(duration)

    def _advance(self, duration: int) -> None:
        self._call(Simulation.check_advance, duration)
        self._clock.wait(duration)

    def _step(self, duration: int, address: int | None) -> bool:
        if self._clock.is_only_thread:
            return super()._step(duration, address)
        with self.watch("led", "pin", "mode", chip=address) as watch:
            return self._clock.wait(duration, _polled(watch.events), until_change=True)

    def _wait_for_pins(
        self, pins: tuple[AwaitedPin, ...], timeout: int | None, until: int | None
    ) -> list[PinEvent]:
        if self._clock.is_only_thread:
            return super()._wait_for_pins(pins, timeout, until)
        limits = (timeout, None if until is None else until - self._call(Simulation.now))
        duration = min((each for each in limits if each is not None), default=_LONGEST_PIN_WAIT)
        levels = {(self[address].name, pin): level for address, pin, level in pins}

        def arrived() -> list[PinEvent]:
            for event in watch.events():
                assert isinstance(event, PinEvent)
                pin = (event.chip, event.pin)
                # A level of None stands for any edge.
                if pin in levels and levels[pin] in (None, event.level):
                    edges.append(event)
            return edges

        with self.watch("pin") as watch:
            edges = super()._wait_for_pins(pins, 0, None)
            self._clock.wait(duration, _polled(arrived), [(a, pin, None) for a, pin, _ in pins])
        return edges
