/* The HAL's tick, the interrupt mask, priorities and sleep.
 *
 * On the chip, the SysTick interrupt counts the tick. So the tick stands still while interrupts are
 * off, and the one interrupt that is pending by then is counted when they come on again. Here the
 * tick is the board's time in milliseconds, less the ticks that were lost in that way.
 */
#include <stdlib.h>

#include "vdev_stm32_private.h"

/* __NOP is mostly the body of a delay loop, so it is charged for a whole turn of one. */
static const uint64_t CYCLES_PER_NOP = 4;
/* An IRQn_Type has one bit for each of the 16 EXTI lines, then one for I2C and one for SysTick. */
enum { INTERRUPT_BITS = 18, EXTI_LINES = 0xFFFF };

/* The project's system_stm32*.c has its own. */
__weak uint32_t SystemCoreClock = 16000000;
__IO uint32_t uwTick;
vdev_stm32_family vdev_stm32_header_family;

static int tick_suspended, i2c_interrupt_enabled;
/* Since when the tick has been suspended or interrupts have been off, or VDEV_NEVER. */
static uint64_t stopped_at_ns = VDEV_NEVER;
static uint64_t lost_ticks;

/* A lower number is more urgent. */
static uint32_t priorities[INTERRUPT_BITS], tick_priority = VDEV_STM32_TICK_PRIORITY;
static uint32_t handler_priority;
static uint64_t handler_began_ns;
static int priorities_unknown;

/* Interrupts. */

void vdev_stm32_set_priority(IRQn_Type interrupt, uint32_t priority)
{
    if (interrupt == SysTick_IRQn)
        tick_priority = priority;
    for (int bit = 0; bit < INTERRUPT_BITS; bit++)
        if (interrupt >> bit & 1)
            priorities[bit] = priority;
}

HAL_StatusTypeDef vdev_stm32_set_unknown_priority(void)
{
    priorities_unknown = 1;
    return vdev_stm32_ignore(NULL);
}

void vdev_stm32_enter_handler(IRQn_Type interrupt)
{
    handler_priority = interrupt ? priorities[__builtin_ctz(interrupt)] : 0;
    handler_began_ns = vdev_host_now();
}

static void enable_interrupt(IRQn_Type interrupt, int enabled)
{
    i2c_interrupt_enabled |= enabled && interrupt == VDEV_I2C_IRQn;
    vdev_stm32_mask_lines((uint32_t)interrupt & EXTI_LINES, !enabled);
    vdev_host_tick();
}

void HAL_NVIC_EnableIRQ(IRQn_Type IRQn)
{
    enable_interrupt(IRQn, 1);
}

void HAL_NVIC_DisableIRQ(IRQn_Type IRQn)
{
    enable_interrupt(IRQn, 0);
}

int vdev_stm32_i2c_interrupt_enabled(void)
{
    return i2c_interrupt_enabled;
}

/* The tick. */

__weak void HAL_MspInit(void)
{
}

__weak void HAL_IncTick(void)
{
    uwTick = uwTick + 1;
}

__weak void HAL_SYSTICK_Callback(void)
{
}

void HAL_SYSTICK_IRQHandler(void)
{
    HAL_SYSTICK_Callback();
}

__weak void SysTick_Handler(void)
{
    HAL_IncTick();
    HAL_SYSTICK_IRQHandler();
}

static void interrupt_for_tick(void)
{
    vdev_stm32_enter_handler(SysTick_IRQn);
    if (!tick_suspended)
        SysTick_Handler();
}

void vdev_stm32_start_tick(void)
{
    vdev_host_every_ms(interrupt_for_tick);
}

HAL_StatusTypeDef HAL_Init(void)
{
    vdev_host_tick();
    vdev_stm32_check_registers();
    vdev_stm32_start_tick();
    HAL_MspInit();
    return HAL_OK;
}

static uint64_t ticks_since_stop(void)
{
    return stopped_at_ns == VDEV_NEVER ? 0 : vdev_host_now() / TICK_NS - stopped_at_ns / TICK_NS;
}

static int tick_is_pending(void)
{
    return !tick_suspended && ticks_since_stop() > 0;
}

