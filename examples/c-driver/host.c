/* The driver's host build: its HAL on the vdev client, and a check of what it did. */
#include <stdio.h>

#include "hal.h"
#include "lp5521.h"
#include "vdev_client.h"

static vdev_client board;

int hal_i2c_write(uint8_t address, const uint8_t *data, size_t size)
{
    return vdev_write(&board, address, data, size);
}

int hal_i2c_read(uint8_t address, uint8_t reg, uint8_t *data, size_t size)
{
    return vdev_write_read(&board, address, &reg, 1, data, size);
}

int hal_delay_us(uint32_t microseconds)
{
    return vdev_advance(&board, 1000ull * microseconds, NULL);
}

int main(void)
{
    vdev_led_state green;
    uint64_t violations;
    if (vdev_connect(&board, NULL, NULL) || lp5521_init(0x32) || lp5521_set_color(0x32, 255, 51, 0) ||
        vdev_led(&board, 0x32, "G", &green) || vdev_violation_count(&board, &violations)) {
        fprintf(stderr, "failed: %s\n", board.message);
        return 1;
    }
    printf("green: %.0f%% duty at %.1f mA, %d violations\n", 100 * green.duty, green.current_ma,
           (int)violations);
    vdev_close(&board);
    return violations != 0;
}
