/* The STM32 HAL's I2C, GPIO, EXTI and tick functions for a host build. Headers such as
 * stm32f4xx_hal.h all include this one, so a structure has the members of all families. */
#ifndef VDEV_STM32_HAL_H
#define VDEV_STM32_HAL_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define HAL_I2C_MODULE_ENABLED
#define HAL_GPIO_MODULE_ENABLED
#define HAL_MAX_DELAY 0xFFFFFFFFU

#define __IO volatile
#define __STATIC_INLINE static inline
#ifndef __weak
#define __weak __attribute__((weak))
#endif
#ifndef __packed
#define __packed __attribute__((packed))
#endif
#define __PACKED __attribute__((packed))
#define UNUSED(x) ((void)(x))
#define assert_param(condition) ((void)0)
#define SET_BIT(word, bits) ((word) |= (bits))
#define CLEAR_BIT(word, bits) ((word) &= ~(bits))
#define READ_BIT(word, bits) ((word) & (bits))
#define MODIFY_REG(word, cleared, set) ((word) = ((word) & ~(cleared)) | (set))

typedef enum { HAL_OK, HAL_ERROR, HAL_BUSY, HAL_TIMEOUT } HAL_StatusTypeDef;
typedef enum { HAL_UNLOCKED, HAL_LOCKED } HAL_LockTypeDef;
typedef enum { RESET, SET } FlagStatus, ITStatus;
typedef enum { DISABLE, ENABLE } FunctionalState;
typedef enum { SUCCESS, ERROR } ErrorStatus;

/* The types and names of the other peripherals. `vdev c-client` writes this file. */
#include "vdev_stm32_names.h"

/* The core. */

extern uint32_t SystemCoreClock;
extern __IO uint32_t uwTick;

HAL_StatusTypeDef HAL_Init(void);
void HAL_MspInit(void);
void SysTick_Handler(void);
void HAL_SYSTICK_IRQHandler(void);
void HAL_SYSTICK_Callback(void);
void HAL_IncTick(void);
uint32_t HAL_GetTick(void);
void HAL_Delay(uint32_t Delay);
void HAL_SuspendTick(void);
void HAL_ResumeTick(void);
void vdev_stm32_stop(void);
#define HAL_PWR_EnterSLEEPMode(regulator, entry) __WFI()
#define HAL_PWR_EnterSTOPMode(regulator, entry) vdev_stm32_stop()
#define HAL_PWREx_EnterSTOP0Mode(entry) vdev_stm32_stop()
#define HAL_PWREx_EnterSTOP1Mode(entry) vdev_stm32_stop()
#define HAL_PWREx_EnterSTOP2Mode(entry) vdev_stm32_stop()
void NVIC_SystemReset(void);
#define HAL_NVIC_SystemReset NVIC_SystemReset

void __disable_irq(void);
void __enable_irq(void);
uint32_t __get_PRIMASK(void);
void __set_PRIMASK(uint32_t priMask);
void __WFI(void);
void __NOP(void);
#define __DSB() ((void)0)
#define __DMB() ((void)0)
#define __ISB() ((void)0)

/* The low 16 bits of each value are the EXTI lines that the interrupt serves. */
typedef enum {
    EXTI0_IRQn = 0x1, EXTI1_IRQn = 0x2, EXTI2_IRQn = 0x4, EXTI3_IRQn = 0x8, EXTI4_IRQn = 0x10,
    EXTI5_IRQn = 0x20, EXTI6_IRQn = 0x40, EXTI7_IRQn = 0x80, EXTI8_IRQn = 0x100,
    EXTI9_IRQn = 0x200, EXTI10_IRQn = 0x400, EXTI11_IRQn = 0x800, EXTI12_IRQn = 0x1000,
    EXTI13_IRQn = 0x2000, EXTI14_IRQn = 0x4000, EXTI15_IRQn = 0x8000, EXTI2_TSC_IRQn = 0x4,
    EXTI0_1_IRQn = 0x3, EXTI2_3_IRQn = 0xC, EXTI4_15_IRQn = 0xFFF0, EXTI9_5_IRQn = 0x3E0,
    EXTI15_10_IRQn = 0xFC00,
    VDEV_I2C_IRQn = 0x10000, SysTick_IRQn = 0x20000, VDEV_OTHER_IRQn = 0
} IRQn_Type;

