"""The compiler arguments that build Arduino, STM32 or plain C code for the host."""

import hashlib
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Final

from vdev._values.errors import InputError
from vdev.protocols._firmware import stm32_declarations
from vdev.protocols._firmware.braces import expand_braces
from vdev.protocols._firmware.stm32_sources import Usage, header_folder, read_project
from vdev.protocols.c import DIRECTORY as CLIENT
from vdev.protocols.c.compiler import lasting_cache_directory, write_once

KINDS: Final = ("c", "arduino", "stm32")

_HERE: Final = Path(__file__).parent
# Firmware may have its own `read` or `send`. Hidden, it does not replace the C library's function
# for the shared libraries.
_HOST_FLAGS: Final = ("-DVDEV_HOST_BUILD", "-fvisibility=hidden", "-lm", "-ldl")
# The Arduino IDE includes Arduino.h for a sketch, and compiles as leniently as this.
_ARDUINO_FLAGS: Final = ("-DARDUINO=10819", "-include", "Arduino.h", "-fpermissive")
_ARDUINO_HEADERS: Final = """
    {Print,Printable,WProgram,binary,pins_arduino,wiring_private,pgmspace}.h
    avr/{pgmspace,interrupt,io}.h util/delay.h
"""


def compiler_flags(kind: str, project: Path | None = None) -> list[str]:
    """Include folders and sources, to follow the user's own sources.

    `project` is a CubeMX project's folder. By default it is the current one, if that is a project.
    """
    files = sorted(CLIENT.glob("vdev_client*.[ch]"))
    if kind != "c":
        files += [
            file for name in ("link", "host", kind) for file in sorted((_HERE / name).iterdir())
        ]
    texts: dict[str, str] = {}
    project_flags: list[str] = []
    if kind == "arduino":
        texts.update(_arduino_headers())
    elif kind == "stm32":
        usage = _usage_of(project)
        if usage and project is None and stm32_declarations.has_own_stand_ins(usage):
            # Its command line was written for 1.1.0, which read no project.
            usage, project_flags = None, ["-DVDEV_OWN_STAND_INS"]
        elif usage:
            project_flags = _project_flags(usage)
        texts.update(stm32_declarations.headers(usage or Usage()))
    # In `cc $(vdev c-client --flags ...)` a shell splits a path at its spaces, so use copies.
    if any(re.search(r"\s", str(file)) for file in files):
        texts |= {file.name: file.read_text() for file in files}
        copies = _folder_with(texts)
        files = [copies / file.name for file in files]
    folders = [file.parent for file in files] + ([_folder_with(texts)] if texts else [])
    return [
        *(f"-I{folder}" for folder in dict.fromkeys(folders)),
        *(_ARDUINO_FLAGS if kind == "arduino" else ()),
        *project_flags,
        *(_retry_flags() if kind != "c" else ()),
        *(str(file) for file in files if file.suffix in (".c", ".cpp")),
        *(_HOST_FLAGS if kind != "c" else ()),
        *(("-lws2_32",) if sys.platform == "win32" else ()),
    ]


def _retry_flags() -> list[str]:
    """Have GCC compile each file through gcc/retry.sh. Clang finds nothing to run in the folder."""
    if sys.platform == "win32":
        return []
    programs = dict.fromkeys(("cc1", "cc1plus"), (_HERE / "gcc" / "retry.sh").read_text())
    folder = _folder_with(programs)
    # GCC passes over a file that cannot be run, and then builds with no second try.
    with suppress(OSError):
        for name in programs:
            (folder / name).chmod(0o755)
    return [f"-B{folder}/"]


def _usage_of(project: Path | None) -> Usage | None:
    if project is None and not header_folder(Path()):
        return None
    return read_project(project or Path())


def _project_flags(usage: Usage) -> list[str]:
    own_headers = _folder_with(dict(stm32_declarations.project_headers(usage)))
    return [
        # Not -I, with which a project's time.h would also replace the C library's <time.h>.
        f"-iquote{own_headers}",
        f"-idirafter{own_headers}",
        *("-include", "vdev_stm32_newlib.h"),
        *(f"-D{macro}" for macro in ("USE_HAL_DRIVER", *usage.part_macros)),
        # Projects from the time of GCC 9 define variables in headers.
        "-fcommon",
        # CubeMX's builds drop unused functions, which may therefore call what does not exist.
        "-ffunction-sections",
        "-Wl,-dead_strip" if sys.platform == "darwin" else "-Wl,--gc-sections",
    ]


def _arduino_headers() -> Iterator[tuple[str, str]]:
    for name in expand_braces(_ARDUINO_HEADERS):
        yield name, "#include <Arduino.h>\n"
    numbers = (bits for width in range(1, 9) for bits in expand_braces("{0,1}" * width))
    yield "vdev_binary.h", "".join(f"#define B{bits} {int(bits, 2)}\n" for bits in numbers)
    gpios = ", ".join(f"GPIO_NUM_{number}" for number in range(49))
    yield "vdev_gpio_numbers.h", f"typedef enum {{ GPIO_NUM_NC = -1, {gpios} }} gpio_num_t;\n"


def _folder_with(texts: dict[str, str]) -> Path:
    """A folder in the user's cache that holds these files."""
    cache = lasting_cache_directory()
    if cache is None:
        raise InputError(
            "a host build keeps some headers in the cache; set XDG_CACHE_HOME to a folder that can "
            "be written, with no space or colon in its path"
        )
    folder = cache / f"include-{hashlib.sha256(repr(texts).encode()).hexdigest()[:16]}"
    write_once(folder, texts)
    return folder
