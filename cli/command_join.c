#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "cli/command.h"
#include "cli/enrol.h"
#include "cli/option_values.h"

#define INVITATION_SIZE_LIMIT (16 * KIB)

/* An invitation that was wrapped in a mail arrives as several words, or lines. */
static int read_invitation(const struct arguments *arguments, struct invitation *ret) {
        SCOPED(writer_release) struct writer text = {};

        if (arguments->operands.count == 1 && strcmp(arguments->operands.items[0], "-") == 0) {
                bool typed = isatty(STDIN_FILENO);
                for (int next;
                     text.size < INVITATION_SIZE_LIMIT && (next = getchar()) != EOF && !(typed && next == '\n');)
                        write_u8(&text, (uint8_t) next);
        } else {
                ARRAY_FOREACH (word, &arguments->operands)
                        write_raw(&text, *word, strlen(*word));
        }
        write_u8(&text, '\0');

        int r = invitation_parse((const char *) text.data, ret);
        return r < 0 ? log_failure(r, "%s", invitation_trouble(r)) : 0;
}

static int load_unjoined(const struct home *home, struct membership *ret) {
        int r = membership_load(home->path, ret);

        if (r >= 0 && ret->joined)
                return log_failure(-EEXIST,
                                   "the home %s has already joined volume %s at %s as %s; mount that, or set "
                                   "BLUEFS_HOME to a new folder to join another",
                                   home->path, ret->enrolment.volume_name, address_format(&ret->addresses[0]).text,
                                   ret->enrolment.client_name);
        return r;
}

static int claim_home(struct home *home, struct membership *ret) {
        /* Asked before the lock too, which the daemon of a home that has joined would hold. */
        int r = load_unjoined(home, ret);
        if (r >= 0)
                r = home_make(home);
        if (r < 0)
                return r;

        r = home_lock(home);
        if (r == -EBUSY)
                return log_failure(r, "another bluefs command is using the home %s; wait for it to end", home->path);
        return r < 0 ? r : load_unjoined(home, ret);
}

int command_join(const struct arguments *arguments) {
        CLEANUP(home_free) struct home *home = NULL;
        struct invitation invitation;
        struct membership membership;
        const char *name = NULL;

        if (option_label(arguments, "name", &name) == EXIT_USAGE)
                return EXIT_USAGE;

        int r = read_invitation(arguments, &invitation);
        if (r >= 0)
                r = home_find(&home);
        if (r >= 0)
                r = claim_home(home, &membership);
        if (r >= 0)
                r = enrol(home, &invitation, name, &membership);
        if (r < 0)
                return r;

        CLEANUP(free) char *bluefs = home_invocation(home);
        printf("Joined volume %s as %s%s. To mount it:\n  mkdir -p ~/BlueFS && %s mount ~/BlueFS\n",
               membership.enrolment.volume_name, membership.enrolment.client_name,
               membership.enrolment.read_only ? ", read-only" : "", bluefs);
        return 0;
}
