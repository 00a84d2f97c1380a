"""The headers that declare ST's names for a host build, apart from those written in stm32/.

ST's HAL has tens of thousands of names, and a project uses a few hundred. So vdev declares those
that the project uses and does not define, going by ST's naming:

    ADC_HandleTypeDef    a structure with the members that the sources use
    ADC1                 a block of plain memory
    ADC_CHANNEL_3        a number unlike any other
    HAL_ADC_Init         set-up, which does nothing
    HAL_ADC_Start_DMA    does nothing, and warns that its callback will never run
    HAL_ADC_GetValue     returns 0, and warns

A call of the parts that vdev does emulate, such as HAL_I2C_Slave_Receive, is never made up. It
stays an error. The names in stm32_names.py are declared with or without a project.

Firmware that was built with 1.1.0 may have stand-ins of its own for the names that 1.1.0 lacked.
The macro VDEV_OWN_STAND_INS hides those names. One build may mix files with and without it, so it
changes no structure's layout and no constant's value.
"""

import re
import string
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Final

from vdev.protocols._firmware import stm32_names as names
from vdev.protocols._firmware.braces import expand_braces
from vdev.protocols._firmware.stm32_sources import Usage

_HEADERS: Final = Path(__file__).parent / "stm32"
_PERIPHERAL: Final = "(?:" + "|".join(names.PERIPHERALS.split()) + ")"
_INSTANCE: Final = re.compile(
    rf"{_PERIPHERAL}\d*(_(Stream|Channel|Block_|Bank|Layer|COMMON|OTG_)\w*)?(?<!_IRQn)(?<!Handler)(?<!_BASE)"
)
_TYPE: Final = re.compile(rf"(HAL_)?({_PERIPHERAL}|GPIO|I2C)\d*\w*(TypeDef|_Type)")
_REGISTER_BLOCK_TYPE: Final = re.compile(r"[A-Z\d]+(_Stream|_Channel|_Common)?_Type(Def)?")
_CONSTANT: Final = re.compile(
    rf"(HAL_)?{_PERIPHERAL}\d*_\w+|GPIO_(AF\d+|MODER?\d*_MODE|CR[LH]|[IO]DR|BS?RR|OSPEEDE?R|PUPDR|OTYPER)_?\w+"
    r"|I2C_(CR\d|SR\d|ISR|ICR|FLAG|FASTMODEPLUS|ANALOGFILTER)_\w+|\w+_IRQn|\w*(RAM\d?|UID|FLASHSIZE)_BASE\w*"
)
_CALL: Final = re.compile(
    rf"(__)?HAL_{_PERIPHERAL}(Ex)?_\w+|(__HAL|SCB|NVIC|HAL_NVIC)_\w+|__{_PERIPHERAL}\d*_CLK_\w+"
    r"|HAL_(Get(UIDw\d|REVID|DEVID)|DeInit|(HalfDuplex|LIN|MultiProcessor|RS485Ex)_\w+)"
    r"|HAL_I2CEx_\w+|HAL_GPIO_LockPin"
)
_EMULATED_CALL: Final = re.compile(r"__HAL_(GPIO|I2C)_(?!(EN|DIS)ABLE$).*")
# The first of these that a call's name has decides what it does.
_ARGUMENTS_DROPPED: Final = re.compile(r"IRQHandler$")
_STARTS_INTERRUPT: Final = re.compile(
    r"(Start|Receive|Transmit|Set|Read|Write|Erase)\w*_(IT|DMA)$|ENABLE_IT$|ActivateNotification$"
    r"|WDG_Init$"
)
_SETS_UP: Final = re.compile(
    r"Init|Config|Calibrat|_(Un)?[Ll]ock$|Stop|Abort|Refresh|Cache|ClearPending|Priority|Threshold"
    r"|(En|Dis)able|(EN|DIS)ABLE|CONFIG|CLEAR|RESET|REMAP|FREEZE|^__HAL_(RCC|FLASH)_(?!GET)"
    r"|^HAL_(I2CEx|SYSCFG)_"
)
# These look like set-up, but would change the bus, its clock or the flow of the program.
_MATTERS: Final = re.compile(r"^__HAL_I2C_|(I2C\d*|SYSCLK|PLL)_CONFIG$|SleepOnExit|EXTI_SetConfig")
_DIVIDER: Final = re.compile(r"RCC_\w*(?:DIV|MUL)_?(\d+)")
_ST_HEADER: Final = re.compile(r"stm32(?!\w*_ll_)(wba|\w\w)\w*\.h")
_NEWLIB_HEADER: Final = re.compile(r"_ansi\.h|(sys/)?reent\.h|(sys|machine)/_\w+\.h")
_BASIC_NAMES: Final = frozenset(expand_braces(names.ALWAYS_DECLARED))
_OPAQUE_HANDLES: Final = ("TIM_HandleTypeDef", "SPI_HandleTypeDef")
"""1.1.0 named these structures, and left their bodies to the firmware."""
_TIMERS: Final = 25
_ARRAY_LENGTH: Final = 256
_REGISTERS_NAMED: Final = 8

