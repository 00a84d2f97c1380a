"""The board interface, which is the same in process and over TCP.

Each method checks its arguments and names an operation of `Simulation`. A subclass decides only
how an operation is carried out: by calling it, or by sending it to a server.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Concatenate, Literal, ParamSpec, Protocol, Self, TypeVar, overload

from vdev._board.arguments import (
    ChipNames,
    Outcome,
    Pins,
    check_batch,
    check_fault_id,
    check_level,
    check_pin_wait,
    check_snapshot,
    gather_messages,
    has_chip,
    latest_status,
    optional_fs,
    raise_first_error,
    read_snapshot,
    rule_from,
)
from vdev._board.inbox import Callback, Inbox, check_kinds
from vdev._engine.journal import MAX_LOGGED_TRANSFERS, History
from vdev._engine.pacer import check_clock
from vdev._files.user_files import FilePath, write_atomically
from vdev._simulation.layout import find_chip
from vdev._simulation.operations import Simulation
from vdev._simulation.pin_wait import AwaitedPin
from vdev._values.causes import Cause
from vdev._values.cells import check_cells
from vdev._values.errors import ServerError, UnknownRequestError, prefix_errors
from vdev._values.events import Event, PinEvent, RuleWarning, TransferEvent, Violation
from vdev._values.fault_rules import FaultRule, FaultStatus
from vdev._values.info import (
    BoardInfo,
    ChipInfo,
    ChipState,
    Clock,
    Led,
    Mode,
    Reading,
    Reason,
)
from vdev._values.messages import (
    Data,
    Message,
    check_address,
    check_bus_hz,
    checked_read,
    checked_write,
    whole_number,
)
from vdev._values.names import choose
from vdev._values.time import to_fs, to_seconds, to_seconds_up

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

P = ParamSpec("P")
R = TypeVar("R")


class Call(Protocol):
    """A board's `_call`, which it passes to its chip handles, faults and watches."""

    def __call__(
        self, operation: Callable[Concatenate[Simulation, P], R], *args: P.args, **kw: P.kwargs
    ) -> R: ...


class ChipHandle(ChipNames):
    """One chip of a board, reached directly: nothing here uses the bus or takes time."""

    def __init__(self, board: BaseBoard, call: Call, info: ChipInfo) -> None:
        super().__init__(info)
        self.board = board
        self._call = call

    @property
    def mode(self) -> Mode:
        return self._call(Simulation.mode, self.address)

    def peek(self, register: int | str) -> int:
        """What reading a register would give, with no side effect."""
        number = self.info.register_address(register)
        if self._fits_a_byte(number):
            return self._call(Simulation.peek, self.address, number)
        return self.peek_range(number, 1)[0]

    def peek_range(self, first: int | str, count: int) -> list[int]:
        """As `peek`, for `count` addresses in a row, all of one moment."""
        return self._call(Simulation.peek_range, self.address, *self._range(first, count))

    def load_registers(self, cells: Mapping[int, bytes]) -> bool:
        """Set registers to the bytes that reads of them gave. False if the chip has no way to."""
        return self._call(Simulation.load_registers, self.address, check_cells(cells))

    def led(self, name: str) -> Led:
        """An LED as it is now."""
        return self._call(Simulation.led, self.address, self._led(name))

    def why(self, name: str) -> list[Reason]:
        """Every condition that keeps an LED dark. Empty if it is lit."""
        return [cause.to_reason() for cause in dark_causes(self, name)]

    def pin(self, name: str) -> bool:
        """The level on a pin. True is high."""
        return self._call(Simulation.pin, self.address, self._pin(name))

    def set_pin(self, name: str, level: bool | None) -> None:
        """Drive a pin from outside, or release it with None. Low wins over any other driver."""
        self._call(Simulation.set_pin, self.address, self._pin(name), check_level(level))

    def set_input(self, name: str, value: float) -> None:
        """Set an analog input, or change a component's value."""
        self._call(Simulation.set_input, self.address, *self._setting(name, value))

    def feed_audio(
        self, source: ArrayLike | FilePath, rate_hz: int | None = None, *, input: str = "ASE"
    ) -> float:
        """Queue a sound file or samples to play as time passes, and return their seconds."""
        from vdev._board.audio_input import load_audio

        name = self._input(input)
        rate_hz, chunks = load_audio(source, rate_hz)
        count = sum(map(len, chunks)) // 4
        if len(chunks) > 1:
            # A 1.0.0 server does not know this request.
            with suppress(ServerError):
                self._call(Simulation.check_feed, self.address, name, rate_hz, count)
        for chunk in chunks:
            self._call(Simulation.feed, self.address, name, rate_hz, chunk)
        return count / rate_hz

    def inspect(self) -> ChipState:
        """Registers, LEDs, pins, inputs, readings and programs, all of one moment."""
        return self._call(Simulation.inspect, self.address)

    def reading(self, name: str) -> Reading:
        """One of `inspect().readings`, such as an output voltage."""
        return choose(f"{self.model} reading", name, self.inspect().readings)


