/* The calls that libstdc++, Rust and libuv make by number. */
#include "preload.h"

#include <linux/futex.h>
#include <stdarg.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* What the system call takes, whichever time_t the C library has. */
typedef struct {
    long tv_sec, tv_nsec;
} short_time;
typedef struct {
    int64_t tv_sec, tv_nsec;
} wide_time;

static long futex(long number, const long *given, int64_t ns)
{
    wait_state wait;
    int command = (int)given[1] & FUTEX_CMD_MASK;
    int clock = given[1] & FUTEX_CLOCK_REALTIME ? CLOCK_REALTIME : CLOCK_MONOTONIC;
    if (!wait_begin(&wait, command == FUTEX_WAIT ? RELATIVE : clock, ns, FOR_SOMETHING))
        return NEXT(syscall)(number, given[0], given[1], given[2], given[3], given[4], given[5]);
    long result = NEXT(syscall)(number, given[0], given[1], given[2], wait.limit, given[4], given[5]);
    return wait_end(&wait) && result < 0 && errno == EINTR ? (long)outcome(FAILED, ETIMEDOUT) : result;
}

/* As in the C library, all six arguments are taken, though the caller may have given fewer. */
EXPORT __attribute__((no_sanitize("address"))) long syscall(long number, ...)
{
    long given[6];
    va_list more;
    va_start(more, number);
    for (int n = 0; n < 6; n++)
        given[n] = va_arg(more, long);
    va_end(more);
    int command = (int)given[1] & FUTEX_CMD_MASK;
    int waits = command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET;
    /* A sanitizer comes here before anything else works, so other calls are left well alone. */
    switch (number) {
    case SYS_futex:
        if (waits && given[3] && time_is_simulated())
            return futex(number, given, SPEC_NS((short_time *)given[3]));
        break;
#ifdef SYS_futex_time64
    case SYS_futex_time64:
        if (waits && given[3] && time_is_simulated())
            return futex(number, given, SPEC_NS((wide_time *)given[3]));
        break;
#endif
#if GLIBC >= 228
    case SYS_statx:
        return statx((int)given[0], (char *)given[1], (int)given[2], (unsigned)given[3], (void *)given[4]);
#endif
    case SYS_clock_gettime:
        return clock_gettime((clockid_t)given[0], (void *)given[1]);
    case SYS_nanosleep:
        return nanosleep((void *)given[0], (void *)given[1]);
    }
    return NEXT(syscall)(number, given[0], given[1], given[2], given[3], given[4], given[5]);
}
