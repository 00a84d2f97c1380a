"""The LP5521: three LEDs with an engine each, a charge pump, and the pins INT, TRIG and GPO.

`LP55xx` has the engines, the power modes and the registers that the family shares. Its opening
comment explains when the hooks here are called.
"""

from collections.abc import Mapping
from typing import ClassVar

from msgspec import structs

from vdev._values.causes import Cause
from vdev._values.info import Output, Pin, Quantity, Reading
from vdev._values.registers import Field
from vdev._values.remedy_steps import Advance, DrivePin, ReadRegister, SetInput, Step
from vdev.chips import _supply as supply
from vdev.chips._lp55xx.engine import EnginePins
from vdev.chips._lp55xx.family import EN, LP55xx
from vdev.chips._lp55xx.instructions import EXTERNAL
from vdev.chips._lp55xx.lp5521 import registers as reg
from vdev.chips._lp55xx.lp5521.charge_pump import BYPASS_DELAY, ChargePump, load_of
from vdev.chips._lp55xx.lp5521.headroom import TYPICAL_FORWARD_V, shortfall
from vdev.chips._lp55xx.lp5521.headroom_monitor import HeadroomMonitor
from vdev.chips._lp55xx.lp5521.pins import LP5521Pins
from vdev.chips._lp55xx.lp5521.trigger_port import PortState, TriggerPort
from vdev.chips._lp55xx.power_save_history import lit_together
from vdev.chips._lp55xx.registers import DISABLED, RESET_COMMAND
from vdev.chips._remedies import set_field


