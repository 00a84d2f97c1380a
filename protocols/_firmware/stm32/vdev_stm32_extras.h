/* ST's names for counters, timers, and transfers in the background. vdev 1.1.0 lacked them, so
 * firmware may have stand-ins of its own. Those win wherever C allows it:
 *
 * - A call in VDEV_STM32_EXTRA_CALLS may be defined again as a function, static or not, or a macro.
 * - A macro may be defined again, at the price of a warning.
 * - A type cannot be. VDEV_OWN_STAND_INS leaves out this whole file, and ../gcc/retry.sh defines it
 *   for a source that does not compile otherwise.
 *
 * Apart from vdev_stm32_extras.c, vdev's own sources use nothing of this file.
 */
#ifndef VDEV_STM32_EXTRAS_H
#define VDEV_STM32_EXTRAS_H

/* The core. */

#define __ALIGNED(bytes) __attribute__((aligned(bytes)))
#define __I volatile const
#define __O volatile
#define __INLINE inline
#define __STATIC_FORCEINLINE static inline
#define __WEAK __weak
#define __ASM __asm__
#define READ_REG(word) (word)
#define WRITE_REG(word, value) ((word) = (value))
#define CLEAR_REG(word) ((word) = 0U)
#define __NVIC_PRIO_BITS 4U

/* For a time base on a timer, in stm32*_hal_timebase_tim.c. Nothing calls its HAL_InitTick. */
extern uint32_t uwTickPrio, uwTickFreq;

#define HAL_NVIC_SetPriority(interrupt, priority, sub) vdev_stm32_set_priority(interrupt, priority)
#define NVIC_SetPriority(interrupt, priority) vdev_stm32_set_priority(interrupt, priority)

#define __HAL_GPIO_EXTI_GET_RISING_IT(lines) vdev_stm32_exti_flags(lines, 1)
#define __HAL_GPIO_EXTI_GET_FALLING_IT(lines) vdev_stm32_exti_flags(lines, 2)
#define __HAL_GPIO_EXTI_CLEAR_RISING_IT(lines) vdev_stm32_clear_exti_flags(lines, 1)
#define __HAL_GPIO_EXTI_CLEAR_FALLING_IT(lines) vdev_stm32_clear_exti_flags(lines, 2)

/* The core's counters. vdev_stm32_names.h has DWT_Type and its kin, if the project uses them. */

#ifndef DWT
#define DWT (vdev_stm32_dwt())
#endif
#ifndef SysTick
#define SysTick (vdev_stm32_systick())
#endif
#ifndef CoreDebug
#define CoreDebug (&vdev_stm32_core_debug)
#endif
#define DCB CoreDebug

#define DWT_CTRL_CYCCNTENA_Pos 0U
#define DWT_CTRL_CYCCNTENA_Msk 0x1U
#define CoreDebug_DEMCR_TRCENA_Pos 24U
#define CoreDebug_DEMCR_TRCENA_Msk 0x1000000U
#define DCB_DEMCR_TRCENA_Msk CoreDebug_DEMCR_TRCENA_Msk
#define SysTick_CTRL_ENABLE_Pos 0U
#define SysTick_CTRL_ENABLE_Msk 0x1U
#define SysTick_CTRL_TICKINT_Pos 1U
#define SysTick_CTRL_TICKINT_Msk 0x2U
#define SysTick_CTRL_CLKSOURCE_Pos 2U
#define SysTick_CTRL_CLKSOURCE_Msk 0x4U
#define SysTick_CTRL_COUNTFLAG_Pos 16U
#define SysTick_CTRL_COUNTFLAG_Msk 0x10000U
#define SysTick_LOAD_RELOAD_Msk 0xFFFFFFU
#define SysTick_VAL_CURRENT_Msk 0xFFFFFFU
#define SYSTICK_CLKSOURCE_HCLK_DIV8 0U
#define SYSTICK_CLKSOURCE_HCLK SysTick_CTRL_CLKSOURCE_Msk

#define HAL_SYSTICK_Config(ticks) vdev_stm32_configure_systick(ticks)
#define HAL_SYSTICK_CLKSourceConfig(source) vdev_stm32_choose_systick_clock(source)

/* Timers. */

#define TIM_CHANNEL_1 0x00U
#define TIM_CHANNEL_2 0x04U
#define TIM_CHANNEL_3 0x08U
#define TIM_CHANNEL_4 0x0CU

