/* Prints the seconds for one register read: through /dev/i2c-1 if given an argument, else through
 * the C client. */
#define _POSIX_C_SOURCE 200809L
#include <fcntl.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <time.h>

#include "vdev_client.h"

enum { READS = 5000 };

int main(int count, char **arguments)
{
    static vdev_client board;
    union i2c_smbus_data data;
    struct i2c_smbus_ioctl_data call = {I2C_SMBUS_READ, 0x05, I2C_SMBUS_BYTE_DATA, &data};
    struct timespec began, ended;
    int bus = count > 1 ? open(arguments[1], O_RDWR) : -1;

    if (count > 1 ? ioctl(bus, I2C_SLAVE, 0x32) : vdev_connect(&board, NULL, NULL))
        return 1;
    clock_gettime(CLOCK_MONOTONIC, &began);
    for (int n = 0; n < READS; n++) {
        int failed = count > 1 ? ioctl(bus, I2C_SMBUS, &call)
                               : vdev_write_read(&board, 0x32, &call.command, 1, &data.byte, 1);
        if (failed || data.byte != 0xAF)
            return 1;
    }
    clock_gettime(CLOCK_MONOTONIC, &ended);
    printf("%.9f\n", (ended.tv_sec - began.tv_sec + (ended.tv_nsec - began.tv_nsec) / 1e9) / READS);
    return 0;
}
