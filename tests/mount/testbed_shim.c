/* Preloaded before umockdev, which holds one lock through every call that takes a path. A thread that calls into the
 * daemon's own mount would keep that lock from the loop that has to answer it. So those threads go around umockdev. */
#include <dlfcn.h>
#include <stdbool.h>
#include <string.h>
#include <sys/prctl.h>

#define THREAD_NAME_SIZE 16

int open64(const char *path, int flags, unsigned mode);
int openat64(int folder, const char *path, int flags, unsigned mode);
int fstatat64(int folder, const char *path, void *status, int flags);

static bool calls_own_mount(void) {
        char name[THREAD_NAME_SIZE] = "";

        prctl(PR_GET_NAME, name);
        return strcmp(name, "notifier") == 0 || strcmp(name, "revisits") == 0 || strcmp(name, "write-back") == 0;
}

static void *next_function(const char *name) {
        return dlsym(calls_own_mount() ? dlopen("libc.so.6", RTLD_LAZY | RTLD_NOLOAD) : RTLD_NEXT, name);
}

int open64(const char *path, int flags, unsigned mode) {
        int (*next)(const char *, int, ...) = next_function("open64");

        return next(path, flags, mode);
}

int openat64(int folder, const char *path, int flags, unsigned mode) {
        int (*next)(int, const char *, int, ...) = next_function("openat64");

        return next(folder, path, flags, mode);
}

int fstatat64(int folder, const char *path, void *status, int flags) {
        int (*next)(int, const char *, void *, int) = next_function("fstatat64");

        return next(folder, path, status, flags);
}
