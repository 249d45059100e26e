#include "server/git_refs.h"

#include "server/chunk_index.h"
#include "server/commit_log.h"
#include "server/file_map.h"
#include "server/outcomes.h"
#include "server/placement.h"
#include "server/records.h"
#include "server/tree.h"

#define PACKED_REFS "packed-refs"
#define REFS "refs"
/* Every client's commits wait while it is read. */
#define PACKED_SIZE_MAX (8 * MIB)
#define DEPTH_MAX 16
/* In hexadecimal digits: SHA-1, and SHA-256. */
#define SHORT_HASH 40
#define LONG_HASH 64

struct packed_ref {
        struct bytes name, hash;
        uint64_t offset; /* of its line: the hash, a space, the name and a newline */
};

/* Empty when zeroed. */
struct packed_refs {
        const struct draft_object *file;
        struct writer text;
        ARRAY(struct packed_ref) refs; /* in order of name */
};

struct repository {
        struct draft *draft;
        const struct plan *plan;
        uint64_t seen;
        struct object_id folder;
};

/* False unless the file is small, and all of it is in chunks. */
static bool read_file(struct draft *draft, const struct draft_object *file, uint64_t limit, struct writer *text) {
        struct extent extent;

        if (!file || !S_ISREG(file->inode.mode) || file->inode.size > limit)
                return false;

        while (text->size < file->inode.size) {
                CLEANUP(payload_unref) struct payload *chunk = NULL;

                if (!records_find_extent(&draft->rows, file->id, text->size, &extent) || extent.offset != text->size ||
                    extent.source != EXTENT_CHUNK ||
                    chunk_index_read(&draft->rows, draft->setting.blobs, &extent.chunk, &chunk) < 0 ||
                    payload_bytes(chunk).size != extent.source_size)
                        return false;
                write_raw(text, payload_bytes(chunk).data + extent.source_offset, extent.length);
        }
        return true;
}

static bool ref_file_holds(struct draft *draft, const struct draft_object *file, struct bytes hash) {
        SCOPED(writer_release) struct writer text = { 0 };

        return read_file(draft, file, LONG_HASH + 1, &text) && text.size == hash.size + 1 &&
               bytes_equal(bytes_of(text.data, hash.size), hash);
}

static void packed_refs_release(struct packed_refs *packed) {
        writer_release(&packed->text);
        free(packed->refs.items);
}

static int compare_refs(const void *a, const void *b) {
        return bytes_compare(((const struct packed_ref *) a)->name, ((const struct packed_ref *) b)->name);
}

/* Comments, and the lines that peel a tag, are no refs. */
static void add_line(struct packed_refs *packed, struct bytes line) {
        const uint8_t *space = memchr(line.data, ' ', line.size);
        size_t digits = space ? (size_t) (space - line.data) : 0;

        if ((digits == SHORT_HASH || digits == LONG_HASH) && line.size - digits > sizeof(REFS "/") &&
            memcmp(space + 1, REFS "/", strlen(REFS "/")) == 0)
                ARRAY_APPEND(&packed->refs,
                             (struct packed_ref){ bytes_of(space + 1, line.size - digits - 1),
                                                  bytes_of(line.data, digits), line.data - packed->text.data });
}

static struct packed_refs packed_refs_read(struct draft *draft, const struct draft_object *file) {
        struct packed_refs packed = { file };

        if (!read_file(draft, file, PACKED_SIZE_MAX, &packed.text))
                return packed;

        for (size_t start = 0, end = 0; end < packed.text.size; end++)
                if (packed.text.data[end] == '\n') {
                        add_line(&packed, bytes_of(packed.text.data + start, end - start));
                        start = end + 1;
                }
        if (packed.refs.count > 0)
                qsort(packed.refs.items, packed.refs.count, sizeof(struct packed_ref), compare_refs);
        return packed;
}

static const struct packed_ref *packed_refs_find(const struct packed_refs *packed, struct bytes name) {
        if (packed->refs.count == 0)
                return NULL;
        return bsearch(&(struct packed_ref){ name }, packed->refs.items, packed->refs.count, sizeof(struct packed_ref),
                       compare_refs);
}

static bool packed_refs_hold(const struct packed_refs *packed, const struct packed_ref *ref) {
        const struct packed_ref *found = packed_refs_find(packed, ref->name);

        return found && bytes_equal(found->hash, ref->hash);
}

