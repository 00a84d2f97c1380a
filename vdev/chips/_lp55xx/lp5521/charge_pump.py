"""The LP5521's charge pump, and whether it leaves each current source enough headroom.

A channel starves when it is lit and the voltage that it can get is less than its LED needs.
"""

from collections.abc import Sequence
from typing import Final

from msgspec import Struct

from vdev._values.time import MS
from vdev.chips._lp55xx.lp5521 import registers as reg

SATURATION_V: Final = 0.05
BYPASS_DELAY: Final = 50 * MS
"""How long the automatic gain stays at 1.5x after the last LED that needed it went dark."""
FULL_LOAD: Final = (25.5, 25.5, 25.5)

_REGULATED_V: Final = 4.5
_OUTPUT_OHM: Final = {1.0: 1.0, 1.5: 3.5}
_GAINS: Final = {
    reg.PUMP_OFF: (0.0,),
    reg.PUMP_1X: (1.0,),
    reg.PUMP_1_5X: (1.5,),
    reg.PUMP_AUTO: (1.0, 1.5),
}

Load = Sequence[float]
"""The milliamps that R, G and B ask for at one moment. A channel at level 0 asks for none."""


class ChargePump(Struct, frozen=True):
    """The pump at one setting, between one battery and three LEDs."""

    vdd: float
    mode: int
    red_on_battery: bool
    forward_v: tuple[float, ...]
    open_leds: frozenset[str] = frozenset()

    def feeds(self, channel: int) -> bool:
        """Only R can run from the battery instead."""
        return channel > 0 or not self.red_on_battery

    def needed_v(self, channel: int) -> float:
        return round(self.forward_v[channel] + SATURATION_V, 9)

    def available_v(self, channel: int, load: Load, gains: Sequence[float] = ()) -> float:
        """The most that a channel can get at any of `gains`, or of those that the mode allows.

        When the voltage sags, the LEDs that need more than this one go out first, so their current
        does not count.
        """
        if not self.feeds(channel):
            return self.vdd
        own_v = self.forward_v[channel]
        still_lit = [
            ma if volts <= own_v else 0.0 for ma, volts in zip(load, self.forward_v, strict=True)
        ]
        best_v = max([self.output_v(gain, still_lit) for gain in gains or _GAINS[self.mode]])
        return round(best_v, 9)

    def starves(self, channel: int, load: Load) -> bool:
        return load[channel] > 0 and self.available_v(channel, load) < self.needed_v(channel)

    def output_v(self, gain: float, load: Load) -> float:
        if not gain:
            return 0.0
        load_ma = 0.0
        for channel, name in enumerate(reg.CHANNELS):
            if self.feeds(channel) and name not in self.open_leds:
                load_ma += load[channel]
        volts = gain * self.vdd - load_ma / 1000 * _OUTPUT_OHM[gain]
        return min(volts, _REGULATED_V) if gain > 1 else volts

    def gain(self, recent_loads: Sequence[Load]) -> float:
        """Automatic gain is 1.5 if 1 was too little for any of these loads."""
        if self.mode != reg.PUMP_AUTO:
            return _GAINS[self.mode][0]
        boost = any(self._wants_boost(n, load) for load in recent_loads for n in range(3))
        return 1.5 if boost else 1.0

    def _wants_boost(self, channel: int, load: Load) -> bool:
        if not load[channel] or not self.feeds(channel):
            return False
        # To the chip's gain control, an open LED looks like one that lacks voltage.
        is_open = reg.CHANNELS[channel] in self.open_leds
        return is_open or self.available_v(channel, load, (1.0,)) < self.needed_v(channel)


def alone(channel: int, load: Load) -> Load:
    """The load with the other two channels dark."""
    return [ma if n == channel else 0.0 for n, ma in enumerate(load)]


def load_of(memory: bytearray, lit: Sequence[int]) -> list[float]:
    """The load at the currents in the registers. `lit` has a level or a flag for each channel."""
    return [
        memory[led.current.address] / 10 if on else 0.0
        for led, on in zip(reg.LEDS.values(), lit, strict=True)
    ]
