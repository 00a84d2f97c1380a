"""The LP3958 lighting management unit, with a high-voltage boost converter for LED strings."""

from typing import ClassVar, Final

from msgspec import Struct

from vdev._values.info import Output, Pin
from vdev._values.registers import Register
from vdev._values.time import MS, US, format_duration, to_seconds
from vdev.chips._lp395x import keypad, outputs, power, unit
from vdev.chips._lp395x.backlight import SLOPES, Backlight, Controls, current_field
from vdev.chips._lp395x.power import OFF_ON

_STRINGS: Final = ("MAIN", "SUB")
_GPIOS: Final = ("GPIO0", "GPIO1", "GPIO2")
_MIN_RESET_PULSE: Final = 10 * US
_BOOST_V: Final = [min(max(code, 8), 18) for code in range(256)]

WLED_CONTROL = Register(0x03, "WLED_CONTROL", "The backlights, and the one fader that they share")
SLOPE = WLED_CONTROL.field("SLOPE", 5, "Time of a full fade", SLOPES)
FADE_SEL = WLED_CONTROL.field("FADE_SEL", 4, "The DAC that fades", _STRINGS)
EN_FADE = WLED_CONTROL.field("EN_FADE", 3, "", OFF_ON)
DISPL = WLED_CONTROL.field("DISPL", 2, "SUB uses MAIN's DAC", ("separate", "joined"))
EN_STRING = [WLED_CONTROL.field(f"EN_{name}", 1 - n, "", OFF_ON) for n, name in enumerate(_STRINGS)]

CURRENTS = [Register(4 + n, f"{s}_CURRENT", f"Current of {s}") for n, s in enumerate(_STRINGS)]

GPIO_CONTROL = Register(0x06, "GPIO_CONTROL", "Direction of the GPIOs")
EN_PWM_PIN = GPIO_CONTROL.field("EN_PWM_PIN", 4, "GPIO0 is the external PWM input", OFF_ON)
OEN = [GPIO_CONTROL.field(f"OEN{n}", n, "", ("input", "output")) for n in range(3)]

GPIO_DATA = Register(0x07, "GPIO_DATA", "Levels to drive; a read gives the pins")
DATA = [GPIO_DATA.field(f"DATA{n}", n, "", ("low", "high")) for n in range(3)]

BOOST_OUTPUT = Register(0x0D, "BOOST_OUTPUT", "Boost voltage, taken as 8 to 18", reset=0x08)
BOOST = BOOST_OUTPUT.field("BOOST", (7, 0), "", [f"{volts} V" for volts in _BOOST_V])

PWM_ENABLE = keypad.PWM_ENABLE.copy()
GATED = [PWM_ENABLE.field(f"EN_{name}_PWM", 1 - n, "", OFF_ON) for n, name in enumerate(_STRINGS)]


class _Strings(Backlight):
    __slots__ = ()

    names = _STRINGS
    currents = tuple(map(current_field, CURRENTS, _STRINGS))

    def slope(self, dac: int) -> int | None:
        chip = self._chip
        return chip.get(SLOPE) if chip.get(EN_FADE) and chip.get(FADE_SEL) == dac else None

    def controls(self, index: int) -> Controls:
        return Controls(0 if self._chip.get(DISPL) else index, EN_STRING[index], GATED[index])

    def forward_v(self, index: int) -> float:
        return self._chip.value(f"VF_{self.names[index]}")


class ResetPin(Struct):
    fell: int | None = None


class LP3958(unit.LightingUnit):
    model = "lp3958"
    title = "Lighting management unit with a high-voltage boost converter"
    addresses = (0x59,)
    registers = (
        *(keypad.CONTROL, keypad.KEYPAD, keypad.KEYPAD_MAX_CURRENT, WLED_CONTROL, *CURRENTS),
        *(GPIO_CONTROL, GPIO_DATA, power.ENABLES, BOOST_OUTPUT, PWM_ENABLE),
    )
    leds = tuple(map(Output, (*keypad.Keypad.names, *_STRINGS)))
    pins = (
        unit.NRST,
        Pin("GPIO0", "io", "General-purpose pin; or external PWM, active high"),
        *(Pin(name, "io", "General-purpose pin") for name in _GPIOS[1:]),
    )
    inputs = unit.INPUTS
    components = (
        unit.R_RT,
        outputs.resistor("R_KEY", 8200, "Sets the keypad outputs' largest current"),
        outputs.resistor("R_BALLAST", 1000, "In series with each keypad string, for switch mode"),
        outputs.forward_voltage("VF_KEY", 6.4, "KEY1, KEY2 or KEY3, in all"),
        outputs.forward_voltage("VF_MAIN", 12.8, "MAIN, in all"),
        outputs.forward_voltage("VF_SUB", 6.4, "SUB, in all"),
        outputs.own_supply("keypad"),
    )
    rules: ClassVar[dict[str, str]] = {
        "undocumented-autoincrement": "One message reads or writes several registers.",
        "reset-pulse-too-short": "NRST is low for less than 10 us.",
    }
    shutdown_c = 150
    boost_startup_fs = 20 * MS
    pwm_pin = "GPIO0"

    def setup(self) -> None:
        super().setup()
        self._reset_pin = self.keep("NRST", ResetPin())
        self.groups += [keypad.Keypad(self), _Strings(self)]

    def update_blocks(self) -> None:
        for number, name in enumerate(_GPIOS):
            drives = self.get(OEN[number]) and not (name == self.pwm_pin and self.get(EN_PWM_PIN))
            self.drive(name, bool(self.get(DATA[number])) if drives else None)

    def on_pin(self, name: str) -> None:
        if name == "NRST":
            self._time_reset_pulse()
        self.update()

    def _time_reset_pulse(self) -> None:
        fell, self._reset_pin.fell = self._reset_pin.fell, None if self.pin("NRST") else self.now
        if fell is not None and self.pin("NRST") and self.now - fell < _MIN_RESET_PULSE:
            self.report(
                "reset-pulse-too-short",
                f"NRST was low for {format_duration(to_seconds(self.now - fell))}. The chip was "
                "reset here, but a real one needs 10 us: hold the pin low for longer.",
            )

    def on_autoincrement(self) -> None:
        self.report(
            "undocumented-autoincrement",
            "One message went on to a second register. That works here as on the LP3952, but the "
            "LP3958's datasheet does not promise it: use one transfer for each register.",
        )

    def gate(self, selected: int) -> float:
        return super().gate(selected and self.get(EN_PWM_PIN))

    def peek(self, register: int) -> int:
        if register == GPIO_DATA.address:
            return sum(self.pin(name) << number for number, name in enumerate(_GPIOS))
        return self._memory.content[register]

    def boost_setting_v(self) -> float:
        return _BOOST_V[self.get(BOOST)]

    def boost_rating_ma(self) -> float:
        return 70

    def boost_nominal_hz(self) -> float:
        return 1e6
