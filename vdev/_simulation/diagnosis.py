"""Why an LED is dark: the chip's own reasons, fitted to the faults and wires around it.

A chip gives the commands that would work on a healthy board. A fault can defeat one, by holding
the input or the pin, or by spoiling the transfer, and must then be removed first.
"""

from collections.abc import Iterator, Sequence

from msgspec import structs

from vdev._engine.chip import Chip
from vdev._engine.nets import Net
from vdev._simulation.circuit import Circuit
from vdev._values.fault_rules import KINDS, FaultRule
from vdev._values.info import Led, Reason
from vdev.chips._remedies import PinDriver, no_command


def why_dark(circuit: Circuit, chip: Chip, led: Led) -> list[Reason]:
    reasons = [] if led.on and led.supplied else chip.why(led.name)
    removed: set[str] = set()
    fitted = []
    unreachable = False
    for own in reasons:
        reason = _on_its_wire(circuit, chip, own)
        if unreachable and any(each.startswith("set ") for each in reason.commands):
            reason = no_command(reason.cause, f"once the chip answers, {reason.remedy}")
        unreachable |= _is_low_pin(own) and not reason.commands
        commands: list[str] = []
        for command in reason.commands:
            first = [each for each in _obstacles(circuit, command) if each not in removed]
            removed.update(first)
            commands += [*first, command]
        fitted.append(structs.replace(reason, commands=tuple(commands)))
    if led.name in chip.conditions.open_leds:
        removals = tuple(
            f"faults remove {each.id}"
            for each in circuit.faults.armed
            if each.engaged_until and (each.rule.chip, each.rule.led) == (chip.address, led.name)
        )
        fitted.append(Reason("the LED is an open circuit", "remove the open-led fault", removals))
    return fitted


def _obstacles(circuit: Circuit, command: str) -> Iterator[str]:
    """The commands that clear the way for this one."""
    verb, name, subject, *_ = [*command.split(), "", ""]
    chip = next((each for each in circuit.chips.values() if each.name == name), None)
    if chip is None:
        return
    on_bus = verb in ("set", "get", "program")
    for armed in circuit.faults.armed:
        rule = armed.rule
        if verb == "pin":
            defeats = armed.engaged_until and _holds_pin(circuit, rule, chip, subject)
        elif rule.chip not in (None, chip.address):
            continue
        elif verb == "input":
            held = {
                "brown-out": "VDD",
                "overheat": "temperature",
                "clock-lost": chip.clock_input,
            }
            defeats = armed.engaged_until and held.get(rule.kind) == subject
        elif rule.kind == "vanish" and armed.engaged_until:
            defeats = on_bus
        else:
            spent = armed.hits >= (rule.count or armed.hits + 1)
            live = armed.opens <= circuit.timeline.now < armed.closes and not spent
            brief = rule.kind == "stretch" and (rule.delay or 0) <= circuit.layout.bus_timeout
            target = subject if verb != "program" else ""
            defeats = on_bus and live and not brief and _spoils(rule, chip, target)
        if defeats:
            yield f"faults remove {armed.id}"
    if on_bus and circuit.faults.stuck_by:
        yield "recover"


def _holds_pin(circuit: Circuit, rule: FaultRule, chip: Chip, pin: str) -> bool:
    if rule.pin is None or rule.chip is None:
        return False
    return (circuit.chip(rule.chip), rule.pin) in circuit.drivable_net(chip, pin).pins


def _spoils(rule: FaultRule, chip: Chip, target: str) -> bool:
    """Whether a rule can spoil a transfer to REGISTER[.FIELD], or to any register for ''."""
    if rule.kind != "vanish" and KINDS[rule.kind].family != "bus":
        return False
    named = [each.address for each in chip.registers if each.name == target.partition(".")[0]]
    return rule.register is None or not named or rule.register in named


def _is_low_pin(reason: Reason) -> bool:
    """Whether the cause is an enable or reset pin, which is all that its remedy raises."""
    return [each.split()[::3] for each in reason.commands] == [["pin", "high"]]


def _on_its_wire(circuit: Circuit, chip: Chip, reason: Reason) -> Reason:
    """Nothing from outside can raise a pin that another chip pulls low: that chip must."""
    pulls = [each for line in reason.commands for each in _pulls(circuit, chip, line)]
    if not pulls:
        return reason
    commands = _past_pulls(circuit, chip, reason.commands, frozenset())
    driver, pin = pulls[0]
    cause = f"{reason.cause}, as {driver.name}.{pin} drives it low"
    remedy = f"have {driver.name} raise or release {pin}"
    if not _is_low_pin(reason):
        cause = f"{reason.cause}, and {driver.name}.{pin} holds the wire low"
        remedy += f", then {reason.remedy}"
    if commands is None:
        return no_command(cause, remedy)
    return Reason(cause, remedy, commands)


def _pulls(circuit: Circuit, chip: Chip, command: str) -> list[tuple[Chip, str]]:
    """The outputs that would keep low a pin of `chip` which this command is to raise."""
    match command.split():
        case ["pin", chip.name, pin, "high" | "release"]:
            net = circuit.drivable_net(chip, pin)
            return [
                (circuit.chip(part.name), name)
                for (part, name), level in zip(net.pins, net.drives, strict=True)
                if level is False and (part, name) != (chip, pin)
            ]
    return []


def _is_held(net: Net) -> bool:
    """By something other than a chip."""
    return net.outside is False or net.stuck is not None


def _past_pulls(
    circuit: Circuit, chip: Chip, commands: Sequence[str], waiting: frozenset[Chip]
) -> tuple[str, ...] | None:
    """With those added that make other chips let go. None if one cannot be made to.

    Such a chip may itself be held off the bus, by a third or by one that is `waiting` for it.
    """
    fitted: list[str] = []
    freed: set[tuple[Chip, str]] = set()
    for command in commands:
        pulls = _pulls(circuit, chip, command)
        _, _, subject, *level = [*command.split(), ""]
        if not pulls or "release" in level or _is_held(circuit.drivable_net(chip, subject)):
            fitted.append(command)
        for driver, pin in pulls:
            if (driver, pin) in freed:
                continue
            freed.add((driver, pin))
            if driver in waiting or not isinstance(driver, PinDriver):
                return None
            raising = driver.commands_to_raise(pin)
            if not (more := _past_pulls(circuit, driver, raising, waiting | {driver})):
                return None
            fitted += more
    return tuple(fitted)
