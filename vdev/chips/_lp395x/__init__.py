"""The LP3952, LP39542 and LP3958 lighting management units, after TI's datasheets.

Each is a `LightingUnit` made of blocks. No block has a periodic timer: it keeps the settings that
it last saw and when, and works out its present state when asked. So a year passes as cheaply as
a second, and how time is split up cannot change a result.

A block names the fields that it `follows`, and a write updates only the blocks whose fields it
changed. The chip's `update` works everything out afresh, and must come to the same.
"""

from vdev.chips._lp395x.lp3952 import LP3952
from vdev.chips._lp395x.lp3958 import LP3958
from vdev.chips._lp395x.lp39542 import LP39542

__all__ = ["LP3952", "LP3958", "LP39542"]
