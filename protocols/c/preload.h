/* What the parts of the library behind `vdev run` share. */
#ifndef VDEV_PRELOAD_H
#define VDEV_PRELOAD_H

/* The library defines both names of each large-file or checked function itself. */
#undef _FILE_OFFSET_BITS
#undef _TIME_BITS
#undef _FORTIFY_SOURCE
#define _GNU_SOURCE

#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <sys/types.h>

#include "vdev_client.h"

#define EXPORT __attribute__((visibility("default")))

/* The function that this library's one of the same name hides. */
#define NEXT(name)                                                        \
    __extension__({                                                       \
        static void *cached;                                              \
        void *found = __atomic_load_n(&cached, __ATOMIC_RELAXED);         \
        if (!found)                                                       \
            __atomic_store_n(&cached, found = find_next(#name), __ATOMIC_RELAXED); \
        (__typeof__(&name))found;                                         \
    })

void *find_next(const char *name);

/* The process's one connection, kept until link_release. NULL if the server cannot be reached. */
vdev_client *link_acquire(void);
/* Returns `status`, after saying on standard error why the link failed, if it did. */
int link_release(int status);
int link_is_held(void);

/* An open /dev/i2c-N, as the kernel keeps it for each open file. */
typedef struct device {
    unsigned address, ten_bit, pec, readable, writable;
} device;

/* These return what the system call does, or a negative errno. */
long device_ioctl(device *state, unsigned long request, void *argument);
long device_read(const device *state, void *data, size_t size);
long device_write(const device *state, const void *data, size_t size);

/* Tell the clocks that the program is doing more than spinning on them. */
void clock_note_progress(void);

#endif
