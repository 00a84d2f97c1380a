/* With the manual clock, the program lives on the board's time.
 *
 * A sleep advances the board and returns. A wait for something else really waits, and if it times
 * out the board is brought to its deadline. Reading a clock costs a microsecond, and more the
 * longer a program does nothing else, so that a loop which spins on one comes to an end.
 */
#include "preload.h"

#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/time.h>
#include <threads.h>
#include <time.h>
#include <unistd.h>

#define SECOND 1000000000LL
#define LONGEST_S (100LL * 365 * 86400)

/* What the two kinds of clock showed when the board's time was zero. */
static long long realtime_base, monotonic_base, last_seen, spun;
static int manual = -1;

__attribute__((constructor)) static void remember_clock(void)
{
    const char *bases = getenv("VDEV_RUN_CLOCK");
    if (manual < 0)
        manual = bases && sscanf(bases, "%lld %lld", &realtime_base, &monotonic_base) == 2;
}

static int simulated(void)
{
    if (manual < 0)
        remember_clock();
    return manual && !link_is_held();
}

/* NULL for a clock that goes on as it is, such as one of processor time. */
static const long long *base_of(clockid_t clock)
{
    switch (simulated() ? clock : -1) {
    case CLOCK_REALTIME:
    case CLOCK_REALTIME_COARSE:
        return &realtime_base;
    case CLOCK_MONOTONIC:
    case CLOCK_MONOTONIC_RAW:
    case CLOCK_MONOTONIC_COARSE:
    case CLOCK_BOOTTIME:
        return &monotonic_base;
    default:
        return NULL;
    }
}

void clock_note_progress(void)
{
    spun = 0;
}

enum motion { BY, TO, SPIN };

/* Move the board, and return its time. Without a board, time is kept here. */
static long long move(enum motion motion, long long ns)
{
    int saved = errno;
    vdev_client *client = link_acquire();
    uint64_t now = (uint64_t)last_seen;
    if (motion == TO && client)
        vdev_now(client, &now);
    ns = motion == SPIN ? 1000 + spun / 1000 : motion == TO ? ns - (long long)now : ns;
    ns = ns > 0 ? ns : 0;
    spun = motion == SPIN && spun < 1000 * SECOND ? spun + ns : 0;
    if (ns && (!client || vdev_advance(client, (uint64_t)ns, &now)))
        now = (uint64_t)(last_seen + ns);
    last_seen = (long long)now;
    link_release(0);
    errno = saved;
    return (long long)now;
}

static int valid(const struct timespec *given)
{
    const struct timespec *volatile unchecked = given;
    const struct timespec *time = unchecked;
    return time && time->tv_sec >= 0 && time->tv_sec < LONGEST_S + 2000000000LL &&
           time->tv_nsec >= 0 && time->tv_nsec < SECOND;
}

static long long to_ns(const struct timespec *time)
{
    return time->tv_sec * SECOND + time->tv_nsec;
}

static struct timespec from_ns(long long ns)
{
    return (struct timespec){(time_t)(ns / SECOND), (long)(ns % SECOND)};
}

EXPORT int clock_gettime(clockid_t clock, struct timespec *time)
{
    const long long *base = base_of(clock);
    if (!base)
        return NEXT(clock_gettime)(clock, time);
    *time = from_ns(*base + move(SPIN, 0));
    return 0;
}

EXPORT int gettimeofday(struct timeval *restrict time, void *restrict zone)
{
    struct timeval *volatile wanted = time;
    struct timespec now;
    int result = NEXT(gettimeofday)(time, zone);
    if (!result && wanted && simulated() && !clock_gettime(CLOCK_REALTIME, &now))
        *time = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
    return result;
}

EXPORT time_t time(time_t *out)
{
    struct timespec now;
    if (!simulated() || clock_gettime(CLOCK_REALTIME, &now))
        return NEXT(time)(out);
    return out ? *out = now.tv_sec : now.tv_sec;
}

EXPORT int timespec_get(struct timespec *time, int base)
{
    if (base != TIME_UTC || !simulated())
        return NEXT(timespec_get)(time, base);
    return clock_gettime(CLOCK_REALTIME, time) ? 0 : base;
}

/* Whether a sleep has been taken care of. One that is meant to last for ever is left alone. */
static int slept(const struct timespec *duration)
{
    if (!simulated() || !valid(duration) || duration->tv_sec > LONGEST_S)
        return 0;
    move(BY, to_ns(duration));
    sched_yield();
    pthread_testcancel();
    return 1;
}

EXPORT int nanosleep(const struct timespec *duration, struct timespec *left)
{
    return slept(duration) ? 0 : NEXT(nanosleep)(duration, left);
}

EXPORT int thrd_sleep(const struct timespec *duration, struct timespec *left)
{
    return slept(duration) ? 0 : NEXT(thrd_sleep)(duration, left);
}

EXPORT int usleep(useconds_t us)
{
    struct timespec duration = from_ns(us * 1000LL);
    return slept(&duration) ? 0 : NEXT(usleep)(us);
}

