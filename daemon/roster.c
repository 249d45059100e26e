#include "daemon/roster.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>

#include "common/log.h"
#include "daemon/device_set.h"
#include "devices/cache_probe.h"

#define ROSTER_PATH INDEXES_FOLDER "/roster"
#define ROSTER_MAGIC "BlueFSro"
#define ROSTER_FORMAT_VERSION 1
#define FILE_SIZE_LIMIT (256 * MIB)
#define ESTIMATES_SIZE_MAX KIB
#define NUMBER_SIZE_MAX 12

struct roster {
        struct loop *loop;
        struct disk *home;
        ARRAY(struct roster_entry *) entries;

        struct worker *worker; /* started by the first save */
        struct job job;
        struct payload *saving; /* or NULL */
        int result;
        bool is_due;
        struct wait_list due, under_way;
};

static struct roster_entry *append(struct roster *roster, struct roster_entry entry) {
        return ARRAY_APPEND(&roster->entries, memory_duplicate(&entry, sizeof(entry)));
}

void roster_remove(struct roster *roster, struct roster_entry *entry) {
        size_t kept = 0;

        ARRAY_FOREACH (each, &roster->entries)
                if (*each != entry)
                        roster->entries.items[kept++] = *each;
        roster->entries.count = kept;
        charter_release(&entry->charter);
        free(entry->folder);
        payload_unref(entry->estimates);
        free(entry);
}

static void clear(struct roster *roster) {
        while (roster->entries.count > 0)
                roster_remove(roster, roster->entries.items[0]);
}

static struct payload *encode(const struct roster *roster) {
        struct writer writer = {};

        write_raw(&writer, ROSTER_MAGIC, strlen(ROSTER_MAGIC));
        write_u32(&writer, ROSTER_FORMAT_VERSION);
        ARRAY_FOREACH (each, &roster->entries) {
                const struct roster_entry *entry = *each;
                struct charter charter = entry->charter;

                charter.size = entry->size_is_set ? charter.size : CHARTER_UNSET;
                charter.delay = entry->delay_is_set ? charter.delay : CHARTER_UNSET;
                write_u64(&writer, entry->id.value);
                write_charter(&writer, &charter);
                write_bytes(&writer, bytes_of_string(entry->folder ?: ""));
                write_u64(&writer, entry->used);
                write_u8(&writer, entry->shown);
                write_u8(&writer, entry->forgotten);
                write_u8(&writer, entry->emulates);
                write_bytes(&writer, entry->estimates ? payload_bytes(entry->estimates) : (struct bytes){});
        }
        write_u64(&writer, checksum(0, writer_bytes(&writer)));
        return writer_finish(&writer);
}

static int decode(struct roster *roster, struct bytes content) {
        struct reader whole = reader_of(content);
        struct reader reader = reader_of(read_span(&whole, content.size - MIN(content.size, sizeof(uint64_t))));

        if (read_u64(&whole) != checksum(0, reader.rest) ||
            !bytes_equal(read_span(&reader, strlen(ROSTER_MAGIC)), bytes_of_string(ROSTER_MAGIC)))
                return -EBADMSG;
        if (read_u32(&reader) != ROSTER_FORMAT_VERSION)
                return -EPROTONOSUPPORT;

        while (reader_more(&reader)) {
                struct roster_entry entry = { { read_u64(&reader) } };

                entry.charter = read_charter(&reader);
                entry.size_is_set = entry.charter.size != CHARTER_UNSET;
                entry.delay_is_set = entry.charter.delay != CHARTER_UNSET;
                entry.folder = read_text(&reader, PATH_MAX);
                entry.used = read_u64(&reader);
                entry.shown = read_bool(&reader);
                entry.forgotten = read_bool(&reader);
                entry.emulates = read_bool(&reader);
                entry.estimates = payload_copy(read_bytes(&reader, ESTIMATES_SIZE_MAX));
                append(roster, entry);
        }
        reader_require(&reader, roster->entries.count > SLOT_LOCAL);
        return reader_finish(&reader);
}

static void apply_defaults(struct roster_entry *entry, uint64_t size, usec_t delay) {
        if (!entry->size_is_set)
                entry->charter.size = size;
        if (!entry->delay_is_set)
                entry->charter.delay = delay;
}

static void run_save(struct job *job) {
        struct roster *roster = CONTAINER_OF(job, struct roster, job);

        roster->result = disk_make_folder(roster->home, INDEXES_FOLDER);
        if (roster->result >= 0)
                roster->result = disk_save(roster->home, ROSTER_PATH, payload_bytes(roster->saving));
}

