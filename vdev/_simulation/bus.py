"""The I2C bus: four steps, and the transfers that are built from them.

The steps are an address, a written byte, a read byte and a stop. A start or a stop takes one bit
time and a byte nine. A byte takes effect at its acknowledge bit. On the manual clock that wire
time passes on the board. On the realtime clock the board follows the wall instead, and the wire
time is only credited to the clock that judges timing rules, unless the master times its steps.
"""

from collections.abc import Callable, Mapping
from typing import Final

from msgspec import Struct, structs

from vdev._engine.chip import Chip
from vdev._engine.journal import Journal
from vdev._engine.pacer import Pacer
from vdev._engine.timeline import Timeline
from vdev._simulation.injector import Injector, Strikes
from vdev._simulation.targeting import ADDRESS, Outlook, Place
from vdev._values.errors import BusError, InputError, LimitError, LinkDroppedError
from vdev._values.events import SpeedEvent, TransferEvent
from vdev._values.messages import MAX_BLOCK, MAX_MESSAGE_BYTES, MAX_MESSAGES, Message, Read, Write
from vdev._values.time import NEVER, NS, SECOND, to_fs, to_seconds
from vdev.chips._register_chip import RegisterChip

_REGISTER_READ_BITS: Final = 39
_DROPPED: Final = -1
_RELEASED_SDA: Final = 0xFF
_NACKS: Final = ("nack-address", "nack-data")
_BYTES: Final = [bytes([value]) for value in range(256)]


class _Transfer(Struct):
    """The open transfer, as far as it has come."""

    start: int
    messages: list[Message] = []
    reads: list[bytes] = []
    reported: set[tuple[str, str]] = set()
    credited: int = 0
    """Wire time that has not passed on the board."""
    strikes: Strikes | None = None
    failure: BusError | None = None
    reading: bool = False
    """The direction of the last address."""


