#include "server/device_cursors.h"

#include <uthash.h>

#include "server/commit_log.h"

#define REPORT_PATIENCE (30 * SECOND)
#define REPORTS_MAX 4096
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

static struct row_key key_of(struct volume_id volume, struct device_id id) {
        struct row_key key = row_key_of(TABLE_DEVICE, volume);

        row_key_add_number(&key, id.value);
        return key;
}

struct row_scan device_cursors_all(const struct rows *rows) {
        struct row_key prefix = rows_key(rows, TABLE_DEVICE);

        return row_scan_of(&prefix);
}

bool device_cursors_next(struct rows *rows, struct row_scan *scan, struct device_cursor *ret) {
        if (!rows_next(rows, scan, sizeof(uint64_t)))
                return false;

        ret->id.value = row_key_number(scan->rest.data);
        read_raw(&scan->value, &ret->client, sizeof(ret->client));
        read_row_label(&scan->value, ret->name);
        ret->cursor = read_cursor(&scan->value);
        ret->reported = read_timestamp(&scan->value);
        return rows_decoded(rows, &scan->value);
}

static void make_room(struct rows *rows, const struct public_key *client) {
        struct device_cursor each, oldest = { 0 };
        size_t count = 0;

        for (struct row_scan scan = device_cursors_all(rows); device_cursors_next(rows, &scan, &each);) {
                if (memcmp(&each.client, client, sizeof(*client)) != 0)
                        continue;
                if (count++ == 0 || each.reported.seconds < oldest.reported.seconds)
                        oldest = each;
        }

        if (count >= DEVICES_PER_CLIENT_MAX) {
                struct row_key key = key_of(rows->volume, oldest.id);
                rows_remove(rows, &key);
        }
}

static void store_report(struct store_task *task, struct rows *rows, const struct commit_group *group) {
        const struct cursor_report *report = CONTAINER_OF(task, struct cursor_report, task);
        const struct device_cursor *device = &report->device;
        struct cursor cursor = device->cursor;
        struct commit_header header;
        struct reader known;

        if (!commit_log_get(rows, cursor.commit, &header) || !cursor_equal(header.cursor, cursor))
                cursor = (struct cursor){ 0 };
        if (!rows_get(rows, &report->key, &known))
                make_room(rows, &device->client);

        struct writer *value = rows_value(rows);
        write_raw(value, &device->client, sizeof(device->client));
        write_row_label(value, device->name);
        write_cursor(value, cursor);
        write_timestamp(value, group->time);
        rows_put_value(rows, &report->key);
}

static void finish_report(struct store_task *task, __attribute__((unused)) int result) {
        struct cursor_report *report = CONTAINER_OF(task, struct cursor_report, task);

        if (!report->superseded)
                HASH_DELETE(hh, report->reports->waiting, report);
        report->reports->count--;
        free(report);
}

void device_cursors_report(struct cursor_reports *reports, struct volume_id volume,
                           const struct device_cursor *device) {
        struct row_key key = key_of(volume, device->id);
        struct cursor_report *earlier;

        HASH_FIND(hh, reports->waiting, key.bytes, key.size, earlier);
        if (earlier && !earlier->task.started) {
                earlier->device = *device;
                return;
        }
        if (reports->count >= REPORTS_MAX)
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
        reports->count++;
        committer_submit(reports->committer, &report->task);
}
