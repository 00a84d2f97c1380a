"""What the three chips have in common: power, the boost converter and the external PWM input."""

from collections.abc import Iterator
from typing import ClassVar, Final

from vdev._values.info import Led, Mode, Pin, Quantity, Reading, Reason
from vdev._values.registers import Field
from vdev.chips import _supply as supply
from vdev.chips._lp395x.oscillator import Oscillator
from vdev.chips._lp395x.outputs import Outputs
from vdev.chips._lp395x.power import EN_AUTOLOAD, EN_BOOST, PowerSequence
from vdev.chips._register_chip import RegisterChip

_NOMINAL_RT_OHM: Final = 82e3
_SCHOTTKY_V: Final = 0.3
_PWM_FRAME_HZ: Final = 20e3

NRST: Final = Pin("NRST", "input", "Reset, active low", idle=True)
R_RT: Final = Quantity("R_RT", "ohm", _NOMINAL_RT_OHM, 10e3, 1e6, "Sets the oscillator")
INPUTS: Final = (
    supply.VDD,
    supply.TEMPERATURE,
    Quantity("PWM_HZ", "Hz", 0, 0, 50e6, "Frequency on the PWM pin; at 0 its level counts"),
    Quantity("PWM_DUTY", "", 0.5, 0, 1, "Share of time that this signal is high"),
)


class LightingUnit(RegisterChip):
    rules: ClassVar[dict[str, str]] = {
        "boost-overload": "The LEDs are set to draw more than the boost converter's rating.",
        "led-overcurrent": "An output is on with more than its recommended current.",
        **supply.SUPPLY_RULES,
    }
    timed = True

    shutdown_c: ClassVar[int]
    boost_startup_fs: ClassVar[int]
    pwm_pin: ClassVar[str]

    def setup(self) -> None:
        self.oscillator = self.keep("oscillator", Oscillator())
        self.power = PowerSequence(self)
        self.groups: list[Outputs] = []

    def boost_setting_v(self) -> float:
        raise NotImplementedError

    def boost_rating_ma(self) -> float:
        raise NotImplementedError

    def boost_nominal_hz(self) -> float:
        raise NotImplementedError

    def update_blocks(self) -> None:
        """Update whatever is not a group of LEDs. Power and the oscillator are up to date."""

    def restored(self) -> None:
        if max(self.oscillator.since, self.pwm_clock().since) > self.now:
            raise ValueError(f"{self.name}'s clock was set in the future")
        self.update()

    def responds(self) -> bool:
        return self.power.state.mode != "reset"

    def update(self) -> None:
        speed = _NOMINAL_RT_OHM / self.value("R_RT") * self.conditions.clock_factor
        self.oscillator.retime(self.now, speed)
        self.power.update()
        self.update_blocks()
        for group in self.groups:
            group.update()
        self._check_currents()

    def path(self, field: Field) -> str:
        """REGISTER.FIELD, or just the register if the field is all of it."""
        register = self._declared[field.address][0].name
        return register if field.mask == 0xFF else f"{register}.{field.name}"

    def external_hz(self) -> float:
        """The frequency on the PWM pin."""
        return 0.0 if self.pwm_pin in self.conditions.stuck_pins else self.value("PWM_HZ")

    def gate(self, selected: int) -> float:
        """The share of time for which external PWM lets an output be on."""
        if not selected:
            return 1.0
        return self.value("PWM_DUTY") if self.external_hz() else float(self.pin(self.pwm_pin))

    def gate_reasons(self, selected: int, field: str) -> Iterator[Reason]:
        if not self.gate(selected):
            yield Reason(
                f"external PWM gates it, and {self.pwm_pin} is low",
                f"drive {self.pwm_pin} high, or clear {field}",
            )

    def boost_v(self) -> float:
        """With the converter off, the battery still reaches its output through the diode."""
        idle_v = max(0.0, self.value("VDD") - _SCHOTTKY_V)
        rise_v = max(0.0, self.boost_setting_v() - idle_v)
        return round(idle_v + rise_v * self.power.soft_start_share(), 9)

    def _check_currents(self) -> None:
        normal, load_ma = self.mode() == "normal", 0.0
        if not normal and not self._reported:
            return
        for group in self.groups:
            for index, name in enumerate(group.names):
                peak_ma = group.peak_ma(index) if normal else 0
                if peak_ma and not group.own_supply_v() and name not in self.conditions.open_leds:
                    load_ma += peak_ma
                if peak_ma and group.current_ma(index) > group.rated_ma(index):
                    self.report_once(
                        "led-overcurrent",
                        name,
                        f"{name} is on with {group.current_ma(index):.1f} mA, and is rated for "
                        f"{group.rated_ma(index):g} mA in this mode. Use a larger resistor, or a "
                        "lower current setting.",
                    )
                else:
                    self.rearm("led-overcurrent", name)
        if self.power.state.boosting and load_ma > self.boost_rating_ma():
            self.report_once(
                "boost-overload",
                "boost",
                f"The LEDs are set to draw up to {load_ma:.0f} mA from the boost converter, which "
                f"is rated for {self.boost_rating_ma():.0f} mA at {self.boost_v():g} V from "
                f"{self.value('VDD'):g} V. Lower their currents, or light fewer at once.",
            )
        else:
            self.rearm("boost-overload", "boost")

    def _place(self, name: str) -> tuple[Outputs, int]:
        group = next(each for each in self.groups if name in each.names)
        return group, group.names.index(name)

    def mode(self) -> Mode:
        return self.power.state.mode

    def led(self, name: str) -> Led:
        group, index = self._place(name)
        duty = group.duty(index) if self.mode() == "normal" else 0.0
        supplied = not duty or group.supply_v() >= group.needed_v(index)
        return Led(name, duty, group.current_ma(index), supplied)

    def why(self, name: str) -> list[Reason]:
        group, index = self._place(name)
        reasons = [*self.power.reasons(), *group.reasons(index)]
        needed_v = group.needed_v(index)
        boosted = bool(self.get(EN_BOOST)) and not group.own_supply_v()
        supply_v = max(group.supply_v(), self.boost_setting_v() * boosted)
        if supply_v < needed_v:
            remedy = "raise BOOST_OUTPUT" if boosted else "set ENABLES.EN_BOOST to 1"
            if group.own_supply_v():
                remedy = "raise V_LED"
            elif not boosted and self.boost_setting_v() < needed_v:
                remedy += ", and raise BOOST_OUTPUT"
            reasons.append(Reason(f"it needs {needed_v:.2f} V and gets {supply_v:.2f} V", remedy))
        return reasons

    def readings(self) -> dict[str, Reading]:
        state, speed = self.power.state, self.oscillator.factor
        fed = [name for group in self.groups if not group.own_supply_v() for name in group.names]
        leds = map(self._shown_led, fed)
        return {
            "boost_v": self.boost_v(),
            "boost_hz": self.boost_nominal_hz() * speed * state.boosting,
            "autoload": bool(self.get(EN_AUTOLOAD)) and state.boosting,
            "load_ma": float(sum(led.average_ma for led in leds if led.supplied)),
            "pwm_hz": _PWM_FRAME_HZ * self.pwm_clock().factor * state.active,
            "thermal_shutdown": state.hot,
        }

    def pwm_clock(self) -> Oscillator:
        """The clock of the RGB or keypad outputs."""
        return self.oscillator

    def next_change(self) -> int:
        return min(group.next_change() for group in self.groups)