void HAL_NVIC_EnableIRQ(IRQn_Type IRQn);
void HAL_NVIC_DisableIRQ(IRQn_Type IRQn);
HAL_StatusTypeDef vdev_stm32_set_unknown_priority(void);
void vdev_stm32_set_priority(IRQn_Type interrupt, uint32_t priority);
#define NVIC_EnableIRQ HAL_NVIC_EnableIRQ
#define NVIC_DisableIRQ HAL_NVIC_DisableIRQ

/* GPIO. */

typedef struct { VDEV_STM32_REGISTERS } GPIO_TypeDef;
extern GPIO_TypeDef vdev_stm32_ports[11];
#define GPIOA (vdev_stm32_ports + 0)
#define GPIOB (vdev_stm32_ports + 1)
#define GPIOC (vdev_stm32_ports + 2)
#define GPIOD (vdev_stm32_ports + 3)
#define GPIOE (vdev_stm32_ports + 4)
#define GPIOF (vdev_stm32_ports + 5)
#define GPIOG (vdev_stm32_ports + 6)
#define GPIOH (vdev_stm32_ports + 7)
#define GPIOI (vdev_stm32_ports + 8)
#define GPIOJ (vdev_stm32_ports + 9)
#define GPIOK (vdev_stm32_ports + 10)

#define GPIO_PIN_0 ((uint16_t)0x0001)
#define GPIO_PIN_1 ((uint16_t)0x0002)
#define GPIO_PIN_2 ((uint16_t)0x0004)
#define GPIO_PIN_3 ((uint16_t)0x0008)
#define GPIO_PIN_4 ((uint16_t)0x0010)
#define GPIO_PIN_5 ((uint16_t)0x0020)
#define GPIO_PIN_6 ((uint16_t)0x0040)
#define GPIO_PIN_7 ((uint16_t)0x0080)
#define GPIO_PIN_8 ((uint16_t)0x0100)
#define GPIO_PIN_9 ((uint16_t)0x0200)
#define GPIO_PIN_10 ((uint16_t)0x0400)
#define GPIO_PIN_11 ((uint16_t)0x0800)
#define GPIO_PIN_12 ((uint16_t)0x1000)
#define GPIO_PIN_13 ((uint16_t)0x2000)
#define GPIO_PIN_14 ((uint16_t)0x4000)
#define GPIO_PIN_15 ((uint16_t)0x8000)
#define GPIO_PIN_All ((uint16_t)0xFFFF)
#define GPIO_PIN_ALL GPIO_PIN_All
#define GPIO_PIN_MASK 0xFFFFU

#define GPIO_MODE_INPUT 0x00U
#define GPIO_MODE_OUTPUT_PP 0x01U
#define GPIO_MODE_OUTPUT_OD 0x11U
#define GPIO_MODE_AF_PP 0x02U
#define GPIO_MODE_AF_OD 0x12U
#define GPIO_MODE_ANALOG 0x03U
#define GPIO_MODE_ANALOG_ADC_CONTROL 0x0BU
/* An event runs no handler, so these are plain inputs. */
#define GPIO_MODE_EVT_RISING GPIO_MODE_INPUT
#define GPIO_MODE_EVT_FALLING GPIO_MODE_INPUT
#define GPIO_MODE_EVT_RISING_FALLING GPIO_MODE_INPUT
#define GPIO_MODE_IT_RISING 0x110000U
#define GPIO_MODE_IT_FALLING 0x210000U
#define GPIO_MODE_IT_RISING_FALLING 0x310000U
#define GPIO_NOPULL 0U
#define GPIO_PULLUP 1U
#define GPIO_PULLDOWN 2U
#define GPIO_SPEED_FREQ_LOW 0U
#define GPIO_SPEED_FREQ_MEDIUM 1U
#define GPIO_SPEED_FREQ_HIGH 2U
#define GPIO_SPEED_FREQ_VERY_HIGH 3U
#define GPIO_SPEED_LOW 0U
#define GPIO_SPEED_MEDIUM 1U
#define GPIO_SPEED_FAST 2U
#define GPIO_SPEED_HIGH 3U

typedef enum { GPIO_PIN_RESET, GPIO_PIN_SET } GPIO_PinState;
typedef struct { uint32_t Pin, Mode, Pull, Speed, Alternate; } GPIO_InitTypeDef;

