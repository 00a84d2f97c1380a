"""All that a dump tells of a chip, and what it cannot."""

from collections.abc import Iterator, Mapping

from msgspec import Struct, structs

from vdev._board.in_process import Board
from vdev._dumps import engines
from vdev._dumps.loading import cells_for, differing, doubts, list_registers, missing_registers
from vdev._dumps.text import Dump
from vdev._dumps.trial import LedVerdict, judge_leds, loaded
from vdev._simulation.layout import ChipSpec
from vdev._values.decoding import describe_fields
from vdev._values.info import ChipInfo, ChipState
from vdev._values.names import format_level
from vdev._values.registers import Register
from vdev.chips._catalog import chip_class


class RegisterValue(Struct, frozen=True):
    address: int
    name: str
    value: int
    reset: int
    meaning: str


class Explanation(Struct, frozen=True):
    model: str
    registers: list[RegisterValue]
    programs: str
    leds: list[LedVerdict]
    notes: list[str]
    cannot_tell: list[str]


def explain(spec: ChipSpec, dump: Dump) -> Explanation:
    info = Board([spec]).info.chips[0]
    cells = cells_for(info, dump)
    missing = missing_registers(info, cells)
    notes = list(doubts(info, dump, cells))
    if dump.address not in (None, *chip_class(spec.model).addresses):
        notes.insert(0, f"the dump is of 0x{dump.address:02x}, where no {info.model} can be")
    has_engines = info.model == "lp5521"
    stored = engines.PROGRAM_MEMORY if has_engines else frozenset()
    lacking = [each for each in missing if each not in stored]
    if not lacking:
        spec = _with_the_clock_found(spec, info, cells, notes)
    leds = (engines.judge_channels if has_engines else judge_leds)(spec, cells, missing)
    programs = engines.visible_programs(cells) if has_engines else ""
    unknown = list(_surroundings(info, Board([spec]).chips[0].inspect()))
    if has_engines and not programs:
        unknown.insert(0, "the programs: their memory reads as 0 unless a channel is in load mode")
    if lacking:
        unknown.insert(0, f"the registers that it lacks: {list_registers(info, lacking)}")
    declared = info.registers or [Register(each, "") for each in sorted(cells)]
    registers = [
        RegisterValue(r.address, r.name, value, r.reset, describe_fields(r, value))
        for r in declared
        if r.address not in stored and r.access != "w"
        for value in cells.get(r.address, b"")
    ]
    return Explanation(info.model, registers, programs, leds, notes, unknown)


def _with_the_clock_found(
    spec: ChipSpec, info: ChipInfo, cells: Mapping[int, bytes], notes: list[str]
) -> ChipSpec:
    """Stop the external clock, if the dump then agrees better with the model."""
    clock = chip_class(spec.model).clock_input
    if clock is None or clock in spec.values:
        return spec
    stopped = structs.replace(spec, values={**spec.values, clock: 0})
    running, still = (set(differing(loaded(each, cells), cells)) for each in (spec, stopped))
    if not still < running:
        return spec
    shown_by = list_registers(info, sorted(running - still))
    notes.append(f"{shown_by} reads as it does with no clock on {clock}, so none is assumed")
    return stopped


def _surroundings(info: ChipInfo, state: ChipState) -> Iterator[str]:
    inputs = [pin.name for pin in info.pins if pin.kind == "input"]
    if inputs:
        assumed = ", ".join(f"{name} {format_level(state.pins[name])}" for name in inputs)
        yield f"the levels on the pins, taken to be {assumed}"
    values = {**state.inputs, **state.components}
    if quantities := (*info.inputs, *info.components):
        assumed = ", ".join(f"{q.name}={values[q.name]:g}" for q in quantities)
        yield f"the supply and the parts around the chip, taken to be {assumed}"
    if info.leds:
        yield "whether an LED is fitted, the right way round, and whole"
    yield "in what order and how fast the registers were written; a trace shows that"
