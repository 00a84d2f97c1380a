/* An LP5521 driver for any Linux board with EN on GPIO 17 and INT on GPIO 27.
 *
 * It raises EN, has the red engine fade in and hold for half a minute, sleeps until the engine's
 * interrupt, and reads STATUS. Nothing in it knows of vdev:
 *
 *     cc examples/linux-driver/fade.c -o fade
 *     vdev run --clock manual --strict --gpio 17=lp5521.EN --gpio 27=lp5521.INT -- ./fade
 */
#include <err.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <linux/i2c-dev.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { EN_LINE = 17, INT_LINE = 27, ADDRESS = 0x32 };
enum { ENABLE = 0x00, OP_MODE = 0x01, CONFIG = 0x08, STATUS = 0x0C, R_PROGRAM = 0x10 };
enum { CHIP_EN = 0x40, R_RUN = 0x20, R_LOAD = 0x10, R_INT = 0x04 };

static const uint8_t program[] = {
    R_PROGRAM,
    0x08, 0x7F, /* ramp up by 128 steps in half a second */
    0x7F, 0x00, /* wait a second */
    0xAE, 0x81, /* go back to the wait, 29 times */
    0xD0, 0x00, /* end, with an interrupt */
};

static int bus;

static int request_line(int chip, unsigned line, uint64_t flags)
{
    struct gpio_v2_line_request request = {
        .offsets = {line}, .num_lines = 1, .consumer = "fade", .config.flags = flags};
    if (ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &request))
        err(1, "line %u", line);
    return request.fd;
}

static void send(const uint8_t *bytes, size_t size)
{
    if (write(bus, bytes, size) < 0)
        err(1, "register 0x%02x", bytes[0]);
}

static void set(uint8_t reg, uint8_t value, useconds_t then_wait)
{
    send((uint8_t[]){reg, value}, 2);
    usleep(then_wait);
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

int main(void)
{
    int chip = open("/dev/gpiochip0", O_RDWR);
    if (chip < 0)
        err(1, "/dev/gpiochip0");
    if ((bus = open("/dev/i2c-1", O_RDWR)) < 0 || ioctl(bus, I2C_SLAVE, ADDRESS))
        err(1, "/dev/i2c-1");
    int enable = request_line(chip, EN_LINE, GPIO_V2_LINE_FLAG_OUTPUT);
    int interrupt = request_line(chip, INT_LINE, GPIO_V2_LINE_FLAG_INPUT | GPIO_V2_LINE_FLAG_EDGE_FALLING);

    if (ioctl(enable, GPIO_V2_LINE_SET_VALUES_IOCTL, &(struct gpio_v2_line_values){1, 1}))
        err(1, "EN");
    usleep(1000);
    set(ENABLE, CHIP_EN, 500);
    set(CONFIG, 0x19, 0); /* the automatic charge pump and the internal clock */
    set(OP_MODE, R_LOAD, 200);
    send(program, sizeof program);
    set(OP_MODE, R_RUN, 200);
    set(ENABLE, CHIP_EN | R_RUN, 0);
    double began = now();

    struct gpio_v2_line_event edge;
    if (poll(&(struct pollfd){interrupt, POLLIN, 0}, 1, 60000) != 1)
        errx(1, "no interrupt within a minute");
    uint8_t status = STATUS;
    if (read(interrupt, &edge, sizeof edge) < 0 || write(bus, &status, 1) < 0 || read(bus, &status, 1) < 0)
        err(1, "STATUS");
    printf("INT fell after %.1f s; STATUS is 0x%02x\n", (double)edge.timestamp_ns / 1e9 - began, status);
    return !(status & R_INT);
}
