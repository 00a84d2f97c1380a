"""The bodies of EVENT frames, and the mask of kinds that a WATCH asks for."""

from typing import Any, Final

import construct as c

from vdev._values import events
from vdev.protocols._wire import packed
from vdev.protocols._wire.codec import Body, PackedBody
from vdev.protocols._wire.field_types import (
    CHIP_MODE,
    NAME,
    TEXT,
    HandPacked,
    adapted,
    record,
    tuple_of,
)

TRANSFER_EVENT: Final = HandPacked(packed.pack_transfer_event, packed.unpack_transfer_event)
VIOLATION: Final = record(events.Violation, time=c.Float64l, chip=NAME, rule=NAME, message=TEXT)
WARNING: Final = record(events.RuleWarning, time=c.Float64l, chip=NAME, rule=NAME, message=TEXT)
PIN_EVENT: Final = record(events.PinEvent, time=c.Float64l, chip=NAME, pin=NAME, level=c.Flag)
_PAUSES: Final = tuple_of(c.Int16ul, adapted(c.Sequence(c.Int32ul, c.Float64l), tuple, list))

_BODIES: Final[dict[str, Body | PackedBody]] = {
    "transfer": PackedBody(packed.pack_transfer_event, packed.unpack_transfer_event),
    "led": PackedBody(packed.pack_led_event, packed.unpack_led_event),
    "pin": Body(PIN_EVENT),
    "mode": Body(record(events.ModeEvent, time=c.Float64l, chip=NAME, mode=CHIP_MODE)),
    "violation": Body(VIOLATION),
    "fault": Body(record(events.FaultEvent, time=c.Float64l, chip=NAME, fault=NAME, id=c.Int32ul)),
    "dropped": Body(record(events.DroppedEvent, time=c.Float64l, count=c.Int64ul)),
    "speed": Body(record(events.SpeedEvent, time=c.Float64l, bus_hz=c.Int32ul)),
    "pause": Body(record(events.PauseEvent, time=c.Float64l, pauses=_PAUSES, stretches=_PAUSES)),
    "warning": Body(WARNING),
}
_KINDS: Final = tuple(_BODIES)
"""An EVENT's body starts with one byte that indexes these, so a new kind goes last."""
_KIND_BYTES: Final = {kind: bytes([index]) for index, kind in enumerate(_KINDS)}


def _kind_mask(number: Any, bits: dict[str, int]) -> Any:
    return adapted(
        number,
        lambda mask: frozenset(kind for kind, bit in bits.items() if mask >> bit & 1),
        lambda kinds: sum(1 << bits[kind] for kind in kinds),
    )


# WATCH_KINDS has a bit for each kind, at its number.
WIDE_KIND_MASK: Final = _kind_mask(
    c.Int32ul, {kind: _KINDS.index(kind) for kind in events.EVENT_KINDS}
)
# WATCH has one byte. Every watch gets `dropped` events, so their bit is free to ask for `pause`.
_NARROW_BITS: Final = {
    "pause" if kind == "dropped" else kind: bit for bit, kind in enumerate(_KINDS[:8])
}
KIND_MASK: Final = _kind_mask(c.Int8ul, _NARROW_BITS)
NARROW_KINDS: Final = frozenset(_NARROW_BITS)


def encode_event(event: events.Event) -> bytes:
    return _KIND_BYTES[event.kind] + _BODIES[event.kind].build(event)


def decode_event(body: bytes) -> events.Event | None:
    """None for a kind that a later release has added."""
    if not body or body[0] >= len(_KINDS):
        return None
    event: events.Event = _BODIES[_KINDS[body[0]]].parse(body[1:])
    return event
