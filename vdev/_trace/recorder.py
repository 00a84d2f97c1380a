"""Following a board's events into files."""

from __future__ import annotations

import os
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Protocol, Self

from vdev._trace.capture import CaptureWriter
from vdev._trace.plot import PlotWriter, check_plot_path
from vdev._values.errors import InputError
from vdev._values.events import DroppedEvent, Event, TransferEvent
from vdev._values.files import FilePath, check_writable

if TYPE_CHECKING:
    from vdev._board.interface import BaseBoard


class _Writer(Protocol):
    def add(self, time: float, event: Event) -> None: ...

    def finish(self, time: float) -> None: ...


class Recorder:
    """Records a board from now until `close`, with times counted from now.

    A capture and a VCD stream to disk, and a plot is drawn at the end. Events arrive during calls
    on the board: if the program makes none, as when another client drives it, call `wait`.
    `dropped` counts the events that a server could not deliver in time.
    """

    def __init__(
        self,
        board: BaseBoard,
        *,
        capture: FilePath | None = None,
        vcd: FilePath | None = None,
        plot: FilePath | None = None,
    ) -> None:
        paths = [path for path in (capture, vcd, plot) if path is not None]
        if not paths or len({os.path.realpath(path) for path in paths}) < len(paths):
            raise InputError("a recording needs a capture, a VCD or a plot, each in its own file")
        if plot is not None:
            check_plot_path(plot)
        for path in paths:
            check_writable(path)
        self.dropped = 0
        self._board = board
        self._writers: list[_Writer] = []
        self._early: list[Event] | None = []
        self._failure: OSError | None = None
        self._origin = self._latest = board.now
        with ExitStack() as self._open:
            kinds = ("transfer", "violation", "fault") if paths == [capture] else ()
            self._watch = self._open.enter_context(board.watch(*kinds, callback=self._take))
            states = {chip.name: chip.inspect() for chip in board}
            if capture is not None:
                self._writers.append(CaptureWriter(self._create(capture), board.info))
            if vcd is not None:
                from vdev._trace.waveform import VcdWriter

                self._writers.append(VcdWriter(self._create(vcd), board.info, states))
            if plot is not None:
                self._writers.append(PlotWriter(plot, board.info, states))
            self._open = self._open.pop_all()
        early, self._early = self._early, None
        for event in early:
            self._take(event)

    def _create(self, path: FilePath) -> IO[str]:
        return self._open.enter_context(Path(path).open("w", encoding="utf-8", newline="\n"))

    def _take(self, event: Event) -> None:
        if self._early is not None:
            self._early.append(event)
            return
        if isinstance(event, DroppedEvent):
            self.dropped += event.count
        lasts = event.duration if isinstance(event, TransferEvent) else 0.0
        time = self._since_start(event.time, lasts)
        # A full disk must not fail whichever call on the board happens to deliver the event.
        try:
            for writer in self._writers if self._failure is None else ():
                writer.add(time, event)
        except OSError as error:
            self._failure = error

    def _since_start(self, time: float, lasts: float = 0.0) -> float:
        """A reset or a restore can put a board's time back. The recording's goes on."""
        if time + lasts < self._latest - 1e-9:
            self._origin -= self._latest - time
            self._latest = time
        self._latest = max(self._latest, time)
        return max(0.0, time - self._origin)

    def wait(self, seconds: float) -> None:
        """Record for up to this much wall time."""
        self._watch.wait(seconds)

    def close(self) -> None:
        """Finish the files. They are whole even if the connection to the board was lost."""
        with self._open:
            end = self._latest
            with suppress(ConnectionError):
                end = self._board.now if self._writers else end
            self._watch.close()
            writers, self._writers = self._writers, []
            if self._failure and writers:
                raise InputError(f"cannot write the recording: {self._failure.strerror}")
            for writer in writers:
                writer.finish(max(end, self._latest) - self._origin)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
