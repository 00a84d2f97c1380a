"""Sweeping a Python callable."""

import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from inspect import iscoroutine
from pathlib import Path
from time import monotonic
from typing import Final

from vdev._board.in_process import Board
from vdev._engine.plugin_errors import ChipError, describe_plugin_error
from vdev._simulation.layout import BoardSpec, Chips, make_layout
from vdev._values.errors import InputError
from vdev._values.fault_rules import FaultRule
from vdev._values.names import quote
from vdev.testing._sweep import plan
from vdev.testing._sweep.record import Ending, Recorder
from vdev.testing._sweep.results import SweepResult
from vdev.testing._sweep.runner import DEFAULT_TIMEOUT_S, PAUSE_BETWEEN_RUNS_S, Runner

SIGNS_OF_A_BUG: Final = (
    ArithmeticError,
    AssertionError,
    AttributeError,
    IndexError,
    KeyError,
    MemoryError,
    NameError,
    RecursionError,
    StopIteration,
    TypeError,
    UnboundLocalError,
    ZeroDivisionError,
)
_STOPPING_S: Final = 1.0
_STOPPING_TRIES: Final = 4
_LOOK_EVERY_S: Final = 0.002

Scenario = Callable[[Board], object]


class Stage:
    """Where a scenario runs. `vdev_host` puts its own on top, so that it serves each run too."""

    chips: Chips = None
    """For a sweep that names none."""
    gpio: tuple[str, ...] = ()
    """The pins that are joined to the driver's GPIO lines."""

    @contextmanager
    def open(self, layout: BoardSpec, scenario: Scenario) -> Iterator[tuple[Board, Scenario]]:
        """A fresh board, and what to call with it."""
        with Board(layout) as board:
            yield board, scenario

    def doubts(self) -> list[str]:
        """Why the run on the board that is open may not repeat."""
        return []

    def inexact(self) -> list[str]:
        """Those of the doubts that say why a missing delay may have gone unseen."""
        return []


stages: Final = [Stage()]


class _TimeIsUp(BaseException):
    """Raised inside a scenario that has hung."""


def sweep(
    scenario: Scenario,
    chips: Chips = None,
    *,
    wires: Iterable[Iterable[str]] = (),
    kinds: Iterable[str] = plan.DEFAULT_KINDS,
    timeout: float = DEFAULT_TIMEOUT_S,
    progress: Callable[[int, int], object] | None = None,
    jobs: int = 1,
    expect: Scenario | None = None,
    strict: bool = False,
    fail_on_warning: bool = False,
    allow: Iterable[str] = (),
) -> SweepResult:
    """Call `scenario(board)` once, and then on a fresh board with each transfer failing in turn.

    The scenario reports an error by returning False or by raising; an exception that marks a bug,
    such as TypeError, is a crash. `kinds` are fault rules without selectors of their own.
    `timeout` is in wall seconds for each run. `progress` is told the runs done and their total.
    With several `jobs` the runs are made in forked processes, and the result is the same.

    After each run that succeeds, `expect(board)` must neither return False nor fail an assertion.
    With `strict` such a run must break no datasheet rule, and with `fail_on_warning` it must get
    no warning, but for the rules in `allow`.
    """
    settings = plan.Settings(kinds, jobs, progress, strict, fail_on_warning)
    runner = ScenarioRunner(scenario, chips, wires, timeout, expect=expect, allow=allow)
    return plan.run_sweep(runner, settings)