#define __HAL_TIM_ENABLE(htim) vdev_stm32_run_timer((htim)->Instance, 1)
#define __HAL_TIM_DISABLE(htim) vdev_stm32_run_timer((htim)->Instance, 0)
#define __HAL_TIM_GET_COUNTER(htim) \
    vdev_stm32_get_counter((htim)->Instance, (htim)->Init.Prescaler, (htim)->Init.Period)
#define __HAL_TIM_SET_COUNTER(htim, count) \
    vdev_stm32_set_counter((htim)->Instance, (htim)->Init.Prescaler, count)
#define __HAL_TIM_GetCounter __HAL_TIM_GET_COUNTER
#define __HAL_TIM_SetCounter __HAL_TIM_SET_COUNTER

/* DMA and UARTs. */

#define __HAL_LINKDMA(handle, member, channel) vdev_stm32_link_dma(#member, &(channel), &(channel).State)
#define HAL_DMA_STATE_READY 0U
#define HAL_DMA_STATE_BUSY 2U
#define HAL_DMA_GetState(channel) (HAL_GetTick(), (channel)->State)

#define HAL_UART_STATE_RESET 0x00U
#define HAL_UART_STATE_READY 0x20U
#define HAL_UART_STATE_BUSY_TX 0x21U

/* The calls. Each is CALL(type, name, parameters, result), with ST's signature. */

#define VDEV_I2C_CALL(CALL, name, how) \
    CALL(HAL_StatusTypeDef, name, \
         (I2C_HandleTypeDef *hi2c, uint16_t target, uint8_t *data, uint16_t size), \
         vdev_stm32_start_i2c(how, hi2c, target, 0, 0, data, size))
#define VDEV_I2C_MEMORY_CALL(CALL, name, how) \
    CALL(HAL_StatusTypeDef, name, \
         (I2C_HandleTypeDef *hi2c, uint16_t target, uint16_t pointer, uint16_t pointer_size, \
          uint8_t *data, uint16_t size), \
         vdev_stm32_start_i2c(how | VDEV_WITH_POINTER, hi2c, target, pointer, pointer_size, data, size))
#define VDEV_UART_SEND_CALL(CALL, name) \
    CALL(HAL_StatusTypeDef, name, (UART_HandleTypeDef *huart, const uint8_t *data, uint16_t size), \
         vdev_stm32_start_uart(huart, data, size))
