"""The conditions of `expect` and `until`: CHIP SUBJECT [OPERATOR] VALUE."""

import operator
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Final

from msgspec import Struct

from vdev._board.interface import BaseBoard, ChipHandle
from vdev._board.violations import LOGS, WARNINGS, ViolationLog, check_gives_warnings
from vdev._values.errors import InputError, UnknownNameError
from vdev._values.events import Event, LedEvent, ModeEvent, PinEvent
from vdev._values.findings import Finding
from vdev._values.info import MODES, Led, assumption_notes
from vdev._values.names import (
    find,
    format_level,
    one_of,
    parse_int,
    parse_level,
    parse_measure,
    quote,
    unknown,
)
from vdev.chips._reading_words import reading_words
from vdev.shell._language.registers import find_target
from vdev.shell._language.values import join_units, refuse_nibbles

OPERATORS: Final[dict[str, Callable[[Any, Any], bool]]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
LED_MEASURES: Final = ("duty", "current_ma", "average_ma")

_TOLERANCE: Final = 0.005
_READING_UNITS: Final = {"v": "V", "ma": "mA", "hz": "Hz", "db": "dB", "c": "C", "s": "s"}
_READING_SUFFIX: Final = re.compile(r"\.reading$", re.IGNORECASE)
_LED_STATES: Final = ("on", "off")
_OPERATOR: Final = re.compile(r"(==|!=|<=|>=|<|>|=)")
_FORM: Final = "a condition is CHIP SUBJECT [OPERATOR] VALUE, as in lp5521 R.duty >= 50%"


class Subject(Struct):
    """What a condition is about, such as a register, a pin or an LED's duty."""

    name: str
    read: Callable[[], Any]
    """Gets its present value from the board."""
    parse: Callable[[str], Any]
    """Turns the user's VALUE into one that compares with it."""
    show: Callable[[Any], str] = str
    event_kind: str | None = None
    """The kind of event that reports its changes. With None, `until` has to poll."""
    from_event: Callable[[Event], Any] = lambda event: None
    """Its new value in such an event, or None if the event is about something else."""
    absolute_tolerance: bool = False
    """Whether the 0.5% is of 1, as for a duty, rather than of the wanted value."""
    led: str | None = None
    """The LED whose state or measure it is."""


class Condition(Struct):
    chip: ChipHandle | None
    subject: Subject
    sign: str
    wanted: Any

    def holds(self, value: Any) -> bool:
        """Measured values are equal within 0.5%, but only zero is equal to zero."""
        is_measured = isinstance(self.wanted, float) and 0 not in (self.wanted, value)
        if is_measured and self.sign in ("==", "!="):
            margin = _TOLERANCE * (1 if self.subject.absolute_tolerance else abs(self.wanted))
            equal = bool(abs(value - self.wanted) <= margin)
            return equal if self.sign == "==" else not equal
        return OPERATORS[self.sign](value, self.wanted)

    def unmet(self, value: Any) -> Finding:
        """For a `value` with which it does not hold. If an LED is dark, the details say why."""
        title = f"expected {self}, but it is {self.subject.show(value)}"
        reasons = self.chip.why(self.subject.led) if self.chip and self.subject.led else []
        details = tuple(f"dark because {each.cause} ({each.remedy})" for each in reasons)
        return Finding("expectation", "error", title, details)

    def assumptions(self) -> list[str]:
        """For an LED whose light rests on what the datasheet does not say, a note on that."""
        if self.chip is None or self.subject.led is None:
            return []
        notes = assumption_notes(self.chip.inspect(), self.subject.led)
        return [f"note on {self.chip.name} {each}" for each in notes]

    def __str__(self) -> str:
        chip = f"{self.chip.name} " if self.chip else ""
        return f"{chip}{self.subject.name} {self.sign} {self.subject.show(self.wanted)}"


def parse_condition(
    board: BaseBoard, given: Sequence[str], count: Callable[[ViolationLog[Any]], int]
) -> Condition:
    """`count` gives the value of the subjects `violations` and `warnings`, from their log."""
    parts = [part for word in given for part in _OPERATOR.split(word) if part]
    words = parts[:1] + join_units(parts[1:])
    refuse_nibbles(words)
    sign = words.pop(-2) if len(words) > 2 and _OPERATOR.fullmatch(words[-2]) else "=="
    sign = "==" if sign == "=" else sign
    if any(_OPERATOR.fullmatch(word) for word in words):
        raise InputError(_FORM)
    if len(words) == 2 and (name := words[0].lower()) in LOGS:
        if LOGS[name] is WARNINGS:
            check_gives_warnings(board)
        chip, subject = None, Subject(name, partial(count, LOGS[name]), parse_int)
    elif len(words) == 3:
        chip = board[words[0]]
        subject = _subject(chip, words[1], words[2])
    else:
        raise InputError(_FORM)
    wanted = subject.parse(words[-1])
    if isinstance(wanted, bool | str) and sign not in ("==", "!="):
        raise InputError(f"{subject.name} can be compared only with == or !=")
    return Condition(chip, subject, sign, wanted)


def _subject(chip: ChipHandle, name: str, value: str) -> Subject:
    """A name can have two meanings, and the value then tells which is meant.

    GPO is a register and a pin: `GPO 1` and `GPO high`. FLASH is an LED and a reading: `flash on`
    and `flash spent`. `flash.reading` is the reading, whatever the value.
    """
    if name.lower() == "mode":
        return Subject(
            "mode",
            lambda: chip.mode,
            lambda text: one_of("mode", text, MODES),
            event_kind="mode",
            from_event=lambda event: event.mode if isinstance(event, ModeEvent) else None,
        )
    if _is_reading_behind_led(chip, name, value):
        return _reading_subject(chip, name)
    is_state = value.lower() in ("high", "low", "on", "off")
    contested = (_pin_subject, _register_subject) if is_state else (_register_subject, _pin_subject)
    for make in (_led_subject, *contested, _reading_subject):
        with suppress(UnknownNameError):
            return make(chip, name)
    info, state = chip.info, chip.inspect()
    known = ["mode", *state.leds, *state.pins, *state.readings, *state.inputs]
    known += [f"{led}.{measure}" for led in state.leds for measure in LED_MEASURES]
    known += [each.name for each in info.registers]
    known += [f"{each.name}.{field.name}" for each in info.registers for field in each.fields]
    raise unknown(f"{chip.model} register, LED, pin or reading", name, known)


def _is_reading_behind_led(chip: ChipHandle, name: str, value: str) -> bool:
    """Whether `name` is both an LED and a reading, and `value` is meant for the reading."""
    name = name.lower()
    if value.lower() in _LED_STATES or all(led.name.lower() != name for led in chip.info.leds):
        return False
    if words := reading_words(chip.info).get(name):
        return _parse_word(name, [*_LED_STATES, *words], value) in words
    # A text reading with unknown words needs `.reading`, or `!= of` would pass and check nothing.
    return any(
        key.lower() == name and not isinstance(reading, str)
        for key, reading in _readings(chip).items()
    )


def _parse_word(name: str, words: Sequence[str], text: str) -> str:
    if text.lower() not in words:
        choices = ", ".join(dict.fromkeys(words))
        raise InputError(f"unknown value of {name} {quote(text)}; choose from {choices}")
    return text.lower()


def _register_subject(chip: ChipHandle, name: str) -> Subject:
    target = find_target(chip.info, name)
    return Subject(
        target.name,
        lambda: target.number(target.extract(chip.peek(target.register.address))),
        lambda text: target.number(target.parse(text)),
        target.text,
    )


def _pin_subject(chip: ChipHandle, name: str) -> Subject:
    pin = find("pin", name, chip.info.pins).name
    return Subject(
        pin,
        lambda: chip.pin(pin),
        parse_level,
        format_level,
        event_kind="pin",
        from_event=lambda event: (
            event.level if isinstance(event, PinEvent) and event.pin == pin else None
        ),
    )


def _led_subject(chip: ChipHandle, text: str) -> Subject:
    name, dot, attribute = text.partition(".")
    name = find("LED", name, chip.info.leds).name
    measure = one_of("measure", attribute, LED_MEASURES) if dot else None

    def value(led: Led) -> object:
        if measure:
            return float(getattr(led, measure))
        if not led.on:
            return "off"
        return "on" if led.supplied else "driven but not supplied"

    def from_event(event: Event) -> object:
        return value(event.led) if isinstance(event, LedEvent) and event.led.name == name else None

    parse, show = _LED_PARSE_AND_SHOW[measure]
    title = f"{name}.{measure}" if measure else name
    return Subject(
        title,
        lambda: value(chip.led(name)),
        parse,
        show,
        event_kind="led",
        from_event=from_event,
        absolute_tolerance=measure == "duty",
        led=name,
    )


def _parse_duty(text: str) -> float:
    duty = parse_measure(text, "", "a duty")
    if not 0 <= duty <= 1:
        raise InputError(f"a duty is from 0 to 1, or from 0% to 100%, not {quote(text)}")
    return duty


def _parse_current(text: str) -> float:
    """In mA. `10m` is short for 10 mA, and not a thousandth of that."""
    return parse_measure(re.sub(r"(?i)m$", "", text), "mA", "a current")


_LED_PARSE_AND_SHOW: Final[dict[str | None, tuple[Callable[[str], Any], Callable[[Any], str]]]] = {
    None: (lambda text: one_of("LED state", text, _LED_STATES), str),
    "duty": (_parse_duty, lambda duty: f"{100 * duty:.1f}%"),
    "current_ma": (_parse_current, "{:.2f} mA".format),
    "average_ma": (_parse_current, "{:.2f} mA".format),
}


def _readings(chip: ChipHandle) -> dict[str, Any]:
    state = chip.inspect()
    return {**state.components, **state.inputs, **state.readings}


def _reading_subject(chip: ChipHandle, text: str) -> Subject:
    present = _readings(chip)
    name = one_of("reading", _READING_SUFFIX.sub("", text), present)
    title = f"{name}.reading" if _READING_SUFFIX.search(text) else name

    def read() -> Any:
        value = _readings(chip).get(name)
        if value is None or isinstance(value, str) != isinstance(present[name], str):
            now = "gone" if value is None else quote(value)
            raise InputError(
                f"{chip.name}'s reading {name} was {quote(present[name])}, and is now {now}; "
                "a condition needs one that stays a number, or stays text"
            )
        return value

    if isinstance(present[name], bool):
        return Subject(title, read, parse_level, lambda value: str(value).lower())
    if isinstance(present[name], str):
        words = reading_words(chip.info).get(name)
        parse = partial(_parse_word, name, words) if words else str.lower
        return Subject(title, lambda: read().lower(), parse)
    declared = {each.name: each.unit for each in (*chip.info.inputs, *chip.info.components)}
    unit = declared.get(name, _READING_UNITS.get(name.rpartition("_")[2], ""))
    return Subject(title, lambda: float(read()), partial(parse_measure, unit=unit), "{:g}".format)
