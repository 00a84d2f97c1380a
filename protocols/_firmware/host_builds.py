"""The compiler arguments that build Arduino, STM32 or plain C code for the host."""

import hashlib
import itertools
import re
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Final

from vdev._values.errors import InputError
from vdev.protocols.c import DIRECTORY as CLIENT
from vdev.protocols.c.compiler import lasting_cache_directory

KINDS: Final = ("c", "arduino", "stm32")

_HERE: Final = Path(__file__).parent
# The Arduino IDE includes Arduino.h for a sketch, and compiles as leniently as this.
_ARDUINO_FLAGS: Final = ("-DARDUINO=10819", "-include", "Arduino.h", "-fpermissive")
_ARDUINO_HEADERS: Final = (
    "{Print,Printable,WProgram,binary,pins_arduino,pgmspace,avr/pgmspace,avr/interrupt}.h"
)
_STM32_HEADERS: Final = (
    "stm32{c0,f0,f1,f2,f3,f4,f7,g0,g4,h5,h7,l0,l1,l4,l5,u0,u5,wb,wba,wl}xx"
    "{,_hal,_hal_conf,_hal_cortex,_hal_def,_hal_exti,_hal_gpio,_hal_i2c,_hal_i2c_ex,_hal_rcc,"
    "_hal_uart}.h"
)
_STM32_IGNORED_CALLS: Final = """
    __HAL_RCC_{GPIOA,GPIOB,GPIOC,GPIOD,GPIOE,GPIOF,GPIOG,GPIOH,GPIOI,GPIOJ,GPIOK}_CLK_{EN,DIS}ABLE
    __HAL_RCC_{AFIO,PWR,SYSCFG,I2C1,I2C2,I2C3,I2C4,USART1,USART2,USART3,LPUART1}_CLK_{EN,DIS}ABLE
    __HAL_RCC_I2C{1,2,3,4}_{FORCE,RELEASE}_RESET
"""
_STM32_IGNORED_VALUES: Final = """
    GPIO_AF{0,1,2,3,4,5,6,7,8,9}_{I2C1,I2C2,I2C3,I2C4,USART1,USART2,USART3,LPUART1}
    RCC_OSCILLATORTYPE_{NONE,HSE,HSI,LSE,LSI,MSI} RCC_{HSE,HSI,LSE,LSI,MSI,PLL}_{ON,OFF}
    RCC_{HSE,LSE}_BYPASS RCC_{HSI,MSI}CALIBRATION_DEFAULT RCC_MSIRANGE_{4,5,6,7,8,9,10,11}
    RCC_PLL_NONE RCC_PLLSOURCE_{HSE,HSI,HSI_DIV2,MSI} RCC_PLL{M,P,Q,R,}_DIV{1,2,3,4,5,6,7,8}
    RCC_PLL{_MUL,MUL_}{2,3,4,5,6,7,8,9,10,11,12,13,14,15,16} RCC_PLLDIV_{2,3,4}
    RCC_{HSE_PREDIV,PREDIV,HSI,SYSCLK,HCLK}_DIV{1,2,4,8,16} RCC_SYSCLKSOURCE_{HSE,HSI,MSI,PLLCLK}
    RCC_CLOCKTYPE_{SYSCLK,HCLK,PCLK1,PCLK2} RCC_PERIPHCLK_{I2C,USART}{1,2,3}
    RCC_{I2C,USART}{1,2,3}CLKSOURCE_{HSI,SYSCLK,PCLK1,PCLK2}
    UART_{WORDLENGTH_8B,STOPBITS_1,PARITY_NONE,MODE_TX,MODE_TX_RX,HWCONTROL_NONE,OVERSAMPLING_16}
    UART_{ONE_BIT_SAMPLE_DISABLE,PRESCALER_DIV1,ADVFEATURE_NO_INIT}
"""


def compiler_flags(kind: str) -> list[str]:
    """Include folders and sources, to follow the user's own sources."""
    files = sorted(CLIENT.glob("vdev_client*.[ch]"))
    if kind != "c":
        files += [
            file for name in ("link", "host", kind) for file in sorted((_HERE / name).iterdir())
        ]
    texts = dict(
        _arduino_headers() if kind == "arduino" else _stm32_headers() if kind != "c" else ()
    )
    # A shell would split these paths, so the compiler gets copies.
    if any(re.search(r"\s", str(file)) for file in files):
        texts |= {file.name: file.read_text() for file in files}
        files = [_folder_with(texts) / file.name for file in files]
    folders = [file.parent for file in files] + ([_folder_with(texts)] if texts else [])
    return [
        *(f"-I{folder}" for folder in dict.fromkeys(folders)),
        *(_ARDUINO_FLAGS if kind == "arduino" else ()),
        *(str(file) for file in files if file.suffix in (".c", ".cpp")),
        *(["-lm"] if kind != "c" else []),
    ]


def _arduino_headers() -> Iterator[tuple[str, str]]:
    for name in _spelled_out(_ARDUINO_HEADERS):
        yield name, "#include <Arduino.h>\n"
    numbers = (bits for width in range(1, 9) for bits in _spelled_out("{0,1}" * width))
    yield "vdev_binary.h", "".join(f"#define B{bits} {int(bits, 2)}\n" for bits in numbers)


def _stm32_headers() -> Iterator[tuple[str, str]]:
    for name in _spelled_out(_STM32_HEADERS):
        yield name, "#include <vdev_stm32_hal.h>\n"
    lines = [f"#define {name}() ((void)0)\n" for name in _spelled_out(_STM32_IGNORED_CALLS)]
    lines += [f"#define {name} 0U\n" for name in _spelled_out(_STM32_IGNORED_VALUES)]
    yield "vdev_stm32_names.h", "".join(lines)


def _spelled_out(patterns: str) -> Iterator[str]:
    """Expand braces as a shell does."""
    for pattern in patterns.split():
        choices = [part.split(",") for part in re.split("[{}]", pattern)]
        yield from map("".join, itertools.product(*choices))


def _folder_with(texts: dict[str, str]) -> Path:
    """A folder in the user's cache that holds these files."""
    cache = lasting_cache_directory()
    if cache is None:
        raise InputError(
            "a host build keeps some headers in the cache; set XDG_CACHE_HOME to a folder that can "
            "be written, with no space or colon in its path"
        )
    folder = cache / f"include-{hashlib.sha256(repr(texts).encode()).hexdigest()[:16]}"
    if not folder.exists():
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            for name, text in texts.items():
                file = Path(scratch, "draft", name)
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(text)
            # Another build may have been quicker.
            with suppress(OSError):
                Path(scratch, "draft").rename(folder)
    return folder