class LP5521(LP55xx):
    model = "lp5521"
    title = "Programmable three-channel LED driver"
    addresses = (0x32, 0x33, 0x34, 0x35)
    registers = reg.REGISTERS
    common = reg.COMMON
    leds = (Output("R", "red"), Output("G", "green"), Output("B", "blue"))
    led_registers = reg.LEDS
    pins = (
        EN,
        Pin("INT", "open-drain", "Interrupt, active low; or a push-pull output", idle=True),
        Pin("TRIG", "open-drain", "Trigger in and out, active low", idle=True),
        Pin("GPO", "output", "General-purpose output"),
    )
    components = tuple(
        Quantity(f"VF_{name}", "V", volts, 0, 6, f"Forward voltage of the LED on {name}")
        for name, volts in zip(reg.CHANNELS, TYPICAL_FORWARD_V, strict=True)
    )
    rules: ClassVar[dict[str, str]] = {
        "led-without-headroom": (
            "An LED is on, but its supply is off or under its forward voltage plus 50 mV."
        ),
        "trigger-pulse-too-short": "TRIG is low for less than two clock cycles, or 61 us.",
        "disable-with-pwm": (
            "A lit direct channel on the pump is disabled while the gain is automatic."
        ),
    }
    warning_rules: ClassVar[dict[str, str]] = {
        "access-soon-after-en": "The chip is addressed within 1 ms of EN rising."
    }
    detected_clock_hz = 15_000
    trigger_pin = "TRIG"
    unacknowledged_reset = (reg.COMMON.reset, RESET_COMMAND)
    _loop_pins = frozenset({"TRIG", "INT"})

    @classmethod
    def engine_of(cls, led: str, registers: Mapping[int, int] | bytearray) -> int:
        return reg.CHANNELS.index(led)

    def setup(self) -> None:
        super().setup()
        self._headroom = HeadroomMonitor(
            self, self._pump(), self._shared, self._reported, lambda: self._timeline.touch(self)
        )
        self._handle([reg.GPO.address], write=self._write_gpo)

    def update(self) -> None:
        super().update()
        self._pins.drive_outputs()

    def _configure_outputs(self) -> None:
        self._port.set_period(self.now, self._clock_period)
        self._headroom.configure(self._pump(), started=self._state.started)

    def _pump(self) -> ChargePump:
        return ChargePump(
            self.value(supply.VDD.name),
            self.get(reg.CP_MODE),
            bool(self.get(reg.R_TO_BATT)),
            tuple(map(self.value, reg.FORWARD_VOLTAGES)),
            self.conditions.open_leds,
        )

    # Registers.

    def _write_gpo(self, address: int, value: int) -> bool:
        self._cells[address] = value
        self._pins.drive_outputs()
        return True

    def _write_reset(self, address: int, value: int) -> bool:
        """The chip resets before it can acknowledge the byte."""
        super()._write_reset(address, value)
        return value != RESET_COMMAND

    def _check_mode_change(self, modes: list[int]) -> None:
        pump = self._headroom.pump
        if pump.mode != reg.PUMP_AUTO or not self._state.started:
            return
        for engine, mode in zip(self._engines, modes, strict=True):
            if mode != DISABLED or not engine.state.direct_level or not pump.feeds(engine.index):
                continue
            if self._cells[reg.LEDS[engine.name].pwm.address]:
                self.report(
                    "disable-with-pwm",
                    f"{engine.name} went from direct mode to disabled with {engine.name}_PWM not "
                    "0, which upsets the charge pump's automatic gain. Write the PWM value 0 "
                    "before disabling the channel.",
                )

    # Pins.

    def _connect_engines(self) -> EnginePins:
        # The port is added before the engines, so that a trigger counts in the tick of its arrival.
        state = self.keep("TRIG", PortState())
        port = TriggerPort(self, state, self._link("TRIG"), self._deliver_trigger)
        self._port = self._add_loop("TRIG", port)
        self._pins = LP5521Pins(self, port, self._link)
        return self._pins

    def _addressed_too_soon(self, message: str) -> None:
        """Only a warning: revision D of the datasheet has no such wait, unlike the LP5562's."""
        self.warn("access-soon-after-en", message)

    def _deliver_trigger(self, now: int) -> None:
        for engine in self._engines:
            engine.receive_trigger(EXTERNAL, now)

    def on_pin(self, name: str) -> None:
        if name == "TRIG":
            self._port.listen(self.now)
        elif name == "EN":
            self.update()

    def steps_to_raise(self, pin: str) -> tuple[Step, ...]:
        if pin == "TRIG":
            return (Advance(self._port.state.sending_until - self.now),)
        waking: list[Step] = [] if self.pin("EN") else [DrivePin(self.name, "EN", True)]
        if not supply.powered(self):
            waking.append(SetInput(self.name, supply.VDD.name, supply.VDD.default))
        if pin == "INT" and not self.get(reg.INT_AS_GPO):
            return (*waking, ReadRegister(self.name, "STATUS"))
        return (*waking, set_field(self, reg.GPO_LEVEL if pin == "GPO" else reg.INT_LEVEL, 1))

    # The charge pump.

    @classmethod
    def config_to_light(cls, config: int) -> list[tuple[Field, int]]:
        return [(reg.CP_MODE, reg.PUMP_AUTO)] if reg.CP_MODE.extract(config) == reg.PUMP_OFF else []

    def _check_later(self) -> None:
        self._headroom.check_pending = True
        super()._check_later()

    def _check_lasting_states(self) -> None:
        super()._check_lasting_states()
        self._headroom.check(self.now)
        if self._headroom.load_matters():
            self._recheck_on_write = True

    def _load(self) -> list[float]:
        return load_of(self._cells, [engine.level(self.now) for engine in self._engines])

    def _is_supplied(self, led: str) -> bool:
        channel, headroom = reg.CHANNELS.index(led), self._headroom
        return not (headroom.can_starve[channel] and headroom.pump.starves(channel, self._load()))

    def _led_supply_causes(self, led: str, current_ma: float) -> list[Cause]:
        channel, pump, load = reg.CHANNELS.index(led), self._headroom.pump, self._load()
        load[channel] = current_ma
        if not supply.powered(self):
            # An earlier cause has the step that brings VDD back.
            pump = structs.replace(pump, vdd=supply.VDD.default)
        return [shortfall(self, pump, channel, load)] if pump.starves(channel, load) else []

    def _gain(self) -> float:
        pump, now = self._headroom.pump, self.now
        if pump.mode == reg.PUMP_OFF or not self._state.started:
            return 0.0
        if self.mode() == "power-save":
            return 1.0
        recent = lit_together([each.state for each in self._engines], now - BYPASS_DELAY, now)
        return pump.gain([load_of(self._cells, lit) for lit in recent])

    def readings(self) -> dict[str, Reading]:
        pump, gain, load = self._headroom.pump, self._gain(), self._load()
        conducting = [0.0 if pump.starves(channel, load) else ma for channel, ma in enumerate(load)]
        return {"vout_v": pump.output_v(gain, conducting), "gain": gain, **super().readings()}