class Fault:
    """An armed fault rule. As a context manager it removes itself."""

    def __init__(self, call: Call, status: FaultStatus) -> None:
        self._call = call
        self._status = status
        self._removed = False
        self.id = status.id
        self.rule: FaultRule = status.rule
        self.seed = status.rule.seed

    @property
    def hits(self) -> int:
        if not self._removed:
            self._status = latest_status(self._status, self._call(Simulation.faults))
        return self._status.hits

    def remove(self) -> None:
        """Disarm the rule and end its effect. Doing so again does nothing."""
        if not self._removed:
            removed = self._call(Simulation.remove_faults, self.id)
            self._status, self._removed = latest_status(self._status, removed), True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # After a link fault there may be no connection left to remove it with.
        with suppress(ConnectionError):
            self.remove()

    def __repr__(self) -> str:
        return f"<fault {self.id}: {self.rule}>"


class Watch:
    """A subscription to events. As a context manager it closes itself."""

    def __init__(
        self,
        call: Call,
        wait: Callable[[Inbox, float], None],
        inbox: Inbox,
        cancel: Callable[[], None],
    ) -> None:
        self._call = call
        self._wait = wait
        self._inbox = inbox
        self._cancel: Callable[[], None] | None = cancel

    def events(self) -> list[Event]:
        """Take all events up to now. With a callback, they go to it and the list is empty."""
        if self._cancel:
            # Any operation brings the board, and so its events, up to the present.
            self._call(Simulation.now)
        return self._inbox.take()

    def wait(self, timeout: float | None = None) -> list[Event]:
        """Take the events so far, waiting up to `timeout` seconds of wall time for the first."""
        if self._cancel:
            self._wait(self._inbox, math.inf if timeout is None else timeout)
        return self._inbox.take()

    def close(self) -> None:
        """End the subscription. Events up to now can still be taken."""
        cancel, self._cancel = self._cancel, None
        if cancel:
            with suppress(ConnectionError):
                cancel()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def dark_causes(chip: ChipHandle, led: str) -> list[Cause]:
    """`ChipHandle.why`, before it is put into words. It is no method, so as not to be public."""
    return chip._call(Simulation.why, chip.address, chip._led(led))  # noqa: SLF001


