"""Audio synchronisation from the gain on: AGC, the look-up tables and the integrators."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Final

from msgspec import Meta, Struct

from vdev._values.info import Reason
from vdev._values.time import NEVER, Time
from vdev.chips._lp395x import rgb_registers as reg
from vdev.chips._lp395x import sound
from vdev.chips._lp395x.sound import FRAME, FRAME_HZ, FULL_SCALE, Sound

if TYPE_CHECKING:
    from vdev.chips._lp395x.unit import LightingUnit

# Gains are in tenths of a decibel, and the AGC moves once a frame.
_GAIN_STEP: Final = 30
_MAX_GAIN: Final = 210
_AGC_FLOOR: Final = 0.7
_SLOWEST_HZ: Final = 3.8
_SILENCE: Final = (0,) * 8

# For red, green and blue: the amplitudes at which it begins to light, is full, and is dark again.
_MAPPINGS: Final = (
    ((1 / 2, 1, math.inf), (1 / 4, 1 / 2, 1), (0, 1 / 4, 1 / 2)),
    ((2 / 3, 1, math.inf), (1 / 3, 2 / 3, 2 / 3), (0, 1 / 3, 1 / 3)),
    ((2 / 3, 1, math.inf), (1 / 3, 2 / 3, math.inf), (0, 1 / 3, math.inf)),
)

_Level = Annotated[int, Meta(ge=0, le=FULL_SCALE)]


def _mapped(amplitude: float, begins: float, full: float, ends: float) -> float:
    if not begins < amplitude <= ends:
        return 0.0
    if amplitude <= full:
        return (amplitude - begins) / (full - begins)
    return 1.0 if ends == math.inf else (ends - amplitude) / (ends - full)


class AudioState(Struct):
    running: bool = False
    frame: Time = 0
    """The next frame to take in."""
    gain: Annotated[int, Meta(ge=0, le=_MAX_GAIN)] = 0
    levels: Annotated[tuple[_Level, ...], Meta(min_length=3, max_length=3)] = (0, 0, 0)
    hears: bool = False
    automatic: bool = False
    by_frequency: bool = False
    mode_ctrl: Annotated[int, Meta(ge=0, le=3)] = 0
    response: Annotated[float, Meta(gt=0, le=1)] = 1.0
    """The share of the way to its target that an integrator goes in one frame."""


class AudioSync:
    __slots__ = ("_chip", "_sound", "_state")

    def __init__(self, chip: LightingUnit, queued: Sound) -> None:
        self._chip = chip
        self._sound = queued
        self._state = chip.keep("audio", AudioState())

    @property
    def started(self) -> bool:
        return bool(self._chip.get(reg.EN_SYNC))

    def update(self) -> None:
        chip, state = self._chip, self._state
        self.catch_up()
        running, automatic = self.started and chip.power.state.active, bool(chip.get(reg.EN_AGC))
        if not (running and state.running and automatic and state.automatic):
            state.gain = chip.get(reg.GAIN_SEL) * _GAIN_STEP
        if not running:
            state.levels = (0, 0, 0)
        state.running, state.automatic = running, automatic
        state.hears = chip.get(reg.INPUT_SEL) == reg.AUDIO
        state.by_frequency, state.mode_ctrl = bool(chip.get(reg.SYNC_MODE)), chip.get(reg.MODE_CTRL)
        corner_hz = _SLOWEST_HZ * 2 ** (3 - chip.get(reg.SPEED_CTRL) + state.by_frequency)
        state.response = -math.expm1(-math.tau * corner_hz * chip.oscillator.factor / FRAME_HZ)

    def catch_up(self) -> None:
        state, due = self._state, self._chip.now // FRAME
        while state.running and state.frame < due and not self._at_rest():
            self._take(self._sound.row(state.frame) if state.hears else None)
            state.frame += 1
        state.frame = due

    def _at_rest(self) -> bool:
        state = self._state
        if state.hears and state.frame < self._sound.end_frame:
            return False
        return not any(state.levels) and (not state.automatic or state.gain == _MAX_GAIN)

    def _take(self, row: tuple[int, ...] | None) -> None:
        state, peaks = self._state, row or _SILENCE
        scale = 10 ** (state.gain / 200) / FULL_SCALE
        amplitude = peaks[sound.PEAK] * scale
        if state.by_frequency:
            first = sound.NARROW_BANDS if state.mode_ctrl & 1 else sound.WIDE_BANDS
            targets = [min(1.0, peak * scale) for peak in peaks[first : first + 3]]
        else:
            mapping = _MAPPINGS[min(state.mode_ctrl, 2)]
            targets = [_mapped(min(1.0, amplitude), *corners) for corners in mapping]
        levels = []
        for level, target in zip(state.levels, targets, strict=True):
            step = (round(target * FULL_SCALE) - level) * state.response
            levels.append(level + (math.ceil(step) if step > 0 else math.floor(step)))
        state.levels = tuple(levels)
        if state.automatic and amplitude > 1:
            state.gain = max(0, state.gain - _GAIN_STEP)
        elif state.automatic and amplitude < _AGC_FLOOR:
            state.gain = min(_MAX_GAIN, state.gain + 1)

    def duty(self, color: int) -> float:
        self.catch_up()
        return (self._state.levels[color] >> 8) / 255

    def peak_duty(self, color: int) -> float:
        return float(self._state.hears)

    def gain_db(self) -> float:
        self.catch_up()
        return self._state.gain / 10

    def next_change(self) -> int:
        self.catch_up()
        state = self._state
        playing = state.hears and state.frame < self._sound.end_frame
        lively = state.running and (playing or any(state.levels))
        return (state.frame + 1) * FRAME if lively else NEVER

    def reasons(self, color: int) -> Iterator[Reason]:
        if self.duty(color):
            return
        if not self._state.hears:
            remedy = "set AUDIO_SYNC_CTRL1.INPUT_SEL to audio"
            yield Reason("it follows audio, and the audio input is not selected", remedy)
        if self._sound.row(self._state.frame) is None:
            yield Reason("it follows audio, and ASE is silent", "feed a sound to ASE")
        elif self._state.hears:
            remedy = "raise AUDIO_SYNC_CTRL1.GAIN_SEL, or choose another SYNC_MODE or MODE_CTRL"
            yield Reason("it follows audio, which has nothing for this colour now", remedy)
