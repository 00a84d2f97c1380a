/* Time, the interrupt mask and the UART. */
#include <stdio.h>
#include <stdlib.h>

#include "vdev_host.h"
#include "vdev_stm32_hal.h"

enum { TICK_NS = 1000000 };

uint32_t SystemCoreClock = 16000000;
USART_TypeDef vdev_stm32_uarts[4];

__weak void HAL_MspInit(void)
{
}

HAL_StatusTypeDef HAL_Init(void)
{
    vdev_host_tick();
    HAL_MspInit();
    return HAL_OK;
}

/* The tick follows the board's time, so the SysTick handler that calls this is never run. */
__weak void HAL_IncTick(void)
{
}

__weak uint32_t HAL_GetTick(void)
{
    return (uint32_t)(vdev_host_tick() / TICK_NS);
}

/* The HAL waits for one tick more than it is asked to, as the first may be nearly over. */
__weak void HAL_Delay(uint32_t Delay)
{
    vdev_host_wait_until((vdev_host_now() / TICK_NS + Delay + 1) * TICK_NS);
}

void __WFI(void)
{
    vdev_host_sleep_until((vdev_host_now() / TICK_NS + 1) * TICK_NS);
}

void __NOP(void)
{
    /* A turn of a counting loop takes about four cycles. */
    vdev_host_wait_until(vdev_host_now() + 1 + 4000000000ULL / SystemCoreClock);
}

void __set_PRIMASK(uint32_t priMask)
{
    vdev_host_enable_interrupts(!(priMask & 1));
}

uint32_t __get_PRIMASK(void)
{
    return !vdev_host_interrupts_enabled();
}

void __disable_irq(void)
{
    __set_PRIMASK(1);
}

void __enable_irq(void)
{
    __set_PRIMASK(0);
}

void vdev_host_halt(void)
{
    vdev_link_say("the firmware spins with interrupts off, as Error_Handler does");
    exit(1);
}

HAL_StatusTypeDef HAL_UART_Init(UART_HandleTypeDef *huart)
{
    return huart ? HAL_OK : HAL_ERROR;
}

HAL_StatusTypeDef HAL_UART_Transmit(UART_HandleTypeDef *huart, const uint8_t *pData, uint16_t Size,
                                    uint32_t Timeout)
{
    UNUSED(Timeout);
    if (!pData || !Size)
        return HAL_ERROR;
    uint32_t baud = huart->Init.BaudRate;
    fwrite(pData, 1, Size, stdout);
    vdev_host_wait_until(vdev_host_now() + (baud ? Size * 10000000000ULL / baud : 0));
    return HAL_OK;
}
