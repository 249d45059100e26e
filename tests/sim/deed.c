#include "tests/sim/deed.h"

#include <errno.h>

#include "tests/support/test.h"

int deed_open(const struct deed *deed, struct kernel *kernel, struct handle **ret) {
        if (!deed->descriptor)
                return kernel_open(kernel, deed->path, ret);
        *ret = handle_duplicate(deed->descriptor->handle);
        return 0;
}

static struct request request_for(const struct deed *deed, struct bytes data, struct bytes mark) {
        uint64_t offset = deed->offset * CELL_SIZE;

        switch (deed->kind) {
        case DEED_CHMOD:
                return (struct request){ REQUEST_SET_ATTRIBUTES, .set = { SET_MODE, deed->mode } };
        case DEED_MARK:
                if (deed->mark == 0)
                        return (struct request){ REQUEST_REMOVE_XATTR, .name = bytes_of_string(MARK_XATTR) };
                return (struct request){ REQUEST_SET_XATTR, .name = bytes_of_string(MARK_XATTR), .data = mark };
        case DEED_ZERO:
                return (struct request){ REQUEST_ALLOCATE, .range = { offset, data.size }, .allocate.zero = true };
        case DEED_TRUNCATE:
                return (struct request){ REQUEST_SET_ATTRIBUTES, .set = { SET_SIZE, .size = offset } };
        default:
                return (struct request){ REQUEST_WRITE, .data = data, .write = { offset, deed->kind == DEED_APPEND } };
        }
}

/* NULL unless it starts with data. */
static struct handle *open_source(struct kernel *kernel, const char *path, struct bytes data) {
        CLEANUP(handle_close) struct handle *source = NULL;
        CLEANUP(payload_unref) struct payload *start = NULL;

        bool fits = kernel_open(kernel, path, &source) == 0 && S_ISREG(handle_type(source)) &&
                    handle_read(source, 0, data.size, &start) == 0 && bytes_equal(payload_bytes(start), data);
        return fits ? TAKE(source) : NULL;
}

static int copy_instead(struct handle *source, struct handle *target, const struct request *write) {
        struct request copy = { REQUEST_COPY, .range.length = write->data.size, .copy.offset = write->write.offset };

        int r = handle_copy(source, target, &copy);
        if (r == 0)
                assert_int_equal(copy.reply.length, write->data.size);
        return r;
}

static int change_object(const struct deed *deed, struct kernel *kernel, struct bytes mark) {
        CLEANUP(handle_close) struct handle *handle = NULL;

        int r = deed_open(deed, kernel, &handle);
        if (r < 0)
                return r;
        if (S_ISLNK(handle_type(handle)) || (deed->kind >= DEED_WRITE && !S_ISREG(handle_type(handle))))
                return -EISDIR;

        CLEANUP(payload_unref) struct payload *data = deed->data ? content_bytes(deed->data) : payload_new(0);
        struct request request = request_for(deed, payload_bytes(data), mark);
        CLEANUP(handle_close)
        struct handle *source = deed->source ? open_source(kernel, deed->source, request.data) : NULL;

        return source ? copy_instead(source, handle, &request) : handle_request(handle, &request, NULL);
}

int deed_perform(const struct deed *deed, struct sim *sim, enum machine client) {
        struct kernel *kernel = sim_kernel(sim, client);
        CLEANUP(free) char *mark = string_format("%u", deed->mark);

        switch (deed->kind) {
        case DEED_CREATE:
                return kernel_create(
                        kernel, deed->path,
                        &(struct request){ REQUEST_CREATE, .data = bytes_of_string(S_ISLNK(deed->mode) ? mark : ""),
                                           .create = { deed->mode, 0, sim_user(client), sim_user(client) } });
        case DEED_LINK:
                return kernel_link(kernel, deed->path, deed->to);
        case DEED_UNLINK:
                return kernel_unlink(kernel, deed->path);
        case DEED_REMOVE_FOLDER:
                return kernel_remove_folder(kernel, deed->path);
        case DEED_RENAME:
                return kernel_rename(kernel, deed->path, deed->to, deed->rename_mode);
        default:
                return change_object(deed, kernel, bytes_of_string(mark));
        }
}

struct content *deed_outcome(const struct deed *deed, struct ledger *ledger, const struct content *base) {
        if (deed->kind == DEED_TRUNCATE)
                return ledger_resize(ledger, base, deed->offset);
        return ledger_overwrite(ledger, base, deed->kind == DEED_APPEND ? base->count : deed->offset, deed->data);
}

char *deed_text(const struct deed *deed) {
        static const char *const renames[] = { "rename", "rename if free", "exchange" };
        const char *through = deed->descriptor ? "the descriptor of " : "";
        CLEANUP(free) char *data = deed->data ? content_text(deed->data) : NULL;

        switch (deed->kind) {
        case DEED_CREATE:
                return string_format("create %s, mode %o", deed->path, deed->mode);
        case DEED_LINK:
                return string_format("link %s %s", deed->path, deed->to);
        case DEED_UNLINK:
        case DEED_REMOVE_FOLDER:
                return string_format("%s %s", deed->kind == DEED_UNLINK ? "unlink" : "rmdir", deed->path);
        case DEED_RENAME:
                return string_format("%s %s %s", renames[deed->rename_mode], deed->path, deed->to);
        case DEED_CHMOD:
                return string_format("chmod %s%s to %o", through, deed->path, deed->mode);
        case DEED_MARK:
                return string_format("mark %s%s with %u", through, deed->path, deed->mark);
        case DEED_APPEND:
                return string_format("append %s to %s%s", data, through, deed->path);
        case DEED_TRUNCATE:
                return string_format("truncate %s%s to %zu", through, deed->path, deed->offset);
        default:
                if (deed->source)
                        return string_format("copy %s from %s to %s", data, deed->source, deed->path);
                return string_format("write %s to %s%s at %zu", data, through, deed->path, deed->offset);
        }
}
