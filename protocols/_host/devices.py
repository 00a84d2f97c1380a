"""/dev/i2c-N in the test's own process, for smbus2 and for drivers that open it themselves."""

import ctypes
import errno
import fcntl
import io
import os
import posix
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, Final

from vdev._cleanup.folders import folder_until_exit
from vdev._simulation.bus.address_log import describe_empty_address
from vdev._values.errors import BusError, with_hint
from vdev._values.messages import MAX_MESSAGE_BYTES, Message
from vdev.protocols._devices.i2c_dev import Adapter, I2cFile
from vdev.protocols._devices.system_calls import os_error
from vdev.protocols._host.diversion import Diversion, diverted, remember_originals
from vdev.protocols._host.hosts import host_of_device

Real = Callable[..., Any]

_DEVICE: Final = re.compile(r"/dev/i2c[-/]([0-9]+)")
_SET_ADDRESS: Final = (0x0703, 0x0706)  # I2C_SLAVE and I2C_SLAVE_FORCE
_FIRST_PAGE_BYTES: Final = 4096
_IOCTL_COPY_BYTES: Final = 1024
_LOST_WRITES: Final = (
    "the driver wrote to /dev/i2c-{bus} in a way that vdev_host cannot see, as with os.writev, "
    "io.FileIO or compiled code, so those bytes did not reach the board. Use os.write, or run the "
    "driver under `vdev run`"
)


class _OwnMemory:
    """The memory that an ioctl's pointers lead to, which here is this process's own."""

    pointer_size = ctypes.sizeof(ctypes.c_void_p)

    def read(self, address: int, size: int) -> bytes:
        return ctypes.string_at(self._checked(address), size) if size else b""

    def write(self, address: int, data: bytes) -> None:
        if data:
            ctypes.memmove(self._checked(address), data, len(data))

    def _checked(self, address: int) -> int:
        if address < _FIRST_PAGE_BYTES:
            raise os_error(errno.EFAULT)
        return address


def _read(file: I2cFile, size: int) -> bytes:
    buffer = ctypes.create_string_buffer(min(size, MAX_MESSAGE_BYTES))
    return buffer[: file.read(_OwnMemory(), ctypes.addressof(buffer), size)]  # type: ignore[return-value]


class _DeviceStream(io.FileIO):
    """What `open` gives. A plain FileIO would not call the diverted `os.read` and `os.write`."""

    def read(self, size: int | None = -1, /) -> bytes:
        return os.read(self.fileno(), MAX_MESSAGE_BYTES if size is None or size < 0 else size)

    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer).cast("B")
        data = self.read(len(view))
        view[: len(data)] = data
        return len(data)

    def write(self, data: Any, /) -> int:
        return os.write(self.fileno(), data)


def _transfer(messages: list[Message]) -> list[bytes]:
    if (host := host_of_device()) is None:
        raise os_error(errno.ENODEV)
    try:
        reads: list[bytes] = host.board.transfer(messages)
    except BusError as error:
        raise with_hint(os_error(error.errno or errno.EIO), error) from error.with_traceback(None)
    return reads


def _ioctl_by_value(file: I2cFile, request: int, value: int) -> int:
    try:
        return file.ioctl(_OwnMemory(), request, value)
    except OSError as error:
        if request in _SET_ADDRESS and (host := host_of_device()):
            error.add_note(f"vdev: {describe_empty_address(value, host.board.info.chips)}")
        raise


@cache
def _stand_in() -> tuple[str, os.stat_result]:
    """The path and the status of an empty file."""
    file = folder_until_exit("host") / "i2c"
    file.touch()
    return str(file), file.stat()


