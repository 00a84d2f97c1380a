"""One recorded transfer, whichever text it came from."""

from msgspec import Struct

from vdev._values.errors import Failure
from vdev._values.messages import Message


class Step(Struct, frozen=True):
    """With no messages it only marks a time. `reads` is None where the answer is not known."""

    line: int
    time: int | None
    messages: tuple[Message, ...] = ()
    reads: bytes | None = None
    failures: tuple[Failure, ...] = ()
    """The transfer failed, in one of these ways."""
    adapter: int | None = None
    flags: int = 0
    smbus_size: str = ""
