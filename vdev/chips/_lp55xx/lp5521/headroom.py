"""Why a channel lacks voltage, and the least change that gives it enough."""

from collections.abc import Hashable, Iterator
from typing import Final

from msgspec import structs

from vdev._engine.chip import Chip
from vdev._values.causes import Cause
from vdev._values.remedy_steps import SetInput, Step
from vdev.chips import _supply as supply
from vdev.chips._lp55xx.family import MIN_SUPPLY_V
from vdev.chips._lp55xx.lp5521 import registers as reg
from vdev.chips._lp55xx.lp5521.charge_pump import FULL_LOAD, ChargePump, Load, alone
from vdev.chips._remedies import format_distinct, set_field

TYPICAL_FORWARD_V: Final = (2.0, 3.2, 3.2)

_PUMP_STATES: Final = ("off", "forced to 1x", "forced to 1.5x")


def shortfall(chip: Chip, pump: ChargePump, channel: int, load: Load) -> Cause:
    """Why a channel starves under this load, with a remedy that holds under any load."""
    mended = next(each for each in _settings(pump, channel) if not each.starves(channel, FULL_LOAD))
    words, steps = zip(*_changes(chip, pump, mended, channel), strict=True)
    key, text = _describe(pump, channel, load)
    return Cause(key, text, ", and ".join(words), steps)


def _describe(pump: ChargePump, channel: int, load: Load) -> tuple[Hashable, str]:
    """The key and the text of the cause."""
    if not pump.feeds(channel):
        text = "it runs from a battery that is too low"
    elif pump.mode == reg.PUMP_OFF:
        return "pump-off", "the charge pump is off"
    elif pump.mode == reg.PUMP_AUTO:
        text = "the charge pump is at its limit"
    else:
        text = f"the charge pump is {_PUMP_STATES[pump.mode]}"
    shared = not pump.starves(channel, alone(channel, load))
    needed_v = pump.needed_v(channel)
    available_v = pump.available_v(channel, load if shared else alone(channel, load))
    needs, gets = format_distinct(needed_v, available_v, 2)
    text += f": the LED needs {needs} V and can get {gets} V"
    if shared:
        text += " beside the others that are lit"
    pump_mode = pump.mode if pump.feeds(channel) else None
    return ("low-headroom", pump_mode, needed_v, gets, shared), text


def _settings(pump: ChargePump, channel: int) -> Iterator[ChargePump]:
    """Settings to try, the easiest first: other registers, then a higher VDD, then another LED."""
    typical = list(pump.forward_v)
    typical[channel] = TYPICAL_FORWARD_V[channel]
    # Where the present VDD is too low, so is any below it. So the first that works is higher.
    tenths = range(round(10 * MIN_SUPPLY_V), round(10 * supply.MAX_SUPPLY_V) + 1)
    for forward_v in (pump.forward_v, tuple(typical)):
        for vdd in (pump.vdd, *(n / 10 for n in tenths)):
            setting = structs.replace(pump, vdd=vdd, forward_v=forward_v)
            yield setting
            if not pump.feeds(channel):
                setting = structs.replace(setting, red_on_battery=False)
                yield setting
            yield structs.replace(setting, mode=reg.PUMP_AUTO)


def _changes(
    chip: Chip, pump: ChargePump, mended: ChargePump, channel: int
) -> Iterator[tuple[str, Step]]:
    """Each difference, in words and as a step."""
    if (volts := mended.forward_v[channel]) != pump.forward_v[channel]:
        step = SetInput(chip.name, reg.FORWARD_VOLTAGES[channel], volts)
        yield f"fit an LED of lower forward voltage, such as {volts:g} V", step
    if mended.vdd != pump.vdd:
        yield f"raise VDD to {mended.vdd:g} V", SetInput(chip.name, "VDD", mended.vdd)
    if mended.mode != pump.mode:
        yield "set CONFIG.CP_MODE to auto", set_field(chip, reg.CP_MODE, "auto")
    if mended.red_on_battery != pump.red_on_battery:
        yield "clear CONFIG.R_TO_BATT", set_field(chip, reg.R_TO_BATT, 0)
