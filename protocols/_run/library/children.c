/* A child that would not load this library is started by a launcher that catches its system calls. */
#include "preload.h"

#include <fcntl.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST_WORDS = 8, ROOM = 4 * LONGEST_PATH };

static size_t count_of(char *const words[])
{
    size_t count = 0;
    while (!is_null(words) && words[count])
        count++;
    return count;
}

/* Returns whether the program needs the launcher, and if so fills in the whole command. */
static int needs_launcher(const char *path, int searches, char *const words[], char text[ROOM], char **command)
{
    char base[LONGEST_PATH];
    int64_t count = 0;
    if (is_null(path) || !in_a_run())
        return 0;
    const char *folders = searches ? getenv("PATH") : NULL;
    call request = CALL(LAUNCH, 0, NUMBER(text), ROOM);
    show_path(&request, AT_FDCWD, path, base);
    show(&request, 2, folders, folders ? strlen(folders) : 0);
    if (ask(&request, &count) != DONE || count > MOST_WORDS)
        return 0;
    for (; count--; text += strlen(text) + 1)
        *command++ = text;
    for (size_t n = 0; n < count_of(words); n++)
        *command++ = words[n];
    *command = NULL;
    return 1;
}

/* If the launcher cannot be run, as after dropping root, the program at least is. */
#define STARTS(name, searches, parameters, launched, ...)                 \
    EXPORT int name parameters                                            \
    {                                                                     \
        char text[ROOM], *command[MOST_WORDS + count_of(words) + 1];      \
        if (needs_launcher(path, searches, words, text, command) && !launched) \
            return 0;                                                     \
        return NEXT(name)(__VA_ARGS__);                                   \
    }
#define EXECUTES(name, searches)                                          \
    STARTS(name, searches, (const char *path, char *const words[]), NEXT(execv)(*command, command), path, words)
#define EXECUTES_WITH(name, searches)                                                    \
    STARTS(name, searches, (const char *path, char *const words[], char *const settings[]), \
           NEXT(execve)(*command, command, settings), path, words, settings)
#define SPAWNS(name, searches)                                                           \
    STARTS(name, searches,                                                               \
           (pid_t *pid, const char *path, const posix_spawn_file_actions_t *actions,     \
            const posix_spawnattr_t *options, char *const words[], char *const settings[]), \
           NEXT(posix_spawn)(pid, *command, actions, options, command, settings),        \
           pid, path, actions, options, words, settings)

#define EXECUTES_LIST(name, call)                                         \
    EXPORT int name(const char *path, const char *first, ...)             \
    {                                                                     \
        size_t count = 0;                                                 \
        va_list more;                                                     \
        va_start(more, first);                                            \
        while (va_arg(more, char *))                                      \
            count++;                                                      \
        va_end(more);                                                     \
        char *words[count + 2];                                           \
        words[0] = (char *)first;                                         \
        va_start(more, first);                                            \
        for (size_t n = 0; n <= count; n++)                               \
            words[n + 1] = va_arg(more, char *);                          \
        int result = call;                                                \
        va_end(more);                                                     \
        return result;                                                    \
    }

EXECUTES_LIST(execl, execv(path, words))
EXECUTES_LIST(execlp, execvp(path, words))
EXECUTES_LIST(execle, execve(path, words, va_arg(more, char **)))
EXECUTES(execv, 0)
EXECUTES(execvp, 1)
EXECUTES_WITH(execve, 0)
EXECUTES_WITH(execvpe, 1)
SPAWNS(posix_spawn, 0)
SPAWNS(posix_spawnp, 1)
