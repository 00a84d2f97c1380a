/* Firmware has no POSIX, so it may have its own `send`, `read` or `poll`, and the linker would
 * prefer those. VDEV_LIBC(send) is the C library's. */
#ifndef VDEV_LIBC_H
#define VDEV_LIBC_H

#ifdef __cplusplus
extern "C"
#endif
void *vdev_libc_find(const char *name);

/* A static build finds nothing, and has only the linker's choice. */
#define VDEV_LIBC(name) \
    (__extension__({ \
        static __typeof__(&name) found; \
        if (!found) \
            found = (__typeof__(&name))vdev_libc_find(#name); \
        found ? found : &name; \
    }))

#endif
