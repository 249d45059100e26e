#include "daemon/announcer.h"

#include <errno.h>

struct announcement {
        struct waiter waiter;
        struct announcer *announcer;
        struct record_key next;
        LIST_ENTRY(announcement) link;
};

struct announcer {
        struct view *view;
        struct fetcher *fetcher;
        struct nodes *nodes;
        void (*idle)(void *context);
        void *context;
        LIST_HEAD(, announcement) open;
        struct wait_list held_up;
};

/* A folder that is in use was found under its name, so that is no news; and to say it would break getcwd() in it. */
static bool is_folder_in_use(struct announcer *announcer, struct object_id object) {
        struct object_view child;
        return nodes_count(announcer->nodes, object) > 0 && view_object(announcer->view, object, &child) >= 0 &&
               S_ISDIR(child.state.inode.mode);
}

static int announce_entries(struct announcer *announcer, struct record_key *next) {
        struct object_view folder;
        struct entry entry;

        int r = view_object(announcer->view, next->object, &folder);
        while (r >= 0 && (r = view_next_entry(announcer->view, &folder, next->position, &entry, &next->position)) > 0) {
                if (!is_folder_in_use(announcer, entry.child))
                        nodes_notify_entry(announcer->nodes, folder.id, entry.name);
                next->position++;
        }
        return r;
}

static int announce_names(struct announcer *announcer, struct record_key *next) {
        struct object_view file = { next->object, .state = { .base = next->object } };
        struct record record;
        int r;

        while ((r = view_next_record(announcer->view, &file, RECORD_LINK, next->position, POSITION_LAST, &record)) >
               0) {
                struct reader reader = reader_of(record.value);
                struct link link = read_link(&reader);
                if (!reader.failed)
                        nodes_notify_entry(announcer->nodes, link.folder, link.name);
                if (record.key.position == POSITION_LAST)
                        break;
                next->position = record.key.position + 1;
        }
        return r;
}

static void announcement_free(struct announcement *announcement) {
        waiter_cancel(&announcement->waiter);
        LIST_REMOVE(announcement, link);
        free(announcement);
}

static void proceed(struct announcement *announcement) {
        struct announcer *announcer = announcement->announcer;
        struct record_key *next = &announcement->next;

        int r = next->kind == RECORD_ENTRY ? announce_entries(announcer, next) : announce_names(announcer, next);
        if (r == -EAGAIN)
                wait_list_add(fetcher_fetch(announcer->fetcher, &announcer->view->missing), &announcement->waiter);
        else
                announcement_free(announcement);
}

static void on_wake(struct waiter *waiter, int result) {
        struct announcement *announcement = CONTAINER_OF(waiter, struct announcement, waiter);
        struct announcer *announcer = announcement->announcer;

        if (result < 0)
                wait_list_add(&announcer->held_up, waiter);
        else
                proceed(announcement);
        if (announcer_is_idle(announcer))
                announcer->idle(announcer->context);
}

static void add(struct announcer *announcer, struct object_id object, enum record_kind kind) {
        struct announcement *announcement = NEW(struct announcement);
        *announcement = (struct announcement){ { on_wake }, announcer, { object, kind } };
        LIST_INSERT_HEAD(&announcer->open, announcement, link);
        proceed(announcement);
}

void announcer_add_entries(struct announcer *announcer, struct object_id folder) {
        if (nodes_count(announcer->nodes, folder) == 0)
                return;
        nodes_notify(announcer->nodes, folder, true);
        add(announcer, folder, RECORD_ENTRY);
}

void announcer_add_names(struct announcer *announcer, struct object_id file) {
        add(announcer, file, RECORD_LINK);
}

void announcer_resume(struct announcer *announcer) {
        wait_list_wake(&announcer->held_up, 0);
}

bool announcer_is_idle(const struct announcer *announcer) {
        const struct announcement *announcement;

        LIST_FOREACH (announcement, &announcer->open, link)
                if (announcement->waiter.list != &announcer->held_up)
                        return false;
        return true;
}

struct announcer *announcer_new(struct view *view, struct fetcher *fetcher, struct nodes *nodes,
                                void (*idle)(void *context), void *context) {
        struct announcer *announcer = NEW(struct announcer);
        *announcer = (struct announcer){ view, fetcher, nodes, idle, context };
        wait_list_init(&announcer->held_up);
        return announcer;
}

void announcer_free(struct announcer *announcer) {
        struct announcement *announcement, *next;
        LIST_FOREACH_SAFE (announcement, &announcer->open, link, next)
                announcement_free(announcement);
        free(announcer);
}
