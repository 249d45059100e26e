#include "common/event_loop.h"

#include <bsd/sys/tree.h>
#include <time.h>
#include <uv.h>

#include "common/log.h"
#include "common/worker_threads.h"

/* After this long with nothing to do, free memory goes back to the system. */
#define PAUSE (3 * SECOND)

/* A running timer. libuv's own count whole milliseconds from a time that it has cached, so they can fire early, and one
 * that restarts itself at once starves the descriptors. A single one of them only bounds the wait. */
struct alarm {
        RB_ENTRY(alarm) link;
        struct timer *timer;
        usec_t due;
        uint64_t sequence;
};

struct event_loop {
        struct loop loop;
        uv_loop_t uv;
        uv_prepare_t before_wait;
        uv_timer_t wait_limit;
        uv_check_t after_wait;
        RB_HEAD(alarms, alarm) alarms;
        uint64_t next_sequence;
        struct worker_threads *threads;
        struct watch *finished_jobs;

        usec_t worked_at;
        struct timer pause;
};

struct watch {
        union {
                uv_handle_t handle;
                uv_poll_t poll;
                uv_signal_t signal;
        };
        void (*ready)(void *context);
        void *context;
        unsigned interest;
};

static int alarm_compare(const struct alarm *a, const struct alarm *b) {
        if (a->due != b->due)
                return a->due < b->due ? -1 : 1;
        return (a->sequence > b->sequence) - (a->sequence < b->sequence);
}

RB_GENERATE_INTERNAL(alarms, alarm, link, alarm_compare, __attribute__((unused)) static)

static struct event_loop *events_of(struct loop *loop) {
        return CONTAINER_OF(loop, struct event_loop, loop);
}

static usec_t now(struct loop *loop) {
        (void) loop;
        return uv_hrtime() / 1000;
}

static struct timestamp wall_time(struct loop *loop) {
        struct timespec time;

        (void) loop;
        clock_gettime(CLOCK_REALTIME, &time);
        return (struct timestamp){ time.tv_sec, (uint32_t) time.tv_nsec };
}

static void fill_random(struct loop *loop, void *ret, size_t size) {
        (void) loop;
        int r = uv_random(NULL, NULL, ret, size, 0, NULL);
        if (r < 0) {
                log_error(r, "the kernel gives no random numbers");
                abort();
        }
}

static void update_timer(struct timer *timer) {
        struct event_loop *events = events_of(timer->loop);
        struct alarm *alarm = TAKE(timer->state);

        if (alarm)
                RB_REMOVE(alarms, &events->alarms, alarm);
        if (timer->due == USEC_NEVER) {
                free(alarm);
                return;
        }
        if (!alarm)
                alarm = NEW(struct alarm);
        *alarm = (struct alarm){ .timer = timer, .due = timer->due, .sequence = events->next_sequence++ };
        RB_INSERT(alarms, &events->alarms, alarm);
        timer->state = alarm;
}

static void end_wait(uv_timer_t *handle) {
        (void) handle;
}

static void limit_wait(uv_prepare_t *handle) {
        struct event_loop *events = CONTAINER_OF(handle, struct event_loop, before_wait);
        const struct alarm *first = RB_MIN(alarms, &events->alarms);

        if (!first) {
                uv_timer_stop(&events->wait_limit);
                return;
        }
        uv_update_time(&events->uv);
        usec_t current = now(&events->loop), left = first->due > current ? first->due - current : 0;
        uv_timer_start(&events->wait_limit, end_wait, left / MILLISECOND + (left % MILLISECOND != 0), 0);
}

static void note_work(struct event_loop *events) {
        events->worked_at = uv_now(&events->uv) * MILLISECOND;
        if (!timer_is_running(&events->pause))
                timer_start(&events->pause, PAUSE);
}

static void on_pause(void *context) {
        struct event_loop *events = context;
        usec_t idle = now(&events->loop) - events->worked_at;

        if (idle < PAUSE / 2)
                timer_start(&events->pause, PAUSE - idle);
        else
                memory_give_back();
}

static void fire_timers(uv_check_t *handle) {
        struct event_loop *events = CONTAINER_OF(handle, struct event_loop, after_wait);
        /* A timer that is started from here on waits for the next round, behind the descriptors. */
        struct alarm limit = { .due = now(&events->loop), .sequence = events->next_sequence };

        for (struct alarm *first; (first = RB_MIN(alarms, &events->alarms)) && alarm_compare(first, &limit) < 0;) {
                struct timer *timer = first->timer;
                timer_stop(timer);
                if (timer != &events->pause)
                        note_work(events);
                timer->fire(timer->context);
        }
}

static struct worker *new_worker(struct loop *loop, const char *name) {
        return worker_thread_new(events_of(loop)->threads, loop, name);
}

