/* /dev/i2c-N as a file.
 *
 * Each open makes an empty, nameless file whose descriptor can be neither read nor written, and
 * keeps the device's state in its timestamps. So dup, fork and exec share that state as the kernel
 * would, with no table of descriptors. Every call goes to the kernel first, and only one that fails
 * there is looked at, which leaves other files untouched.
 */
#include "preload.h"

#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/xattr.h>
#include <unistd.h>

enum { MARK = 0x76646576, NEITHER_READ_NOR_WRITE = 3 };

static char device_name[24];

__attribute__((constructor)) static void remember_bus(void)
{
    const char *bus = getenv("VDEV_RUN_BUS");
    if (bus && !*device_name)
        snprintf(device_name, sizeof device_name, "i2c-%s", bus);
}

static int names_device(int directory, const char *given)
{
    /* Headers promise the compiler that a path is never NULL, and programs break that promise. */
    const char *volatile unchecked = given;
    const char *path = unchecked;
    if (!path)
        return 0;
    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    if (strncmp(name, "i2c-", 4))
        return 0;
    remember_bus();
    char parent[256] = ".";
    if (strcmp(name, device_name) || (size_t)(name - path) >= sizeof parent)
        return 0;
    memcpy(parent, path, (size_t)(name - path));
    struct stat found, dev;
    int saved = errno;
    int same = !fstatat(directory, parent, &found, 0) && !stat("/dev/", &dev) &&
               found.st_dev == dev.st_dev && found.st_ino == dev.st_ino;
    errno = saved;
    return same;
}

static time_t packed(const device *state)
{
    return state->address | state->ten_bit << 10 | state->pec << 11 | state->readable << 12 |
           state->writable << 13;
}

static int store(int fd, const device *state)
{
    return futimens(fd, (struct timespec[2]){{MARK, 0}, {packed(state), 0}});
}

static int load(int fd, device *state)
{
    struct stat status;
    int saved = errno;
    int ours = !fstat(fd, &status) && status.st_atime == MARK && !status.st_nlink && !status.st_size;
    errno = saved;
    if (ours) {
        unsigned bits = (unsigned)status.st_mtime;
        *state = (device){bits & 0x3FF, bits >> 10 & 1, bits >> 11 & 1, bits >> 12 & 1, bits >> 13 & 1};
    }
    return ours;
}

static long outcome(long result)
{
    if (result >= 0)
        return result;
    errno = (int)-result;
    return -1;
}

static int open_device(int flags)
{
    int access = flags & O_ACCMODE;
    device state = {0, 0, 0, access == O_RDONLY || access == O_RDWR, access == O_WRONLY || access == O_RDWR};
    if (flags & O_DIRECTORY)
        return (int)outcome(-ENOTDIR);
    if (flags & O_CREAT && flags & O_EXCL)
        return (int)outcome(-EEXIST);
    int fd = memfd_create(device_name, MFD_CLOEXEC);
    if (fd < 0)
        return -1;
    char path[40];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    int reopened = NEXT(open)(path, NEITHER_READ_NOR_WRITE | O_CLOEXEC | (flags & O_NONBLOCK));
    int failed = reopened < 0 || store(reopened, &state) || dup3(reopened, fd, flags & O_CLOEXEC) < 0;
    int error = errno;
    if (reopened >= 0)
        close(reopened);
    if (failed)
        close(fd);
    return failed ? (int)outcome(-error) : fd;
}

#define OPEN(name, directory, parameters, ...)                              \
    EXPORT int name parameters                                              \
    {                                                                       \
        va_list more;                                                       \
        va_start(more, flags);                                              \
        int creates = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE;  \
        mode_t mode = creates ? va_arg(more, mode_t) : 0;                   \
        va_end(more);                                                       \
        return names_device(directory, path) ? open_device(flags) : NEXT(name)(__VA_ARGS__, mode); \
    }
