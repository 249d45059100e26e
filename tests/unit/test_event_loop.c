#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#include "common/event_loop.h"
#include "tests/support/test.h"

static struct event_loop *new_loop(void) {
        struct event_loop *events = NULL;
        assert_ok(event_loop_new(&events));
        return events;
}

static void quit(void *events) {
        event_loop_quit(events);
}

TEST(a_timer_never_fires_early) {
        CLEANUP(event_loop_free) struct event_loop *events = new_loop();
        struct loop *loop = event_loop_interface(events);
        struct timer timer;

        timer_init(&timer, loop, quit, events);
        for (usec_t delay = 0; delay < 3 * MILLISECOND; delay += 130) {
                usec_t start = loop_now(loop);
                timer_start(&timer, delay);
                event_loop_run(events);
                assert_true(loop_now(loop) - start >= delay);
                assert_false(timer_is_running(&timer));
        }
}

TEST(a_timer_keeps_the_sooner_setting_only_when_asked) {
        CLEANUP(event_loop_free) struct event_loop *events = new_loop();
        struct timer timer = {};

        timer_stop(&timer);
        assert_false(timer_is_running(&timer));
        timer_init(&timer, event_loop_interface(events), quit, events);
        timer_start_within(&timer, MINUTE);
        usec_t due = timer.due;
        timer_start_within(&timer, 2 * MINUTE);
        assert_true(timer.due == due);
        timer_start(&timer, 2 * MINUTE);
        assert_true(timer.due > due);
        timer_start(&timer, USEC_NEVER);
        assert_false(timer_is_running(&timer));
}

struct spinner {
        struct timer timer;
        int fd;
        unsigned rounds;
};

static void spin(void *context) {
        struct spinner *spinner = context;
        if (++spinner->rounds == 3)
                assert_int_equal(write(spinner->fd, "x", 1), 1);
        timer_start(&spinner->timer, 0);
}

TEST(a_busy_timer_does_not_starve_descriptors) {
        CLEANUP(event_loop_free) struct event_loop *events = new_loop();
        struct watch *watch = NULL;
        int fds[2];

        assert_ok(pipe(fds));
        struct spinner spinner = { .fd = fds[1] };
        assert_ok(event_loop_watch(events, fds[0], quit, events, &watch));
        timer_init(&spinner.timer, event_loop_interface(events), spin, &spinner);
        timer_start(&spinner.timer, 0);
        event_loop_run(events);
        assert_in_range(spinner.rounds, 3, 4);

        timer_stop(&spinner.timer);
        watch_free(watch);
        close(fds[0]);
        close(fds[1]);
}

struct listener {
        struct event_loop *events;
        struct watch *watch;
        unsigned calls;
};

static void listen_thrice(void *context) {
        struct listener *listener = context;
        if (++listener->calls == 3) {
                watch_free(listener->watch);
                event_loop_quit(listener->events);
        }
}

TEST(a_descriptor_in_error_is_reported_until_its_watch_ends) {
        CLEANUP(event_loop_free) struct event_loop *events = new_loop();
        struct listener listener = { events };
        struct timer timer;
        int fds[2];

        assert_ok(pipe(fds));
        close(fds[0]);
        assert_ok(event_loop_watch(events, fds[1], listen_thrice, &listener, &listener.watch));
        watch_set_interest(listener.watch, 0);
        timer_init(&timer, event_loop_interface(events), quit, events);
        timer_start(&timer, MILLISECOND);
        event_loop_run(events);
        assert_int_equal(listener.calls, 0);

        watch_set_interest(listener.watch, WATCH_READABLE);
        event_loop_run(events);
        assert_int_equal(listener.calls, 3);
        close(fds[1]);
}

TEST(a_signal_arrives_on_the_loop) {
        CLEANUP(event_loop_free) struct event_loop *events = new_loop();
        struct listener listener = { events, .calls = 2 };

        assert_ok(event_loop_watch_signal(events, SIGUSR1, listen_thrice, &listener, &listener.watch));
        assert_ok(raise(SIGUSR1));
        assert_int_equal(listener.calls, 2);
        event_loop_run(events);
        assert_int_equal(listener.calls, 3);
}

#define JOB_COUNT 20000
#define JOBS_AT_ONCE 7

struct relay {
        struct event_loop *events;
        struct worker *worker;
        unsigned submitted, run, done;
        pthread_t runner;
        struct leg {
                struct job job;
                struct relay *relay;
                unsigned number, run_as;
        } legs[JOBS_AT_ONCE];
};