static struct draft_object *child_of(struct draft *draft, struct object_id folder, const char *name) {
        struct place place = place_of(folder, bytes_of_string(name));

        return tree_lookup(draft, &place);
}

static bool is_repository(struct draft *draft, struct object_id folder) {
        const struct draft_object *refs = child_of(draft, folder, REFS);

        return refs && is_folder(refs) && child_of(draft, folder, "HEAD") && child_of(draft, folder, "objects");
}

/* Whether another client wrote the file after the last commit that this one knew. ret then names that client. */
static bool is_unseen(const struct repository *repository, const struct draft_object *file, struct commit_header *ret) {
        struct draft *draft = repository->draft;
        uint64_t commit = outcomes_commit_of(&draft->rows, file->inode.data_version);

        return commit > repository->seen && commit_log_get(&draft->rows, commit, ret) &&
               strcmp(ret->client, draft->setting.client) != 0;
}

/* Where the ref's own file is or would be. Folders that are missing are made like model, or end the search if that is
 * NULL; anything else that is in the way ends it too. False if the search has ended early. */
static bool find_place(const struct repository *repository, struct bytes path, const struct inode *model,
                       struct place *ret) {
        struct draft *draft = repository->draft;
        struct object_id folder = repository->folder;

        for (;;) {
                const uint8_t *slash = memchr(path.data, '/', path.size);
                struct bytes name = bytes_of(path.data, slash ? (size_t) (slash - path.data) : path.size);

                *ret = place_of(folder, name_check(name) == 0 ? name : bytes_of_string("ref"));
                if (!slash)
                        return true;

                struct draft_object *next = tree_lookup(draft, ret);
                if (!next && model && tree_is_free(draft, ret)) {
                        next = draft_create(draft, draft_unused_id(draft), model);
                        tree_link(draft, next, ret);
                }
                if (!next || !is_folder(next))
                        return false;
                folder = next->id;
                path = bytes_of(slash + 1, path.size - name.size - 1);
        }
}

static void share_bytes(struct file_map *map, const struct draft_object *source, uint64_t from, uint64_t length) {
        struct extent extent;

        for (uint64_t end = from + length; from < end && records_find_extent(map->rows, source->id, from, &extent);
             from += extent.length) {
                extent = extent_clip(&extent, from, end);
                extent.offset = map->allocated;
                file_map_write(map, &extent);
        }
}

/* The new file is the line's hash and its newline, so it needs no new chunk. */
static void unpack(const struct repository *repository, const struct packed_refs *packed, const struct packed_ref *ref,
                   bool contested) {
        struct draft *draft = repository->draft;
        struct inode inode = packed->file->inode, model = draft_get(draft, repository->folder)->inode;
        struct place place;

        inode.size = 0;
        struct draft_object *file = draft_create(draft, draft_unused_id(draft), &inode);
        struct file_map map = file_map_of(draft, file);
        share_bytes(&map, packed->file, ref->offset, ref->hash.size);
        share_bytes(&map, packed->file, ref->offset + ref->hash.size + 1 + ref->name.size, 1);
        file->inode.size = file->inode.allocated = map.allocated;

        if (find_place(repository, ref->name, &model, &place) && !contested)
                placement_put(draft, file, &place, CONFLICT_EDIT);
        else
                placement_put_aside(draft, file, &place, CONFLICT_EDIT);
}

/* Whether the client has only packed a value that it had from the server, and which has moved on since. */
static bool is_old_value(const struct repository *repository, const struct place *place, struct bytes hash) {
        struct draft *draft = repository->draft;

        ARRAY_FOREACH (change, &repository->plan->names) {
                if (!change->before || !object_equal(change->folder->object->id, place->folder) ||
                    !bytes_equal(change->name, place_name(place)))
                        continue;

                const struct draft_object *old = change->before->object;
                uint64_t commit = outcomes_commit_of(&draft->rows, old->inode.data_version);
                return commit != 0 && commit <= repository->seen && ref_file_holds(draft, old, hash);
        }
        return false;
}

