"""Finding a chip's class by its model name: built in, or from an installed package."""

from importlib import import_module
from typing import Final

from vdev._engine.chip import Chip
from vdev._values.errors import InputError
from vdev._values.names import unknown

ENTRY_POINT_GROUP: Final = "vdev.chips"

BUILT_IN: Final = {
    "lp5521": ("vdev.chips._lp5521", "LP5521"),
    "lp3952": ("vdev.chips._lp395x", "LP3952"),
    "lp39542": ("vdev.chips._lp395x", "LP39542"),
    "lp3958": ("vdev.chips._lp395x", "LP3958"),
}

DEFAULT_CHIPS: Final = ("lp5521@0x32", "lp3952@0x54", "lp39542@0x55", "lp3958@0x59")

_loaded: dict[str, type[Chip]] = {}


def register_chip(chip: type[Chip]) -> type[Chip]:
    """Make a class known by its `model` in this process, with no entry point. Also a decorator."""
    if not (isinstance(chip, type) and issubclass(chip, Chip)):
        raise InputError(f"{chip!r} is not a subclass of vdev.chips.Chip")
    if not getattr(chip, "model", "") or not getattr(chip, "addresses", ()):
        raise InputError(f"{chip.__name__} must declare `model` and `addresses`")
    if chip.model.casefold() in BUILT_IN:
        raise InputError(f"the model name {chip.model} belongs to a built-in chip")
    _loaded[chip.model.casefold()] = chip
    return chip


def known_models() -> list[str]:
    """The built-in models, those registered in this process, and those of installed packages."""
    from importlib.metadata import entry_points

    offered = [point.name.casefold() for point in entry_points(group=ENTRY_POINT_GROUP)]
    return list(dict.fromkeys([*BUILT_IN, *_loaded, *offered]))


def built_in_at(address: int) -> list[str]:
    """The built-in models that can have an address, with that of the default board first."""
    models = [model for model in BUILT_IN if address in chip_class(model).addresses]
    return sorted(models, key=lambda model: f"{model}@0x{address:02x}" not in DEFAULT_CHIPS)


def chip_class(model: str, *, load_plugins: bool = True) -> type[Chip]:
    """A server passes `load_plugins=False`, so that no client can make it import a package."""
    key = model.strip().casefold()
    if key in _loaded:
        return _loaded[key]
    if key in BUILT_IN:
        module, name = BUILT_IN[key]
        _loaded[key] = getattr(import_module(module), name)
        return _loaded[key]
    if not load_plugins:
        raise unknown("chip model", model, [*BUILT_IN, *_loaded])

    from importlib.metadata import entry_points

    offered = {point.name.casefold(): point for point in entry_points(group=ENTRY_POINT_GROUP)}
    if key not in offered:
        raise unknown("chip model", model, [*BUILT_IN, *_loaded, *offered])
    try:
        _loaded[key] = register_chip(offered[key].load())
    except Exception as error:
        raise InputError(f"cannot load {model} from {offered[key].value}: {error}") from error
    return _loaded[key]
