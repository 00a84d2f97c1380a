"""Audio synchronisation: the gain and its AGC, the mapping to colours, and the integrators.

The filters before the gain have already reduced the sound to a row of peaks for each 4 ms frame
(sound.py). For each frame, the peaks are scaled by the gain and mapped to a target brightness for
red, green and blue, and each colour's integrator moves part of the way to its target. Frames are
processed only when someone asks for the result.
"""

import math
from collections.abc import Hashable, Sequence
from copy import copy
from operator import mul
from typing import Annotated, Final

from msgspec import Meta, Struct

from vdev._values.time import NEVER, Time
from vdev.chips._lp395x import rgb_registers as reg
from vdev.chips._lp395x import sound
from vdev.chips._lp395x.oscillator import Oscillator
from vdev.chips._lp395x.power import PowerState, ReadField
from vdev.chips._lp395x.sound import FRAME, FRAME_HZ, FULL_SCALE, Sound

# Gains are in tenths of a decibel, and the AGC moves once a frame.
_GAIN_STEP: Final = 30
_MAX_GAIN: Final = 210
_AGC_FLOOR: Final = 0.7
"""The AGC raises the gain while the amplitude is below this share of full scale."""
_SLOWEST_HZ: Final = 3.8
"""The integrators' corner at the slowest SPEED_CTRL. Each step, and frequency mode, doubles it."""
_SLOWEST_SPEED_CTRL: Final = 3
_SILENCE: Final = (0,) * 8

# Amplitude mode has one mapping for each MODE_CTRL. A mapping has three amplitudes for each of red,
# green and blue: where the colour begins to light, where it is full, and where it is dark again.
_MAPPINGS: Final = (
    ((1 / 2, 1, math.inf), (1 / 4, 1 / 2, 1), (0, 1 / 4, 1 / 2)),
    ((2 / 3, 1, math.inf), (1 / 3, 2 / 3, 2 / 3), (0, 1 / 3, 1 / 3)),
    ((2 / 3, 1, math.inf), (1 / 3, 2 / 3, math.inf), (0, 1 / 3, math.inf)),
)

_Level = Annotated[int, Meta(ge=0, le=FULL_SCALE)]


def _mapped(amplitude: float, begins: float, full: float, ends: float) -> float:
    """One colour's brightness, from 0 to 1, at an amplitude."""
    if not begins < amplitude <= ends:
        return 0.0
    if amplitude <= full:
        return (amplitude - begins) / (full - begins)
    return 1.0 if ends == math.inf else (ends - amplitude) / (ends - full)


_BRIGHTEST_COLORS: Final = [
    [[_mapped(full, *each) for each in mapping] for _, full, _ in mapping] for mapping in _MAPPINGS
]
"""For each mapping, the three mixes in which one colour has just become full.

Brightness is linear in between, so any weighted sum of the colours is greatest at one of these.
"""


class AudioState(Struct):
    running: bool = False
    frame: Time = 0
    """The next frame to process."""
    gain: Annotated[int, Meta(ge=0, le=_MAX_GAIN)] = 0
    levels: Annotated[tuple[_Level, ...], Meta(min_length=3, max_length=3)] = (0, 0, 0)
    """The integrators of red, green and blue."""
    hears: bool = False
    """Whether the audio input is selected."""
    automatic: bool = False
    """Whether the AGC is on."""
    by_frequency: bool = False
    mode_ctrl: Annotated[int, Meta(ge=0, le=3)] = 0
    response: Annotated[float, Meta(gt=0, le=1)] = 1.0
    """The share of the way to its target that an integrator goes in one frame."""

    def process_frame(self, row: tuple[int, ...] | None) -> None:
        """Move on by one frame of sound, or of silence."""
        peaks = row or _SILENCE
        scale = 10 ** (self.gain / 200) / FULL_SCALE  # 20 dB, or 200 tenths, is a factor of 10.
        amplitude = peaks[sound.PEAK] * scale
        if self.by_frequency:
            first = sound.NARROW_BANDS if self.mode_ctrl & 1 else sound.WIDE_BANDS
            targets = [min(1.0, peak * scale) for peak in peaks[first : first + 3]]
        else:
            mapping = _MAPPINGS[self.mapping_number()]
            targets = [_mapped(amplitude, *corners) for corners in mapping]
        levels = []
        for level, target in zip(self.levels, targets, strict=True):
            step = (round(target * FULL_SCALE) - level) * self.response
            # Rounded away from zero, so that a level does reach its target.
            levels.append(level + (math.ceil(step) if step > 0 else math.floor(step)))
        gain = self.gain
        if self.automatic and amplitude > 1:
            gain = max(0, gain - _GAIN_STEP)
        elif self.automatic and amplitude < _AGC_FLOOR:
            gain = min(_MAX_GAIN, gain + 1)
        # In one statement, so that Ctrl-C cannot leave a frame half processed.
        self.levels, self.gain, self.frame = tuple(levels), gain, self.frame + 1

    def mapping_number(self) -> int:
        """The undefined MODE_CTRL 11b is taken as 10b."""
        return min(self.mode_ctrl, len(_MAPPINGS) - 1)

    def duties(self) -> Sequence[float]:
        """The PWM uses a level's top 8 bits."""
        return [(level >> 8) / 255 for level in self.levels]


