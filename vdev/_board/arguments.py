"""The checks and conversions that the blocking and the trio interface share."""

from collections.abc import Iterable, Mapping, Sequence

from vdev._files.user_files import FilePath, read_bytes
from vdev._simulation.layout import find_chip
from vdev._simulation.pin_wait import MAX_AWAITED_PINS, AwaitedPin
from vdev._values.cells import check_range
from vdev._values.errors import BusError, InputError, LimitError, UnknownNameError
from vdev._values.fault_rules import FaultRule, FaultStatus, make_rule
from vdev._values.info import (
    BoardInfo,
    ChipInfo,
    map_of,
)
from vdev._values.messages import (
    Message,
    as_bytes,
    check_transfer,
)
from vdev._values.names import find, quote
from vdev._values.time import to_fs

Outcome = list[bytes] | BusError
Pins = str | Iterable[str] | Mapping[str, bool | None]


def gather_messages(given: Sequence[Message | Iterable[Message]]) -> tuple[Message, ...]:
    """Messages given one by one, or as one list."""
    if len(given) == 1 and isinstance(given[0], (list, tuple, Iterable)):
        return check_transfer(list(given[0]))
    return check_transfer(given)


def raise_first_error(outcomes: list[Outcome]) -> list[Outcome]:
    for number, outcome in enumerate(outcomes):
        if isinstance(outcome, BusError):
            outcome.add_note(f"in transfer {number} of the batch")
            raise outcome
    return outcomes


def check_level(level: object) -> bool | None:
    if level not in (True, False, None):
        raise InputError(f"a pin's level is True, False or None, not {quote(level)}")
    return None if level is None else bool(level)


def optional_fs(seconds: float | None, what: str = "a step's time") -> int | None:
    return None if seconds is None else to_fs(seconds, what)


def check_pin_wait(
    info: BoardInfo, pins: Pins, timeout: float | None, until: float | None
) -> tuple[tuple[AwaitedPin, ...], int | None, int | None]:
    if isinstance(pins, str) or not isinstance(pins, Iterable):
        pins = [pins]
    awaited = []
    for name in pins:
        if not isinstance(name, str) or "." not in name:
            raise InputError(f"expected CHIP.PIN, as in lp5521.INT, not {quote(name)}")
        key, _, pin = name.rpartition(".")
        chip = find_chip(key, info.chips)
        level = check_level(pins[name]) if isinstance(pins, Mapping) else None
        awaited.append((chip.address, find(f"{chip.model} pin", pin, chip.pins).name, level))
    if len(awaited) > MAX_AWAITED_PINS:
        raise LimitError(f"a wait may name {MAX_AWAITED_PINS} pins")
    return tuple(awaited), optional_fs(timeout, "a timeout"), optional_fs(until, "a deadline")


class ChipNames:
    """A chip's fixed facts, and the checks on its names that need no board."""

    def __init__(self, info: ChipInfo) -> None:
        self.info = info
        self.name = info.name
        self.model = info.model
        self.address = info.address
        self._map = map_of(info)

    def __repr__(self) -> str:
        return f"<{self.model} at 0x{self.address:02x}>"

    def _range(self, first: int | str, count: int) -> tuple[int, int]:
        number = self.info.register_address(first)
        return number, check_range(self._map, number, count)

    def _fits_a_byte(self, register: int) -> bool:
        """If so, `Simulation.peek` will do, which a 1.0.0 server knows too."""
        return register <= 0xFF and self._map.width(register) == 1

    def _led(self, name: str) -> str:
        return find(f"{self.model} LED", name, self.info.leds).name

    def _pin(self, name: str) -> str:
        return find(f"{self.model} pin", name, self.info.pins).name

    def _setting(self, name: str, value: float) -> tuple[str, float]:
        quantity = find(f"{self.model} input", name, (*self.info.inputs, *self.info.components))
        return quantity.name, quantity.check(value)

    def _input(self, name: str) -> str:
        return find(f"{self.model} input", name, self.info.inputs).name


def check_batch(transfers: Iterable[Iterable[Message]]) -> list[tuple[Message, ...]]:
    return [gather_messages([transfer]) for transfer in transfers]


def has_chip(info: BoardInfo, key: int | str) -> bool:
    try:
        find_chip(key, info.chips)
    except InputError:
        return False
    return True


def rule_from(kind: str, options: dict[str, object]) -> FaultRule:
    chip = options.get("chip")
    return make_rule(
        kind, options | {"chip": chip.address} if isinstance(chip, ChipNames) else options
    )


def check_fault_id(fault_id: int) -> int:
    if not isinstance(fault_id, int) or not 0 < fault_id < 2**32:
        raise UnknownNameError(f"there is no fault rule {quote(fault_id)}")
    return fault_id


def latest_status(known: FaultStatus, statuses: list[FaultStatus]) -> FaultStatus:
    return next((each for each in statuses if each.id == known.id), known)


def check_snapshot(snapshot: bytes) -> bytes:
    from vdev._simulation.snapshot import within_limit

    return within_limit(as_bytes(snapshot))


def read_snapshot(path: FilePath) -> bytes:
    from vdev._simulation.snapshot import MAX_SNAPSHOT_BYTES

    return read_bytes(path, MAX_SNAPSHOT_BYTES)
