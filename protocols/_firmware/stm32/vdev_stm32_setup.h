/* What a generated main.c sets up beside the bus. The clock tree, the priorities and the filters
 * mean nothing on a host, so those calls do nothing and drop their arguments. A UART prints. */
#ifndef VDEV_STM32_SETUP_H
#define VDEV_STM32_SETUP_H

static inline HAL_StatusTypeDef vdev_stm32_ignore(const void *settings)
{
    (void)settings;
    return HAL_OK;
}

#define HAL_NVIC_SetPriority(irq, preemption, subpriority) ((void)0)
#define HAL_NVIC_SetPriorityGrouping(grouping) ((void)0)
#define HAL_I2CEx_ConfigAnalogFilter(hi2c, filter) vdev_stm32_ignore(hi2c)
#define HAL_I2CEx_ConfigDigitalFilter(hi2c, filter) vdev_stm32_ignore(hi2c)
#define HAL_RCC_OscConfig(settings) vdev_stm32_ignore(settings)
#define HAL_RCC_ClockConfig(settings, latency) vdev_stm32_ignore(settings)
#define HAL_RCCEx_PeriphCLKConfig(settings) vdev_stm32_ignore(settings)
#define HAL_PWREx_ControlVoltageScaling(scale) vdev_stm32_ignore(NULL)
#define HAL_PWREx_EnableOverDrive() vdev_stm32_ignore(NULL)
#define __HAL_PWR_VOLTAGESCALING_CONFIG(scale) ((void)0)
#define HAL_PWR_EnableBkUpAccess() ((void)0)
#define HAL_RCCEx_EnableMSIPLLMode() ((void)0)
#define __HAL_RCC_LSEDRIVE_CONFIG(drive) ((void)0)
#define __HAL_FLASH_SET_LATENCY(latency) ((void)0)
#define __HAL_AFIO_REMAP_SWJ_NOJTAG() ((void)0)
#define __HAL_AFIO_REMAP_I2C1_ENABLE() ((void)0)

typedef struct {
    uint32_t OscillatorType, HSEState, HSEPredivValue, LSEState, HSIState, HSIDiv;
    uint32_t HSICalibrationValue, LSIState, MSIState, MSICalibrationValue, MSIClockRange;
    struct {
        uint32_t PLLState, PLLSource, PLLM, PLLN, PLLP, PLLQ, PLLR, PLLMUL, PLLDIV, PREDIV;
    } PLL;
} RCC_OscInitTypeDef;

typedef struct {
    uint32_t ClockType, SYSCLKSource, AHBCLKDivider, APB1CLKDivider, APB2CLKDivider;
} RCC_ClkInitTypeDef;

typedef struct {
    uint32_t PeriphClockSelection, I2c1ClockSelection, I2c2ClockSelection, I2c3ClockSelection;
    uint32_t Usart1ClockSelection, Usart2ClockSelection, Usart3ClockSelection;
} RCC_PeriphCLKInitTypeDef;

typedef struct { char unused; } USART_TypeDef;
extern USART_TypeDef vdev_stm32_uarts[4];
#define USART1 (vdev_stm32_uarts + 0)
#define USART2 (vdev_stm32_uarts + 1)
#define USART3 (vdev_stm32_uarts + 2)
#define LPUART1 (vdev_stm32_uarts + 3)

typedef struct __UART_HandleTypeDef {
    USART_TypeDef *Instance;
    struct {
        uint32_t BaudRate, WordLength, StopBits, Parity, Mode, HwFlowCtl, OverSampling;
        uint32_t OneBitSampling, ClockPrescaler;
    } Init;
    struct { uint32_t AdvFeatureInit; } AdvancedInit;
} UART_HandleTypeDef;

HAL_StatusTypeDef HAL_UART_Init(UART_HandleTypeDef *huart);
HAL_StatusTypeDef HAL_UART_Transmit(UART_HandleTypeDef *huart, const uint8_t *pData, uint16_t Size,
                                    uint32_t Timeout);

/* The many names that differ only in a number. `vdev c-client` writes this file. */
#include "vdev_stm32_names.h"

#endif
