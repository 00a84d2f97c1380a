"""Commands that look at the board without disturbing it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Final

from msgspec import structs
from rich.console import RenderableType
from rich.text import Text

from vdev._board.interface import ChipHandle
from vdev._board.violations import LOGS, read_log
from vdev._values.decoding import TransferDecoder, decode_last
from vdev._values.events import TransferEvent
from vdev._values.info import Led, Reading, Reason, assumption_notes, map_of
from vdev._values.messages import whole_number
from vdev._values.names import format_level, one_of, parse_int, plural
from vdev._values.register_map import RegisterMap
from vdev._values.registers import Register
from vdev.chips._lp55xx.lookup import lp55xx_class
from vdev.chips._lp55xx.registers import LOAD, OP_MODE
from vdev.shell._console.commands import Result, command, table
from vdev.shell._console.lines import event_text, program_title, with_time
from vdev.shell._console.session import Session
from vdev.shell._language.registers import find_target, holds_a_command
from vdev.shell._output import report

_HIDDEN_PROGRAMS: Final = (
    "Program memory (0x10 to 0x6f) reads 0 unless a channel is in load mode.\n"
    "`engines {}` lists what it holds."
)


def _reading_text(value: Reading) -> str:
    return f"{value:,.7g}" if type(value) in (int, float) else str(value).lower()


@command("Inspection", "status [CHIP]", "status lp5521")
def status(session: Session, chip: str | None = None) -> Result:
    """Show modes, lit LEDs, running programs, supplies and pins."""
    states = {each.name: each.inspect() for each in session.chips(chip)}
    shown: list[RenderableType] = []
    for name, state in states.items():
        title, *lines = report.state_lines(name, state)
        readings = [f"{key}={_reading_text(value)}" for key, value in state.readings.items()]
        pins = [f"{key}={format_level(level)}" for key, level in state.pins.items()]
        shown += [Text(title, "bold"), *lines]
        if rows := [("", " ".join(words)) for words in (readings, pins) if words]:
            shown.append(table(rows))
    return Result({name: report.state_json(state) for name, state in states.items()}, shown)


@command("Inspection", "dump CHIP", "dump lp5521")
def dump(session: Session, chip: str) -> Result:
    """Show the registers in hex. Changes from reset are bold, and unmapped addresses are dots.

    Of a large memory, rows that repeat the one before are shown as one *.
    """
    handle = session.board[chip]
    layout = map_of(handle.info)
    resets = {each.address: each.reset for each in handle.info.registers}
    content: Sequence[int] = (
        handle.inspect().registers if layout.plain else handle.peek_range(0, layout.size)
    )
    shown = list(_dump_rows(layout, content, resets))
    if _hides_programs(handle.model, content):
        shown.append(Text(_HIDDEN_PROGRAMS.format(handle.name)))
    digits = 4 if layout.wide else 2
    return Result("".join(f"{value:0{digits}x}" for value in content), shown)


def _dump_rows(
    layout: RegisterMap, content: Sequence[int], resets: dict[int, int]
) -> Iterator[Text]:
    digits, columns = (4, 8) if layout.wide else (2, 16)
    label = 2 * layout.pointer_bytes
    heads = [f"{n:x},{n + 8:x}" if layout.wide else f"{n:x}" for n in range(columns)]
    yield Text(" " * (label + 2) + "".join(f" {head:>{digits}}" for head in heads), "dim")
    # Only a large memory, which declares no registers, has its repeated rows folded into a *.
    folds = not resets and len(content) > 256
    folding = False
    for row in range(0, len(content), columns):
        values = content[row : row + columns]
        if resets and resets.keys().isdisjoint(range(row, row + columns)):
            continue
        is_inner = 0 < row < len(content) - columns
        if folds and is_inner and values == content[row - columns : row]:
            if not folding:
                yield Text("*", "dim")
            folding = True
            continue
        folding = False
        line = Text(f"{row:0{label}x}: ")
        for address, value in enumerate(values, row):
            mapped = address in resets or not resets
            text = layout.value_text(address, value)[2:] if mapped else "." * digits
            changed = value != resets.get(address, value)
            line.append(f" {text:>{digits}}", "bold" if changed else "")
        yield line


def _hides_programs(model: str, content: Sequence[int]) -> bool:
    """Whether the chip has a program memory that reads 0 just now."""
    kind = lp55xx_class(model)
    return kind is not None and LOAD not in kind.common.modes_in(content[OP_MODE])


@command("Inspection", "regs CHIP [REG]", "regs lp5521 CONFIG")
def regs(session: Session, chip: str, register: str | None = None) -> Result:
    """Decode registers into fields and meanings. A * marks a change from reset.

    With a register, it also says what each field is for. `engines` shows program memory.
    """
    handle = session.board[chip]
    state, layout = handle.inspect(), map_of(handle.info)
    content = dict(enumerate(state.registers)) | state.wide_registers
    chosen = [each for each in handle.info.registers if not holds_a_command(each)]
    if register:
        chosen = [find_target(handle.info, register).register]
        if chosen[0] not in handle.info.registers:
            content[chosen[0].address] = handle.peek(chosen[0].address)
    rows = [
        row for r in chosen for row in _register_rows(layout, r, content[r.address], bool(register))
    ]
    data = {
        each.name: {
            "value": content[each.address],
            "reset": each.reset,
            "fields": {f.name: f.number(f.extract(content[each.address])) for f in each.fields},
        }
        for each in chosen
    }
    return Result(data, [table(rows) if rows else "it declares no registers; try `dump`"])


def _register_rows(
    layout: RegisterMap, register: Register, content: int, in_detail: bool
) -> Iterator[list[str | Text]]:
    def marked(text: str, mask: int) -> Text:
        return Text(f"{text}*", "bold") if (content ^ register.reset) & mask else Text(text)

    head: list[str | Text] = [layout.address_text(register.address), register.name]
    head.append(marked(layout.value_text(register.address, content), -1))
    values = [(field, field.extract(content)) for field in register.fields]
    if not in_detail:
        words = [marked(f"{f.name}={f.meaning(n) or n}", f.mask) for f, n in values]
        yield [*head, Text("  ").join(words)]
        return
    yield [
        *head,
        f"reset {layout.value_text(register.address, register.reset)}",
        register.description,
    ]
    for field, value in values:
        bits = f"{field.high}:{field.low}" if field.high > field.low else str(field.low)
        number = marked(str(field.number(value)), field.mask)
        yield [f"{bits:>4}", field.name, number, field.meaning(value), field.description]


@command("Inspection", "leds [CHIP]", "leds lp5521")
def leds(session: Session, chip: str | None = None) -> Result:
    """Show each LED's duty and current."""
    found = {each.name: each.inspect().leds.values() for each in session.chips(chip)}
    rows = [
        (
            name,
            led.name,
            f"{100 * led.duty:5.1f}%",
            f"{led.current_ma:6.2f} mA",
            f"{led.average_ma:6.2f} mA",
            _led_remark(led),
        )
        for name, group in found.items()
        for led in group
    ]
    data = {name: {led.name: report.led_json(led) for led in found[name]} for name in found}
    return Result(data, [table(rows, ["chip", "LED", "  duty", "  current", "  average", ""])])


