#include "daemon/file_scout.h"

#include <errno.h>

#include "common/chunker.h"
#include "daemon/guess_budget.h"
#include "daemon/route.h"

#define STEPS_PER_SLICE 256
/* What a file is charged besides its bytes. It bounds the number of tiny ones that are ahead of the walker. */
#define FILE_COST KIB
/* Guesses wait until they make up this part of the lead, so that they share messages and hand-offs. */
#define BATCH_DIVISOR 4
/* A cache takes one request at a time. Where each needs a seek, a wrong guess loses more than a right one gains. */
#define SEEK_TIME (3 * MILLISECOND)

struct file_scout {
        struct file_scout_options options;
        struct route *route;
        struct guess_budget budget;
        struct timer timer;
        struct waiter fetched;

        struct object_id last_file;
        uint64_t lead;  /* guessed since the last miss, and not yet read */
        uint64_t depth; /* the furthest that the walker has read into a file: it may want only headers */
};

static uint64_t room_of(const struct file_scout *scout) {
        uint64_t window = guess_window(scout->budget.devices);

        return MIN(guess_budget_credit(&scout->budget), window - MIN(window, scout->lead));
}

static void spend(struct file_scout *scout, uint64_t size) {
        guess_budget_spend(&scout->budget, size);
        scout->lead += size;
}

static void fetch_missing(struct file_scout *scout) {
        struct fetcher *fetcher = scout->options.fetcher;

        if (scout->budget.devices->power.metered)
                return;
        guess_budget_spend(&scout->budget, fetcher_usual_size(fetcher));
        wait_list_add(fetcher_fetch(fetcher, &scout->options.view->missing), &scout->fetched);
}

/* False if it has to stop before the end. */
static bool guess_file(struct file_scout *scout, const struct object_view *file) {
        const struct file_scout_options *options = &scout->options;
        struct enode *enode = enode_cache_get(options->enodes, file->id, &file->state.inode);
        struct walk_mark *mark = enode_cache_mark(options->enodes, file->id);
        uint64_t end = MIN(enode->size, MAX(2 * scout->depth, CHUNK_SIZE_MAX));
        struct extent extent;

        for (; mark->guessed_size < end; mark->guessed_size = extent_end(&extent)) {
                int r = view_extent_at(options->view, file, mark->guessed_size, enode->size, &extent);
                if (r == -EAGAIN)
                        fetch_missing(scout);
                if (r < 0)
                        return r != -EAGAIN;
                if (!extent_has_source(&extent))
                        continue;
                if (fragments_time_on_cache(options->fragments, &extent) >= SEEK_TIME) {
                        guess_budget_spend(&scout->budget, FILE_COST);
                        return true;
                }
                if (room_of(scout) == 0 || !fragments_guess(options->fragments, &extent, enode))
                        return false;

                spend(scout, extent.length + (mark->guessed ? 0 : FILE_COST));
                mark->guessed = true;
        }
        return true;
}

/* False if there is nothing to do until the walker moves, or an answer comes. */
static bool advance(struct file_scout *scout) {
        struct object_view file;

        switch (route_step(scout->route, &file)) {
        case ROUTE_AT_FILE:
                if (!guess_file(scout, &file))
                        return false;
                route_pass(scout->route);
                return true;
        case ROUTE_MOVED:
                guess_budget_spend(&scout->budget, 1);
                return true;
        case ROUTE_UNKNOWN:
                fetch_missing(scout);
                return false;
        default:
                return false;
        }
}

static void on_slice(void *context) {
        struct file_scout *scout = context;

        for (unsigned steps = 0; steps < STEPS_PER_SLICE; steps++)
                if (scout->fetched.list || room_of(scout) == 0 || !advance(scout))
                        return;
        timer_start(&scout->timer, 0);
}

static void on_fetched(struct waiter *waiter, int result) {
        if (result >= 0)
                timer_start_within(&CONTAINER_OF(waiter, struct file_scout, fetched)->timer, 0);
}

static void start_over(struct file_scout *scout) {
        route_clear(scout->route);
        waiter_cancel(&scout->fetched);
        scout->last_file = OBJECT_NONE;
        scout->lead = scout->depth = 0;
}

void file_scout_note(struct file_scout *scout, struct object_id file, uint64_t offset, uint64_t end, bool missed) {
        const struct file_scout_options *options = &scout->options;

        if (guess_budget_follow(&scout->budget, enode_cache_note_step(options->enodes, loop_now(options->loop))))
                start_over(scout);

        struct walk_mark *mark = enode_cache_mark(options->enodes, file);
        bool arrives = !mark->reached;
        mark->reached = true;
        scout->depth = MAX(scout->depth, end);

        if (mark->guessed && offset < mark->guessed_size) {
                uint64_t used = MIN(end, mark->guessed_size) - offset + (arrives ? FILE_COST : 0);

                guess_budget_note_use(&scout->budget, used);
                scout->lead -= MIN(scout->lead, used);
        } else if (arrives && missed && !object_is_none(scout->last_file)) {
                route_correct(scout->route, scout->last_file, file);
                guess_budget_note_miss(&scout->budget);
                scout->lead = 0;
        }

        if (arrives)
                scout->last_file = file;
        if (room_of(scout) > scout->lead / BATCH_DIVISOR)
                timer_start_within(&scout->timer, 0);
}

struct file_scout *file_scout_new(const struct file_scout_options *options) {
        struct file_scout *scout = NEW(struct file_scout);

        *scout = (struct file_scout){ *options,
                                      route_new(options->view, options->enodes, options->folders),
                                      { options->view->devices },
                                      .fetched = { on_fetched } };
        timer_init(&scout->timer, options->loop, on_slice, scout);
        return scout;
}

void file_scout_free(struct file_scout *scout) {
        timer_stop(&scout->timer);
        waiter_cancel(&scout->fetched);
        route_free(scout->route);
        free(scout);
}