class ScenarioRunner(Runner):
    def __init__(
        self,
        scenario: Scenario,
        chips: Chips = None,
        wires: Iterable[Iterable[str]] = (),
        timeout_s: float = DEFAULT_TIMEOUT_S,
        *,
        expect: Scenario | None = None,
        allow: Iterable[str] = (),
    ) -> None:
        if expect is not None and not callable(expect):
            raise InputError(f"expect is a function that takes the board, not {quote(expect)}")
        self.stage = stages[-1]
        self._scenario, self._expect = scenario, expect
        layout = make_layout(self.stage.chips if chips is None else chips, wires)
        super().__init__(layout, timeout_s, allow)

    def reproduce(
        self,
        *rules: FaultRule,
        strict: bool = False,
        twice: bool = False,
        stop_s: int | None = None,
    ) -> str:
        calls = "; ".join(map(_as_call, rules))
        if twice:
            again = f"run the scenario twice on one board, {PAUSE_BETWEEN_RUNS_S} s apart"
            return f"{calls}  # then {again}" if calls else again
        if calls and stop_s:
            return f"{calls}  # then the scenario never returns"
        return calls

    def drive(self, layout: BoardSpec, recorder: Recorder) -> None:
        with self.stage.open(layout, self._scenario) as (board, staged):
            recorder.begin(board)
            results = _call_until(staged, board, self.timeout_s, recorder.is_endless)
            if not results:
                recorder.give_up()
                return
            recorder.end(*_ending(results[0]))
            recorder.record.doubts += self.stage.doubts()
            recorder.record.inexact = self.stage.inexact()
            if self._expect and recorder.record.succeeded:
                recorder.record.unmet = _unmet(self._expect, board)


def _as_call(rule: FaultRule) -> str:
    options = [
        f"{key}=0x{value:02x}"
        if key in ("chip", "mask") and isinstance(value, int)
        else f"{key}={value!r}"
        for key, value in rule.options().items()
    ]
    return f'board.inject("{rule.kind}", {", ".join(options)})'


def _call_until(
    scenario: Scenario, board: Board, timeout_s: float, is_endless: Callable[[], bool]
) -> list[object]:
    """A list of what the scenario returned or raised, which is empty if it had to be stopped.

    It runs in a thread, which unlike a signal can be stopped anywhere.
    """
    results: list[object] = []

    def main() -> None:
        try:
            results.append(scenario(board))
        except BaseException as error:
            results.append(error)

    thread = threading.Thread(target=main, name="vdev sweep", daemon=True)
    deadline = monotonic() + timeout_s
    thread.start()
    try:
        while not results and monotonic() < deadline and not is_endless():
            thread.join(_LOOK_EVERY_S)
        in_time = list(results)
        if in_time:
            thread.join()
        return in_time
    finally:
        _stop(thread)


def _ending(result: object) -> tuple[Ending, str]:
    if iscoroutine(result):
        result.close()
        raise InputError("the scenario must be a plain function; call trio.run inside it")
    if result is False:
        return "error-reported", "returned False"
    exited_well = isinstance(result, SystemExit) and not result.code
    if not isinstance(result, BaseException) or exited_well:
        return "success", ""
    if plugin_error := describe_plugin_error(result):
        raise ChipError(plugin_error) from result
    ending: Ending = "crashed" if type(result) in SIGNS_OF_A_BUG else "error-reported"
    return ending, f"{type(result).__name__}: {result}{_place(result)}"


def _unmet(expect: Scenario, board: Board) -> list[str]:
    try:
        return ["expect returned False"] if expect(board) is False else []
    except AssertionError as error:
        first_line = str(error).partition("\n")[0] or "an assertion"
        return [f"expect failed: {first_line}{_place(error)}"]


def _place(error: BaseException) -> str:
    """The innermost line of the user's own code."""
    frames = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith("vdev.")
    ]
    return f" (at {Path(frames[-1][0]).name}:{frames[-1][1]})" if frames else ""


def _stop(thread: threading.Thread) -> None:
    """A thread that is blocked outside Python ends only when that call returns."""
    if thread.is_alive():
        import ctypes

        raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
        # One exception can be lost: in a bare `except`, a `__del__` or a garbage collector's hook.
        for _ in range(_STOPPING_TRIES):
            raise_in(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(_TimeIsUp))
            thread.join(_STOPPING_S / _STOPPING_TRIES)
            if not thread.is_alive():
                break
