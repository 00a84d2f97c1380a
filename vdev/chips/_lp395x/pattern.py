"""The eight-command pattern generator.

Levels are whole numbers, and each lap maps the levels at its start to those at its end without
ever reversing their order. So they settle after some laps, even when every transition is cut
short, and from then on whole laps can be skipped exactly.
"""

from __future__ import annotations

from collections.abc import Iterator
from struct import unpack_from
from typing import TYPE_CHECKING, Annotated, Final, Literal

from msgspec import Meta, Struct

from vdev._values.info import Program, ProgramLine, Reason
from vdev._values.time import MS, NEVER, Time
from vdev.chips._lp395x import rgb_registers as reg

if TYPE_CHECKING:
    from vdev.chips._lp395x.unit import LightingUnit

_PERCENT: Final = ((0, 7, 14, 21, 32, 46, 71, 100), (0, 1, 2, 4, 10, 21, 46, 100))
_EXECUTION_MS: Final = (
    *(197, 393, 590, 786, 983, 1180, 1376, 1573),
    *(1769, 1966, 2163, 2359, 2556, 2753, 2949, 3146),
)
_COLOR_SHIFTS: Final = (13, 10, 3)
_TRANSITION_STEPS: Final = 256
_FULL: Final = 100 * _TRANSITION_STEPS

_Word = Annotated[int, Meta(ge=0, le=0xFFFF)]
_Level = Annotated[int, Meta(ge=0, le=_FULL)]


def _percents(word: int, log: bool) -> list[int]:
    return [_PERCENT[log][word >> shift & 7] for shift in _COLOR_SHIFTS]


def _execution(word: int) -> int:
    return _EXECUTION_MS[word >> 6 & 15] * MS


def _transition(word: int) -> int:
    return reg.TRANSITION_MS[word & 7] * MS


class PatternState(Struct):
    status: Literal["stopped", "running", "waiting", "finished"] = "stopped"
    index: Annotated[int, Meta(ge=0, lt=reg.COMMAND_COUNT)] = 0
    word: _Word = 0
    """The command in progress or last run, as it was fetched."""
    began: Time = 0
    start_levels: Annotated[tuple[_Level, ...], Meta(min_length=3, max_length=3)] = (0, 0, 0)
    words: Annotated[tuple[_Word, ...], Meta(min_length=8, max_length=8)] = (0,) * 8
    loop: bool = False
    log: bool = False


class PatternGenerator:
    __slots__ = ("_chip", "_state")

    def __init__(self, chip: LightingUnit) -> None:
        self._chip = chip
        self._state = chip.keep("pattern", PatternState())

    @property
    def started(self) -> bool:
        return bool(self._chip.get(reg.RGB_START))

    def update(self) -> None:
        chip, state = self._chip, self._state
        count = self._catch_up()
        state.words = unpack_from(">8H", chip.memory, reg.FIRST_COMMAND)
        state.loop, state.log = bool(chip.get(reg.LOOP)), bool(chip.get(reg.LOG))
        if not self.started or not chip.power.state.active:
            state.status, state.index, state.word, state.began = "stopped", 0, 0, 0
            state.start_levels = (0, 0, 0)
        elif state.status == "waiting" or (state.status == "stopped" and chip.mode() == "normal"):
            self._fetch(0, count)

    def check_restored(self) -> None:
        if self._state.began > self._chip.pwm_clock().count(self._chip.now):
            raise ValueError("the pattern's command begins in the future")

    def _fetch(self, index: int, count: int) -> None:
        state = self._state
        if (index == reg.COMMAND_COUNT or not state.words[index]) and state.loop:
            index = 0
        if index == reg.COMMAND_COUNT or not state.words[index]:
            state.status = "waiting" if state.loop else "finished"
            return
        state.start_levels = self._levels(count)
        state.status, state.index, state.began = "running", index, count
        state.word = state.words[index]

    def _catch_up(self) -> int:
        """Fetch the commands that have come due, and return the clock's count."""
        state, count = self._state, self._chip.pwm_clock().count(self._chip.now)
        lap_began, lap_levels = 0, None
        while state.status == "running" and (ends := state.began + _execution(state.word)) <= count:
            self._fetch(state.index + 1, ends)
            if state.status == "running" and not state.index:
                if state.start_levels == lap_levels:
                    state.began = count - (count - ends) % (ends - lap_began)
                lap_began, lap_levels = state.began, state.start_levels
        return count

    def _steps_done(self, count: int) -> int:
        transition = _transition(self._state.word)
        if count - self._state.began >= transition:
            return _TRANSITION_STEPS
        return (count - self._state.began) * _TRANSITION_STEPS // transition

    def _levels(self, count: int) -> tuple[int, ...]:
        state, done = self._state, self._steps_done(count)
        return tuple(
            start * (_TRANSITION_STEPS - done) // _TRANSITION_STEPS + percent * done
            for start, percent in zip(
                state.start_levels, _percents(state.word, state.log), strict=True
            )
        )

    def duty(self, color: int) -> float:
        return self._levels(self._catch_up())[color] / _FULL

    def peak_duty(self, color: int) -> float:
        state = self._state
        coming = [state.word]
        if state.status == "running":
            coming += state.words[: (*state.words, 0).index(0)]
        return max(self.duty(color), *[_percents(w, state.log)[color] / 100 for w in coming])

    def next_change(self) -> int:
        state, count = self._state, self._catch_up()
        upcoming = state.began + _execution(state.word) if state.status == "running" else NEVER
        done = self._steps_done(count)
        if done < _TRANSITION_STEPS:
            step = -(-(done + 1) * _transition(state.word) // _TRANSITION_STEPS)
            upcoming = min(upcoming, state.began + step)
        return self._chip.pwm_clock().time_of(upcoming)

    def reasons(self, color: int) -> Iterator[Reason]:
        state = self._state
        if self.duty(color):
            return
        letter = "RGB"[color]
        if state.status == "finished":
            remedy = "write the commands, then toggle PATTERN_GEN_CTRL.RGB_START off and on"
            yield Reason(f"the pattern has finished with {letter} at 0", remedy)
        elif not state.words[0]:
            yield Reason("the pattern's command 1 is empty", "write COMMAND_1A and COMMAND_1B")
        elif state.status == "running":
            register = f"COMMAND_{state.index + 1}{'AAB'[color]}"
            cause = f"the pattern has {letter} at 0 in command {state.index + 1}"
            yield Reason(cause, f"let it run on, or raise {register}.{letter}")

    def program(self) -> Program:
        self._catch_up()
        state = self._state
        lines = tuple(ProgramLine(word, self._describe(word)) for word in state.words)
        frozen = state.status == "running" and not self._chip.pwm_clock().rate
        waiting_for = ("command 1",) if state.status == "waiting" else ()
        status = "frozen" if frozen else state.status
        return Program("pattern", status, state.index, lines, waiting_for=waiting_for)

    def _describe(self, word: int) -> str:
        if not word:
            return "empty"
        red, green, blue = _percents(word, self._state.log)
        fade = f", transition {_transition(word) // MS} ms" if _transition(word) else ""
        return f"R {red}% G {green}% B {blue}% for {_execution(word) // MS} ms{fade}"
