"""Programs kept in C, as board files keep them: one array for each colour that a pattern uses.

This is no C parser. It finds each innermost pair of braces, and takes those that hold numbers as
arrays. Then the first of these that applies groups them into patterns, and gives each an engine:

1. A struct that names them, as in `{ .r = fade, .g = blink }`.
2. Their names: `blink_red` and `blink_green` make the pattern `blink`.
3. Their order.

Engines count from 0 here.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Final, NamedTuple

from msgspec import Struct

from vdev._assembler.hex_text import split_memories
from vdev._assembler.patterns import Line, LineError, Pattern, SourceBytes
from vdev._values.names import quote
from vdev.chips._lp55xx.registers import PROGRAM_BYTES

_TOKEN: Final = re.compile(r'"[^"]*"|[{};=\[\]()]|[^\s{},;=\[\]()"]+')
_NUMBER: Final = re.compile(r"(0x[0-9a-f]{1,4}|0b[01]{1,16}|0|[1-9][0-9]{0,4})u?", re.IGNORECASE)
# In tokens joined by spaces: `.r = name`, also with a cast or an &.
_MEMBER: Final = re.compile(r"(?<!\S)\.(\w+) = (?:\([^()]*\) )?&? ?([A-Za-z_]\w*)")
# A colour may be run together with one of these: `blueprog` is blue, but `bluetooth` is not.
_NOUN: Final = (
    "(?:prog(?:ram)?|pat(?:tern)?|ptn|led|eng(?:ine)?|ch(?:an(?:nel)?)?|code|cmd|data|seq|mode|mem"
    "|blink|fade|flash|pulse|ramp|breathe?)s?"
)
_COLOUR: Final = "(?:red|green|blue)"
# One word of a name in snake_case or camelCase.
_WORD: Final = re.compile(
    rf"(?i:eng(?:ine)?_?[123](?![0-9])|{_COLOUR}(?={_NOUN})|{_NOUN}(?={_COLOUR}))"
    r"|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+"
)
_CONDITION: Final = re.compile(r"[ \t]*#[ \t]*(if|ifn?def|elif|else|endif)\b[ \t]*(\w*\s*$)?")
_ENGINE_OF_WORD: Final = {
    name: engine
    for engine, names in enumerate(("r red", "g green grn", "b blue blu"))
    for name in names.split()
} | {f"{word}{n + 1}": n for word in ("eng", "eng_", "engine", "engine_") for n in range(3)}
_WIDE_TYPES: Final = {"u16", "uint16_t", "short"}
_NOT_DATA: Final = {"struct", "enum", "union", "sizeof", "ARRAY_SIZE", ";", "="}
_MAX_DEPTH: Final = 64


class _Braces(Struct):
    """One pair of braces, with the name and the words of the declaration that they belong to."""

    line: int
    name: str
    declaration: frozenset[str]
    """Only the words in `_NOT_DATA` and `_WIDE_TYPES`, with those of the braces around these."""
    row: bool = False
    """The braces are a row of a table, and have no name of their own."""
    tokens: list[Line] = []
    innermost: bool = True

    @property
    def numeric(self) -> bool:
        return all(_NUMBER.fullmatch(token) for _, token in self.tokens)

    def read(self) -> SourceBytes:
        """The numbers are whole commands if the type is wide or any is over 0xFF, or else bytes."""
        numbers, wide = [], bool(self.declaration & _WIDE_TYPES)
        for line, token in self.tokens:
            if token.startswith("#"):
                raise LineError(line, f"{token} decides what this array holds: keep one branch")
            if not (match := _NUMBER.fullmatch(token)) or int(match[1], 0) > 0xFFFF:
                raise LineError(line, f"expected a number such as 0x7f, not {quote(token)}")
            numbers.append((line, int(match[1], 0)))
            wide |= numbers[-1][1] > 0xFF
        size = 2 if wide else 1
        return [(line, byte) for line, value in numbers for byte in value.to_bytes(size)]


class _Member(NamedTuple):
    """The array that a pattern gives to one engine."""

    engine: int
    line: int
    candidates: Sequence[_Braces]
    """The arrays of that name. It is a mistake unless there is exactly one."""
    name: str
    by_colour: bool


def read_arrays(lines: list[Line], text: str) -> list[Pattern]:
    """`lines` are those of `text`, without comments or the preprocessor's lines."""
    braces = list(_innermost_braces(_compiled(lines, text)))
    names = {each.name for each in braces if each.numeric}
    arrays = [each for each in braces if each.numeric or not _is_other_c(each, names)]
    by_name: dict[str, list[_Braces]] = {}
    for each in arrays:
        by_name.setdefault(each.name, []).append(each)
    if structs := [found for each in braces if (found := list(_members(each, by_name)))]:
        return [_pattern(_colour(members[0].name).stem, members) for members in structs]
    # An empty row of a table still takes its engine's place.
    filled = {each.name for each in arrays if each.tokens}
    return _patterns_by_name(
        [each for each in arrays if each.tokens or (each.row and each.name in filled)]
    )