EXPORT unsigned sleep(unsigned seconds)
{
    return slept(&(struct timespec){seconds, 0}) ? 0 : NEXT(sleep)(seconds);
}

EXPORT int clock_nanosleep(clockid_t clock, int flags, const struct timespec *time,
                           struct timespec *left)
{
    const long long *base = base_of(clock);
    if (base && flags & TIMER_ABSTIME && valid(time)) {
        move(TO, to_ns(time) - *base);
        sched_yield();
        pthread_testcancel();
        return 0;
    }
    return base && slept(time) ? 0 : NEXT(clock_nanosleep)(clock, flags, time, left);
}

/* A wait on descriptors, where `length` is in nanoseconds or negative for none. */
#define WAIT(name, has_descriptors, length, parameters, ...)                \
    EXPORT int name parameters                                              \
    {                                                                       \
        long long ns = length;                                              \
        if (ns <= 0 || !simulated())                                        \
            return NEXT(name)(__VA_ARGS__);                                 \
        long long deadline = move(BY, 0) + ns;                              \
        int ready = has_descriptors ? NEXT(name)(__VA_ARGS__) : 0;          \
        if (!ready)                                                         \
            move(TO, deadline);                                             \
        return ready;                                                       \
    }

static long long timeval_ns(const struct timeval *time)
{
    return time && time->tv_sec < LONGEST_S ? time->tv_sec * SECOND + time->tv_usec * 1000LL : -1;
}

WAIT(select, count > 0, timeval_ns(time),
     (int count, fd_set *in, fd_set *out, fd_set *odd, struct timeval *time),
     count, in, out, odd, time)
WAIT(pselect, count > 0, valid(time) ? to_ns(time) : -1,
     (int count, fd_set *in, fd_set *out, fd_set *odd, const struct timespec *time, const sigset_t *mask),
     count, in, out, odd, time, mask)
WAIT(poll, count > 0, ms * 1000000LL, (struct pollfd *fds, nfds_t count, int ms), fds, count, ms)
WAIT(ppoll, count > 0, valid(time) ? to_ns(time) : -1,
     (struct pollfd *fds, nfds_t count, const struct timespec *time, const sigset_t *mask),
     fds, count, time, mask)
WAIT(epoll_wait, 1, ms * 1000000LL, (int fd, struct epoll_event *events, int room, int ms),
     fd, events, room, ms)
WAIT(epoll_pwait, 1, ms * 1000000LL,
     (int fd, struct epoll_event *events, int room, int ms, const sigset_t *mask),
     fd, events, room, ms, mask)

/* A condition variable does not tell its clock, but the two are decades apart. */
static clockid_t guess_clock(const struct timespec *deadline)
{
    int near_today = valid(deadline) && to_ns(deadline) >= realtime_base - 365 * 86400 * SECOND;
    return near_today ? CLOCK_REALTIME : CLOCK_MONOTONIC;
}

/* The kernel would judge a deadline by the real clock, so it is given one as far away on that. */
#define WAIT_UNTIL(name, clock_used, timed_out, parameters, ...)            \
    EXPORT int name parameters                                              \
    {                                                                       \
        clockid_t which = simulated() ? clock_used : -1;                    \
        const long long *base = base_of(which);                             \
        if (!base || !valid(deadline))                                      \
            return NEXT(name)(__VA_ARGS__, deadline);                       \
        struct timespec real;                                               \
        long long left = to_ns(deadline) - *base - move(BY, 0);             \
        NEXT(clock_gettime)(which, &real);                                  \
        real = from_ns(to_ns(&real) + (left > 0 ? left : 0));               \
        int result = NEXT(name)(__VA_ARGS__, &real);                        \
        if (timed_out)                                                      \
            move(TO, to_ns(deadline) - *base);                              \
        return result;                                                      \
    }

WAIT_UNTIL(pthread_cond_timedwait, guess_clock(deadline), result == ETIMEDOUT,
           (pthread_cond_t *condition, pthread_mutex_t *mutex, const struct timespec *deadline),
           condition, mutex)
WAIT_UNTIL(pthread_mutex_timedlock, CLOCK_REALTIME, result == ETIMEDOUT,
           (pthread_mutex_t *mutex, const struct timespec *deadline), mutex)
WAIT_UNTIL(sem_timedwait, CLOCK_REALTIME, result && errno == ETIMEDOUT,
           (sem_t *semaphore, const struct timespec *deadline), semaphore)

#if defined(__GLIBC__) && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 230
WAIT_UNTIL(pthread_cond_clockwait, clock, result == ETIMEDOUT,
           (pthread_cond_t *condition, pthread_mutex_t *mutex, clockid_t clock, const struct timespec *deadline),
           condition, mutex, clock)
WAIT_UNTIL(sem_clockwait, clock, result && errno == ETIMEDOUT,
           (sem_t *semaphore, clockid_t clock, const struct timespec *deadline), semaphore, clock)
#endif
