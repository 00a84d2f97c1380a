/* An LP5521 on an STM32F4: EN on PA5, INT on PB0. It blinks red by itself, and then shows amber.
 * Nothing here knows of vdev. */
#include <stdio.h>

#include "stm32f4xx_hal.h"

#define LP5521 (0x32 << 1)
enum { REG_ENABLE = 0x00, REG_OP_MODE = 0x01, REG_R_PWM = 0x02, REG_CONFIG = 0x08 };
enum { REG_STATUS = 0x0C, REG_R_PROGRAM = 0x10 };

static I2C_HandleTypeDef hi2c1;
static volatile int program_ended;

static void Error_Handler(void)
{
    __disable_irq();
    while (1) {
    }
}

static void send(uint8_t reg, uint8_t *data, uint16_t size)
{
    if (HAL_I2C_Mem_Write(&hi2c1, LP5521, reg, I2C_MEMADD_SIZE_8BIT, data, size, 10) != HAL_OK)
        Error_Handler();
}

static void set(uint8_t reg, uint8_t value)
{
    send(reg, &value, 1);
}

void HAL_GPIO_EXTI_Callback(uint16_t GPIO_Pin)
{
    if (GPIO_Pin == GPIO_PIN_0)
        program_ended = 1;
}

int main(void)
{
    GPIO_InitTypeDef en = {.Pin = GPIO_PIN_5, .Mode = GPIO_MODE_OUTPUT_PP};
    GPIO_InitTypeDef irq = {.Pin = GPIO_PIN_0, .Mode = GPIO_MODE_IT_FALLING, .Pull = GPIO_PULLUP};
    uint8_t blink[] = {0x40, 0xFF, 0x46, 0x00, 0x40, 0x00, 0xD0, 0x00}; /* on, 94 ms, off, INT */
    uint8_t amber[] = {0xFF, 0x60, 0x00}, status;

    HAL_Init();
    __HAL_RCC_GPIOA_CLK_ENABLE();
    __HAL_RCC_GPIOB_CLK_ENABLE();
    HAL_GPIO_Init(GPIOA, &en);
    HAL_GPIO_Init(GPIOB, &irq);
    HAL_NVIC_EnableIRQ(EXTI0_IRQn);
    hi2c1.Instance = I2C1;
    hi2c1.Init.ClockSpeed = 100000;
    hi2c1.Init.AddressingMode = I2C_ADDRESSINGMODE_7BIT;
    if (HAL_I2C_Init(&hi2c1) != HAL_OK)
        Error_Handler();

    HAL_GPIO_WritePin(GPIOA, GPIO_PIN_5, GPIO_PIN_SET);
    HAL_Delay(1);
    set(REG_ENABLE, 0x40);
    HAL_Delay(1);
    set(REG_CONFIG, 0x19);
    set(REG_OP_MODE, 0x10);
    send(REG_R_PROGRAM, blink, sizeof blink);
    set(REG_OP_MODE, 0x20);
    set(REG_ENABLE, 0x60);
    while (!program_ended) {
    }

    if (HAL_I2C_Mem_Read(&hi2c1, LP5521, REG_STATUS, I2C_MEMADD_SIZE_8BIT, &status, 1, 10) != HAL_OK)
        Error_Handler();
    printf("status 0x%02x\n", status);
    set(REG_OP_MODE, 0x3F);
    send(REG_R_PWM, amber, sizeof amber);
    while (1) {
    }
}
