"""Why an LP5521's LED is dark."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from vdev._values.info import Reason
from vdev.chips._lp5521 import registers as reg
from vdev.chips._remedies import set_command

if TYPE_CHECKING:
    from vdev.chips._lp5521.chip import LP5521
    from vdev.chips._lp5521.engine import Engine


def channel_reasons(chip: LP5521, engine: Engine) -> Iterator[Reason]:
    name, mode = engine.name, engine.state.mode
    if not chip.pin("EN"):
        yield Reason("the EN pin is low", "drive EN high")
    if not chip.get(reg.CHIP_EN):
        yield Reason(
            "the chip is in standby",
            "set ENABLE.CHIP_EN to 1",
            (set_command(chip, reg.CHIP_EN, 1),),
        )
    elif chip.startup.running:
        yield Reason("the chip is starting up", "wait 500 us after setting ENABLE.CHIP_EN")
    if mode in (reg.DISABLED, reg.LOAD):
        cause = f"the channel is in {reg.MODE_NAMES[mode]} mode"
        yield Reason(cause, f"set OP_MODE.{name}_MODE to direct or run")
    elif not engine.level(chip.now):
        yield from _level_reasons(chip, engine)
    if not chip.current_ma(engine.index):
        yield Reason("the current is zero", f"write 1 or more to {name}_CURRENT")
    if engine.starved:
        yield Reason(*chip.pump.shortfall(engine.index))


def _level_reasons(chip: LP5521, engine: Engine) -> Iterator[Reason]:
    name = engine.name
    for other in chip.engines:
        if other.state.mode == reg.LOAD:
            cause = f"{other.name} is in load mode, which freezes the other channels"
            yield Reason(cause, f"take OP_MODE.{other.name}_MODE out of load")
    if engine.state.mode == reg.DIRECT:
        if not chip.get(reg.PWM[engine.index]):
            yield Reason("the PWM value is zero", f"write 1 or more to {name}_PWM")
        return
    if not chip.clock_hz():
        cause = "the engine has no clock: CLK_32K is selected and is not running"
        yield Reason(cause, "set CONFIG.INT_CLK_EN to 1, or feed CLK_32K")
    program = engine.program(chip.now)
    if program.status == "hold":
        yield Reason("the engine is on hold at level 0", f"set ENABLE.{name}_EXEC to run")
    elif program.waiting_for:
        senders = " and ".join(program.waiting_for)
        yield Reason(f"the engine waits for a trigger from {senders}", f"have {senders} send one")
    elif not any(engine.words()):
        yield Reason("the program is empty", f"load one while OP_MODE.{name}_MODE is load")
    else:
        cause = f"the program is at level 0, at PC {program.pc}: {program.lines[program.pc].text}"
        yield Reason(cause, "let it run on, or load another program")
