"""The table of requests. docs/protocol.md describes the same for people.

A row gives a request's code, the `Simulation` method that carries it out, its codec and its cost.
Both clients and the server work from the row, so a new request needs no other code in them than
the board's method that calls it.
"""

from collections.abc import Callable
from typing import Any, Final, get_args

import construct as c

from vdev._engine.journal import History
from vdev._simulation.bus.address_log import AddressCount
from vdev._simulation.layout import BoardSpec
from vdev._simulation.operations import Simulation
from vdev._values.errors import InputError
from vdev._values.fault_rules import FaultRule, FaultStatus
from vdev._values.info import BoardInfo, ChipState, Clock, ClockMode
from vdev.protocols._wire import packed
from vdev.protocols._wire.codec import Arguments, Codec, declared
from vdev.protocols._wire.cost import Cost, by_bus_bytes, by_register_count
from vdev.protocols._wire.events import (
    KIND_MASK,
    PIN_EVENT,
    TRANSFER_EVENT,
    VIOLATION,
    WARNING,
    WIDE_KIND_MASK,
)
from vdev.protocols._wire.field_types import (
    CHIP,
    CHIP_MODE,
    CLOCK_MODE,
    LED_STATE,
    NAME,
    OPTIONAL_CHIP,
    OPTIONAL_TIME,
    TEXT,
    TIME,
    adapted,
    blob,
    choice,
    json,
    list_of,
    record,
    tuple_of,
)
from vdev.protocols._wire.reasons import CAUSES


class Request:
    """A type of request.

    `operation` is None where the server has a method of its own, in `RequestHandler`.
    `cost` is explained in cost.py; it may be a function of the arguments.
    With `uses_bus`, the request waits while another client has a transfer open.
    With `sliced`, the operation is called again for as long as it returns None.
    """

    def __init__(
        self,
        code: int,
        operation: Callable[..., Any] | None,
        codec: Codec,
        *,
        cost: Cost | Callable[[Arguments], Cost],
        uses_bus: bool = False,
        sliced: bool = False,
    ) -> None:
        self.code = code
        self.operation = operation
        self.method_name = operation.__name__ if operation else ""
        """The server calls the operation by its name, so that a subclass's override is used."""
        self.codec = codec
        self.cost: Callable[[Arguments], Cost] = cost if callable(cost) else lambda _: cost
        self.uses_bus = uses_bus
        self.sliced = sliced


def _one_byte(value: int) -> int:
    if value >> 8:
        raise InputError(
            f"the register holds {value:#x}, which is more than a byte: it must be declared with "
            "bits=16, and read with PEEK_RANGE"
        )
    return value


def _bus_step(code: int, operation: Callable[..., Any], codec: Codec) -> Request:
    return Request(code, operation, codec, cost="brief", uses_bus=True, sliced=True)


_LEVEL: Final = "level" / choice(False, True, None)
_CELLS: Final = adapted(
    c.PrefixedArray(c.Int32ul, c.Sequence("register" / c.Int16ul, "bytes" / blob(c.Int8ul))),
    dict,
    lambda cells: list(cells.items()),
)

# The connection.

HELLO: Final = Request(
    0x01,
    None,
    declared(
        "magic" / c.Const(b"VDEV"),
        "version" / c.Int16ul,
        "token" / NAME,
        result=c.Sequence("version" / c.Int16ul, "release" / NAME),
    ),
    cost="brief",
)
OPEN: Final = Request(
    0x02,
    None,
    declared(
        "name" / NAME,
        "clock" / choice(*get_args(ClockMode), None),
        "layout" / json(BoardSpec | None),
    ),
    cost="long",
)
CANCEL: Final = Request(0x03, None, declared("id" / c.Int32ul), cost="brief")
DESCRIBE: Final = Request(0x04, Simulation.describe, declared(result=json(BoardInfo)), cost="brief")
FIND_CHIP: Final = Request(
    0x05,
    Simulation.find_chip,
    declared("key" / NAME, result=c.Sequence(CHIP, "name" / NAME)),
    cost="brief",
)

# The bus.

