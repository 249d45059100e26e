#include "server/events.h"

#include <errno.h>

#include "server/commit_events.h"

/* One answer reads no further commit once it has read this much of the log. */
#define READ_SIZE_MAX (4 * MIB)
#define HEADER_COST 256

static bool concerns(const struct listed_event *event, struct bytes watched) {
        if (path_is_within(event->path, watched))
                return true;
        /* A folder above it has come or gone with all that is in it. */
        return event->kind == EVENT_RENAMED &&
               (path_is_within(event->old_path, watched) || path_is_within(watched, event->old_path) ||
                path_is_within(watched, event->path));
}

/* Of the commit after the bookmark. Gives whether it came to their end; if not, it moves the bookmark's index. */
static bool list_commit(struct rows *rows, const struct commit_header *header, struct investigation *investigation) {
        SCOPED(commit_events_release) struct commit_events events;
        struct bookmark *next = &investigation->answer.next;

        commit_events_derive(rows, &investigation->keys, header, &events);
        for (; next->index < events.all.count; next->index++) {
                const struct commit_event *each = &events.all.items[next->index];
                struct listed_event event = { each->kind, payload_bytes(each->path), .time = header->time,
                                              .client = bytes_of_string(header->client) };

                if (answer_is_full(investigation))
                        return false;
                if (each->old_path)
                        event.old_path = payload_bytes(each->old_path);
                if (concerns(&event, investigation->inquiry.path))
                        write_listed_event(&investigation->items, &event);
        }
        return true;
}

/* Gives whether the log goes on from the bookmark. If not, moves that to where it does. */
static bool find_start(struct rows *rows, const struct volume_state *state, struct bookmark *bookmark) {
        struct commit_header header;

        if (bookmark->cursor.commit >= state->horizon && commit_log_get(rows, bookmark->cursor.commit, &header) &&
            cursor_equal(header.cursor, bookmark->cursor))
                return true;

        bool is_too_old = bookmark->cursor.commit < state->horizon && commit_log_get(rows, state->horizon, &header);
        *bookmark = (struct bookmark){ is_too_old ? header.cursor : state->head };
        return false;
}

void events_list(struct rows *rows, struct investigation *investigation) {
        struct volume_state state = volume_get_state(rows);
        uint64_t until = MIN(investigation->inquiry.until, state.head.commit), size = 0;
        struct answer *answer = &investigation->answer;
        struct commit_header header;

        answer->next = investigation->inquiry.from;
        if (!find_start(rows, &state, &answer->next))
                answer->finding = FINDING_GAP;
        /* A watch starts now, and not at a cursor that has stayed behind commits which were muted. */
        else if (investigation->inquiry.until == 0)
                answer->next = (struct bookmark){ state.head };

        while (answer->finding == FINDING_DONE && answer->next.cursor.commit < until && size < READ_SIZE_MAX) {
                if (!commit_log_get(rows, answer->next.cursor.commit + 1, &header)) {
                        rows_fail(rows, -EUCLEAN);
                        return;
                }

                bool is_own = strcmp(header.client, investigation->client) == 0;
                if (!is_own && !list_commit(rows, &header, investigation))
                        break;
                answer->next = (struct bookmark){ header.cursor };
                size += HEADER_COST + (is_own ? 0 : header.items_size);
        }
        answer->more = answer->next.cursor.commit < until;
}
