#include "lp5521.h"

#include <errno.h>

#include "hal.h"

enum { ENABLE = 0x00, OP_MODE = 0x01, R_PWM = 0x02, R_CURRENT = 0x05, CONFIG = 0x08, RESET = 0x0D };

static int write_register(uint8_t address, uint8_t reg, uint8_t value)
{
    const uint8_t bytes[] = {reg, value};
    return hal_i2c_write(address, bytes, sizeof bytes);
}

int lp5521_init(uint8_t address)
{
    uint8_t current;
    /* The chip resets before it can acknowledge this write. */
    int status = write_register(address, RESET, 0xFF);
    if (status && status != -EIO)
        return status;
    if ((status = hal_i2c_read(address, R_CURRENT, &current, 1)))
        return status;
    if (current != 0xAF)
        return -ENODEV;
    if ((status = write_register(address, ENABLE, 0x40)) || (status = hal_delay_us(500)))
        return status;
    /* The automatic charge pump and the internal clock; then all channels in direct mode. */
    if ((status = write_register(address, CONFIG, 0x19)))
        return status;
    return write_register(address, OP_MODE, 0x3F);
}

int lp5521_set_color(uint8_t address, uint8_t red, uint8_t green, uint8_t blue)
{
    const uint8_t bytes[] = {R_PWM, red, green, blue};
    return hal_i2c_write(address, bytes, sizeof bytes);
}
