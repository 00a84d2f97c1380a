/* Uses /dev/i2c-1 from many threads and processes at once, by each way of opening it. */
#define _GNU_SOURCE
#include <assert.h>
#include <fcntl.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>

static int shared;

static void *hammer(void *argument)
{
    for (int round = 0; round < 200; round++) {
        uint8_t out[] = {0x02, (uint8_t)(uintptr_t)argument}, in = 0;
        struct i2c_msg messages[] = {{0x32, 0, 2, out}, {0x32, 0, 1, out}, {0x32, I2C_M_RD, 1, &in}};
        struct i2c_rdwr_ioctl_data transfer = {messages, 3};
        assert(ioctl(shared, I2C_RDWR, &transfer) == 3 && in == out[1]);
    }
    return NULL;
}

static void check(int fd)
{
    uint8_t byte = 0x05;
    assert(ioctl(fd, I2C_SLAVE, 0x32) == 0 && write(fd, &byte, 1) == 1);
    assert(read(fd, &byte, 1) == 1 && byte == 0xAF);
}

int main(void)
{
    pthread_t threads[4];
    FILE *stream = fopen("/dev/i2c-1", "r+");
    int folder = open("/dev", O_RDONLY), pipe_ends[2], status;
    char text[3] = "";

    check(fileno(stream));
    check(open64("/dev/i2c-1", O_RDWR));
    check(openat(folder, "i2c-1", O_RDWR | O_CLOEXEC));
    check(dup2(fileno(stream), 100));
    check(fcntl(100, F_DUPFD, 200));
    assert(fclose(stream) == 0 && close(100) == 0 && open("/dev/i2c-77", O_RDWR) < 0);

    /* A number that was the bus is an ordinary file once it has been given to one. */
    assert(pipe(pipe_ends) == 0 && dup2(pipe_ends[1], 200) == 200 && write(200, "ok", 2) == 2);
    assert(read(pipe_ends[0], text, 2) == 2);

    shared = open("/dev/i2c-1", O_RDWR);
    for (uintptr_t n = 0; n < 4; n++)
        assert(pthread_create(&threads[n], NULL, hammer, (void *)(n + 1)) == 0);
    if (!fork()) {
        hammer((void *)9);
        _exit(0);
    }
    for (int n = 0; n < 4; n++)
        pthread_join(threads[n], NULL);
    assert(wait(&status) > 0 && status == 0);
    puts(text);
    return 0;
}
