"""The same traffic gives the same events, as whole transfers and as single steps."""

import random

import pytest

import vdev
from vdev import Read, Write
from vdev.chips import US, Register, RegisterChip, register_chip

from activity import default_chips, make_busy
from support import states

BUSY = make_busy(vdev.Board()).snapshot()
VALUES = [0x00, 0x15, 0x2A, 0x3F, 0x40, 0x60, 0x6A, 0xE1, 0xFF]

# Each of these can be decided without seeing the rest of the transfer.
RULES = [
    "nack-address,every=5",
    "nack-data,byte=1,every=3",
    "lost-ack,byte=2,probability=0.5,seed=1",
    "flip-read,chip=0x32,register=5,mask=0x81",
    "flip-write,every=2",
    "drop-write,register=3",
    "stuck-bits,mask=0x0c,value=4,chip=0x55",
    "stretch,delay=0.003,byte=1,every=2",
    "stretch,delay=2,after=57",
    "arbitration-lost,byte=1,probability=0.3,seed=2",
    "bus-stuck,after=20",
    "delay-reply,delay=0.001,every=4",
    "vanish,chip=0x54,start=0.1,end=0.2",
]


def random_transfer(rng, absent=0.05):
    chip = rng.choice(default_chips())
    address = 0x21 if rng.random() < absent else chip.address
    register = rng.choice(chip.registers[:26]).address if rng.random() < 0.9 else 0xFE

    def write(size):
        values = [rng.choice([rng.choice(VALUES), rng.randrange(256)]) for _ in range(size)]
        return Write(address, bytes([register, *values]))

    read = Read(address, rng.choice([1, 1, 2, 3, 70]))
    return rng.choice(
        [
            *[[write(1)], [write(rng.randint(2, 5))], [write(0), read]] * 3,
            *[[read], [write(0)], [Write(address)], [write(70)]],
            [write(2), Read(rng.choice(default_chips()).address, 2), write(1), read],
        ]
    )


def plainly(board, messages):
    match messages:
        case [Write(address, data)]:
            board.write(address, data)
            return []
        case [Read(address, length)]:
            return [board.read(address, length)]
        case [Write(address, data), Read(_, length)]:
            return [board.write_read(address, data, length)]
    return board.transfer(messages)


def stamped(board, messages):
    """A stamp that goes back leaves the spacing of transfers to board time."""
    return board.transfer(messages, timestamp=1e6 - board.now)


def stepwise(board, messages):
    reads = []
    try:
        for index, message in enumerate(messages):
            if not board.bus_start(message.address, isinstance(message, Read)):
                raise vdev.BusError("nack-address", message.address, index)
            if isinstance(message, Read):
                reads.append(bytes([board.bus_read() for _ in range(message.length)]))
                continue
            for position, byte in enumerate(message.data):
                if not board.bus_write(byte):
                    raise vdev.BusError("nack-data", message.address, index, position)
    finally:
        board.bus_stop()
    return reads


def as_far_as_it_came(event):
    """Steps cannot tell what the master would have sent after a failure."""
    if event.kind != "transfer":
        return event
    if not event.error:
        return event.time, event.duration, event.messages, event.reads
    place = (event.error, event.message_index, event.byte_index)
    return event.time, event.duration, event.messages[: event.message_index], event.reads, place


def story(board, carry, seed, kinds, rules=()):
    """All that can be seen of a board under random traffic."""
    rng = random.Random(seed)
    board.restore(BUSY)
    for rule in rules:
        kind, *options = rule.split(",")
        board.inject(kind, **dict(each.split("=") for each in options))
    watch = board.watch(*kinds) if kinds is not None else None
    answers = []
    for _ in range(60):
        # A rule counts a whole transfer even if it fails before the rule's place, but not steps.
        messages = random_transfer(rng, absent=0 if rules else 0.05)
        try:
            answers.append(carry(board, messages))
        except vdev.BusError as error:
            answers.append((error.reason, error.address, error.message_index, error.byte_index))
            if error.reason == "bus-stuck":
                board.recover_bus()
        board.advance(rng.choice([0, 0, 0, 1e-4, 5e-4, 0.02]))
    told = [*(watch.events() if watch else ()), *board.transfers(60)]
    hits = [each.hits for each in board.faults]
    return answers, list(map(as_far_as_it_came, told)), board.violations, hits, states(board)


@pytest.mark.parametrize("kinds", [None, (), ("transfer",), ("pin",)])
@pytest.mark.parametrize("seed", range(5))
def test_random_traffic(seed, kinds):
    boards = [vdev.Board() for _ in range(3)]
    expected = story(boards[0], stepwise, seed, kinds)
    assert story(boards[1], plainly, seed, kinds) == expected
    assert story(boards[2], stamped, seed, kinds) == expected
    assert story(vdev.Board(), vdev.Board.transfer, seed, kinds) == expected
    assert boards[0].snapshot() == boards[1].snapshot()


@pytest.mark.parametrize("rule", RULES)
def test_random_traffic_under_a_fault(rule):
    expected = story(vdev.Board(), stepwise, rule, (), [rule])
    assert story(vdev.Board(), plainly, rule, (), [rule]) == expected
    assert expected[3][0] > 0


@pytest.mark.parametrize("carry", [plainly, stepwise])
@pytest.mark.parametrize("kinds", [None, ("transfer", "pin")])
def test_random_traffic_over_tcp(shared_server, carry, kinds):
    with vdev.connect(shared_server.address, private=True) as board:
        assert story(board, carry, 8, kinds) == story(vdev.Board(), stepwise, 8, kinds)


@pytest.mark.parametrize("seed", range(3))
def test_wire_time_is_credited_alike_on_the_realtime_clock(seed, monkeypatch):
    # The wall stands still, or a stall between two steps would lengthen their transfer.
    monkeypatch.setattr("vdev._engine.pacer.Pacer.target", lambda _: 0)

    def verdicts(carry):
        rng, board = random.Random(seed), vdev.Board(clock="realtime")
        for _ in range(150):
            try:
                yield carry(board, random_transfer(rng))
            except vdev.BusError as error:
                yield error.reason
        yield [each.rule for each in board.violations]
        yield [each.duration for each in board.transfers()]

    assert list(verdicts(plainly)) == list(verdicts(stepwise))


@pytest.mark.parametrize("carry", [plainly, stepwise])
def test_a_chip_is_asked_whether_it_responds_at_the_time_of_each_byte(carry):
    @register_chip
    class Fading(RegisterChip):
        model = f"fading-{carry.__name__}"
        addresses = (0x20,)
        registers = (Register(0, "FIRST"), Register(1, "SECOND"))
        # Release 1.1.0 took these as promises. They may still be set, and mean nothing.
        inert_reads = frozenset({0})
        responds_steadily = True

        def responds(self):
            # At 400 kHz, the acknowledges come at 25, 47.5, 70 and 92.5 us.
            return self.now < 80 * US

    board = vdev.Board([Fading.model])
    with pytest.raises(vdev.BusError) as caught:
        carry(board, [Write(0x20, bytes([0, 7, 8]))])
    assert (caught.value.reason, caught.value.byte_index) == ("nack-data", 2)
    assert board[0x20].peek_range(0, 2) == [7, 0]
