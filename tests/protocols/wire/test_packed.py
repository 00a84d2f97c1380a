"""The hand-packed codecs agree with docs/protocol.md, which is declared here with construct."""

import construct as c
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vdev
from vdev.protocols._wire import requests as wire
from vdev.protocols._wire.events import decode_event, encode_event

FS_IN_A_NS = 10**6
NO_TIME = [2**64 - 1, 0]
TIME = c.Sequence(c.Int64ul, c.Int32ul)
MESSAGES = c.PrefixedArray(
    c.Int8ul,
    c.Struct(
        "address" / c.Int8ul,
        "kind" / c.OneOf(c.Int8ul, [0, 1, 2]),
        "length" / c.Int16ul,
        "data" / c.If(c.this.kind == 0, c.Bytes(c.this.length)),
    ),
)
TRANSFER_EVENT = c.Sequence(
    c.Const(b"\0"),
    c.Float64l[2],
    MESSAGES,
    c.PrefixedArray(c.Int8ul, c.Prefixed(c.Int16ul, c.GreedyBytes)),
    c.Int8ul[2],
    c.Int16ul,
    c.Flag,
)
NAME = c.PascalString(c.Int8ul, "utf8")
LED_EVENT = c.Sequence(c.Const(b"\1"), c.Float64l, NAME, NAME, c.Float64l[2], c.Flag)
STEPS = [wire.BUS_START, wire.BUS_WRITE, wire.BUS_READ, wire.BUS_STOP]

addresses = st.sampled_from([0x32, 0, 0x7F])
data = st.binary(max_size=2) | st.binary(max_size=300)
transfers = st.lists(
    st.builds(vdev.Write, addresses, data)
    | st.builds(vdev.Read, addresses, st.sampled_from([0, 1, 255, 256, 8192]))
    | st.builds(vdev.Read, addresses, st.sampled_from([1, 2]), st.just(True)),
    min_size=1,
    max_size=3,
).map(tuple)
times = st.integers(0, 10**25)


def time_fields(time):
    return NO_TIME if time is None else divmod(time, FS_IN_A_NS)


def message_fields(messages):
    return [
        {"address": each.address, "kind": 0, "length": len(each.data), "data": each.data}
        if isinstance(each, vdev.Write)
        else {
            "address": each.address,
            "kind": 1 + each.counted,
            "length": each.length,
            "data": None,
        }
        for each in messages
    ]


def assert_arguments(request, arguments, body):
    assert request.codec.encode_arguments(arguments) == body
    assert request.codec.decode_arguments(body) == arguments


def assert_result(request, result, body):
    assert request.codec.encode_result(result) == body
    assert request.codec.decode_result(body, ()) == result


@given(transfers, times)
def test_transfers(messages, time):
    body = MESSAGES.build(message_fields(messages))
    assert_arguments(wire.TRANSFER, (messages,), body)
    assert_arguments(wire.TRANSFER_AT, (time, messages), TIME.build(time_fields(time)) + body)


@given(st.sampled_from(["0132000200057f", "0132010300", "02320001000532010100"]), st.data())
def test_a_damaged_transfer_is_malformed_exactly_if_it_breaks_the_format(digits, draw):
    whole = bytes.fromhex(digits)
    byte = bytes([draw.draw(st.integers(0, 3) | st.integers(0, 255))])
    for at in range(len(whole) + 1):
        for body in (whole[:at], whole[:at] + byte + whole[at + 1 :]):
            try:
                (MESSAGES >> c.Terminated).parse(body)
            except c.ConstructError:
                with pytest.raises(vdev.ProtocolError):
                    wire.TRANSFER.codec.decode_arguments(body)
                continue
            try:
                arguments = wire.TRANSFER.codec.decode_arguments(body)
            except vdev.InputError:
                continue
            assert wire.TRANSFER.codec.encode_arguments(arguments) == body


@given(st.sampled_from(STEPS), st.none() | times, times, st.integers(0, 255))
def test_steps(request, time, now, byte):
    more = {wire.BUS_START: (byte, byte > 9), wire.BUS_WRITE: (byte,)}.get(request, ())
    assert_arguments(request, (time, *more), TIME.build(time_fields(time)) + bytes(more))
    progress = TIME[2].build([time_fields(now), time_fields(time)])
    assert_result(request, (byte, now, time), bytes([byte]) + progress)


@given(times, st.none() | times)
def test_advance_to(now, change):
    assert_arguments(wire.ADVANCE_TO, (now,), TIME.build(time_fields(now)))
    progress = TIME[2].build([time_fields(now), time_fields(change)])
    assert_result(wire.ADVANCE_TO, (now, change), progress)


@pytest.mark.parametrize("size", [0, 11, 15])
@pytest.mark.parametrize("kind", [*STEPS, wire.ADVANCE_TO, wire.TRANSFER_AT])
def test_a_timed_request_of_the_wrong_length_is_malformed(kind, size):
    with pytest.raises(vdev.ProtocolError):
        kind.codec.decode_arguments(bytes(size))


@given(
    transfers,
    st.lists(data, max_size=3).map(tuple),
    st.sampled_from([(None, 0), ("nack-address", 6), ("timeout", 110)]),
    st.none() | st.integers(0, 8191),
    st.booleans(),
)
def test_transfer_events(messages, reads, failure, byte_index, truncated):
    reason, code = failure
    event = vdev.TransferEvent(1.5, 0.25, messages, reads, reason, 2, byte_index, truncated)
    index = 0xFFFF if byte_index is None else byte_index
    fields = [None, [1.5, 0.25], message_fields(messages), reads, [code, 2], index, truncated]
    body = TRANSFER_EVENT.build(fields)
    assert encode_event(event) == body
    assert decode_event(body) == event
    assert_result(wire.TRANSFERS, [event, event], b"\2\0\0\0" + body[1:] * 2)
    with pytest.raises(vdev.ProtocolError):
        decode_event(body[:-1])


@given(st.text(max_size=20), st.text(max_size=20), st.floats(0, 1), st.booleans())
def test_led_events(chip, name, duty, supplied):
    event = vdev.LedEvent(1.5, chip, vdev.Led(name, duty, 17.5, supplied))
    body = LED_EVENT.build([None, 1.5, chip, name, [duty, 17.5], supplied])
    assert encode_event(event) == body
    assert decode_event(body) == event
    with pytest.raises(vdev.ProtocolError):
        decode_event(body[:-1])


@pytest.mark.parametrize(
    ("messages", "complaint"),
    [
        ([], "at least one message"),
        ([vdev.Write(0x32)] * 43, "may have 42 messages"),
        ([vdev.Write(0x32), vdev.Write(0x80)], "not a 7-bit address"),
        ([vdev.Write(0x32, bytes(8193))], "may have 8,192 bytes"),
        ([vdev.Read(0x32, 8193)], "may have 8,192 bytes"),
        ([vdev.Read(0x32, 0, counted=True)], "a length of 1 or more"),
    ],
)
def test_a_well_formed_transfer_past_a_limit_is_bad_input(messages, complaint):
    with pytest.raises(vdev.InputError, match=complaint):
        wire.TRANSFER.codec.decode_arguments(MESSAGES.build(message_fields(messages)))
