"""Completion, by the name of the parameter that the cursor is in. It never touches the board."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Final

from prompt_toolkit.completion import CompleteEvent, Completer, Completion, PathCompleter
from prompt_toolkit.document import Document

from vdev._simulation.layout import find_chip
from vdev._values.errors import InputError
from vdev._values.fault_rules import KINDS, SELECTORS
from vdev._values.info import MODES, BoardInfo, ChipInfo
from vdev._values.names import choose
from vdev.chips._reading_words import reading_words
from vdev.shell._console.commands import COMMANDS, find_command
from vdev.shell._language.conditions import LED_MEASURES
from vdev.shell._language.registers import find_target, value_names

Choices = Iterable[tuple[str, str]]
"""Words, each with its meaning."""

_MAX_VALUES: Final = 64
_LEVELS: Final = (("high", ""), ("low", ""))


class _Cursor:
    """The arguments before the cursor, and the start of the word that it is in."""

    def __init__(self, board: BoardInfo, arguments: list[str], typed: str) -> None:
        self.board, self.arguments, self.typed = board, arguments, typed

    @property
    def chip(self) -> ChipInfo:
        return find_chip(self.arguments[0], self.board.chips)


def _commands(cursor: _Cursor) -> Choices:
    return [(name, each.summary) for name, each in sorted(COMMANDS.items())]


def _chips(cursor: _Cursor) -> Choices:
    return [(each.name, f"0x{each.address:02x} {each.title}") for each in cursor.board.chips]


def _registers(cursor: _Cursor) -> Choices:
    if "." in cursor.typed:
        head = cursor.typed.partition(".")[0]
        fields = find_target(cursor.chip, head).register.fields
        return [(f"{head}.{each.name}", each.description) for each in fields]
    return [(r.name, f"0x{r.address:02x} {r.description}") for r in cursor.chip.registers]


def _meanings(chip: ChipInfo, name: str, prefix: str = "") -> Choices:
    known = value_names(find_target(chip, name).meanings)
    if len(known) > _MAX_VALUES:
        return []
    return [(prefix + word, f"= {value}") for value, word in known.items()]


def _values(cursor: _Cursor) -> Choices:
    chip, name = cursor.chip, cursor.arguments[1]
    target = find_target(chip, name)
    if "=" in cursor.typed:
        field = cursor.typed.partition("=")[0]
        return _meanings(chip, f"{name}.{field}", f"{field}=")
    if target.meanings:
        return _meanings(chip, name)
    return [(f"{each.name}=", each.description) for each in target.register.fields]


def _pins(cursor: _Cursor) -> Choices:
    return [(each.name, each.description) for each in cursor.chip.pins]


def _leds(cursor: _Cursor) -> Choices:
    return [(each.name, each.description or f"{each.color} LED") for each in cursor.chip.leds]


def _inputs(cursor: _Cursor) -> Choices:
    return [
        (each.name, each.description) for each in (*cursor.chip.inputs, *cursor.chip.components)
    ]


def _subjects(cursor: _Cursor) -> Iterator[tuple[str, str]]:
    head, dot, _ = cursor.typed.partition(".")
    if dot and head.lower() in (led.name.lower() for led in cursor.chip.leds):
        yield from ((f"{head}.{measure}", "") for measure in LED_MEASURES)
        return
    if not dot:
        yield from [("mode", "The power mode"), *_leds(cursor), *_pins(cursor)]
    yield from _registers(cursor)


def _wanted(cursor: _Cursor) -> Choices:
    subject = cursor.arguments[1].lower()
    if subject == "mode":
        return [(mode, "") for mode in MODES]
    if subject in (pin.name.lower() for pin in cursor.chip.pins):
        return _LEVELS
    words = reading_words(cursor.chip).get(subject.removesuffix(".reading"), ())
    if subject in (led.name.lower() for led in cursor.chip.leds):
        words = ("on", "off", *words)
    if words:
        return [(word, "") for word in dict.fromkeys(words)]
    return _meanings(cursor.chip, subject)


def _rule(cursor: _Cursor) -> Choices:
    kind = choose("kind", cursor.arguments[0], KINDS)
    key, equals, _ = cursor.typed.lower().partition("=")
    if not equals:
        names = [*kind.own_options, *SELECTORS]
        return [(f"{name}=", "required" if name in kind.required else "") for name in names]
    # An option completes as a parameter of its name does, for the chip that chip= has named.
    given = [word[len("chip=") :] for word in cursor.arguments if word.lower().startswith("chip=")]
    of_chip = _Cursor(cursor.board, given or [""], "")
    source = _BY_PARAMETER.get(key, lambda _: ())
    return [(f"{key}={word}", meaning) for word, meaning in source(of_chip)]


_BY_PARAMETER: Final[dict[str, Callable[[_Cursor], Choices]]] = {
    "command": _commands,
    "topic": lambda cursor: [*_commands(cursor), *_chips(cursor)],
    "chip": _chips,
    "register": _registers,
    "value": _values,
    "more": _values,
    "pin": _pins,
    "led": _leds,
    "input": _inputs,
    "subject": _subjects,
    "condition": _wanted,
    "rule": _rule,
    "kind": lambda _: [(each.name, each.summary) for each in KINDS.values()],
    "level": lambda _: [*_LEVELS, ("release", "Stop driving it")],
    "direction": lambda _: [("read", ""), ("write", "")],
    "action": lambda _: [("kinds", ""), ("clear", ""), ("remove", "")],
    "clear": lambda _: [("clear", "Forget them")],
}


def _parameter(words: list[str]) -> str:
    if not words:
        return "command"
    for index, parameter in enumerate(find_command(words[0]).parameters):
        if index == len(words) - 1 or parameter.kind is parameter.VAR_POSITIONAL:
            return parameter.name
    return ""


class ShellCompleter(Completer):
    def __init__(self, board: Callable[[], BoardInfo]) -> None:
        self._board = board

    def get_completions(
        self, document: Document, complete_event: CompleteEvent
    ) -> Iterator[Completion]:
        *words, typed = re.split(r"\s+", document.text_before_cursor.rpartition(";")[2].lstrip())
        with suppress(InputError):
            parameter = _parameter(words)
            if parameter in ("file", "files"):
                paths = PathCompleter(expanduser=True)
                yield from paths.get_completions(Document(typed), complete_event)
            source = _BY_PARAMETER.get(parameter, lambda _: ())
            for word, meaning in source(_Cursor(self._board(), words[1:], typed)):
                if word.lower().startswith(typed.lower()):
                    yield Completion(word, -len(typed), display_meta=meaning)
