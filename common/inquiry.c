#include "common/inquiry.h"

bool path_next(struct bytes *path, struct bytes *ret_name) {
        if (path->size == 0)
                return false;

        const uint8_t *slash = memchr(path->data, '/', path->size);
        size_t size = slash ? (size_t) (slash - path->data) : path->size, taken = size + (slash != NULL);

        *ret_name = bytes_of(path->data, size);
        *path = bytes_of(path->data + taken, path->size - taken);
        return true;
}

bool path_is_valid(struct bytes path) {
        struct bytes name;

        if (path.size > PATH_SIZE_MAX || (path.size > 0 && path.data[path.size - 1] == '/'))
                return false;
        while (path_next(&path, &name))
                if (name_check(name) < 0)
                        return false;
        return true;
}

bool path_is_within(struct bytes path, struct bytes folder) {
        if (folder.size == 0 || bytes_equal(path, folder))
                return true;
        return path.size > folder.size && path.data[folder.size] == '/' &&
               bytes_equal(bytes_of(path.data, folder.size), folder);
}

static struct bytes read_path(struct reader *reader) {
        struct bytes path = read_bytes(reader, PATH_SIZE_MAX);

        reader_require(reader, path_is_valid(path));
        return path;
}

static struct bytes read_client(struct reader *reader) {
        struct bytes client = read_bytes(reader, LABEL_SIZE_MAX);

        reader_require(reader, client.size == 0 || label_is_valid(client));
        return client;
}

static void write_bookmark(struct writer *writer, const struct bookmark *bookmark) {
        write_cursor(writer, bookmark->cursor);
        write_u64(writer, bookmark->index);
}

static struct bookmark read_bookmark(struct reader *reader) {
        struct bookmark bookmark = { read_cursor(reader) };

        bookmark.index = read_u64(reader);
        return bookmark;
}

void write_listed_conflict(struct writer *writer, const struct listed_conflict *conflict) {
        write_u8(writer, conflict->kind);
        write_bytes(writer, conflict->path);
        write_bytes(writer, conflict->copy);
        write_timestamp(writer, conflict->time);
        write_bytes(writer, conflict->client);
}

struct listed_conflict read_listed_conflict(struct reader *reader) {
        struct listed_conflict conflict = { read_choice(reader, CONFLICT_EDIT, CONFLICT_KIND_LAST) };

        conflict.path = read_path(reader);
        conflict.copy = read_path(reader);
        conflict.time = read_timestamp(reader);
        conflict.client = read_client(reader);
        return conflict;
}

void write_listed_version(struct writer *writer, const struct listed_version *version) {
        write_u64(writer, version->number);
        write_u64(writer, version->size);
        write_timestamp(writer, version->time);
        write_bytes(writer, version->client);
}

struct listed_version read_listed_version(struct reader *reader) {
        struct listed_version version = { read_u64(reader) };

        version.size = read_u64(reader);
        reader_require(reader, version.number > 0 && version.number <= INT64_MAX && version.size <= FILE_SIZE_MAX);
        version.time = read_timestamp(reader);
        version.client = read_client(reader);
        return version;
}

void write_listed_event(struct writer *writer, const struct listed_event *event) {
        write_u8(writer, event->kind);
        write_bytes(writer, event->path);
        write_bytes(writer, event->old_path);
        write_timestamp(writer, event->time);
        write_bytes(writer, event->client);
}

struct listed_event read_listed_event(struct reader *reader) {
        struct listed_event event = { read_choice(reader, EVENT_CREATED, EVENT_ATTRIBUTES) };

        event.path = read_path(reader);
        event.old_path = read_path(reader);
        reader_require(reader, (event.kind == EVENT_RENAMED) == (event.old_path.size > 0));
        event.time = read_timestamp(reader);
        event.client = read_client(reader);
        return event;
}

static void check_version(struct reader *reader) {
        read_version(reader);
}

static void check_listed_conflict(struct reader *reader) {
        read_listed_conflict(reader);
}

static void check_listed_version(struct reader *reader) {
        read_listed_version(reader);
}

static void check_listed_event(struct reader *reader) {
        read_listed_event(reader);
}

static void refuse_item(struct reader *reader) {
        reader_require(reader, false);
}

