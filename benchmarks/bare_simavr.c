/* simavr by itself, as a user's own harness would run it, with a target that acknowledges all.
 * Arguments: the ELF file, and the seconds to run. */
#include <avr_twi.h>
#include <sim_avr.h>
#include <sim_elf.h>
#include <stdlib.h>

static void acknowledge(avr_irq_t *irq, uint32_t value, void *input)
{
    avr_twi_msg_irq_t message = {.u.v = value};
    if (message.u.twi.msg & (TWI_COND_START | TWI_COND_WRITE))
        avr_raise_irq(input, avr_twi_irq_msg(TWI_COND_ACK, message.u.twi.addr, 1));
}

int main(int count, char **arguments)
{
    static elf_firmware_t firmware;
    if (count != 3 || elf_read_firmware(arguments[1], &firmware))
        return 2;
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = 16000000;
    avr_load_firmware(avr, &firmware);
    avr_irq_t *twi = avr_io_getirq(avr, AVR_IOCTL_TWI_GETIRQ(0), 0);
    avr_irq_register_notify(twi + TWI_IRQ_OUTPUT, acknowledge, twi + TWI_IRQ_INPUT);
    for (avr_cycle_count_t end = atof(arguments[2]) * avr->frequency; avr->cycle < end;)
        if (avr_run(avr) != cpu_Running)
            return 1;
    return 0;
}