#define VDEV_UART_RECEIVE_CALL(CALL, name) \
    CALL(HAL_StatusTypeDef, name, (UART_HandleTypeDef *huart, uint8_t *data, uint16_t size), \
         vdev_stm32_left_out(VDEV_STARTS_INTERRUPT, #name, huart, data, size))
#define VDEV_TIMER_CALL(CALL, name, result) \
    CALL(HAL_StatusTypeDef, name, (TIM_HandleTypeDef *htim), result)
#define VDEV_CHANNEL_CALL(CALL, name, kind) \
    CALL(HAL_StatusTypeDef, name, (TIM_HandleTypeDef *htim, uint32_t channel), \
         vdev_stm32_left_out(kind, #name, htim, channel))

#define VDEV_STM32_EXTRA_CALLS(CALL) \
    VDEV_I2C_CALL(CALL, HAL_I2C_Master_Transmit_IT, VDEV_WRITES) \
    VDEV_I2C_CALL(CALL, HAL_I2C_Master_Receive_IT, VDEV_READS) \
    VDEV_I2C_CALL(CALL, HAL_I2C_Master_Transmit_DMA, VDEV_WRITES | VDEV_WITH_DMA) \
    VDEV_I2C_CALL(CALL, HAL_I2C_Master_Receive_DMA, VDEV_READS | VDEV_WITH_DMA) \
    VDEV_I2C_MEMORY_CALL(CALL, HAL_I2C_Mem_Write_IT, VDEV_WRITES) \
    VDEV_I2C_MEMORY_CALL(CALL, HAL_I2C_Mem_Read_IT, VDEV_READS) \
    VDEV_I2C_MEMORY_CALL(CALL, HAL_I2C_Mem_Write_DMA, VDEV_WRITES | VDEV_WITH_DMA) \
    VDEV_I2C_MEMORY_CALL(CALL, HAL_I2C_Mem_Read_DMA, VDEV_READS | VDEV_WITH_DMA) \
    VDEV_UART_SEND_CALL(CALL, HAL_UART_Transmit_IT) \
    VDEV_UART_SEND_CALL(CALL, HAL_UART_Transmit_DMA) \
    VDEV_UART_RECEIVE_CALL(CALL, HAL_UART_Receive_IT) \
    VDEV_UART_RECEIVE_CALL(CALL, HAL_UART_Receive_DMA) \
    VDEV_UART_RECEIVE_CALL(CALL, HAL_UARTEx_ReceiveToIdle_IT) \
    VDEV_UART_RECEIVE_CALL(CALL, HAL_UARTEx_ReceiveToIdle_DMA) \
    CALL(HAL_StatusTypeDef, HAL_UART_Receive, \
         (UART_HandleTypeDef *huart, uint8_t *data, uint16_t size, uint32_t timeout_ms), \
         vdev_stm32_await_uart(huart, data, size, timeout_ms)) \
    CALL(HAL_StatusTypeDef, HAL_UART_DeInit, (UART_HandleTypeDef *huart), vdev_stm32_ignore(huart)) \
    CALL(uint32_t, HAL_UART_GetState, (const UART_HandleTypeDef *huart), \
         (vdev_host_tick(), huart->gState)) \
    VDEV_TIMER_CALL(CALL, HAL_TIM_Base_Init, vdev_stm32_ignore(htim)) \
    VDEV_TIMER_CALL(CALL, HAL_TIM_Base_DeInit, vdev_stm32_ignore(htim)) \
    VDEV_TIMER_CALL(CALL, HAL_TIM_PWM_Init, vdev_stm32_ignore(htim)) \
    VDEV_TIMER_CALL(CALL, HAL_TIM_PWM_DeInit, vdev_stm32_ignore(htim)) \
    VDEV_TIMER_CALL(CALL, HAL_TIM_OC_Init, vdev_stm32_ignore(htim)) \
    VDEV_TIMER_CALL(CALL, HAL_TIM_OC_DeInit, vdev_stm32_ignore(htim)) \
    VDEV_TIMER_CALL(CALL, HAL_TIM_Base_Start, vdev_stm32_run_timer(htim->Instance, 1)) \
    VDEV_TIMER_CALL(CALL, HAL_TIM_Base_Stop, vdev_stm32_run_timer(htim->Instance, 0)) \
    VDEV_TIMER_CALL(CALL, HAL_TIM_Base_Start_IT, \
                    vdev_stm32_left_out(VDEV_STARTS_INTERRUPT, "HAL_TIM_Base_Start_IT", \
                                        vdev_stm32_run_timer(htim->Instance, 1))) \
    VDEV_TIMER_CALL(CALL, HAL_TIM_Base_Stop_IT, vdev_stm32_run_timer(htim->Instance, 0)) \
    VDEV_CHANNEL_CALL(CALL, HAL_TIM_PWM_Start, VDEV_DOES_WORK) \
    VDEV_CHANNEL_CALL(CALL, HAL_TIM_PWM_Stop, VDEV_SETS_UP) \
    VDEV_CHANNEL_CALL(CALL, HAL_TIM_OC_Start, VDEV_DOES_WORK) \
    VDEV_CHANNEL_CALL(CALL, HAL_TIM_OC_Stop, VDEV_SETS_UP) \
    CALL(uint32_t, SysTick_Config, (uint32_t ticks), vdev_stm32_configure_systick(ticks)) \
    CALL(uint32_t, ITM_SendChar, (uint32_t character), trace(character)) \
    /* Some drivers ask for it, and any version serves. This is 1.0.0. */ \
    CALL(uint32_t, HAL_GetHalVersion, (void), 0x01000000U)

/* In C, only this kind of declaration may be followed by a static definition. The parentheses keep
 * the firmware's macro of the same name from expanding. */
#ifdef __cplusplus
#define VDEV_DECLARE(type, name, parameters, result) type (name) parameters;
#else
#define VDEV_DECLARE(type, name, parameters, result) \
    extern __inline__ __attribute__((gnu_inline)) type (name) parameters;
#endif
VDEV_STM32_EXTRA_CALLS(VDEV_DECLARE)

#endif