TRANSFER: Final = Request(
    0x10, Simulation.transfer, packed.TRANSFER, cost=by_bus_bytes, uses_bus=True
)
TRANSFER_AT: Final = Request(
    0x11, Simulation.transfer_at, packed.TRANSFER_AT, cost=by_bus_bytes, uses_bus=True
)
SCAN: Final = Request(
    0x12,
    Simulation.scan,
    declared(result=adapted(blob(c.Int8ul), list, bytes)),
    cost="long",
    uses_bus=True,
)
RECOVER_BUS: Final = Request(0x13, Simulation.recover_bus, declared(), cost="brief", uses_bus=True)
BUS_START: Final = _bus_step(0x14, Simulation.bus_start, packed.BUS_START)
BUS_WRITE: Final = _bus_step(0x15, Simulation.bus_write, packed.BUS_WRITE)
BUS_READ: Final = _bus_step(0x16, Simulation.bus_read, packed.BUS_READ)
BUS_STOP: Final = _bus_step(0x17, Simulation.bus_stop, packed.BUS_STOP)
SET_BUS_HZ: Final = Request(
    0x18, Simulation.set_bus_hz, declared("hz" / c.Int32ul), cost="long", uses_bus=True
)
BUS_STATE: Final = Request(
    0x19,
    Simulation.bus_state,
    declared(result=c.Sequence("hz" / c.Int32ul, "stuck" / c.Flag)),
    cost="brief",
)

# Time. It passes in slices, and the cost is that of the first: any more run in a thread.

NOW: Final = Request(0x20, Simulation.now, declared(result=TIME), cost="brief")
ADVANCE: Final = Request(0x21, None, declared("duration" / TIME, result=TIME), cost="brief")
ADVANCE_TO_CHANGE: Final = Request(
    0x22, None, declared("limit" / TIME, OPTIONAL_CHIP, result=c.Flag), cost="brief"
)
CLOCK: Final = Request(
    0x23,
    Simulation.clock,
    declared(result=record(Clock, mode=CLOCK_MODE, speed=c.Float64l)),
    cost="brief",
)
SET_CLOCK: Final = Request(
    0x24, Simulation.set_clock, declared("mode" / CLOCK_MODE, "speed" / c.Float64l), cost="brief"
)
ADVANCE_TO: Final = Request(
    0x25, Simulation.advance_to, packed.ADVANCE_TO, cost="brief", sliced=True
)
NEXT_PIN_CHANGE: Final = Request(
    0x26,
    Simulation.progress,
    declared(result=c.Sequence("now" / TIME, "next_pin_change" / OPTIONAL_TIME)),
    cost="brief",
)
WAIT_FOR_PINS: Final = Request(
    0x27,
    None,
    declared(
        "pins" / tuple_of(c.Int8ul, c.Sequence(CHIP, "pin" / NAME, _LEVEL)),
        "timeout" / OPTIONAL_TIME,
        "until" / OPTIONAL_TIME,
        result=tuple_of(c.Int8ul, PIN_EVENT),
    ),
    cost="brief",
)

# One chip.

MODE: Final = Request(0x30, Simulation.mode, declared(CHIP, result=CHIP_MODE), cost="brief")
PEEK: Final = Request(
    0x31,
    Simulation.peek,
    declared(CHIP, "register" / c.Int8ul, result=adapted(c.Int8ul, int, _one_byte)),
    cost="brief",
)
LED: Final = Request(
    0x32, Simulation.led, declared(CHIP, "led" / NAME, result=LED_STATE), cost="brief"
)
PIN: Final = Request(
    0x33, Simulation.pin, declared(CHIP, "pin" / NAME, result=c.Flag), cost="brief"
)
SET_PIN: Final = Request(
    0x34, Simulation.set_pin, declared(CHIP, "pin" / NAME, _LEVEL), cost="brief"
)
SET_INPUT: Final = Request(
    0x35, Simulation.set_input, declared(CHIP, "input" / NAME, "value" / c.Float64l), cost="long"
)
FEED: Final = Request(
    0x36,
    Simulation.feed,
    declared(CHIP, "input" / NAME, "rate_hz" / c.Int32ul, "samples" / blob(c.Int32ul)),
    cost="long",
)
INSPECT: Final = Request(
    0x37, Simulation.inspect, declared(CHIP, result=json(ChipState)), cost="brief"
)
WHY: Final = Request(0x38, Simulation.why, declared(CHIP, "led" / NAME, result=CAUSES), cost="long")
CHECK_FEED: Final = Request(
    0x39,
    Simulation.check_feed,
    declared(CHIP, "input" / NAME, "rate_hz" / c.Int32ul, "count" / c.Int32ul),
    cost="brief",
)
LOAD_REGISTERS: Final = Request(
    0x3A, Simulation.load_registers, declared(CHIP, "cells" / _CELLS, result=c.Flag), cost="long"
)
PEEK_RANGE: Final = Request(
    0x3B,
    Simulation.peek_range,
    declared(CHIP, "first" / c.Int16ul, "count" / c.Int32ul, result=list_of(c.Int32ul, c.Int16ul)),
    cost=by_register_count,
)

