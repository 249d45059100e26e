#include "tests/sim/story.h"

#include <errno.h>

#define WRITE_SIZE (128 * KIB)
#define SHOWN_MAX 60

struct payload *sim_noise(struct sim *sim, size_t size) {
        struct payload *noise = payload_new(size);

        chance_fill(scheduler_chance(sim_scheduler(sim)), payload_data(noise), size);
        return noise;
}

struct handle *sim_open(struct sim *sim, enum machine client, const char *path) {
        struct handle *handle;

        int r = kernel_open(sim_kernel(sim, client), path, &handle);
        if (r < 0)
                FAIL("%s cannot open \"%s\": %s", sim_name(client), path, strerror(-r));
        return handle;
}

int sim_try_create(struct sim *sim, enum machine client, const char *path, mode_t mode) {
        struct request create = { REQUEST_CREATE, .create = { mode, 0, sim_user(client), sim_user(client) } };

        return kernel_create(sim_kernel(sim, client), path, &create);
}

void sim_make_folder(struct sim *sim, enum machine client, const char *path) {
        assert_ok(sim_try_create(sim, client, path, S_IFDIR | 0755));
}

void write_at(struct handle *file, uint64_t offset, struct bytes data) {
        for (size_t done = 0; done < data.size; done += WRITE_SIZE) {
                struct request write = { REQUEST_WRITE, .write.offset = offset + done,
                                         .data = bytes_of(data.data + done, MIN(WRITE_SIZE, data.size - done)) };

                assert_ok(handle_request(file, &write, NULL));
        }
}

void sim_write_bytes(struct sim *sim, enum machine client, const char *path, struct bytes data) {
        int r = sim_try_create(sim, client, path, S_IFREG | 0644);
        if (r < 0 && r != -EEXIST)
                FAIL("%s cannot create \"%s\": %s", sim_name(client), path, strerror(-r));

        CLEANUP(handle_close) struct handle *file = sim_open(sim, client, path);

        if (r == -EEXIST)
                assert_ok(handle_request(file, &(struct request){ REQUEST_SET_ATTRIBUTES, .set.fields = SET_SIZE },
                                         NULL));
        write_at(file, 0, data);
}

void sim_write(struct sim *sim, enum machine client, const char *path, const char *text) {
        sim_write_bytes(sim, client, path, bytes_of_string(text));
}

void sim_append(struct sim *sim, enum machine client, const char *path, const char *text) {
        CLEANUP(handle_close) struct handle *file = sim_open(sim, client, path);
        struct request write = { REQUEST_WRITE, .data = bytes_of_string(text), .write.append = true };

        assert_ok(handle_request(file, &write, NULL));
}

void sim_rename(struct sim *sim, enum machine client, const char *from, const char *to) {
        assert_ok(kernel_rename(sim_kernel(sim, client), from, to, RENAME_MODE_REPLACE));
}

void sim_unlink(struct sim *sim, enum machine client, const char *path) {
        assert_ok(kernel_unlink(sim_kernel(sim, client), path));
}

void sim_fsync(struct sim *sim, enum machine client) {
        CLEANUP(handle_close) struct handle *root = sim_open(sim, client, "");

        assert_ok(handle_request(root, &(struct request){ REQUEST_SYNC_JOURNAL }, NULL));
}

static struct payload *content_of(const char *path, size_t size) {
        struct payload *content = payload_new(size);

        chance_fill(&(struct chance){ checksum(size, bytes_of_string(path)) }, payload_data(content), size);
        return content;
}

static void visit_files(struct sim *sim, enum machine client, const char *folder, unsigned count, size_t size,
                        void (*visit)(struct sim *, enum machine, const char *path, struct bytes content)) {
        for (unsigned i = 0; i < count; i++) {
                CLEANUP(free) char *path = string_format("%s/%u", folder, i);
                CLEANUP(payload_unref) struct payload *content = content_of(path, size);

                visit(sim, client, path, payload_bytes(content));
        }
}

