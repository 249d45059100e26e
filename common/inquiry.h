/* The bodies of ASK and ANSWER: what a client wants to know or have done, besides records and chunks.
 * docs/formats/inquiries.md gives every byte. */
#pragma once

#include "common/message.h"

#define INQUIRY_VERSIONS_MAX 16384
/* A path starts at the volume's root, which is the empty one, and has one slash between two names. */
#define PATH_SIZE_MAX 4095
/* An answer that can be continued takes no further item once it has this size. */
#define ANSWER_PAGE_SIZE (128 * KIB)

enum inquiry_kind {
        /* Which of these transactions has the volume never applied? One answer lists those, in the order asked. */
        INQUIRY_UNAPPLIED = 1,
        INQUIRY_CONFLICTS, /* those that are open, oldest first */
        INQUIRY_HISTORY,   /* the versions of a path, newest first */
        INQUIRY_EVENTS,    /* what other clients have changed at or below a path, oldest first */
        INQUIRY_RESOLVE,
        INQUIRY_RESTORE,
};

#define INQUIRY_KIND_LAST INQUIRY_RESTORE

/* Where a listing goes on: zeros at its start, and then what the last answer gave. Events start after a cursor. */
struct bookmark {
        struct cursor cursor;
        uint64_t index;
};

enum keep { KEEP_ORIGINAL = 1, KEEP_COPY, KEEP_BOTH };

struct inquiry {
        enum inquiry_kind kind;
        enum keep keep;        /* RESOLVE */
        struct bytes versions; /* UNAPPLIED: by write_version(), back to back */
        struct bytes path;     /* HISTORY, EVENTS, RESOLVE, RESTORE */
        struct bookmark from;  /* CONFLICTS, HISTORY, EVENTS */
        uint64_t until;        /* EVENTS: the last commit to report; 0 asks where the log ends */
        struct version id;     /* RESOLVE, RESTORE: random; a repeat is answered, and not carried out again */
        uint64_t number;       /* RESTORE: of a version; or 0 for what was deleted */
};

static inline bool inquiry_changes_volume(enum inquiry_kind kind) {
        return kind == INQUIRY_RESOLVE || kind == INQUIRY_RESTORE;
}

void write_inquiry(struct writer *writer, const struct inquiry *inquiry);
/* Checks every field, and borrows from body. -EBADMSG. */
int inquiry_decode(struct bytes body, struct inquiry *ret);

bool path_is_valid(struct bytes path);
/* Takes the first name off a path. False if it is empty. */
bool path_next(struct bytes *path, struct bytes *ret_name);
/* Whether path is folder, or lies below it. */
bool path_is_within(struct bytes path, struct bytes folder);

/* What came of an inquiry that the server could look into. */
enum finding {
        FINDING_DONE,
        FINDING_NOTHING,        /* no such conflict, path or version; nothing deleted */
        FINDING_FOLDER,         /* a folder has no versions */
        FINDING_IN_THE_WAY,     /* of what is there now */
        FINDING_MOVED,          /* it was renamed, and not deleted */
        FINDING_NO_COPY,        /* to keep */
        FINDING_NO_ORIGINAL,    /* to keep */
        FINDING_SEVERAL_COPIES, /* of the path, so that one must be named */
        FINDING_NESTED,         /* what is to be kept lies in what is to be dropped, or the reverse */
        FINDING_GAP,            /* the log no longer has the events after the bookmark; next is where it goes on */
};

/* The body of an ANSWER whose verdict is VERDICT_OK. */
struct answer {
        struct bytes items; /* back to back: versions, or one of the structs below */
        enum finding finding;
        bool more; /* ask again, from next */
        struct bookmark next;
        uint64_t count; /* of conflicts that were ended, or of names that were brought back; 0 for a repeat */
};

void write_answer(struct writer *writer, const struct answer *answer);
/* Checks every item, and borrows from body. -EBADMSG. */
int answer_decode(enum inquiry_kind kind, struct bytes body, struct answer *ret);

enum conflict_kind {
        CONFLICT_EDIT = 1, /* two machines changed one file; the copy is the second's */
        CONFLICT_NAME,     /* two objects wanted one name; the copy is the second */
        CONFLICT_DELETE,   /* one machine deleted what another still used: it stays */
        CONFLICT_RENAME,   /* a second, different move of one object was dropped */
        CONFLICT_CYCLE,    /* a move that would have put a folder inside itself was dropped */
        CONFLICT_DROPPED,  /* a link or an extended attribute for which there was no room */
};

#define CONFLICT_KIND_LAST CONFLICT_DROPPED

/* In all three, time is the server's, and client is a label, or empty if that is not known. */
struct listed_conflict {
        enum conflict_kind kind;
        struct bytes path, copy; /* copy is empty if there is none */
        struct timestamp time;
        struct bytes client;
};

struct listed_version {
        uint64_t number, size;
        struct timestamp time;
        struct bytes client;
};

enum event_kind { EVENT_CREATED = 1, EVENT_MODIFIED, EVENT_DELETED, EVENT_RENAMED, EVENT_ATTRIBUTES };

struct listed_event {
        enum event_kind kind;
        struct bytes path, old_path; /* old_path is empty but for a rename */
        struct timestamp time;
        struct bytes client;
};

void write_listed_conflict(struct writer *writer, const struct listed_conflict *conflict);
void write_listed_version(struct writer *writer, const struct listed_version *version);
void write_listed_event(struct writer *writer, const struct listed_event *event);
/* These borrow from the reader's input. */
struct listed_conflict read_listed_conflict(struct reader *reader);
struct listed_version read_listed_version(struct reader *reader);
struct listed_event read_listed_event(struct reader *reader);
