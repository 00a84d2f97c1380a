"""VCD: the bus at true bit timing, with every chip's pins, mode and LEDs."""

import heapq
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import IO, Any, Final

from vcd import VCDWriter

from vdev._values.events import (
    Event,
    LedEvent,
    ModeEvent,
    PauseEvent,
    PinEvent,
    SpeedEvent,
    TransferEvent,
)
from vdev._values.info import MODES, BoardInfo, ChipState, Led
from vdev._values.messages import Write
from vdev._values.version import __version__

# Where in a bit's time SDA may change, SCL rises, and a start or a stop happens.
_DATA_AT, _RISE_AT, _CONDITION_AT = 0.2, 0.52, 0.76
_LEAST_UNITS_IN_A_BIT: Final = 4
_MAX_PENDING: Final = 100_000
_NEVER_STILL: Final = PauseEvent(0.0, ())

_Edge = tuple[float, str, int]


def _symbols(event: TransferEvent) -> Iterator[str]:
    """For each byte, and then the stop: S for a start, 0 and 1 for bits, and P for the stop."""
    reads = iter(event.reads)
    for index, message in enumerate(event.messages):
        writes = isinstance(message, Write)
        data = message.data if isinstance(message, Write) else next(reads, b"")
        fails = event.error is not None and index == event.message_index
        if fails:
            data = b"" if event.byte_index is None else data[: event.byte_index + 1]
        for position, byte in enumerate([message.address << 1 | (not writes), *data]):
            refused = position == len(data) and (fails or (position > 0 and not writes))
            yield f"{'' if position else 'S'}{byte:08b}{refused:d}"
        if fails:
            break
    yield "P"


def _edges(event: TransferEvent, bit_s: float, still: PauseEvent) -> Iterator[_Edge]:
    """Times from the transfer's start. SCL stays low in a pause and in a stretch.

    Any time that those and the bits do not account for stretches the first acknowledge.
    """
    pauses, stretches = dict(still.pauses), dict(still.stretches)
    symbols = [
        (
            symbol,
            0.0 if place else pauses.get(index, 0.0),
            stretches.get(index, 0.0) if place == len(byte) - 1 else 0.0,
        )
        for index, byte in enumerate(_symbols(event))
        for place, symbol in enumerate(byte)
    ]
    known = len(symbols) * bit_s + math.fsum([*pauses.values(), *stretches.values()])
    time, rest = 0.0, max(0.0, event.duration - known)
    for number, (symbol, pause, stretch) in enumerate(symbols):
        if number:
            yield time, "scl", 0
            time += pause
            yield time + _DATA_AT * bit_s, "sda", int(symbol in "1S")
            time += stretch + rest * (number == 9)
            yield time + _RISE_AT * bit_s, "scl", 1
        if symbol in "SP":
            yield time + _CONDITION_AT * bit_s, "sda", int(symbol == "P")
        time += bit_s


def _identifier(given: dict[object, str], key: object, name: str) -> str:
    """A name in the letters that VCD has. Two that would then be alike are numbered."""
    if key not in given:
        plain = re.sub(r"\W", "_", name, flags=re.ASCII)
        numbered = (f"{plain}_{number}" for number in itertools.count(2))
        choices = itertools.chain([plain], numbered)
        given[key] = next(each for each in choices if each not in given.values())
    return given[key]


class VcdWriter:
    """A transfer is told after what happened during it, so changes wait here to be sorted."""

    def __init__(self, stream: IO[str], info: BoardInfo, states: Mapping[str, ChipState]) -> None:
        unit_ns = 100 if info.bus_hz <= 400_000 else 10
        self._per_second = 10**9 // unit_ns
        self._set_speed(info.bus_hz)
        self._vcd = VCDWriter(stream, (unit_ns, "ns"), date="", version=f"vdev {__version__}")
        self._variables: dict[object, Any] = {
            wire: self._vcd.register_var("i2c", wire, "wire", 1, init=1) for wire in ("scl", "sda")
        }
        self._pending: list[tuple[int, int, object, float]] = []
        self._order = itertools.count()
        self._written = 0
        self._bus_free = 0.0
        self._still = _NEVER_STILL
        self._latest: float | None = None
        self._settled = 0.0
        self._scopes: dict[object, str] = {}
        self._names: dict[str, dict[object, str]] = {}
        for chip, state in states.items():
            for pin, level in state.pins.items():
                self._declare((chip, "pin", pin), pin, "wire", 1, level)
            for mode in MODES:
                self._declare((chip, "mode", mode), f"mode_{mode}", "wire", 1, mode == state.mode)
            for led in state.leds.values():
                self._declare((chip, "duty", led.name), f"{led.name}_duty", "real", 64, led.duty)
                self._declare((chip, "ma", led.name), f"{led.name}_ma", "real", 64, led.current_ma)

    def _set_speed(self, bus_hz: int) -> None:
        # The unit of time is fixed in the header, so a bus that has grown too fast for it lags.
        self._bit_s = max(round(1e9 / bus_hz) / 1e9, _LEAST_UNITS_IN_A_BIT / self._per_second)

    def _declare(self, key: tuple[str, ...], name: str, kind: str, size: int, init: float) -> None:
        scope = _identifier(self._scopes, key[0], key[0])
        name = _identifier(self._names.setdefault(scope, {}), key, name)
        self._variables[key] = self._vcd.register_var(f"chips.{scope}", name, kind, size, init)

    def _change(self, time: float, key: object, value: float) -> None:
        heapq.heappush(
            self._pending, (round(time * self._per_second), next(self._order), key, value)
        )
        if len(self._pending) > _MAX_PENDING:
            self._write_next()

    def _write_next(self) -> None:
        time, _, key, value = heapq.heappop(self._pending)
        self._written = max(self._written, time)
        self._vcd.change(self._variables[key], self._written, value)

    def _write_until(self, time: float) -> None:
        while self._pending and self._pending[0][0] <= time * self._per_second:
            self._write_next()

    def flush(self) -> None:
        """Write the changes that were already waiting at the last call."""
        self._write_until(math.inf if self._latest is None else self._settled)
        self._settled, self._latest = self._latest or self._settled, None
        self._vcd.flush()

    def add(self, time: float, event: Event) -> None:
        self._latest = time
        still, self._still = self._still, event if isinstance(event, PauseEvent) else _NEVER_STILL
        if isinstance(event, TransferEvent):
            # On the realtime clock transfers can come faster than a wire could carry them.
            start = max(time, self._bus_free, self._written / self._per_second)
            for offset, wire, level in _edges(event, self._bit_s, still):
                self._change(start + offset, wire, level)
            self._bus_free = start + offset + (1 - _CONDITION_AT) * self._bit_s
            self._write_until(time)
        elif isinstance(event, SpeedEvent):
            self._set_speed(event.bus_hz)
        elif isinstance(event, PinEvent):
            self._change(time, (event.chip, "pin", event.pin), event.level)
        elif isinstance(event, ModeEvent):
            for mode in MODES:
                self._change(time, (event.chip, "mode", mode), mode == event.mode)
        elif isinstance(event, LedEvent):
            self._change_led(time, event.chip, event.led)

    def _change_led(self, time: float, chip: str, led: Led) -> None:
        self._change(time, (chip, "duty", led.name), led.duty)
        self._change(time, (chip, "ma", led.name), led.current_ma)

    def finish(self, time: float) -> None:
        self._write_until(math.inf)
        end = round((max(time, self._bus_free) + self._bit_s) * self._per_second)
        self._vcd.close(max(self._written, end))
