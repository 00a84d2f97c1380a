"""What commands print about a board when they are done."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Final

import click
import msgspec

from vdev._events import Violation
from vdev._info import ChipState, Led

_SHOWN_OF_EACH_RULE: Final = 5


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("ch") else "s")


def echo_json(value: object) -> None:
    click.echo(msgspec.json.encode(value).decode())


def led_text(led: Led) -> str:
    unsupplied = "" if led.supplied else ", but not supplied"
    return f"{100 * led.duty:.1f}% duty at {led.current_ma:.2f} mA{unsupplied}"


def led_json(led: Led) -> dict[str, object]:
    return {**msgspec.structs.asdict(led), "average_ma": led.average_ma}


def state_json(state: ChipState) -> dict[str, object]:
    leds = {name: led_json(led) for name, led in state.leds.items()}
    return {**msgspec.structs.asdict(state), "registers": state.registers.hex(), "leds": leds}


def state_lines(name: str, state: ChipState) -> Iterator[str]:
    """A chip's mode, its lit LEDs and its running programs."""
    lit = [led for led in state.leds.values() if led.duty]
    yield f"{name}: {state.mode}" + ("" if lit or not state.leds else ", all LEDs off")
    for led in lit:
        yield f"  {led.name}: {led_text(led)}"
    for program in state.programs:
        if program.status in ("running", "waiting", "frozen"):
            text = program.lines[program.pc].text
            title = program.name if program.level is None else f"engine {program.name}"
            yield f"  {title}: {program.status}, at PC {program.pc}: {text}"


def violation_lines(violations: Sequence[Violation], total: int) -> Iterator[str]:
    """The first few of each rule, and a count of the rest."""
    seen: Counter[tuple[str, str]] = Counter()
    for violation in violations:
        seen[violation.chip, violation.rule] += 1
        if seen[violation.chip, violation.rule] <= _SHOWN_OF_EACH_RULE:
            total -= 1
            yield f"violation at {violation}"
    if total > 0:
        yield f"and {plural(total, 'more violation')}"
