"""Short pauses for garbage collection, in a process that is nothing but a server.

A full collection holds up every client while it visits every object: over 30 ms with scipy loaded,
and over 100 ms with a thousand boards. So whatever survives one in bulk is frozen, and later ones
pass it by. Frozen objects may turn into garbage, so when they could amount to an eighth of the
memory limit, all are looked at once more.
"""

import gc
import sys
from typing import Final

_THRESHOLDS: Final = (700, 10, 1)
_FEW_OBJECTS: Final = 8_000
_BYTES_FOR_AN_OBJECT: Final = 100
_FULL: Final = 2


def shorten_pauses(max_memory: int) -> None:
    most_frozen = max_memory // 8 // _BYTES_FOR_AN_OBJECT
    modules, frozen, thawed = 0, 0, False

    def after_collection(phase: str, info: dict[str, int]) -> None:
        nonlocal modules, frozen, thawed
        if phase != "stop":
            return
        if thawed:
            if info["generation"] == _FULL:
                frozen, thawed = 0, False
                gc.freeze()
        elif len(sys.modules) != modules:
            modules = len(sys.modules)
            gc.freeze()
        elif info["generation"] == _FULL and (count := len(gc.get_objects())) > _FEW_OBJECTS:
            frozen += count
            thawed = frozen > most_frozen
            gc.unfreeze() if thawed else gc.freeze()

    gc.freeze()
    gc.set_threshold(*_THRESHOLDS)
    gc.callbacks.append(after_collection)