/* The client has packed ref. winner holds the refs that git will read. */
static void keep_packed_ref(const struct repository *repository, const struct packed_refs *own,
                            const struct packed_refs *winner, const struct packed_ref *ref) {
        struct draft *draft = repository->draft;
        struct commit_header writer;
        struct place place;

        const struct draft_object *loose =
                find_place(repository, ref->name, NULL, &place) ? tree_lookup(draft, &place) : NULL;
        if (loose && version_equal(loose->inode.data_version, draft->transaction))
                return;

        bool hidden = loose && is_unseen(repository, loose, &writer) && !ref_file_holds(draft, loose, ref->hash);
        bool contested = loose || packed_refs_find(winner, ref->name);
        if ((hidden || !packed_refs_hold(winner, ref)) && !(contested && is_old_value(repository, &place, ref->hash)))
                unpack(repository, own, ref, contested);
}

static void keep_packed_refs(struct repository *repository, const struct name_change *change) {
        struct draft *draft = repository->draft;

        repository->folder = change->folder->object->id;
        if (!is_repository(draft, repository->folder))
                return;

        SCOPED(packed_refs_release) struct packed_refs own = packed_refs_read(draft, change->after->object);
        SCOPED(packed_refs_release)
        struct packed_refs old = packed_refs_read(draft, change->before ? change->before->object : NULL);
        SCOPED(packed_refs_release)
        struct packed_refs winner = packed_refs_read(draft, child_of(draft, repository->folder, PACKED_REFS));

        ARRAY_FOREACH (ref, &own.refs)
                if (!packed_refs_hold(&old, ref))
                        keep_packed_ref(repository, &own, &winner, ref);
}

/* Finds the repository in whose refs the place lies, and writes the name of that ref. */
static bool find_repository(struct repository *repository, const struct place *place, struct writer *name) {
        struct draft *draft = repository->draft;
        struct place steps[DEPTH_MAX] = { *place };
        size_t depth = 0;

        while (!bytes_equal(place_name(&steps[depth]), bytes_of_string(REFS)) ||
               !is_repository(draft, steps[depth].folder)) {
                if (depth + 1 == DEPTH_MAX || object_equal(steps[depth].folder, OBJECT_ROOT))
                        return false;
                steps[depth + 1] = tree_name_of(draft, draft_get(draft, steps[depth].folder));
                depth++;
        }

        repository->folder = steps[depth].folder;
        for (size_t i = depth + 1; i-- > 0;) {
                write_raw(name, steps[i].name, steps[i].name_size);
                if (i > 0)
                        write_u8(name, '/');
        }
        return true;
}

/* The client's ref file has found its name free, perhaps because another machine has packed that ref. */
static void keep_hidden_ref(struct repository *repository, const struct name_change *change) {
        struct draft *draft = repository->draft;
        struct place place = place_of(change->folder->object->id, change->name);
        struct record_key entry = { place.folder, RECORD_ENTRY, name_position(&draft->keys, change->name) };
        SCOPED(writer_release) struct writer name = { 0 };
        struct commit_header writer;
        struct bytes value;

        if (tree_lookup(draft, &place) != change->after->object || records_get(draft->stored, &entry, &value) ||
            !find_repository(repository, &place, &name))
                return;

        const struct draft_object *file = child_of(draft, repository->folder, PACKED_REFS);
        if (!file || !is_unseen(repository, file, &writer))
                return;

        SCOPED(packed_refs_release) struct packed_refs packed = packed_refs_read(draft, file);
        const struct packed_ref *ref = packed_refs_find(&packed, writer_bytes(&name));
        if (!ref || ref_file_holds(draft, change->after->object, ref->hash) ||
            (change->before && ref_file_holds(draft, change->before->object, ref->hash)))
                return;

        /* A copy is named after the machine whose work it holds. */
        const char *client = draft->setting.client;
        draft->setting.client = writer.client;
        unpack(repository, &packed, ref, true);
        draft->setting.client = client;
}

void git_refs_preserve(struct draft *draft, const struct plan *plan, uint64_t seen) {
        struct repository repository = { draft, plan, seen };

        ARRAY_FOREACH (change, &plan->names) {
                const struct inode *inode = change->after ? &change->after->object->inode : NULL;

                if (!inode || !S_ISREG(inode->mode) || !version_equal(inode->data_version, draft->transaction))
                        continue;
                if (bytes_equal(change->name, bytes_of_string(PACKED_REFS)))
                        keep_packed_refs(&repository, change);
                else if (inode->size == SHORT_HASH + 1 || inode->size == LONG_HASH + 1)
                        keep_hidden_ref(&repository, change);
        }
}
