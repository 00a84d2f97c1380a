"""The sound that is queued on ASE.

It is kept in two forms, and what has played is dropped from the front of both.

- Rows, for audio synchronisation. Board time is divided into frames of 4 ms, numbered from time 0.
  Each frame has a row of eight numbers: its first sample, its peak, and the peaks of six bands.
- The wave, for the ADC, which may sample at any instant: one byte, an ADC code, for each sample.
  Sounds can differ in sample rate, so the wave is divided into stretches of one rate each. Its
  codes are numbered from the first that was queued, so dropping some renumbers none.
"""

from bisect import bisect_right
from operator import attrgetter
from struct import Struct as Packing
from typing import Annotated, Final

from msgspec import Meta, Struct, field

from vdev._values.audio import MAX_AUDIO_S, MAX_RATE_HZ, MIN_RATE_HZ, check_audio
from vdev._values.errors import InputError, LimitError, missing_extra
from vdev._values.time import SECOND, Time
from vdev.chips._lp395x.rounding import ceil_div, drop_float_noise

FRAME_HZ: Final = 250
FRAME: Final = SECOND // FRAME_HZ
FULL_SCALE: Final = 0xFFFF
SAMPLE, PEAK, WIDE_BANDS, NARROW_BANDS = 0, 1, 2, 5
"""Positions in a row. Each set of bands has red, green and blue."""
SAMPLE_BYTES: Final = 4
"""Sound is fed as 32-bit floats."""
VDDA_V: Final = 2.8

_CODES_PER_UNIT: Final = 255 / 2 * (VDDA_V - 0.1) / VDDA_V
"""A sound swings 2.7 V from peak to peak, around the middle of the ADC's range."""
_MIDDLE: Final = 128
_MAX_WAVE_HZ: Final = 24_000
"""Faster sound is thinned out to this, which is three times the chip's highest band.

At this rate, the 600 s that each of two chips may have queued still fit in a snapshot.
"""
_MAX_QUEUED_S: Final = MAX_AUDIO_S + 1
_ROW: Final = Packing("<8H")


def check_samples(data: bytes) -> None:
    try:
        from vdev.chips._lp395x.filters import check_finite
    except ImportError:
        raise missing_extra("feeding audio", "audio") from None
    if len(data) % SAMPLE_BYTES:
        raise InputError(f"samples take 4 bytes each, and these are {len(data)} bytes")
    check_finite(data)


class Stretch(Struct, frozen=True):
    """Samples at one rate, from the start of a frame."""

    frame: Time
    rate_hz: Annotated[int, Meta(ge=MIN_RATE_HZ, le=MAX_RATE_HZ)]
    first: int
    """The number of its first code, counting all that the wave has ever held."""

    @property
    def step(self) -> int:
        """The wave keeps one sample in this many."""
        return ceil_div(self.rate_hz, _MAX_WAVE_HZ)

    def position_at(self, time: int) -> tuple[int, float]:
        """The number of the code at or before a time, and how far it is from there to the next."""
        whole, part = divmod((time - self.frame * FRAME) * self.rate_hz, self.step * SECOND)
        return self.first + whole, part / (self.step * SECOND)