#define FIXED_OPEN(name, directory, flags, parameters, ...)                 \
    EXPORT int name parameters                                              \
    {                                                                       \
        return names_device(directory, path) ? open_device(flags) : NEXT(name)(__VA_ARGS__); \
    }

OPEN(open, AT_FDCWD, (const char *path, int flags, ...), path, flags)
OPEN(openat, at, (int at, const char *path, int flags, ...), at, path, flags)
FIXED_OPEN(creat, AT_FDCWD, O_WRONLY, (const char *path, mode_t mode), path, mode)

/* To whoever only asks about it, the device is as /dev/null: a character device open to all. */
#define ASK(name, directory, parameters, ...) ASK_FOR(int, name, directory, parameters, __VA_ARGS__)
#define ASK_FOR(type, name, directory, parameters, ...)                     \
    EXPORT type name parameters                                             \
    {                                                                       \
        path = names_device(directory, path) ? "/dev/null" : path;          \
        return NEXT(name)(__VA_ARGS__);                                     \
    }

ASK(access, AT_FDCWD, (const char *path, int mode), path, mode)
ASK(eaccess, AT_FDCWD, (const char *path, int mode), path, mode)
ASK(euidaccess, AT_FDCWD, (const char *path, int mode), path, mode)
ASK(faccessat, at, (int at, const char *path, int mode, int flags), at, path, mode, flags)
ASK_FOR(ssize_t, getxattr, AT_FDCWD, (const char *path, const char *key, void *out, size_t size),
        path, key, out, size)
ASK_FOR(ssize_t, lgetxattr, AT_FDCWD, (const char *path, const char *key, void *out, size_t size),
        path, key, out, size)

#if defined(__GLIBC__) && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 233
ASK(stat, AT_FDCWD, (const char *path, struct stat *out), path, out)
ASK(lstat, AT_FDCWD, (const char *path, struct stat *out), path, out)
ASK(fstatat, at, (int at, const char *path, struct stat *out, int flags), at, path, out, flags)
ASK(stat64, AT_FDCWD, (const char *path, struct stat64 *out), path, out)
ASK(lstat64, AT_FDCWD, (const char *path, struct stat64 *out), path, out)
ASK(fstatat64, at, (int at, const char *path, struct stat64 *out, int flags), at, path, out, flags)
ASK(statx, at, (int at, const char *path, int flags, unsigned mask, struct statx *out), at, path,
    flags, mask, out)
#endif

EXPORT int ioctl(int fd, unsigned long request, ...)
{
    va_list more;
    va_start(more, request);
    void *argument = va_arg(more, void *);
    va_end(more);
    device state;
    int saved = errno, result = NEXT(ioctl)(fd, request, argument);
    if (result >= 0 || !load(fd, &state))
        return result;
    time_t before = packed(&state);
    long answer = device_ioctl(&state, request, argument);
    if (packed(&state) != before && store(fd, &state))
        return -1;
    errno = saved;
    return (int)outcome(answer);
}

static int refused_device(ssize_t result, int fd, device *state)
{
    return result < 0 && errno == EBADF && load(fd, state);
}

EXPORT ssize_t read(int fd, void *data, size_t size)
{
    device state;
    ssize_t result = NEXT(read)(fd, data, size);
    return refused_device(result, fd, &state) ? outcome(device_read(&state, data, size)) : result;
}

EXPORT ssize_t write(int fd, const void *data, size_t size)
{
    device state;
    ssize_t result = NEXT(write)(fd, data, size);
    return refused_device(result, fd, &state) ? outcome(device_write(&state, data, size)) : result;
}

/* Each piece is a transfer of its own. */
static ssize_t in_pieces(const device *state, const struct iovec *pieces, int count, int writes)
{
    ssize_t total = 0;
    for (const struct iovec *each = pieces; each < pieces + count; each++) {
        if (!each->iov_len)
            continue;
        long done = writes ? device_write(state, each->iov_base, each->iov_len)
                           : device_read(state, each->iov_base, each->iov_len);
        if (done < 0)
            return total ? total : outcome(done);
        total += done;
        if ((size_t)done < each->iov_len)
            break;
    }
    return total;
}