class BaseBoard(ABC):
    """What `vdev.Board` and the boards of `vdev.connect` have in common: all of their interface."""

    _info: BoardInfo | None = None

    @abstractmethod
    def _call(
        self, operation: Callable[Concatenate[Simulation, P], R], *args: P.args, **kw: P.kwargs
    ) -> R:
        """Carry out a method of `Simulation`, here or on the server."""

    @abstractmethod
    def _transfer_many(self, transfers: list[tuple[Message, ...]]) -> list[Outcome]: ...

    @abstractmethod
    def _advance(self, duration: int) -> None: ...

    @abstractmethod
    def _step(self, duration: int, address: int | None) -> bool:
        """As `advance_to_change`, in femtoseconds."""

    @abstractmethod
    def _wait_for_pins(
        self, pins: tuple[AwaitedPin, ...], timeout: int | None, until: int | None
    ) -> list[PinEvent]: ...

    @abstractmethod
    def _subscribe(
        self, kinds: frozenset[str], address: int | None, inbox: Inbox
    ) -> Callable[[], None]:
        """Have events put in the inbox, and return a function that ends this."""

    @abstractmethod
    def _wait(self, inbox: Inbox, timeout: float) -> None:
        """Return once the inbox has an event, or after `timeout` seconds of wall time."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the board. In process, this only ends its watches."""

    def _transfer(self, messages: tuple[Message, ...]) -> list[bytes]:
        return self._call(Simulation.transfer, messages)

    def _repeat(
        self,
        operation: Callable[Concatenate[Simulation, P], R | None],
        *args: P.args,
        **kw: P.kwargs,
    ) -> R:
        """Carry out an operation that works in slices, and gives None until it is done."""
        while (result := self._call(operation, *args, **kw)) is None:
            pass
        return result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    # The bus.

    def transfer(
        self, *messages: Message | Iterable[Message], timestamp: float | None = None
    ) -> list[bytes]:
        """Carry messages joined by repeated starts, and return the bytes of each read.

        `timestamp` is when the transfer happened on a clock of the caller's own. Rules on the
        spacing of stamped transfers are judged by it, however late they reach the board.
        """
        checked = gather_messages(messages)
        if timestamp is None:
            return self._transfer(checked)
        return self._call(Simulation.transfer_at, to_fs(timestamp, "a timestamp"), checked)

    def write(self, address: int, data: Data) -> None:
        self._transfer((checked_write(address, data),))

    def read(self, address: int, length: int) -> bytes:
        return self._transfer((checked_read(address, length),))[0]

    def write_read(self, address: int, data: Data, length: int) -> bytes:
        """Write, then read after a repeated start."""
        return self._transfer((checked_write(address, data), checked_read(address, length)))[0]

    @overload
    def transfer_many(
        self, transfers: Iterable[Iterable[Message]], *, return_errors: Literal[False] = False
    ) -> list[list[bytes]]: ...

    @overload
    def transfer_many(
        self, transfers: Iterable[Iterable[Message]], *, return_errors: bool
    ) -> list[Outcome]: ...

    def transfer_many(
        self, transfers: Iterable[Iterable[Message]], *, return_errors: bool = False
    ) -> list[Outcome] | list[list[bytes]]:
        """Carry many transfers in order, without waiting for each reply.

        All are carried out even if some fail. The first `BusError` is then raised, or with
        `return_errors` each stands in place of its transfer's result.
        """
        outcomes = self._transfer_many(check_batch(transfers))
        return outcomes if return_errors else raise_first_error(outcomes)

    def scan(self) -> list[int]:
        """Probe 0x08 to 0x77, and return the addresses that acknowledge."""
        return self._call(Simulation.scan)

    def recover_bus(self) -> None:
        """Clock a stuck bus free."""
        self._call(Simulation.recover_bus)

    def set_bus_hz(self, speed_hz: int) -> None:
        """Change the speed of the bus, from its next bit on."""
        self._call(Simulation.set_bus_hz, check_bus_hz(speed_hz))
        self._info = None

    # The bus, a step at a time. `at` is the board time at which a step begins on the wire.

    def bus_start(self, address: int, read: bool = False, *, at: float | None = None) -> bool:
        """Send a start or a repeated start and an address. Return whether it was acknowledged.

        The transfer is open until `bus_stop`, also after a NACK. Any other failure of a step
        raises `BusError` and ends it.
        """
        arguments = (optional_fs(at), check_address(address), bool(read))
        return bool(self._repeat(Simulation.bus_start, *arguments)[0])

    def bus_write(self, byte: int, *, at: float | None = None) -> bool:
        """Write a byte, and return whether it was acknowledged."""
        byte = whole_number(byte, "a byte", 0xFF)
        return bool(self._repeat(Simulation.bus_write, optional_fs(at), byte)[0])

    def bus_read(self, *, at: float | None = None) -> int:
        """Read a byte."""
        return self._repeat(Simulation.bus_read, optional_fs(at))[0]

    def bus_stop(self, *, at: float | None = None) -> None:
        """End the open transfer, if there is one."""
        self._repeat(Simulation.bus_stop, optional_fs(at))

    # Time.

    @property
    def now(self) -> float:
        """Board time in seconds."""
        return to_seconds(self._call(Simulation.now))

    def advance(self, seconds: float) -> None:
        """Move time ahead. If interrupted, the board stays wherever it had got to."""
        self._advance(to_fs(seconds))

    def advance_to(self, time: float) -> None:
        """Move ahead to a board time, unless it has passed."""
        self._repeat(Simulation.advance_to, to_fs(time))

    def wait_for_pins(
        self, pins: Pins, timeout: float | None = None, *, until: float | None = None
    ) -> list[PinEvent]:
        """Let time pass until one of the pins, named as "lp5521.INT", changes. Return the edges.

        A mapping gives a level for each pin, which ends the wait as soon as the pin has it. The
        list is empty after `timeout` board seconds, or at the board time `until`. The manual
        clock is moved, and the realtime clock is waited for.
        """
        return self._wait_for_pins(*check_pin_wait(self.info, pins, timeout, until))

    def next_pin_change(self) -> float | None:
        """The board time before which no pin changes by itself, or None if none ever will."""
        time = self._call(Simulation.progress)[1]
        return None if time is None else to_seconds_up(time)

    def advance_to_change(self, limit: float, chip: int | str | None = None) -> bool:
        """Move to the next change of an LED, pin or mode. Return False if `limit` seconds pass."""
        return self._step(to_fs(limit), None if chip is None else self[chip].address)

    @property
    def clock(self) -> Clock:
        return self._call(Simulation.clock)

    def set_clock(self, mode: str, speed: float = 1.0) -> None:
        """Switch to the "manual" clock, or to "realtime" at `speed` board seconds a second."""
        clock = check_clock(mode, speed)
        self._call(Simulation.set_clock, clock.mode, clock.speed)

    # The chips.

    @property
    def info(self) -> BoardInfo:
        if self._info is None:
            self._info = self._call(Simulation.describe)
        return self._info

    @property
    def chips(self) -> list[ChipHandle]:
        return [ChipHandle(self, self._call, info) for info in self.info.chips]

    def __getitem__(self, key: int | str) -> ChipHandle:
        return ChipHandle(self, self._call, find_chip(key, self.info.chips))

    def __iter__(self) -> Iterator[ChipHandle]:
        return iter(self.chips)

    def __contains__(self, key: int | str) -> bool:
        return has_chip(self.info, key)

    # What has happened.

    @property
    def violations(self) -> list[Violation]:
        """The datasheet rules broken so far, oldest first, and then those still to come."""
        return self._call(Simulation.violations)

    def clear_violations(self) -> None:
        self._call(Simulation.clear_violations)

    @property
    def warnings(self) -> list[RuleWarning]:
        """As `violations`, for what is risky but not forbidden. A server before 1.2.0 has none."""
        with suppress(UnknownRequestError):
            return self._call(Simulation.warnings)
        return []

    def clear_warnings(self) -> None:
        with suppress(UnknownRequestError):
            self._call(Simulation.clear_warnings)

    def transfers(self, count: int = MAX_LOGGED_TRANSFERS) -> list[TransferEvent]:
        """The last transfers, oldest first."""
        return self._call(Simulation.transfers, whole_number(count, "a count", 2**32 - 1))

    @property
    def history(self) -> History:
        return self._call(Simulation.history)

    def watch(
        self, *kinds: str, chip: int | str | None = None, callback: Callback | None = None
    ) -> Watch:
        """Subscribe to events of some kinds, or of all but "pause" and "warning".

        A callback is called for each event during later calls on this board, and must not itself
        use the board.
        """
        inbox = Inbox(callback)
        address = None if chip is None else self[chip].address
        return Watch(
            self._call, self._wait, inbox, self._subscribe(check_kinds(kinds), address, inbox)
        )

    # Faults.

    def inject(self, kind: str, **options: object) -> Fault:
        """Arm a fault rule. docs/faults.md lists the kinds, selectors and options."""
        return Fault(self._call, self._call(Simulation.inject, rule_from(kind, options)))

    @property
    def faults(self) -> list[FaultStatus]:
        return self._call(Simulation.faults)

    def remove_fault(self, fault_id: int) -> None:
        self._call(Simulation.remove_faults, check_fault_id(fault_id))

    def clear_faults(self) -> None:
        self._call(Simulation.remove_faults, 0)

    # The whole state.

    def reset(self) -> None:
        """Begin again at time zero, as the board was built."""
        self._call(Simulation.reset)
        self._info = None

    def snapshot(self) -> bytes:
        return self._call(Simulation.snapshot)

    def restore(self, snapshot: bytes) -> None:
        """Go back to a snapshot of a board with the same chips. A bad one changes nothing."""
        self._call(Simulation.restore, check_snapshot(snapshot))
        self._info = None

    def save(self, path: FilePath) -> None:
        """Write a snapshot to a file, atomically."""
        write_atomically(path, self.snapshot())

    def load(self, path: FilePath) -> None:
        """Restore the snapshot in a file."""
        data = read_snapshot(path)
        with prefix_errors(path):
            self.restore(data)


class OperationCaller(Protocol):
    def __call__(
        self, operation: Callable[Concatenate[Simulation, P], R], *args: P.args, **kw: P.kwargs
    ) -> R: ...


def operation_caller(board: BaseBoard) -> OperationCaller:
    """What carries out a method of `Simulation` on a board, here or on its server.

    It is for vdev's own front ends, whose arguments are checked already and whose times are exact.
    """
    return board._call  # noqa: SLF001
