"""The rules on current: the boost converter's load, and each output's own rating.

A rule is broken at the moment at which too much current flows. With a pattern, a fade or a sound,
that can be long after the last write. So the rules are checked in two stages.

1. After every change, each group of outputs gives two quick answers: `ceiling_ma`, which its load
   cannot exceed, and `overdriven`. Mostly these show that no rule can be broken, and that is all.
2. Otherwise the real currents are worked out, and a timer is set for the next moment at which they
   may break a rule. This goes on until a rule is broken, or the peaks that are still to come are
   within the rating, or the LEDs are back in a state that was already checked.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Protocol

from vdev._engine.timeline import Timer
from vdev._values.time import NEVER
from vdev.chips._lp395x.oscillator import set_timer
from vdev.chips._lp395x.outputs import OutputGroup
from vdev.chips._lp395x.power import Boost, PowerState
from vdev.chips._lp395x.rounding import drop_float_noise
from vdev.chips._remedies import format_distinct


class Reporter(Protocol):
    """What the rules need of their chip."""

    @property
    def now(self) -> int: ...
    def timer(self, name: str, callback: Callable[[], None]) -> Timer: ...
    def after_transfer(self, check: Callable[[], None]) -> None: ...
    def report_once(self, rule: str, subject: str, message: str) -> None: ...
    def rearm(self, rule: str, subject: str) -> None: ...


def _next_load_check(groups: Sequence[OutputGroup], spare_ma: float) -> int:
    """The earliest time at which the load may have grown by `spare_ma`, or fallen if negative.

    The margin need not be shared out: only the colour outputs use it to skip changes, and the
    other groups answer with their very next change.
    """
    return min([group.steady_until(spare_ma) for group in groups], default=NEVER)


def _describe_overcurrent(group: OutputGroup, index: int) -> str:
    rated_ma = group.rated_ma(index)
    drawn, _ = format_distinct(group.drawn_ma(index), rated_ma, 1)
    return (
        f"{group.names[index]} is on with {drawn} mA, and is rated for {rated_ma:g} mA. "
        f"{group.how_to_lower_current(index)}"
    )


class CurrentLimits:
    def __init__(
        self, groups: Sequence[OutputGroup], boost: Boost, power: PowerState, reporter: Reporter
    ) -> None:
        self._groups = groups
        self._boost = boost
        self._power = power
        self._reporter = reporter
        self._timer = reporter.timer(
            "load", partial(reporter.after_transfer, self._check_and_schedule)
        )
        self._rating_ma = 0.0
        self._boost_groups = groups
        # For each rule, whether the quick answers left it open, so that it needs a full check.
        self._may_overload = self._overdriven = True
        # For `_has_repeated`.
        self._check_count = 0
        self._checkpoint: Hashable = None

    def update(self) -> None:
        """Read the boost converter's rating again, and which groups it supplies."""
        self._rating_ma = self._boost.rating_ma()
        self._boost_groups = [group for group in self._groups if not group.own_supply_v()]

    def force_full_check(self) -> None:
        """Make the next `check_rules` work out the real currents, whatever the quick answers."""
        self._may_overload = self._overdriven = True

    def check_rules(self) -> None:
        """Call when something has changed the LEDs, or what they will do."""
        ceiling_ma, overdriven = 0.0, False
        for group in self._groups:
            ceiling_ma += group.ceiling_ma
            overdriven |= group.overdriven
        may_overload = ceiling_ma > self._rating_ma
        if may_overload or overdriven or self._may_overload or self._overdriven:
            # A rule that was open until now is checked once more, which rearms its report.
            self._may_overload |= may_overload
            self._overdriven |= overdriven
            self._check_count, self._checkpoint = 0, None
            self._check_and_schedule()
            self._may_overload, self._overdriven = may_overload, overdriven

    def _check_and_schedule(self) -> None:
        due = self._check_outputs() if self._overdriven else NEVER
        if self._may_overload:
            due = min(due, self._check_load())
        if due != NEVER and self._has_repeated():
            due = NEVER
        set_timer(self._timer, self._reporter.now, due)

    def _has_repeated(self) -> bool:
        """Whether the LEDs are in a state that was already checked, found by Brent's algorithm.

        A pattern and a blink may be in step so that their peaks never coincide. The sum of the
        peaks is then above the rating for ever, and without this the timer would never stop.
        """
        self._check_count += 1
        if self._check_count == 1:
            return False
        state = tuple([group.cycle_key() for group in self._groups])
        if state == self._checkpoint:
            return True
        is_power_of_two = self._check_count.bit_count() == 1
        if is_power_of_two:
            self._checkpoint = state
        return False

    def _check_outputs(self) -> int:
        """Check each output's current, and return the board time at which to check again."""
        normal, due = self._power.mode == "normal", NEVER
        for group in self._groups:
            for index, name in enumerate(group.names):
                too_much = normal and group.drawn_ma(index) > group.rated_ma(index)
                if too_much and group.duty(index):
                    message = _describe_overcurrent(group, index)
                    self._reporter.report_once("led-overcurrent", name, message)
                elif too_much and group.may_light(index):
                    # An output that external PWM holds off can light only when that input changes.
                    if group.gate_duty(index):
                        due = min(due, group.dark_until(index))
                else:
                    self._reporter.rearm("led-overcurrent", name)
        return due

    def _check_load(self) -> int:
        """Check the boost's load, and return the board time at which to check again."""
        groups, rating_ma = self._boost_groups, self._rating_ma
        if self._power.mode == "normal" and self._power.boosting:
            load_ma = drop_float_noise(math.fsum([group.load_ma() for group in groups]))
            if load_ma > rating_ma:
                self._reporter.report_once(
                    "boost-overload", "boost", self._describe_overload(load_ma)
                )
                # Check again when a fade or a one-off pattern may have ended the overload, to rearm
                # the report. A dip in something that repeats is no end: the overload comes back.
                finite = [group for group in groups if not group.repeats()]
                return _next_load_check(finite, rating_ma - load_ma)
            if self._peak_load_ma() > rating_ma:
                return _next_load_check(groups, rating_ma - load_ma)
        self._reporter.rearm("boost-overload", "boost")
        return NEVER

    def _peak_load_ma(self) -> float:
        return drop_float_noise(math.fsum([group.peak_load_ma() for group in self._boost_groups]))

    def _describe_overload(self, load_ma: float) -> str:
        """It names the peak: a fade that ends at 441 mA first breaks a limit of 400 at 400.3."""
        peak_ma = max(load_ma, self._peak_load_ma())
        load, rating = format_distinct(peak_ma, self._rating_ma, 0)
        if peak_ma > load_ma:
            load = f"up to {load}"
        limit = f"whose recommended load is at most {rating} mA"
        if self._rating_ma < self._boost.design.recommended_ma:
            volts = self._boost.setting_v()
            limit = f"which this low a battery limits to about {rating} mA at {volts:g} V"
        return (
            f"The LEDs draw {load} mA from the boost converter, {limit}. Lower their currents, or "
            "light fewer at once."
        )
