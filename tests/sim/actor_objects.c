/* The actor's calls on something that is open. */
#include <inttypes.h>

#include "tests/sim/actor.h"
#include "tests/sim/story.h"

#define NEAR_SIZE_MAX (4 * MIB)
#define STREAM_SIZE_MAX (3 * MIB)
#define NANOSECONDS 1000000000

static void change(struct actor *actor, const struct twin *twin, struct request *request) {
        uint64_t end = twin->object->size;
        struct caller caller = actor_begin(actor);
        int r = handle_request(twin->handle, request, NULL);

        compare_results(r, model_change(twin->object, actor_end(actor, &caller), request));
        if (r == 0 && request->kind == REQUEST_WRITE)
                assert_int_equal(request->reply.offset, request->write.append ? end : request->write.offset);
        if (chance_one_in(actor->chance, 2))
                compare_attributes(twin);
}

static uint64_t pick_length(struct actor *actor) {
        static const uint64_t limits[] = { 1, 16, 16, 300, 300, 5000, 5000, 5000, 20 * KIB, 200 * KIB };

        if (chance_one_in(actor->chance, 60))
                return REQUEST_DATA_SIZE_MAX;
        return chance_between(actor->chance, 1, limits[chance_below(actor->chance, ELEMENTS(limits))]);
}

/* Mostly where the data is, and now and then far out. */
static uint64_t pick_offset(struct actor *actor, const struct twin *file) {
        uint64_t size = file->object->size, distance = pick_length(actor);

        if (chance_one_in(actor->chance, 80))
                return ((uint64_t) 1 << chance_between(actor->chance, 31, 50)) - distance;

        switch (chance_below(actor->chance, 8)) {
        case 0:
                return 0;
        case 1:
                return size;
        case 2:
                return MIN(size + distance, FILE_SIZE_MAX);
        case 3:
                return size - MIN(size, distance);
        default:
                return chance_between(actor->chance, 0, MIN(size, NEAR_SIZE_MAX));
        }
}

static void write_bytes_at(struct actor *actor, const struct twin *file, struct request *request, struct bytes data) {
        request->data = data;
        actor_say(actor, "%s %s at %" PRIu64 ", %zu bytes", request->write.append ? "append" : "write", file->path,
                  request->write.offset, data.size);
        change(actor, file, request);
}

/* Mostly noise; zeros and repeats give chunks that are equal. */
static struct payload *pick_data(struct actor *actor, size_t size) {
        struct payload *data = payload_new(size);
        struct chance always_the_same = { 0 };

        if (chance_one_in(actor->chance, 15))
                memset(payload_data(data), 0, size);
        else
                chance_fill(chance_one_in(actor->chance, 8) ? &always_the_same : actor->chance, payload_data(data),
                            size);
        return data;
}

static void write_once(struct actor *actor, const struct twin *file) {
        CLEANUP(payload_unref) struct payload *data = pick_data(actor, pick_length(actor));
        struct request request = { REQUEST_WRITE, .write.offset = pick_offset(actor, file) };

        request.write.append = chance_one_in(actor->chance, 5);
        request.write.drop_privileges = chance_one_in(actor->chance, 8);
        write_bytes_at(actor, file, &request, payload_bytes(data));
}

static void write_stream(struct actor *actor, const struct twin *file) {
        size_t piece = pick_length(actor), pieces = chance_between(actor->chance, 2, 60);
        CLEANUP(payload_unref) struct payload *data = pick_data(actor, MIN(pieces, STREAM_SIZE_MAX / piece) * piece);
        uint64_t offset = pick_offset(actor, file);

        for (size_t done = 0; done < payload_bytes(data).size; done += piece)
                write_bytes_at(actor, file, &(struct request){ REQUEST_WRITE, .write.offset = offset + done },
                               bytes_of(payload_data(data) + done, piece));
}

static void truncate_file(struct actor *actor, const struct twin *file) {
        struct request request = { REQUEST_SET_ATTRIBUTES, .set = { SET_SIZE, .size = pick_offset(actor, file) } };

        actor_say(actor, "truncate %s to %" PRIu64, file->path, request.set.size);
        change(actor, file, &request);
}

static void allocate(struct actor *actor, const struct twin *file) {
        struct request request = { REQUEST_ALLOCATE };

        request.range.length = pick_length(actor);
        request.range.offset = pick_offset(actor, file);
        request.range.offset = MIN(request.range.offset, FILE_SIZE_MAX - request.range.length);
        request.allocate.zero = !chance_one_in(actor->chance, 4);
        request.allocate.keep_size = chance_one_in(actor->chance, 2);
        actor_say(actor, "%s %s at %" PRIu64 ", %" PRIu64 " bytes%s", request.allocate.zero ? "zero" : "allocate",
                  file->path, request.range.offset, request.range.length,
                  request.allocate.keep_size ? ", keeping the size" : "");
        change(actor, file, &request);
}

