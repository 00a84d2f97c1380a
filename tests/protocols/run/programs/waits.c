/* Waits for a minute in each way that there is, and prints how long each took by the clock. */
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <linux/futex.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/times.h>
#include <sys/wait.h>
#include <threads.h>
#include <time.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER, held = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static sem_t semaphore;
static const struct timespec minute = {60, 0};

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static const struct timespec *soon(clockid_t clock)
{
    static struct timespec time;
    clock_gettime(clock, &time);
    time.tv_sec += 60;
    return &time;
}

static void nothing(int number)
{
    (void)number;
}

static void post(union sigval value)
{
    sem_post(value.sival_ptr);
}

static void *hold(void *unused)
{
    pthread_mutex_lock(&held);
    sem_post(&semaphore);
    pause();
    return unused;
}

static void *signal_later(void *unused)
{
    sleep(60);
    pthread_mutex_lock(&mutex);
    pthread_cond_signal(&condition);
    pthread_mutex_unlock(&mutex);
    return unused;
}

static uint64_t expiries(int timer, int flags, struct itimerspec when, unsigned sleep_first)
{
    uint64_t count = 0;
    assert(timerfd_settime(timer, flags, &when, NULL) == 0 && sleep(sleep_first) == 0);
    assert(read(timer, &count, sizeof count) == sizeof count);
    return count;
}

static long ticks_in_a_minute(void)
{
    struct tms unused;
    clock_t began = times(&unused);
    sleep(60);
    return times(&unused) - began;
}

static int sleep_in_a_child(void)
{
    int status;
    if (!vfork())
        _exit(poll(&(struct pollfd){.fd = -1}, 1, 60000));
    wait(&status);
    return status;
}

#define TIME(name, ...)                                   \
    do {                                                  \
        double began = now();                             \
        errno = 0;                                        \
        assert((__VA_ARGS__));                            \
        printf("%s %.3f\n", name, now() - began);         \
    } while (0)

int main(void)
{
    int ends[2], word = 0, poller = epoll_create1(0), timer = timerfd_create(CLOCK_MONOTONIC, 0);
    struct epoll_event event = {EPOLLIN, {0}};
    struct timespec left;
    fd_set set;
    sigset_t all, alarms;
    pthread_t holder, other;
    timer_t by_signal, by_thread;
    cnd_t c11_condition;
    mtx_t c11_mutex;

    assert(!pipe(ends) && !sem_init(&semaphore, 0, 0) && !epoll_ctl(poller, EPOLL_CTL_ADD, ends[0], &event));
    struct pollfd never = {ends[0], POLLIN, 0};
    FD_ZERO(&set);
    FD_SET(ends[0], &set);
    sigfillset(&all);
    sigemptyset(&alarms);
    sigaddset(&alarms, SIGALRM);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = nothing}, NULL);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    pthread_create(&holder, NULL, hold, NULL);
    sem_wait(&semaphore);
    pthread_mutex_lock(&mutex);
    cnd_init(&c11_condition);
    mtx_init(&c11_mutex, mtx_plain);
    mtx_lock(&c11_mutex);

    TIME("sleep", sleep(60) == 0);
    TIME("clock_nanosleep", clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, soon(CLOCK_REALTIME), NULL) == 0);
    TIME("poll", poll(&never, 1, 60000) == 0 && !errno);
    TIME("ppoll", ppoll(&never, 1, &minute, &all) == 0);
    TIME("select", select(ends[0] + 1, &set, NULL, NULL, &(struct timeval){60, 0}) == 0 && !FD_ISSET(ends[0], &set) && !errno);
    TIME("epoll_wait", epoll_wait(poller, &event, 1, 60000) == 0);
    TIME("sigtimedwait", sigtimedwait(&all, NULL, &minute) < 0 && errno == EAGAIN);
    TIME("futex", syscall(SYS_futex, &word, FUTEX_WAIT, 0, (long[]){60, 0}) < 0 && errno == ETIMEDOUT);
    TIME("by-number", syscall(SYS_clock_nanosleep, CLOCK_MONOTONIC, 0, (long[]){60, 0}, NULL) == 0);
    TIME("signalfd", poll(&(struct pollfd){signalfd(-1, &all, 0), POLLIN, 0}, 1, 60000) == 0 && !errno);
    TIME("times", ticks_in_a_minute() / sysconf(_SC_CLK_TCK) == 60);
    TIME("vfork", sleep_in_a_child() == 0);
    TIME("condition", pthread_cond_timedwait(&condition, &mutex, soon(CLOCK_REALTIME)) == ETIMEDOUT);
    TIME("clockwait", pthread_cond_clockwait(&condition, &mutex, CLOCK_MONOTONIC, soon(CLOCK_MONOTONIC)) == ETIMEDOUT);
    TIME("cnd_timedwait", cnd_timedwait(&c11_condition, &c11_mutex, soon(CLOCK_REALTIME)) == thrd_timedout);
    TIME("mutex", pthread_mutex_timedlock(&held, soon(CLOCK_REALTIME)) == ETIMEDOUT);
    TIME("semaphore", sem_timedwait(&semaphore, soon(CLOCK_REALTIME)) < 0 && errno == ETIMEDOUT);
    TIME("join", pthread_timedjoin_np(holder, NULL, soon(CLOCK_REALTIME)) == ETIMEDOUT);
    TIME("signalled", !pthread_create(&other, NULL, signal_later, NULL) &&
         !pthread_cond_timedwait(&condition, &mutex, &(struct timespec){time(NULL) + 3600, 0}));
    TIME("timerfd", expiries(timer, 0, (struct itimerspec){.it_value = minute}, 0) == 1);
    TIME("absolute-timerfd", expiries(timer, TFD_TIMER_ABSTIME, (struct itimerspec){.it_value = *soon(CLOCK_MONOTONIC)}, 0) == 1);
    TIME("periodic-timerfd", expiries(timer, 0, (struct itimerspec){{0, 1000000}, {0, 1000000}}, 60) == 60000);
    close(timer);
    assert(!timer_create(CLOCK_MONOTONIC, NULL, &by_signal));
    TIME("timer", !timer_settime(by_signal, 0, &(struct itimerspec){.it_value = minute}, NULL) &&
         sigwaitinfo(&alarms, NULL) == SIGALRM);
    struct sigevent call = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = post, .sigev_value.sival_ptr = &semaphore};
    assert(!timer_create(CLOCK_REALTIME, &call, &by_thread));
    TIME("timer-thread", !timer_settime(by_thread, TIMER_ABSTIME, &(struct itimerspec){.it_value = *soon(CLOCK_REALTIME)}, NULL) &&
         !sem_wait(&semaphore));
    pthread_sigmask(SIG_UNBLOCK, &alarms, NULL);
    TIME("alarm", !alarm(90) && alarm(60) == 90 && pause() < 0);
    TIME("interrupted-sleep", !setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {60, 0}}, NULL) &&
         nanosleep(&(struct timespec){100, 0}, &left) < 0 && errno == EINTR && left.tv_sec == 40);
    return 0;
}
