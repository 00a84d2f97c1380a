"""The I2C bus, byte by byte.

A start or a stop takes one bit time and a byte nine. A byte takes effect at its acknowledge bit.
On the manual clock that wire time passes on the board. On the realtime clock the board follows
the wall instead, and the wire time is only credited to the clock that judges timing rules.
"""

from collections.abc import Mapping
from typing import Final

from msgspec import Struct, structs

from vdev._engine.chip import Chip
from vdev._engine.journal import Journal
from vdev._engine.pacer import Pacer
from vdev._engine.timeline import Timeline
from vdev._simulation.injector import Injector, Strikes
from vdev._simulation.targeting import ADDRESS
from vdev._values.errors import BusError, LinkDroppedError
from vdev._values.events import TransferEvent
from vdev._values.messages import MAX_BLOCK, MAX_MESSAGES, Message, Read, Write
from vdev._values.time import NEVER, NS, SECOND, to_fs, to_seconds
from vdev.chips._register_chip import RegisterChip

_REGISTER_READ_BITS: Final = 39
_DROPPED: Final = -1
_BYTES: Final = [bytes([value]) for value in range(256)]


class _OpenTransfer(Struct):
    start: int
    bus_start: int
    messages: tuple[Message, ...] = ()
    reads: list[bytes] = []
    before_last_call: int = 0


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
        self._speed_hz = speed_hz
        self._timeout = to_fs(timeout_s)
        self._bit = round(SECOND / NS / speed_hz) * NS
        self._register_read_time = _REGISTER_READ_BITS * self._bit
        self._last_byte_time = 10 * self._bit
        self._plain_chips = {
            address: chip
            for address, chip in chips.items()
            if isinstance(chip, RegisterChip) and chip._plain_bus and speed_hz <= chip.max_bus_hz
        }
        self._open: _OpenTransfer | None = None
        self._strikes: Strikes | None = None
        self._last_stamp: tuple[int, int] | None = None
        self._free_at = 0
        self.link_delay_s = 0.0
        """Wall time by which faults delay the reply. Whoever answers waits it out and resets it."""

    def read_register(self, address: int, pointer: bytes) -> bytes | None:
        """Write one byte and read one back, in one step. None, with nothing done, if it cannot.

        Most traffic is this transfer, and it is the same as `transfer` whenever nothing can
        happen while it is on the wire.
        """
        timeline, journal, chip = self._timeline, self._journal, self._plain_chips.get(address)
        if chip is None or self._faults.armed or journal.wants_transfers:
            return None
        realtime, duration = self._pacer.realtime, self._register_read_time
        if realtime:
            start = end = max(self._pacer.target(), timeline.now)
        else:
            start = timeline.now
            end = start + duration
        if end >= timeline.due or not chip.responds():
            return None
        register = pointer[0]
        chip.pointer = register + 1 & 0xFF
        timeline.now = end if realtime else end - self._last_byte_time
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

    def transfer(
        self, messages: tuple[Message, ...], timestamp: int | None = None, *, stop: bool = True
    ) -> list[bytes]:
        """Carry checked messages, and return the bytes of each read.

        Without `stop` the transfer stays open for more calls, until a failure or `release`. It is
        then logged as one, though fault rules, which cannot see ahead, count each call.
        """
        timeline, journal, faults = self._timeline, self._journal, self._faults
        strikes = self._strikes = faults.aim(messages) if faults.armed else None
        if strikes:
            self._strike_link(strikes, "disconnect-before")
        if timestamp is not None:
            self._judge_by(timestamp)
        if self._open is None:
            self._open = _OpenTransfer(timeline.now, timeline.now + timeline.bus_credit)
        so_far = self._open
        reads: list[bytes] = []
        failure = None
        journal.reported_in_transfer = set()
        try:
            if faults.stuck_by:
                raise BusError("bus-stuck", messages[0].address)
            for index, message in enumerate(messages):
                chip = self._address(index, message)
                if isinstance(message, Write):
                    self._write(index, chip, message.data)
                else:
                    self._read(index, chip, message, reads)
        except BusError as error:
            failure = error
        except BaseException:
            stop = True
            raise
        finally:
            journal.reported_in_transfer = None
            so_far.before_last_call = len(so_far.messages)
            so_far.messages += messages
            so_far.reads += reads
            if stop or failure or len(so_far.messages) >= MAX_MESSAGES:
                self.release(failure)
        if strikes:
            self._strike_link(strikes, "delay-reply")
            self._strike_link(strikes, "disconnect-after")
        if failure:
            raise failure
        return reads

    def release(self, failure: BusError | None = None) -> None:
        """Send the stop that ends the open transfer, if there is one."""
        timeline = self._timeline
        done, self._open = self._open, None
        if done is None:
            return
        self._pass(self._bit)
        addressed, self._journal.addressed = self._journal.addressed, []
        if self._journal.checks_at_stop:
            self._journal.run_checks()
        self._free_at = timeline.now + timeline.bus_credit
        event = TransferEvent(
            to_seconds(done.start),
            to_seconds(self._free_at - done.bus_start),
            done.messages,
            tuple(done.reads),
        )
        if failure:
            event = structs.replace(
                event,
                error=failure.reason,
                message_index=done.before_last_call + failure.message_index,
                byte_index=failure.byte_index,
            )
        self._journal.record(event)
        for chip in addressed:
            if not chip._plain_bus:
                timeline.touch(chip)
                chip.stop()
        timeline.settle()

    def recover(self) -> None:
        """Nine clock pulses and a stop, which make a chip let go of SDA."""
        self._faults.stuck_by = 0
        self._pass(10 * self._bit)

    def _pass(self, duration: int) -> None:
        timeline = self._timeline
        if self._pacer.realtime:
            timeline.bus_credit += duration
            duration = 0
        end = timeline.now + duration
        if end < timeline.due:
            timeline.now = end
        else:
            # What happens meanwhile is not this transfer's doing.
            seen, self._journal.reported_in_transfer = self._journal.reported_in_transfer, None
            timeline.run(end, NEVER)
            self._journal.reported_in_transfer = seen

    def _judge_by(self, timestamp: int) -> None:
        """Put the rules' clock as far from the last stamped transfer as the caller says."""
        timeline = self._timeline
        bus_time = timeline.now + timeline.bus_credit
        if self._last_stamp and timestamp >= self._last_stamp[0]:
            bus_time = max(self._free_at, self._last_stamp[1] + timestamp - self._last_stamp[0])
            timeline.bus_credit = bus_time - timeline.now
        self._last_stamp = (timestamp, bus_time)

    def _address(self, index: int, message: Message) -> Chip:
        address = message.address
        self._pass(10 * self._bit)
        if self._strikes:
            self._strike(self._strikes, address, index, ADDRESS, 0)
        chip = self._chips.get(address)
        if chip is None or chip.conditions.absent or not chip.start(isinstance(message, Read)):
            raise BusError("nack-address", address, index)
        if chip not in self._journal.addressed:
            self._journal.addressed.append(chip)
        if self._speed_hz > chip.max_bus_hz:
            chip.report_once(
                "bus-too-fast",
                "SCL",
                f"The bus runs at {self._speed_hz:,} Hz, and the {chip.model.upper()} allows "
                f"{chip.max_bus_hz:,} Hz. Lower the bus speed.",
            )
        return chip

    def _write(self, index: int, chip: Chip, data: bytes) -> None:
        strikes, byte_time = self._strikes, 9 * self._bit
        for position, byte in enumerate(data):
            self._pass(byte_time)
            if strikes:
                byte = self._strike(strikes, chip.address, index, position, byte)
            if byte == _DROPPED:
                chip.pointer = chip.pointer + 1 & 0xFF
                continue
            # A register chip's first byte only moves its pointer.
            if position or not chip._plain_bus:
                self._timeline.touch(chip)
            if chip.conditions.absent or not chip.write(byte):
                raise BusError("nack-data", chip.address, index, position)
            for armed in strikes.places.get((index, position), ()) if strikes else ():
                if armed.rule.kind == "lost-ack":
                    self._faults.hit(armed, chip.address)
                    raise BusError("nack-data", chip.address, index, position)

    def _read(self, index: int, chip: Chip, message: Read, reads: list[bytes]) -> None:
        strikes, byte_time = self._strikes, 9 * self._bit
        data = bytearray()
        length = message.length
        try:
            while len(data) < length:
                position = len(data)
                byte = 0xFF if chip.conditions.absent else chip.read()
                self._pass(byte_time)
                if strikes:
                    byte = self._strike(strikes, chip.address, index, position, byte)
                data.append(byte)
                if message.counted and not position:
                    if not 1 <= byte <= MAX_BLOCK:
                        raise BusError("bad-count", chip.address, index, 0)
                    length += byte
        finally:
            reads.append(bytes(data))
            if self._timeline.observer:
                self._timeline.changed.add(chip)
                self._timeline.due = 0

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
                case "nack-address" | "nack-data" | "arbitration-lost":
                    raise BusError(rule.kind, *where)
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

    def _hold_up(self, delay: int) -> None:
        """Keep the master waiting: in board time on the manual clock, else in wall time."""
        if self._pacer.realtime:
            self.link_delay_s += delay / SECOND / self._pacer.clock.speed
        else:
            self._pass(delay)
