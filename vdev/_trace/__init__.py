"""Recording what a board did, and playing recorded traffic to one."""

from vdev._trace.findings import ReplayResult
from vdev._trace.player import replay
from vdev._trace.recorder import Recorder

__all__ = ["Recorder", "ReplayResult", "replay"]
