"""`LP55xx`, the base of the family's chips: power modes, clock, engines and common registers.

A chip declares its registers and LEDs, and says which engine drives each LED. It adds a handler for
each register of its own, and overrides the hooks under "For a chip to override" for whatever else
it has, such as a charge pump or more pins.

`update` works the whole chip out from its registers and inputs, in these steps:

    update          reset, EN, thermal shutdown and startup, and then
    _apply_config   the clock's period, and then
    _apply_modes    each engine's mode, and whether power save is allowed, and then
    _check_later    the rules on states that last

A write joins those steps as late as it can, so a write to OP_MODE begins at `_apply_modes`. It must
leave the chip as `update` would.

A state that lasts, such as an engine without a clock, is checked when the transfer ends, so that a
burst may pass through any state on its way.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Final

from vdev._values.causes import Cause
from vdev._values.info import Led, Mode, Pin, Program, Quantity, Reading
from vdev._values.registers import Field, Register
from vdev._values.time import NEVER
from vdev.chips import _supply as supply
from vdev.chips._clearings import Trigger
from vdev.chips._lp55xx import cautions
from vdev.chips._lp55xx import registers as reg
from vdev.chips._lp55xx.clock import CLK_32K, TickCounter, external_clock, internal_clock
from vdev.chips._lp55xx.diagnosis import Diagnosis
from vdev.chips._lp55xx.dump import shown_pcs, store_dump
from vdev.chips._lp55xx.engine import Engine, EnginePins, SharedEngineState
from vdev.chips._lp55xx.power_save_history import saving_power
from vdev.chips._lp55xx.program_memory import WriteLatch
from vdev.chips._lp55xx.registers import DIRECT, CommonRegisters, LedRegisters
from vdev.chips._lp55xx.rules import (
    RULES,
    SPACING,
    WAIT_AFTER_EN,
    RuleChecker,
    format_gap,
    wait_left_after_en,
)
from vdev.chips._lp55xx.state import CommonState, EngineState
from vdev.chips._remedies import DiagnosingChip

EN: Final = Pin("EN", "input", "Chip enable; low clears CHIP_EN and silences the bus", idle=True)
MIN_SUPPLY_V: Final = 2.7

_SHUTDOWN_C, _RECOVERY_C = 150, 130
_FAST_PWM_HZ: Final = 558
_TICKS_PER_PWM_CYCLE: Final = 128
_FIRST_PWM: Final = reg.DIRECT_PWM.start

WriteHandler = Callable[[int, int], bool]
"""Takes the address and the value, and returns whether to acknowledge."""
ReadHandler = Callable[[int], int]
"""Takes the address."""


def _log_duty(level: int) -> float:
    """Straight lines through (0, 0), (128, 1/4), (192, 1/2) and (255, 1)."""
    if level <= 128:
        return level / 512
    return 0.25 + (level - 128) / 256 if level <= 192 else 0.5 + (level - 192) / 126


class LP55xx(DiagnosingChip):
    """A subclass also declares `model`, `title`, `addresses`, `registers` and `leds`."""

    common: ClassVar[CommonRegisters]
    led_registers: ClassVar[Mapping[str, LedRegisters]]
    """By the LED's name."""
    detected_clock_hz: ClassVar[int]
    """The slowest clock on CLK_32K that the chip detects."""
    trigger_pin: ClassVar[str | None] = None
    """The pin that carries the engines' external trigger, if the chip has one."""
    engine_selectors: ClassVar[Mapping[str, Field]] = {}
    """If the chip has a map of LEDs, each LED's field in it. The value 0 selects the LED's own PWM
    register, and 1 to 3 an engine."""
    leaves_run_by_disabled: ClassVar[bool] = False
    """Whether an engine in run mode must be disabled before it is given another mode."""

    pins: ClassVar[tuple[Pin, ...]] = (EN,)
    inputs: ClassVar[tuple[Quantity, ...]] = (supply.VDD, supply.TEMPERATURE, CLK_32K)
    rules: ClassVar[dict[str, str]] = RULES
    warning_rules: ClassVar[dict[str, str]] = cautions.WARNING_RULES
    clock_input = CLK_32K.name
    timed = True
    oscillator_tolerance = 0.07

    # For a chip to override. The class methods also serve tools that have only its registers.

    @classmethod
    def engine_of(cls, led: str, registers: Mapping[int, int] | bytearray) -> int | None:
        """The index of the engine that drives an LED, or None if its own PWM register does.

        The code here attends only to the engines' levels. A chip that can return None must see to
        power save and `_check_later` when such an LED goes on or off.
        """
        raise NotImplementedError

    @classmethod
    def config_to_light(cls, config: int) -> list[tuple[Field, int]]:
        """What must change in this value of CONFIG, apart from the clock, for LEDs to light."""
        return []

    @classmethod
    def selections_for(
        cls, wanted: Mapping[int, str], registers: Mapping[int, int]
    ) -> list[tuple[Field, int]]:
        """What must change in the map of LEDs before some engines are given programs.

        `wanted` has the LEDs that each program is for, such as "RG" or "", by its engine's index.
        """
        return []

    def _connect_engines(self) -> EnginePins:
        """Make the pins that the engines use. `setup` calls this before it makes the engines."""
        return EnginePins()

    def _configure_outputs(self) -> None:
        """CONFIG, an input or the power mode may have changed. `_apply_modes` follows."""

    def _check_mode_change(self, modes: list[int]) -> None:
        """Check the chip's own rules on a write to OP_MODE, before the engines change modes."""

    def _addressed_too_soon(self, message: str) -> None:
        """The chip was addressed within 1 ms of EN rising, as `message` says."""

    def _is_supplied(self, led: str) -> bool:
        """Whether an LED whose level is above 0 has the voltage that it needs."""
        raise NotImplementedError

    def _led_supply_causes(self, led: str, current_ma: float) -> list[Cause]:
        """Why an LED would lack voltage at this current, whether or not it is switched on."""
        raise NotImplementedError

    # Setting up.

    def setup(self) -> None:
        self._cells = self.memory
        self._state = self.keep("chip", CommonState())
        counter = self.keep("ticks", TickCounter())
        self._latch = self.keep("write latch", WriteLatch())
        self._startup = self.timer("startup", self._finish_startup)
        self._rules = RuleChecker(self, self._state)

        self._shared = SharedEngineState(
            self.common, self.trigger_pin, self._cells, counter, self._connect_engines()
        )
        self._shared.on_undefined_word = self._rules.report_undefined_word
        self._engines = self._shared.engines
        for index, name in enumerate(self.common.engine_names):
            state = self.keep(f"engine {name}", EngineState())
            engine = Engine(self, index, state, self._shared)
            self._engines.append(self._add_loop(f"engine {name}", engine))

        # `update` works these out.
        self._responds = False
        self._may_be_too_soon = False
        """EN has risen, and no transfer has been judged against that yet."""
        self._clock = internal_clock(1.0)
        self._clock_period = 0
        """0 unless the chip has started and its clock runs."""
        self._lacks_clock = False
        """The chip has started, and the selected clock is absent."""
        self._loading = False
        """Some engine is in load mode, which freezes all three."""
        self._recheck_on_write = False
        """Whether a write of a level, a current or EXEC may begin or end a state that breaks a
        rule. Mostly it cannot, and then those writes skip `_check_later`."""

        self._write_handlers: dict[int, WriteHandler] = {}
        self._read_handlers: dict[int, ReadHandler] = {}
        self._peek_handlers: dict[int, ReadHandler] = {}
        currents = [led.current.address for led in self.led_registers.values()]
        self._handle([reg.ENABLE], write=self._write_enable)
        self._handle([reg.OP_MODE], write=self._write_op_mode)
        self._handle(reg.DIRECT_PWM, write=self._write_pwm)
        self._handle(currents, write=self._write_current)
        self._handle([reg.CONFIG], write=self._write_config)
        self._handle(reg.PC, write=self._write_pc, peek=self._peek_pc, read=self._read_pc)
        self._handle([reg.STATUS], peek=self._peek_status, read=self._read_status)
        self._handle([reg.RESET], write=self._write_reset)
        self._handle(reg.PROGRAM_MEMORY, write=self._write_program, peek=self._peek_program)

    def _handle(
        self,
        addresses: Sequence[int],
        *,
        write: WriteHandler | None = None,
        peek: ReadHandler | None = None,
        read: ReadHandler | None = None,
    ) -> None:
        """Set the handlers of some registers. Every register that takes writes needs `write`.

        `peek` is for a register that does not read as it is stored. `read` is for one whose read
        has a side effect too.
        """
        if write:
            self._write_handlers.update(dict.fromkeys(addresses, write))
        if peek:
            self._peek_handlers.update(dict.fromkeys(addresses, peek))
        if read := read or peek:
            self._read_handlers.update(dict.fromkeys(addresses, read))

    def restored(self) -> None:
        self._cells = self._shared.memory = self.memory
        for engine in self._engines:
            engine.restored(self.now)
        self.update()

    # Power, clock and modes.

    def responds(self) -> bool:
        if self._may_be_too_soon:
            self._check_wait_after_en()
        return self._responds

    def _check_wait_after_en(self) -> None:
        self._may_be_too_soon = False
        if left := wait_left_after_en(self, self._state):
            self._addressed_too_soon(
                f"The chip was addressed {format_gap(WAIT_AFTER_EN - left)} after EN rose, when a "
                "real one may not answer yet. Wait 1 ms after raising EN."
            )

    def update(self) -> None:
        state, en_high = self._state, self.pin(EN.name)
        needed_v = supply.POWER_ON_RESET_V if state.powered else self.reset_release_v
        powered = state.powered = self.value(supply.VDD.name) >= needed_v
        if state.en_low and en_high:
            self.note_time(EN.name, state.en_rose)
        state.en_low = not en_high
        self._responds = powered and en_high
        self._may_be_too_soon = self._responds and bool(state.en_rose)
        if not powered:
            self._reset("supply")
        elif not en_high:
            with self._clearing("EN"):
                self.put(self.common.chip_en, 0)
        state.hot = powered and supply.overheated(self, state.hot, _SHUTDOWN_C, _RECOVERY_C)
        self._select_clock()
        enabled = self._is_enabled()
        if state.started and not enabled:
            self._rules.check_disable(self._engines, self._clock)
        if not enabled or state.hot:
            state.started = False
            self._startup.cancel()
        elif not state.started and not self._startup.running:
            self._startup.start(self._startup_time())
        self.after_transfer(self._check_supply)
        self._apply_config()

    def _is_enabled(self) -> bool:
        return bool(self.get(self.common.chip_en))

    def _reset(self, trigger: Trigger) -> None:
        with self._clearing(trigger):
            self.reset_registers()
        self._state.started = False
        self._state.last_writes = {}

    def _startup_time(self) -> int:
        return cautions.STARTUP + self.conditions.startup_delay_fs

    def _finish_startup(self) -> None:
        self._state.started = True
        self.update()

    def _select_clock(self) -> None:
        external_hz = self.value(CLK_32K.name) * self.conditions.outside_clock_factor
        undetected = self.get(self.common.clk_det_en) and external_hz < self.detected_clock_hz
        if undetected or self.get(self.common.int_clk_en):
            self._clock = internal_clock(self.conditions.clock_factor)
        else:
            self._clock = external_clock(external_hz)

    def _apply_config(self) -> None:
        started = self._state.started
        self._clock_period = self._clock.period if started else 0
        self._lacks_clock = started and not self._clock.hertz
        self._configure_outputs()
        self._apply_modes()

    def _apply_modes(self) -> None:
        cells, now = self._cells, self.now
        modes = self.common.modes_in(cells[reg.OP_MODE])
        for engine, mode in zip(self._engines, modes, strict=True):
            if mode != engine.state.mode:
                engine.set_mode(mode, now)
                if mode == reg.LOAD:
                    self._rules.rearm_for_new_program(engine)
        loading = self._loading = reg.LOAD in modes
        if not loading:
            self._latch.clear()
        self._shared.counter.set_period(now, 0 if loading else self._clock_period)
        for engine in self._engines:
            if engine.state.mode == DIRECT and not loading:
                engine.state.direct_level = cells[_FIRST_PWM + engine.index]
            engine.refresh(now)
        self._apply_power_save()
        self._check_later()

    def _apply_power_save(self) -> None:
        state = self._state
        if self._allows_power_save():
            state.power_save_from = min(state.power_save_from, self.now)
        else:
            state.power_save_from = NEVER

    def _allows_power_save(self) -> bool:
        """Whether power save begins once all the engines are quiet."""
        enabled = bool(self.get(self.common.power_save_en))
        return enabled and self._state.started and not self._loading

    # Rules on states that last.

    def _check_supply(self) -> None:
        supply.check_supply(self, self._is_enabled(), MIN_SUPPLY_V)
        supply.check_temperature(self, self._is_enabled(), self._state.hot)

    def _check_later(self) -> None:
        """Have `_check_lasting_states` run as soon as no transfer is under way."""
        self._recheck_on_write = True
        self.after_transfer(self._check_lasting_states)

    def _check_lasting_states(self) -> None:
        self._recheck_on_write = self._lacks_clock
        if not self._lacks_clock:
            for engine in self._engines:
                self.rearm("engine-without-clock", engine.name)
            for led in self.led_registers:
                self.rearm("pwm-without-clock", led)
            return
        # Each engine comes before its LEDs. The LEDs that no engine drives come last.
        for driver in (*self._engines, None):
            if driver:
                self._check_unclocked_engine(driver)
            for led in self.led_registers:
                if self._engine_of(led) is driver:
                    self._check_unclocked_pwm(led)

    def _check_unclocked_engine(self, engine: Engine) -> None:
        if engine.state.phase == "idle":
            self.rearm("engine-without-clock", engine.name)
        elif not self._loading:
            self._rules.report_unclocked_engine(engine)

    def _check_unclocked_pwm(self, led: str) -> None:
        """The 256 Hz PWM is made from the 32 kHz clock. A level of 0 or 255 needs no PWM."""
        engine, (pwm, current) = self._engine_of(led), self.led_registers[led]
        level = engine.state.direct_level if engine else self._cells[pwm.address]
        if 0 < level < 255 and self._cells[current.address] and not self.get(self.common.pwm_hf):
            self._rules.report_unclocked_pwm(led)
        else:
            self.rearm("pwm-without-clock", led)

    # Registers.

    def write_register(self, register: Register, value: int) -> bool:
        address = register.address
        if self._clearings.latest:
            self._clearings.note_write(address, self._cells[address] ^ value)
        if self._state.startup_unjudged:
            return self._first_write_after_enabling(register, value)
        return self._write_handlers[address](address, value)

    def _first_write_after_enabling(self, register: Register, value: int) -> bool:
        self._state.startup_unjudged = False
        gap = cautions.time_into_startup(self, self._state) if self._is_enabled() else None
        earlier = self._journal.violations.count
        acknowledged = self._write_handlers[register.address](register.address, value)
        # A write that breaks a rule, such as that on the spacing of ENABLE, needs no warning too.
        if gap is not None and self._journal.violations.count == earlier:
            cautions.warn_of_write_in_startup(self, register.name, gap)
        return acknowledged

    def _await_first_write(self) -> None:
        self._state.startup_unjudged = True

    def _check_spacing(self, address: int) -> None:
        if (gap := self._rules.check_spacing(address)) is not None:
            cautions.check_thin_spacing(self, SPACING[address], gap, self._clock)

    def read_register(self, address: int) -> int:
        if address in self._read_handlers:
            return self._read_handlers[address](address)
        return self._cells[address]

    def peek(self, register: int) -> int:
        if register in self._peek_handlers:
            return self._peek_handlers[register](register)
        return self._cells[register]

    def _write_enable(self, address: int, value: int) -> bool:
        self._check_spacing(address)
        changed_bits = self._cells[address] ^ value
        self._cells[address] = value
        if not changed_bits:
            return True
        if self.common.chip_en.extract(changed_bits):
            if self._is_enabled():
                cautions.note_enabled(self, self._state)
                self.after_transfer(self._await_first_write)
            self.update()
            return True
        for engine in self._engines:
            if engine.state.mode == reg.PROGRAM:
                engine.refresh(self._timeline.now)
        if self._recheck_on_write:
            self._check_later()
        return True

    def _write_op_mode(self, address: int, value: int) -> bool:
        self._check_spacing(address)
        if value != self._cells[address]:
            self._check_mode_change(self.common.modes_in(value))
            self._cells[address] = value
            self._apply_modes()
        return True

    def _write_pwm(self, address: int, level: int) -> bool:
        self._cells[address] = level
        engine = self._engines[address - _FIRST_PWM]
        state = engine.state
        if state.mode != DIRECT or self._loading:
            return True
        if level and state.direct_level and not self._lacks_clock:
            # A step of a fade. The engine stays lit, so power save and the rules are not affected.
            state.direct_level = level
            return True
        engine.set_direct_level(level, self._timeline.now)
        if self._recheck_on_write:
            self._check_later()
        return True

    def _write_current(self, address: int, value: int) -> bool:
        self._cells[address] = value
        if self._recheck_on_write:
            self._check_later()
        return True

    def _write_config(self, address: int, value: int) -> bool:
        if value != self._cells[address]:
            self._cells[address] = value
            self._select_clock()
            self._apply_config()
        return True

    def _write_pc(self, address: int, pc: int) -> bool:
        engine = self._engines[reg.PC.index(address)]
        # Nothing can be lost by a write that leaves an idle PC at 0, as a burst over the PCs does.
        if pc or engine.state.pc or engine.state.phase != "idle":
            self._check_spacing(address)
        if engine.execution != reg.HOLD:
            self._rules.report_pc_access(engine, "written, and the write was ignored")
        elif engine.state.mode == reg.PROGRAM:
            engine.write_pc(pc, self.now)
        elif pc:
            self._rules.report_lost_pc(engine, pc)
        return True

    def _peek_pc(self, address: int) -> int:
        engine = self._engines[reg.PC.index(address)]
        return engine.state.pc if engine.execution == reg.HOLD else 0

    def _read_pc(self, address: int) -> int:
        engine = self._engines[reg.PC.index(address)]
        if engine.execution != reg.HOLD:
            self._rules.report_pc_access(engine, "read, and gave 0")
        return self._peek_pc(address)

    def _peek_status(self, address: int) -> int:
        """Only the interrupt bits are stored."""
        if self._clock.external and self._clock_period:
            return self._cells[address] | self.common.ext_clk_used.mask
        return self._cells[address]

    def _read_status(self, address: int) -> int:
        status = self._peek_status(address)
        if self._cells[address]:
            self._cells[address] = 0
            self._shared.pins.show_interrupts()
        return status

    def _write_reset(self, address: int, value: int) -> bool:
        if value == reg.RESET_COMMAND:
            self._reset("RESET")
            self.update()
        return True

    def _write_program(self, address: int, value: int) -> bool:
        engine = self._engines[(address - reg.PROGRAM_MEMORY.start) // reg.PROGRAM_BYTES]
        if engine.state.mode != reg.LOAD:
            self._rules.report_lost_program_byte(engine, address)
            return True
        self._latch.write(self._cells, address, value)
        if not self._clock_period:
            self._rules.check_program_clock(engine, self._clock, enabled=self._is_enabled())
        return True

    def _peek_program(self, address: int) -> int:
        return self._latch.read(self._cells, address) if self._loading else 0

    def load_registers(self, cells: Mapping[int, bytes]) -> bool:
        dump = {address: cell[0] for address, cell in cells.items()}
        self._clearings.latest.clear()
        store_dump(self._cells, dump, self.registers, self.common)
        pcs = shown_pcs(self._cells, dump, self.common)
        self._latch.clear()
        self.update()
        for index, pc in pcs.items():
            self._engines[index].write_pc(pc, self.now)
        return True

    # What the chip shows.

    def mode(self) -> Mode:
        if self._state.started:
            states = [engine.state for engine in self._engines]
            saving = saving_power(states, self._state.power_save_from, self.now)
            return "power-save" if saving else "normal"
        if not self._state.powered:
            return "reset"
        return "startup" if self._is_enabled() else "standby"

    def _engine_of(self, led: str) -> Engine | None:
        index = self.engine_of(led, self._cells)
        return None if index is None else self._engines[index]

    def _level(self, led: str) -> int:
        if not self._state.started:
            return 0
        if engine := self._engine_of(led):
            return engine.level(self.now)
        return self._cells[self.led_registers[led].pwm.address]

    def led(self, name: str) -> Led:
        level, registers = self._level(name), self.led_registers[name]
        duty = _log_duty(level) if self.get(self.common.log_en) else level / 255
        current_ma = self._cells[registers.current.address] / 10
        return Led(name, duty, current_ma, supplied=not level or self._is_supplied(name))

    def causes(self, led: str) -> list[Cause]:
        state, registers = self._state, self.led_registers[led]
        if state.started:
            startup_left = 0
        elif self._startup.running:
            startup_left = self._startup.due - self.now
        else:
            startup_left = self._startup_time()
        diagnosis = Diagnosis(self, state, self._shared, self._clock, startup_left)
        # The remedy for a current of 0 is its reset value, which the supply must then bear.
        current = self._cells[registers.current.address] or registers.current.reset
        causes = [
            *supply.supply_causes(self, state.powered, state.hot, _RECOVERY_C),
            *diagnosis.standby_causes(),
            *self._led_supply_causes(led, current / 10),
            *diagnosis.led_causes(registers, self._engine_of(led), self.engine_selectors.get(led)),
        ]
        return self._clearings.added_to(causes, self.registers)

    def readings(self) -> dict[str, Reading]:
        clock_hz = pwm_hz = 0.0
        if self._state.started:
            clock_hz = self._clock.hertz
            if self.get(self.common.pwm_hf):
                pwm_hz = _FAST_PWM_HZ * self.conditions.clock_factor
            else:
                pwm_hz = clock_hz / _TICKS_PER_PWM_CYCLE
        return {
            "clock": "external" if self._clock.external else "internal",
            "clock_hz": clock_hz,
            "pwm_hz": pwm_hz,
            "thermal_shutdown": self._state.hot,
        }

    def programs(self) -> tuple[Program, ...]:
        return tuple(engine.program(self.now) for engine in self._engines)

    def next_change(self) -> int:
        # Within an instruction, the level and the power mode change only at a ramp's steps.
        return min(engine.next_step(self.now) for engine in self._engines)
