"""The LP5521 as a whole: power modes, clock selection, register side effects, and its rules."""

from typing import ClassVar, Final

from msgspec import Struct

from vdev._values.info import Led, Mode, Output, Pin, Program, Quantity, Reading, Reason
from vdev._values.registers import Register
from vdev._values.time import NEVER, SECOND, US, format_duration, to_seconds
from vdev.chips import _supply as supply
from vdev.chips._lp5521 import registers as reg
from vdev.chips._lp5521.charge_pump import ChargePump
from vdev.chips._lp5521.diagnosis import channel_reasons
from vdev.chips._lp5521.engine import Engine, TickCounter
from vdev.chips._lp5521.instructions import CLOCK_HZ, decode
from vdev.chips._lp5521.trigger_port import TriggerPort
from vdev.chips._register_chip import RegisterChip

_STARTUP: Final = 500 * US
_SHUTDOWN_C, _RECOVERY_C = 150, 130
_MIN_SUPPLY_V: Final = 2.7
_DETECTED_HZ: Final = 15_000
_FAST_PWM_HZ: Final = 558
_TICKS_PER_PWM_CYCLE: Final = 128

_PC_ADDRESSES: Final = [register.address for register in reg.PC_REGISTERS]
_SPACING: Final = {
    reg.ENABLE.address: ("enable-write-too-soon", "ENABLE", 488 * US),
    reg.OP_MODE.address: ("op-mode-write-too-soon", "OP_MODE", 153 * US),
    **dict.fromkeys(_PC_ADDRESSES, ("pc-write-too-soon", "a PC register", 153 * US)),
}


def _log_duty(level: int) -> float:
    """Straight lines through (0, 0), (128, 1/4), (192, 1/2) and (255, 1)."""
    if level <= 128:
        return level / 512
    return 0.25 + (level - 128) / 256 if level <= 192 else 0.5 + (level - 192) / 126


class State(Struct):
    started: bool = False
    hot: bool = False
    power_save_from: int = NEVER
    last_writes: dict[str, int] = {}