# What has happened. Requests on violations and warnings also simulate ahead, for those to come.

VIOLATIONS: Final = Request(
    0x40, Simulation.violations, declared(result=list_of(c.Int32ul, VIOLATION)), cost="long"
)
CLEAR_VIOLATIONS: Final = Request(0x41, Simulation.clear_violations, declared(), cost="long")
TRANSFERS: Final = Request(
    0x42,
    Simulation.transfers,
    declared("count" / c.Int32ul, result=list_of(c.Int32ul, TRANSFER_EVENT)),
    cost="long",
)
HISTORY: Final = Request(
    0x43,
    Simulation.history,
    declared(result=record(History, **dict.fromkeys(History.__struct_fields__, c.Int64ul))),
    cost="long",
)
WATCH: Final = Request(0x44, None, declared("kinds" / KIND_MASK, OPTIONAL_CHIP), cost="long")
UNWATCH: Final = Request(0x45, None, declared("id" / c.Int32ul), cost="brief")
WATCH_KINDS: Final = Request(
    0x46, None, declared("kinds" / WIDE_KIND_MASK, OPTIONAL_CHIP), cost="long"
)
WARNINGS: Final = Request(
    0x47, Simulation.warnings, declared(result=list_of(c.Int32ul, WARNING)), cost="long"
)
CLEAR_WARNINGS: Final = Request(0x48, Simulation.clear_warnings, declared(), cost="long")
WARNING_COUNTS: Final = Request(
    0x49,
    Simulation.warning_counts,
    declared(result=c.Sequence("warnings" / c.Int64ul, "dropped" / c.Int64ul)),
    cost="long",
)
WARN: Final = Request(
    0x4A, Simulation.warn, declared("rule" / NAME, "message" / TEXT), cost="brief"
)
ADDRESS_COUNTS: Final = Request(
    0x4B, Simulation.address_counts, declared(result=json(list[AddressCount])), cost="brief"
)
WHY_REFUSED: Final = Request(
    0x4C, Simulation.why_refused, declared("address" / c.Int8ul, result=TEXT), cost="brief"
)

# Faults.

INJECT: Final = Request(
    0x50,
    Simulation.inject,
    declared("rule" / json(FaultRule), result=json(FaultStatus)),
    cost="long",
)
FAULTS: Final = Request(
    0x51, Simulation.faults, declared(result=json(list[FaultStatus])), cost="brief"
)
REMOVE_FAULTS: Final = Request(
    0x52,
    Simulation.remove_faults,
    declared("id" / c.Int32ul, result=json(list[FaultStatus])),
    cost="brief",
)

# The whole board.

SNAPSHOT: Final = Request(0x60, Simulation.snapshot, declared(result=blob(c.Int32ul)), cost="long")
RESTORE: Final = Request(
    0x61, Simulation.restore, declared("snapshot" / blob(c.Int32ul)), cost="long", uses_bus=True
)
RESET: Final = Request(0x62, Simulation.reset, declared(), cost="long", uses_bus=True)

REQUESTS: Final = {name: value for name, value in globals().items() if isinstance(value, Request)}
BY_OPERATION: Final = {each.operation: each for each in REQUESTS.values() if each.operation}
