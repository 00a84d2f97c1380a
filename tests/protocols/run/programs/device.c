/* Uses /dev/i2c-1 in the way that its argument names. */
#define _GNU_SOURCE
#include <assert.h>
#include <fcntl.h>
#include <glob.h>
#include <linux/i2c-dev.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define CASE(name) if (!strcmp(arguments[1], name))

static volatile int signals;

static void count_signal(int number)
{
    signals += number > 0;
}

static long long now_us(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000LL + time.tv_nsec / 1000;
}

static void *enable(void *fd)
{
    assert(write(*(int *)fd, "\0\xc0", 2) == 2);
    return NULL;
}

int main(int count, char **arguments)
{
    unsigned char bytes[3] = {5};
    int fd = open("/dev/i2c-1", O_RDWR), status;
    assert(count > 1 && ioctl(fd, I2C_SLAVE, 0x32) == 0);
    CASE("offsets") {
        assert(pwrite(fd, bytes, 1, 77) == 1 && pread(fd, bytes, 3, 99) == 3);
    }
    CASE("unbuffered") {
        FILE *stream = fopen("/dev/i2c-1", "r+");
        setvbuf(stream, NULL, _IONBF, 0);
        assert(ioctl(fileno(stream), I2C_SLAVE, 0x32) == 0);
        assert(fwrite(bytes, 1, 1, stream) == 1 && fread(bytes, 1, 3, stream) == 3);
    }
    CASE("reopened") {
        assert(dup2(fd, 0) == 0);
        int by_proc = open("/proc/self/fd/0", O_WRONLY), by_dev = open("/dev/stdin", O_RDONLY);
        assert(read(by_proc, bytes, 1) < 0 && ioctl(by_proc, I2C_SLAVE, 0x32) + ioctl(by_dev, I2C_SLAVE, 0x32) == 0);
        assert(write(by_proc, bytes, 1) == 1 && read(by_dev, bytes, 3) == 3);
    }
    CASE("inherited") {
        assert(dup2(fd, 1) == 1);
        execlp("sh", "sh", "-c", "env printf '\\005'; head -c3 <&1 >/dev/null", NULL);
    }
    CASE("dropping-root") {
        assert(setuid(65534) == 0 && ioctl(fd, I2C_SLAVE, 0x32) == 0 && write(fd, bytes, 1) == 1);
        if (!fork())
            _exit(read(fd, bytes, 3) != 3);
        assert(wait(&status) > 0 && status == 0);
    }
    CASE("found") {
        struct stat by_name, by_number;
        glob_t found;
        assert(stat("/dev/i2c-1", &by_name) == 0 && fstat(fd, &by_number) == 0);
        assert(S_ISCHR(by_number.st_mode) && by_number.st_rdev == makedev(89, 1));
        assert(by_name.st_ino == by_number.st_ino && by_name.st_rdev == by_number.st_rdev);
        assert(glob("/dev/i2c-[1]", 0, NULL, &found) == 0);
        assert(write(fd, bytes, 1) == 1 && read(fd, bytes, 3) == 3);
    }
    CASE("interrupted") {
        sigaction(SIGALRM, &(struct sigaction){.sa_handler = count_signal, .sa_flags = SA_RESTART}, NULL);
        setitimer(ITIMER_REAL, &(struct itimerval){{0, 200}, {0, 200}}, NULL);
        for (int n = 0; n < 1000; n++)
            assert(write(fd, bytes, 1) == 1);
        assert(signals > 10);
    }
    CASE("woken") {
        struct timespec left;
        sigaction(SIGUSR1, &(struct sigaction){.sa_handler = count_signal}, NULL);
        if (!fork())
            _exit(sleep(40) || kill(getppid(), SIGUSR1));
        assert(nanosleep(&(struct timespec){100, 0}, &left) < 0 && signals == 1 && left.tv_sec == 60);
    }
    CASE("delay") {
        assert(write(fd, "\0\x40", 2) == 2);
        if (!strcmp(arguments[2], "sleep"))
            usleep(500);
        if (!strncmp(arguments[2], "select", 6))
            select(0, NULL, NULL, NULL, &(struct timeval){0, 500});
        if (!strcmp(arguments[2], "select-and-look"))
            now_us();
        if (!strcmp(arguments[2], "foreign"))
            poll(&(struct pollfd){1, POLLPRI, 0}, 1, 1);
        if (!strcmp(arguments[2], "spin"))
            for (long long end = now_us() + 5000; now_us() < end;)
                continue;
        if (!strcmp(arguments[2], "clock"))
            for (clock_t end = clock() + 50000; clock() < end;)
                continue;
        if (!strcmp(arguments[2], "timed"))
            usleep(500), now_us();
        if (!strcmp(arguments[2], "look"))
            now_us();
        if (!strcmp(arguments[2], "look-and-hand-over")) {
            pthread_t thread;
            now_us();
            return pthread_create(&thread, NULL, enable, &fd) || pthread_join(thread, NULL);
        }
        enable(&fd);
    }
    return 0;
}
