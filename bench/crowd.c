/* Clients that only keep their connections to a server on this machine: see tests/support/crowd.h.
 *
 * Usage: crowd DATA_FOLDER ADDRESS COUNT. Invites and joins so many. Then it answers each line of its input with the
 * three figures of struct crowd_counts, and ends with that input. The line "m" makes them mute all,
 * "o" mute one object that is not in use, and "p" ping. */
#include "tests/support/crowd.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/log.h"
#include "common/posix_disk.h"
#include "devices/join.h"
#include "devices/zmq_dialer.h"
#include "server/admin.h"

struct program {
        struct event_loop *events;
        struct admin *admin;
        struct address address;
        struct crowd *crowd;

        int join_result;
        struct enrolment enrolment;
};

static int make_dialer(const struct program *program, struct secret_key key, struct dialer **ret) {
        struct secret_key server = admin_secret_key(program->admin);

        return zmq_dialer_new(
                &(struct zmq_dialer_options){ program->events, &program->address, 1, public_key_of(&server), key },
                ret);
}

static void on_joined(void *context, int result, const struct enrolment *enrolment, const char *trouble) {
        struct program *program = context;

        program->join_result = result < 0 ? log_failure(result, "%s", trouble) : 0;
        if (result >= 0)
                program->enrolment = *enrolment;
        event_loop_quit(program->events);
}

static int add_client(struct program *program, long number) {
        struct loop *loop = event_loop_interface(program->events);
        CLEANUP(free) char *name = string_format("crowd-%d-%ld", getpid(), number);
        CLEANUP(zmq_dialer_free) struct dialer *invited = NULL;
        struct secret_key invitation, secret;
        struct dialer *dialer;

        int r = admin_invite(program->admin, &(struct invitation_terms){ 0 }, &invitation);
        if (r >= 0)
                r = make_dialer(program, invitation, &invited);
        if (r < 0)
                return r;

        loop_random(loop, &secret, sizeof(secret));
        CLEANUP(join_free)
        struct join *join = join_start(&(struct join_options){ loop, invited, public_key_of(&secret), name,
                                                               .done = on_joined, .context = program });
        event_loop_run(program->events);

        r = program->join_result < 0 ? program->join_result : make_dialer(program, secret, &dialer);
        if (r >= 0)
                crowd_add(program->crowd, dialer, &program->enrolment);
        return r;
}

static void on_input(void *context) {
        struct program *program = context;
        char order;

        if (read(STDIN_FILENO, &order, 1) != 1) {
                event_loop_quit(program->events);
        } else if (order == 'm') {
                crowd_mute(program->crowd, 1, UINT64_MAX);
        } else if (order == 'o') {
                crowd_mute(program->crowd, UINT64_MAX, UINT64_MAX);
        } else if (order == 'p') {
                crowd_ping(program->crowd);
        } else if (order == '\n') {
                struct crowd_counts counts = crowd_count(program->crowd);

                printf("%zu %" PRIu64 " %" PRIu64 "\n", counts.connected, counts.oldest_commit, counts.batches);
                fflush(stdout);
        }
}

/* The end of the process releases all that it holds. */
int main(int argc, char *argv[]) {
        static struct program program;
        struct rlimit files;
        struct watch *input;
        struct disk *disk;

        if (argc != 4 || address_parse(argv[2], &program.address) < 0) {
                fputs("usage: crowd DATA_FOLDER ADDRESS COUNT\n", stderr);
                return EXIT_FAILURE;
        }
        if (getrlimit(RLIMIT_NOFILE, &files) == 0)
                setrlimit(RLIMIT_NOFILE, &(struct rlimit){ files.rlim_max, files.rlim_max });

        int r = posix_disk_open(argv[1], &disk);
        if (r < 0 || event_loop_new(&program.events) < 0 ||
            admin_open(disk, event_loop_interface(program.events), &program.admin) < 0)
                return EXIT_FAILURE;

        program.crowd = crowd_new(event_loop_interface(program.events));
        for (long number = strtol(argv[3], NULL, 10); number > 0; number--)
                if (add_client(&program, number) < 0)
                        return EXIT_FAILURE;
        if (event_loop_watch(program.events, STDIN_FILENO, on_input, &program, &input) < 0)
                return EXIT_FAILURE;
        event_loop_run(program.events);
        return EXIT_SUCCESS;
}
