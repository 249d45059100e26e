/* What one commit did, as a person would say it. */
#pragma once

#include "common/inquiry.h"
#include "server/commit_log.h"

struct commit_event {
        enum event_kind kind;
        struct payload *path;
        struct payload *old_path; /* of a rename; else NULL */
};

/* A commit has no order of its own. Deletions come first, from the inside; then the rest, from the outside. */
struct commit_events {
        ARRAY(struct commit_event) all;
};

/* The commit lies after the volume's horizon. */
void commit_events_derive(struct rows *rows, const struct volume_keys *keys, const struct commit_header *header,
                          struct commit_events *ret);
void commit_events_release(struct commit_events *events);
