/* The preload library, and what its files share.
 *
 * The dynamic linker loads it ahead of the C library, so a program's `open` or `ioctl` comes here.
 * It knows nothing of I2C, GPIO or the board. Each wrapper sends a call that may concern them to
 * `vdev run`, and passes any other on to the C library, as NEXT(name). A request never allocates
 * memory, since allocators read the clock, and so would call back into the library.
 *
 *   link.c         the connection to `vdev run`, and one request over it
 *   lookup.c       finding the C library's functions
 *   paths.c        open, and other calls that take a path
 *   status.c       stat and glob
 *   files.c        read, write and ioctl
 *   locks.c        flock, fcntl and lockf
 *   streams.c      stdio on a device
 *   children.c     exec and posix_spawn
 *   syscall.c      calls that are made by number
 *   waiting.c      how a thread blocks, and is woken
 *   wide_time.c    the forms with 64-bit time, on a 32-bit machine
 *
 * These act only on the manual clock:
 *
 *   clocks.c       reading the time
 *   timed_waits.c  sleeps, and calls with a time limit
 *   timers.c       alarms and timers
 *   threads.c      a new thread's first turn
 *   network.c      noticing a wait for a network peer
 *   python.c       Python's own locks
 */
#ifndef VDEV_PRELOAD_H
#define VDEV_PRELOAD_H

/* These settings make the headers turn `open` into `open64`, or `read` into `__read_chk`. The
 * library defines every one of those names itself, so it must see them unchanged. */
#ifndef WIDE_TIME
#undef _FILE_OFFSET_BITS
#undef _TIME_BITS
#endif
#undef _FORTIFY_SOURCE
#define _GNU_SOURCE

#include <errno.h>
#include <signal.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define EXPORT __attribute__((visibility("default")))
#define PER_THREAD __thread __attribute__((tls_model("initial-exec")))
#define ADDRESS(pointer) ((int64_t)(uintptr_t)(pointer))

/* glibc's version, as in 234 for 2.34; or 0 for another C library. */
#ifdef __GLIBC__
#define GLIBC (__GLIBC__ * 100 + __GLIBC_MINOR__)
#else
#define GLIBC 0
#endif

/* NEXT(read) is the `read` that the program would have called without this library. NEXT_WIDE
 * prefers the function's form for 64-bit time, on a 32-bit machine. */
