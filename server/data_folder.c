#include "server/data_folder.h"

#include <errno.h>

#include "common/log.h"
#include "server/admin.h"
#include "server/rows.h"

#define FORMAT_FILE "format"
#define KEY_FILE "secret-key"
#define STORE_FILE "metadata"
#define UNFINISHED_FILE "unfinished-backup"

#define MAGIC_SIZE 8
#define FORMAT_MAGIC "BlueFSsv"
#define KEY_MAGIC "BlueFSsk"
#define SMALL_FILE_SIZE_MAX (4 * KIB)

static void write_header(struct writer *writer, const char *magic) {
        write_raw(writer, magic, MAGIC_SIZE);
        write_u32(writer, STORE_FORMAT_VERSION);
}

/* Gives the version. */
static uint32_t read_header(struct reader *reader, const char *magic) {
        reader_require(reader, bytes_equal(read_span(reader, MAGIC_SIZE), bytes_of(magic, MAGIC_SIZE)));
        return read_u32(reader);
}

static int refuse_foreign_folder(const char *name) {
        return log_failure(-ENOTEMPTY, "the folder holds \"%s\" and is not a server's data folder; name an empty one",
                           name);
}

/* 1 if the folder has been set up, and 0 if not. */
static int check_format(struct disk *disk) {
        CLEANUP(payload_unref) struct payload *content = NULL;

        int r = disk_load(disk, FORMAT_FILE, SMALL_FILE_SIZE_MAX, &content);
        if (r == -ENOENT)
                return 0;
        if (r == -EFBIG || r == -EISDIR)
                return refuse_foreign_folder(FORMAT_FILE);
        if (r < 0)
                return log_error(r, "cannot read the data folder's file \"" FORMAT_FILE "\"");

        struct reader reader = reader_of(payload_bytes(content));
        uint32_t version = read_header(&reader, FORMAT_MAGIC);
        if (reader.failed)
                return refuse_foreign_folder(FORMAT_FILE);
        if (version != STORE_FORMAT_VERSION)
                return log_failure(-EPROTONOSUPPORT,
                                   "the data folder has format version %u, and this program knows only version %u; "
                                   "use the version of BlueFS that wrote it",
                                   version, STORE_FORMAT_VERSION);
        return 1;
}

