"""One of the LP5521's three channels, with its program engine.

An engine has one event per instruction, never one per tick: it notes the ticks at which the
instruction began and ends, and works a ramp's level out when asked. Ticks are counted by the
chip's `TickCounter`, so stopping that counter freezes all three engines in mid-instruction.

Power save and the automatic gain depend on all three channels. So that the engines can still be
moved through time one by one, each only leaves time stamps (`dark_at`, `quiet_from` and
`quiet_until`), which never steer it and which the chip combines when asked.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from struct import unpack_from
from typing import TYPE_CHECKING, Annotated, Final, Literal

from msgspec import Meta, Struct, field

from vdev._engine.timeline import Loop
from vdev._values.info import Program, ProgramLine
from vdev._values.time import NEVER, SECOND, Time
from vdev.chips._lp5521 import instructions as isa
from vdev.chips._lp5521 import registers as reg
from vdev.chips._lp5521.instructions import BRANCH, END, RAMP, SET_PWM, START, TRIGGER, WAIT

if TYPE_CHECKING:
    from vdev.chips._lp5521.chip import LP5521

# The look-ahead filter wants more than 50 ms of darkness, or 80 ms with the slow prescale.
_QUIET_TICKS: Final = (50 * isa.CLOCK_HZ // 1000, 80 * isa.CLOCK_HZ // 1000)

_Byte = Annotated[int, Meta(ge=0, le=255)]
_TwoBits = Annotated[int, Meta(ge=0, le=3)]
_SixBits = Annotated[int, Meta(ge=0, le=63)]


class TickCounter(Struct):
    """Counts the edges of a clock, which fall on whole multiples of its period. 0 stops it."""

    period: Time = 0
    offset: int = 0

    def count(self, now: int) -> int:
        return now // self.period + self.offset if self.period else self.offset

    def time_of(self, tick: int) -> int:
        return (tick - self.offset) * self.period if self.period else NEVER

    def retime(self, now: int, period: int) -> None:
        self.offset = self.count(now) - (now // period if period else 0)
        self.period = period


class EngineState(Struct):
    mode: _TwoBits = reg.DISABLED
    phase: Literal["idle", "starting", "busy", "awaiting"] = "idle"
    pc: Annotated[int, Meta(ge=0, le=15)] = 0
    pc_written: bool = False
    """The PC was written during the instruction in progress, which then leaves it alone."""
    word: Annotated[int, Meta(ge=0, le=0xFFFF)] = 0
    execution: _TwoBits = reg.HOLD
    """EXEC as it was when the instruction began."""
    began: int = 0
    ends: int = 0
    level: _Byte = 0
    """During a ramp, the level before its first step."""
    direct_level: _Byte = 0
    laps: Annotated[list[_SixBits], Meta(min_length=16, max_length=16)] = field(
        default_factory=lambda: [0] * reg.PROGRAM_WORDS
    )
    triggers: _SixBits = 0
    dark_at: int = -SECOND
    quiet_from: int = 0
    quiet_until: int = NEVER


class Engine(Loop):
    __slots__ = ("bit", "counter", "index", "instruction", "name", "starved", "state")
    chip: LP5521

    def __init__(self, chip: LP5521, index: int, counter: TickCounter) -> None:
        super().__init__(chip)
        self.index = index
        self.name = reg.CHANNELS[index]
        self.bit = 1 << index
        self.counter = counter
        self.state = chip.keep(f"engine {self.name}", EngineState())
        self.instruction = isa.decode(0)
        self.starved = ""
        """What to report if the LED lights while the supply cannot drive it."""

    def words(self) -> tuple[int, ...]:
        return unpack_from(">16H", self.chip.memory, reg.PROGRAM_START[self.index])

    def level(self, now: int) -> int:
        state = self.state
        if state.mode == reg.PROGRAM:
            return self._engine_level(now)
        return state.direct_level if state.mode == reg.DIRECT else 0

    def _engine_level(self, now: int) -> int:
        state, ramp = self.state, self.instruction
        if state.phase != "busy" or ramp.op != RAMP:
            return state.level
        steps = min((self.counter.count(now) - state.began) // ramp.step_ticks + 1, ramp.steps)
        return max(0, min(255, state.level + steps * ramp.direction))

    def next_step(self, now: int) -> int:
        """When a ramp in progress next moves the level."""
        state, ramp = self.state, self.instruction
        if state.phase != "busy" or ramp.op != RAMP:
            return NEVER
        steps = (self.counter.count(now) - state.began) // ramp.step_ticks + 1
        return self.counter.time_of(state.began + steps * ramp.step_ticks)

    # Changes from outside.

    def set_mode(self, mode: int, now: int) -> None:
        state = self.state
        if mode != reg.PROGRAM:
            state.level = self._engine_level(now) if mode == reg.DIRECT else 0
            state.direct_level *= mode == reg.DIRECT
            state.phase, state.pc, state.pc_written, state.triggers = "idle", 0, False, 0
            state.laps = [0] * reg.PROGRAM_WORDS
        if mode == reg.LOAD:
            self.chip.rearm("undefined-opcode", self.name)
        state.mode = mode

    def write_pc(self, pc: int) -> None:
        state = self.state
        state.pc, state.pc_written = pc, state.phase in ("busy", "awaiting")

    def refresh(self, now: int) -> None:
        """Take up the registers and the clock as they now are."""
        state = self.state
        if state.phase in ("idle", "starting"):
            if state.mode != reg.PROGRAM or self.chip.get(reg.EXEC[self.index]) == reg.HOLD:
                state.phase = "idle"
            elif state.phase == "idle":
                state.phase, state.ends = "starting", self.counter.count(now) + 1
        waiting = state.phase == "awaiting" and self.instruction.wait & ~state.triggers
        self.due = NEVER if state.phase == "idle" or waiting else self.counter.time_of(state.ends)
        self._look_ahead(now, self.level(now))

    def receive(self, bit: int, now: int) -> None:
        state = self.state
        if state.mode == reg.PROGRAM:
            state.triggers |= bit
            wanted = self.instruction.wait
            if state.phase == "awaiting" and wanted & bit and not wanted & ~state.triggers:
                # A frozen engine goes on at the first tick after it thaws.
                state.ends = self.counter.count(now) + (not self.counter.period)
                self.due = self.counter.time_of(state.ends)

    # Running.

    def fire(self) -> bool:
        state, now = self.state, self.due
        starts_over = False
        if state.phase != "starting":
            if self.instruction.op == TRIGGER and not self._exchange_triggers(now):
                self.due = NEVER
                return False
            starts_over = self._finish()
        self._begin(now)
        return starts_over

    def _exchange_triggers(self, now: int) -> bool:
        """Send, then return whether the wait is over. All that is sent in a tick counts in it."""
        state = self.state
        for engine in self.chip.engines:
            sends_now = engine.due == now and engine.state.phase == "busy"
            awaited = engine.instruction.send & self.bit and self.instruction.wait & engine.bit
            if sends_now and (engine is self or awaited):
                engine._send(now)
        if self.instruction.wait & ~state.triggers:
            return False
        state.triggers &= ~self.instruction.wait
        return True

    def _send(self, now: int) -> None:
        self.state.phase = "awaiting"
        recipients = self.instruction.send
        for engine in self.chip.engines:
            if recipients & engine.bit:
                engine.receive(self.bit, now)
        if recipients & isa.EXTERNAL:
            self.chip.port.send(now)

    def _finish(self) -> bool:
        state, done = self.state, self.instruction
        op, pc = done.op, state.pc
        following = pc if state.execution == reg.ONCE else pc + 1 & 0x0F
        starts_over = pc == 15
        if op == RAMP:
            state.level = max(0, min(255, state.level + done.steps * done.direction))
        elif op == START:
            following, starts_over = 0, True
        elif op == BRANCH and not state.pc_written:
            if not done.count:
                following, starts_over = done.target, True
            elif state.laps[pc] < done.count:
                state.laps[pc] += 1
                following = done.target
            else:
                state.laps[pc] = 0
        elif op == END:
            following = 0
            state.laps = [0] * reg.PROGRAM_WORDS
            if done.reset:
                state.level = 0
            self.chip.end_program(self.index, done.interrupt)
        if state.execution != reg.RUN and self.chip.get(reg.EXEC[self.index]) != reg.RUN:
            self.chip.put(reg.EXEC[self.index], reg.HOLD)
        if state.pc_written:
            state.pc_written = False
        else:
            state.pc = following
        return starts_over

    def _begin(self, now: int) -> None:
        state, memory = self.state, self.chip.memory
        state.execution = memory[0] >> 4 - 2 * self.index & 3
        if state.execution == reg.HOLD:
            state.phase, self.due = "idle", NEVER
            self._look_ahead(now, state.level)
            return
        address = reg.PROGRAM_START[self.index] + 2 * state.pc
        state.word = memory[address] << 8 | memory[address + 1]
        instruction = self.instruction = isa.decode(state.word)
        state.phase = "busy"
        state.began = state.ends
        state.ends += instruction.ticks
        self.due = now + instruction.ticks * self.counter.period
        op = instruction.op
        if op in (START, BRANCH):
            return
        if op == SET_PWM:
            state.level = instruction.value
        elif op == isa.UNDEFINED:
            self.chip.report_once(
                "undefined-opcode",
                self.name,
                f"Engine {self.name} ran 0x{state.word:04X} at PC {state.pc}, which is no command "
                "and does nothing here. Check the program, and that high bytes come first.",
            )
        level = max(0, state.level + instruction.direction)
        self._look_ahead(now, level)
        if level and self.starved:
            self.chip.report_once("led-without-headroom", self.name, self.starved)

    def _look_ahead(self, now: int, level: int) -> None:
        """Stamp when the LED is dark from, and over which span the channel allows power save."""
        state, instruction, counter = self.state, self.instruction, self.counter
        op = instruction.op if state.phase in ("busy", "awaiting") else None
        dark, dark_tick = NEVER if level else now, state.began
        if op == RAMP and instruction.direction < 0 and 0 < state.level <= instruction.steps:
            dark_tick += (state.level - 1) * instruction.step_ticks
            if level:
                dark = counter.time_of(dark_tick)
        state.dark_at = dark if level else min(state.dark_at, now)

        if dark == NEVER:
            state.quiet_from = NEVER
            return
        if op is None or op == END or instruction.wait:
            until = NEVER
        elif op in (RAMP, WAIT):
            last_tick = state.ends - _QUIET_TICKS[instruction.slow]
            until = counter.time_of(last_tick) if last_tick > dark_tick else 0
        elif op == SET_PWM:
            following = isa.decode(self.words()[state.pc + 1 & 0x0F])
            long_wait = following.direction <= 0 and following.ticks > _QUIET_TICKS[False]
            until = counter.time_of(state.ends) if long_wait else 0
        else:
            return
        if until:
            state.quiet_from = dark if level else min(state.quiet_from, now)
            state.quiet_until = until
        else:
            state.quiet_from = NEVER

    # Skipping time.

    def links(self) -> Iterator[Hashable]:
        if self.state.phase == "idle":
            return
        chip = self.chip
        program = [isa.decode(word) for word in self.words() if word >= 0xC000]
        for instruction in program:
            if (instruction.send | instruction.wait) & isa.EXTERNAL:
                yield chip.port
            if instruction.interrupt:
                yield chip._link("INT")
            for other in chip.engines:
                if instruction.send & other.bit and other._awaits(self.bit):
                    yield self
                    yield other
        if any(instruction.wait for instruction in program):
            yield self

    def _awaits(self, bit: int) -> bool:
        return any(isa.decode(word).wait & bit for word in self.words() if word >= 0xE000)

    def key(self, now: int) -> Hashable:
        state = self.state
        return (
            state.phase,
            state.pc,
            state.pc_written,
            state.execution,
            state.level,
            tuple(state.laps),
            state.triggers,
            self.due - now if self.due != NEVER else None,
            now % (self.counter.period or 1),
            state.dark_at == NEVER,
            state.quiet_from == NEVER,
            state.quiet_until == NEVER,
        )

    def shift(self, delta: int, since: int) -> None:
        state = self.state
        if not self.counter.period:
            return
        ticks = delta // self.counter.period
        state.began += ticks
        state.ends += ticks
        if self.due != NEVER:
            self.due += delta
        # A stamp that the last lap renewed is renewed by every lap; an older one never is.
        if since < state.dark_at < NEVER:
            state.dark_at += delta
        if since < state.quiet_from < NEVER:
            state.quiet_from += delta
        if since < state.quiet_until < NEVER:
            state.quiet_until += delta

    def program(self, now: int) -> Program:
        state = self.state
        lines = []
        for word, laps in zip(self.words(), state.laps, strict=True):
            left = isa.decode(word).count - laps if laps else None
            lines.append(ProgramLine(word, isa.describe(word), left))
        missing = self.instruction.wait & ~state.triggers * (state.phase in ("busy", "awaiting"))
        if state.mode != reg.PROGRAM:
            status = reg.MODE_NAMES[state.mode]
        elif state.phase == "idle":
            status = "hold"
        elif not self.counter.period:
            status = "frozen"
        else:
            status = "waiting" if missing else "running"
        return Program(
            self.name,
            status,
            state.pc,
            tuple(lines),
            self.level(now),
            isa.trigger_names(missing),
            isa.trigger_names(state.triggers),
        )
