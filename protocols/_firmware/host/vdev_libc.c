#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

#include "vdev_libc.h"

#include <dlfcn.h>

void *vdev_libc_find(const char *name)
{
    return dlsym(RTLD_NEXT, name);
}
