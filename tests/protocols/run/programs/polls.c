/* Waits for INT on line 27 in the way that its argument names: first for 20 s, then for longer. */
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/select.h>
#include <unistd.h>

#define CASE(name) if (!strcmp(way, name))

static void nothing(int number)
{
    (void)number;
}

static int wait_for(const char *way, int fd, int seconds)
{
    struct pollfd entry = {fd, POLLIN, POLLERR};
    struct epoll_event event = {EPOLLIN, {0}};
    struct timeval left = {seconds, 0};
    int count = -1, poller = epoll_create1(0);
    fd_set set;
    CASE("poll") {
        count = poll(&entry, 1, seconds * 1000);
        assert(count < 0 || entry.revents == count * POLLIN);
    }
    CASE("ppoll") {
        count = ppoll(&entry, 1, &(struct timespec){seconds, 0}, NULL);
        assert(count < 0 || entry.revents == count * POLLIN);
    }
    CASE("select") {
        FD_ZERO(&set);
        FD_SET(fd, &set);
        count = select(fd + 1, &set, NULL, NULL, &left);
        assert(count < 0 || (FD_ISSET(fd, &set) == count && left.tv_sec == count * 569));
    }
    CASE("epoll") {
        assert(epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event) == 0);
        count = epoll_wait(poller, &event, 1, seconds * 1000);
    }
    return count;
}

int main(int count, char **arguments)
{
    struct gpio_v2_line_event edge;
    struct gpio_v2_line_request request = {
        .offsets = {27}, .num_lines = 1, .config.flags = GPIO_V2_LINE_FLAG_INPUT | GPIO_V2_LINE_FLAG_EDGE_FALLING};
    assert(ioctl(open("/dev/gpiochip0", O_RDWR), GPIO_V2_GET_LINE_IOCTL, &request) == 0);
    if (count > 1) {
        assert(wait_for(arguments[1], request.fd, 20) == 0);
        signal(SIGUSR1, nothing);
        if (!fork())
            _exit(usleep(10500000) || kill(getppid(), SIGUSR1));
        assert(wait_for(arguments[1], request.fd, 20) < 0 && errno == EINTR);
        assert(wait_for(arguments[1], request.fd, 599) == 1);
    }
    assert(read(request.fd, &edge, sizeof edge) == sizeof edge);
    return 0;
}
