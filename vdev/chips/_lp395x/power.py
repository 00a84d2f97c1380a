"""The power modes and the boost converter, which the three chips share.

    reset -> standby -> startup -> boost-startup -> normal

The chip is in reset while NRST or the supply is low, and in standby while NSTBY is 0. Startup lasts
10 ms, and a chip that is too hot is held at its beginning. Boost-startup is entered whenever the
converter is switched on, from normal mode too, and is left out if the converter is off.
"""

from collections.abc import Callable, Sequence
from typing import Final

from msgspec import Struct

from vdev._engine.timeline import Timer
from vdev._values.info import Mode
from vdev._values.registers import Field, Register
from vdev._values.time import MS, NEVER, Time
from vdev.chips._lp395x.oscillator import Oscillator, set_timer
from vdev.chips._lp395x.rounding import drop_float_noise

ReadField = Callable[[Field], int]
"""Reads a field of the chip's registers."""
ReadQuantity = Callable[[str], float]
"""Reads an input or a component."""

OFF_ON: Final = ("off", "on")

ENABLES = Register(0x0B, "ENABLES", "Standby and the boost converter", reset=0x04)
NSTBY = ENABLES.field("NSTBY", 6, "Power", ("standby", "active"))
EN_BOOST = ENABLES.field("EN_BOOST", 5, "Boost converter", OFF_ON)
EN_AUTOLOAD = ENABLES.field("EN_AUTOLOAD", 2, "Active load against pulse skipping", OFF_ON)

_STARTUP: Final = 10 * MS
_SCHOTTKY_V: Final = 0.3
_LOW_BATTERY_V: Final = 3.0
_FULL_RATING_BATTERY_V: Final = 3.6


class BoostDesign(Struct, frozen=True):
    """What a datasheet says of its boost converter."""

    field: Field
    volts: Sequence[float]
    """By the field's value."""
    startup_fs: int
    rise_fs: int
    """How far into the startup the output reaches its voltage."""
    recommended_ma: float
    low_battery_ma: Callable[[float], float] | None = None
    """For a chip whose rating falls with the battery: the rating at 3.0 V, by output voltage."""


class PowerState(Struct):
    mode: Mode = "standby"
    hot: bool = False
    active: bool = False
    """Normal mode has been reached since the last startup, so the blocks are running."""
    boosting: bool = False
    delay_ends: Time = NEVER
    """The count at which startup or boost-startup is over."""


class PowerSequence:
    __slots__ = ("_boost_startup", "_clock", "_get", "_state", "_timer")

    watched_fields = (NSTBY, EN_BOOST)

    def __init__(
        self,
        state: PowerState,
        get: ReadField,
        clock: Oscillator,
        timer: Timer,
        boost_startup_fs: int,
    ) -> None:
        self._state = state
        self._get = get
        self._clock = clock
        self._timer = timer
        self._boost_startup = boost_startup_fs

    def update(self, *, in_reset: bool, hot: bool, extra_delay_fs: int) -> None:
        """Move to the mode that is due. `extra_delay_fs` is what a fault adds to the startup."""
        state, clock = self._state, self._clock
        state.hot = hot
        if in_reset:
            self._stop("reset")
        elif not self._get(NSTBY):
            self._stop("standby")
        elif hot:
            self._stop("startup")
        else:
            self._start_up(clock.count(), round(extra_delay_fs * clock.factor))
        set_timer(self._timer, clock.now, clock.time_of(state.delay_ends))

    def _stop(self, mode: Mode) -> None:
        state = self._state
        state.mode, state.active, state.boosting, state.delay_ends = mode, False, False, NEVER

    def _start_up(self, count: int, extra_delay: int) -> None:
        state = self._state
        if state.mode not in ("boost-startup", "normal"):
            if state.delay_ends == NEVER:
                state.mode, state.delay_ends = "startup", count + _STARTUP + extra_delay
            if count < state.delay_ends:
                return
        boost = bool(self._get(EN_BOOST))
        if boost and not state.boosting:
            state.mode, state.delay_ends = "boost-startup", count + self._boost_startup
        elif not boost or count >= state.delay_ends:
            state.mode, state.active, state.delay_ends = "normal", True, NEVER
        state.boosting = boost


class Boost:
    __slots__ = ("_clock", "_get", "_power", "_value", "design")

    def __init__(
        self,
        design: BoostDesign,
        get: ReadField,
        value: ReadQuantity,
        power: PowerState,
        clock: Oscillator,
    ) -> None:
        self.design = design
        self._get = get
        self._value = value
        self._power = power
        self._clock = clock

    def setting_v(self) -> float:
        return self.design.volts[self._get(self.design.field)]

    def idle_v(self) -> float:
        """With the converter off, the battery still reaches its output through the diode."""
        return drop_float_noise(max(0.0, self._value("VDD") - _SCHOTTKY_V))

    def output_v(self) -> float:
        power, design, idle_v = self._power, self.design, self.idle_v()
        if not power.boosting:
            return idle_v
        share = 1.0
        if power.mode == "boost-startup":
            elapsed = design.startup_fs - (power.delay_ends - self._clock.count())
            share = min(1.0, elapsed / design.rise_fs)
        return drop_float_noise(idle_v + max(0.0, self.setting_v() - idle_v) * share)

    def rating_ma(self) -> float:
        """The load allowed. From 3.0 V of battery to 3.6 V it rises linearly to the full rating."""
        design = self.design
        if not design.low_battery_ma:
            return design.recommended_ma
        worst_ma = design.low_battery_ma(self.setting_v())
        share = (self._value("VDD") - _LOW_BATTERY_V) / (_FULL_RATING_BATTERY_V - _LOW_BATTERY_V)
        share = min(1.0, max(0.0, drop_float_noise(share)))
        return worst_ma + (design.recommended_ma - worst_ma) * share