class AudioSync:
    __slots__ = ("_clock", "_get", "_power", "_sound", "_state")

    watched_fields = (
        reg.GAIN_SEL,
        reg.SYNC_MODE,
        reg.EN_AGC,
        reg.EN_SYNC,
        reg.INPUT_SEL,
        reg.MODE_CTRL,
        reg.SPEED_CTRL,
    )

    def __init__(
        self, state: AudioState, get: ReadField, power: PowerState, clock: Oscillator, queued: Sound
    ) -> None:
        self._state = state
        self._get = get
        self._power = power
        self._clock = clock
        self._sound = queued

    @property
    def started(self) -> bool:
        return bool(self._get(reg.EN_SYNC))

    def update(self) -> None:
        get, state = self._get, self._state
        self.catch_up()
        running, automatic = self.started and self._power.active, bool(get(reg.EN_AGC))
        agc_keeps_running = running and state.running and automatic and state.automatic
        if not agc_keeps_running:
            state.gain = get(reg.GAIN_SEL) * _GAIN_STEP
        if not running:
            state.levels = (0, 0, 0)
        state.running, state.automatic = running, automatic
        state.hears = get(reg.INPUT_SEL) == reg.AUDIO
        state.by_frequency, state.mode_ctrl = bool(get(reg.SYNC_MODE)), get(reg.MODE_CTRL)
        doublings = _SLOWEST_SPEED_CTRL - get(reg.SPEED_CTRL) + int(state.by_frequency)
        corner_hz = _SLOWEST_HZ * 2**doublings
        state.response = -math.expm1(-math.tau * corner_hz * self._clock.factor / FRAME_HZ)

    def catch_up(self) -> None:
        state, due = self._state, self._clock.now // FRAME
        while state.running and state.frame < due and not self._at_rest():
            state.process_frame(self._sound.row(state.frame) if state.hears else None)
        state.frame = due

    def _at_rest(self) -> bool:
        """Whether no further frame can change anything, so that all of them may be skipped."""
        state = self._state
        if state.hears and state.frame < self._sound.end_frame:
            return False
        return not any(state.levels) and (not state.automatic or state.gain == _MAX_GAIN)

    def duties(self) -> Sequence[float]:
        self.catch_up()
        return self._state.duties()

    def gain_db(self) -> float:
        self.catch_up()
        return self._state.gain / 10

    def has_sound(self) -> bool:
        """Whether a sound is playing or queued."""
        return self._clock.now // FRAME < self._sound.end_frame

    def is_changing(self) -> bool:
        """Whether it hears a sound, or its levels have yet to fall from one."""
        self.catch_up()
        state = self._state
        return state.running and ((state.hears and self.has_sound()) or any(state.levels))

    def next_change(self) -> int:
        return (self._state.frame + 1) * FRAME if self.is_changing() else NEVER

    def cycle_key(self) -> Hashable:
        return self.next_change()

    def peak(self, weights: Sequence[float]) -> float:
        """An upper bound, from now on, on the sum of each colour's duty times its weight."""
        if not self.is_changing():
            return 0.0
        state, total = self._state, math.fsum(weights)
        if state.by_frequency or not total:
            return total
        # In amplitude mode the three integrators move at one rate towards a mix that the mapping
        # allows. So the sum stays below its present value or that of the brightest such mix.
        present = [level / FULL_SCALE for level in state.levels]
        mixes = [present, *_BRIGHTEST_COLORS[state.mapping_number()]]
        most = max([math.fsum(map(mul, weights, mix)) for mix in mixes])
        # What the 8-bit duty and the rounding of each step can add.
        rounding = 1 / 255 + 2 / state.response / FULL_SCALE
        return min(total, most + total * rounding)

    def lights_at(self, color: int, span: int, gain_sel: int | None = None) -> int:
        """The board time at which the queued sound lights a colour, or NEVER if not within `span`.

        `gain_sel` asks what would happen with that value in GAIN_SEL.
        """
        self.catch_up()
        ahead = copy(self._state)
        if gain_sel is not None:
            ahead.gain = gain_sel * _GAIN_STEP
        last = min(self._sound.end_frame, ahead.frame + span // FRAME)
        while ahead.frame < last:
            ahead.process_frame(self._sound.row(ahead.frame))
            if ahead.duties()[color]:
                return ahead.frame * FRAME
        return NEVER
