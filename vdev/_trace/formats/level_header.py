"""What stands above a table of levels: the names of its columns, and how it tells time.

Any lines may come first. The last one or two are the header:

| sigrok | `; Channels (2/8): SCL, SDA`, `; Samplerate: 1 MHz`, `logic,logic` |
| Saleae, Tektronix, scripts | `Time [s],SCL,SDA` or `TIME,CH1,CH2` or `t_us,scl,sda` |
| Keysight, Siglent, PicoScope | `x-axis,1,2`, then a line of units such as `second,Volt,Volt` |
| Rigol | `X,CH1,CH2,Start,Increment`, then `Sequence,Volt,Volt,-1e-3,2e-6` |
"""

import re
from fractions import Fraction
from typing import Final

from vdev._trace.formats.table import DELIMITERS, is_row, parse_time, split_cells
from vdev._values.errors import InputError
from vdev._values.names import parse_quantity, quote
from vdev._values.time import MS, NS, SECOND, US

_RATE: Final = re.compile(r"; Sample ?rate: ([0-9.]+ ?[kM]?)(G?)Hz")
_NAMES: Final = re.compile(r"; Channels \([0-9/]+\): (.+)")
_TIME_TITLE: Final = re.compile(r"time(?:stamp)?s?(?![a-z]).*|samples?|[a-z]*seconds")
_ONLY_A_UNIT: Final = re.compile(r"[\[(]?(m?v|volts?|value|[munpµμ]?s)[\])]?", re.I)
# The end of `Time [ms]`, `t_us` or `TimeNs`. The s of `times` or `timestamps` is only a plural.
_TIME_UNIT: Final = re.compile(
    r"(?:^|[\s_/\[(]|(?:time|stamp)(?!s$))"
    r"(milli|micro|nano|pico|[munpµμ\ufffd]?)s(?:ec(?:ond)?s?)?[\])]?$"
)
_UNIT_FS: Final = {
    "": SECOND,
    **dict.fromkeys(("m", "milli"), MS),
    **dict.fromkeys(("u", "micro", "µ", "μ", "\N{REPLACEMENT CHARACTER}"), US),
    **dict.fromkeys(("n", "nano"), NS),
    **dict.fromkeys(("p", "pico"), NS // 1000),
}


def is_time_title(name: str) -> bool:
    """True for `Time [s]`, `time_us` or `Sample`, and False for a channel called `timer`."""
    return bool(_TIME_TITLE.fullmatch(name.lower()))


def row_cells(line: str, delimiter: str) -> list[str]:
    plain = line.rstrip(f"{DELIMITERS} ")
    return [cell.strip() for cell in split_cells(plain, delimiter)] if plain else []


def move_to_front(cells: list[str], column: int) -> None:
    if 0 < column < len(cells):
        cells.insert(0, cells.pop(column))


class LevelHeader:
    """Give it each line above the first row with `add`, and then call `finish`."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.sample_fs: Fraction | None = None
        """The time from one sample to the next, if the header says it."""
        self.listed_channels: list[str] = []
        """The names in sigrok's comment."""
        self.from_sigrok = False
        """Whether `sample_fs` is from sigrok's comment."""
        self._units: list[str] = []
        self._last_lines = ("", "")

    def add(self, line: str) -> None:
        if rate := _RATE.match(line):
            hertz = parse_quantity(rate[1], "a sample rate") * (10**9 if rate[2] else 1)
            self.sample_fs = SECOND / Fraction(hertz) if hertz else None
            self.from_sigrok = bool(hertz)
        elif named := _NAMES.match(line):
            self.listed_channels = named[1].split(", ")
        elif is_row(line.replace("-", "")) and line[0] != ";":
            self._last_lines = (self._last_lines[1], line)

    def finish(self, delimiter: str) -> None:
        above, last = (row_cells(line, delimiter) for line in self._last_lines)
        self.names = last or self.listed_channels
        # `NaN,1,1` below a header is a damaged row. `Sample,0,1` names the channels 0 and 1.
        has_levels = len(above) == len(last) > 1 and {"0", "1"}.issuperset(last[1:])
        if has_levels and not is_time_title(last[0]):
            raise InputError(f"expected a time or a level, not {quote(last[0])}")
        if len(above) >= max(2, len(last)) and any(map(_ONLY_A_UNIT.fullmatch, last[:2])):
            self.names, self._units = above, last
        if self._units and [name.lower() for name in self.names[-2:]] == ["start", "increment"]:
            self.sample_fs = Fraction(max(0, parse_time(self._units[-1]))) or None
            self.names = self.names[:-2]

    def move_to_front(self, column: int) -> None:
        for cells in (self.names, self._units):
            move_to_front(cells, column)

    def time_unit(self) -> int | None:
        """In femtoseconds, if the first column's name or the line of units gives it."""
        for title in (*self.names[:1], *self._units[:1]):
            if found := _TIME_UNIT.search(title.lower()):
                return _UNIT_FS[found[1]]
        return None