void HAL_GPIO_Init(GPIO_TypeDef *GPIOx, const GPIO_InitTypeDef *GPIO_Init);
void HAL_GPIO_DeInit(GPIO_TypeDef *GPIOx, uint32_t GPIO_Pin);
GPIO_PinState HAL_GPIO_ReadPin(const GPIO_TypeDef *GPIOx, uint16_t GPIO_Pin);
void HAL_GPIO_WritePin(GPIO_TypeDef *GPIOx, uint16_t GPIO_Pin, GPIO_PinState PinState);
void HAL_GPIO_TogglePin(GPIO_TypeDef *GPIOx, uint16_t GPIO_Pin);
void HAL_GPIO_EXTI_IRQHandler(uint16_t GPIO_Pin);
void HAL_GPIO_EXTI_Callback(uint16_t GPIO_Pin);
void HAL_GPIO_EXTI_Rising_Callback(uint16_t GPIO_Pin);
void HAL_GPIO_EXTI_Falling_Callback(uint16_t GPIO_Pin);

/* `edges` is 1 for the rising edge's flag, 2 for the falling edge's, or 3 for both. */
uint32_t vdev_stm32_exti_flags(uint32_t lines, int edges);
void vdev_stm32_clear_exti_flags(uint32_t lines, int edges);
#define __HAL_GPIO_EXTI_GET_IT(lines) vdev_stm32_exti_flags(lines, 3)
#define __HAL_GPIO_EXTI_CLEAR_IT(lines) vdev_stm32_clear_exti_flags(lines, 3)
#define __HAL_GPIO_EXTI_GET_FLAG __HAL_GPIO_EXTI_GET_IT
#define __HAL_GPIO_EXTI_CLEAR_FLAG __HAL_GPIO_EXTI_CLEAR_IT

/* I2C. Every instance is the board's one bus. */

typedef struct { VDEV_STM32_REGISTERS } I2C_TypeDef;
extern I2C_TypeDef vdev_stm32_i2cs[4];
#define I2C1 (vdev_stm32_i2cs + 0)
#define I2C2 (vdev_stm32_i2cs + 1)
#define I2C3 (vdev_stm32_i2cs + 2)
#define I2C4 (vdev_stm32_i2cs + 3)

#define HAL_I2C_ERROR_NONE 0x00U
#define HAL_I2C_ERROR_BERR 0x01U
#define HAL_I2C_ERROR_ARLO 0x02U
#define HAL_I2C_ERROR_AF 0x04U
#define HAL_I2C_ERROR_OVR 0x08U
#define HAL_I2C_ERROR_DMA 0x10U
#define HAL_I2C_ERROR_TIMEOUT 0x20U
#define HAL_I2C_ERROR_SIZE 0x40U
#define HAL_I2C_ERROR_DMA_PARAM 0x80U
#define HAL_I2C_ERROR_INVALID_PARAM 0x200U
#define HAL_I2C_WRONG_START 0x200U

#define I2C_MEMADD_SIZE_8BIT 1U
#define I2C_MEMADD_SIZE_16BIT 2U
#define I2C_ADDRESSINGMODE_7BIT 1U
#define I2C_DUTYCYCLE_2 0U
#define I2C_DUTYCYCLE_16_9 0x4000U
#define I2C_DUALADDRESS_DISABLE 0U
#define I2C_DUALADDRESS_DISABLED 0U
#define I2C_GENERALCALL_DISABLE 0U
#define I2C_GENERALCALL_DISABLED 0U
#define I2C_NOSTRETCH_DISABLE 0U
#define I2C_NOSTRETCH_DISABLED 0U
#define I2C_OA2_NOMASK 0U
#define I2C_ANALOGFILTER_ENABLE 0U
#define I2C_ANALOGFILTER_ENABLED 0U
#define I2C_ANALOGFILTER_DISABLE 0x1000U

typedef enum {
    HAL_I2C_STATE_RESET = 0x00, HAL_I2C_STATE_READY = 0x20, HAL_I2C_STATE_BUSY_TX = 0x21,
    HAL_I2C_STATE_BUSY_RX = 0x22, HAL_I2C_STATE_BUSY = 0x24, HAL_I2C_STATE_LISTEN = 0x28,
    HAL_I2C_STATE_BUSY_TX_LISTEN = 0x29, HAL_I2C_STATE_BUSY_RX_LISTEN = 0x2A,
    HAL_I2C_STATE_ABORT = 0x60, HAL_I2C_STATE_TIMEOUT = 0xA0, HAL_I2C_STATE_ERROR = 0xE0
} HAL_I2C_StateTypeDef;

typedef struct {
    /* The F1, F2, F4 and L1 have the first two, and the other families `Timing`. */
    uint32_t ClockSpeed, DutyCycle, Timing;
    uint32_t OwnAddress1, AddressingMode, DualAddressMode, OwnAddress2, OwnAddress2Masks;
    uint32_t GeneralCallMode, NoStretchMode;
} I2C_InitTypeDef;

