#include "common/kv_buffer.h"

#include <bsd/sys/tree.h>
#include <endian.h>

/* A key's new value, or a tombstone that hides the base's. */
struct edit {
        RB_ENTRY(edit) link;
        struct kv_pair pair;
        bool removed;
        uint8_t memory[];
};

struct kv_buffer {
        struct kv view;
        struct kv *base;
        RB_HEAD(edits, edit) edits;
        size_t size;
};

static uint64_t word_at(const uint8_t *data) {
        uint64_t word;

        memcpy(&word, data, sizeof(word));
        return be64toh(word);
}

/* As bytes_compare(). Keys are a few words long, and a call of memcmp() costs more than comparing those. */
static inline int edit_compare(const struct edit *left, const struct edit *right) {
        struct bytes a = left->pair.key, b = right->pair.key;
        size_t common = MIN(a.size, b.size), i = 0;

        for (; i + sizeof(uint64_t) <= common; i += sizeof(uint64_t))
                if (word_at(a.data + i) != word_at(b.data + i))
                        return word_at(a.data + i) < word_at(b.data + i) ? -1 : 1;
        for (; i < common; i++)
                if (a.data[i] != b.data[i])
                        return a.data[i] - b.data[i];
        return (a.size > b.size) - (a.size < b.size);
}

RB_GENERATE_INTERNAL(edits, edit, link, edit_compare, __attribute__((unused)) static)

static struct kv_buffer *buffer_of(struct kv *view) {
        return CONTAINER_OF(view, struct kv_buffer, view);
}

static size_t edit_size(struct kv_pair pair) {
        return sizeof(struct edit) + pair.key.size + pair.value.size;
}

static struct edit *find_edit(struct kv_buffer *buffer, struct bytes key) {
        return RB_FIND(edits, &buffer->edits, &(struct edit){ .pair.key = key });
}

static void drop_edit(struct kv_buffer *buffer, struct edit *edit) {
        RB_REMOVE(edits, &buffer->edits, edit);
        buffer->size -= edit_size(edit->pair);
        free(edit);
}

/* Copies the pair before it frees the edit that it replaces, from which the pair may be borrowed. */
static void set_edit(struct kv_buffer *buffer, struct kv_pair pair, bool removed) {
        struct edit *edit = memory_allocate(edit_size(pair));
        uint8_t *value = mempcpy(edit->memory, pair.key.data, pair.key.size);

        if (pair.value.size > 0)
                memcpy(value, pair.value.data, pair.value.size);
        edit->pair = (struct kv_pair){ bytes_of(edit->memory, pair.key.size), bytes_of(value, pair.value.size) };
        edit->removed = removed;

        struct edit *old = RB_INSERT(edits, &buffer->edits, edit);
        if (old && old->pair.value.size == pair.value.size) {
                memcpy(old->memory + pair.key.size, value, pair.value.size);
                old->removed = removed;
                free(edit);
                return;
        }

        buffer->size += edit_size(pair);
        if (old) {
                drop_edit(buffer, old);
                RB_INSERT(edits, &buffer->edits, edit);
        }
}

static int buffer_get(struct kv *view, struct bytes key, struct bytes *ret) {
        struct kv_buffer *buffer = buffer_of(view);
        const struct edit *edit = find_edit(buffer, key);

        if (!edit)
                return buffer->base ? kv_get(buffer->base, key, ret) : 0;
        if (edit->removed)
                return 0;
        *ret = edit->pair.value;
        return 1;
}

static int buffer_seek(struct kv *view, struct bytes first, struct bytes last, struct kv_pair *ret) {
        struct kv_buffer *buffer = buffer_of(view);
        struct edit *edit = RB_NFIND(edits, &buffer->edits, &(struct edit){ .pair.key = first });
        uint8_t after[KV_KEY_SIZE_MAX];

        /* Each round looks at the base up to the next edit, and goes on only if that edit is a tombstone. */
        for (;; edit = RB_NEXT(edits, &buffer->edits, edit)) {
                if (!edit || bytes_compare(edit->pair.key, last) > 0)
                        return buffer->base ? kv_seek(buffer->base, first, last, ret) : 0;

                if (buffer->base && !bytes_equal(first, edit->pair.key)) {
                        struct kv_pair below;
                        int r = kv_seek(buffer->base, first, edit->pair.key, &below);
                        if (r < 0)
                                return r;
                        if (r > 0 && !bytes_equal(below.key, edit->pair.key)) {
                                *ret = below;
                                return 1;
                        }
                }
                if (!edit->removed) {
                        *ret = edit->pair;
                        return 1;
                }
                first = bytes_of(after, kv_key_after(edit->pair.key, after));
                if (first.size == 0)
                        return 0;
        }
}

static int buffer_put(struct kv *view, struct bytes key, struct bytes value) {
        set_edit(buffer_of(view), (struct kv_pair){ key, value }, false);
        return 0;
}

static int buffer_remove(struct kv *view, struct bytes key) {
        struct kv_buffer *buffer = buffer_of(view);
        struct bytes hidden;

        /* Seeks must step over each tombstone, so there is one only where the base has the key, or cannot tell. */
        if (buffer->base && kv_get(buffer->base, key, &hidden) != 0) {
                set_edit(buffer, (struct kv_pair){ .key = key }, true);
                return 0;
        }

        struct edit *edit = find_edit(buffer, key);
        if (edit)
                drop_edit(buffer, edit);
        return 0;
}

static const struct kv_operations operations = {
        .get = buffer_get,
        .seek = buffer_seek,
        .put = buffer_put,
        .remove = buffer_remove,
};

struct kv_buffer *kv_buffer_new(struct kv *base) {
        struct kv_buffer *buffer = NEW(struct kv_buffer);
        buffer->view.operations = &operations;
        buffer->base = base;
        return buffer;
}

void kv_buffer_free(struct kv_buffer *buffer) {
        if (!buffer)
                return;
        kv_buffer_clear(buffer);
        free(buffer);
}

struct kv *kv_buffer_view(struct kv_buffer *buffer) {
        return &buffer->view;
}

void kv_buffer_set_base(struct kv_buffer *buffer, struct kv *base) {
        buffer->base = base;
}

size_t kv_buffer_size(const struct kv_buffer *buffer) {
        return buffer->size;
}

int kv_buffer_apply(const struct kv_buffer *buffer, struct kv *target) {
        struct edits edits = buffer->edits;
        struct edit *edit;

        RB_FOREACH (edit, edits, &edits) {
                int r = edit->removed ? kv_remove(target, edit->pair.key)
                                      : kv_put(target, edit->pair.key, edit->pair.value);
                if (r < 0)
                        return r;
        }
        return 0;
}

void kv_buffer_clear(struct kv_buffer *buffer) {
        while (!RB_EMPTY(&buffer->edits))
                drop_edit(buffer, RB_MIN(edits, &buffer->edits));
}