def _led_remark(led: Led) -> str:
    if not led.supplied:
        return "not supplied"
    return "on" if led.on else ""


@command("Inspection", "why CHIP [LED]", "why lp5521 R")
def why(session: Session, chip: str, led: str | None = None) -> Result:
    """Name every condition that keeps an LED dark, and what mends it. With no LED, explain all."""
    handle = session.board[chip]
    if led is not None:
        reasons = handle.why(led)
        return Result(reasons, _explanation(handle, [handle.led(led).name], reasons))
    found = {each.name: handle.why(each.name) for each in handle.info.leds}
    # LEDs that are dark for the same reasons, as in a bank, are explained together.
    alike: dict[object, list[str]] = {}
    for name, reasons in found.items():
        alike.setdefault(tuple(reasons) or name, []).append(name)
    shown = [
        part for names in alike.values() for part in _explanation(handle, names, found[names[0]])
    ]
    return Result(found, shown or [f"{handle.name} has no LEDs"])


def _explanation(chip: ChipHandle, leds: list[str], reasons: list[Reason]) -> list[RenderableType]:
    if not reasons:
        led = chip.led(leds[0])
        notes = [f"  note on {each}" for each in assumption_notes(chip.inspect(), led.name)]
        return [f"{chip.name} {led.name} is {'lit' if led.on else 'dark'}: {led}", *notes]
    rows = [(f"{n:2}.", str(each)) for n, each in enumerate(reasons, 1)]
    return [f"{chip.name} {', '.join(leds)} {'are' if len(leds) > 1 else 'is'} dark:", table(rows)]