_FAMILY_HEADER: Final = """\
#ifndef VDEV_STM32_FAMILY
#define VDEV_STM32_FAMILY VDEV_{family}
#include <vdev_stm32_hal.h>
__attribute__((constructor)) static void vdev_stm32_note_family(void)
{{
    vdev_stm32_header_family = VDEV_STM32_FAMILY;
}}
#endif
#include <vdev_stm32_hal.h>
"""
_NEWLIB_HEADER_TEXT: Final = """\
#include <stdint.h>
#include <sys/types.h>
#ifdef __cplusplus
#define _BEGIN_STD_C extern "C" {
#define _END_STD_C }
#else
#define _BEGIN_STD_C
#define _END_STD_C
#endif
"""
_NEWLIB_FUNCTIONS: Final = {
    "itoa": "char *itoa(int value, char *text, int base);",
    "utoa": "char *utoa(unsigned value, char *text, int base);",
}
# Macros, as vdev_stm32_setup.h comes later.
_CORE_TYPES: Final = {
    "DWT_Type": "#define DWT_Type vdev_stm32_dwt_registers",
    "CoreDebug_Type": "#define CoreDebug_Type vdev_stm32_debug_registers",
    "SysTick_Type": "#define SysTick_Type vdev_stm32_systick_registers",
}
# With its own stand-ins, firmware may also have its own header of this name, later on the path.
_EXTRA_HEADER: Final = """\
#ifdef VDEV_OWN_STAND_INS
#pragma GCC system_header
#include_next <{name}>
#else
{text}#endif
"""
_USB_HEADERS: Final = ("usb_device.h", "usbd_cdc_if.h")
_USB_SERIAL_PORT: Final = """\
#define MX_USB_DEVICE_Init() vdev_stm32_left_out(VDEV_STARTS_INTERRUPT, "MX_USB_DEVICE_Init")
#define MX_USB_Device_Init MX_USB_DEVICE_Init
#define CDC_Transmit_FS(data, size) (vdev_stm32_print((const uint8_t *)(data), size), 0)
#define USBD_OK 0
#define USBD_BUSY 1
"""


def has_own_stand_ins(usage: Usage) -> bool:
    """Whether a project defines a type or a call that vdev always declares.

    It could not do so beside ST's HAL, so the definition was written for a host build.
    """
    extras = (_HEADERS / "vdev_stm32_extras.h").read_text()
    calls = re.findall(r"CALL\(\w+, (HAL_\w+)", extras)
    return not usage.bodies.isdisjoint(
        [*calls, *expand_braces(names.EXTRA_NAMES), *_OPAQUE_HANDLES]
    )