def _compiled(lines: list[Line], text: str) -> Iterator[Line]:
    """The lines without those that `#if 0` or `#if 1` leaves out.

    Any other condition cannot be decided, so it stays as a token such as `#ifdef`. An array that
    holds one is refused when it is read.
    """
    code = dict(lines)
    # For each open condition: whether its present branch is compiled, or None if that is unknown.
    taken: list[bool | None] = []
    for number, line in enumerate(text.split("\n"), 1):
        if found := _CONDITION.match(line):
            word = found[1]
            if word.startswith("if"):
                value = (found[2] or "").strip() if word == "if" else ""
                taken.append({"0": False, "1": True}.get(value))
            elif taken and word == "endif":
                taken.pop()
                continue
            elif taken and taken[-1] is not None:
                if taken[-1]:
                    taken[-1] = False
                else:
                    taken[-1] = True if word == "else" else None
            if len(taken) > _MAX_DEPTH:
                raise LineError(number, f"conditions may be nested {_MAX_DEPTH} deep")
            if taken and taken[-1] is None and False not in taken:
                yield number, f"#{word}"
        elif number in code and False not in taken:
            yield number, code[number]


def _innermost_braces(lines: Iterable[Line]) -> Iterator[_Braces]:
    stack = [_Braces(0, "", frozenset())]
    # The tokens since the last brace or semicolon, which are the declaration of the next braces.
    head: list[str] = []
    for number, text in lines:
        for token in _TOKEN.findall(text):
            outer = stack[-1]
            if token == "{":
                if len(stack) > _MAX_DEPTH:
                    raise LineError(number, f"braces may be nested {_MAX_DEPTH} deep")
                outer.innermost = False
                declaration = outer.declaration | _NOT_DATA.union(_WIDE_TYPES).intersection(head)
                own = _declared(head)
                name = own or _row_name(outer.name, head)
                stack.append(_Braces(number, name, declaration - {"="}, row=not own))
            elif token != "}":
                outer.tokens.append((number, token))
            elif len(stack) > 1 and stack.pop().innermost:
                yield outer
            if token in ("{", "}", ";"):
                head = []
            elif not token.startswith("#"):
                head.append(token)
    if len(stack) > 1:
        raise LineError(stack[-1].line, "this { is never closed")


def _declared(head: list[str]) -> str:
    """The name in `u8 name[8] PROGMEM =`, or in `.name = (u8[])`."""
    equals = [index for index, token in enumerate(head) if token == "="]
    if equals:
        # Keep what stands before the last =, and after any earlier one.
        start = equals[-2] + 1 if len(equals) > 1 else 0
        head = head[start : equals[-1]]
    if "[" in head:
        head = head[: head.index("[")]
    return head[-1].lstrip(".*") if head else ""


def _row_name(table: str, head: list[str]) -> str:
    """A row that begins `[GREEN] =` or `[1] =` is named for its engine."""
    match head:
        case ["[", "0" | "1" | "2" as index, "]", "="]:
            return f"{table}_engine{int(index) + 1}"
        case ["[", index, "]", "="]:
            return f"{table}_{index}"
    return table


def _is_other_c(braces: _Braces, arrays: set[str]) -> bool:
    """Whether braces that hold more than numbers are code or a struct, and no mistyped array."""
    tokens = {token for _, token in braces.tokens}
    return bool((braces.declaration | tokens) & _NOT_DATA or tokens & arrays)


