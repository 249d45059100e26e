#include <errno.h>

#include "cli/command.h"
#include "cli/inquirer.h"
#include "cli/volume_path.h"

static int read_keep(const struct arguments *arguments, enum keep *ret) {
        static const char *const words[] = { [KEEP_ORIGINAL] = "original", [KEEP_COPY] = "copy", [KEEP_BOTH] = "both" };
        const char *word = arguments_option(arguments, "keep");

        if (!word)
                return usage_error("resolve must know what to keep; add --keep original, copy or both");
        for (*ret = KEEP_ORIGINAL; *ret <= KEEP_BOTH; (*ret)++)
                if (strcmp(word, words[*ret]) == 0)
                        return 0;
        return usage_error("--keep cannot be '%s'; use original, copy or both", word);
}

static int explain(enum finding finding, const char *path) {
        switch (finding) {
        case FINDING_DONE:
                return 0;
        case FINDING_NO_COPY:
                return log_failure(-ENOENT, "the conflict at %s has no copy; end it with --keep original", path);
        case FINDING_NO_ORIGINAL:
                return log_failure(-ENOENT, "the original of the conflict at %s is gone; rename the copy, or delete it",
                                   path);
        case FINDING_SEVERAL_COPIES:
                return log_failure(-EINVAL,
                                   "%s has several conflict copies; give the path of the one to keep, as 'bluefs "
                                   "conflicts' lists it",
                                   path);
        case FINDING_NESTED:
        case FINDING_IN_THE_WAY:
                return log_failure(-EINVAL,
                                   "one side of the conflict at %s lies inside the other, or in its way; move it out, "
                                   "or use --keep both",
                                   path);
        default:
                return log_failure(-ENOENT, "there is no conflict at %s; 'bluefs conflicts' lists those that are open",
                                   path);
        }
}

static int resolve(struct inquirer *inquirer, const char *path, bool follow, enum keep keep, struct answer *ret) {
        CLEANUP(free) char *inside = NULL;

        int r = volume_path_resolve(inquirer->mountpoint, path, follow, &inside);
        if (r < 0)
                return r;
        return inquirer_change(
                inquirer, &(struct inquiry){ INQUIRY_RESOLVE, .path = bytes_of_string(inside), .keep = keep }, ret);
}

int command_resolve(const struct arguments *arguments) {
        SCOPED(inquirer_release) struct inquirer inquirer = {};
        const char *path = arguments->operands.items[0];
        struct answer answer = { .finding = FINDING_NOTHING };
        enum keep keep = KEEP_BOTH;

        if (read_keep(arguments, &keep) == EXIT_USAGE)
                return EXIT_USAGE;
        int r = inquirer_open(&inquirer);
        if (r < 0)
                return r;

        /* A symbolic link in the mount can be in conflict itself. */
        if (volume_path_is_link_inside(inquirer.mountpoint, path))
                r = resolve(&inquirer, path, false, keep, &answer);
        if (r >= 0 && answer.finding == FINDING_NOTHING)
                r = resolve(&inquirer, path, true, keep, &answer);
        return r < 0 ? r : explain(answer.finding, path);
}
