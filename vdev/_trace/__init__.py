"""Recording what a board did, and playing recorded traffic to one."""

from vdev._trace.recorder import Recorder
from vdev._trace.replay import ReplayResult, replay

__all__ = ["Recorder", "ReplayResult", "replay"]