def _members(struct: _Braces, arrays: dict[str, list[_Braces]]) -> Iterator[_Member]:
    """Each `.r = name`, also with a cast or as `&name[0]`."""
    text = " ".join(token for _, token in struct.tokens)
    for field, name in _MEMBER.findall(text):
        engine = _ENGINE_OF_WORD.get(field.lower())
        if engine is not None and name not in ("NULL", "nullptr"):
            yield _Member(engine, struct.line, arrays.get(name, ()), name, _is_colour(field))


class _SplitName(NamedTuple):
    """`blink_green` is engine 1 and the stem `blink`. A name with no colour has no engine."""

    engine: int | None
    stem: str
    by_colour: bool = False


def _is_colour(engine_word: str) -> bool:
    """True for `green` or `g`, and False for `engine2`."""
    return not engine_word[-1].isdigit()


def _colour(name: str) -> _SplitName:
    """Split a name at the last of its words that stands for an engine."""
    for word in reversed(list(_WORD.finditer(name))):
        if (engine := _ENGINE_OF_WORD.get(word[0].lower())) is not None:
            return _SplitName(engine, _without(name, word), _is_colour(word[0]))
    return _SplitName(None, name)


def _without(name: str, word: re.Match[str]) -> str:
    return (name[: word.start()].removesuffix("_") + name[word.end() :]).strip("_")


def _colours(arrays: list[_Braces]) -> list[_SplitName]:
    """As `_colour`, but `pattern_b` after `pattern_a` is no blue, and a lone `g_table` no green."""
    names = {each.name.lower() for each in arrays}
    found = []
    for each in arrays:
        name = each.name.lower()
        lettered = name.endswith("b") and f"{name[:-1]}a" in names
        is_global = name.startswith("g_") and not {f"r{name[1:]}", f"b{name[1:]}"} & names
        whole_memories = (
            len(each.tokens) > PROGRAM_BYTES + 1 and len(each.tokens) % PROGRAM_BYTES == 0
        )
        if lettered or whole_memories:
            found.append(_SplitName(None, each.name))
        else:
            found.append(_colour(each.name[len("g_") :] if is_global else each.name))
    return found


def _patterns_by_name(arrays: list[_Braces]) -> list[Pattern]:
    colours = _colours(arrays)
    engines = [each.engine for each in colours]
    # Arrays with no colour go by their order, unless a colour among them contradicts it.
    in_order = all(engine in (None, place) for place, engine in enumerate(engines))
    if None in engines and in_order and (len(arrays) <= 3 or len({a.name for a in arrays}) == 1):
        return [Pattern(arrays[0].name, partial(_read_in_order, arrays))]
    # Arrays that are all for different engines make one pattern, whatever their stems.
    one_each = None not in engines and len(set(engines)) == len(engines)
    groups: dict[str, list[_Member]] = {}
    for array, (engine, stem, by_colour) in zip(arrays, colours, strict=True):
        member = _Member(engine or 0, array.line, [array], array.name, by_colour)
        groups.setdefault(colours[0].stem if one_each else stem, []).append(member)
    return [_pattern(stem, members) for stem, members in groups.items()]


def _pattern(name: str, members: list[_Member]) -> Pattern:
    by_colour = any(each.by_colour for each in members)
    return Pattern(name, partial(_read_members, members), by_colour)


def _read_in_order(arrays: list[_Braces]) -> list[SourceBytes]:
    return [part for each in arrays for part in split_memories(each.read())]


def _read_members(members: list[_Member]) -> list[SourceBytes]:
    programs: dict[int, SourceBytes] = {}
    for engine, line, arrays, name, _ in members:
        if len(arrays) != 1:
            problem = "is defined more than once" if arrays else "is no array in this file"
            raise LineError(line, f"{quote(name)} {problem}")
        for place, program in enumerate(split_memories(arrays[0].read()), engine):
            if place in programs:
                raise LineError(line, f"{quote(name)} is a second program for engine {place + 1}")
            programs[place] = program
    return [programs.get(engine, []) for engine in range(max(programs) + 1)]