#define LOOK_UP(name, finder)                                                   \
    __extension__({                                                             \
        static void *cached;                                                    \
        void *found = __atomic_load_n(&cached, __ATOMIC_RELAXED);               \
        if (!found)                                                             \
            __atomic_store_n(&cached, found = finder(#name), __ATOMIC_RELAXED); \
        (__typeof__(&name))found;                                               \
    })
#define NEXT_WIDE(name) LOOK_UP(name, find_next_wide)
#ifdef WIDE_TIME
#define NEXT NEXT_WIDE
#else
#define NEXT(name) LOOK_UP(name, find_next)
#endif

void *find_next(const char *name);
void *find_next_wide(const char *name);

/* Headers declare some pointer arguments as never NULL, so the compiler would drop a plain test.
 * Programs pass NULL all the same. */
static inline int is_null(const void *volatile pointer)
{
    return !pointer;
}

/* The link. ../wire.py declares the same packets and numbers. */

enum operation {
    OPEN, LOCATE, DESCRIBE, LAUNCH, IOCTL, READ, WRITE, VECTOR, SEEK, FLOCK, LOCK, CLOCK, WAIT,
    FINISH, TIMERFD_CREATE, TIMER_CREATE, TIMER_DELETE, TIMER_SET, TIMER_NEXT, TIMER_OVERRUNS,
    COMPANY, TURN
};

enum answer {
    DONE,   /* The value is the call's result. */
    FAILED, /* The value is an errno. */
    PASS,   /* Make the real call. */
    BLOCK,  /* Wait for WAKE_SIGNAL, and then send FINISH. */
    /* link.c deals with these four, which come before the final answer. */
    PEEK,  /* Send some of the program's memory. */
    STORE, /* Write to the program's memory. */
    GIVE,  /* Keep the descriptor that comes with this reply. */
    AWAIT_TURN, /* Wait for WAKE_SIGNAL, and then send the request again. */
    /* This one is never sent: there is no run, or it has ended. */
    UNREACHABLE
};

enum { WINDOWS = 4, LONGEST_WINDOW = 8192, LONGEST_PATH = 512 };

/* A request. Its windows are pieces of the program's memory that are sent along, such as the data
 * of a write. `vdev run` can fetch any other memory with PEEK, but that costs a round trip. */
typedef struct call {
    uint8_t operation;
    /* The connection lasts for this call alone, so its closing does not mean the process ended. */
    uint8_t is_temporary;
    uint8_t pointer_size;
    /* Another thread waits for the link's mutex or the GIL: /proc shows it asleep, but it can
     * run. */
    uint8_t other_thread_runnable;
    int32_t thread;
    /* From `file_id`, or 0. */
    uint64_t file;
    int64_t arguments[5];
    struct {
        uint64_t address, size;
    } windows[WINDOWS];
} call;

#define CALL(kind, id, ...) ((call){.operation = kind, .file = id, .arguments = {__VA_ARGS__}})

void attach_window(call *request, int window, const void *address, size_t size);
/* Send a request and wait for its final answer, whose value goes to `value`. errno is left
 * alone. */
enum answer send_request(call *request, int64_t *value);
/* An answer as a system call would return it: the value, or -1 with errno set. */
int64_t syscall_result(enum answer answer, int64_t value);
int in_a_run(void);
int time_is_simulated(void);
pid_t vdev_run_pid(void);

/* Files. */

/* The number by which `vdev run` knows an open file, or 0 if the descriptor is not one of its. */
uint64_t file_id(int fd);
int is_vdev_mode(mode_t mode);

/* In place of an offset: the file's own position. */
enum { OWN_OFFSET = -1 };

/* Each returns whether `vdev run` has dealt with the call. If so, `result` and errno are set. */
int forward_call(call *request, int64_t *result);
int forward_io(enum operation direction, int fd, const void *data, size_t size, int64_t offset,
               int64_t *result);
int forward_seek(int fd, int64_t offset, int whence, int64_t *result);

/* Define the wrapper `name`. It evaluates `forwarded`, which may set a variable called `result`. If
 * that is false, it calls the C library's function with the remaining arguments. */
#define WRAP(type, name, parameters, forwarded, ...)               \
    EXPORT type name parameters                                    \
    {                                                              \
        int64_t result = 0;                                        \
        return forwarded ? (type)result : NEXT(name)(__VA_ARGS__); \
    }

/* Paths. */

/* Where a path really is, and the device number if it is a character device. */
typedef struct place {
    uint64_t device;
    char path[LONGEST_PATH];
} place;

/* Why a path is looked up: for stat and the like, for opendir, or for realpath. */
enum purpose { TO_ASK, TO_LIST, TO_RESOLVE };

/* The path to use instead of `path`, which may be `path` itself. */
const char *locate(int directory, const char *path, enum purpose purpose, place *found);
/* The place of an open file. Returns 0 if it has none. */
int describe(uint64_t file, place *found);
/* Attach a path as window 0. If it is relative, attach its directory as window 1, using `base`. */
void attach_path(call *request, int directory, const char *path, char base[LONGEST_PATH]);

/* Waiting. waiting.c says how it works. */

#define WAKE_SIGNAL SIGURG
#define SECOND 1000000000LL

/* In place of a clock's id. With UNKNOWN_CLOCK, `vdev run` tells the clock from the deadline. */
enum { RELATIVE = -1, UNKNOWN_CLOCK = -2 };
/* What may end a wait early: another thread or a device; nothing; or a peer on the network. */
enum wait_kind { FOR_EVENT, FOR_TIME_ALONE, FOR_THE_OUTSIDE };

typedef struct wait {
    int64_t deadline, left_ns;
    /* The time limit to give the real call, as a timespec and as poll takes it. It means "for ever"
     * while the wait lasts, and "at once" when its time is up. */
    const void *limit;
    int limit_ms;
    int was_masked, is_blocked, errno_before;
} wait_state;

/* Returns 0 if the wait is not in board time. `ns` is a deadline on `clock`, or with RELATIVE a
 * length. Otherwise make the real call, and then one of the next two. */
int wait_begin(wait_state *state, int clock, int64_t ns, enum wait_kind kind);
/* Returns whether the deadline has come. */
int wait_end(wait_state *state);
/* As `wait_end`, for a real call that gave `result`. Returns whether that call failed with EINTR
 * because the deadline has come. errno is then put back as it was before the wait. */
int wait_timed_out(wait_state *state, long result);
/* As `send_request`, but after BLOCK it waits, until it is answered or a signal interrupts it. */
enum answer send_blocking_request(call *request, int64_t *value);
/* For `send_request`, which has blocked all signals: wait for WAKE_SIGNAL alone, and take one that
 * is pending, such as a second copy. */
void await_wake_signal(void);
void take_pending_wake_signal(void);
/* Wait until it is this thread's turn. */
void take_turn(void);
/* `set` without WAKE_SIGNAL, made in `copy`. NULL stays NULL. */
const sigset_t *without_wake_signal(const sigset_t *set, sigset_t *copy);

/* Times. */

/* About 190 years. Any more would come near to overflowing in nanoseconds. */
#define MAX_SECONDS 6000000000LL

/* Nanoseconds, or -1 for a time that is invalid or as good as never. */
static inline int64_t to_ns(int64_t seconds, int64_t fraction, int64_t unit_ns)
{
    if (seconds < 0 || seconds > MAX_SECONDS || fraction < 0 || fraction >= SECOND / unit_ns)
        return -1;
    return seconds * SECOND + fraction * unit_ns;
}

/* These are macros because the structures differ from file to file: see wide_time.c. */
#define TIMESPEC_TO_NS(time) (is_null(time) ? -1 : to_ns((time)->tv_sec, (time)->tv_nsec, 1))
#define TIMEVAL_TO_NS(time) (is_null(time) ? -1 : to_ns((time)->tv_sec, (time)->tv_usec, 1000))
#define TIMESPEC(ns) \
    ((struct timespec){.tv_sec = (time_t)((ns) / SECOND), .tv_nsec = (long)((ns) % SECOND)})
#define TIMEVAL(ns) \
    ((struct timeval){.tv_sec = (time_t)((ns) / SECOND), .tv_usec = (long)((ns) % SECOND / 1000)})

/* Read a clock in board time. Returns 0 if the real clock is to be read, as for CPU time. */
int read_clock(int clock, int64_t *ns);

/* Python. */

int is_gil_condition(const void *condition);
/* How many threads are waiting for the GIL. */
extern int gil_waiters;
/* Whether this thread has taken one of Python's locks since it last read a clock. */
extern PER_THREAD int took_python_lock;

/* The network. */

/* Whether this is a TCP socket whose peer probably has a reply on the way. */
int awaits_reply(int fd);
enum wait_kind epoll_wait_kind(void);

/* Whether the process has a connection of its own to the board. */
extern int is_board_client;

#endif
