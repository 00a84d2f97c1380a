"""The LP39542's high-current driver: viewfinder, one flash, and then dark until it is re-armed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Final, Literal

from msgspec import Struct

from vdev._values.info import Reason
from vdev._values.registers import Register
from vdev._values.time import MS, NEVER, Time
from vdev.chips._lp395x.outputs import QUARTERS, Outputs, mirrored_ma
from vdev.chips._lp395x.power import OFF_ON

if TYPE_CHECKING:
    from vdev.chips._lp395x.unit import LightingUnit

HC_FLASH = Register(0x10, "HC_FLASH", "The flash driver")
EN_SAFETY = HC_FLASH.field("EN_SAFETY", 6, "Cut a pin-length flash at 1.2 s", OFF_ON)
HC_PWM = HC_FLASH.field("HC_PWM", 5, "Gated by external PWM", OFF_ON)
FL_T = HC_FLASH.field("FL_T", (4, 3), "Flash length", ("200 ms", "400 ms", "600 ms", "pin"))
HC = HC_FLASH.field("HC", (2, 1), "Viewfinder current", QUARTERS)
EN_HCFLASH = HC_FLASH.field("EN_HCFLASH", 0, "Viewfinder on, and the flash armed", OFF_ON)

_BY_PIN: Final = 3
_TIME_STEP: Final = 200 * MS
_SAFETY_TIME: Final = 1200 * MS


class FlashState(Struct):
    phase: Literal["off", "viewfinder", "flashing", "spent"] = "off"
    fired: Time = 0


class Flash(Outputs):
    __slots__ = ("_timer", "state")

    names = ("FLASH",)
    saturation_v = 0.4

    def __init__(self, chip: LightingUnit) -> None:
        super().__init__(chip)
        self._timer = chip.timer("flash", chip.update)
        self.state = chip.keep("flash", FlashState())

    def update(self) -> None:
        chip, state = self._chip, self.state
        clock, ends = chip.pwm_clock(), NEVER
        if not chip.get(EN_HCFLASH):
            state.phase = "off"
        elif state.phase in ("off", "viewfinder"):
            state.phase = "viewfinder"
            if chip.mode() == "normal" and chip.pin("FLASH_EN"):
                state.phase, state.fired = "flashing", clock.count(chip.now)
        if state.phase == "flashing":
            ends = self._ends() if chip.power.state.active else 0
            if ends <= clock.count(chip.now):
                state.phase, ends = "spent", NEVER
        clock.aim(self._timer, chip.now, ends)

    def _ends(self) -> int:
        chip = self._chip
        if chip.get(FL_T) != _BY_PIN:
            return self.state.fired + (chip.get(FL_T) + 1) * _TIME_STEP
        if not chip.pin("FLASH_EN"):
            return 0
        return self.state.fired + _SAFETY_TIME if chip.get(EN_SAFETY) else NEVER

    def duty(self, index: int) -> float:
        lit = self.state.phase in ("viewfinder", "flashing")
        return self._chip.gate(self._chip.get(HC_PWM)) if lit else 0.0

    def current_ma(self, index: int) -> float:
        quarters = 4 if self.state.phase == "flashing" else self._chip.get(HC) + 1
        return mirrored_ma(300, self._chip.value("R_FLASH")) * quarters / 4

    def rated_ma(self, index: int) -> float:
        return 400

    def forward_v(self, index: int) -> float:
        return self._chip.value("VF_FLASH")

    def reasons(self, index: int) -> Iterator[Reason]:
        if self.state.phase == "off":
            yield Reason("the flash driver is off", "set HC_FLASH.EN_HCFLASH to 1")
        elif self.state.phase == "spent":
            yield Reason("the flash has already fired", "write HC_FLASH.EN_HCFLASH 0 and then 1")
        yield from self._chip.gate_reasons(self._chip.get(HC_PWM), "HC_FLASH.HC_PWM")
