"""USB/IP's packets and USB's descriptors, after Linux's Documentation/usb/usbip_protocol.rst."""

from typing import Final

import construct as c

VERSION: Final = 0x0111
REQUEST_LIST, REPLY_LIST, REQUEST_IMPORT, REPLY_IMPORT = 0x8005, 0x0005, 0x8003, 0x0003
SUBMIT, UNLINK, SUBMITTED, UNLINKED = 1, 2, 3, 4
OUT, IN = 0, 1
NO_SUCH_DEVICE: Final = 4
# Linux's errnos, whichever system the server runs on.
STALLED, CANCELLED = -32, -104

BUS_ID: Final = "1-1"
_VENDOR, _PRODUCT, _RELEASE = 0x0403, 0xC631, 0x0205
_VENDOR_CLASS: Final = 0xFF
_FULL_SPEED: Final = 2

OPERATION: Final = c.Struct("version" / c.Int16ub, "code" / c.Int16ub, "status" / c.Int32ub)
BUS_ID_BYTES: Final = 32

DEVICE: Final[bytes] = c.Struct(
    "path" / c.Const("/vdev/i2c-tiny-usb", c.PaddedString(256, "ascii")),
    "bus_id" / c.Const(BUS_ID, c.PaddedString(BUS_ID_BYTES, "ascii")),
    "bus" / c.Const(1, c.Int32ub),
    "device" / c.Const(2, c.Int32ub),
    "speed" / c.Const(_FULL_SPEED, c.Int32ub),
    "ids" / c.Const([_VENDOR, _PRODUCT, _RELEASE], c.Int16ub[3]),
    "class" / c.Const([_VENDOR_CLASS, 0, 0], c.Byte[3]),
    "configuration, configurations, interfaces" / c.Const([1, 1, 1], c.Byte[3]),
).build({})
DEVICE_LIST: Final[bytes] = c.Sequence(c.Int32ub, c.Bytes(len(DEVICE)), c.Byte[4]).build(
    [1, DEVICE, [_VENDOR_CLASS, 0, 0, 0]]
)

_COMMAND: Final = c.Struct(
    "command" / c.Int32ub,
    "sequence" / c.Int32ub,
    "device" / c.Int32ub,
    "direction" / c.Int32ub,
    "endpoint" / c.Int32ub,
    "target" / c.Int32ub,  # In an unlink, the sequence number to cancel; else flags.
    "buffer_length" / c.Int32ub,
    c.Padding(12),
    "request_type" / c.Int8ul,
    "request" / c.Int8ul,
    "value" / c.Int16ul,
    "index" / c.Int16ul,
    "length" / c.Int16ul,
)
COMMAND_BYTES: Final[int] = _COMMAND.sizeof()
COMMAND: Final = _COMMAND.compile()
RESULT: Final = c.Struct(
    "command" / c.Int32ub,
    "sequence" / c.Int32ub,
    c.Padding(12),
    "status" / c.Int32sb,
    "length" / c.Int32ub,
    c.Padding(20),
).compile()


def _descriptor(kind: int, *fields: tuple[object, object]) -> bytes:
    body: bytes = c.Sequence(*(layout for layout, _ in fields)).build([v for _, v in fields])
    return bytes([2 + len(body), kind]) + body


_INTERFACE: Final = _descriptor(4, (c.Byte[7], [0, 0, 0, _VENDOR_CLASS, 0, 0, 0]))
_ENGLISH: Final = 0x0409

DESCRIPTORS: Final = {
    0x0100: _descriptor(
        1,
        (c.Int16ul, 0x0110),
        (c.Byte[4], [_VENDOR_CLASS, 0, 0, 64]),
        (c.Int16ul[3], [_VENDOR, _PRODUCT, _RELEASE]),
        (c.Byte[4], [1, 2, 0, 1]),
    ),
    0x0200: _descriptor(2, (c.Int16ul, 9 + len(_INTERFACE)), (c.Byte[5], [1, 1, 0, 0x80, 5]))
    + _INTERFACE,
    0x0300: _descriptor(3, (c.Int16ul, _ENGLISH)),
    0x0301: _descriptor(3, (c.GreedyString("utf_16_le"), "vdev")),
    0x0302: _descriptor(3, (c.GreedyString("utf_16_le"), "i2c-tiny-usb")),
}
"""By the wValue that asks for each: device, configuration and strings."""