def headers(usage: Usage) -> Iterator[tuple[str, str]]:
    """The name and text of each header."""
    basic = set(expand_braces(names.HEADERS))
    for name, text in _library_headers(usage):
        yield name, text if name in basic else _EXTRA_HEADER.format(name=name, text=text)
    yield "vdev_stm32_names.h", "".join(f"{line}\n" for line in _declarations(usage))


def _library_headers(usage: Usage) -> Iterator[tuple[str, str]]:
    """Those that stand in for ST's, Arm's and newlib's."""
    families = set(expand_braces(names.FAMILIES))
    for name in sorted({*expand_braces(f"{names.HEADERS} {names.EXTRA_HEADERS}"), *usage.includes}):
        st_header = _ST_HEADER.fullmatch(name)
        if st_header and st_header[1] in families and name.lower() not in usage.headers:
            yield name, _FAMILY_HEADER.format(family=st_header[1].upper())
        elif name in _USB_HEADERS:
            yield name, '#include "main.h"\n'
        elif _NEWLIB_HEADER.fullmatch(name):
            yield name, _NEWLIB_HEADER_TEXT
    for name in expand_braces(names.EXTRA_CORE_HEADERS):
        yield name, "#include <vdev_stm32_hal.h>\n"


def project_headers(usage: Usage) -> Iterator[tuple[str, str]]:
    """A header that leads to each of the project's own, as the sources spell its name.

    So they are found in any folder, and even if they were named where case does not matter.
    """
    for name in sorted(usage.includes):
        if name.lower() in usage.headers:
            yield name, f'#include "{usage.headers[name.lower()].resolve()}"\n'


def _declarations(usage: Usage) -> Iterator[str]:
    listed = dict(_listed_macros())
    always = {*_BASIC_NAMES, *expand_braces(names.EXTRA_NAMES)}
    calls = {*usage.called, *expand_braces(names.EXTRA_CALLS)}
    wanted = (usage.names | always | calls) - usage.declared
    wanted -= {*listed, *usage.settings, *_handwritten_names()}
    wanted |= {name for name in always if _TYPE.fullmatch(name)}
    types = sorted(name for name in wanted if _TYPE.fullmatch(name))
    values = sorted(wanted - calls - set(types))
    instances = [name for name in values if _INSTANCE.fullmatch(name)]

    yield "#pragma GCC system_header"
    for name, value in usage.settings.items():
        yield _unless_defined(name, f"#define {name} {value}U")
    yield f"#define VDEV_STM32_TICK_PRIORITY {usage.settings.get('TICK_INT_PRIORITY', 15)}"
    if usage.includes.intersection(_USB_HEADERS):
        yield _as_extra(_USB_SERIAL_PORT)
    if "float_t" in wanted:
        yield _as_extra("typedef float float_t;")  # The H5's HAL includes math.h for it.
    yield from (_as_extra(text) for name, text in _CORE_TYPES.items() if name in wanted)
    yield from _register_blocks(usage, instances)
    # A handle may point to another, so all are named before any is defined.
    structures = [name for name in types if _is_structure(name, usage)]
    for name in types:
        if name in structures:
            yield _declare(name, f"typedef struct __{name} {name};")
        elif _REGISTER_BLOCK_TYPE.fullmatch(name):
            yield _declare(name, f"typedef vdev_stm32_registers {name};")
        else:
            yield _declare(name, f"typedef uint32_t {name};")
    for name in structures:
        paths = {*usage.members.get(name, ()), *expand_braces(names.MEMBERS.get(name, ""))}
        if not paths and name not in usage.names:
            continue  # A driver may hold a pointer to it, or define it.
        if name.endswith("HandleTypeDef"):
            paths |= {"Instance", "State", "ErrorCode"}
        body = f"struct __{name} {{ {_members(paths)} }};"
        yield _as_extra(body) if name in _OPAQUE_HANDLES else _declare(name, body)
    yield from (f"#define {name}{meaning}" for name, meaning in listed.items())
    left_out_calls = [
        name
        for name in sorted(wanted & calls)
        if _CALL.fullmatch(name) and not _EMULATED_CALL.fullmatch(name)
    ]
    # Whatever is given to a left-out peripheral is a constant of ST's, even with no known prefix.
    given = set().union(*(usage.values_given.get(name, ()) for name in structures + left_out_calls))
    yield from _constants(
        name
        for name in values
        if name not in instances and (name in given or _CONSTANT.fullmatch(name))
    )
    for name in left_out_calls:
        yield _declare(name, f"#define {name}(...) {_stand_in(name)}")
    yield from (
        _as_extra(text) for name, text in _NEWLIB_FUNCTIONS.items() if name in wanted & calls
    )


