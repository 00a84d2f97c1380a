"""Makes many i2c-dev calls on /dev/i2c-N, and prints each one's result or errno as JSON.

It runs on a real kernel's adapter and under `vdev run`, with a fresh default board behind each.
"""

import contextlib
import ctypes
import errno
import fcntl
import json
import os
import select
import struct
import subprocess
import sys
from pathlib import Path

RETRIES, TIMEOUT, SLAVE, TENBIT, FUNCS, FORCE, RDWR, PEC = range(0x701, 0x709)
SMBUS = 0x720
QUICK, BYTE, BYTE_DATA, WORD, CALL, BLOCK, BROKEN, BLOCK_CALL, I2C_BLOCK = range(9)
BUS = sys.argv[1]
PATH = f"/dev/i2c-{BUS}"
libc = ctypes.CDLL(None, use_errno=True)
results = {}
fd = os.open(PATH, os.O_RDWR)


def note(name, call, *arguments):
    try:
        result = call(*arguments)
    except OSError as error:
        result = errno.errorcode[error.errno]
    results[name] = result.hex() if isinstance(result, bytes) else result


def ioctl(request, number):
    if (result := libc.ioctl(fd, ctypes.c_ulong(request), ctypes.c_ulong(number))) < 0:
        raise OSError(ctypes.get_errno(), "ioctl")
    return result


def smbus(reads, size, command=0x05, data=b"", shown=0):
    buffer = ctypes.create_string_buffer(data or b"", 34)
    pointer = 0 if data is None else ctypes.addressof(buffer)
    fcntl.ioctl(fd, SMBUS, struct.pack("BBIP", reads, command, size, pointer))
    return buffer.raw[:shown] if shown else None


def rdwr(*messages, count=None):
    buffers = [ctypes.create_string_buffer(data, len(data)) for _, _, data in messages]
    table = b"".join(
        struct.pack("HHHP", address, flags, len(data), ctypes.addressof(buffer))
        for (address, flags, data), buffer in zip(messages, buffers, strict=True)
    )
    held = ctypes.create_string_buffer(table)
    request = bytearray(struct.pack("PI4x", ctypes.addressof(held), count or len(messages)))
    return [fcntl.ioctl(fd, RDWR, request), buffers[-1].raw.hex()]


def on_another(flags, call):
    other = os.open(PATH, flags)
    try:
        return call(other)
    finally:
        os.close(other)


def in_a_child():
    if not (pid := os.fork()):
        ioctl(SLAVE, 0x54)
        os._exit(smbus(1, BYTE_DATA, 0x0D, shown=1)[0])
    return [os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), smbus(1, BYTE_DATA, 0, shown=1).hex()]


def locked_elsewhere(lock):
    """What a child gets from trying a lock on a file that it has opened itself."""
    if not (pid := os.fork()):
        try:
            on_another(os.O_RDWR, lambda other: lock(other, fcntl.LOCK_EX | fcntl.LOCK_NB))
        except OSError as error:
            os._exit(error.errno)
        os._exit(0)
    return errno.errorcode.get(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), "call")
    return result


def through_stdio():
    """Unbuffered, three bytes are one read, which the pointer's place afterwards shows."""
    libc.fopen.restype = ctypes.c_void_p
    stream, data = ctypes.c_void_p(libc.fopen(PATH.encode(), b"r+")), ctypes.create_string_buffer(3)
    libc.setvbuf(stream, None, 2, 0)
    fcntl.ioctl(libc.fileno(stream), SLAVE, 0x32)
    counts = [libc.fwrite(b"\x05\x01\x02\x03", 1, 4, stream), libc.fwrite(b"\x05", 1, 1, stream)]
    return [*counts, libc.fread(data, 1, 3, stream), data.raw.hex(), libc.fclose(stream)]


def after_exec():
    os.write(fd, b"\x05")
    return subprocess.check_output(["head", "-c2"], stdin=fd)


def without_root():
    if not (pid := os.fork()):
        if not os.geteuid():
            os.setuid(65534)
        with contextlib.suppress(OSError):
            os._exit(ioctl(SLAVE, 0x32) + os.write(fd, b"\x05"))
        os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def described(status):
    return [status.st_mode >> 12, os.major(status.st_rdev), os.minor(status.st_rdev) == int(BUS)]


