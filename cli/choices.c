#include "cli/choices.h"

#include <errno.h>

#include "cli/membership.h"
#include "cli/text.h"
#include "common/log.h"
#include "common/posix_disk.h"

#define CHOICES_FILE "choices"
#define CHOICES_VERSION 1
#define FILE_SIZE_LIMIT (64 * KIB)

static enum override read_override(const json_t *value) {
        return !json_is_boolean(value) ? OVERRIDE_NONE : json_is_true(value) ? OVERRIDE_ON : OVERRIDE_OFF;
}

static json_t *write_override(enum override override) {
        return override == OVERRIDE_NONE ? json_null() : json_boolean(override == OVERRIDE_ON);
}

static int decode(struct bytes encoded, struct choices *ret) {
        CLEANUP(json_decref) json_t *object = json_loadb((const char *) encoded.data, encoded.size, 0, NULL);
        json_int_t version = 0, knob = CHOICES_DEFAULT.knob;
        int offline = 0;

        if (!object || json_unpack(object, "{sI}", "version", &version) < 0)
                return -EBADMSG;
        if (version != CHOICES_VERSION)
                return -EPROTONOSUPPORT;
        if (json_unpack(object, "{s?b s?I}", "offline", &offline, "knob", &knob) < 0 || knob < 0 || knob > KNOB_MAX)
                return -EBADMSG;

        *ret = (struct choices){ offline, read_override(json_object_get(object, "on_battery")),
                                 read_override(json_object_get(object, "metered")), (unsigned) knob };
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
                *ret = CHOICES_DEFAULT;
                return 0;
        case -EBADMSG:
        case -EFBIG:
                log_warning("%s/" CHOICES_FILE " is damaged, and counts as offline; 'bluefs online' writes it anew",
                            home_path);
                *ret = CHOICES_DEFAULT;
                ret->offline = true;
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
        CLEANUP(json_decref)
        json_t *object = json_pack("{si sb so so si}", "version", CHOICES_VERSION, "offline", choices->offline,
                                   "on_battery", write_override(choices->on_battery), "metered",
                                   write_override(choices->metered), "knob", (int) choices->knob);
        CLEANUP(free) char *line = json_dumps(object, 0);
        CLEANUP(free) char *content = line ? string_format("%s\n", line) : NULL;

        int r = content ? posix_disk_open(home_path, &disk) : -ENOMEM;
        if (r >= 0)
                r = disk_save(disk, CHOICES_FILE, bytes_of_string(content));
        if (r < 0)
                return log_failure(r,
                                   "cannot write %s/" CHOICES_FILE " (%s); see that the disk is writable and has room",
                                   home_path, strerror(-r));
        return 0;
}

int choices_begin_change(struct home **ret_home, struct choices *ret) {
        struct membership membership;

        int r = home_find(ret_home);
        if (r >= 0)
                r = membership_require((*ret_home)->path, &membership);
        if (r >= 0)
                r = home_lock_for_change(*ret_home);
        return r < 0 ? r : choices_load((*ret_home)->path, ret);
}
