"""The options with which a command records what its board does."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

import click
from msgspec import Struct, structs

from vdev._values.errors import InputError

if TYPE_CHECKING:
    from vdev._board.interface import BaseBoard
    from vdev._trace import Recorder

R = TypeVar("R")


class TraceOptions(Struct, frozen=True):
    capture: str | None = None
    vcd: str | None = None
    plot: str | None = None

    def __bool__(self) -> bool:
        return any(structs.astuple(self))

    def spare(self, path: str) -> None:
        """Refuse to write over a file that the command reads."""
        for output in structs.astuple(self):
            if output and os.path.realpath(output) == os.path.realpath(path):
                raise InputError(f"{output} is the input; record to another file")

    @contextmanager
    def recording(self, board: BaseBoard) -> Iterator[Recorder | None]:
        if not self:
            yield None
            return
        from vdev._trace import Recorder

        with Recorder(board, **structs.asdict(self)) as recorder:
            yield recorder
        if recorder.dropped:
            click.echo(f"vdev: the recording lacks {recorder.dropped:,} events", err=True)

    @contextmanager
    def recording_others(self, connect: Callable[[], BaseBoard]) -> Iterator[None]:
        """Record, in a thread, a board that other clients drive."""
        if not self:
            yield
            return
        done = threading.Event()
        with connect() as board, self.recording(board) as recorder:

            def follow() -> None:
                with suppress(ConnectionError):
                    while recorder and not done.is_set():
                        recorder.wait(0.1)

            thread = threading.Thread(target=follow, name="vdev recorder")
            thread.start()
            try:
                yield
            finally:
                done.set()
                thread.join()


def trace_options(function: Callable[..., R]) -> Callable[..., R]:
    """Add the options to a command, which gets them as `traces: TraceOptions`."""

    @click.option("--record", "capture", metavar="OUT", help="Record a capture for `vdev replay`.")
    @click.option("--vcd", metavar="OUT", help="Record waveforms.")
    @click.option("--plot", metavar="OUT", help="Plot the LEDs to a .png or .svg file.")
    @functools.wraps(function)
    def command(capture: str | None, vcd: str | None, plot: str | None, **values: Any) -> R:
        return function(traces=TraceOptions(capture, vcd, plot), **values)

    return command
