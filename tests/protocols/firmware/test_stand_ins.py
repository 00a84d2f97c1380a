"""Firmware that was built with 1.1.0, and so has its own stand-ins for what that left out."""

import subprocess

import pytest

from firmware import compile_with, host_flags
from support import need, run_vdev

# Stand-ins that C lets win over vdev's declarations.
CALLS_H = """
    #pragma once
    #include "stm32f4xx_hal.h"
    typedef struct { uint32_t CTRL, CYCCNT; } DWT_Type;
    extern DWT_Type fake_dwt;
    #define DWT (&fake_dwt)
    #define HAL_TIM_PWM_Start(htim, channel) HAL_BUSY
    static inline uint32_t HAL_GetHalVersion(void) { return 7; }
    static inline HAL_StatusTypeDef HAL_I2C_Master_Transmit_DMA(
        I2C_HandleTypeDef *bus, uint16_t address, uint8_t *data, uint16_t size) {
        return HAL_I2C_Master_Transmit(bus, address, data, size, 10);
    }
    HAL_StatusTypeDef HAL_UART_Receive_IT(UART_HandleTypeDef *port, uint8_t *data, uint16_t size);
    HAL_StatusTypeDef HAL_TIM_Base_Start_IT(TIM_HandleTypeDef *htim);
"""
CALLS_C = """
    #include <stdio.h>
    #include "stand_ins.h"
    DWT_Type fake_dwt = {0, 5};
    HAL_StatusTypeDef HAL_UART_Receive_IT(UART_HandleTypeDef *port, uint8_t *data, uint16_t size) {
        *data = 2;
        return HAL_OK;
    }
    HAL_StatusTypeDef HAL_TIM_Base_Start_IT(TIM_HandleTypeDef *htim) { return HAL_TIMEOUT; }
    int __io_putchar(int character) { return putchar(character); }
"""
# Stand-ins that cannot stand beside vdev's declarations.
TYPES_H = """
    typedef struct { uint32_t CCR1; } TIM_TypeDef;
    typedef struct __TIM_HandleTypeDef { TIM_TypeDef *Instance; } TIM_HandleTypeDef;
    typedef struct { uint32_t Pulse; } TIM_OC_InitTypeDef;
    enum { TIM_CHANNEL_1, TIM_OCMODE_PWM1, HAL_UART_STATE_READY };
    static struct { uint32_t VAL; } SysTick[1];
    static struct { uint32_t DEMCR; } CoreDebug[1];
    static TIM_TypeDef TIM2[1];
    static int HAL_UART_Transmit_IT(void *port, char *text, int size) { return 0; }
    static inline void set_up(void) { HAL_NVIC_SetPriority(DMA1_Stream0_IRQn, 0, 0); }
"""
MAIN_C = """
    #include <stdio.h>
    #include "stand_ins.h"
    int main(void) {
        I2C_HandleTypeDef bus = {.Instance = I2C1, .Init.ClockSpeed = 100000};
        uint8_t data[] = {0, 9};
        HAL_Init();
        HAL_I2C_Init(&bus);
        HAL_UART_Receive_IT(NULL, data, 1);
        HAL_I2C_Master_Transmit_DMA(&bus, 0x64, data, 2);
        printf("%d %d %d %d\\n", (int)DWT->CYCCNT, (int)HAL_GetHalVersion(),
               HAL_TIM_PWM_Start(NULL, 0), HAL_TIM_Base_Start_IT(NULL));
    }
"""
SKETCH = """
    #include <Wire.h>
    TwoWire &Wire1 = Wire;
    static HardwareSerial &Serial1 = Serial;
    struct { void begin(long) {} } Serial2;
    void vTaskDelay(uint32_t ticks) { delay(ticks); }
    void setup() { Wire1.begin(); Serial1.begin(9600); Serial2.begin(9600); vTaskDelay(1); }
    void loop() { Serial1.print("ran"); exit(0); }
"""
ESP32_STAND_INS = """
    HardwareSerial &SerialUSB = Serial;
    struct { void restart() {} } ESP;
    enum gpio_num_t { GPIO_NUM_0 };
    const int portTICK_PERIOD_MS = 1;
"""


def flags_in(folder, *options):
    return run_vdev("c-client", "--flags", *options, cwd=folder, check=True).stdout.split()


def write_firmware(folder, header):
    for name, text in {"stand_ins.h": header, "stand_ins.c": CALLS_C, "main.c": MAIN_C}.items():
        (folder / name).write_text(text)


def gcc(*arguments, tool="gcc", **options):
    return subprocess.run([need(tool), *arguments], capture_output=True, text=True, **options)


def without_sources(flags):
    return [flag for flag in flags if not flag.endswith((".c", ".cpp"))]