static const struct loop_operations operations = {
        .now = now,
        .wall_time = wall_time,
        .random = fill_random,
        .timer_update = update_timer,
        .worker_new = new_worker,
        .worker_submit = worker_thread_submit,
        .worker_free = worker_thread_free,
        .worker_free_within = worker_thread_free_within,
};

static void collect_jobs(void *threads) {
        worker_threads_collect(threads);
}

int event_loop_new(struct event_loop **ret) {
        CLEANUP(free) struct event_loop *blank = NEW(struct event_loop);
        int r = uv_loop_init(&blank->uv);
        if (r < 0)
                return r;

        CLEANUP(event_loop_free) struct event_loop *events = TAKE(blank);
        events->loop.operations = &operations;
        timer_init(&events->pause, &events->loop, on_pause, events);
        uv_prepare_init(&events->uv, &events->before_wait);
        uv_timer_init(&events->uv, &events->wait_limit);
        uv_check_init(&events->uv, &events->after_wait);
        uv_prepare_start(&events->before_wait, limit_wait);
        uv_check_start(&events->after_wait, fire_timers);

        r = worker_threads_new(&events->threads);
        if (r < 0)
                return r;
        r = event_loop_watch(events, worker_threads_descriptor(events->threads), collect_jobs, events->threads,
                             &events->finished_jobs);
        if (r < 0)
                return r;
        *ret = TAKE(events);
        return 0;
}

void event_loop_free(struct event_loop *events) {
        if (!events)
                return;

        watch_free(events->finished_jobs);
        timer_stop(&events->pause);
        uv_close((uv_handle_t *) &events->before_wait, NULL);
        uv_close((uv_handle_t *) &events->wait_limit, NULL);
        uv_close((uv_handle_t *) &events->after_wait, NULL);
        /* Handles close in the next round. A quit that is still pending uses up the first. */
        uv_run(&events->uv, UV_RUN_NOWAIT);
        uv_run(&events->uv, UV_RUN_NOWAIT);
        uv_loop_close(&events->uv);
        if (events->threads)
                worker_threads_free(events->threads);
        free(events);
}

struct loop *event_loop_interface(struct event_loop *events) {
        return &events->loop;
}

void event_loop_run(struct event_loop *events) {
        uv_run(&events->uv, UV_RUN_DEFAULT);
}

void event_loop_quit(struct event_loop *events) {
        uv_stop(&events->uv);
}

static void on_descriptor(uv_poll_t *handle, int status, int happened);

static void apply_interest(struct watch *watch) {
        int wanted = (watch->interest & WATCH_READABLE ? UV_READABLE : 0) |
                     (watch->interest & WATCH_WRITABLE ? UV_WRITABLE : 0);
        if (wanted != 0)
                uv_poll_start(&watch->poll, wanted, on_descriptor);
        else
                uv_poll_stop(&watch->poll);
}

static void on_descriptor(uv_poll_t *handle, int status, int happened) {
        struct watch *watch = CONTAINER_OF(handle, struct watch, poll);

        (void) happened;
        /* libuv stops watching a descriptor that is in error. */
        if (status < 0)
                apply_interest(watch);
        note_work(CONTAINER_OF(handle->loop, struct event_loop, uv));
        watch->ready(watch->context);
}

static void on_signal(uv_signal_t *handle, int signal) {
        struct watch *watch = CONTAINER_OF(handle, struct watch, signal);

        (void) signal;
        if (watch->interest != 0)
                watch->ready(watch->context);
}

static struct watch *watch_new(void (*ready)(void *context), void *context) {
        struct watch *watch = NEW(struct watch);
        watch->ready = ready;
        watch->context = context;
        watch->interest = WATCH_READABLE;
        return watch;
}

int event_loop_watch(struct event_loop *events, int fd, void (*ready)(void *context), void *context,
                     struct watch **ret) {
        CLEANUP(free) struct watch *watch = watch_new(ready, context);
        int r = uv_poll_init(&events->uv, &watch->poll, fd);
        if (r < 0)
                return r;
        apply_interest(watch);
        *ret = TAKE(watch);
        return 0;
}

int event_loop_watch_signal(struct event_loop *events, int signal, void (*ready)(void *context), void *context,
                            struct watch **ret) {
        CLEANUP(free) struct watch *watch = watch_new(ready, context);
        int r = uv_signal_init(&events->uv, &watch->signal);
        if (r < 0)
                return r;
        r = uv_signal_start(&watch->signal, on_signal, signal);
        if (r < 0) {
                watch_free(TAKE(watch));
                return r;
        }
        *ret = TAKE(watch);
        return 0;
}

void watch_set_interest(struct watch *watch, unsigned interest) {
        if (interest == watch->interest)
                return;
        watch->interest = interest;
        if (watch->handle.type == UV_POLL)
                apply_interest(watch);
}

static void on_closed(uv_handle_t *handle) {
        free(CONTAINER_OF(handle, struct watch, handle));
}

void watch_free(struct watch *watch) {
        if (watch)
                uv_close(&watch->handle, on_closed);
}