static void run_leg(struct job *job) {
        struct leg *leg = CONTAINER_OF(job, struct leg, job);
        leg->run_as = leg->relay->run++;
        leg->relay->runner = pthread_self();
}

static void submit_leg(struct leg *leg) {
        leg->number = leg->relay->submitted++;
        worker_submit(leg->relay->worker, &leg->job);
}

static void finish_leg(struct job *job) {
        struct leg *leg = CONTAINER_OF(job, struct leg, job);

        assert_int_equal(leg->run_as, leg->number);
        assert_int_equal(leg->relay->done++, leg->number);
        if (leg->relay->submitted < JOB_COUNT)
                submit_leg(leg);
        if (leg->relay->done == JOB_COUNT / 2)
                event_loop_quit(leg->relay->events);
}

TEST(jobs_keep_their_order_and_a_free_finishes_them) {
        CLEANUP(event_loop_free) struct event_loop *events = new_loop();
        struct relay relay = { events, worker_new(event_loop_interface(events), "a name too long for a thread") };

        for (size_t i = 0; i < JOBS_AT_ONCE; i++) {
                relay.legs[i] = (struct leg){ { run_leg, finish_leg }, &relay };
                submit_leg(&relay.legs[i]);
        }
        event_loop_run(events);
        assert_in_range(relay.done, JOB_COUNT / 2, JOB_COUNT - 1);
        worker_free(relay.worker);
        assert_int_equal(relay.done, JOB_COUNT);
        assert_false(pthread_equal(relay.runner, pthread_self()));
}

struct dismissal {
        struct job job;
        struct event_loop *events;
        struct worker *other;
        sigset_t blocked;
};

static void note_blocked_signals(struct job *job) {
        pthread_sigmask(SIG_BLOCK, NULL, &CONTAINER_OF(job, struct dismissal, job)->blocked);
}

static void dismiss_other(struct job *job) {
        struct dismissal *dismissal = CONTAINER_OF(job, struct dismissal, job);
        worker_free(TAKE(dismissal->other));
        event_loop_quit(dismissal->events);
}

TEST(a_worker_takes_only_faults_and_its_done_may_free_another) {
        CLEANUP(event_loop_free) struct event_loop *events = new_loop();
        struct worker *worker = worker_new(event_loop_interface(events), "first");
        struct dismissal dismissal = { { note_blocked_signals, dismiss_other }, events };

        dismissal.other = worker_new(event_loop_interface(events), "second");
        worker_submit(worker, &dismissal.job);
        event_loop_run(events);
        worker_free(worker);
        assert_null(dismissal.other);
        assert_true(sigismember(&dismissal.blocked, SIGTERM));
        assert_false(sigismember(&dismissal.blocked, SIGBUS));
}

struct hanging {
        struct job job;
        int gate[2];
        bool done;
};

static void wait_at_gate(struct job *job) {
        char byte;
        (void) !read(CONTAINER_OF(job, struct hanging, job)->gate[0], &byte, 1);
}

static void note_done(struct job *job) {
        CONTAINER_OF(job, struct hanging, job)->done = true;
}

TEST(a_worker_that_hangs_is_left_behind) {
        CLEANUP(event_loop_free) struct event_loop *events = new_loop();
        static struct hanging passing = { { wait_at_gate, note_done } }, stuck = { { wait_at_gate, note_done } };

        assert_ok(pipe(passing.gate));
        assert_int_equal(write(passing.gate[1], "x", 1), 1);
        struct worker *worker = worker_new(event_loop_interface(events), "passing");
        worker_submit(worker, &passing.job);
        assert_true(worker_free_within(worker, MINUTE));
        assert_true(passing.done);

        assert_ok(pipe(stuck.gate));
        worker = worker_new(event_loop_interface(events), "stuck");
        worker_submit(worker, &stuck.job);
        assert_false(worker_free_within(worker, MILLISECOND));
        assert_false(stuck.done);
}

int main(void) {
        const struct CMUnitTest tests[] = {
                cmocka_unit_test(a_timer_never_fires_early),
                cmocka_unit_test(a_timer_keeps_the_sooner_setting_only_when_asked),
                cmocka_unit_test(a_busy_timer_does_not_starve_descriptors),
                cmocka_unit_test(a_descriptor_in_error_is_reported_until_its_watch_ends),
                cmocka_unit_test(a_signal_arrives_on_the_loop),
                cmocka_unit_test(jobs_keep_their_order_and_a_free_finishes_them),
                cmocka_unit_test(a_worker_takes_only_faults_and_its_done_may_free_another),
                cmocka_unit_test(a_worker_that_hangs_is_left_behind),
        };
        return cmocka_run_group_tests(tests, NULL, NULL);
}