static void stop_or_start_tick(int suspended, int interrupts_on)
{
    if (!suspended && interrupts_on) {
        lost_ticks += ticks_since_stop() - tick_is_pending();
        stopped_at_ns = VDEV_NEVER;
    } else if (stopped_at_ns == VDEV_NEVER) {
        stopped_at_ns = vdev_host_now();
    }
    tick_suspended = suspended;
}

/* The tick goes on in a handler, since the priorities may be set where a host build cannot see. */
static void warn_if_handler_blocks_tick(const char *call)
{
    if (!vdev_host_in_handler())
        return;
    if (priorities_unknown)
        vdev_link_warn("tick-stopped", "%s waits in a handler. On the chip that ends only if the "
                       "tick's priority is more urgent", call);
    else if (handler_priority <= tick_priority)
        vdev_link_warn("tick-stopped", "%s waits in a handler of priority %u. On the chip that "
                       "never ends, as the tick's priority of %u is not more urgent", call,
                       (unsigned)handler_priority, (unsigned)tick_priority);
}

__weak uint32_t HAL_GetTick(void)
{
    uint64_t now = vdev_host_read_clock();
    if (!tick_suspended && ticks_since_stop() > 1)
        vdev_link_warn("tick-stopped", "HAL_GetTick stands still, as interrupts are off");
    if (now - handler_began_ns > 2 * TICK_NS)
        warn_if_handler_blocks_tick("a loop on HAL_GetTick");
    return (uint32_t)(now / TICK_NS - ticks_since_stop() - lost_ticks);
}

uint64_t vdev_stm32_after_ticks(uint64_t count)
{
    if (stopped_at_ns != VDEV_NEVER)
        return VDEV_NEVER;
    return (vdev_host_now() / TICK_NS + count) * TICK_NS;
}

/* The HAL waits for one tick more than it is asked to, as the first may be nearly over. */
__weak void HAL_Delay(uint32_t Delay)
{
    if (!vdev_host_interrupts_enabled()) {
        vdev_link_say("HAL_Delay never ends, since interrupts are off and the tick stands still");
        exit(1);
    }
    uint64_t end_ns = vdev_stm32_after_ticks(Delay + 1ULL);
    vdev_host_wait_until(vdev_host_now()); /* A warning needs the board, and this connects. */
    if (tick_suspended)
        vdev_link_warn("tick-stopped", "HAL_Delay never ends, since HAL_SuspendTick has stopped "
                                       "the tick");
    if (!vdev_stm32_systick_is_intact())
        vdev_link_warn("tick-stopped", "HAL_Delay needs SysTick to interrupt every millisecond, "
                                       "and the firmware has set it otherwise");
    warn_if_handler_blocks_tick("HAL_Delay");
    vdev_host_wait_until(end_ns);
}

__weak void HAL_SuspendTick(void)
{
    stop_or_start_tick(1, vdev_host_interrupts_enabled());
}

__weak void HAL_ResumeTick(void)
{
    stop_or_start_tick(0, vdev_host_interrupts_enabled());
}

/* Sleep and the interrupt mask. */

/* A pending interrupt ends the sleep even while interrupts are off, and the tick's is one. */
void __WFI(void)
{
    uint64_t next_tick_ns = (vdev_host_now() / TICK_NS + 1) * TICK_NS;
    if (tick_is_pending())
        vdev_host_tick();
    else
        vdev_host_sleep_until(tick_suspended ? VDEV_NEVER : next_tick_ns);
}

/* The stop modes stop the tick's clock too. */
void vdev_stm32_stop(void)
{
    int was_suspended = tick_suspended;
    stop_or_start_tick(1, vdev_host_interrupts_enabled());
    __WFI();
    stop_or_start_tick(was_suspended, vdev_host_interrupts_enabled());
}

void NVIC_SystemReset(void)
{
    vdev_link_say("the firmware resets the processor, which a host build cannot do");
    exit(1);
}

void __NOP(void)
{
    vdev_host_wait_until(vdev_host_now() + 1 + CYCLES_PER_NOP * SECOND_NS / SystemCoreClock);
}

void __set_PRIMASK(uint32_t priMask)
{
    int interrupts_on = !(priMask & 1);
    stop_or_start_tick(tick_suspended, interrupts_on);
    vdev_host_enable_interrupts(interrupts_on);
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
