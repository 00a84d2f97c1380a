"""The LP5521's charge pump, and whether it leaves each current source enough headroom."""

from __future__ import annotations

from typing import TYPE_CHECKING, Final

from vdev._values.time import MS
from vdev.chips._lp5521 import registers as reg

if TYPE_CHECKING:
    from vdev.chips._lp5521.chip import LP5521

_REGULATED_V: Final = 4.5
_OUTPUT_OHM: Final = {1.0: 1.0, 1.5: 3.5}
_SATURATION_V: Final = 0.05
_BYPASS_DELAY: Final = 50 * MS
_FORCED_GAIN: Final = {reg.PUMP_OFF: 0.0, reg.PUMP_1X: 1.0, reg.PUMP_1_5X: 1.5}
_FORWARD_VOLTAGES: Final = tuple(f"VF_{name}" for name in reg.CHANNELS)


class ChargePump:
    __slots__ = ("_chip", "_wants_boost")

    def __init__(self, chip: LP5521) -> None:
        self._chip = chip
        self._wants_boost = [False] * 3

    def _on_pump(self, channel: int) -> bool:
        return channel > 0 or not self._chip.get(reg.R_TO_BATT)

    def _output_v(self, gain: float, load_ma: float) -> float:
        if not gain:
            return 0.0
        volts = gain * self._chip.value("VDD") - load_ma / 1000 * _OUTPUT_OHM[gain]
        return min(volts, _REGULATED_V) if gain > 1 else volts

    def assess(self) -> None:
        """Judge each channel's headroom, under the load of every channel that could be lit."""
        chip = self._chip
        load_ma = sum(
            chip.current_ma(engine.index)
            for engine in chip.engines
            if self._on_pump(engine.index)
            and (engine.state.mode == reg.PROGRAM or engine.state.direct_level)
        )
        mode = chip.get(reg.CP_MODE)
        bypass_v = self._output_v(1.0, load_ma)
        forced_v = self._output_v(_FORCED_GAIN.get(mode, 1.5), load_ma)
        pump_v = max(forced_v, bypass_v) if mode == reg.PUMP_AUTO else forced_v
        for engine in chip.engines:
            channel = engine.index
            needed_v = round(chip.value(_FORWARD_VOLTAGES[channel]) + _SATURATION_V, 9)
            on_pump, draws = self._on_pump(channel), chip.current_ma(channel) > 0
            # To the headroom monitor, an open LED looks like one that lacks voltage.
            short = bypass_v < needed_v or engine.name in chip.conditions.open_leds
            self._wants_boost[channel] = on_pump and draws and short
            supply_v = pump_v if on_pump else chip.value("VDD")
            engine.starved = ""
            if draws and supply_v < needed_v:
                cause, remedy = self.shortfall(channel)
                engine.starved = (
                    f"LED {engine.name} is switched on, but {cause}. It needs {needed_v:.2f} V "
                    f"and gets {supply_v:.2f} V: {remedy}."
                )

    def shortfall(self, channel: int) -> tuple[str, str]:
        """Why a starved channel lacks voltage, and the remedy."""
        mode = self._chip.get(reg.CP_MODE)
        if not self._on_pump(channel):
            return "it runs from a battery that is too low", "clear CONFIG.R_TO_BATT"
        if mode in (reg.PUMP_OFF, reg.PUMP_1X):
            cause = "the charge pump is " + ("off" if mode == reg.PUMP_OFF else "forced to 1x")
            return cause, "set CONFIG.CP_MODE to auto or 1.5x first"
        return "the charge pump is at its limit", "raise VDD, or use an LED of lower voltage"

    def gain(self) -> float:
        chip = self._chip
        mode, chip_mode = chip.get(reg.CP_MODE), chip.mode()
        if mode == reg.PUMP_OFF or not chip.state.started:
            return 0.0
        if chip_mode == "power-save":
            return 1.0
        if mode != reg.PUMP_AUTO:
            return _FORCED_GAIN[mode]
        boost = any(
            wants and chip.now <= engine.state.dark_at + _BYPASS_DELAY
            for wants, engine in zip(self._wants_boost, chip.engines, strict=True)
        )
        return 1.5 if boost else 1.0

    def output_v(self) -> float:
        """VOUT while the lit LEDs conduct."""
        leds = [self._chip._shown_led(name) for name in reg.CHANNELS]
        load_ma = sum(
            led.current_ma
            for channel, led in enumerate(leds)
            if led.on and led.supplied and self._on_pump(channel)
        )
        return self._output_v(self.gain(), load_ma)
