/* What a generated main.c sets up beside the bus. The power supply, the priorities and the filters
 * mean nothing on a host, so those calls do nothing and drop their arguments. A UART prints. */
#ifndef VDEV_STM32_SETUP_H
#define VDEV_STM32_SETUP_H

static inline HAL_StatusTypeDef vdev_stm32_ignore(const void *settings)
{
    (void)settings;
    return HAL_OK;
}

#define HAL_MPU_ConfigRegion(settings) vdev_stm32_ignore(settings)
/* Generated code waits for the regulator with this. */
#define __HAL_PWR_GET_FLAG(flag) VDEV_##flag
#define VDEV_PWR_FLAG_VOSRDY 1
#define VDEV_PWR_FLAG_ACTVOSRDY 1
#define VDEV_PWR_FLAG_VOS 0
#define VDEV_PWR_FLAG_SB 0
#define VDEV_PWR_FLAG_WU 0

typedef struct {
    uint32_t Enable, Number, BaseAddress, Size, SubRegionDisable, TypeExtField, AccessPermission;
    uint32_t DisableExec, IsShareable, IsCacheable, IsBufferable;
} MPU_Region_InitTypeDef;

/* For the drivers that have a member for each bus. */
typedef struct __SPI_HandleTypeDef SPI_HandleTypeDef;
typedef struct __TIM_HandleTypeDef TIM_HandleTypeDef;

typedef struct { char unused; } USART_TypeDef;
extern USART_TypeDef vdev_stm32_uarts[9];
#define USART1 (vdev_stm32_uarts + 0)
#define USART2 (vdev_stm32_uarts + 1)
#define USART3 (vdev_stm32_uarts + 2)
#define UART4 (vdev_stm32_uarts + 3)
#define UART5 (vdev_stm32_uarts + 4)
#define USART6 (vdev_stm32_uarts + 5)
#define UART7 (vdev_stm32_uarts + 6)
#define UART8 (vdev_stm32_uarts + 7)
#define LPUART1 (vdev_stm32_uarts + 8)

typedef struct __UART_HandleTypeDef {
    USART_TypeDef *Instance;
    struct {
        uint32_t BaudRate, WordLength, StopBits, Parity, Mode, HwFlowCtl, OverSampling;
        uint32_t OneBitSampling, ClockPrescaler;
    } Init;
    struct { uint32_t AdvFeatureInit; } AdvancedInit;
    uint32_t FifoMode;
} UART_HandleTypeDef;

HAL_StatusTypeDef HAL_UART_Init(UART_HandleTypeDef *huart);
HAL_StatusTypeDef HAL_UART_Transmit(UART_HandleTypeDef *huart, const uint8_t *pData, uint16_t Size,
                                    uint32_t Timeout);

/* The names that stm32_names.py lists. `vdev c-client` writes this file. */
#include "vdev_stm32_names.h"

#endif
