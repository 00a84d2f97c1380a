"""The six colour outputs, each switched, routed to a source and gated by external PWM."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from vdev._values.info import Reason
from vdev._values.time import NEVER
from vdev.chips._lp395x import rgb_registers as reg
from vdev.chips._lp395x.audio_sync import AudioSync
from vdev.chips._lp395x.blinker import Blinker
from vdev.chips._lp395x.outputs import Sinks
from vdev.chips._lp395x.pattern import PatternGenerator
from vdev.chips._lp395x.sound import Sound

if TYPE_CHECKING:
    from vdev.chips._lp395x.unit import LightingUnit


class RgbOutputs(Sinks):
    __slots__ = ("audio", "blinker", "pattern")

    names = reg.OUTPUTS
    resistor = "R_RGB"
    switch_ohm = 2.5
    ratings_ma = (40, 50)

    def __init__(self, chip: LightingUnit, sound: Sound) -> None:
        super().__init__(chip)
        self.pattern = PatternGenerator(chip)
        self.blinker = Blinker(chip)
        self.audio = AudioSync(chip, sound)

    def update(self) -> None:
        self.pattern.update()
        self.blinker.update()
        self.audio.update()

    def _source(self, index: int) -> PatternGenerator | Blinker | AudioSync | None:
        """What dims an output. None if its source is not started, which leaves it fully on."""
        selection, second_set = self._chip.get(reg.RGB_SEL), index >= 3
        if selection == 3 or (selection == 2 and second_set):
            return self.audio if self.audio.started else None
        if selection == 1 and not second_set:
            return self.blinker if self.blinker.started(index) else None
        return self.pattern if self.pattern.started else None

    def _passed(self, index: int) -> float:
        chip = self._chip
        return chip.gate(chip.get(reg.GATED[index])) if chip.get(reg.SWITCH[index]) else 0.0

    def duty(self, index: int) -> float:
        passed, source = self._passed(index), self._source(index)
        return passed * source.duty(index % 3) if passed and source else passed

    def peak_ma(self, index: int) -> float:
        if not (passed := self._passed(index)):
            return 0.0
        source = self._source(index)
        return passed * (source.peak_duty(index % 3) if source else 1) * self.current_ma(index)

    def is_switch(self, index: int) -> bool:
        return bool(self._chip.get(reg.CC_RGB[index // 3]))

    def quarters(self, index: int) -> int:
        return self._chip.get(reg.MAX_CURRENT[index]) + 1

    def forward_v(self, index: int) -> float:
        return self._chip.value(f"VF_{self.names[index][0]}")

    def reasons(self, index: int) -> Iterator[Reason]:
        chip, name = self._chip, self.names[index]
        if not chip.get(reg.SWITCH[index]):
            yield Reason("its switch bit is off", f"set RGB_CTRL.{name}SW to 1")
        yield from chip.gate_reasons(chip.get(reg.GATED[index]), f"EXT_PWM_CONTROL.{name}_PWM")
        if source := self._source(index):
            yield from source.reasons(index % 3)
            if source is not self.audio and not chip.pwm_clock().rate:
                remedy = "feed SYNC_PWM with 5 MHz, or clear ENABLES.PWM_SYNC"
                yield Reason("the external clock is selected and is not running", remedy)

    def next_change(self) -> int:
        upcoming = NEVER
        sources = {self._source(index) for index in range(6) if self._passed(index)}
        for source in (self.pattern, self.audio):
            if source in sources:
                upcoming = min(upcoming, source.next_change())
        for index in range(3):
            if self._passed(index) and self._source(index) is self.blinker:
                upcoming = min(upcoming, self.blinker.next_change(index))
        return upcoming
