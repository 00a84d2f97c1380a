"""A fade that goes by the clock may drop a frame that fails, since the next frame mends it.

Such a fade leaves frames out whenever the bus is slow, with no error at all. So its LEDs are not
judged while its frames fail, but only from two frames after the last failure. A driver that drops
its last frame, or that gives up, is still wrong then. A fade that counts its steps means to show
each of them, and gets no such excuse.
"""

from collections.abc import Sequence
from itertools import pairwise, takewhile
from statistics import median
from typing import Final

from vdev._values.events import TransferEvent
from vdev._values.fault_rules import MAX_DELAY_S, FaultRule
from vdev.testing._check.sampling import Target, targets_in
from vdev.testing._sweep.record import Record
from vdev.testing._sweep.recovery import end_of
from vdev.testing._sweep.runner import Runner
from vdev.testing._sweep.signals import LONGEST_FADE_STEP_S

_FEWEST_LEVELS: Final = 5
"""With fewer, the writes are a blink, and to lose one is to lose a whole flash."""
_FRAMES_TO_MEND: Final = 2


class Fades:
    """The fades in a clean run, whose transfers are `targets`."""

    def __init__(self, runner: Runner, targets: Sequence[Target]) -> None:
        self._runner, self._targets = runner, targets
        self._goes_by_the_clock: dict[int, bool] = {}
        """By the index of a fade's first frame."""

    def is_passing_frame(self, write: Target) -> bool:
        """Whether this write is a frame of a fade, and not its last."""
        frames = self._fade_at(write)
        return bool(frames) and write.index < frames[-1].index

    def mended_at_s(self, struck: Target, run: Record) -> float | None:
        """When the LEDs must be right again. None if the driver may not drop what was struck."""
        if not (frames := self._fade_at(struck)):
            return None
        address = struck.chip.address
        rest = [each for each in run.transfers[struck.index :] if _is_for(each, address)]
        failures = len(list(takewhile(lambda each: each.error, rest)))
        if failures in (0, len(rest)):
            return None
        if frames[0].index not in self._goes_by_the_clock:
            self._goes_by_the_clock[frames[0].index] = self._catches_up(frames)
        if not self._goes_by_the_clock[frames[0].index]:
            return None
        last_try, following = rest[failures - 1 : failures + 1]
        if following.messages == last_try.messages:
            last_try = following
        frame_s = median(b.event.time - a.event.time for a, b in pairwise(frames))
        return end_of(last_try) + _FRAMES_TO_MEND * frame_s

    def _fade_at(self, target: Target) -> list[Target]:
        """The frames of the fade that this transfer writes or reads back, if there is one."""
        frames = _run_of_writes(target, self._targets)
        return frames if len({each.data for each in frames}) >= _FEWEST_LEVELS else []

    def _catches_up(self, frames: list[Target]) -> bool:
        """Whether the fade ends about on time when its first frame is held up, with no error."""
        first, ends_s = frames[0], frames[-1].event.time
        delay_s = min(round((ends_s - first.event.time) / 2, 9), MAX_DELAY_S)
        held_up = FaultRule("stretch", after=first.index, count=1, delay=delay_s)
        run = self._runner.run(held_up, patient=True)
        late = _run_of_writes(first, targets_in(run.transfers, self._runner.info.chips))
        return run.succeeded and bool(late) and late[-1].event.time < ends_s + delay_s / 2


def _is_for(transfer: TransferEvent, address: int) -> bool:
    return any(each.address == address for each in transfer.messages)


def _run_of_writes(middle: Target, targets: Sequence[Target]) -> list[Target]:
    """The writes to the registers of `middle`, from the pause before it to the pause after it."""
    registers = middle.written or middle.read
    writes: list[Target] = []
    for each in targets:
        if registers and each.chip.name == middle.chip.name and each.written == registers:
            if writes and each.event.time - end_of(writes[-1].event) > LONGEST_FADE_STEP_S:
                if each.index > middle.index:
                    break
                writes = []
            writes.append(each)
    if not writes or writes[0].index > middle.index:
        return []
    return writes if middle.event.time < end_of(writes[-1].event) + LONGEST_FADE_STEP_S else []