static bool starts_with(const char *text, const char *prefix) {
        return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* Accepts what a set-up leaves that was cut short, or is under way in another process. */
static int check_name(void *context, const char *name) {
        const bool *for_backup = context;
        static const char *const own[] = { FORMAT_FILE, KEY_FILE, STORE_FILE, DATA_FOLDER_PACKS, "lost+found" };

        if (starts_with(name, UNFINISHED_FILE))
                return *for_backup ? 0
                                   : log_failure(-ENOTEMPTY, "the folder holds a backup that was not finished; run "
                                                             "'bluefs server backup' into it again");
        for (size_t i = 0; i < ELEMENTS(own); i++) {
                size_t size = strlen(own[i]);
                if (starts_with(name, own[i]) && (name[size] == '\0' || name[size] == '.' || name[size] == '-'))
                        return 0;
        }
        return starts_with(name, DATA_FOLDER_RUNTIME_PREFIX) ? 0 : refuse_foreign_folder(name);
}

static int make_key(struct disk *disk, struct loop *loop) {
        SCOPED(writer_release) struct writer content = { 0 };
        CLEANUP(file_close) struct file *existing = NULL;

        int r = disk_open(disk, KEY_FILE, FILE_READ, &existing);
        if (r != -ENOENT)
                return r;

        write_header(&content, KEY_MAGIC);
        loop_random(loop, writer_extend(&content, sizeof(struct secret_key)), sizeof(struct secret_key));
        write_u64(&content, checksum(0, writer_bytes(&content)));
        return disk_save(disk, KEY_FILE, writer_bytes(&content));
}

/* The format file comes last, and says that all else is there. */
static int save_format(struct disk *disk) {
        SCOPED(writer_release) struct writer format = { 0 };

        write_header(&format, FORMAT_MAGIC);
        return disk_save(disk, FORMAT_FILE, writer_bytes(&format));
}

static int make_files(struct disk *disk, struct loop *loop) {
        int r = make_key(disk, loop);
        if (r >= 0)
                r = disk_make_folder(disk, DATA_FOLDER_PACKS);
        return r < 0 ? r : save_format(disk);
}

static int probe(struct disk *disk, bool for_backup) {
        int ready = check_format(disk);
        if (ready != 0)
                return ready;

        int r = disk_list(disk, ".", check_name, &for_backup);
        return r < 0 && r != -ENOTEMPTY ? log_error(r, "cannot list the data folder") : MIN(r, 0);
}

int data_folder_probe(struct disk *disk) {
        return probe(disk, false);
}

static int mark_store(struct rows *rows, __attribute__((unused)) void *context) {
        struct row_key key = row_key_of_setting(SETTING_FORMAT);

        write_u32(rows_value(rows), STORE_FORMAT_VERSION);
        rows_put_value(rows, &key);
        return 0;
}

/* A store that has gone missing is opened as an empty one, which must not pass for a server with no volumes. */
static int check_store(struct kv_store *store) {
        SCOPED(rows_release) struct rows rows = rows_snapshot(store, VOLUME_NONE);
        struct row_key key = row_key_of_setting(SETTING_FORMAT);
        struct reader value = { 0 };

        rows_get(&rows, &key, &value);
        reader_require(&value, read_u32(&value) == STORE_FORMAT_VERSION);
        rows_decoded(&rows, &value);
        return rows.error;
}

static int set_up(struct disk *disk, struct loop *loop, struct kv_store *store) {
        struct kv *lock;

        int r = rows_transact(store, mark_store, NULL);
        if (r < 0)
                return r;

        /* The store has one writer at a time, among all processes. Whoever comes second finds the key, and keeps it. */
        r = kv_begin(store, KV_WRITE, &lock);
        if (r < 0)
                return r;
        r = make_files(disk, loop);
        kv_abort(store, lock);
        return r;
}

int data_folder_open(struct disk *disk, struct loop *loop, struct kv_store **ret) {
        CLEANUP(kv_store_close) struct kv_store *store = NULL;

        int ready = data_folder_probe(disk);
        if (ready < 0)
                return ready;

        int r = disk_open_store(disk, STORE_FILE, KV_DURABLE, &store);
        if (r >= 0 && ready)
                r = check_store(store);
        if (r == -EUCLEAN)
                return log_failure(
                        r, "the data folder's metadata is damaged or missing; restore the folder from a backup");
        if (r < 0)
                return log_error(r, "cannot open the data folder's metadata");

        r = ready ? 0 : set_up(disk, loop, store);
        if (r < 0)
                return log_error(r, "cannot set the data folder up");

        *ret = TAKE(store);
        return 0;
}

int data_folder_load_key(struct disk *disk, struct secret_key *ret) {
        CLEANUP(payload_unref) struct payload *content = NULL;
        struct secret_key key;

        int r = disk_load(disk, KEY_FILE, SMALL_FILE_SIZE_MAX, &content);
        if (r < 0)
                return log_error(r, "cannot read the data folder's file \"" KEY_FILE "\"");

        struct bytes all = payload_bytes(content);
        struct reader reader = reader_of(all);
        reader_require(&reader, read_header(&reader, KEY_MAGIC) == STORE_FORMAT_VERSION);
        read_raw(&reader, &key, sizeof(key));
        uint64_t expected = checksum(0, bytes_of(all.data, all.size - reader.rest.size));
        reader_require(&reader, read_u64(&reader) == expected);
        if (reader_finish(&reader) < 0)
                return log_failure(-EUCLEAN,
                                   "the data folder's file \"" KEY_FILE "\" is damaged; restore it from a backup");
        *ret = key;
        return 0;
}

int data_folder_check_backup(struct disk *disk, const struct secret_key *key) {
        CLEANUP(file_close) struct file *file = NULL;
        struct secret_key found;

        int r = probe(disk, true);
        if (r < 0 || (r == 0 && disk_open(disk, KEY_FILE, FILE_READ, &file) == -ENOENT))
                return r;

        r = data_folder_load_key(disk, &found);
        if (r >= 0 && memcmp(&found, key, sizeof(found)) != 0)
                r = log_failure(-EEXIST,
                                "the folder belongs to another server, and was left untouched; name an empty one");
        explicit_bzero(&found, sizeof(found));
        return r;
}

static int copy_file(struct disk *from, struct disk *to, const char *name) {
        CLEANUP(payload_unref) struct payload *content = NULL;

        int r = disk_load(from, name, MIB, &content);
        return r < 0 ? r : disk_save(to, name, payload_bytes(content));
}

int data_folder_begin_backup(struct disk *disk, struct disk *source, struct kv_store **ret) {
        int r = check_format(disk);

        if (r == 0)
                r = disk_save(disk, UNFINISHED_FILE, bytes_of("", 0));
        if (r >= 0)
                r = copy_file(source, disk, KEY_FILE);
        if (r >= 0)
                r = disk_make_folder(disk, DATA_FOLDER_PACKS);
        if (r >= 0)
                r = disk_open_store(disk, STORE_FILE, KV_DURABLE, ret);
        return r < 0 ? log_error(r, "cannot set the backup's folder up") : 0;
}

int data_folder_finish_backup(struct disk *disk, struct disk *source) {
        int r = copy_file(source, disk, DATA_FOLDER_SETTINGS);

        if (r >= 0 || r == -ENOENT)
                r = save_format(disk);
        if (r >= 0 && (r = disk_remove(disk, UNFINISHED_FILE)) == -ENOENT)
                r = 0;
        return r < 0 ? log_error(r, "cannot finish the backup") : 0;
}