static void start_save(struct roster *roster) {
        if (!roster->is_due || roster->saving)
                return;
        roster->is_due = false;
        roster->saving = encode(roster);
        wait_list_move(&roster->due, &roster->under_way);
        if (!roster->worker)
                roster->worker = worker_new(roster->loop, "roster");
        worker_submit(roster->worker, &roster->job);
}

static void finish_save(struct job *job) {
        struct roster *roster = CONTAINER_OF(job, struct roster, job);

        if (roster->result < 0)
                log_line(LOG_LEVEL_WARNING, roster->result, "cannot write " ROSTER_PATH " in the home");
        wait_list_wake(&roster->under_way, roster->result);
        payload_unref(TAKE(roster->saving));
        start_save(roster);
}

void roster_save(struct roster *roster, struct waiter *waiter) {
        if (waiter)
                wait_list_add(&roster->due, waiter);
        roster->is_due = true;
        start_save(roster);
}

int roster_open(struct loop *loop, struct disk *home, const struct wolverine_settings *settings, struct roster **ret) {
        CLEANUP(payload_unref) struct payload *content = NULL;
        struct roster *roster = NEW(struct roster);

        *roster = (struct roster){ loop, home, .job = { run_save, finish_save } };
        wait_list_init(&roster->due);
        wait_list_init(&roster->under_way);

        int r = disk_load(home, ROSTER_PATH, FILE_SIZE_LIMIT, &content);
        if (r >= 0)
                r = decode(roster, payload_bytes(content));
        if (r < 0 && r != -ENOENT && r != -EBADMSG && r != -EFBIG) {
                roster_free(roster);
                return r == -EPROTONOSUPPORT
                               ? log_failure(r, ROSTER_PATH
                                             " in the home is of a later format; use the bluefs that wrote it")
                               : log_error(r, "cannot read " ROSTER_PATH " in the home");
        }
        if (r < 0) {
                if (r != -ENOENT)
                        log_warning(ROSTER_PATH " in the home is damaged: the settings and the affinity of \"local\" "
                                                "are lost, and other devices must be attached anew");
                clear(roster);
                append(roster, (struct roster_entry){ .charter = charter_named("server") });
                append(roster, (struct roster_entry){ .charter = charter_named("local") });
        }
        apply_defaults(roster_at(roster, SLOT_SERVER), 0, settings->server_delay);
        apply_defaults(roster_at(roster, SLOT_LOCAL), settings->cache_size, settings->cache_delay);
        *ret = roster;
        return 0;
}

void roster_free(struct roster *roster) {
        if (!roster)
                return;
        worker_free(roster->worker);
        clear(roster);
        free(roster->entries.items);
        free(roster);
}

struct roster_entry *roster_at(const struct roster *roster, size_t index) {
        return index < roster->entries.count ? roster->entries.items[index] : NULL;
}

struct roster_entry *roster_find_name(const struct roster *roster, const char *name) {
        ARRAY_FOREACH (entry, &roster->entries)
                if (!(*entry)->forgotten && strcmp((*entry)->charter.name, name) == 0)
                        return *entry;
        return NULL;
}

struct roster_entry *roster_find_id(const struct roster *roster, struct device_id id) {
        for (size_t i = SLOT_LOCAL + 1; i < roster->entries.count; i++)
                if (roster->entries.items[i]->id.value == id.value)
                        return roster->entries.items[i];
        return NULL;
}

struct roster_entry *roster_enter(struct roster *roster, struct device_id id, const struct charter *charter,
                                  const char *folder) {
        struct roster_entry *entry =
                roster_find_id(roster, id) ?: append(roster, (struct roster_entry){ id, .forgotten = true });
        struct charter fresh = charter_copy(charter);
        char *place = string_format("%s", folder);

        if (!entry->forgotten)
                memcpy(fresh.name, entry->charter.name, sizeof(fresh.name));
        for (unsigned number = 2; entry->forgotten && roster_find_name(roster, fresh.name); number++)
                (void) snprintf(fresh.name, sizeof(fresh.name), "%.*s-%u", LABEL_SIZE_MAX - NUMBER_SIZE_MAX,
                                charter->name, number);

        charter_release(&entry->charter);
        free(entry->folder);
        *entry = (struct roster_entry){
                id, fresh, true, true, place, entry->used, entry->shown, false, entry->emulates, entry->estimates
        };
        return entry;
}