class LP5521(RegisterChip):
    model = "lp5521"
    title = "Programmable three-channel LED driver"
    addresses = (0x32, 0x33, 0x34, 0x35)
    registers = reg.REGISTERS
    leds = (Output("R", "red"), Output("G", "green"), Output("B", "blue"))
    pins = (
        Pin("EN", "input", "Chip enable; low clears CHIP_EN and silences the bus", idle=True),
        Pin("INT", "open-drain", "Interrupt, active low; or a push-pull output", idle=True),
        Pin("TRIG", "open-drain", "Trigger in and out, active low", idle=True),
        Pin("GPO", "output", "General-purpose output"),
    )
    inputs = (
        supply.VDD,
        supply.TEMPERATURE,
        Quantity("CLK_32K", "Hz", CLOCK_HZ, 0, 1e6, "External clock; 0 for none"),
    )
    components = (
        Quantity("VF_R", "V", 2.0, 0, 6, "Forward voltage of the LED on R"),
        Quantity("VF_G", "V", 3.2, 0, 6, "Forward voltage of the LED on G"),
        Quantity("VF_B", "V", 3.2, 0, 6, "Forward voltage of the LED on B"),
    )
    rules: ClassVar[dict[str, str]] = {
        "enable-write-too-soon": "Two writes to ENABLE less than 488 us apart.",
        "op-mode-write-too-soon": "Two writes to OP_MODE less than 153 us apart.",
        "pc-write-too-soon": "Two writes to PC registers less than 153 us apart.",
        "program-write-outside-load": "A write to the program of a channel not in load mode.",
        "pc-access-while-running": "A read or write of a PC while its EXEC is not hold.",
        "engine-without-clock": "An engine should run, but the selected clock is absent.",
        "pwm-without-clock": "A direct channel needs the 256 Hz PWM, whose clock is absent.",
        "undefined-opcode": "An engine runs a word that is no command.",
        "led-without-headroom": "An LED is on, but its supply is off or too low.",
        "trigger-pulse-too-short": "TRIG is low for less than two clock cycles.",
        "disable-while-running": "The chip is disabled while a program runs on the internal clock.",
        "disable-with-pwm": "A lit direct channel is disabled while the pump's gain is automatic.",
        **supply.SUPPLY_RULES,
    }
    clock_input = "CLK_32K"
    timed = True
    _loop_pins = frozenset({"TRIG", "INT"})

    def setup(self) -> None:
        self.state = self.keep("chip", State())
        self.counter = self.keep("ticks", TickCounter())
        self.startup = self.timer("startup", self._finish_startup)
        # The port comes first, so that a trigger which arrives in a tick counts in that tick.
        self.port = self._add_loop("TRIG", TriggerPort(self))
        self.engines = [
            self._add_loop(f"engine {name}", Engine(self, index, self.counter))
            for index, name in enumerate(reg.CHANNELS)
        ]
        self.pump = ChargePump(self)

    def restored(self) -> None:
        for engine in self.engines:
            engine.instruction = decode(engine.state.word)
        self.update()

    # Power and clock.

    def responds(self) -> bool:
        return self._responds

    def update(self) -> None:
        state, now = self.state, self.now
        self._responds = supply.powered(self) and self.pin("EN")
        if not supply.powered(self):
            self._reset()
        if not self.pin("EN"):
            self.put(reg.CHIP_EN, 0)
        enabled = bool(self.get(reg.CHIP_EN))
        state.hot = supply.powered(self) and supply.overheated(
            self, state.hot, _SHUTDOWN_C, _RECOVERY_C
        )
        if state.started and not enabled:
            self._check_disable()
        if not enabled or state.hot:
            state.started = False
            self.startup.cancel()
        elif not state.started and not self.startup.running:
            self.startup.start(_STARTUP + self.conditions.startup_delay_fs)
        supply.check_supply(self, enabled, _MIN_SUPPLY_V)

        for engine in self.engines:
            engine.set_mode(self.get(reg.MODE[engine.index]), now)
        loading = self._loading()
        hertz = self.clock_hz() if state.started else 0
        period = round(SECOND / hertz) if hertz else 0
        self.port.retime(now, period)
        self.counter.retime(now, 0 if loading else period)
        for engine in self.engines:
            if engine.state.mode == reg.DIRECT and not loading:
                engine.state.direct_level = self.get(reg.PWM[engine.index])
            engine.refresh(now)

        may_save = state.started and self.get(reg.PWRSAVE_EN) and not loading
        state.power_save_from = min(state.power_save_from, now) if may_save else NEVER
        self.pump.assess()
        for engine in self.engines:
            self._check_channel(engine, clocked=bool(hertz))
        self.drive("GPO", bool(self.get(reg.GPO_LEVEL)))
        self._drive_int()

    def on_pin(self, name: str) -> None:
        if name == "TRIG":
            self.port.listen(self.now)
        elif name == "EN":
            self.update()

    def _reset(self) -> None:
        self.reset_registers()
        self.state.started = False
        self.state.last_writes = {}

    def _finish_startup(self) -> None:
        self.state.started = True
        self.update()

    def _loading(self) -> bool:
        return any(engine.state.mode == reg.LOAD for engine in self.engines)

    def _external_hz(self) -> float:
        return self.value("CLK_32K") * self.conditions.clock_factor

    def _uses_external_clock(self) -> bool:
        if self.get(reg.INT_CLK_EN):
            return False
        return not self.get(reg.CLK_DET_EN) or self._external_hz() >= _DETECTED_HZ

    def clock_hz(self) -> float:
        """The frequency of the selected clock. Under 1 Hz it counts as stopped."""
        if not self._uses_external_clock():
            return CLOCK_HZ * self.conditions.clock_factor
        return self._external_hz() if self._external_hz() >= 1 else 0.0

    def _power_save_begins(self) -> int:
        """When power save began or will, if every channel has enough darkness ahead then."""
        states = [engine.state for engine in self.engines]
        begins = max(self.state.power_save_from, *[state.quiet_from for state in states])
        return begins if all(begins < state.quiet_until for state in states) else NEVER

    def mode(self) -> Mode:
        if self.state.started:
            return "power-save" if self._power_save_begins() <= self.now else "normal"
        if not supply.powered(self):
            return "reset"
        return "startup" if self.get(reg.CHIP_EN) else "standby"

    # Registers.

    def write_register(self, register: Register, value: int) -> bool:
        address = register.address
        if address in _SPACING:
            self._check_spacing(*_SPACING[address])
        if address >= reg.PROGRAM_START[0]:
            self._write_program(address, value)
        elif address in _PC_ADDRESSES:
            engine = self.engines[_PC_ADDRESSES.index(address)]
            if self._pc_accessible(engine, "written, and the write was ignored"):
                engine.write_pc(value if engine.state.mode == reg.PROGRAM else 0)
        elif register is reg.RESET:
            if value == 0xFF:
                self._reset()
                self.update()
                return False
        else:
            if register is reg.OP_MODE:
                self._check_mode_change(value)
            super().write_register(register, value)
        return True

    def _write_program(self, address: int, value: int) -> None:
        engine = self.engines[(address - reg.PROGRAM_START[0]) // (2 * reg.PROGRAM_WORDS)]
        if engine.state.mode == reg.LOAD:
            self.memory[address] = value
        else:
            self.report(
                "program-write-outside-load",
                f"0x{address:02x} in {engine.name}'s program was written in "
                f"{reg.MODE_NAMES[engine.state.mode]} mode, and the write was ignored. Only a "
                f"channel in load mode takes writes: set OP_MODE.{engine.name}_MODE to 01b first.",
            )

    def peek(self, register: int) -> int:
        if register in _PC_ADDRESSES:
            index = _PC_ADDRESSES.index(register)
            return self.engines[index].state.pc if self.get(reg.EXEC[index]) == reg.HOLD else 0
        if register == reg.STATUS.address:
            present = self._uses_external_clock() and self._external_hz() >= _DETECTED_HZ
            return reg.EXT_CLK_USED.insert(self.memory[register], self.state.started and present)
        if register >= reg.PROGRAM_START[0] and not self._loading():
            return 0
        return self.memory[register]

    def read_register(self, address: int) -> int:
        if address < _PC_ADDRESSES[0]:
            return self._memory.content[address]
        value = self.peek(address)
        if address == reg.STATUS.address:
            if self.memory[address]:
                self.memory[address] = 0
                self._drive_int()
        elif address in _PC_ADDRESSES:
            self._pc_accessible(self.engines[_PC_ADDRESSES.index(address)], "read, and gave 0")
        return value

    def end_program(self, index: int, interrupt: bool) -> None:
        self.put(reg.EXEC[index], reg.HOLD)
        if interrupt:
            self.put(reg.INTERRUPT[index], 1)
            self._drive_int()

    def _drive_int(self) -> None:
        if self.get(reg.INT_AS_GPO):
            self.drive("INT", bool(self.get(reg.INT_LEVEL)))
        else:
            self.drive("INT", False if self.memory[reg.STATUS.address] else None)

    # Rules.

    def _check_spacing(self, rule: str, target: str, needed: int) -> None:
        last = self.state.last_writes.get(rule)
        self.state.last_writes[rule] = self.bus_time
        if last is not None and self.bus_time - last < needed:
            self.report(
                rule,
                f"{target[0].upper()}{target[1:]} was written "
                f"{format_duration(to_seconds(self.bus_time - last))} after the previous such "
                f"write. The chip takes it over on its 32 kHz clock, so these writes must be "
                f"{needed // US} us apart: add a delay between them.",
            )

    def _pc_accessible(self, engine: Engine, access: str) -> bool:
        execution = self.get(reg.EXEC[engine.index])
        if execution != reg.HOLD:
            self.report(
                "pc-access-while-running",
                f"With EXEC at {reg.EXEC_NAMES[execution]}, {engine.name}_PC was {access}. A PC "
                f"is accessible only in hold: set ENABLE.{engine.name}_EXEC to 00b first.",
            )
        return execution == reg.HOLD

    def _check_mode_change(self, op_mode: int) -> None:
        if not self.state.started or self.get(reg.CP_MODE) != reg.PUMP_AUTO:
            return
        for engine in self.engines:
            disabling = reg.MODE[engine.index].extract(op_mode) == reg.DISABLED
            if disabling and engine.state.mode == reg.DIRECT and self.get(reg.PWM[engine.index]):
                self.report(
                    "disable-with-pwm",
                    f"{engine.name} went from direct mode to disabled with {engine.name}_PWM not "
                    "0, which upsets the charge pump's automatic gain. Write the PWM value 0 "
                    "before disabling the channel.",
                )

    def _check_disable(self) -> None:
        running = [each.name for each in self.engines if each.state.mode == reg.PROGRAM]
        if running and not self._uses_external_clock():
            self.report(
                "disable-while-running",
                f"The chip was disabled with {', '.join(running)} in run mode on the internal "
                "clock, so a restart may begin at the wrong PC. Set OP_MODE to disabled first.",
            )

    def _check_channel(self, engine: Engine, *, clocked: bool) -> None:
        name, started = engine.name, self.state.started
        unclocked = started and not clocked
        remedy = "Set CONFIG.INT_CLK_EN for the internal clock, or feed CLK_32K."
        if unclocked and engine.state.phase != "idle":
            self.report_once(
                "engine-without-clock",
                name,
                f"Engine {name} should run, but CONFIG selects the external clock and CLK_32K has "
                f"none, so it stands still. {remedy}",
            )
        else:
            self.rearm("engine-without-clock", name)
        if unclocked and 0 < engine.state.direct_level < 255 and not self.get(reg.PWM_HF):
            self.report_once(
                "pwm-without-clock",
                name,
                f"LED {name} is dimmed by the 256 Hz PWM, which runs from the 32 kHz clock, but "
                f"CONFIG selects the external clock and CLK_32K has none. {remedy}",
            )
        else:
            self.rearm("pwm-without-clock", name)
        if not engine.starved:
            self.rearm("led-without-headroom", name)
        elif started and engine.level(self.now):
            self.report_once("led-without-headroom", name, engine.starved)

    # What the chip shows.

    def current_ma(self, channel: int) -> float:
        return self.memory[reg.CURRENT[channel].address] / 10

    def led(self, name: str) -> Led:
        engine = self.engines[reg.CHANNELS.index(name)]
        level = engine.level(self.now) if self.state.started else 0
        duty = _log_duty(level) if self.get(reg.LOG_EN) else level / 255
        return Led(name, duty, self.current_ma(engine.index), not (level and engine.starved))

    def why(self, name: str) -> list[Reason]:
        engine = self.engines[reg.CHANNELS.index(name)]
        general = supply.supply_reasons(self, self.state.hot, _RECOVERY_C)
        return [*general, *channel_reasons(self, engine)]

    def readings(self) -> dict[str, Reading]:
        started = self.state.started
        clock_hz = self.clock_hz() * started
        fast_hz = _FAST_PWM_HZ * self.conditions.clock_factor * started
        return {
            "vout_v": self.pump.output_v(),
            "gain": self.pump.gain(),
            "clock": "external" if self._uses_external_clock() else "internal",
            "clock_hz": clock_hz,
            "pwm_hz": fast_hz if self.get(reg.PWM_HF) else clock_hz / _TICKS_PER_PWM_CYCLE,
            "thermal_shutdown": self.state.hot,
        }

    def programs(self) -> tuple[Program, ...]:
        return tuple(engine.program(self.now) for engine in self.engines)

    def next_change(self) -> int:
        # Power save can only begin between instructions at a ramp's step, so steps cover it.
        return min(engine.next_step(self.now) for engine in self.engines)
