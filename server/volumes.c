#include "server/volumes.h"

#include <endian.h>
#include <sys/stat.h>

#include "server/commit_log.h"
#include "server/records.h"

static struct volume_id unused_id(struct rows *rows, struct loop *loop) {
        for (;;) {
                struct volume_id id = { (uint32_t) loop_random_u64(loop) };
                struct row_key key = row_key_of(TABLE_VOLUME, id);
                struct reader value;

                if (id.value != VOLUME_NONE.value && !rows_get(rows, &key, &value))
                        return id;
        }
}

static void make_root(struct rows *rows, struct loop *loop, struct timestamp now) {
        struct commit_header header = { .cursor = { 1, loop_random_u64(loop) }, .time = now };
        struct inode root = { .mode = S_IFDIR | 0755, .uid = ID_OF_OWNER, .gid = ID_OF_OWNER, .links = 2 };

        header.transaction = version_after(VERSION_NONE, bytes_of(&header.cursor.tag, sizeof(header.cursor.tag)));
        root.atime = root.mtime = root.ctime = now;
        root.data_version = root.meta_version = header.transaction;
        root.parent = OBJECT_ROOT;

        write_inode(rows_value(rows), &root);
        records_put(rows, &(struct record_key){ OBJECT_ROOT, RECORD_INODE, 0 }, writer_bytes(&rows->value));

        /* No cursor lies before the first commit, so nobody is ever sent its items. */
        commit_log_append(rows, &header, bytes_of(NULL, 0));
        volume_put_state(rows, &(struct volume_state){ .head = header.cursor, .horizon = 1 });
}

static void make_volume(struct rows *rows, struct loop *loop, const char *name) {
        struct volume_keys keys = { .hash = CHUNK_HASH_HMAC_SHA256 };
        struct timestamp now = loop_wall_time(loop);

        rows->volume = unused_id(rows, loop);
        loop_random(loop, keys.chunk_key, sizeof(keys.chunk_key));
        loop_random(loop, keys.name_key, sizeof(keys.name_key));

        struct row_key key = rows_key(rows, TABLE_VOLUME);
        struct writer *value = rows_value(rows);
        write_row_label(value, name);
        write_volume_keys(value, &keys);
        write_timestamp(value, now);
        rows_put_value(rows, &key);

        make_root(rows, loop, now);
}

void volume_select(struct rows *rows, struct loop *loop, const char *name) {
        struct row_key key = rows_key(rows, TABLE_VOLUME_NAME);
        struct reader value;

        row_key_add(&key, name, strlen(name));
        if (rows_get(rows, &key, &value)) {
                rows->volume.value = read_u32(&value);
                rows_decoded(rows, &value);
                return;
        }

        make_volume(rows, loop, name);
        write_u32(rows_value(rows), rows->volume.value);
        rows_put_value(rows, &key);
}

/* Empty if the row is missing, and then it does not decode. */
static struct reader sole_row(struct rows *rows, enum table table) {
        struct row_key key = rows_key(rows, table);
        struct reader value = { 0 };

        rows_get(rows, &key, &value);
        return value;
}

struct volume volume_get(struct rows *rows) {
        struct reader value = sole_row(rows, TABLE_VOLUME);
        struct volume volume;

        read_row_label(&value, volume.name);
        volume.keys = read_volume_keys(&value);
        volume.made = read_timestamp(&value);
        rows_decoded(rows, &value);
        return volume;
}

struct volume_state volume_get_state(struct rows *rows) {
        struct reader value = sole_row(rows, TABLE_VOLUME_STATE);
        struct volume_state state;

        state.head = read_cursor(&value);
        state.horizon = read_u64(&value);
        state.used = read_u64(&value);
        rows_decoded(rows, &value);
        return state;
}

void volume_put_state(struct rows *rows, const struct volume_state *state) {
        struct row_key key = rows_key(rows, TABLE_VOLUME_STATE);
        struct writer *value = rows_value(rows);

        write_cursor(value, state->head);
        write_u64(value, state->horizon);
        write_u64(value, state->used);
        rows_put_value(rows, &key);
}

bool volume_select_next(struct rows *rows) {
        struct row_scan scan = row_scan_of(&(struct row_key){ { TABLE_VOLUME }, 1 });
        uint32_t packed;

        scan.next = rows_key(rows, TABLE_VOLUME);
        row_key_add(&scan.next, "", 1);
        if (!rows_next(rows, &scan, sizeof(packed)))
                return false;

        memcpy(&packed, scan.rest.data, sizeof(packed));
        rows->volume.value = be32toh(packed);
        return true;
}
