#include "daemon/damage_report.h"

#include <errno.h>
#include <inttypes.h>

#include "common/log.h"
#include "daemon/paths.h"

#define NOTE_SUFFIX ".txt"
#define TORN_NOTE_SUFFIX ".torn"
#define REMAINS_SUFFIX ".bytes"
#define NOTE_SIZE_MAX (64 * KIB)
#define FILES_NAMED_MAX 5

struct damage_report {
        struct loop *loop;
        struct disk *disk;
        struct view *view;
        struct worker *writer; /* started by the first damage */
        ARRAY(uint64_t) reported;
        struct writer summary;
};

/* A note's first line is the file's path. */
struct saving {
        struct job job;
        struct disk *disk;
        char *stem, *note;
        struct payload *remains;
        const char *suffix;
};

struct damage_report *damage_report_new(struct loop *loop, struct disk *disk, struct view *view) {
        struct damage_report *report = NEW(struct damage_report);
        *report = (struct damage_report){ loop, disk, view };
        return report;
}

void damage_report_free(struct damage_report *report) {
        if (!report)
                return;
        worker_free(report->writer);
        free(report->reported.items);
        writer_release(&report->summary);
        free(report);
}

static void run_saving(struct job *job) {
        struct saving *saving = CONTAINER_OF(job, struct saving, job);
        CLEANUP(free) char *note = string_format("%s%s", saving->stem, saving->suffix);
        CLEANUP(free) char *remains = string_format("%s" REMAINS_SUFFIX, saving->stem);

        int r = disk_make_folder(saving->disk, DAMAGE_FOLDER);
        if (r >= 0 && payload_bytes(saving->remains).size > 0)
                r = disk_save(saving->disk, remains, payload_bytes(saving->remains));
        if (r >= 0)
                r = disk_save(saving->disk, note, bytes_of_string(saving->note));
        if (r < 0)
                (void) log_error(r, "cannot keep the damaged bytes in %s of the home", saving->stem);
}

static void finish_saving(struct job *job) {
        struct saving *saving = CONTAINER_OF(job, struct saving, job);

        payload_unref(saving->remains);
        free(saving->note);
        free(saving->stem);
        free(saving);
}

static bool is_new(struct damage_report *report, uint64_t name) {
        ARRAY_FOREACH (each, &report->reported)
                if (*each == name)
                        return false;
        ARRAY_APPEND(&report->reported, name);
        return true;
}

static char *path_of(struct damage_report *report, const struct damage *damage) {
        if (object_is_none(damage->file))
                return string_format("(a file that is not known)");

        CLEANUP(free) char *path = path_of_object(report->view, damage->file);
        return damage->name ? string_format("%s%s%s", path, *path ? "/" : "", damage->name) : TAKE(path);
}

void damage_report_add(struct damage_report *report, const struct damage *damage) {
        SCOPED(writer_release) struct writer identity = { 0 };

        write_object_id(&identity, damage->file);
        write_u64(&identity, damage->offset);
        write_u64(&identity, damage->length);
        write_bytes(&identity, bytes_of_string(damage->name ?: ""));
        uint64_t name = checksum(checksum(0, damage->remains), writer_bytes(&identity));
        if (!is_new(report, name))
                return;

        CLEANUP(free) char *path = path_of(report, damage);
        CLEANUP(free)
        char *what = object_is_none(damage->file) || damage->length == 0
                             ? string_format("a change %s", damage->cause)
                             : string_format("a stretch of %" PRIu64 " bytes at offset %" PRIu64 " %s; "
                                             "reading it gives an I/O error until it is written again",
                                             damage->length, damage->offset, damage->cause);
        struct saving *saving = NEW(struct saving);
        *saving = (struct saving){ { run_saving, finish_saving },
                                   report->disk,
                                   string_format(DAMAGE_FOLDER "/%016" PRIx64, name),
                                   string_format("%s\n%s\n", path, what),
                                   payload_copy(damage->remains),
                                   damage->torn ? TORN_NOTE_SUFFIX : NOTE_SUFFIX };

        log_line(damage->torn ? LOG_LEVEL_WARNING : LOG_LEVEL_ERROR, 0, "damaged: %s: %s (see %s.* in the home)", path,
                 what, saving->stem);
        if (!report->writer)
                report->writer = worker_new(report->loop, "damage-report");
        worker_submit(report->writer, &saving->job);
}

void damage_report_add_loss(struct damage_report *report, const struct loss *loss) {
        static const char *const causes[] = {
                [LOSS_OF_DATA] = "was damaged on this machine's disk before it was sent",
                [LOSS_OF_CALLS] = "may have been lost to damage on this machine's disk before it was sent",
                [LOSS_BY_TEAR] =
                        "was dropped with the journal's torn end: either it was not yet synced when the power failed, "
                        "or this machine's disk has damaged it. The files journal-*.bytes hold what is left of it",
        };

        damage_report_add(report, &(struct damage){ loss->object, loss->offset, loss->length, causes[loss->kind],
                                                    loss->remains ? payload_bytes(loss->remains) : (struct bytes){ 0 },
                                                    loss->name, loss->kind == LOSS_BY_TEAR });
}

struct summing {
        struct damage_report *report;
        const char *suffix;
        size_t start; /* of its part of the summary */
        unsigned named;
        bool more;
};

static int add_note(void *context, const char *name) {
        struct summing *summing = context;
        struct writer *summary = &summing->report->summary;
        const char *suffix = strrchr(name, '.');
        CLEANUP(payload_unref) struct payload *note = NULL;
        CLEANUP(free) char *path = string_format(DAMAGE_FOLDER "/%s", name);

        if (!suffix || strcmp(suffix, summing->suffix) != 0 ||
            disk_load(summing->report->disk, path, NOTE_SIZE_MAX, &note) < 0)
                return 0;

        struct bytes text = payload_bytes(note);
        const uint8_t *end = text.size > 0 ? memchr(text.data, '\n', text.size) : NULL;
        CLEANUP(free)
        char *item = string_format(" \"%.*s\",", (int) (end ? end - text.data : 0), (const char *) text.data);
        if (memmem(summary->data + summing->start, summary->size - summing->start, item, strlen(item)))
                return 0;

        summing->more = summing->named++ == FILES_NAMED_MAX;
        if (summing->more)
                return -ECANCELED;
        write_raw(summary, item, strlen(item));
        return 0;
}

static void add_notes(struct damage_report *report, const char *suffix, const char *opening) {
        struct summing summing = { report, suffix, report->summary.size };

        write_raw(&report->summary, opening, strlen(opening));
        (void) disk_list(report->disk, DAMAGE_FOLDER, add_note, &summing);
        if (summing.named == 0) {
                report->summary.size = summing.start;
                return;
        }

        const char *end = summing.more ? " and other files; " : "; ";
        report->summary.size--; /* the last comma */
        write_raw(&report->summary, end, strlen(end));
}

const char *damage_report_summary(struct damage_report *report) {
        static const char advice[] =
                "read the notes in the folder \"" DAMAGE_FOLDER "\" of the home, and remove it when you are done";

        report->summary.size = 0;
        add_notes(report, NOTE_SUFFIX, "data is lost in");
        add_notes(report, TORN_NOTE_SUFFIX, DAMAGE_TORN_OPENING);
        if (report->summary.size == 0)
                return NULL;
        write_raw(&report->summary, advice, sizeof(advice));
        return (const char *) report->summary.data;
}
