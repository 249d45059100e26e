#include "daemon/overlay_inode.h"

#include <sys/stat.h>

void overlay_inode_claim(struct overlay_inode *state, unsigned aspects, uint64_t sequence) {
        state->own |= aspects;
        for (unsigned i = 0; i < ASPECT_COUNT; i++)
                if (aspects & (1U << i))
                        state->set_by[i] = sequence;
}

void overlay_inode_release(struct overlay_inode *state, uint64_t sequence, unsigned kept) {
        for (unsigned i = 0; i < ASPECT_COUNT; i++)
                if (state->set_by[i] <= sequence)
                        state->own &= kept | ~(1U << i);
}

uint64_t overlay_inode_data_sequence(const struct overlay_inode *state) {
        return state->set_by[__builtin_ctz(ASPECT_DATA)];
}

bool overlay_inode_catch_up(struct overlay_inode *state, struct object_id object, const struct inode_change *change,
                            uint64_t sequence) {
        struct version seen = change->before.data_version;

        if (sequence == SEQUENCE_NONE || change->created)
                return false;
        /* No transaction holds a change to an object without a name, so another machine has brought it back. */
        state->unlinked = false;

        /* A chain that breaks within the open transaction has lost a call, not met another machine. */
        if (!S_ISREG(state->inode.mode) || !(state->own & ASPECT_DATA) ||
            version_equal(seen, state->inode.data_version) || version_equal(seen, VERSION_SELF))
                return false;

        /* The data stays claimed: the cache may be older than what this change saw. */
        if (object_is_none(state->base))
                state->base = object;
        state->base_version = seen;
        state->base_sequence = sequence;
        overlay_inode_claim(state, ASPECT_DATA, sequence);
        return true;
}

void overlay_inode_apply(struct overlay_inode *state, const struct inode_change *change, uint64_t sequence) {
        unsigned aspects = change->created ? ASPECTS_ALL : inode_changed_aspects(&change->before, &change->after);

        if (version_equal(change->after.data_version, VERSION_SELF)) {
                if (!(state->own & ASPECT_DATA))
                        state->base_version = change->before.data_version;
                aspects |= ASPECT_DATA;
        }
        overlay_inode_claim(state, aspects, sequence);

        state->unlinked |= inode_change_unlinks(change);
        state->inode = change->after;
        if (sequence != SEQUENCE_NONE)
                state->sequence = sequence;
}
