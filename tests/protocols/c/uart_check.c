/* The client without sockets, over a link that moves one byte at a time as a UART does. */
#include <stdio.h>
#include <unistd.h>

#include "vdev_client.h"

static long send_one(void *context, const void *data, size_t size)
{
    return write(STDIN_FILENO, data, 1);
}

static long receive_one(void *context, void *data, size_t size)
{
    return read(STDIN_FILENO, data, 1);
}

int main(void)
{
    static vdev_client board;
    vdev_transport uart = {send_one, receive_one, NULL};
    uint8_t r_current = 0x05, value;
    if (vdev_start(&board, uart, NULL) || vdev_write_read(&board, 0x32, &r_current, 1, &value, 1))
        return 1;
    printf("%02x", value);
    return 0;
}
