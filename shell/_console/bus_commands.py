"""Commands that use the bus, as a driver would."""

from vdev._values.errors import InputError, UnknownNameError
from vdev._values.info import ChipInfo
from vdev._values.messages import MAX_MESSAGE_BYTES, check_address, format_bytes, parse_transfer
from vdev._values.names import find, parse_int, quote
from vdev.shell._console.commands import Result, command, table
from vdev.shell._console.registers import Target, find_target, register_at
from vdev.shell._console.session import Session
from vdev.shell._console.values import join_units, refuse_nibbles


def _addressee(session: Session, text: str) -> tuple[int, ChipInfo | None]:
    """A chip, or an address at which there is none: the bus will say so."""
    try:
        chip = session.board[text]
    except UnknownNameError as error:
        try:
            return check_address(parse_int(text)), None
        except InputError:
            raise error from None
    return chip.address, chip.info


@command("Bus", "scan", "scan")
def scan(session: Session) -> Result:
    """List the addresses that acknowledge."""
    found = session.board.scan()
    chips = {chip.address: chip for chip in session.info.chips}
    rows = [(f"0x{address:02x}", chips[address].name, chips[address].title) for address in found]
    return Result(found, [table(rows) if rows else "no chip answers"])


@command("Bus", "get CHIP REG[.FIELD] [COUNT]", "get lp5521 CONFIG")
def get(session: Session, chip: str, register: str, count: str = "1") -> Result:
    """Read registers over the bus.

    A read can have side effects, such as clearing STATUS. `regs` and `dump` have none.
    """
    address, info = _addressee(session, chip)
    target, length = find_target(info, register), parse_int(count, "a count")
    if not 1 <= length <= (1 if target.field else MAX_MESSAGE_BYTES):
        raise InputError(f"the count is 1 for a field, or 1 to {MAX_MESSAGE_BYTES:,} registers")
    first = target.register.address
    data = session.board.write_read(address, [first], length)
    if length == 1:
        return Result(target.extract(data[0]), [target.describe(data[0])])
    targets = [Target(register_at(info, first + offset & 0xFF)) for offset in range(length)]
    return Result(list(data), list(map(Target.describe, targets, data)))


@command("Bus", "set CHIP REG[.FIELD] VALUE...", "set lp5521 ENABLE.CHIP_EN 1")
def set_(session: Session, chip: str, register: str, value: str, *more: str) -> None:
    """Write registers or fields over the bus.

    A value is a number, a meaning such as run or 17.5 mA, or a share of the full scale such as
    50%. Several values go to consecutive registers in one burst. To change fields, it reads the
    register and writes it back once: `set lp5521 CONFIG CP_MODE=3 INT_CLK_EN=1`.
    """
    address, info = _addressee(session, chip)
    target, values = find_target(info, register), join_units([value, *more])
    refuse_nibbles(values)
    first = target.register.address
    if target.field and values[1:]:
        raise InputError(f"{target.name} takes one value")
    if target.field or "=" in value:
        changes = (
            [(target, values[0])] if target.field else [_assignment(target, v) for v in values]
        )
        numbers = [(each.field, each.parse(text)) for each, text in changes]
        byte = session.board.write_read(address, [first], 1)[0]
        for field, number in numbers:
            byte = field.insert(byte, number) if field else byte
        data = [byte]
    else:
        data = [
            Target(register_at(info, first + offset & 0xFF)).parse(text)
            for offset, text in enumerate(values)
        ]
    session.board.write(address, [first, *data])


def _assignment(target: Target, text: str) -> tuple[Target, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"expected FIELD=VALUE, not {quote(text)}")
    register = target.register
    return Target(register, find(f"{register.name} field", name, register.fields)), value


@command("Bus", "transfer MESSAGE...", "transfer w1@0x32 0x05 r3")
def transfer(session: Session, message: str, *rest: str) -> Result:
    """Carry one transfer, in i2ctransfer's syntax.

    It prints a line for each read. The word `transfer` may be left out.
    """
    reads = session.board.transfer(parse_transfer([message, *rest]))
    return Result(list(map(list, reads)), list(map(format_bytes, reads)))


@command("Bus", "recover", "recover")
def recover(session: Session) -> None:
    """Clock a stuck bus free."""
    session.board.recover_bus()
