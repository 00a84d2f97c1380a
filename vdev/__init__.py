"""An I2C bus emulator and virtual device server.

The names in `__all__`, here and in `vdev.chips` and `vdev.testing`, are the public interface.
Each is imported on first use, so that importing the package costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "1.0.0"

if TYPE_CHECKING:
    from vdev._assembler import Assembly, assemble, disassemble
    from vdev._board import Board
    from vdev._errors import (
        BusError,
        InputError,
        LimitError,
        MissingExtraError,
        ProtocolError,
        ReplyTimeoutError,
        ServerError,
        UnknownNameError,
    )
    from vdev._events import (
        DroppedEvent,
        Event,
        FaultEvent,
        LedEvent,
        ModeEvent,
        PinEvent,
        TransferEvent,
        Violation,
    )
    from vdev._faults import FaultRule, FaultStatus
    from vdev._info import BoardInfo, ChipInfo, ChipState, Clock, Led, Program, Reason
    from vdev._interface import BaseBoard, ChipHandle, Fault, Watch
    from vdev._journal import History
    from vdev._layout import ChipSpec, Layout
    from vdev._messages import Message, Read, Write
    from vdev._trace import Recorder, ReplayResult, replay
    from vdev.protocols._async_client import AsyncBoard, open_board
    from vdev.protocols._client import RemoteBoard, connect
    from vdev.protocols._serving import Server
    from vdev.protocols._smbus import SMBus

_HOMES = {
    "vdev._assembler": "Assembly assemble disassemble",
    "vdev._board": "Board",
    "vdev._errors": "BusError InputError LimitError MissingExtraError ProtocolError "
    "ReplyTimeoutError ServerError UnknownNameError",
    "vdev._events": "DroppedEvent Event FaultEvent LedEvent ModeEvent PinEvent TransferEvent "
    "Violation",
    "vdev._faults": "FaultRule FaultStatus",
    "vdev._info": "BoardInfo ChipInfo ChipState Clock Led Program Reason",
    "vdev._interface": "BaseBoard ChipHandle Fault Watch",
    "vdev._journal": "History",
    "vdev._layout": "ChipSpec Layout",
    "vdev._messages": "Message Read Write",
    "vdev._trace": "Recorder ReplayResult replay",
    "vdev.protocols._async_client": "AsyncBoard open_board",
    "vdev.protocols._client": "RemoteBoard connect",
    "vdev.protocols._serving": "Server",
    "vdev.protocols._smbus": "SMBus",
}

__all__ = [
    "Assembly",
    "AsyncBoard",
    "BaseBoard",
    "Board",
    "BoardInfo",
    "BusError",
    "ChipHandle",
    "ChipInfo",
    "ChipSpec",
    "ChipState",
    "Clock",
    "DroppedEvent",
    "Event",
    "Fault",
    "FaultEvent",
    "FaultRule",
    "FaultStatus",
    "History",
    "InputError",
    "Layout",
    "Led",
    "LedEvent",
    "LimitError",
    "Message",
    "MissingExtraError",
    "ModeEvent",
    "PinEvent",
    "Program",
    "ProtocolError",
    "Read",
    "Reason",
    "Recorder",
    "RemoteBoard",
    "ReplayResult",
    "ReplyTimeoutError",
    "SMBus",
    "Server",
    "ServerError",
    "TransferEvent",
    "UnknownNameError",
    "Violation",
    "Watch",
    "Write",
    "assemble",
    "connect",
    "disassemble",
    "open_board",
    "replay",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                value = globals()[name] = getattr(import_module(module), name)
                return value
        raise AttributeError(f"module 'vdev' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
