"""The ADC's output register: one sample each 8.2 ms, or the mean of 64 each 262 ms."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Final

from msgspec import Meta, Struct

from vdev._values.time import MS, US, Time
from vdev.chips._lp395x import rgb_registers as reg
from vdev.chips._lp395x.sound import FRAME, FULL_SCALE, SAMPLE, Sound

if TYPE_CHECKING:
    from vdev.chips._lp395x.unit import LightingUnit

VDDA_V: Final = 2.8
LIGHT_RANGE_UA: Final = 10.0

_SOUND_SWING_V: Final = VDDA_V - 0.1
_AVERAGED: Final = 64
_SAMPLE_TIME: Final = (8200 * US, 262 * MS // _AVERAGED)

_Byte = Annotated[int, Meta(ge=0, le=255)]


def _code(share: float) -> int:
    return min(255, int(round(share, 9) * 255 + 0.5))


class AdcState(Struct):
    result: _Byte = 0
    source: Annotated[int, Meta(ge=0, le=3)] = reg.NO_INPUT
    averaging: bool = False
    steady_code: _Byte = 0
    began: Time = 0
    taken: Time = 0
    total: Annotated[int, Meta(ge=0, le=255 * _AVERAGED)] = 0


class Adc:
    __slots__ = ("_chip", "_sound", "_state")

    def __init__(self, chip: LightingUnit, queued: Sound) -> None:
        self._chip = chip
        self._sound = queued
        self._state = chip.keep("adc", AdcState())

    def update(self, source: int) -> None:
        """Follow the settings. `result` must have been asked before the oscillator changed."""
        chip, state = self._chip, self._state
        if not chip.power.state.active:
            source = reg.NO_INPUT
        syncing = source == reg.AUDIO and chip.get(reg.EN_SYNC)
        averaging = bool(chip.get(reg.EN_AVG)) and not syncing
        if (source, averaging) != (state.source, state.averaging):
            state.source, state.averaging = source, averaging
            state.began, state.taken, state.total = chip.oscillator.count(chip.now), 0, 0
        if source == reg.LIGHT:
            state.steady_code = _code(chip.value("ASE_UA") / LIGHT_RANGE_UA)
        else:
            state.steady_code = _code(chip.value("ASE") / VDDA_V)

    def clear(self) -> None:
        self._state.result, self._state.source = 0, reg.NO_INPUT

    def result(self) -> int:
        state = self._state
        if state.source == reg.NO_INPUT:
            return state.result
        chip, group = self._chip, _AVERAGED if state.averaging else 1
        interval = _SAMPLE_TIME[state.averaging]
        due = (chip.oscillator.count(chip.now) - state.began) // interval
        # Only the last whole group of samples, and what came after it, can still matter.
        if (relevant := (due // group - 1) * group) > state.taken:
            state.taken, state.total = relevant, 0
        hears = state.source == reg.AUDIO and self._sound.rows
        while state.taken < due:
            if hears:
                state.taken += 1
                state.total += self._sample_at(state.began + state.taken * interval)
            else:
                count = min(due - state.taken, group - state.taken % group)
                state.taken += count
                state.total += count * state.steady_code
            if not state.taken % group:
                state.result, state.total = min(255, (state.total + group // 2) // group), 0
        return state.result

    def _sample_at(self, count: int) -> int:
        row = self._sound.row(self._chip.oscillator.time_of(count) // FRAME)
        if row is None:
            return self._state.steady_code
        return _code(0.5 + (row[SAMPLE] / FULL_SCALE - 0.5) * _SOUND_SWING_V / VDDA_V)