@command("Inspection", "engines [CHIP]", "engines lp5521")
def engines(session: Session, chip: str | None = None) -> Result:
    """List each engine's or pattern's program, with its PC, its loops and what it waits for."""
    found = {each.name: each.inspect().programs for each in session.chips(chip)}
    shown: list[RenderableType] = []
    for name, programs in found.items():
        for program in programs:
            shown.append(Text(f"{name} {program_title(program)}", "bold"))
            used = [pc for pc, line in enumerate(program.lines) if line.word]
            last = max(program.pc, *used, 0) if used else -1
            for pc, line in enumerate(program.lines[: last + 1]):
                loops = "" if line.loops_left is None else f"  ({line.loops_left} more)"
                mark = ">" if pc == program.pc else " "
                number = pc + report.first_line_number(program)
                shown.append(f"  {mark} {number:2}  {line.word:04X}  {line.text}{loops}")
    return Result(found, shown or ["it has no engine or pattern generator"])


@command("Inspection", "violations [clear]", "violations")
def violations(session: Session, clear: str | None = None) -> Result:
    """List the datasheet rules broken so far, or forget them."""
    return _list_or_clear(session, "violations", clear, session.board.clear_violations)


@command("Inspection", "warnings [clear]", "warnings")
def warnings(session: Session, clear: str | None = None) -> Result:
    """List the warnings so far, on what is risky but not forbidden, or forget them."""
    return _list_or_clear(session, "warnings", clear, session.board.clear_warnings)


def _list_or_clear(
    session: Session, name: str, argument: str | None, clear: Callable[[], None]
) -> Result:
    if argument is not None:
        one_of("argument", argument, ["clear"])
        clear()
        return Result()
    found = read_log(session.board, LOGS[name])
    lines = [report.printable(str(each)) for each in found.kept]
    if found.dropped:
        lines.insert(0, f"({plural(found.dropped, 'older one')} no longer kept)")
    return Result(found.kept, lines or [f"no {name}"])


def _transfer_json(event: TransferEvent, decoded: str) -> dict[str, object]:
    messages, reads = list(map(str, event.messages)), list(map(list, event.reads))
    return {**structs.asdict(event), "messages": messages, "reads": reads, "decoded": decoded}


@command("Inspection", "log [COUNT]", "log 5")
def log(session: Session, count: str = "20") -> Result:
    """Show the last transfers, decoded."""
    wanted = whole_number(parse_int(count, "a count"), "a count", 2**32 - 1)
    last = decode_last(session.info.chips, session.board.transfers(), wanted)
    lines = [with_time(event, text) for event, text in last]
    return Result([_transfer_json(*pair) for pair in last], lines or ["no transfers"])


@command("Inspection", "follow [CHIP]", "follow lp5521")
def follow(session: Session, chip: str | None = None) -> None:
    """Print other clients' transfers, violations, warnings and faults, until Ctrl-C."""
    session.require_shared("follow")
    decoder = TransferDecoder(session.info.chips)
    with (
        session.board.watch("transfer", "violation", "warning", "fault", chip=chip) as watch,
        suppress(KeyboardInterrupt),
    ):
        session.note("following; Ctrl-C ends it")
        while True:
            for event in watch.wait():
                text = event_text(decoder, event)
                data = {"kind": event.kind, "time": event.time, "text": text}
                session.show("follow", data, [with_time(event, text)])
    session.note("")
    session.skip_violations()


@command("Inspection", "watch [CHIP]", "watch lp5521")
def watch(session: Session, chip: str | None = None) -> None:
    """Open a live view of LEDs, engines and traffic. Press q to leave it."""
    from vdev.shell._console.live_view import show_live

    show_live(session, None if chip is None else session.board[chip].name)