class _Devices:
    """Each open device is a real descriptor of one empty file, so `close` and `flock` just work.

    The process has one such object, since a driver may keep its bus open from one test to the next.
    """

    def __init__(self) -> None:
        self._files: dict[int, I2cFile] = {}
        self._adapter = Adapter(_transfer)
        self._bus = 0

    def begin_test(self, bus: int) -> None:
        self._bus, self._adapter.retries = bus, 0

    def _is_device(self, path: object) -> bool:
        if not isinstance(path, str | bytes | os.PathLike):
            return False
        if not (found := _DEVICE.fullmatch(os.fsdecode(path))):
            return False
        if int(found[1]) != self._bus:
            hint = (
                f"vdev_host has only /dev/i2c-{self._bus}; "
                f"mark the test with @pytest.mark.vdev(bus={found[1]})"
            )
            raise FileNotFoundError(errno.ENOENT, hint, found[0])
        return True

    def _file(self, fd_or_file: Any) -> I2cFile | None:
        if not self._files:
            return None
        fd = fd_or_file.fileno() if hasattr(fd_or_file, "fileno") else fd_or_file
        if not isinstance(fd, int) or (file := self._files.get(fd)) is None:
            return None
        # It may have been closed, and its number given to another file. pyfakefs replaces
        # `os` in this module too, but not `posix`.
        _, stand_in_status = _stand_in()
        return file if os.path.samestat(posix.fstat(fd), stand_in_status) else None

    def os_open(self, real: Real, path: Any, flags: int, *args: Any, **kwargs: Any) -> int:
        if not self._is_device(path):
            return int(real(path, flags, *args, **kwargs))
        host_of_device()  # This thread joins the host, if it has not yet.
        stand_in_path, _ = _stand_in()
        fd: int = real(stand_in_path, flags & ~os.O_EXCL)
        self._files[fd] = I2cFile(self._adapter)
        return fd

    def open(
        self, real: Real, file: Any, mode: str = "r", buffering: int = -1, *args: Any, **kwargs: Any
    ) -> Any:
        if self._is_device(file):
            file = os.open(file, os.O_RDWR)
        elif not isinstance(file, int) or not self._file(file):
            return real(file, mode, buffering, *args, **kwargs)
        closes = args[3] if args[3:] else kwargs.get("closefd", True)
        stream = _DeviceStream(file, mode.replace("t", ""), closes)
        if buffering == 0 or "+" in mode:
            return stream
        return io.BufferedReader(stream) if "r" in mode else io.BufferedWriter(stream)

    def dup(self, real: Real, fd: int) -> int:
        copy: int = real(fd)
        if file := self._file(fd):
            self._files[copy] = file
        return copy

    def exists(self, real: Real, path: Any, *args: Any, **kwargs: Any) -> bool:
        try:
            return self._is_device(path) or real(path, *args, **kwargs)
        except FileNotFoundError:
            return False

    def read(self, real: Real, fd: int, size: int) -> bytes:
        file = self._file(fd)
        return _read(file, size) if file and size >= 0 else bytes(real(fd, size))

    def write(self, real: Real, fd: int, data: Any) -> int:
        file = self._file(fd)
        return file.write(bytes(memoryview(data))) if file else int(real(fd, data))

    def ioctl(self, real: Real, fd: Any, request: int, argument: Any = 0, mutate: Any = 1) -> Any:
        if (file := self._file(fd)) is None:
            return real(fd, request, argument, mutate)
        if hasattr(argument, "__index__") and not hasattr(argument, "__len__"):
            return _ioctl_by_value(file, request, int(argument) % 2**64)
        # Like the real `fcntl.ioctl`, work on a copy that has room to spare.
        view = memoryview(argument)
        size = view.nbytes
        copy = ctypes.create_string_buffer(view.tobytes(), size + _IOCTL_COPY_BYTES)
        result = file.ioctl(_OwnMemory(), request, ctypes.addressof(copy))
        if view.readonly or not mutate:
            return copy.raw[:size]
        (ctypes.c_char * size).from_buffer(argument).raw = copy.raw[:size]
        return result


_devices: Final = _Devices()
_DIVERSIONS: Final[tuple[Diversion, ...]] = (
    (os, "open", _devices.os_open),
    (os, "read", _devices.read),
    (os, "write", _devices.write),
    (os, "dup", _devices.dup),
    (os, "access", _devices.exists),
    (os.path, "exists", _devices.exists),
    (Path, "exists", _devices.exists),
    (io, "open", _devices.open),
    (fcntl, "ioctl", _devices.ioctl),
)


def prepare() -> None:
    remember_originals(_DIVERSIONS)
    _stand_in()


@contextmanager
def devices_on(bus: int) -> Iterator[None]:
    _devices.begin_test(bus)
    stand_in_path, _ = _stand_in()
    with diverted(_DIVERSIONS):
        posix.truncate(stand_in_path, 0)
        yield
        # A write that is not diverted succeeds, and lands in the stand-in.
        if posix.stat(stand_in_path).st_size:
            raise RuntimeError(_LOST_WRITES.format(bus=bus))