class Sound(Struct):
    first_frame: Time = 0
    """The frame of the first row."""
    rows: bytearray = field(default_factory=bytearray)
    # The next four are about the last stretch. More samples at its rate continue it without a seam.
    rate_hz: Time = 0
    stretch_frame: Time = 0
    stretch_samples: Time = 0
    filter_memory: Annotated[list[float], Meta(max_length=64)] = []
    wave: bytearray = field(default_factory=bytearray)
    wave_first: Time = 0
    """How many codes have been dropped from the wave's front."""
    stretches: list[Stretch] = []

    @property
    def end_frame(self) -> int:
        return self.first_frame + len(self.rows) // _ROW.size

    def row(self, frame: int) -> tuple[int, ...] | None:
        if not self.first_frame <= frame < self.end_frame:
            return None
        return _ROW.unpack_from(self.rows, (frame - self.first_frame) * _ROW.size)

    def _count_begun_by(self, frame: int) -> int:
        """How many stretches begin at or before a frame."""
        return bisect_right(self.stretches, frame, key=attrgetter("frame"))

    def _end_of(self, number: int) -> int:
        """The number of the first code that is not in the first `number` stretches."""
        if number < len(self.stretches):
            return self.stretches[number].first
        return self.wave_first + len(self.wave)

    def code_at(self, time: int) -> int | None:
        """What the ADC reads at an instant, or None if no sound plays then."""
        if (row := self.row(time // FRAME)) is None:
            return None
        if begun := self._count_begun_by(time // FRAME):
            position, between = self.stretches[begun - 1].position_at(time)
            index, end = position - self.wave_first, self._end_of(begun) - self.wave_first
            if index >= min(end, len(self.wave)):
                return _MIDDLE  # The sound ended within this frame.
            if index >= 0:
                # Interpolate towards the next code, if the stretch has one.
                codes = self.wave[index : min(index + 2, end)]
                return round(codes[0] + (codes[-1] - codes[0]) * between)
        # A snapshot of release 1.0.0 has no wave, only each frame's first sample.
        sample = 2 * row[SAMPLE] / FULL_SCALE - 1
        return int(drop_float_noise(sample * _CODES_PER_UNIT) + _MIDDLE)

    def forget_before(self, frame: int) -> None:
        if frame <= self.first_frame:
            return
        del self.rows[: (frame - self.first_frame) * _ROW.size]
        self.first_frame = frame
        if not self.rows:
            self.wave, self.wave_first, self.stretches = bytearray(), 0, []
        elif begun := self._count_begun_by(frame):
            playing, _ = self.stretches[begun - 1].position_at(frame * FRAME)
            played = max(0, min(playing, self._end_of(begun)) - self.wave_first)
            del self.wave[:played], self.stretches[: begun - 1]
            self.wave_first += played

    def check_restored(self, now: int) -> None:
        most_frames = _MAX_QUEUED_S * FRAME_HZ + 3  # A few more, for the part frames at its ends.
        if (
            max(self.end_frame, self.stretch_frame) > now // FRAME + most_frames
            or max(len(self.rows) // _ROW.size, len(self.stretches)) > most_frames
            or len(self.wave) > most_frames * _MAX_WAVE_HZ // FRAME_HZ
        ):
            raise ValueError(f"more than {MAX_AUDIO_S} s of sound wait to play")
        if self.rate_hz and self._fed_until() > max(now, (self.end_frame + 1) * FRAME):
            raise ValueError("the sound ends after its last frame")

    def _fed_until(self) -> int:
        """The board time at which the last sample ends."""
        return self.stretch_frame * FRAME + self.stretch_samples * SECOND // self.rate_hz

    def _append_position(self, now: int, rate_hz: int) -> tuple[int, int]:
        """Where new samples go: their stretch's first frame, and how many samples it has so far."""
        if rate_hz == self.rate_hz and self._fed_until() > now:
            return self.stretch_frame, self.stretch_samples
        return max(self.end_frame, now // FRAME + 1), 0

    def check_room(self, now: int, count: int, rate_hz: int) -> None:
        check_audio(count, rate_hz)
        start, done = self._append_position(now, rate_hz)
        if start * FRAME + (done + count) * SECOND // rate_hz > now + _MAX_QUEUED_S * SECOND:
            raise LimitError(f"{MAX_AUDIO_S} s of sound may wait to play; let some time pass")

    def add(self, now: int, data: bytes, rate_hz: int, speed: float) -> None:
        """Queue checked samples after those still to play, or else from the next frame."""
        from vdev.chips._lp395x.filters import analyse, digitise

        if not data:
            return
        start, done = self._append_position(now, rate_hz)
        memory = self.filter_memory if done else []
        step = Stretch(start, rate_hz, 0).step
        table, memory = analyse(data, rate_hz, speed, FRAME_HZ, done, memory)
        # Keep every `step`th sample, counted from the start of the stretch.
        codes = digitise(data, slice(-done % step, None, step), _CODES_PER_UNIT, _MIDDLE)

        if not done or not self.stretches:
            # A snapshot of release 1.0.0 can have samples done, but no stretch and no codes.
            first = self.wave_first + len(self.wave) - ceil_div(done, step)
            self.stretches.append(Stretch(start, rate_hz, first))
        self.wave += codes
        self.rate_hz, self.filter_memory = rate_hz, memory
        self.stretch_frame, self.stretch_samples = start, done + len(data) // SAMPLE_BYTES

        frame = start + done * FRAME_HZ // rate_hz
        if last_row := self.row(frame):
            # The old samples end in the frame in which the new ones begin, so merge its two rows.
            table[0] = [last_row[SAMPLE], *map(max, last_row[PEAK:], table[0, PEAK:].tolist())]
            del self.rows[-_ROW.size :]
        if not self.rows:
            self.first_frame = frame
        self.rows += table.tobytes()
