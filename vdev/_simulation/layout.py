"""What a board is made of, from a list of chips or from a board file."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Annotated, Final, Protocol, TypeVar

import msgspec
from msgspec import Meta, Struct, structs

from vdev._engine.chip import Chip
from vdev._values.errors import InputError, LimitError, UnknownNameError
from vdev._values.fault_rules import MAX_FAULTS, FaultRule, parse_rule
from vdev._values.info import Quantity
from vdev._values.messages import DEFAULT_BUS_HZ, MAX_BUS_HZ, check_address
from vdev._values.names import find, parse_int, parse_measure, parse_quantity, quote
from vdev._values.names import unknown as unknown_name
from vdev.chips._plugins.catalog import DEFAULT_CHIPS, chip_class

MAX_CHIPS: Final = 112
MAX_WIRES: Final = 256
MAX_LAYOUT_BYTES: Final = 2 << 20

_MIN_INITIAL_BUS_HZ: Final = 1_000
_MAX_LISTED: Final = 8
_NAME: Final = re.compile(r"[A-Za-z_][A-Za-z0-9_-]{0,31}")


class ChipSpec(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """One chip. `values` sets components and inputs, and `pins` the levels driven from outside."""

    model: str
    address: int | None = None
    name: str | None = None
    values: dict[str, float] = {}
    pins: dict[str, bool] = {}


class BoardSpec(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A board's chips, wires, bus and starting faults. Users know it as `vdev.Layout`."""

    chips: tuple[ChipSpec, ...]
    wires: tuple[tuple[str, ...], ...] = ()
    bus_hz: Annotated[int, Meta(ge=_MIN_INITIAL_BUS_HZ, le=MAX_BUS_HZ)] = DEFAULT_BUS_HZ
    bus_timeout: Annotated[float, Meta(gt=0, le=60)] = 1.0
    faults: tuple[FaultRule, ...] = ()


Chips = BoardSpec | Iterable[str | ChipSpec] | str | None


class _NamedChip(Protocol):
    """A `Chip` or a `ChipInfo`."""

    @property
    def name(self) -> str: ...
    @property
    def model(self) -> str: ...
    @property
    def address(self) -> int: ...


C = TypeVar("C", bound=_NamedChip)


def find_chip(key: int | str, chips: Sequence[C]) -> C:
    """The chip with this name, address or `model@address`, or the only one of this model."""
    known = [chip.name for chip in chips]
    if isinstance(key, str):
        wanted = key.strip().casefold()
        for chip in chips:
            if chip.name.casefold() == wanted:
                return chip
        model, _, number = wanted.rpartition("@")
        try:
            address = parse_int(number)
        except InputError:
            matches = [chip for chip in chips if chip.model.casefold() == wanted]
            if len(matches) > 1:
                names = ", ".join(chip.name for chip in matches)
                raise UnknownNameError(f"the board has several {wanted}: use {names}") from None
            if not matches:
                raise unknown_name("chip", key, known) from None
            return matches[0]
    else:
        model, address = "", check_address(key)
    for chip in chips:
        if chip.address == address and model in ("", chip.model.casefold()):
            return chip
    listing = ", ".join(f"{chip.model}@0x{chip.address:02x}" for chip in chips) or "no chips"
    raise UnknownNameError(f"no {model or 'chip'} at {address:#04x}; the board has {listing}")


def parse_chip(text: str) -> ChipSpec:
    """Read `[NAME=]MODEL[@ADDRESS][,COMPONENT=VALUE]...`."""
    head, *settings = (part.strip() for part in text.split(","))
    name, _, rest = head.rpartition("=")
    model, at, address = rest.partition("@")
    values = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"expected NAME=VALUE after the chip, not {quote(setting)}")
        values[key.strip()] = parse_setting(model, key, value)
    number = parse_int(address, "an address") if at else None
    return ChipSpec(model.strip(), number, name.strip() or None, values)


def parse_setting(model: str, name: str, text: str) -> float:
    """Read the value of a component or input, as in 3.3k or 3.3kohm."""
    # A bare number needs no model, which only a server may know.
    with suppress(InputError):
        return parse_quantity(text)
    quantity = _quantity(chip_class(model), name)
    return parse_measure(text, quantity.unit, f"a value for {quantity.name}")


def _quantity(kind: type[Chip], name: str) -> Quantity:
    return find(f"{kind.model} component or input", name, (*kind.components, *kind.inputs))


