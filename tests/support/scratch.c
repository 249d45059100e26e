#include "tests/support/scratch.h"

#include <errno.h>
#include <ftw.h>
#include <stdio.h>

#include "tests/support/test.h"

#define OPEN_FOLDERS_MAX 16

char *scratch_new(void) {
        const char *parent = getenv("TMPDIR");
        char *path = string_format("%s/bluefs-test-XXXXXX", parent && *parent ? parent : "/tmp");

        if (!mkdtemp(path))
                FAIL("cannot make %s: %s", path, strerror(errno));
        return path;
}

static int remove_one(const char *path, const struct stat *attributes, int type, struct FTW *position) {
        (void) attributes, (void) type, (void) position;
        return remove(path);
}

void scratch_remove(char *path) {
        if (nftw(path, remove_one, OPEN_FOLDERS_MAX, FTW_DEPTH | FTW_PHYS | FTW_MOUNT) < 0)
                FAIL("cannot remove %s: %s", path, strerror(errno));
        free(path);
}
