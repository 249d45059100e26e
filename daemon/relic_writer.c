#include "daemon/relic_writer.h"

#include <sys/stat.h>

static bool write_xattrs(struct view *view, struct relic_writer *relic, struct writer *changes) {
        struct record record;

        while (view_next_held_record(view, &relic->holder, RECORD_XATTR, relic->next_xattr, &record) > 0) {
                struct reader reader = reader_of(record.value);
                struct xattr xattr = read_xattr(&reader);

                if (changes->size >= RELICS_SIZE_TARGET)
                        return false;
                if (!reader.failed)
                        write_change(changes, &(struct change){ CHANGE_XATTR, relic->id, .xattr = { .xattr = xattr } });
                relic->next_xattr = record.key.position + 1;
        }
        return true;
}

/* What this machine has overwritten or cut off since is no gap: its transactions do the same on the server. */
static bool write_map(struct view *view, struct relic_writer *relic, struct writer *changes) {
        uint64_t end = MIN(relic->inode.size, relic->holder.state.inode.size);

        while (relic->next_offset < end) {
                if (changes->size >= RELICS_SIZE_TARGET)
                        return false;

                struct extent extent = view_held_extent_at(view, &relic->holder, relic->next_offset, end);
                if (extent.source == EXTENT_CHUNK || extent.source == EXTENT_HOLE)
                        write_change(changes, &(struct change){ CHANGE_EXTENT, relic->id, .extent = extent });
                relic->has_gaps |= extent.source == EXTENT_LOST;
                relic->next_offset = extent_end(&extent);
        }
        return true;
}

bool relic_write(struct view *view, struct relic_writer *relic, struct writer *changes) {
        bool is_link = S_ISLNK(relic->inode.mode);
        struct record target;

        if (changes->size >= RELICS_SIZE_TARGET)
                return false;
        if (is_link && (view_next_held_record(view, &relic->holder, RECORD_TARGET, 0, &target) <= 0 ||
                        target.value.size != relic->inode.size)) {
                relic->has_gaps = true;
                return true;
        }

        write_change(changes, &(struct change){ CHANGE_INODE, relic->id, .inode = { true, .after = relic->inode } });
        if (is_link)
                write_change(changes, &(struct change){ CHANGE_TARGET, relic->id, .target = target.value });
        if (!object_is_none(relic->name.folder))
                write_change(changes, &(struct change){ CHANGE_ENTRY, relic->name.folder,
                                                        .entry = { relic->name.name, .after = relic->id } });
        return write_xattrs(view, relic, changes) &&
               (!S_ISREG(relic->inode.mode) || !relic->with_content || write_map(view, relic, changes));
}
