"""The hand-written codecs give what the declarations in construct do."""

from hypothesis import given
from hypothesis import strategies as st

import vdev
from vdev._values.messages import check_transfer, simple_shape
from vdev.protocols._wire import packed
from vdev.protocols._wire import requests as wire

ADDRESSES = st.sampled_from([0x32, 0x32, 0, 0x7F])
LENGTHS = st.sampled_from([0, 1, 1, 2, 255, 256, 8192])
DATA = st.binary(max_size=2) | st.binary(max_size=300)
MESSAGES = st.lists(
    st.builds(vdev.Write, ADDRESSES, DATA)
    | st.builds(vdev.Read, ADDRESSES, LENGTHS, st.booleans()),
    min_size=1,
    max_size=3,
).map(tuple)
TIMES = st.integers(0, 10**25)


def declared(body, data):
    try:
        return tuple(body.parse(data))
    except vdev.ProtocolError:
        return None


@given(MESSAGES)
def test_messages(messages):
    body = wire.TRANSFER.arguments.build((messages,))
    assert packed.pack_messages(messages) == body
    assert packed.unpack_messages(body) == list(messages)
    assert packed.unpack_shape(body) == simple_shape(messages)


@given(st.integers(-1, 0x80), DATA, LENGTHS | st.sampled_from([-1, 8193]))
def test_shapes(address, data, length):
    messages = [vdev.Write(address, data)] * bool(data) + [vdev.Read(address, length)] * bool(
        length
    )
    try:
        simple = simple_shape(check_transfer(messages))
    except vdev.InputError:
        simple = None
    expected = simple and wire.TRANSFER.arguments.build((messages,))
    assert packed.pack_shape(address, data, length) == expected


@given(st.sampled_from(["0132000200057f", "0132010300", "02320001000532010100"]), st.data())
def test_damaged_messages(digits, draw):
    whole = bytes.fromhex(digits)
    byte = bytes([draw.draw(st.integers(0, 3) | st.integers(0, 255))])
    for at in range(len(whole) + 1):
        for body in (whole[:at], whole[:at] + byte + whole[at + 1 :]):
            parsed = declared(wire.TRANSFER.arguments, body)
            assert packed.unpack_messages(body) == (parsed and list(parsed[0]))
            assert packed.unpack_shape(body) == (
                simple_shape(parsed[0]) if parsed and parsed[0] else None
            )


@given(st.sampled_from(list(packed.TIMED)), st.none() | TIMES, TIMES, st.integers(0, 255))
def test_steps(request, time, now, byte):
    rest = {wire.BUS_START: (byte, byte > 9), wire.BUS_WRITE: (byte,)}.get(request, ())
    arguments = (time, *rest) if request.uses_bus else (now,)
    assert packed.pack_timed(request, arguments) == request.arguments.build(arguments)
    result = (byte, now, time) if request.uses_bus else (now, time)
    body = request.result.build(result)
    assert (packed.pack_progress(result), packed.unpack_progress(request, body)) == (body, result)


@given(st.sampled_from(list(packed.TIMED)), st.booleans(), st.binary(min_size=3, max_size=7))
def test_any_bytes_as_a_step(request, timeless, rest):
    body = (b"\xff" if timeless else b"\x01") * 8 + rest
    assert packed.unpack_timed(request, body) == declared(request.arguments, body)
