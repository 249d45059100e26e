#include "cli/choices.h"

#include <errno.h>

#include "cli/text.h"
#include "common/log.h"
#include "common/posix_disk.h"

#define CHOICES_FILE "choices"
#define CHOICES_VERSION 1
#define FILE_SIZE_LIMIT (64 * KIB)

static int decode(struct bytes encoded, struct choices *ret) {
        CLEANUP(json_decref) json_t *object = json_loadb((const char *) encoded.data, encoded.size, 0, NULL);
        json_int_t version = 0;
        int offline = 0;

        if (!object || json_unpack(object, "{sI}", "version", &version) < 0)
                return -EBADMSG;
        if (version != CHOICES_VERSION)
                return -EPROTONOSUPPORT;
        if (json_unpack(object, "{s?b}", "offline", &offline) < 0)
                return -EBADMSG;

        *ret = (struct choices){ .offline = offline };
        return 0;
}

int choices_load(const char *home_path, struct choices *ret) {
        CLEANUP(disk_close) struct disk *disk = NULL;
        CLEANUP(payload_unref) struct payload *content = NULL;

        int r = posix_disk_open(home_path, &disk);
        if (r >= 0)
                r = disk_load(disk, CHOICES_FILE, FILE_SIZE_LIMIT, &content);
        if (r >= 0)
                r = decode(payload_bytes(content), ret);

        switch (r) {
        case 0:
                return 0;
        case -ENOENT:
                *ret = (struct choices){};
                return 0;
        case -EBADMSG:
        case -EFBIG:
                log_warning("%s/" CHOICES_FILE " is damaged, and counts as offline; 'bluefs online' writes it anew",
                            home_path);
                *ret = (struct choices){ .offline = true };
                return 0;
        case -EPROTONOSUPPORT:
                return log_failure(r, "%s/" CHOICES_FILE " is not of format version %d; use the bluefs that wrote it",
                                   home_path, CHOICES_VERSION);
        default:
                return log_error(r, "cannot read %s/" CHOICES_FILE, home_path);
        }
}

int choices_save(const char *home_path, const struct choices *choices) {
        CLEANUP(disk_close) struct disk *disk = NULL;
        CLEANUP(free)
        char *content = string_format("{\"version\": %d, \"offline\": %s}\n", CHOICES_VERSION,
                                      choices->offline ? "true" : "false");

        int r = posix_disk_open(home_path, &disk);
        if (r >= 0)
                r = disk_save(disk, CHOICES_FILE, bytes_of_string(content));
        if (r < 0)
                return log_failure(r,
                                   "cannot write %s/" CHOICES_FILE " (%s); see that the disk is writable and has room",
                                   home_path, strerror(-r));
        return 0;
}