def _listed_macros() -> Iterator[tuple[str, str]]:
    for name in expand_braces(names.IGNORED_CALLS):
        yield name, "(...) vdev_stm32_ignore(NULL)"
    for name in expand_braces(names.ZEROS):
        yield name, " 0U"
    for name in expand_braces(names.ONES):
        yield name, " 1U"
    for name in expand_braces(names.NUMBERED):
        yield name, f" {name[len(name.rstrip(string.digits)) :]}U"
    for name in expand_braces(names.CLOCK_SOURCES):
        yield name, f" VDEV_CLOCK_{name.partition('SOURCE_')[2]}"


def _handwritten_names() -> set[str]:
    text = "".join(file.read_text() for file in _HEADERS.glob("*.h"))
    code = re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL)
    return set(re.findall(r"\w+", code))


def _declare(name: str, declaration: str) -> str:
    guarded = _unless_defined(name, declaration)
    return guarded if name in _BASIC_NAMES else _as_extra(guarded)


def _as_extra(declaration: str) -> str:
    """For what 1.1.0 lacked."""
    return f"#ifndef VDEV_OWN_STAND_INS\n{declaration}\n#endif"


def _unless_defined(name: str, declaration: str) -> str:
    """The user's own -D comes first."""
    return f"#ifndef {name}\n{declaration}\n#endif"


def _is_structure(type_name: str, usage: Usage) -> bool:
    """Otherwise it is a block of registers, or an enumeration such as HAL_SPI_StateTypeDef."""
    if _REGISTER_BLOCK_TYPE.fullmatch(type_name):
        return False
    return not type_name.startswith("HAL_") or bool(usage.members.get(type_name))


def _members(paths: Iterable[str]) -> str:
    """The body of a structure in which each path, such as "Init.Period", is valid."""
    below: dict[str, set[str]] = {}
    arrays: dict[str, str] = {}
    for path in paths:
        name, index, access, rest = _split_path(path)
        below.setdefault(name, set()).update([rest] if rest else [])
        if index:
            arrays[name] = f"[{_ARRAY_LENGTH}]"
        elif access == "->":
            # An array of one serves as a pointer that is never null.
            arrays.setdefault(name, "[1]")
    members = []
    for name, rest_of_paths in sorted(below.items()):
        if name == "Instance":
            members.append("vdev_stm32_registers *Instance;")
        elif rest_of_paths:
            members.append(f"struct {{ {_members(rest_of_paths)} }} {name}{arrays.get(name, '')};")
        elif name.endswith("State"):
            members.append(f"volatile uint32_t {name};")
        else:
            members.append(f"uint32_t {name}{arrays.get(name, '')};")
    return " ".join(members) or "uint32_t unused;"


def _split_path(path: str) -> tuple[str, str, str, str]:
    """ "a[]->b.c" as its name, index, access and rest: "a", "[]", "->" and "b.c"."""
    parts: tuple[str, str, str, str] = re.findall(r"(\w+)((?:\[\])*)(\.|->|)(.*)", path)[0]
    return parts


