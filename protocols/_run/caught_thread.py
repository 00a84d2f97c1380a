"""A thread whose system call has been caught: its memory, and its descriptors."""

import ctypes
import errno
import os
from collections.abc import Callable
from contextlib import suppress
from struct import Struct
from typing import Final

from vdev.protocols._run.calls import failure
from vdev.protocols._run.tasks import status_of

_ADD_DESCRIPTOR: Final = 0x40182103
_NEW_DESCRIPTOR: Final = Struct("=QIIII")
_PAGE: Final = 4096
_LONGEST_PATH: Final = 512
libc: Final = ctypes.CDLL(None, use_errno=True)


def as_int(argument: int) -> int:
    """An argument of type int, whose upper half is rubbish."""
    return (argument + 2**31) % 2**32 - 2**31


class CaughtThread:
    """The thread whose call is being answered."""

    pointer_size = 8

    def __init__(self, listener: int) -> None:
        self.tid = self.call_id = 0
        self._listener = listener
        self._buffer = ctypes.create_string_buffer(1 << 14)
        self._view = memoryview(self._buffer).cast("B")
        self._here = (ctypes.c_uint64 * 2)(ctypes.addressof(self._buffer))
        self._there = (ctypes.c_uint64 * 2)()
        self._one, self._zero = ctypes.c_ulong(1), ctypes.c_ulong(0)

    @property
    def pid(self) -> int:
        return status.pid if (status := status_of(self.tid)) else self.tid

    def _copy(self, copy: Callable[..., int], address: int, size: int) -> None:
        here, there = self._here, self._there
        there[0] = address
        here[1] = there[1] = size
        if copy(self.tid, here, self._one, there, self._one, self._zero) != size:
            raise failure(errno.EFAULT)

    def read(self, address: int, size: int) -> bytes:
        self._copy(libc.process_vm_readv, address, size)
        return self._view[:size].tobytes()

    def write(self, address: int, data: bytes) -> None:
        for start in range(0, len(data), len(self._view)):
            piece = data[start : start + len(self._view)]
            self._view[: len(piece)] = piece
            self._copy(libc.process_vm_writev, address + start, len(piece))

    def text(self, address: int) -> bytes | None:
        """A string, or None if it is unreadable or too long to be a path of ours."""
        data = b""
        with suppress(OSError):
            while b"\0" not in data and len(data) < _LONGEST_PATH:
                at = address + len(data)
                data += self.read(at, min(_LONGEST_PATH, _PAGE - at % _PAGE))
        text, end, _ = data.partition(b"\0")
        return text if end else None

    def give(self, fd: int, flags: int) -> int:
        request = _NEW_DESCRIPTOR.pack(self.call_id, 0, fd, 0, flags & os.O_CLOEXEC)
        # A signal for this process must not make it add the descriptor twice.
        while (number := libc.ioctl(self._listener, _ADD_DESCRIPTOR, request)) < 0:
            if (code := ctypes.get_errno()) != errno.EINTR:
                raise failure(code)
        return int(number)
