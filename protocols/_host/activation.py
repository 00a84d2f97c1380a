"""Putting a host in place of this process's own devices and clocks, for as long as a test lasts."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from vdev._board.in_process import Board
from vdev._simulation.layout import BoardSpec
from vdev.protocols._host import hosts
from vdev.protocols._host.diversion import diverted, original, remember_originals
from vdev.protocols._host.hosts import Host
from vdev.protocols._host.waits import WAITS
from vdev.testing._sweep.scenario import Scenario, Stage, stages

# Windows has no fcntl, so no driver there can use /dev/i2c-N.
if sys.platform != "win32":
    from vdev.protocols._host import devices


def prepare() -> None:
    """Call this before any test runs, while no fixture has mocked a function or the file system."""
    remember_originals(WAITS)
    if sys.platform != "win32":
        devices.prepare()


@contextmanager
def activated(host: Host) -> Iterator[Host]:
    """The calling thread uses `host`, and so does every thread that the driver starts from it."""
    with ExitStack() as stack:
        stack.enter_context(diverted(WAITS))
        stack.enter_context(_overriding_a_mock_of_sleep())
        if sys.platform != "win32":
            stack.enter_context(devices.devices_on(host.bus))
        stages.append(_HostStage(host))
        stack.callback(stages.pop)
        stack.enter_context(_running(host))
        host.adopt(threading.current_thread())
        yield host


@contextmanager
def _overriding_a_mock_of_sleep() -> Iterator[None]:
    """Many suites mock `time.sleep` for all their tests, which would hide every delay."""
    mock, sleep = time.sleep, original(time, "sleep")
    override = partial(sleep)
    if mock is not sleep:
        time.sleep = override
    try:
        yield
    finally:
        # If the name has been bound again since, whoever did that will restore it.
        if time.sleep is override:
            time.sleep = mock


@contextmanager
def _running(host: Host) -> Iterator[None]:
    hosts.active.append(host)
    try:
        with host.board:
            yield
    finally:
        host.stop()
        hosts.active.remove(host)


class _HostStage(Stage):
    """Gives each run of a sweep a new host, with the GPIO lines and bus number of the test's."""

    def __init__(self, host: Host) -> None:
        self.chips, self.gpio = host.layout, host.gpio
        self._test_host = host

    @contextmanager
    def open(self, layout: BoardSpec, scenario: Scenario) -> Iterator[tuple[Board, Scenario]]:
        same_chips = layout.chips == self._test_host.layout.chips
        host = Host(layout, self._test_host.gpio if same_chips else (), self._test_host.bus)

        def on_host(board: Board) -> object:
            host.adopt(threading.current_thread())
            return scenario(board)

        with _running(host):
            yield host.board, on_host

    def doubts(self) -> list[str]:
        return hosts.active[-1].clock.doubts()

    def inexact(self) -> list[str]:
        reason = hosts.active[-1].clock.why_inexact
        return [reason] if reason else []
