"""The way from reset to normal mode, which the three chips share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Final

from msgspec import Struct

from vdev._values.info import Mode, Reason
from vdev._values.registers import Register
from vdev._values.time import MS, NEVER, Time
from vdev.chips import _supply as supply

if TYPE_CHECKING:
    from vdev.chips._lp395x.unit import LightingUnit

OFF_ON: Final = ("off", "on")

ENABLES = Register(0x0B, "ENABLES", "Standby and the boost converter", reset=0x04)
NSTBY = ENABLES.field("NSTBY", 6, "Power", ("standby", "active"))
EN_BOOST = ENABLES.field("EN_BOOST", 5, "Boost converter", OFF_ON)
EN_AUTOLOAD = ENABLES.field("EN_AUTOLOAD", 2, "Active load against pulse skipping", OFF_ON)

_STARTUP: Final = 10 * MS
_HYSTERESIS_C: Final = 20
_MIN_SUPPLY_V: Final = 3.0


class PowerState(Struct):
    mode: Mode = "standby"
    hot: bool = False
    active: bool = False
    """Normal mode has been reached since the last startup, so the blocks are running."""
    boosting: bool = False
    delay_ends: Time = NEVER
    """On the oscillator's count."""


class PowerSequence:
    __slots__ = ("_chip", "_timer", "state")

    def __init__(self, chip: LightingUnit) -> None:
        self._chip = chip
        self._timer = chip.timer("startup", chip.update)
        self.state = chip.keep("power", PowerState())

    def update(self) -> None:
        chip, state = self._chip, self.state
        powered = supply.powered(chip)
        state.hot = powered and supply.overheated(
            chip, state.hot, chip.shutdown_c, chip.shutdown_c - _HYSTERESIS_C
        )
        if not powered or not chip.pin("NRST"):
            chip.reset_registers()
            self._stop("reset")
        elif not chip.get(NSTBY):
            self._stop("standby")
        elif state.hot:
            self._stop("startup")
        else:
            self._go_on(chip.oscillator.count(chip.now))
        chip.oscillator.aim(self._timer, chip.now, state.delay_ends)
        supply.check_supply(chip, bool(chip.get(NSTBY)), _MIN_SUPPLY_V)

    def _stop(self, mode: Mode) -> None:
        state = self.state
        state.mode, state.active, state.boosting, state.delay_ends = mode, False, False, NEVER

    def _go_on(self, count: int) -> None:
        chip, state = self._chip, self.state
        if state.mode not in ("boost-startup", "normal"):
            if state.delay_ends == NEVER:
                slowness = round(chip.conditions.startup_delay_fs * chip.oscillator.factor)
                state.mode, state.delay_ends = "startup", count + _STARTUP + slowness
            if count < state.delay_ends:
                return
        boost = bool(chip.get(EN_BOOST))
        if boost and not state.boosting:
            state.mode, state.delay_ends = "boost-startup", count + chip.boost_startup_fs
        elif not boost or count >= state.delay_ends:
            state.mode, state.active, state.delay_ends = "normal", True, NEVER
        state.boosting = boost

    def soft_start_share(self) -> float:
        """How far the boost converter's output has risen, from 0 to 1."""
        chip, state = self._chip, self.state
        if state.mode != "boost-startup":
            return float(state.boosting)
        return 1 - (state.delay_ends - chip.oscillator.count(chip.now)) / chip.boost_startup_fs

    def reasons(self) -> Iterator[Reason]:
        chip, state = self._chip, self.state
        yield from supply.supply_reasons(chip, state.hot, chip.shutdown_c - _HYSTERESIS_C)
        if not chip.pin("NRST"):
            yield Reason("the NRST pin is low, so the chip is held in reset", "drive NRST high")
        if not chip.get(NSTBY):
            yield Reason("the chip is in standby", "set ENABLES.NSTBY to 1")
        elif state.mode == "startup" and not state.hot:
            yield Reason("the chip is starting up", "wait 10 ms after setting ENABLES.NSTBY")
        elif state.mode == "boost-startup":
            yield Reason(
                "the boost converter is starting up",
                f"wait {chip.boost_startup_fs // MS} ms for it, after ENABLES.EN_BOOST or startup",
            )