EXPORT ssize_t readv(int fd, const struct iovec *pieces, int count)
{
    device state;
    ssize_t result = NEXT(readv)(fd, pieces, count);
    return refused_device(result, fd, &state) ? in_pieces(&state, pieces, count, 0) : result;
}

EXPORT ssize_t writev(int fd, const struct iovec *pieces, int count)
{
    device state;
    ssize_t result = NEXT(writev)(fd, pieces, count);
    return refused_device(result, fd, &state) ? in_pieces(&state, pieces, count, 1) : result;
}

#ifdef __GLIBC__

int __open_2(const char *path, int flags);
int __open64_2(const char *path, int flags);
int __openat_2(int at, const char *path, int flags);
int __openat64_2(int at, const char *path, int flags);
ssize_t __read_chk(int fd, void *data, size_t size, size_t room);

OPEN(open64, AT_FDCWD, (const char *path, int flags, ...), path, flags)
OPEN(openat64, at, (int at, const char *path, int flags, ...), at, path, flags)
FIXED_OPEN(creat64, AT_FDCWD, O_WRONLY, (const char *path, mode_t mode), path, mode)
FIXED_OPEN(__open_2, AT_FDCWD, flags, (const char *path, int flags), path, flags)
FIXED_OPEN(__open64_2, AT_FDCWD, flags, (const char *path, int flags), path, flags)
FIXED_OPEN(__openat_2, at, flags, (int at, const char *path, int flags), at, path, flags)
FIXED_OPEN(__openat64_2, at, flags, (int at, const char *path, int flags), at, path, flags)

EXPORT ssize_t __read_chk(int fd, void *data, size_t size, size_t room)
{
    return size <= room ? read(fd, data, size) : NEXT(__read_chk)(fd, data, size, room);
}

/* stdio makes its system calls itself, so a stream on the device needs functions of its own. */
static ssize_t stream_read(void *fd, char *data, size_t size)
{
    return read((int)(long)fd, data, size);
}

static ssize_t stream_write(void *fd, const char *data, size_t size)
{
    ssize_t done = write((int)(long)fd, data, size);
    return done < 0 ? 0 : done;
}

static int stream_close(void *fd)
{
    return close((int)(long)fd);
}

static FILE *device_stream(int fd, const char *mode)
{
    cookie_io_functions_t functions = {stream_read, stream_write, NULL, stream_close};
    FILE *stream = fd < 0 ? NULL : fopencookie((void *)(long)fd, mode, functions);
    if (stream)
        stream->_fileno = fd;
    return stream;
}

static FILE *open_stream(const char *path, const char *mode, __typeof__(&fopen) next)
{
    /* `i2cdetect -l` looks for this list, which no kernel has had since 2.4, before sysfs. */
    static __thread char listing[80];
    if (names_device(AT_FDCWD, path)) {
        int access = strchr(mode, '+') ? O_RDWR : *mode == 'r' ? O_RDONLY : O_WRONLY;
        return device_stream(open_device(access | (strchr(mode, 'e') ? O_CLOEXEC : 0)), mode);
    }
    if (!path || !*device_name || strcmp(path, "/proc/bus/i2c"))
        return next(path, mode);
    snprintf(listing, sizeof listing, "%s\ti2c\tvdev\tI2C adapter\n", device_name);
    return fmemopen(listing, strlen(listing), "r");
}

EXPORT FILE *fopen(const char *path, const char *mode)
{
    return open_stream(path, mode, NEXT(fopen));
}

EXPORT FILE *fopen64(const char *path, const char *mode)
{
    return open_stream(path, mode, NEXT(fopen64));
}

EXPORT FILE *fdopen(int fd, const char *mode)
{
    device state;
    return load(fd, &state) ? device_stream(fd, mode) : NEXT(fdopen)(fd, mode);
}

#endif