def make_layout(
    chips: Chips = None,
    wires: Iterable[Iterable[str]] = (),
    bus_hz: int | None = None,
    faults: Iterable[str | FaultRule] = (),
) -> BoardSpec:
    """Gather the arguments of `Board`. Wires and faults add to those of a given layout."""
    if not isinstance(chips, BoardSpec):
        items = DEFAULT_CHIPS if chips is None else [chips] if isinstance(chips, str) else chips
        if not isinstance(items, Iterable):
            raise InputError(
                f"chips must be a list such as ['lp5521@0x32'], not {quote(chips)}; "
                "for a board file, use Board.from_file"
            )
        chips = BoardSpec(
            tuple(c if isinstance(c, ChipSpec) else parse_chip(str(c)) for c in items)
        )
    if isinstance(bus_hz, int) and not _MIN_INITIAL_BUS_HZ <= bus_hz <= MAX_BUS_HZ:
        limits = f"{_MIN_INITIAL_BUS_HZ:,} to {MAX_BUS_HZ:,} Hz"
        raise InputError(f"a board's bus speed is {limits}, not {quote(bus_hz)}")
    joined = [wire.split(",") if isinstance(wire, str) else wire for wire in wires]
    return structs.replace(
        chips,
        wires=(*chips.wires, *map(tuple, joined)),
        bus_hz=chips.bus_hz if bus_hz is None else bus_hz,
        faults=(*chips.faults, *(parse_rule(f) if isinstance(f, str) else f for f in faults)),
    )


def complete_spec(layout: BoardSpec, *, load_plugins: bool = True) -> BoardSpec:
    """Check the chips, and give each its address, its name and its datasheet's spellings."""
    try:
        layout = msgspec.convert(msgspec.to_builtins(layout), BoardSpec)
        size = len(msgspec.json.encode(layout))
    except (msgspec.ValidationError, TypeError, UnicodeError) as error:
        raise InputError(f"bad board: {error}") from None
    if len(layout.chips) > MAX_CHIPS or len(layout.wires) > MAX_WIRES:
        raise LimitError(f"a board may have {MAX_CHIPS} chips and {MAX_WIRES} wires")
    if len(layout.faults) > MAX_FAULTS:
        raise LimitError(f"a board may have {MAX_FAULTS} fault rules")
    if size > MAX_LAYOUT_BYTES:
        raise LimitError(f"a board's description may have {MAX_LAYOUT_BYTES >> 20} MiB")
    models = Counter(spec.model.strip().casefold() for spec in layout.chips)
    chips: dict[int | None, ChipSpec] = {}
    names = set()
    for spec in layout.chips:
        chip = complete_chip(spec, models[spec.model.strip().casefold()] > 1, load_plugins)
        if other := chips.get(chip.address):
            raise InputError(f"{other.model} and {chip.model} are both at {chip.address:#04x}")
        if str(chip.name).casefold() in names:
            raise InputError(f"two chips are named {chip.name}")
        chips[chip.address] = chip
        names.add(str(chip.name).casefold())
    return structs.replace(layout, chips=tuple(chips.values()))


def complete_chip(spec: ChipSpec, has_twin: bool = False, load_plugins: bool = True) -> ChipSpec:
    """`has_twin` says that the board has another chip of this model."""
    kind = chip_class(spec.model, load_plugins=load_plugins)
    address = spec.address
    if address is None:
        address = kind.default_address or kind.addresses[0]
    if check_address(address) not in kind.addresses:
        shown, run = [f"0x{each:02x}" for each in kind.addresses], list(kind.addresses)
        unbroken = len(run) > _MAX_LISTED and run == list(range(run[0], run[-1] + 1))
        choices = f"{shown[0]} to {shown[-1]}" if unbroken else ", ".join(shown)
        raise InputError(f"the {kind.model} cannot be at 0x{address:02x}; it can be at {choices}")
    name_with_address = f"{kind.model}@0x{address:02x}"
    name = spec.name
    if name is None:
        name = name_with_address if has_twin else kind.model
    if name not in (kind.model, name_with_address) and not _NAME.fullmatch(name):
        raise InputError(
            f"a chip's name is a letter and up to 31 letters, digits, _ or -, not {quote(name)}"
        )
    values = {}
    for key, value in spec.values.items():
        quantity = _quantity(kind, key)
        values[quantity.name] = quantity.check(value)
    pins = {find(f"{kind.model} pin", key, kind.pins).name: v for key, v in spec.pins.items()}
    return ChipSpec(kind.model, address, name, values, pins)