/* From a file that is kept open, with or without a name; or else within the file. */
static void copy_range(struct actor *actor, const struct twin *file) {
        const struct twin *kept = &actor->open_files[chance_below(actor->chance, OPEN_FILES_MAX)];
        const struct twin *source = kept->handle ? kept : file;
        struct request request = { REQUEST_COPY };

        request.range.length = chance_one_in(actor->chance, 3) ? STREAM_SIZE_MAX : pick_length(actor);
        request.range.offset = pick_offset(actor, source);
        request.copy.offset = pick_offset(actor, file);
        actor_say(actor, "copy %s at %" PRIu64 ", %" PRIu64 " bytes, to %s at %" PRIu64, source->path,
                  request.range.offset, request.range.length, file->path, request.copy.offset);

        struct caller caller = actor_begin(actor);
        int r = handle_copy(source->handle, file->handle, &request);
        compare_results(r, model_copy(source->object, file->object, actor_end(actor, &caller), &request));
        compare_attributes(file);
}

static void read_range(struct actor *actor, const struct twin *file) {
        uint64_t offset = pick_offset(actor, file), length = pick_length(actor);

        actor_say(actor, "read %s at %" PRIu64 ", %" PRIu64 " bytes", file->path, offset, length);
        compare_range(file, offset, length);
}

static void seek(struct actor *actor, const struct twin *file) {
        uint64_t offset = pick_offset(actor, file);

        actor_say(actor, "seek %s from %" PRIu64, file->path, offset);
        compare_seek(file, chance_one_in(actor->chance, 2) ? REQUEST_SEEK_DATA : REQUEST_SEEK_HOLE, offset);
}

/* Also before 1970, and within what a 32-bit time_t holds. */
static struct timestamp pick_time(struct actor *actor) {
        int64_t seconds = (int64_t) chance_below(actor->chance, UINT32_MAX) + INT32_MIN;

        return (struct timestamp){ seconds, chance_below(actor->chance, NANOSECONDS) };
}

static void set_attributes(struct actor *actor, const struct twin *twin) {
        static const unsigned fields[] = {
                SET_MODE,
                SET_MODE,
                SET_UID,
                SET_GID,
                SET_UID | SET_GID | SET_DROP_PRIVILEGES,
                SET_ATIME,
                SET_MTIME,
                SET_ATIME | SET_MTIME,
                SET_ATIME_NOW | SET_MTIME_NOW,
                SET_ATIME | SET_MTIME_NOW,
        };
        struct request request = { REQUEST_SET_ATTRIBUTES,
                                   .set.fields = fields[chance_below(actor->chance, ELEMENTS(fields))] };

        if (S_ISLNK(twin->object->mode) && request.set.fields == SET_MODE)
                return;

        request.set.mode = (twin->object->mode & S_IFMT) | chance_below(actor->chance, ALLPERMS + 1);
        request.set.uid = actor_pick_id(actor);
        request.set.gid = actor_pick_id(actor);
        request.set.atime = pick_time(actor);
        request.set.mtime = pick_time(actor);
        actor_say(actor, "set fields 0x%x of %s", request.set.fields, twin->path);
        change(actor, twin, &request);
}

static void use_xattr(struct actor *actor, const struct twin *twin) {
        static const char *const names[] = { "user.one", "user.two", "user.\xff three" };
        const char *name = names[chance_below(actor->chance, ELEMENTS(names))];
        uint64_t size = chance_one_in(actor->chance, 10) ? XATTR_VALUE_SIZE_MAX : chance_below(actor->chance, 20);
        CLEANUP(payload_unref) struct payload *value = pick_data(actor, size);
        struct request request = { REQUEST_REMOVE_XATTR, .name = bytes_of_string(name) };

        if (!S_ISREG(twin->object->mode) && !S_ISDIR(twin->object->mode))
                return;

        compare_xattr(twin, name);
        if (!chance_one_in(actor->chance, 3)) {
                request.kind = REQUEST_SET_XATTR;
                request.data = payload_bytes(value);
                request.xattr.mode = chance_between(actor->chance, XATTR_MODE_ANY, XATTR_MODE_REPLACE);
        }
        actor_say(actor, "%s %s of %s", request.kind == REQUEST_SET_XATTR ? "set" : "remove", name, twin->path);
        change(actor, twin, &request);
}

static void look(struct actor *actor, const struct twin *twin) {
        actor_say(actor, "stat %s", twin->path);
        compare_attributes(twin);
}

static void inspect(struct actor *actor, const struct twin *twin) {
        actor_say(actor, "inspect %s", twin->path);
        compare_object(twin);
}

static void sync_journal(struct actor *actor, const struct twin *twin) {
        actor_say(actor, "fsync %s", twin->path);
        assert_ok(handle_request(twin->handle, &(struct request){ REQUEST_SYNC_JOURNAL }, NULL));
}

void actor_use_object(struct actor *actor, const struct twin *twin) {
        typedef void (*use)(struct actor * actor, const struct twin *twin);
        static const use of_anything[] = { look,           inspect,   inspect,   set_attributes,
                                           set_attributes, use_xattr, use_xattr, sync_journal };
        static const use of_files[] = { write_once,   write_once, write_once, write_once, write_once,
                                        write_stream, read_range, read_range, read_range, truncate_file,
                                        allocate,     seek,       copy_range, copy_range };

        if (S_ISREG(twin->object->mode) && !chance_one_in(actor->chance, 4))
                of_files[chance_below(actor->chance, ELEMENTS(of_files))](actor, twin);
        else
                of_anything[chance_below(actor->chance, ELEMENTS(of_anything))](actor, twin);
}