def by_statx():
    data = ctypes.create_string_buffer(256)
    checked(libc.statx(fd, b"", 0x1000, 0x7FF, data))
    return [struct.unpack_from("H", data, 28)[0] >> 12, struct.unpack_from("I", data, 128)[0]]


note("functionality", lambda: struct.unpack("L", fcntl.ioctl(fd, FUNCS, struct.pack("L", 0)))[0])
note("read before an address is set", os.read, fd, 1)
note("address 0x80", ioctl, SLAVE, 0x80)
note("ten-bit on", ioctl, TENBIT, 1)
note("ten-bit address", ioctl, SLAVE, 0x132)
note("ten-bit read", os.read, fd, 1)
note("address 0x400", ioctl, FORCE, 0x400)
note("ten-bit off", ioctl, TENBIT, 0)
note("unknown request", ioctl, 0x7FF, 0)
note("retries", ioctl, RETRIES, 0)
note("too many retries", ioctl, RETRIES, 2**31)
note("timeout", ioctl, TIMEOUT, 100)
note("too long a timeout", ioctl, TIMEOUT, 2**31 // 10 + 1)
for name, request in (("functionality", FUNCS), ("transfer", RDWR), ("SMBus", SMBUS)):
    note(f"{name} at NULL", ioctl, request, 0)
note("absent address", ioctl, SLAVE, 0x33)
note("write to nobody", os.write, fd, b"\0")
note("quick write to nobody", smbus, 0, QUICK)
note("address", ioctl, SLAVE, 0x32)
note("write", os.write, fd, b"\x05\x11\x22")
note("write of no bytes", os.write, fd, b"")
note("read", os.read, fd, 1)
note("read of no bytes", os.read, fd, 0)
note("long read", lambda: len(os.read(fd, 9000)))
note("gathered write", os.writev, fd, [b"\x07\x33", b"\x05"])
note("scattered read", os.readv, fd, [bytearray(1), bytearray(2)])
note("quick write", smbus, 0, QUICK)
note("quick read", smbus, 1, QUICK)
note("byte write", smbus, 0, BYTE, 0x06, None)
note("byte read", smbus, 1, BYTE, 0, b"", 1)
note("byte data write", smbus, 0, BYTE_DATA, 0x05, b"\x44")
note("byte data read", smbus, 1, BYTE_DATA, 0x05, b"", 1)
note("word write", smbus, 0, WORD, 0x03, b"\x01\x02")
note("word read", smbus, 1, WORD, 0x04, b"", 2)
note("process call", smbus, 0, CALL, 0x02, b"\x09\x08", 2)
note("block write", smbus, 0, BLOCK, 0x02, b"\x02\xaa\xbb")
note("I2C block write", smbus, 0, I2C_BLOCK, 0x05, b"\x02\xcc\xdd")
note("I2C block read", smbus, 1, I2C_BLOCK, 0x02, b"\x06", 7)
note("old I2C block read", smbus, 1, BROKEN, 0x00, b"", 33)
note("empty I2C block", smbus, 1, I2C_BLOCK, 0x02, b"\x00")
note("long I2C block", smbus, 1, I2C_BLOCK, 0x02, b"\x21")
note("empty block", smbus, 0, BLOCK, 0x02, b"\x00")
note("long block", smbus, 0, BLOCK, 0x02, b"\x21")
note("unknown size", smbus, 1, 9)
note("unknown direction", smbus, 2, BYTE_DATA)
note("no data", smbus, 1, BYTE_DATA, 0x05, None)
note("PEC on", ioctl, PEC, 1)
note("write with PEC", smbus, 0, BYTE_DATA, 0x05, b"\x55")
note("read with a wrong PEC", smbus, 1, BYTE_DATA, 0x02, b"", 1)
note("the PEC that was written", smbus, 1, I2C_BLOCK, 0x05, b"\x02", 3)
note("PEC off", ioctl, PEC, 0)
note("transfer", rdwr, (0x32, 0, b"\x05"), (0x32, 1, bytes(3)))
note("transfer to two chips", rdwr, (0x32, 0, b"\x05"), (0x54, 0, b"\x0d"), (0x54, 1, b"\0"))
note("transfer that fails half-way", rdwr, (0x32, 0, b"\x05\x66"), (0x33, 1, b"\0"))
note("its first half", smbus, 1, BYTE_DATA, 0x05, b"", 1)
note("42 messages", rdwr, *[(0x32, 0, b"\x05")] * 42)
note("43 messages", rdwr, *[(0x32, 0, b"\x05")] * 43)
note("long message", rdwr, (0x32, 1, bytes(8193)))
note("counted write", rdwr, (0x32, 0x400, b"\x01" * 40))
note("counted read without room", rdwr, (0x32, 0x401, b"\x01" * 32))
note("data NACK", smbus, 0, BYTE_DATA, 0x0D, b"\xff")
note("a duplicate keeps the address", lambda: os.write(os.dup(fd), b"\x05"))
note("another open does not", on_another, os.O_RDWR, lambda other: os.read(other, 1))
note("write when read-only", on_another, os.O_RDONLY, lambda other: os.write(other, b"\0"))
note("read when write-only", on_another, os.O_WRONLY, lambda other: os.read(other, 1))
note("open as a folder", on_another, os.O_RDONLY | os.O_DIRECTORY, bool)
note("create anew", on_another, os.O_RDWR | os.O_CREAT | os.O_EXCL, bool)
note("a child shares the address", in_a_child)
note("seek", os.lseek, fd, 0, os.SEEK_SET)
note("is a terminal", os.isatty, fd)
note("address again", ioctl, SLAVE, 0x32)
note("write at an offset", os.pwrite, fd, b"\x05", 77)
note("read at an offset", os.pread, fd, 2, 99)
note("read at a negative offset", os.pread, fd, 1, -1)
note("gathered write at an offset", os.pwritev, fd, [b"\x07\x34", b"\x05"], 3)
note("scattered read at an offset", os.preadv, fd, [bytearray(1), bytearray(2)], 3)
note("write from a bad address", lambda: checked(libc.write(fd, ctypes.c_void_p(8), 1)))
note("unbuffered stdio", through_stdio)
note("inherited across exec", after_exec)
note("after dropping root", without_root)
note("always ready", lambda: [len(each) for each in select.select([fd], [fd], [fd], 0)])
note("flock", fcntl.flock, fd, fcntl.LOCK_EX)
note("flock excludes another open", locked_elsewhere, fcntl.flock)
note("flock does not exclude lockf", locked_elsewhere, fcntl.lockf)
note("flock off", fcntl.flock, fd, fcntl.LOCK_UN)
note("flock on another", on_another, os.O_RDONLY, lambda other: fcntl.flock(other, fcntl.LOCK_EX))
note("flock after a close", locked_elsewhere, fcntl.flock)
note("lockf", fcntl.lockf, fd, fcntl.LOCK_EX)
note("lockf excludes a child", locked_elsewhere, fcntl.lockf)
for name, flags in (("does not exclude its own process", os.O_RDWR), ("when read-only", 0)):
    note(f"lockf {name}", on_another, flags, lambda other: fcntl.lockf(other, fcntl.LOCK_EX))
note("any close ends a lockf", locked_elsewhere, fcntl.lockf)
note("stat", lambda: described(Path(PATH).stat()))
note("fstat", lambda: described(os.fstat(fd)))
note("statx", by_statx)
note("the same file", lambda: os.path.samestat(os.fstat(fd), Path(PATH).lstat()))
note("listed", lambda: Path(PATH) in Path("/dev").iterdir())
entry = Path(f"/sys/class/i2c-dev/i2c-{BUS}")
note("in sysfs", lambda: entry in entry.parent.iterdir())
note("its number in sysfs", lambda: (entry / "dev").read_text() == f"89:{BUS}\n")
note("its subsystem", lambda: os.path.realpath(f"/sys/dev/char/89:{BUS}/subsystem"))
print(json.dumps(results))
