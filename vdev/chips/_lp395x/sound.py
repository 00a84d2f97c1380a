"""The sound that is queued on ASE, as peaks in frames of 4 ms of board time."""

from struct import Struct as Packing
from typing import Annotated, Final

from msgspec import Meta, Struct

from vdev._board.audio_input import MAX_AUDIO_S, check_audio
from vdev._values.errors import InputError, LimitError, missing_extra
from vdev._values.time import SECOND, Time

FRAME_HZ: Final = 250
FRAME: Final = SECOND // FRAME_HZ
FULL_SCALE: Final = 0xFFFF
SAMPLE, PEAK, WIDE_BANDS, NARROW_BANDS = 0, 1, 2, 5

_ROW: Final = Packing("<8H")


class Sound(Struct):
    first_frame: Time = 0
    rows: bytes = b""
    # The stretch being fed, which more samples at the same rate continue without a seam.
    rate_hz: Time = 0
    stretch_frame: Time = 0
    stretch_samples: Time = 0
    filter_memory: Annotated[list[float], Meta(max_length=64)] = []

    @property
    def end_frame(self) -> int:
        return self.first_frame + len(self.rows) // _ROW.size

    def row(self, frame: int) -> tuple[int, ...] | None:
        if not self.first_frame <= frame < self.end_frame:
            return None
        return _ROW.unpack_from(self.rows, (frame - self.first_frame) * _ROW.size)

    def forget_before(self, frame: int) -> None:
        if frame > self.first_frame:
            self.rows = self.rows[(frame - self.first_frame) * _ROW.size :]
            self.first_frame = frame

    def add(self, now: int, data: bytes, rate_hz: int, speed: float) -> None:
        """Queue samples after those that are still to play, or else from the next frame."""
        try:
            from vdev.chips._lp395x.filters import analyse
        except ImportError:
            raise missing_extra("feeding audio", "audio") from None
        count, odd_bytes = divmod(len(data), 4)
        check_audio(count, rate_hz)
        if odd_bytes:
            raise InputError(f"samples take 4 bytes each, and these are {len(data)} bytes")
        if (self.end_frame * FRAME - now) / SECOND + count / rate_hz > MAX_AUDIO_S + 1:
            raise LimitError(f"{MAX_AUDIO_S} s of sound may wait to play; let some time pass")
        if not count:
            return
        ends = self.stretch_frame * FRAME + self.stretch_samples * SECOND // rate_hz
        if rate_hz == self.rate_hz and ends > now:
            start, done, memory = self.stretch_frame, self.stretch_samples, self.filter_memory
        else:
            start, done, memory = max(self.end_frame, now // FRAME + 1), 0, []
        table, self.filter_memory = analyse(data, rate_hz, speed, FRAME_HZ, done, memory)
        self.rate_hz, self.stretch_frame, self.stretch_samples = rate_hz, start, done + count
        frame = start + done * FRAME_HZ // rate_hz
        if shared := self.row(frame):
            table[0] = [shared[SAMPLE], *map(max, shared[PEAK:], table[0, PEAK:].tolist())]
            self.rows = self.rows[: -_ROW.size]
        if not self.rows:
            self.first_frame = frame
        gap = _ROW.pack(FULL_SCALE // 2, *[0] * 7) * (frame - self.end_frame)
        self.rows += gap + table.tobytes()
