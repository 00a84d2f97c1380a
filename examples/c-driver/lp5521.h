/* A small LP5521 driver, as firmware would have it. Each call returns 0 or a negative errno. */
#ifndef LP5521_H
#define LP5521_H

#include <stdint.h>

int lp5521_init(uint8_t address);
int lp5521_set_color(uint8_t address, uint8_t red, uint8_t green, uint8_t blue);

#endif
