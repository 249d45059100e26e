#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "cli/choices.h"
#include "cli/command.h"
#include "cli/enrol.h"
#include "cli/option_values.h"
#include "cli/relocate.h"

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

static int load_if_fit(const struct home *home, const struct invitation *invitation, struct membership *ret) {
        struct public_key invitation_key = public_key_of(&invitation->secret);
        struct choices choices;

        int r = membership_load(home->path, ret);
        if (r < 0 || !ret->joined)
                return r;

        if (memcmp(&invitation->server_key, &ret->server_key, sizeof(ret->server_key)) != 0)
                return log_failure(-EEXIST,
                                   "the home %s has already joined volume %s of another server, at %s; mount that, or "
                                   "set BLUEFS_HOME to a new folder to join this one",
                                   home->path, ret->enrolment.volume_name, address_format(&ret->addresses[0]).text);
        if (memcmp(&invitation_key, &ret->invitation_key, sizeof(invitation_key)) == 0)
                return log_failure(-EEXIST,
                                   "the home %s has already joined with this invitation, as %s; mount it, or get a new "
                                   "invitation to join again",
                                   home->path, ret->enrolment.client_name);

        r = choices_load(home->path, &choices);
        if (r >= 0 && choices.offline)
                return log_failure(-ENETDOWN, "the home %s is offline; run 'bluefs online' first", home->path);
        return r;
}

static int claim_home(struct home *home, const struct invitation *invitation, struct membership *ret) {
        /* Asked before the locks too, so that nobody unmounts only to be refused. */
        int r = load_if_fit(home, invitation, ret);
        if (r >= 0)
                r = home_make(home);
        if (r >= 0)
                r = home_lock_for_change(home);
        if (r < 0)
                return r;

        r = home_lock(home);
        if (r == -EBUSY)
                return log_failure(
                        r, "the home %s has already joined, and is in use; to join again, run 'bluefs unmount' first",
                        home->path);
        return r < 0 ? r : load_if_fit(home, invitation, ret);
}

static int join_by_invitation(struct home *home, const struct invitation *invitation, const char *name) {
        struct membership membership;

        int r = claim_home(home, invitation, &membership);
        if (r < 0)
                return r;

        bool again = membership.joined;
        r = again ? enrol_again(home, invitation, name, &membership) : enrol(home, invitation, name, &membership);
        if (r < 0)
                return r;

        CLEANUP(free) char *bluefs = home_invocation(home);
        printf("Joined volume %s as %s%s%s. To mount it:\n  mkdir -p ~/BlueFS && %s mount ~/BlueFS\n",
               membership.enrolment.volume_name, membership.enrolment.client_name,
               membership.enrolment.read_only ? ", read-only" : "", again ? ", keeping the cache and unsent work" : "",
               bluefs);
        return 0;
}

static int check_usage(const struct arguments *arguments, const char **ret_name, struct address *ret_address) {
        if (option_label(arguments, "name", ret_name) == EXIT_USAGE ||
            option_address(arguments, "address", ret_address) == EXIT_USAGE)
                return EXIT_USAGE;

        bool has_address = arguments_option(arguments, "address");
        if (has_address && (ret_address->port == 0 || address_is_wildcard(ret_address)))
                return usage_error("%s cannot be dialled; give --address the server's own host and port",
                                   address_format(ret_address).text);
        if (arguments->operands.count == 0 && !has_address)
                return usage_error("join needs an INVITATION; get one with 'bluefs server invite', or give --address "
                                   "if the server has moved");
        if (arguments->operands.count == 0 && *ret_name)
                return usage_error("--name needs an INVITATION; leave it out if the server has only moved");
        return 0;
}

int command_join(const struct arguments *arguments) {
        CLEANUP(home_free) struct home *home = NULL;
        struct invitation invitation;
        struct address address = {};
        const char *name = NULL;

        if (check_usage(arguments, &name, &address) == EXIT_USAGE)
                return EXIT_USAGE;

        int r = home_find(&home);
        if (r < 0)
                return r;
        if (arguments->operands.count == 0)
                return relocate(home, &address);

        r = read_invitation(arguments, &invitation);
        if (r < 0)
                return r;
        if (address.port != 0) {
                invitation.addresses[0] = address;
                invitation.address_count = 1;
        }
        return join_by_invitation(home, &invitation, name);
}
