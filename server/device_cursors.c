#include "server/device_cursors.h"

#include <uthash.h>

#include "server/commit_log.h"
#include "server/volumes.h"

#define REPORT_PATIENCE (30 * SECOND)
/* Beyond this, a client's new device takes the row of the one that it has not mentioned for longest. */
#define DEVICES_PER_CLIENT_MAX 64

struct cursor_report {
        struct store_task task;
        struct cursor_reports *reports;
        struct row_key key;
        struct device_cursor device;
        bool superseded; /* a newer report has its place in the table */
        UT_hash_handle hh;
};

/* With the client, so that none can change what another has said. */
static struct row_key key_of(struct volume_id volume, const struct device_cursor *device) {
        struct row_key key = row_key_of(TABLE_DEVICE, volume);

        row_key_add(&key, &device->client, sizeof(device->client));
        row_key_add_number(&key, device->id.value);
        return key;
}

static void put_device(struct rows *rows, const struct device_cursor *device) {
        struct row_key key = key_of(rows->volume, device);
        struct writer *value = rows_value(rows);

        write_row_label(value, device->name);
        write_cursor(value, device->cursor);
        write_timestamp(value, device->reported);
        write_u64(value, device->next_start);
        rows_put_value(rows, &key);
}

struct row_scan device_cursors_all(const struct rows *rows) {
        struct row_key prefix = rows_key(rows, TABLE_DEVICE);

        return row_scan_of(&prefix);
}

bool device_cursors_next(struct rows *rows, struct row_scan *scan, struct device_cursor *ret) {
        if (!rows_next(rows, scan, sizeof(ret->client) + sizeof(uint64_t)))
                return false;

        memcpy(&ret->client, scan->rest.data, sizeof(ret->client));
        ret->id.value = row_key_number(scan->rest.data + sizeof(ret->client));
        read_row_label(&scan->value, ret->name);
        ret->cursor = read_cursor(&scan->value);
        ret->reported = read_timestamp(&scan->value);
        ret->next_start = read_u64(&scan->value);
        return rows_decoded(rows, &scan->value);
}

static struct row_scan devices_of(const struct rows *rows, const struct public_key *client) {
        struct row_key prefix = rows_key(rows, TABLE_DEVICE);

        row_key_add(&prefix, client, sizeof(*client));
        struct row_scan scan = row_scan_of(&prefix);
        scan.prefix_size -= sizeof(*client);
        return scan;
}

static int note_start(struct rows *rows, __attribute__((unused)) void *context) {
        struct device_cursor device;

        while (volume_select_next(rows))
                for (struct row_scan scan = device_cursors_all(rows); device_cursors_next(rows, &scan, &device);)
                        if (device.next_start == 0) {
                                device.next_start = volume_get_state(rows).head.commit;
                                put_device(rows, &device);
                        }
        return 0;
}

int device_cursors_note_start(struct kv_store *store) {
        return rows_transact(store, note_start, NULL);
}

uint64_t device_cursors_fork(struct rows *rows, const struct public_key *client) {
        struct device_cursor device;
        uint64_t fork = 1;

        for (struct row_scan scan = devices_of(rows, client); device_cursors_next(rows, &scan, &device);)
                fork = MAX(fork, MAX(device.next_start, device.cursor.commit));
        return fork;
}

static void make_room(struct rows *rows, const struct public_key *client) {
        struct device_cursor each, oldest = { 0 };
        size_t count = 0;

        for (struct row_scan scan = devices_of(rows, client); device_cursors_next(rows, &scan, &each);)
                if (count++ == 0 || each.reported.seconds < oldest.reported.seconds)
                        oldest = each;

        if (count >= DEVICES_PER_CLIENT_MAX) {
                struct row_key key = key_of(rows->volume, &oldest);
                rows_remove(rows, &key);
        }
}

static void store_report(struct store_task *task, struct rows *rows, const struct commit_group *group) {
        const struct cursor_report *report = CONTAINER_OF(task, struct cursor_report, task);
        struct device_cursor device = report->device;
        struct commit_header header;
        struct reader known;

        bool is_listed = rows_get(rows, &report->key, &known);
        if (!commit_log_get(rows, device.cursor.commit, &header) || !cursor_equal(header.cursor, device.cursor)) {
                /* It comes from commits that were lost, and the row still tells where those began. */
                if (is_listed && device.cursor.commit != 0)
                        return;
                device.cursor = (struct cursor){ 0 };
        }
        if (!is_listed)
                make_room(rows, &device.client);

        device.reported = group->time;
        put_device(rows, &device);
}

static size_t count_waiting(const struct cursor_reports *reports, const struct public_key *client) {
        size_t count = 0;

        for (const struct cursor_report *each = reports->waiting; each; each = each->hh.next)
                count += memcmp(&each->device.client, client, sizeof(*client)) == 0;
        return count;
}

static void finish_report(struct store_task *task, __attribute__((unused)) int result) {
        struct cursor_report *report = CONTAINER_OF(task, struct cursor_report, task);

        if (!report->superseded)
                HASH_DELETE(hh, report->reports->waiting, report);
        free(report);
}

void device_cursors_report(struct cursor_reports *reports, struct volume_id volume,
                           const struct device_cursor *device) {
        struct row_key key = key_of(volume, device);
        struct cursor_report *earlier;

        HASH_FIND(hh, reports->waiting, key.bytes, key.size, earlier);
        if (earlier && !earlier->task.started) {
                earlier->device = *device;
                return;
        }
        if (!earlier && count_waiting(reports, &device->client) >= DEVICES_PER_CLIENT_MAX)
                return;
        if (earlier) {
                HASH_DELETE(hh, reports->waiting, earlier);
                earlier->superseded = true;
        }

        struct cursor_report *report = NEW(struct cursor_report);
        *report = (struct cursor_report){
                .task = { .change = store_report,
                          .done = finish_report,
                          .volume = volume,
                          .patience = REPORT_PATIENCE },
                .reports = reports,
                .key = key,
                .device = *device,
        };
        HASH_ADD(hh, reports->waiting, key.bytes, key.size, report);
        committer_submit(reports->committer, &report->task);
}
