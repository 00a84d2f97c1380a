"""Why an LED is dark: the chip's own reasons, fitted to the faults and wires around it.

A chip gives the commands that would work on a healthy board. A fault can defeat one, by holding
the input or the pin, or by spoiling the transfer, and must then be removed first.
"""

from collections.abc import Iterator

from msgspec import structs

from vdev._engine.chip import Chip
from vdev._simulation.circuit import Circuit
from vdev._values.fault_rules import KINDS, FaultRule
from vdev._values.info import Led, Reason
from vdev.chips._remedies import PinDriver, pin_command


def why_dark(circuit: Circuit, chip: Chip, led: Led) -> list[Reason]:
    reasons = [] if led.on and led.supplied else chip.why(led.name)
    removed: set[str] = set()
    fitted = []
    for reason in (_on_its_wire(circuit, chip, each) for each in reasons):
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
            defeats = on_bus and live and _spoils(rule, chip, subject if verb != "program" else "")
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
    if rule.kind != "vanish" and (KINDS[rule.kind].family != "bus" or rule.kind == "stretch"):
        return False
    named = [each.address for each in chip.registers if each.name == target.partition(".")[0]]
    return rule.register is None or not named or rule.register in named


def _on_its_wire(circuit: Circuit, chip: Chip, reason: Reason) -> Reason:
    """Nothing from outside can raise a pin that another chip pulls low: that chip must."""
    for pin in chip.pins:
        if pin_command(chip, pin.name, True) not in reason.commands:
            continue
        net = circuit.drivable_net(chip, pin.name)
        for (part, name), level in zip(net.pins, net.drives, strict=True):
            if level is False and (driver := circuit.chip(part.name)) is not chip:
                raising = driver.commands_to_raise(name) if isinstance(driver, PinDriver) else ()
                reason = Reason(
                    f"{reason.cause}, as {driver.name}.{name} drives it low",
                    f"have {driver.name} raise or release {name}",
                    (*raising, *reason.commands) if raising and reason.commands else (),
                )
    return reason