typedef struct __I2C_HandleTypeDef {
    I2C_TypeDef *Instance;
    I2C_InitTypeDef Init;
    HAL_LockTypeDef Lock;
    __IO HAL_I2C_StateTypeDef State;
    __IO uint32_t ErrorCode;
    /* Those of the last _IT or _DMA call. */
    __IO uint32_t Devaddress, Memaddress;
    struct __DMA_HandleTypeDef *hdmatx, *hdmarx;
    /* The State of each of those two. */
    __IO uint32_t *vdev_dma_states[2];
} I2C_HandleTypeDef;

HAL_StatusTypeDef HAL_I2C_Init(I2C_HandleTypeDef *hi2c);
HAL_StatusTypeDef HAL_I2C_DeInit(I2C_HandleTypeDef *hi2c);
void HAL_I2C_MspInit(I2C_HandleTypeDef *hi2c);
void HAL_I2C_MspDeInit(I2C_HandleTypeDef *hi2c);
HAL_StatusTypeDef HAL_I2C_Master_Transmit(I2C_HandleTypeDef *hi2c, uint16_t DevAddress,
                                          uint8_t *pData, uint16_t Size, uint32_t Timeout);
HAL_StatusTypeDef HAL_I2C_Master_Receive(I2C_HandleTypeDef *hi2c, uint16_t DevAddress,
                                         uint8_t *pData, uint16_t Size, uint32_t Timeout);
HAL_StatusTypeDef HAL_I2C_Mem_Write(I2C_HandleTypeDef *hi2c, uint16_t DevAddress,
                                    uint16_t MemAddress, uint16_t MemAddSize, uint8_t *pData,
                                    uint16_t Size, uint32_t Timeout);
HAL_StatusTypeDef HAL_I2C_Mem_Read(I2C_HandleTypeDef *hi2c, uint16_t DevAddress,
                                   uint16_t MemAddress, uint16_t MemAddSize, uint8_t *pData,
                                   uint16_t Size, uint32_t Timeout);
HAL_StatusTypeDef HAL_I2C_IsDeviceReady(I2C_HandleTypeDef *hi2c, uint16_t DevAddress,
                                        uint32_t Trials, uint32_t Timeout);
/* What the _IT and _DMA calls do. `how` is made of these flags. */
enum { VDEV_WRITES = 0, VDEV_READS = 1, VDEV_WITH_POINTER = 2, VDEV_WITH_DMA = 4 };
HAL_StatusTypeDef vdev_stm32_start_i2c(int how, I2C_HandleTypeDef *hi2c, uint16_t target,
                                       uint16_t pointer, uint16_t pointer_size, uint8_t *data,
                                       uint16_t size);
/* This links a channel only within HAL_I2C_MspInit. Its State is busy during a transfer. */
void vdev_stm32_link_dma(const char *member, void *channel, __IO uint32_t *state);
enum { VDEV_DMA_READY = 0, VDEV_DMA_BUSY = 2 };
void HAL_I2C_MasterTxCpltCallback(I2C_HandleTypeDef *hi2c);
void HAL_I2C_MasterRxCpltCallback(I2C_HandleTypeDef *hi2c);
void HAL_I2C_MemTxCpltCallback(I2C_HandleTypeDef *hi2c);
void HAL_I2C_MemRxCpltCallback(I2C_HandleTypeDef *hi2c);
void HAL_I2C_ErrorCallback(I2C_HandleTypeDef *hi2c);
HAL_I2C_StateTypeDef HAL_I2C_GetState(const I2C_HandleTypeDef *hi2c);
uint32_t HAL_I2C_GetError(const I2C_HandleTypeDef *hi2c);

#include "vdev_stm32_rcc.h"
#include "vdev_stm32_setup.h"

#ifdef VDEV_OWN_STAND_INS
/* These drop their arguments, whose names the firmware may not have declared. */
#define HAL_NVIC_SetPriority(...) vdev_stm32_set_unknown_priority()
#define NVIC_SetPriority(...) vdev_stm32_set_unknown_priority()
#define HAL_SYSTICK_Config(...) vdev_stm32_ignore(NULL)
#define HAL_SYSTICK_CLKSourceConfig(...) vdev_stm32_ignore(NULL)
#else
#include "vdev_stm32_extras.h"
#endif

#ifdef __cplusplus
}
#endif
#endif
