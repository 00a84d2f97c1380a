"""The rule `led-without-headroom`: an LED is on, and the pump or the battery cannot supply it.

The chip calls `check` after a transfer that may have changed the load. But programs change the load
too, with no transfer. Checking after every command would be slow, so `check` sorts each channel
that has not been reported yet into one of three cases:

- No load that its settings and programs can make starves it. Nothing is watched.
- It starves even if it is lit alone. Its engine is watched, to report the moment that it lights.
- It starves only beside others. All three engines are watched, and run in lockstep.
"""

from collections.abc import Callable, Container
from typing import Final

from vdev._engine.chip import Chip
from vdev.chips._lp55xx.engine import Engine, SharedEngineState
from vdev.chips._lp55xx.lp5521.charge_pump import FULL_LOAD, ChargePump, Load, alone, load_of
from vdev.chips._lp55xx.lp5521.headroom import shortfall
from vdev.chips._lp55xx.registers import DIRECT, PROGRAM

_RULE: Final = "led-without-headroom"


class HeadroomMonitor:
    def __init__(
        self,
        chip: Chip,
        pump: ChargePump,
        shared: SharedEngineState,
        reported: Container[tuple[str, str]],
        regroup: Callable[[], None],
    ) -> None:
        """`reported` is what the chip has reported once, as (rule, subject).

        `regroup` tells the timeline that the engines' links have changed.
        """
        self._set_pump(pump)
        self.check_pending = False
        """A transfer has changed the chip, and `check` will follow when it ends."""
        self._chip = chip
        self._shared = shared
        self._reported = reported
        self._regroup = regroup
        self._started = False

    def configure(self, pump: ChargePump, *, started: bool) -> None:
        """Note the pump's setting, and whether the chip has started. `check` must follow."""
        if pump != self.pump:
            self._set_pump(pump)
        self._started = started

    def _set_pump(self, pump: ChargePump) -> None:
        self.pump = pump
        self.can_starve = [pump.starves(channel, FULL_LOAD) for channel in range(3)]
        """For each channel, whether it would starve under the full load."""

    def load_matters(self) -> bool:
        """Whether another level or current could starve a channel, or end what was reported."""
        return any(self.can_starve) and any(
            engine.state.mode in (PROGRAM, DIRECT) or (_RULE, engine.name) in self._reported
            for engine in self._shared.engines
            if self.can_starve[engine.index]
        )

    def check(self, now: int) -> None:
        """Report the LEDs that starve now, and watch the engines for those that may yet."""
        self.check_pending = False
        engines, pump = self._shared.engines, self.pump
        starving_alone, lockstep = [], False
        for engine in engines:
            channel = engine.index
            if not self.can_starve[channel] or not pump.starves(channel, self._worst_load(channel)):
                self._chip.rearm(_RULE, engine.name)
            elif self._started and (_RULE, engine.name) not in self._reported:
                load = load_of(self._shared.memory, [each.level(now) for each in engines])
                if pump.starves(channel, load):
                    self._report(engine, load)
                elif pump.starves(channel, alone(channel, self._worst_load(channel))):
                    starving_alone.append(engine)
                elif _may_light(engine):
                    lockstep = True
        if lockstep != engines[0].in_lockstep:
            self._regroup()
        for engine in engines:
            engine.in_lockstep = lockstep
            watched = lockstep or engine in starving_alone
            engine.after_event = self._after_event if watched else None

    def _worst_load(self, channel: int) -> Load:
        """The load with this channel lit, and every other that may light without a write."""
        lit = [each.index == channel or _may_light(each) for each in self._shared.engines]
        return load_of(self._shared.memory, lit)

    def _after_event(self, engine: Engine, now: int) -> None:
        if self.check_pending:
            return
        if engine.in_lockstep:
            # One LED may go dark in the tick in which another lights, so wait for its last event.
            if all(each.due > now for each in self._shared.engines):
                self.check(now)
        elif engine.level(now):
            # The other engines may have been moved to other times, so their levels are not known.
            # They do not matter, since this LED starves even alone.
            engine.after_event = None
            self._report(engine, self._worst_load(engine.index))

    def _report(self, engine: Engine, load: Load) -> None:
        cause = shortfall(self._chip, self.pump, engine.index, load)
        self._chip.report_once(
            _RULE,
            engine.name,
            f"LED {engine.name} is switched on, but {cause.text}. First {cause.remedy}.",
        )


def _may_light(engine: Engine) -> bool:
    """Whether a channel is lit in direct mode, or has a program that might light it."""
    return engine.state.mode == PROGRAM or engine.state.direct_level > 0
