#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/inquirer.h"
#include "cli/listing.h"
#include "cli/volume_path.h"

static const char *const event_words[] = {
        [EVENT_CREATED] = "created", [EVENT_MODIFIED] = "modified",     [EVENT_DELETED] = "deleted",
        [EVENT_RENAMED] = "renamed", [EVENT_ATTRIBUTES] = "attributes",
};

static void print_json(const struct listed_event *event) {
        CLEANUP(json_decref) json_t *item = json_pack("{ss}", "event", event_words[event->kind]);

        listing_set_path(item, "path", event->path);
        if (event->kind == EVENT_RENAMED)
                listing_set_path(item, "old_path", event->old_path);
        else
                json_object_set_new(item, "old_path", json_null());
        listing_set_origin(item, event->time, event->client);
        json_dumpf(item, stdout, 0);
}

static void print_path(struct bytes path) {
        CLEANUP(free) char *text = listing_path(path);
        CLEANUP(free) char *shown = text_for_terminal(text);

        fputs(shown, stdout);
}

static void print_line(const struct listed_event *event) {
        printf("%s  %.*s  %-10s  ", listing_time(event->time).text, (int) event->client.size, event->client.data,
               event_words[event->kind]);
        if (event->kind == EVENT_RENAMED) {
                print_path(event->old_path);
                fputs(" -> ", stdout);
        }
        print_path(event->path);
}

/* -EPIPE is not logged. */
static int print_events(struct bytes items, bool as_json) {
        for (struct reader rest = reader_of(items); reader_more(&rest);) {
                struct listed_event event = read_listed_event(&rest);

                (as_json ? print_json : print_line)(&event);
                if (putchar('\n') == EOF || fflush(stdout) != 0)
                        return errno == EPIPE ? -EPIPE : log_error(-errno, "cannot write the output");
        }
        return 0;
}

/* Up to this machine's cursor. Moves the inquiry's bookmark past all that it prints. */
static int catch_up(struct inquirer *inquirer, struct inquiry *inquiry, bool as_json) {
        struct answer answer = { .more = true };

        inquiry->until = inquirer->cursor.commit;
        while (answer.more) {
                int r = inquirer_try(inquirer, inquiry, &answer);
                if (r >= 0)
                        r = print_events(answer.items, as_json);
                if (r < 0)
                        return r;

                if (answer.finding == FINDING_GAP)
                        log_warning("the server no longer has some changes since the last one shown; look at the files "
                                    "themselves");
                inquiry->from = answer.next;
        }
        return 0;
}

static int watch(struct inquirer *inquirer, struct inquiry *inquiry, bool as_json) {
        struct cursor shown = inquirer->cursor;

        for (;;) {
                int r = inquirer_follow(inquirer, shown);
                if (r >= 0)
                        r = catch_up(inquirer, inquiry, as_json);
                if (r >= 0)
                        shown = inquirer->cursor;
                else if (r != -ENETDOWN)
                        return r;
        }
}

/* Each line has been flushed, so nothing is left to do. */
static void on_interrupt(__attribute__((unused)) int signal) {
        _exit(EXIT_SUCCESS);
}

int command_watch(const struct arguments *arguments) {
        SCOPED(inquirer_release) struct inquirer inquirer = {};
        CLEANUP(free) char *inside = NULL;
        struct inquiry inquiry = { INQUIRY_EVENTS };
        struct answer answer;

        signal(SIGINT, on_interrupt);
        signal(SIGPIPE, SIG_IGN);
        int r = inquirer_open(&inquirer);
        if (r >= 0 && arguments->operands.count > 0)
                r = volume_path_resolve(inquirer.mountpoint, arguments->operands.items[0], true, &inside);
        if (r < 0)
                return r;

        /* Asks for no events yet, but shows that there is a server, and that it knows the cursor. */
        inquiry.path = bytes_of_string(inside ?: "");
        inquiry.from.cursor = inquirer.cursor;
        r = inquirer_ask(&inquirer, &inquiry, &answer);
        if (r < 0)
                return r;
        inquiry.from = answer.next;

        r = watch(&inquirer, &inquiry, arguments_option(arguments, "json"));
        if (r == -ESRCH)
                return log_failure(r, "the daemon has ended; mount again to go on watching");
        if (r != -EPIPE)
                return r;
        __fpurge(stdout);
        clearerr(stdout);
        return 0;
}
