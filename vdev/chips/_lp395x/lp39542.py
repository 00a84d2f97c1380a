"""The LP39542: an LP3952 with backlights, a flash, an external clock and two more ADC inputs."""

from typing import ClassVar, Final

from vdev._values.info import Output, Pin, Quantity, Reading
from vdev._values.registers import Register
from vdev.chips._lp395x import flash, outputs, unit
from vdev.chips._lp395x import rgb_registers as reg
from vdev.chips._lp395x.adc import LIGHT_RANGE_UA
from vdev.chips._lp395x.backlight import SLOPES, Backlight, Controls, current_field
from vdev.chips._lp395x.lp3952 import LP3952
from vdev.chips._lp395x.oscillator import Oscillator
from vdev.chips._lp395x.power import OFF_ON

_SYNC_HZ: Final = 5e6
_MAX_PWM_HZ: Final = 1000
_BANKS: Final = ("1_4", "5_6")

EXT_PWM_CONTROL = reg.EXT_PWM_CONTROL.copy()
GATED = [EXT_PWM_CONTROL.field(f"WLED{b}_PWM", 7 - n, "", OFF_ON) for n, b in enumerate(_BANKS)]

WLED_CONTROL = Register(0x08, "WLED_CONTROL", "The two backlight banks")
SLOPE = [
    WLED_CONTROL.field(f"SLOPE_W{bank}", 5 + n, "Time of a full fade", SLOPES)
    for n, bank in enumerate(_BANKS)
]
EN_FADE = [WLED_CONTROL.field(f"EN_FADE_W{b}", 3 + n, "", OFF_ON) for n, b in enumerate(_BANKS)]
DISPL = WLED_CONTROL.field(
    "DISPL", 2, "WLED5 and 6 obey WLED1-4's controls", ("separate", "joined")
)
EN_BANK = [WLED_CONTROL.field(f"EN_W{bank}", 1 - n, "", OFF_ON) for n, bank in enumerate(_BANKS)]

CURRENTS = [Register(0x09 + n, f"WLED{b}", "Current of a bank") for n, b in enumerate(_BANKS)]

ENABLES = reg.ENABLES.copy()
PWM_SYNC = ENABLES.field("PWM_SYNC", 7, "Clock of RGB and flash timing", ("internal", "external"))


class _Banks(Backlight):
    __slots__ = ()

    names = tuple(f"WLED{number}" for number in range(1, 7))
    currents = tuple(current_field(register, register.name) for register in CURRENTS)
    _controls = tuple(Controls(bank, EN_BANK[bank], GATED[bank]) for bank in (0, 1))

    def slope(self, dac: int) -> int | None:
        return self._chip.get(SLOPE[dac]) if self._chip.get(EN_FADE[dac]) else None

    def controls(self, index: int) -> Controls:
        return self._controls[index >= 4 and not self._chip.get(DISPL)]

    def forward_v(self, index: int) -> float:
        return self._chip.value("VF_WLED")


class LP39542(LP3952):
    model = "lp39542"
    title = "Lighting management unit with backlights, colour LEDs and a flash"
    default_address = 0x55
    registers = reg.register_map(
        dict(enumerate(("audio", "temperature", "light", "none"))),
        *(EXT_PWM_CONTROL, WLED_CONTROL, *CURRENTS, ENABLES, flash.HC_FLASH),
    )
    leds = (*LP3952.leds, *map(Output, _Banks.names), Output("FLASH"))
    pins = (
        unit.NRST,
        Pin("SYNC_PWM", "input", "External PWM, active high; or the external clock"),
        Pin("FLASH_EN", "input", "High fires the flash"),
    )
    inputs = (
        *LP3952.inputs,
        Quantity("ASE_UA", "uA", 0, 0, 1000, f"Light sensor current; {LIGHT_RANGE_UA:g} reads 255"),
    )
    components = (
        *LP3952.components,
        outputs.resistor("R_FLASH", 910, "Sets the flash current"),
        outputs.forward_voltage("VF_WLED", 3.2, "WLED1 to WLED6"),
        outputs.forward_voltage("VF_FLASH", 3.5, "FLASH"),
    )
    rules: ClassVar[dict[str, str]] = {
        "sync-without-clock": "PWM_SYNC selects the external clock, and SYNC_PWM has none.",
        "pwm-too-fast": "An output is gated by external PWM of more than 1 kHz.",
    }
    clock_input = "PWM_HZ"
    pwm_pin = "SYNC_PWM"
    adc_inputs = (reg.AUDIO, reg.TEMPERATURE, reg.LIGHT, reg.NO_INPUT)

    def setup(self) -> None:
        super().setup()
        self._rgb_clock = self.keep("rgb clock", Oscillator())
        self._flash = flash.Flash(self)
        self.groups += [_Banks(self), self._flash]

    def pwm_clock(self) -> Oscillator:
        return self._rgb_clock

    def update_blocks(self) -> None:
        super().update_blocks()
        hertz, synced = self.external_hz(), self.get(PWM_SYNC)
        external = hertz * self.conditions.clock_factor / _SYNC_HZ
        self._rgb_clock.retime(self.now, external if synced else self.oscillator.factor)
        active = self.power.state.active
        if active and not self._rgb_clock.rate:
            self.report_once(
                "sync-without-clock",
                "SYNC_PWM",
                "ENABLES.PWM_SYNC is set and SYNC_PWM has no clock, so patterns and blinking stand "
                "still and a timed flash never ends. Feed the pin 5 MHz, or clear the bit.",
            )
        else:
            self.rearm("sync-without-clock", "SYNC_PWM")
        gated = self.memory[EXT_PWM_CONTROL.address] or self.get(flash.HC_PWM)
        if active and gated and hertz > _MAX_PWM_HZ:
            self.report_once(
                "pwm-too-fast",
                "SYNC_PWM",
                f"An output is gated by external PWM at {hertz:,.0f} Hz, and the most allowed is "
                "1 kHz. Lower the frequency, or clear the output's PWM bit.",
            )
        else:
            self.rearm("pwm-too-fast", "SYNC_PWM")

    def boost_rating_ma(self) -> float:
        """400 mA, but from a 3.0 V battery only 300 mA at 5 V; straight lines in between."""
        worst_ma = 400 - 100 * min(1.0, self.boost_setting_v() - 4)
        battery = min(1.0, max(0.0, round((self.value("VDD") - 3.0) / 0.6, 9)))
        return worst_ma + (400 - worst_ma) * battery

    def readings(self) -> dict[str, Reading]:
        return {**super().readings(), "flash": self._flash.state.phase}
