/* STM32 HAL code. The argument names a case. EN is on PA5, and INT on PC13. */
#include <stdio.h>
#include <string.h>

#include "stm32f4xx_hal.h"
#include "stm32l4xx_hal_i2c.h"

static I2C_HandleTypeDef bus = {.Instance = I2C1, .Init.ClockSpeed = 100000};
static uint8_t data[4];

static void show(HAL_StatusTypeDef status)
{
    printf("%d/%02x ", (int)status, (unsigned)HAL_I2C_GetError(&bus));
}

static HAL_StatusTypeDef put(uint8_t reg, uint8_t value)
{
    return HAL_I2C_Mem_Write(&bus, 0x64, reg, I2C_MEMADD_SIZE_8BIT, &value, 1, 20);
}

static void set_up(GPIO_TypeDef *port, uint16_t pins, uint32_t mode)
{
    GPIO_InitTypeDef settings = {.Pin = pins, .Mode = mode};
    HAL_GPIO_Init(port, &settings);
}

static void calls(void)
{
    uint8_t burst[] = {0x06, 0x11, 0x22};
    show(HAL_I2C_Master_Transmit(&bus, 0x64, burst, 3, HAL_MAX_DELAY));
    show(HAL_I2C_Mem_Read(&bus, 0x64, 0x05, I2C_MEMADD_SIZE_8BIT, data, 2, 10));
    show(HAL_I2C_Master_Receive(&bus, 0x65, data + 2, 1, 10));
    printf("%02x%02x%02x ", data[0], data[1], data[2]);
    show(HAL_I2C_Mem_Write(&bus, 0x64, 0x0209, I2C_MEMADD_SIZE_16BIT, burst, 1, 10));
    show(HAL_I2C_Master_Transmit(&bus, 0x32, burst, 3, 10));
    show(HAL_I2C_IsDeviceReady(&bus, 0x64, 3, 10));
    show(HAL_I2C_IsDeviceReady(&bus, 0x66, 3, 10));
    HAL_I2C_DeInit(&bus);
    show(put(0x02, 1));
}

static void errors(void)
{
    for (int index = 0; index < 6; index++) {
        show(put((uint8_t)(0x02 + index), 1));
        HAL_Delay(50);
    }
}

static void stuck(void)
{
    show(put(0x02, 1));
    show(put(0x02, 1));
    HAL_GPIO_WritePin(GPIOB, GPIO_PIN_6 | GPIO_PIN_7, GPIO_PIN_SET);
    set_up(GPIOB, GPIO_PIN_6 | GPIO_PIN_7, GPIO_MODE_OUTPUT_OD);
    while (HAL_GPIO_ReadPin(GPIOB, GPIO_PIN_7) == GPIO_PIN_RESET)
        HAL_GPIO_TogglePin(GPIOB, GPIO_PIN_6);
    show(put(0x02, 1));
}

void HAL_GPIO_EXTI_Callback(uint16_t pin)
{
    printf("exti:%04x:%d ", pin, (int)HAL_GPIO_ReadPin(GPIOC, pin));
}

static void interrupt_after(uint8_t wait)
{
    uint8_t wait_then_int[] = {wait, 0x00, 0xD0, 0x00};
    put(0x00, 0x40), HAL_Delay(1), put(0x08, 0x19), put(0x01, 0x10);
    HAL_I2C_Mem_Write(&bus, 0x64, 0x10, I2C_MEMADD_SIZE_8BIT, wait_then_int, 4, 10);
    put(0x01, 0x20), put(0x00, 0x60);
}

static void pins(void)
{
    set_up(GPIOA, GPIO_PIN_5, GPIO_MODE_OUTPUT_PP);
    show(put(0x00, 0x40));
    HAL_GPIO_TogglePin(GPIOA, GPIO_PIN_5);
    HAL_Delay(1);
    printf("tick:%u ", (unsigned)HAL_GetTick());
    set_up(GPIOC, GPIO_PIN_13, GPIO_MODE_IT_RISING_FALLING);
    interrupt_after(0x41);
    HAL_NVIC_DisableIRQ(EXTI15_10_IRQn);
    HAL_Delay(30);
    printf("enable ");
    HAL_NVIC_EnableIRQ(EXTI15_10_IRQn);
    HAL_I2C_Mem_Read(&bus, 0x64, 0x0C, I2C_MEMADD_SIZE_8BIT, data, 1, 10);
}

