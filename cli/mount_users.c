#include "cli/mount_users.h"

#include <ctype.h>
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

#include "cli/folder.h"

#define NAMED_MAX 3

DEFINE_CLEANUP(DIR *, closedir)

static bool link_leads_into(int folder, const char *name, const char *mountpoint) {
        char target[PATH_MAX] = "";

        return readlinkat(folder, name, target, sizeof(target) - 1) > 0 && folder_contains(mountpoint, target);
}

static bool any_link_leads_into(const char *pid, const char *subfolder, const char *mountpoint) {
        CLEANUP(free) char *path = string_format("/proc/%s/%s", pid, subfolder);
        CLEANUP(closedir) DIR *folder = opendir(path);

        for (const struct dirent *entry; folder && (entry = readdir(folder));)
                if (entry->d_type == DT_LNK && link_leads_into(dirfd(folder), entry->d_name, mountpoint))
                        return true;
        return false;
}

static char *describe_process(const char *pid) {
        CLEANUP(free) char *path = string_format("/proc/%s/comm", pid);
        SCOPED(descriptor_close) int fd = open(path, O_RDONLY | O_CLOEXEC);
        char name[64] = "";

        if (fd < 0 || read(fd, name, sizeof(name) - 1) <= 0)
                return string_format("pid %s", pid);
        return string_format("%.*s (pid %s)", (int) strcspn(name, "\n"), name, pid);
}

char *mount_users_describe(const char *mountpoint) {
        CLEANUP(closedir) DIR *processes = opendir("/proc");
        char *list = NULL;
        unsigned count = 0;

        for (const struct dirent *entry; processes && count <= NAMED_MAX && (entry = readdir(processes));) {
                const char *pid = entry->d_name;
                if (!isdigit((unsigned char) *pid) ||
                    !(any_link_leads_into(pid, ".", mountpoint) || any_link_leads_into(pid, "fd", mountpoint)))
                        continue;

                CLEANUP(free) char *before = TAKE(list);
                CLEANUP(free) char *user = ++count > NAMED_MAX ? string_format("and more") : describe_process(pid);
                list = before ? string_format("%s, %s", before, user) : TAKE(user);
        }
        return list;
}
