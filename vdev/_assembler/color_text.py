"""The LP3952's and LP39542's patterns, to and from colours and times.

A line such as `red 50% for 1 s, fade 200 ms` is one command. The chip has few levels and times, so
each value becomes the nearest of them, and the command keeps a note of what was rounded.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Final

from msgspec import structs

from vdev._assembler.color_pattern import ColorCommand, ColorPattern
from vdev._assembler.hex_text import line_bytes
from vdev._assembler.patterns import Line
from vdev._values.errors import InputError, prefix_errors
from vdev._values.names import choose, parse_int, parse_seconds, quote
from vdev.chips._lp395x import rgb_registers as reg
from vdev.chips._lp395x.pattern_command import EXECUTION_MS, PERCENT, describe, pack

_COLORS: Final = {
    "off": "",
    "black": "",
    "red": "R",
    "green": "G",
    "blue": "B",
    "yellow": "RG",
    "cyan": "GB",
    "magenta": "RB",
    "white": "RGB",
    "R": "R",
    "G": "G",
    "B": "B",
}
"""The channels of each colour."""
_SETTINGS: Final = {
    "once": ("loop", False),
    "loop": ("loop", True),
    "curve gentle": ("log", False),
    "curve steep": ("log", True),
}
_NUMBER: Final = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
# A # that opens a line is no comment in "#ff8000 for 1 s". Nor is it in "#ff8000 1 s" or
# "#f80 for 1 s", whose mistakes must be refused and not skipped.
_HEX_COLOR_LINE: Final = r"^#(?:[0-9a-f]{6}\b|[0-9a-f]{2}[a-z0-9]{1,6}\b[ ,0-9.%]* for [0-9.])"
_COMMENT: Final = re.compile(rf"(?:(?!{_HEX_COLOR_LINE})#|//|;).*")
_LOOKS_LIKE_A_COMMAND: Final = re.compile(
    rf"#|\.word |empty$|(?:{'|'.join(_COLORS).lower()})(?![a-z]).* for [0-9.]"
)
_HEX_BYTE: Final = re.compile(r"\b0x[0-9a-f]{1,2}\b")
_HEX_WORD: Final = re.compile(r"\b0x[0-9a-f]{4}\b")
_COMMAND: Final = re.compile(r"(.*?) ?\bfor (.+?)(?: (?:fade|transition) (.+))?")
_COLOR_TERM: Final = re.compile(rf"([a-z]+)(?:[ =]?({_NUMBER}) ?%)?(?: |$)")
_LONGEST_LINE: Final = 1_000
_LONGEST_FACTOR: Final = 1.1
"""How far beyond the chip's longest time one may be asked for, and still count as rounded."""
_UNREACHED: Final = "it never runs, as an empty command before it ends the pattern"
_EXAMPLE: Final = "red 50% for 1 s, fade 200 ms"


def assemble_pattern(text: str, source: str = "<pattern>") -> ColorPattern:
    """Read colours and times, or commands in hex. Errors name `source` and the line."""
    settings: dict[str, bool] = {}
    command_lines: list[Line] = []
    for number, written in enumerate(re.split(r"\r\n?|\n", text.removeprefix("\ufeff")), 1):
        line, comment = _split_comment(written)
        if line and comment.startswith(";") and _is_second_line(comment[1:], after=line):
            raise InputError(
                f"{source}:{number}: a ; begins a comment, so give what follows it a line of its "
                "own, or put # before it"
            )
        if line in _SETTINGS:
            name, value = _SETTINGS[line]
            if settings.setdefault(name, value) != value:
                raise InputError(f"{source}:{number}: {quote(line)} contradicts an earlier line")
        elif line:
            command_lines.append((number, line))
    log = settings.get("log", False)
    commands: list[ColorCommand] = []
    odd_byte = b""
    has_hex_words = any(_HEX_WORD.match(line) for _, line in command_lines)
    for number, line in command_lines:
        with prefix_errors(f"{source}:{number}"):
            if len(line) > _LONGEST_LINE:
                raise InputError(f"a line may have {_LONGEST_LINE:,} characters")
            if (data := line_bytes(line)) is not None:
                # In "0xe040, 0x80" the 0x80 is a whole command, but would be read as half of one.
                if (has_hex_words or _HEX_WORD.search(line)) and (byte := _HEX_BYTE.search(line)):
                    raise InputError(f"among 16-bit commands, give {byte[0]} four digits too")
                # Hex bytes may come one to a line.
                data = odd_byte + data
                words = zip(data[::2], data[1::2], strict=False)
                commands += [ColorCommand(high << 8 | low, number) for high, low in words]
                odd_byte = data[len(data) - len(data) % 2 :]
            else:
                commands.append(_command(line, number, log))
            if odd_byte and (data is None or number == command_lines[-1][0]):
                raise InputError("a command has two bytes, and one is left over")
            if len(commands) > reg.COMMAND_COUNT:
                raise InputError(f"a pattern holds {reg.COMMAND_COUNT} commands, and this is more")
    if not commands:
        raise InputError(f"{source} holds no commands, such as {quote(_EXAMPLE)}")
    return ColorPattern(tuple(_mark_unreached(commands)), settings.get("loop", False), log)


