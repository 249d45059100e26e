#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "cli/command.h"
#include "cli/inquirer.h"
#include "cli/volume_path.h"

static int read_number(const struct arguments *arguments, uint64_t *ret) {
        const char *text = arguments_option(arguments, "version");

        if (!text)
                return 0;
        *ret = text[strspn(text, "0123456789")] == '\0' ? strtoull(text, NULL, 10) : 0;
        if (*ret == 0 || *ret > INT64_MAX)
                return usage_error("--version cannot be '%s'; give a number that 'bluefs history' lists", text);
        return 0;
}

static int explain_version(enum finding finding, const char *path, uint64_t number) {
        if (finding == FINDING_FOLDER)
                return log_failure(-EISDIR, "%s is a folder, which has no versions; leave out --version", path);
        if (finding == FINDING_IN_THE_WAY)
                return log_failure(-EEXIST,
                                   "something else has taken the place of %s or of its folder; move that away first",
                                   path);
        return log_failure(-ENOENT, "%s has no version %" PRIu64 "; 'bluefs history' lists those that it has", path,
                           number);
}

static int explain_deleted(enum finding finding, const char *path) {
        if (finding == FINDING_IN_THE_WAY)
                return log_failure(-EEXIST,
                                   "%s exists, or something else is in its way; move that away first, or choose an "
                                   "earlier version with --version",
                                   path);
        if (finding == FINDING_MOVED)
                return log_failure(-ENOENT,
                                   "%s was moved or restored elsewhere, and is not deleted; for a file, --version "
                                   "brings back what it held",
                                   path);
        return log_failure(-ENOENT,
                           "the server knows of nothing that was deleted at %s; check the spelling, or its history has "
                           "expired",
                           path);
}

int command_restore(const struct arguments *arguments) {
        SCOPED(inquirer_release) struct inquirer inquirer = {};
        CLEANUP(free) char *inside = NULL;
        const char *path = arguments->operands.items[0];
        struct inquiry inquiry = { INQUIRY_RESTORE };
        struct answer answer;

        if (read_number(arguments, &inquiry.number) == EXIT_USAGE)
                return EXIT_USAGE;
        int r = inquirer_open(&inquirer);
        if (r >= 0)
                r = volume_path_resolve(inquirer.mountpoint, path, true, &inside);
        if (r < 0)
                return r;

        inquiry.path = bytes_of_string(inside);
        r = inquirer_change(&inquirer, &inquiry, &answer);
        if (r < 0)
                return r;
        if (answer.finding != FINDING_DONE)
                return inquiry.number > 0 ? explain_version(answer.finding, path, inquiry.number)
                                          : explain_deleted(answer.finding, path);
        if (answer.count > 1)
                printf("Brought back %" PRIu64 " files and folders.\n", answer.count);
        return 0;
}
