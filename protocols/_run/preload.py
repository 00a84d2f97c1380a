"""Giving a program /dev/i2c-N: building the preload library, and the environment that loads it."""

import atexit
import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, Final

import construct as c

from vdev._values.errors import InputError
from vdev.protocols._client.blocking import RemoteBoard
from vdev.protocols.c import DIRECTORY

_OTHER_WAYS: Final = "use `vdev serve --usbip` or the C client instead"
_FLAGS: Final = ("-std=gnu11", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-pthread")
_PT_INTERP: Final = 3


def preload_library() -> Path:
    """The library, compiled into the user's cache if these sources have not been yet."""
    if not sys.platform.startswith("linux"):
        raise InputError("/dev/i2c-N needs Linux; on this system use vdev.SMBus or the C client")
    compiler = shlex.split(os.environ.get("CC", ""))
    sources = sorted(DIRECTORY.glob("*.[ch]"))
    digest = hashlib.sha256(repr((compiler, platform.machine(), platform.libc_ver())).encode())
    for source in sources:
        digest.update(source.read_bytes())
    library = _cache_directory() / f"preload-{digest.hexdigest()[:16]}.so"
    if not library.exists():
        _compile(compiler, [source for source in sources if source.suffix == ".c"], library)
    return library


@cache
def _cache_directory() -> Path:
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "vdev").absolute()
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        # LD_PRELOAD has no way to quote its separators.
        if os.access(folder, os.W_OK) and not re.search(r"[\s:]", str(folder)):
            return folder
    except (OSError, RuntimeError):
        pass
    folder = Path(tempfile.mkdtemp(prefix="vdev-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _compile(compiler: list[str], sources: list[Path], library: Path) -> None:
    compiler = compiler or [next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")]
    if not shutil.which(compiler[0]):
        raise InputError(
            f"/dev/i2c-N needs a small library compiled once, and there is no C compiler "
            f"({compiler[0]}). Install one, as with `apt install gcc libc6-dev`, or set CC"
        )
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        draft = Path(folder, library.name)
        command = [*compiler, *_FLAGS, "-o", str(draft), *map(str, sources), "-ldl"]
        built = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if built.returncode or not draft.exists():
            raise InputError(
                f"{compiler[0]} could not compile the library behind /dev/i2c-N. It needs the C "
                f"library's and Linux's headers, as from `apt install libc6-dev`.\n"
                f"{built.stderr[-2000:]}".rstrip()
            )
        draft.replace(library)


def check_program(program: Sequence[str]) -> None:
    """Refuse a program that the library could not be loaded into."""
    path = shutil.which(program[0])
    if path is None:
        cause = "it is not executable" if Path(program[0]).is_file() else "there is no such program"
        raise InputError(f"cannot run {program[0]}: {cause}")
    status = Path(path).stat()
    if status.st_mode & 0o4000 and status.st_uid != os.getuid():
        raise InputError(f"{program[0]} is set-uid, so it loads no preload library: {_OTHER_WAYS}")
    if _is_static(path):
        raise InputError(
            f"{program[0]} is statically linked, so it loads no preload library. Link it "
            f"dynamically, or {_OTHER_WAYS}"
        )


def start_program(
    program: Sequence[str], environment: dict[str, str], **options: Any
) -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(program, env=environment, **options)
    except OSError as error:
        raise InputError(f"cannot run {program[0]}: {error.strerror}") from None


def _is_static(path: str) -> bool:
    """Whether this is an ELF file that names no dynamic loader."""
    try:
        with Path(path).open("rb") as stream:
            _, bits, order = c.Sequence(c.Const(b"\x7fELF"), c.Byte, c.Byte).parse_stream(stream)
            endian, wide = "<" if order == 1 else ">", bits == 2
            half, word = c.FormatField(endian, "H"), c.FormatField(endian, "L")
            header = c.Struct(
                "table" / c.Pointer(28 + 4 * wide, c.FormatField(endian, "LQ"[wide])),
                "size" / c.Pointer(42 + 12 * wide, half),
                "count" / c.Pointer(44 + 12 * wide, half),
                c.Seek(c.this.table),
                "types" / c.Array(c.this["count"], c.Padded(c.this.size, word)),
            )
            return _PT_INTERP not in header.parse_stream(stream).types
    except (OSError, OverflowError, c.ConstructError):
        return False


def program_environment(board: RemoteBoard, address: str, token: str, bus: int) -> dict[str, str]:
    """This process's environment, with `board`, which is served at `address`, as /dev/i2c-N."""
    environment = dict(os.environ)
    environment.pop("VDEV_RUN_CLOCK", None)
    if board.clock.mode == "manual":
        now_ns = round(board.now * 1e9)
        environment["VDEV_RUN_CLOCK"] = f"{time.time_ns() - now_ns} {time.monotonic_ns() - now_ns}"
    # The address sanitizer would refuse to run behind any preloaded library.
    sanitizer = f"verify_asan_link_order=0:{environment.get('ASAN_OPTIONS', '')}"
    return environment | {
        "LD_PRELOAD": f"{environment.get('LD_PRELOAD', '')} {preload_library()}".strip(),
        "ASAN_OPTIONS": sanitizer,
        "VDEV_RUN_BUS": str(bus),
        "VDEV_RUN_CONNECT": address,
        "VDEV_CONNECT": address,
        "VDEV_TOKEN": token,
    }