# With -include, vdev's own sources see the stand-ins too.
@pytest.mark.parametrize(
    ("header", "options", "is_tried_twice"),
    [
        (CALLS_H, ["-include", "stand_ins.h"], False),
        (CALLS_H + TYPES_H, ["-pipe"], True),
        (CALLS_H + TYPES_H, ["-include", "stand_ins.h"], True),
    ],
    ids=["calls", "types", "types in every file"],
)
def test_stm32_stand_ins_are_the_ones_that_run(tmp_path, bench, header, options, is_tried_twice):
    write_firmware(tmp_path, header)
    built = gcc(*options, "main.c", "stand_ins.c", *host_flags("stm32"), cwd=tmp_path)
    assert built.returncode == 0, built.stderr
    assert ("main.c is built with only the names that vdev 1.1.0" in built.stderr) == is_tried_twice
    result = bench.run(tmp_path / "a.out")
    assert (result.returncode, result.stdout, result.stderr) == (0, "5 7 2 3\n", "")
    assert bench.board["lp5521"].peek("R_PWM") == 9


def test_the_macro_spares_the_second_try(tmp_path):
    write_firmware(tmp_path, CALLS_H + TYPES_H)
    flags = without_sources(host_flags("stm32"))
    built = gcc("-c", "main.c", "-DVDEV_OWN_STAND_INS", *flags, cwd=tmp_path)
    assert (built.returncode, built.stderr) == (0, "")


def test_a_header_of_stand_ins_may_have_the_name_of_one_of_sts(tmp_path):
    (tmp_path / "host").mkdir()
    (tmp_path / "host" / "core_cm4.h").write_text("enum { OWN_NAME };")
    (tmp_path / "main.c").write_text('#include "core_cm4.h"\nint own = OWN_NAME;')
    flags = without_sources(host_flags("stm32"))
    compile_with("gcc", "-c", "main.c", *flags, "-Ihost", cwd=tmp_path)


@pytest.mark.parametrize("source", ["main.c", "-"])
def test_a_real_mistake_is_reported_once_with_all_of_vdevs_names(tmp_path, source):
    text = '#include "stm32f4xx_hal.h"\nTIM_TypeDef *timer;\nint wrong = misspelt;'
    (tmp_path / "main.c").write_text(text)
    flags = without_sources(host_flags("stm32"))
    built = gcc("-c", "-x", "c", source, *flags, cwd=tmp_path, input=text)
    [error] = [line for line in built.stderr.splitlines() if "error" in line]
    assert built.returncode == 1
    assert "misspelt" in error


def test_a_wrong_call_does_not_pass_as_one_of_an_unknown_function(tmp_path):
    (tmp_path / "main.c").write_text(
        '#include "stm32f4xx_hal.h"\nvoid send(void) { HAL_I2C_Master_Transmit_IT(0, 0x64); }'
    )
    built = gcc("-c", "main.c", *without_sources(host_flags("stm32")), cwd=tmp_path)
    assert built.returncode == 1
    assert "too few arguments" in built.stderr


def test_a_project_may_keep_its_stand_ins_outside_its_folder(tmp_path, bench):
    (project := tmp_path / "project" / "Inc").mkdir(parents=True)
    # The project gives the UART's handle a member, which all files must agree on.
    (project / "main.h").write_text("UART_HandleTypeDef port; void f() { port.AAA = 0; }")
    (tmp_path / "main.c").write_text(
        '#include "stm32f4xx_hal.h"\n'
        "typedef struct { int CNT; } TIM_TypeDef;\n"
        "UART_HandleTypeDef port = {.Init.BaudRate = 1000};\n"
        "int main(void) {\n"
        "    HAL_Init();\n"
        "    HAL_UART_Init(&port);\n"
        '    HAL_UART_Transmit(&port, (uint8_t *)"ran", 3, 100);\n'
        "    return HAL_GetTick() / 10;\n"
        "}\n"
    )
    compile_with("gcc", "main.c", *flags_in(project.parent, "stm32"), cwd=tmp_path)
    result = bench.run(tmp_path / "a.out")
    assert (result.returncode, result.stdout) == (3, "ran")  # 30 bits at 1,000 baud.


def test_a_project_that_holds_its_stand_ins_is_built_as_1_1_built_it(tmp_path):
    (tmp_path / "Inc").mkdir()
    (tmp_path / "Inc" / "main.h").touch()
    write_firmware(tmp_path, CALLS_H + TYPES_H)
    compile_with("cc", "-fsyntax-only", "main.c", *flags_in(tmp_path, "stm32"), cwd=tmp_path)


def test_an_unos_sketch_may_define_the_ports_that_an_uno_lacks():
    flags = ["-DanalogReadResolution(bits)=", *without_sources(host_flags("arduino"))]
    compile_with("c++", "-fsyntax-only", "-x", "c++", "-", *flags, input=SKETCH)


def test_a_sketch_for_another_core_keeps_its_stand_ins(tmp_path, bench):
    (tmp_path / "sketch.cpp").write_text(SKETCH + ESP32_STAND_INS)
    compile_with("g++", "-DESP32", "sketch.cpp", *host_flags("arduino"), cwd=tmp_path)
    result = bench.run(tmp_path / "a.out")
    assert (result.returncode, result.stdout) == (0, "ran")