def disassemble_pattern(pattern: ColorPattern) -> str:
    """Text that assembles to the same commands."""
    words = [each.word for each in pattern.commands]
    while len(words) > 1 and not words[-1]:
        words.pop()
    lines = [line for line, (name, value) in _SETTINGS.items() if getattr(pattern, name) == value]
    lines += [f"{describe(w, pattern.log):56}# {n}: {w:04X}" for n, w in enumerate(words, 1)]
    return "".join(f"{line}\n" for line in lines)


def _split_comment(text: str) -> tuple[str, str]:
    """A line's words, in lower case and without commas; and its comment with the #, // or ;."""
    plain = " ".join(text.lower().split())
    start = comment.start() if (comment := _COMMENT.search(plain)) else len(plain)
    return " ".join(plain[:start].replace(",", " ").split()), plain[start:]


def _is_second_line(text: str, *, after: str) -> bool:
    """Whether what follows a ; was meant as more of the pattern, as in `red for 1 s; loop`."""
    line, _ = _split_comment(text)
    both_hex = bool(line_bytes(after) and line_bytes(line))
    return both_hex or line in _SETTINGS or bool(_LOOKS_LIKE_A_COMMAND.match(line))


def _mark_unreached(commands: list[ColorCommand]) -> Iterator[ColorCommand]:
    ended = False
    for each in commands:
        if ended and each.word:
            yield structs.replace(each, notes=(*each.notes, _UNREACHED))
        else:
            yield each
        ended = ended or not each.word


def _command(line: str, number: int, log: bool) -> ColorCommand:
    if line == "empty":
        return ColorCommand(0, number)
    if line.startswith(".word "):
        word = parse_int(line.removeprefix(".word "), "a word")
        if not 0 <= word <= 0xFFFF:
            raise InputError(f"a command has 16 bits, and {word:#x} does not fit")
        return ColorCommand(word, number)
    parts = _COMMAND.fullmatch(line)
    if not parts or not parts[1]:
        raise InputError(
            f"expected a command such as {quote(_EXAMPLE)}, or one of {', '.join(_SETTINGS)}; "
            f"not {quote(line)}"
        )
    asked_ms, fade_ms = _milliseconds(parts[2]), _milliseconds(parts[3] or "0")
    if asked_ms > _LONGEST_FACTOR * EXECUTION_MS[-1]:
        raise InputError(
            f"a command lasts at most {EXECUTION_MS[-1]} ms; for longer, repeat the colour"
        )
    if fade_ms > _LONGEST_FACTOR * reg.TRANSITION_MS[-1]:
        raise InputError(f"a fade takes at most {reg.TRANSITION_MS[-1]} ms")
    notes: list[str] = []

    def nearest(what: str, asked: float, choices: Sequence[int], unit: str) -> int:
        code = min(range(len(choices)), key=lambda each: abs(choices[each] - asked))
        if choices[code] != asked:
            notes.append(f"{what} {asked:g}{unit} is rounded to {choices[code]}{unit}")
        return code

    levels = _levels(parts[1])
    red, green, blue = (nearest(name, levels[name], PERCENT[log], "%") for name in "RGB")
    execution = nearest("the time", asked_ms, EXECUTION_MS, " ms")
    transition = nearest("the fade", fade_ms, reg.TRANSITION_MS, " ms")
    if not pack(red, green, blue, execution, transition):
        transition = 1
        notes.append(f"it gets a fade of {reg.TRANSITION_MS[1]} ms, as 0000 would end the pattern")
    if reg.TRANSITION_MS[transition] > EXECUTION_MS[execution]:
        notes.append("the fade outlasts its command, so a next command cuts it short")
    return ColorCommand(pack(red, green, blue, execution, transition), number, tuple(notes))


def _milliseconds(text: str) -> float:
    if re.fullmatch(_NUMBER, text) and float(text):
        raise InputError(f"give {quote(text)} its unit, ms or s")
    return round(parse_seconds(text) * 1000, 6)


def _levels(text: str) -> dict[str, float]:
    """Each channel's duty in percent, from `#ff8000`, `yellow 50%` or `R 100% G 46%`."""
    if re.fullmatch(r"#[0-9a-f]{6}", text):
        channels = zip("RGB", bytes.fromhex(text[1:]), strict=True)
        return {name: round(100 * byte / 255, 1) for name, byte in channels}
    levels: dict[str, float] = {}
    position = 0
    while position < len(text):
        term = _COLOR_TERM.match(text, position)
        if not term:
            raise InputError(
                f"expected a colour such as red 50%, R 100% G 46% or #ff8000, not {quote(text)}"
            )
        percent = float(term[2] or 100)
        if percent > 100:
            raise InputError(f"a level is from 0 to 100%, not {term[2]}%")
        for name in choose("colour", term[1], _COLORS):
            if name in levels:
                raise InputError(f"{quote(text)} gives {name} twice")
            levels[name] = percent
        position = term.end()
    return {name: levels.get(name, 0) for name in "RGB"}