void sim_write_files(struct sim *sim, enum machine client, const char *folder, unsigned count, size_t size) {
        sim_make_folder(sim, client, folder);
        visit_files(sim, client, folder, count, size, sim_write_bytes);
}

void assert_reads_files(struct sim *sim, enum machine client, const char *folder, unsigned count, size_t size) {
        visit_files(sim, client, folder, count, size, assert_reads_bytes);
}

usec_t assert_reads_file(struct sim *sim, enum machine client, const char *folder, unsigned number, size_t size) {
        CLEANUP(free) char *path = string_format("%s/%u", folder, number);
        CLEANUP(payload_unref) struct payload *content = content_of(path, size);
        usec_t start = sim_now(sim);

        assert_reads_bytes(sim, client, path, payload_bytes(content));
        return sim_now(sim) - start;
}

void sim_set_offline(struct sim *sim, enum machine client, bool offline) {
        remote_set_offline(wolverine_server(sim_wolverine(sim, client)), offline);
}

static int compare_names(const void *a, const void *b) {
        return strcmp(((const struct listing_entry *) a)->name, ((const struct listing_entry *) b)->name);
}

static struct listing sorted_listing(struct sim *sim, enum machine client, const char *path) {
        CLEANUP(handle_close) struct handle *folder = sim_open(sim, client, path);
        struct listing listing;

        assert_ok(handle_list(folder, &listing));
        qsort(listing.entries.items, listing.entries.count, sizeof(struct listing_entry), compare_names);
        return listing;
}

char *sim_find(struct sim *sim, enum machine client, const char *prefix) {
        SCOPED(listing_release) struct listing listing = sorted_listing(sim, client, "");
        const char *found = NULL;

        ARRAY_FOREACH (entry, &listing.entries) {
                if (strncmp(entry->name, prefix, strlen(prefix)) != 0)
                        continue;
                if (found)
                        FAIL("%s has both \"%s\" and \"%s\"", sim_name(client), found, entry->name);
                found = entry->name;
        }
        if (!found)
                FAIL("%s has no name that starts with \"%s\"", sim_name(client), prefix);
        return string_format("%s", found);
}

void assert_holds(struct handle *file, struct bytes expected) {
        CLEANUP(payload_unref) struct payload *content = NULL;

        assert_ok(handle_read(file, 0, expected.size + SHOWN_MAX, &content));
        struct bytes got = payload_bytes(content);

        if (!bytes_equal(got, expected))
                FAIL("read %zu bytes, \"%.*s\", in place of %zu, \"%.*s\"", got.size, (int) MIN(got.size, SHOWN_MAX),
                     (const char *) got.data, expected.size, (int) MIN(expected.size, SHOWN_MAX),
                     (const char *) expected.data);
}

void assert_reads_bytes(struct sim *sim, enum machine client, const char *path, struct bytes expected) {
        CLEANUP(handle_close) struct handle *file = sim_open(sim, client, path);

        assert_holds(file, expected);
}

void assert_reads(struct sim *sim, enum machine client, const char *path, const char *text) {
        assert_reads_bytes(sim, client, path, bytes_of_string(text));
}

void assert_absent(struct sim *sim, enum machine client, const char *path) {
        struct handle *handle;

        int r = kernel_open(sim_kernel(sim, client), path, &handle);
        if (r != -ENOENT)
                FAIL("on %s, \"%s\" should be absent, but opening it gives: %s", sim_name(client), path, strerror(-r));
}

void assert_lists(struct sim *sim, enum machine client, const char *folder, const char *names) {
        SCOPED(listing_release) struct listing listing = sorted_listing(sim, client, folder);
        CLEANUP(free) char *joined = string_format("%s", "");

        ARRAY_FOREACH (entry, &listing.entries) {
                if (strcmp(entry->name, ".") == 0 || strcmp(entry->name, "..") == 0)
                        continue;

                CLEANUP(free) char *before = joined;

                joined = string_format("%s%s%s", before, *before ? " " : "", entry->name);
        }
        assert_string_equal(joined, names);
}
