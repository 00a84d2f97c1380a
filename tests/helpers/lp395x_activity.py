"""Seeded random states of one LP3952, LP39542 or LP3958, for the property tests."""

import math
import random
from contextlib import suppress

import vdev

MODELS = ("lp3952", "lp39542", "lp3958")
SOUNDS = [[loud * math.sin(n * n / 1500) for n in range(1200)] for loud in (0.02, 0.3, 0.95)]

_QUANTITIES = {
    "VDD": (0, 2.8, 3.0, 3.5, 3.6, 3.6, 5.5, 6.5),
    "temperature": (25, 25, 135, 145, 170),
    "PWM_HZ": (0, 0, 200, 20e3, 5e6),
    "PWM_DUTY": (0, 0.3, 1),
    "ASE": (0, 1.1),
    "ASE_UA": (0, 4),
    "R_RT": (33e3, 82e3, 100e3),
    "R_RGB": (1500, 2700, 5600),
    "R_KEY": (3900, 8200),
    "R_BALLAST": (33, 100, 1000),
    "R_FLASH": (820, 910, 2000),
    "V_LED": (0, 0, 2.0, 3.2, 6.4, 12),
    "EXT_LDO": (0, 1),
}
_FORWARD_V = (2.0, 3.2, 3.3, 4.9, 5.3, 8, 17.6, 19, 20)
_FAULTS = (("brown-out", {}), ("overheat", {}), ("clock-drift", {"factor": 1.3}))


def _value(rng, register):
    """Any value, leaning to those that leave the chip running with its LEDs on."""
    value = rng.choice([rng.randrange(256)] * 3 + [0, 255]) & register.mask
    if register.name == "ENABLES" and rng.random() < 0.8:
        return (value | 0x60) & rng.choice([0x7F, 0x7F, 0xFF])
    if register.name == "AUDIO_SYNC_CTRL1" and rng.random() < 0.7:
        return value & 0xFC | 0x04
    return value


def _write(rng, info):
    """One register, or a burst of neighbours. The pattern's 16 count as three."""
    by_address = {each.address: each for each in info.registers}
    weights = [0.05 if n == 0x60 else 0.2 if n > 0x51 else 1 for n in by_address]
    [first] = rng.choices(list(by_address), weights)
    burst = range(first, first + rng.choice([1, 1, 1, 2, 3, 6]))
    return [first, *(_value(rng, by_address[n]) for n in burst if n in by_address)]


def _outside(rng, info):
    """Something that happens around the chip."""
    kind = rng.choice(["pin", "pin", "input", "input", "input", "sound", "fault"])
    if kind == "pin":
        pin = rng.choice([*info.pins, *info.pins[1:] * 3]).name
        return "pin", pin, rng.choice([True, False, None])
    if kind == "sound" and info.model != "lp3958":
        return "sound", rng.choice(SOUNDS)
    if kind == "fault":
        return "fault", *rng.choice([*_FAULTS, ("open-led", {"led": rng.choice(info.leds).name})])
    name = rng.choice([*info.inputs, *info.components]).name
    return "input", name, rng.choice(_QUANTITIES.get(name, _FORWARD_V))


def random_actions(model, seed, count):
    """Every register is written, and then anything happens."""
    rng, info = random.Random(seed), vdev.Board([model])[model].info
    writable = [each for each in info.registers if each.access == "rw"]
    actions = [("write", [each.address, _value(rng, each)]) for each in writable]
    actions.append(("advance", rng.choice([0.005, 0.015, 0.04, 0.04, 0.04])))
    for _ in range(count):
        draw = rng.random()
        if draw < 0.6:
            actions.append(("write", _write(rng, info)))
        elif draw < 0.8:
            actions.append(("advance", rng.choice([0.001, 0.03, 0.3, 2]) * rng.random()))
        else:
            actions.append(_outside(rng, info))
    return actions


def act(board, action, fault_s=0.05):
    [chip] = board.chips
    with suppress(vdev.BusError):
        match action:
            case "write", data:
                board.write(chip.address, data)
            case "flip", register, bit:
                board.write(chip.address, [register, chip.peek(register) ^ bit])
            case "advance", seconds:
                board.advance(seconds)
            case "pin", name, level:
                chip.set_pin(name, level)
            case "input", name, value:
                chip.set_input(name, value)
            case "sound", samples:
                chip.feed_audio(samples, 4000)
            case "fault", kind, options:
                board.inject(kind, chip=chip.address, duration=fault_s, **options)


def random_board(model, seed, count):
    """Its faults last, so that it changes only by the chip's own doing."""
    board = vdev.Board([model])
    for action in random_actions(model, seed, count):
        act(board, action, fault_s=1e6)
    return board