enum field {
        FIELD_VERSIONS = 1 << 0,
        FIELD_PATH = 1 << 1,
        FIELD_FROM = 1 << 2,
        FIELD_UNTIL = 1 << 3,
        FIELD_ID = 1 << 4,
        FIELD_KEEP = 1 << 5,
        FIELD_NUMBER = 1 << 6,
};

static const struct {
        unsigned fields;
        void (*check_item)(struct reader *reader);
} forms[INQUIRY_KIND_LAST + 1] = {
        [INQUIRY_UNAPPLIED] = { FIELD_VERSIONS, check_version },
        [INQUIRY_CONFLICTS] = { FIELD_FROM, check_listed_conflict },
        [INQUIRY_HISTORY] = { FIELD_PATH | FIELD_FROM, check_listed_version },
        [INQUIRY_EVENTS] = { FIELD_PATH | FIELD_FROM | FIELD_UNTIL, check_listed_event },
        [INQUIRY_RESOLVE] = { FIELD_PATH | FIELD_ID | FIELD_KEEP, refuse_item },
        [INQUIRY_RESTORE] = { FIELD_PATH | FIELD_ID | FIELD_NUMBER, refuse_item },
};

void write_inquiry(struct writer *writer, const struct inquiry *inquiry) {
        unsigned fields = forms[inquiry->kind].fields;

        write_u8(writer, inquiry->kind);
        if (fields & FIELD_VERSIONS)
                write_bytes(writer, inquiry->versions);
        if (fields & FIELD_PATH)
                write_bytes(writer, inquiry->path);
        if (fields & FIELD_FROM)
                write_bookmark(writer, &inquiry->from);
        if (fields & FIELD_UNTIL)
                write_u64(writer, inquiry->until);
        if (fields & FIELD_ID)
                write_version(writer, inquiry->id);
        if (fields & FIELD_KEEP)
                write_u8(writer, inquiry->keep);
        if (fields & FIELD_NUMBER)
                write_u64(writer, inquiry->number);
}

int inquiry_decode(struct bytes body, struct inquiry *ret) {
        struct reader reader = reader_of(body);
        struct inquiry inquiry = { read_choice(&reader, INQUIRY_UNAPPLIED, INQUIRY_KIND_LAST) };
        unsigned fields = reader.failed ? 0 : forms[inquiry.kind].fields;

        if (fields & FIELD_VERSIONS)
                inquiry.versions = read_list(&reader, INQUIRY_VERSIONS_MAX * sizeof(struct version), check_version);
        if (fields & FIELD_PATH)
                inquiry.path = read_path(&reader);
        if (fields & FIELD_FROM)
                inquiry.from = read_bookmark(&reader);
        if (fields & FIELD_UNTIL)
                inquiry.until = read_u64(&reader);
        if (fields & FIELD_ID) {
                inquiry.id = read_version(&reader);
                reader_require(&reader,
                               !version_equal(inquiry.id, VERSION_NONE) && !version_equal(inquiry.id, VERSION_SELF));
        }
        if (fields & FIELD_KEEP)
                inquiry.keep = read_choice(&reader, KEEP_ORIGINAL, KEEP_BOTH);
        if (fields & FIELD_NUMBER)
                inquiry.number = read_u64(&reader);

        int r = reader_finish(&reader);
        if (r >= 0)
                *ret = inquiry;
        return r;
}

void write_answer(struct writer *writer, const struct answer *answer) {
        write_u8(writer, answer->finding);
        write_u8(writer, answer->more);
        write_bookmark(writer, &answer->next);
        write_u64(writer, answer->count);
        write_bytes(writer, answer->items);
}

int answer_decode(enum inquiry_kind kind, struct bytes body, struct answer *ret) {
        struct reader reader = reader_of(body);
        struct answer answer = { .finding = read_choice(&reader, FINDING_DONE, FINDING_GAP) };

        answer.more = read_bool(&reader);
        reader_require(&reader, !answer.more || (forms[kind].fields & FIELD_FROM));
        answer.next = read_bookmark(&reader);
        answer.count = read_u64(&reader);
        answer.items = read_list(&reader, INQUIRY_SIZE_MAX, forms[kind].check_item);

        int r = reader_finish(&reader);
        if (r >= 0)
                *ret = answer;
        return r;
}
