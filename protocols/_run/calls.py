"""What the kernel knows of the thread that has made a call."""

import os
from typing import Protocol


class Memory(Protocol):
    """A program's memory. A bad address raises EFAULT."""

    pointer_size: int

    def read(self, address: int, size: int) -> bytes: ...

    def write(self, address: int, data: bytes) -> None: ...


class Caller(Memory, Protocol):
    tid: int

    @property
    def pid(self) -> int: ...

    def give(self, fd: int, flags: int) -> int:
        """Copy a descriptor into the program, and return its number there. Heeds O_CLOEXEC."""


def failure(number: int) -> OSError:
    return OSError(number, os.strerror(number))
