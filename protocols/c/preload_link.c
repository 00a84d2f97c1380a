/* The connection to the board: one for each process, made when first needed. */
#include "preload.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Above the descriptors that programs expect to get, or pick for themselves. */
enum { HIGH_DESCRIPTOR = 700 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static vdev_client client = {.socket = -1};
static ino_t socket_inode;
static int complained, cancel_state;
static sigset_t signal_mask;
static char address[384], token[256];
static __thread int held;

void *find_next(const char *name)
{
    int saved = errno;
    void *found = NULL;
#ifdef __GLIBC__
    /* A plain lookup can give the version for condition variables of the year 2002. */
    if (!strcmp(name, "pthread_cond_timedwait"))
        found = dlvsym(RTLD_NEXT, name, "GLIBC_2.3.2");
#endif
    found = found ? found : dlsym(RTLD_NEXT, name);
    errno = saved;
    return found;
}

/* The program may have closed the socket, and its number may be another file's by now. */
static int socket_is_ours(void)
{
    struct stat status;
    return !fstat(client.socket, &status) && S_ISSOCK(status.st_mode) &&
           status.st_ino == socket_inode;
}

static void drop(void)
{
    if (!socket_is_ours())
        client.socket = -1;
    vdev_close(&client);
}

static void after_fork(void)
{
    pthread_mutex_init(&lock, NULL);
    drop();
}

/* Read at once, since a program may clear its environment. */
__attribute__((constructor)) static void remember_server(void)
{
    const char *given_address = getenv("VDEV_RUN_CONNECT"), *given_token = getenv("VDEV_TOKEN");
    if (*address || !given_address)
        return;
    snprintf(address, sizeof address, "%s", given_address);
    snprintf(token, sizeof token, "%s", given_token ? given_token : "");
    pthread_atfork(NULL, NULL, after_fork);
}

static int reconnect(void)
{
    struct stat status;
    remember_server();
    drop();
    if (!*address || vdev_connect(&client, address, token))
        return 0;
    int moved = fcntl(client.socket, F_DUPFD_CLOEXEC, HIGH_DESCRIPTOR);
    if (moved >= 0) {
        close(client.socket);
        client.socket = moved;
    }
    socket_inode = fstat(client.socket, &status) ? 0 : status.st_ino;
    complained = 0;
    return 1;
}

/* As in a system call, neither a signal handler nor cancellation can break into a transfer. */
vdev_client *link_acquire(void)
{
    sigset_t all, before;
    int state;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
    pthread_mutex_lock(&lock);
    signal_mask = before;
    cancel_state = state;
    held = 1;
    return (client.linked && socket_is_ours()) || reconnect() ? &client : NULL;
}

int link_release(int status)
{
    sigset_t before = signal_mask;
    int state = cancel_state;
    if (!client.linked && !complained++)
        dprintf(STDERR_FILENO, "vdev: %s\n", client.message);
    held = 0;
    pthread_mutex_unlock(&lock);
    pthread_setcancelstate(state, NULL);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return status;
}

int link_is_held(void)
{
    return held;
}
