/* INTn and the pin-change interrupts, as the datasheet has them.
 *
 * In simavr 1.6, writing 1 to a flag sets it, a flag that was set earlier does not interrupt once
 * it is enabled, and a low level does not interrupt if it was there first.
 */
#include <avr_extint.h>
#include <avr_ioport.h>

#include "runner.h"

enum { LOW_LEVEL, ANY_EDGE, FALLING_EDGE, RISING_EDGE, MAX_SOURCES = 24 };

typedef struct {
    avr_int_vector_t *vector;
    /* Only INTn has these. */
    avr_regbit_t *sense;
    int level;
} source;

static source sources[MAX_SOURCES], *sources_end = sources;

static int sense(const source *each)
{
    return each->sense ? avr_regbit_get_array(avr, each->sense, 2) : ANY_EDGE;
}

static void review(void)
{
    for (source *each = sources; each < sources_end; each++) {
        if (sense(each) == LOW_LEVEL) {
            avr_regbit_clear(avr, each->vector->raised);
            request_interrupt(each->vector, !each->level);
        } else {
            request_interrupt(each->vector, avr_regbit_get(avr, each->vector->raised));
        }
    }
}

static void pin_changed(avr_irq_t *irq, uint32_t value, void *param)
{
    source *each = param;
    int level = (uint8_t)value != 0, wanted = sense(each);
    if (level != each->level && (wanted == ANY_EDGE || wanted == FALLING_EDGE + level))
        avr_regbit_set(avr, each->vector->raised);
    each->level = level;
    review();
}

static void write_setting(avr_t *unused, avr_io_addr_t address, uint8_t value, void *param)
{
    avr_core_watch_write(avr, address, value);
    review();
}

static void write_flags(avr_t *unused, avr_io_addr_t address, uint8_t value, void *param)
{
    write_setting(avr, address, avr->data[address] & ~value, param);
}

static void handler_ran(avr_irq_t *irq, uint32_t running, void *param)
{
    if (!running)
        review();
}

static source *add(avr_int_vector_t *vector)
{
    take_register(vector->enable.reg, write_setting);
    take_register(vector->raised.reg, write_flags);
    after_handler(vector, handler_ran);
    sources_end->vector = vector;
    return sources_end++;
}

void pin_interrupts_attach(void)
{
    avr_extint_t *external = (avr_extint_t *)next_module(NULL, "extint");
    external->io.reset = NULL;
    for (int number = 0; number < EXTINT_COUNT && external->eint[number].port_ioctl; number++) {
        __auto_type line = &external->eint[number];
        avr_irq_t *pin = avr_io_getirq(avr, line->port_ioctl, line->port_pin);
        source *made = add(&line->vector);
        made->sense = line->isc;
        take_register(line->isc[0].reg, write_setting);
        avr_unconnect_irq(pin, external->io.irq + number);
        avr_irq_register_notify(pin, pin_changed, made);
    }
    for (avr_io_t *module = NULL; (module = next_module(module, "port"));)
        if (((avr_ioport_t *)module)->pcint.vector)
            add(&((avr_ioport_t *)module)->pcint);
}
