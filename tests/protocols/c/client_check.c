/* Exercises the C client against the server in VDEV_CONNECT. The argument picks the scenario. */
#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "vdev_client.h"

static vdev_client board;
static uint8_t reg = 0x05, data[VDEV_MAX_MESSAGE_BYTES + 1];

static void everything(void)
{
    uint8_t light[] = {0x00, 0x40, 0x30, 51, 0, 2}, four = 4, value;
    vdev_message counted[] = {{0x32, VDEV_WRITE, 1, NULL}, {0x32, VDEV_READ_COUNTED, 1, NULL}};
    vdev_led_state led;
    uint64_t before, after, count;
    int level;

    assert(vdev_open_board(&board, "") == 0);
    assert(vdev_write(&board, 0x32, light, sizeof light) == 0);
    assert(vdev_now(&board, &before) == 0 && vdev_advance(&board, 500000, &after) == 0);
    assert(after - before == 500000);
    assert(vdev_led(&board, 0x32, "r", &led) == 0 && led.duty == 0.2 && led.current_ma == 17.5);
    assert(!led.supplied && vdev_violation_count(&board, &count) == 0 && count == 1);
    assert(vdev_write_read(&board, 0x32, &reg, 1, data, VDEV_MAX_MESSAGE_BYTES) == 0);
    assert(data[0] == 0xAF && data[8191 - 255] == 0xAF);
    counted[0].data = &four;
    counted[1].data = data;
    assert(vdev_transfer(&board, counted, 2) == 0 && counted[1].length == 3 && data[2] == 0xAF);
    assert(vdev_read(&board, 0x32, data, sizeof data) == -EINVAL);
    assert(vdev_led(&board, 0x32, "X", &led) == -ENOENT && strstr(board.message, "R, G, B"));
    assert(vdev_write(&board, 0x32, "\x0d\xff", 2) == -EIO && board.failed_byte == 1);
    assert(vdev_peek(&board, 0x32, 0x02, &value) == 0 && value == 0);
    assert(vdev_set_input(&board, 0x32, "VDD", 9) == -EINVAL);
    assert(vdev_set_pin(&board, 0x32, "EN", VDEV_LOW) == 0);
    assert(vdev_pin(&board, 0x32, "EN", &level) == 0 && !level);
    assert(vdev_read(&board, 0x32, data, 1) == -ENXIO && board.failed_byte == -1);
}

int main(int count, char **arguments)
{
    int status = vdev_connect(&board, NULL, NULL);
    if (status || count < 2) {
        printf("%d %s\n", -status, board.message);
        return 0;
    }
    if (!strcmp(arguments[1], "everything"))
        everything();
    else
        for (int round = 0; round < 6; round++) {
            printf("%d\n", -vdev_write_read(&board, 0x32, &reg, 1, data, 1));
            fflush(stdout);
            vdev_recover_bus(&board);
        }
    vdev_close(&board);
    return 0;
}
