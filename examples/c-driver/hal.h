/* All that the driver needs of its platform. Each call returns 0 or a negative errno. */
#ifndef HAL_H
#define HAL_H

#include <stddef.h>
#include <stdint.h>

int hal_i2c_write(uint8_t address, const uint8_t *data, size_t size);
int hal_i2c_read(uint8_t address, uint8_t reg, uint8_t *data, size_t size);
int hal_delay_us(uint32_t microseconds);

#endif