class Bus:
    def __init__(
        self,
        chips: Mapping[int, Chip],
        timeline: Timeline,
        pacer: Pacer,
        journal: Journal,
        faults: Injector,
        speed_hz: int,
        timeout_s: float,
    ) -> None:
        self._chips = chips
        self._timeline = timeline
        self._pacer = pacer
        self._journal = journal
        self._faults = faults
        self._timeout = to_fs(timeout_s)
        self._open: _Transfer | None = None
        self._follows_wall = False
        self._last_stamp: tuple[int, int] | None = None
        self._free_at = 0
        self.link_delay_s = 0.0
        """Wall time by which faults delay the reply. Whoever answers waits it out and resets it."""
        self.speed_hz = speed_hz
        self.set_speed(speed_hz)

    @property
    def is_open(self) -> bool:
        return self._open is not None

    def announce_speed(self, earlier_hz: int) -> None:
        if self.speed_hz != earlier_hz:
            self._journal.tell(SpeedEvent(to_seconds(self._timeline.now), self.speed_hz), "")

    def set_speed(self, speed_hz: int) -> None:
        earlier_hz, self.speed_hz = self.speed_hz, speed_hz
        self.announce_speed(earlier_hz)
        self._bit = round(SECOND / NS / speed_hz) * NS
        self._plain_chips = {}
        for address, chip in self._chips.items():
            if speed_hz <= chip.max_bus_hz:
                chip.rearm("bus-too-fast", "SCL")
                if isinstance(chip, RegisterChip) and chip._plain_bus:
                    self._plain_chips[address] = chip

    def read_register(self, address: int, pointer: bytes) -> bytes | None:
        """Write one byte and read one back, in one step. None, with nothing done, if it cannot.

        Most traffic is this transfer, and it is the same as `transfer` whenever nothing can
        happen while it is on the wire.
        """
        timeline, journal, chip = self._timeline, self._journal, self._plain_chips.get(address)
        if chip is None or self._faults.armed or journal.wants_transfers or self._open:
            return None
        realtime, duration = self._pacer.realtime, _REGISTER_READ_BITS * self._bit
        if realtime:
            start = end = max(self._pacer.target(), timeline.now)
        else:
            start = timeline.now
            end = start + duration
        if end >= timeline.due or not chip.responds():
            return None
        register = pointer[0]
        chip.pointer = register + 1 & 0xFF
        timeline.now = end if realtime else end - 10 * self._bit
        data = _BYTES[chip.read_register(register)]
        if timeline.observer or end >= timeline.due:
            timeline.changed.add(chip)
            timeline.run(end, NEVER)
        else:
            timeline.now = end
        if realtime:
            timeline.bus_credit += duration
        journal.transfer_count += 1
        journal.log.append((start, address, pointer, data, duration))
        return data

    # Whole messages.

    def transfer(
        self, messages: tuple[Message, ...], timestamp: int | None = None, *, stop: bool = True
    ) -> list[bytes]:
        """Carry checked messages, and return the bytes of each read.

        They join the open transfer, if there is one. Without `stop` it stays open for more.
        """
        self._follows_wall = self._pacer.realtime
        transfer = self._join(len(messages))
        first, earlier_reads = len(transfer.messages), len(transfer.reads)
        transfer.messages += messages

        def carry() -> None:
            if timestamp is not None:
                self._judge_by(timestamp)
            for index, message in enumerate(messages, first):
                self._address(transfer, index)
                if isinstance(message, Write):
                    for position, byte in enumerate(message.data):
                        self._write(transfer, index, position, byte)
                else:
                    self._read_message(transfer, index, message, outlook)

        outlook: Outlook = "stop" if stop else "message"
        self._attempt(transfer, (first, ADDRESS), outlook, carry)
        if stop or transfer.failure:
            self._finish(transfer)
        if error := transfer.failure:
            place = (error.message_index - first, error.byte_index)
            raise BusError(error.reason, error.address, *place)
        return transfer.reads[earlier_reads:]

    def _read_message(
        self, transfer: _Transfer, index: int, message: Read, outlook: Outlook
    ) -> None:
        data = bytearray()
        length = message.length
        try:
            while len(data) < length:
                data.append(self._read(transfer, index, len(data)))
                if message.counted and len(data) == 1:
                    if not 1 <= data[0] <= MAX_BLOCK:
                        raise BusError("bad-count", message.address, index, 0)
                    length += data[0]
                    if transfer.strikes:
                        transfer.strikes.read_lengths[index] = length
                        self._aim(transfer, (index, 1), outlook)
        finally:
            transfer.reads[-1] = bytes(data)

    # Single steps. A master that is `timed` has brought the board to the time of each.

    def start(self, address: int, read: bool, timed: bool) -> bool:
        """A start or a repeated start, and an address. Return whether it was acknowledged."""
        self._follows_wall = self._pacer.realtime and not timed
        transfer = self._join(1)
        index = len(transfer.messages)
        transfer.messages.append(Read(address, 0) if read else Write(address))
        transfer.reading = read
        return self._step(transfer, (index, ADDRESS), lambda: self._address(transfer, index))

    def check_byte(self, read: bool) -> None:
        """Refuse a byte that no master could send or ask for now."""
        transfer = self._open
        if transfer is None or transfer.reading != read:
            verb = "read" if read else "write"
            raise InputError(f"to {verb} a byte, first send a start with a {verb} address")
        message = transfer.messages[-1]
        if (len(message.data) if type(message) is Write else message.length) >= MAX_MESSAGE_BYTES:
            raise LimitError(f"a message may have {MAX_MESSAGE_BYTES:,} bytes")

    def write(self, byte: int, timed: bool) -> bool:
        """Write a byte that `check_byte` allows, and return whether it was acknowledged."""
        transfer = self._listening(timed)
        if transfer is None:
            return False
        index, message = len(transfer.messages) - 1, transfer.messages[-1]
        assert isinstance(message, Write)
        place = (index, len(message.data))
        transfer.messages[-1] = Write(message.address, message.data + _BYTES[byte])
        return self._step(transfer, place, lambda: self._write(transfer, *place, byte))

    def read(self, timed: bool) -> int:
        """Read a byte that `check_byte` allows."""
        transfer = self._listening(timed)
        if transfer is None:
            return _RELEASED_SDA
        index, message = len(transfer.messages) - 1, transfer.messages[-1]
        assert isinstance(message, Read)
        place = (index, message.length)
        transfer.messages[-1] = Read(message.address, message.length + 1)

        def read() -> None:
            transfer.reads[-1] += _BYTES[self._read(transfer, *place)]

        self._step(transfer, place, read)
        return transfer.reads[-1][-1]

    def stop(self, timed: bool = False) -> None:
        """End the open transfer, if there is one."""
        self._follows_wall = self._pacer.realtime and not timed
        if transfer := self._open:
            self._attempt(transfer, (len(transfer.messages), ADDRESS), "stop", lambda: None)
            self._finish(transfer)

    def abandon(self) -> None:
        """End the open transfer of a master that is no longer there."""
        self._follows_wall = self._pacer.realtime
        if self._open:
            self._close(self._open)

    def recover(self) -> None:
        """Nine clock pulses and a stop, which make a chip let go of SDA."""
        self.abandon()
        self._faults.stuck_by = 0
        self._pass(10 * self._bit)

    def _listening(self, timed: bool) -> _Transfer | None:
        """The open transfer. After a NACK no chip listens, and the byte only takes its time."""
        self._follows_wall = self._pacer.realtime and not timed
        if self._open and self._open.failure:
            self._pass(9 * self._bit)
            return None
        return self._open

    def _step(self, transfer: _Transfer, place: Place, act: Callable[[], None]) -> bool:
        self._attempt(transfer, place, "byte", act)
        failure = transfer.failure
        if failure and failure.reason not in _NACKS:
            self._finish(transfer)
            raise failure
        self._timeline.settle()
        return failure is None

    # A transfer's beginning and end.

    def _join(self, more_messages: int) -> _Transfer:
        """The transfer that further messages belong to. One that failed or is full ends first."""
        transfer = self._open
        if transfer and (transfer.failure or len(transfer.messages) + more_messages > MAX_MESSAGES):
            self._finish(transfer)
        if self._open is None:
            self._open = _Transfer(self._timeline.now)
        return self._open

    def _attempt(
        self, transfer: _Transfer, place: Place, outlook: Outlook, act: Callable[[], None]
    ) -> None:
        """Aim the fault rules from `place` on, then act. A bus failure is kept in `transfer`."""
        try:
            if self._faults.armed or transfer.strikes:
                self._aim(transfer, place, outlook)
            self._journal.reported_in_transfer = transfer.reported
            act()
        except BusError as error:
            transfer.failure = error
        except LinkDroppedError:
            self._drop_from(transfer, place)
            raise
        except BaseException:
            self._close(transfer)
            raise
        finally:
            self._journal.reported_in_transfer = None

    def _drop_from(self, transfer: _Transfer, place: Place) -> None:
        """The link is lost, and what had not yet reached the wire with it."""
        index, position = place
        del transfer.messages[index + (position != ADDRESS) :]
        if not transfer.messages:
            self._open = None
            return
        last = transfer.messages[-1]
        if position != ADDRESS:
            transfer.messages[-1] = (
                Write(last.address, last.data[:position])
                if isinstance(last, Write)
                else Read(last.address, position)
            )
        self._close(transfer)

    def _finish(self, transfer: _Transfer) -> None:
        self._close(transfer)
        if transfer.strikes:
            self._strike_link(transfer.strikes, "delay-reply")
            self._strike_link(transfer.strikes, "disconnect-after")

    def _close(self, transfer: _Transfer) -> None:
        """Send the stop, and log the transfer."""
        timeline, journal = self._timeline, self._journal
        try:
            self._pass(self._bit)
        finally:
            self._open = None
            addressed, journal.addressed = journal.addressed, []
        if journal.checks_at_stop:
            journal.run_checks()
        self._free_at = timeline.now + timeline.bus_credit
        event = TransferEvent(
            to_seconds(transfer.start),
            to_seconds(timeline.now + transfer.credited - transfer.start),
            tuple(transfer.messages),
            tuple(transfer.reads),
        )
        if error := transfer.failure:
            event = structs.replace(
                event,
                error=error.reason,
                message_index=error.message_index,
                byte_index=error.byte_index,
            )
        journal.record(event)
        for chip in addressed:
            if not chip._plain_bus:
                timeline.touch(chip)
                chip.stop()
        timeline.settle()

    # Time.

    def _pass(self, duration: int) -> None:
        timeline = self._timeline
        if self._follows_wall:
            timeline.bus_credit += duration
            if self._open:
                self._open.credited += duration
            duration = 0
        end = timeline.now + duration
        if end < timeline.due:
            timeline.now = end
        else:
            # What happens meanwhile is not this transfer's doing.
            seen, self._journal.reported_in_transfer = self._journal.reported_in_transfer, None
            timeline.run(end, NEVER)
            self._journal.reported_in_transfer = seen

    def _hold_up(self, delay: int) -> None:
        """Keep the master waiting: in wall time if the board follows it, else in board time."""
        if self._follows_wall:
            self.link_delay_s += delay / SECOND / self._pacer.clock.speed
        else:
            self._pass(delay)

    def _judge_by(self, timestamp: int) -> None:
        """Put the rules' clock as far from the last stamped transfer as the caller says."""
        timeline = self._timeline
        bus_time = timeline.now + timeline.bus_credit
        if self._last_stamp and timestamp >= self._last_stamp[0]:
            bus_time = max(self._free_at, self._last_stamp[1] + timestamp - self._last_stamp[0])
            timeline.bus_credit = bus_time - timeline.now
        self._last_stamp = (timestamp, bus_time)

    # The wire. Each of these raises BusError for a NACK too.

    def _address(self, transfer: _Transfer, index: int) -> None:
        message = transfer.messages[index]
        address, read = message.address, isinstance(message, Read)
        transfer.reading = read
        if self._faults.stuck_by:
            raise BusError("bus-stuck", address, index)
        self._pass(10 * self._bit)
        if transfer.strikes:
            self._strike(transfer.strikes, address, index, ADDRESS, 0)
        chip = self._chips.get(address)
        if chip is None or chip.conditions.absent or not chip.start(read):
            raise BusError("nack-address", address, index)
        if chip not in self._journal.addressed:
            self._journal.addressed.append(chip)
        if read:
            transfer.reads.append(b"")
        if self.speed_hz > chip.max_bus_hz:
            chip.report_once(
                "bus-too-fast",
                "SCL",
                f"The bus runs at {self.speed_hz:,} Hz, and the {chip.model.upper()} allows "
                f"{chip.max_bus_hz:,} Hz. Lower the bus speed.",
            )

    def _write(self, transfer: _Transfer, index: int, position: int, byte: int) -> None:
        chip, strikes = self._chips[transfer.messages[index].address], transfer.strikes
        self._pass(9 * self._bit)
        if strikes:
            byte = self._strike(strikes, chip.address, index, position, byte)
        if byte == _DROPPED:
            chip.pointer = chip.pointer + 1 & 0xFF
            return
        # A register chip's first byte only moves its pointer.
        if position or not chip._plain_bus:
            self._timeline.touch(chip)
        if chip.conditions.absent or not chip.write(byte):
            raise BusError("nack-data", chip.address, index, position)
        for armed in strikes.places.get((index, position), ()) if strikes else ():
            if armed.rule.kind == "lost-ack":
                self._faults.hit(armed, chip.address)
                raise BusError("nack-data", chip.address, index, position)

    def _read(self, transfer: _Transfer, index: int, position: int) -> int:
        chip, timeline = self._chips[transfer.messages[index].address], self._timeline
        byte = _RELEASED_SDA if chip.conditions.absent else chip.read()
        if timeline.observer:
            timeline.changed.add(chip)
            timeline.due = 0
        self._pass(9 * self._bit)
        if transfer.strikes:
            byte = self._strike(transfer.strikes, chip.address, index, position, byte)
        return byte

    # Faults.

    def _aim(self, transfer: _Transfer, place: Place, outlook: Outlook) -> None:
        strikes = transfer.strikes = transfer.strikes or Strikes(transfer.start)
        if not transfer.failure:
            self._faults.aim(strikes, transfer.messages, place, outlook)
            self._strike_link(strikes, "disconnect-before")

    def _strike(self, strikes: Strikes, address: int, index: int, position: int, byte: int) -> int:
        """Apply the rules aimed at one place, and return what becomes of the byte."""
        for armed in strikes.places.get((index, position), ()):
            rule = armed.rule
            if rule.kind == "lost-ack":
                continue
            if armed.id not in strikes.counted:
                strikes.counted.add(armed.id)
                self._faults.hit(armed, address)
            where = (address, index, None if position == ADDRESS else position)
            match rule.kind:
                case "nack-address" | "nack-data":
                    raise BusError("nack-address" if position == ADDRESS else "nack-data", *where)
                case "arbitration-lost":
                    raise BusError("arbitration-lost", *where)
                case "bus-stuck":
                    self._faults.stuck_by = armed.id
                    raise BusError("bus-stuck", *where)
                case "stretch":
                    delay = to_fs(rule.delay or 0)
                    self._hold_up(min(delay, self._timeout))
                    if delay > self._timeout:
                        raise BusError("timeout", *where)
                case "drop-write":
                    return _DROPPED
                case "stuck-bits":
                    byte = byte & ~(rule.mask or 0) | (rule.value or 0)
                case _:
                    byte ^= rule.mask or 0
        return byte

    def _strike_link(self, strikes: Strikes, kind: str) -> None:
        for armed, address in strikes.link:
            if armed.rule.kind == kind:
                self._faults.hit(armed, address)
                if kind != "delay-reply":
                    raise LinkDroppedError(f"the connection was dropped by a {kind} fault")
                delay_s = armed.rule.delay or 0
                self.link_delay_s += delay_s
                if not self._pacer.realtime:
                    self._pass(to_fs(delay_s))