static void cleared(void)
{
    HAL_NVIC_DisableIRQ(EXTI15_10_IRQn);
    set_up(GPIOC, GPIO_PIN_13, GPIO_MODE_IT_FALLING);
    interrupt_after(0x41);
    HAL_Delay(30);
    printf("%04x ", (unsigned)__HAL_GPIO_EXTI_GET_FLAG(GPIO_PIN_13));
    __HAL_GPIO_EXTI_CLEAR_IT(GPIO_PIN_13);
    HAL_NVIC_ClearPendingIRQ(EXTI15_10_IRQn);
    HAL_NVIC_EnableIRQ(EXTI15_10_IRQn);
    printf("%04x ", (unsigned)__HAL_GPIO_EXTI_GET_FLAG(GPIO_PIN_13));
}

static void sleeps(void)
{
    set_up(GPIOC, GPIO_PIN_13, GPIO_MODE_IT_FALLING);
    HAL_NVIC_EnableIRQ(EXTI15_10_IRQn);
    interrupt_after(0x42);
    uint32_t began = HAL_GetTick();
    HAL_PWR_EnterSLEEPMode(PWR_MAINREGULATOR_ON, PWR_SLEEPENTRY_WFI);
    printf("%u ", (unsigned)(HAL_GetTick() - began));
    HAL_PWR_EnterSTOPMode(PWR_MAINREGULATOR_ON, PWR_STOPENTRY_WFI);
    printf("%u ", (unsigned)(HAL_GetTick() - began));
    HAL_Delay(1);
    printf("%u ", (unsigned)(HAL_GetTick() - began));
}

static volatile uint32_t countdown;

void SysTick_Handler(void)
{
    HAL_IncTick();
    countdown = countdown ? countdown - 1 : 0;
}

static void ticks(void)
{
    HAL_Delay(999);
    printf("%u ", (unsigned)uwTick);
    for (countdown = 5; countdown;) {}
    printf("%u ", (unsigned)HAL_GetTick());
}

/* Lines of the kinds that CubeMX writes for the G4, the H7, the U5 and older releases. */
static void generated(void)
{
    RCC_OscInitTypeDef oscillators = {.PLL.PLLRGE = RCC_PLL1VCIRANGE_3};
    RCC_ClkInitTypeDef clocks = {.ClockType = RCC_CLOCKTYPE_PCLK3, .APB4CLKDivider = RCC_APB4_DIV2};
    GPIO_InitTypeDef pin = {GPIO_PIN_1, GPIO_MODE_EVT_RISING, 0, GPIO_SPEED_HIGH, GPIO_AF10_OTG_FS};
    UART_HandleTypeDef uart = {.Instance = UART4, .FifoMode = UART_FIFOMODE_DISABLE};
    HAL_PWREx_DisableUCPDDeadBattery();
    while (!__HAL_PWR_GET_FLAG(PWR_FLAG_VOSRDY)) {}
    __GPIOA_CLK_ENABLE();
    HAL_GPIO_Init(GPIOA, &pin);
    HAL_NVIC_EnableIRQ(I2C1_EV_IRQn);
    show(HAL_PWREx_ConfigSupply(PWR_SMPS_SUPPLY) | HAL_RCC_OscConfig(&oscillators)
         | HAL_RCC_ClockConfig(&clocks, FLASH_LATENCY_4) | HAL_UART_Init(&uart)
         | HAL_UARTEx_SetTxFifoThreshold(&uart, UART_TXFIFO_THRESHOLD_1_8));
}

static void forgetful(void)
{
    I2C_HandleTypeDef bare = {0};
    HAL_GPIO_WritePin(GPIOA, GPIO_PIN_5, GPIO_PIN_RESET);
    show(HAL_I2C_IsDeviceReady(&bare, 0x64, 1, 10));
}

int main(int count, char **arguments)
{
    if (count > 2) {
        bus.Init.ClockSpeed = 0;
        sscanf(arguments[2], "%x", &bus.Init.Timing);
    }
    HAL_Init();
    HAL_I2C_Init(&bus);
#define CASE(function) if (!strcmp(arguments[1], #function)) function();
    CASE(calls) CASE(errors) CASE(stuck) CASE(pins) CASE(cleared) CASE(sleeps)
    CASE(ticks) CASE(generated) CASE(forgetful)
    return 0;
}