def _register_blocks(usage: Usage, instances: list[str]) -> Iterator[str]:
    """One type serves all peripherals, with every register that the sources use."""
    owners = "|".join(["Instance", r"GPIO[A-K]", r"I2C\d", r"\w+_GPIO_Port", *instances])
    registers: set[str] = set()
    by_hand: set[str] = set()
    for file, accesses in usage.accesses.items():
        for access in accesses:
            found = re.search(rf"\b(?:{owners})->(\w+(?:\[\])?)", access)
            if found:
                registers.add(found[1])
                # Nothing calls the functions in system_stm32*.c.
                if not file.startswith("system_stm32"):
                    by_hand.add(found[0])
    for type_name, paths in usage.members.items():
        if _TYPE.fullmatch(type_name) and _REGISTER_BLOCK_TYPE.fullmatch(type_name):
            # A variable of another type may have the same name, but registers are in capitals.
            used = {path for path in paths if re.fullmatch(r"[A-Z][A-Z\d_]+(\[\])?", path)}
            registers |= used
            by_hand |= {f"{type_name.split('_')[0]}x->{path}" for path in used}
    named = sorted(by_hand)[:_REGISTERS_NAMED]
    if len(by_hand) > len(named):
        named.append(f"and {len(by_hand) - len(named)} more")
    yield f'#define VDEV_STM32_REGISTERS_USED "{", ".join(named)}"'
    yield f"#define VDEV_STM32_REGISTERS {_members(registers).replace('uint32_t', '__IO uint32_t')}"
    yield "typedef struct { VDEV_STM32_REGISTERS } vdev_stm32_registers;"
    yield f"enum {{ VDEV_STM32_PERIPHERALS = {len(instances)}, VDEV_STM32_TIMERS = {_TIMERS} }};"
    yield "extern vdev_stm32_registers vdev_stm32_peripherals[VDEV_STM32_PERIPHERALS];"
    yield "extern vdev_stm32_registers vdev_stm32_timers[VDEV_STM32_TIMERS];"
    for index, name in enumerate(instances):
        timer = re.fullmatch(r"TIM(\d+)", name)
        if timer and int(timer[1]) < _TIMERS:
            yield _declare(name, f"#define {name} (vdev_stm32_timers + {timer[1]})")
        else:
            yield _declare(name, f"#define {name} (vdev_stm32_peripherals + {index})")


def _constants(constants: Iterable[str]) -> Iterator[str]:
    """Enumerators, not macros, so that an `#ifdef` does not take them for features of the part."""
    for number, name in enumerate(constants, 1):
        if name.endswith("_IRQn"):
            kind = "I2C" if name.startswith("I2C") else "OTHER"
            yield _declare(name, f"#define {name} VDEV_{kind}_IRQn")
        elif not name.endswith(("Callback", "Handler")):
            yield _declare(name, f"enum {{ {name} = {_value_of(name, number)} }};")


def _value_of(constant: str, number: int) -> int:
    # A handle's state stays 0, so a wait for it to be ready ends.
    if constant.endswith(("_Pos", "_STATE_READY", "_ERROR_NONE")):
        return 0
    if constant.endswith("PAGE_SIZE"):
        return 2048
    divider = _DIVIDER.fullmatch(constant)
    if divider and not constant.startswith("RCC_CFGR"):
        return int(divider[1])
    # The low byte is clear, since vdev's own flags and clock sources are there. The scattered bits
    # keep `case A | B:` apart from `case C:`.
    return (zlib.crc32(constant.encode()) & 0x7FF) << 20 | number << 8


def _stand_in(call: str) -> str:
    if _ARGUMENTS_DROPPED.search(call):
        return "vdev_stm32_ignore(NULL)"
    kind = "VDEV_DOES_WORK"
    if _STARTS_INTERRUPT.search(call):
        kind = "VDEV_STARTS_INTERRUPT"
    elif _SETS_UP.search(call) and not _MATTERS.search(call):
        kind = "VDEV_SETS_UP"
    return f'vdev_stm32_left_out({kind}, "{call}" __VA_OPT__(,) __VA_ARGS__)'
