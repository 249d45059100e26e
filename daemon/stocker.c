#include "daemon/stocker.h"

#include <errno.h>

#include "daemon/affinity.h"
#include "daemon/holdings.h"
#include "devices/cache.h"

/* A cache that is too small is counted again no more often than this, and only after a change. */
#define RECOUNT_DELAY (5 * MINUTE)
/* Losses come in runs. */
#define RECOUNT_DELAY_AFTER_LOSS (2 * SECOND)
#define RULE_FETCHES_MAX 64

/* A counted chunk is one number: the start of its id, whether it is lacking, and its size. */
#define SIZE_BITS 19
#define LACKING_BIT ((uint64_t) 1 << SIZE_BITS)

enum round { ROUND_NONE, ROUND_DUE, ROUND_COUNTING, ROUND_FETCHING };

struct stocker {
        struct stocker_options options;
        struct conveyor *conveyor;
        struct tree_walk *walk;

        bool rules_may_have_moved;
        struct timer rule_timer, recount_timer;
        struct waiter rule_fetched;
        unsigned rule_fetches;
        struct id_list roots, ancestors;

        enum round round;
        struct id_list counted;
        bool overflows; /* the cache has had no room for some of this round's chunks */
        struct shortfall shortfall;
        bool has_lost;
        uint64_t total, wanted, fetched;
};

bool shortfall_is_none(const struct shortfall *shortfall) {
        return shortfall->missing == 0 && shortfall->excess == 0 && !shortfall->gaps && !shortfall->unwritten;
}

static bool is_busy(const struct stocker *stocker) {
        return stocker->round != ROUND_NONE || stocker->rules_may_have_moved || !tree_walk_is_idle(stocker->walk) ||
               !conveyor_is_idle(stocker->conveyor);
}

static void note_progress(struct stocker *stocker) {
        stocker->options.cache->stocking = is_busy(stocker);
        stocker->options.progressed(stocker->options.context);
}

static void follow_rules_soon(struct stocker *stocker) {
        stocker->rules_may_have_moved = stocker->options.cache->stocking = true;
        if (!stocker->rule_fetched.list)
                timer_start_within(&stocker->rule_timer, 0);
}

void stocker_restart(struct stocker *stocker) {
        tree_walk_clear(stocker->walk);
        timer_stop(&stocker->recount_timer);
        stocker->shortfall = (struct shortfall){};
        stocker->round = ROUND_NONE;
        stocker->has_lost = false;
        stocker->total = stocker->roots.count = stocker->ancestors.count = 0;
        if (stocker->options.charter->rules.count == 0) {
                note_progress(stocker);
                return;
        }
        stocker->round = ROUND_DUE;
        follow_rules_soon(stocker);
}

void stocker_retry(struct stocker *stocker) {
        if (stocker->has_lost || !shortfall_is_none(&stocker->shortfall))
                stocker_restart(stocker);
}

void stocker_follow_rules(struct stocker *stocker) {
        bool moved = false;

        ARRAY_FOREACH (rule, &stocker->options.charter->rules)
                moved |= affinity_follow(stocker->options.view, rule) > 0;
        if (moved) {
                stocker->options.rules_moved(stocker->options.context);
                stocker_restart(stocker);
        }
}

void stocker_note_loss(struct stocker *stocker) {
        stocker->has_lost = stocker->options.charter->rules.count > 0;
        if (stocker->has_lost)
                timer_start_within(&stocker->recount_timer, RECOUNT_DELAY_AFTER_LOSS);
}

static void add_goal(struct stocker *stocker, struct walk_goal goal) {
        stocker->options.cache->stocking = true;
        if (!tree_walk_add(stocker->walk, goal))
                stocker->shortfall.gaps = true;
}

static void begin_counting(struct stocker *stocker) {
        struct id_list *roots = &stocker->roots, *ancestors = &stocker->ancestors;

        tree_walk_clear(stocker->walk);
        stocker->round = ROUND_COUNTING;
        stocker->shortfall = (struct shortfall){};
        stocker->overflows = false;
        stocker->wanted = stocker->fetched = stocker->counted.count = roots->count = ancestors->count = 0;

        ARRAY_FOREACH (rule, &stocker->options.charter->rules) {
                ARRAY_APPEND(roots, rule->object.value);
                affinity_list_ancestors(stocker->options.view, rule, ancestors);
        }
        id_list_sort(roots);
        id_list_sort(ancestors);
        ARRAY_FOREACH (folder, ancestors)
                add_goal(stocker, WALK_GOAL((struct object_id){ *folder }, REACH_LISTING));
        ARRAY_FOREACH (root, roots)
                add_goal(stocker, WALK_GOAL((struct object_id){ *root }, REACH_TREE));
}

static void on_rule_timer(void *context) {
        struct stocker *stocker = context;
        struct view *view = stocker->options.view;
        struct device *server = device_set_server(view->devices);
        bool moved = false, unknown = false;

        ARRAY_FOREACH (rule, &stocker->options.charter->rules) {
                int r = affinity_follow(view, rule);

                moved |= r > 0;
                unknown |= r == -EAGAIN;
                if (r == -EAGAIN && !stocker->rule_fetched.list && stocker->rule_fetches < RULE_FETCHES_MAX &&
                    server->operations->is_usable(server))
                        wait_list_add(fetcher_fetch(stocker->options.fetcher, &view->missing), &stocker->rule_fetched);
        }
        if (moved) {
                stocker->round = ROUND_DUE;
                stocker->options.rules_moved(stocker->options.context);
        }
        if (stocker->rule_fetched.list)
                return;

        stocker->rules_may_have_moved = false;
        stocker->rule_fetches = 0;
        if (stocker->round == ROUND_DUE && stocker->options.charter->rules.count > 0)
                begin_counting(stocker);
        stocker->shortfall.gaps |= unknown;
        note_progress(stocker);
}

static void on_rule_fetched(struct waiter *waiter, int result) {
        struct stocker *stocker = CONTAINER_OF(waiter, struct stocker, rule_fetched);

        stocker->rule_fetches = result < 0 ? RULE_FETCHES_MAX : stocker->rule_fetches + 1;
        timer_start_within(&stocker->rule_timer, 0);
}

static void on_recount(void *context) {
        stocker_retry(context);
}

static void note_item(struct stocker *stocker, const struct batch_item *item, bool covered) {
        struct object_id id = item->key.object;

        if (item->action == BATCH_PUT && item->key.kind == RECORD_ENTRY) {
                struct object_id child = read_entry(&(struct reader){ .rest = item->value }).child;

                if (covered || id_list_holds(&stocker->ancestors, id.value))
                        add_goal(stocker, WALK_GOAL(child, covered ? REACH_TREE : REACH_INODE));
        } else if (covered && item->action == BATCH_FORGET) {
                add_goal(stocker, WALK_GOAL(id, REACH_CONTENT));
        } else if (covered && item->action == BATCH_PUT && item->key.kind == RECORD_EXTENT) {
                add_goal(stocker, (struct walk_goal){ id, REACH_CONTENT, item->key.position, item->key.position });
        }
}

void stocker_note_batch(struct stocker *stocker, const struct batch *batch) {
        struct object_id object = OBJECT_NONE;
        bool covered = false, had_gaps = stocker->shortfall.gaps;

        if (stocker->options.charter->rules.count == 0 || stocker->round == ROUND_DUE)
                return;
        for (struct reader reader = reader_of(batch->items); reader_more(&reader);) {
                struct batch_item item = read_batch_item(&reader);

                if (!object_equal(item.key.object, object))
                        covered = affinity_covers(stocker->options.view, &stocker->roots, object = item.key.object);
                if (item.key.kind == RECORD_ENTRY)
                        follow_rules_soon(stocker);
                note_item(stocker, &item, covered);
        }

        /* More has changed than can be listed. */
        if (stocker->shortfall.gaps && !had_gaps)
                stocker_restart(stocker);
        else if (!shortfall_is_none(&stocker->shortfall))
                timer_start_within(&stocker->recount_timer, RECOUNT_DELAY);
}

void stocker_note_written(struct stocker *stocker, int result) {
        if (stocker->options.charter->rules.count == 0)
                return;

        if (result < 0) {
                stocker->shortfall.unwritten = stocker->overflows = true;
        } else if (stocker->shortfall.unwritten) {
                stocker_restart(stocker);
        } else if (cache_condition(stocker->options.cache->device).crowded) {
                /* Only a count can tell whether what was left out is pinned. */
                if (stocker->round != ROUND_COUNTING)
                        begin_counting(stocker);
                stocker->overflows = true;
        }
}

static enum walk_verdict on_enter(void *context, struct walk_visit *visit) {
        return conveyor_copy_records(((struct stocker *) context)->conveyor, visit);
}

static void count_chunk(struct stocker *stocker, const struct extent *extent, bool lacking) {
        uint64_t start = read_u64(&(struct reader){ .rest = bytes_of(&extent->chunk, sizeof(extent->chunk)) });

        ARRAY_APPEND(&stocker->counted, start << (SIZE_BITS + 1) | (lacking ? LACKING_BIT : 0) | extent->source_size);
}

static enum walk_verdict on_extent(void *context, const struct walk_visit *visit, const struct extent *extent) {
        struct stocker *stocker = context;
        bool lacking = !conveyor_has_brought(stocker->conveyor, &extent->chunk);

        (void) visit;
        if (stocker->round == ROUND_COUNTING)
                count_chunk(stocker, extent, lacking);
        else if (lacking && stocker->overflows)
                stocker->shortfall.missing += extent->source_size;
        else if (lacking)
                return conveyor_bring(stocker->conveyor, extent);
        return WALK_ON;
}

/* A cache that is current gets all that the walk has seen. */
static void on_leave(void *context, const struct walk_visit *visit) {
        struct stocker *stocker = context;

        if (!device_set_is_current(stocker->options.cache) && !holdings_have_records(stocker->options.cache, visit))
                stocker->shortfall.gaps = true;
}

static void on_gap(void *context) {
        ((struct stocker *) context)->shortfall.gaps = true;
}

static void end_counting(struct stocker *stocker) {
        uint64_t capacity = cache_condition(stocker->options.cache->device).capacity, total = 0, previous = 0;

        id_list_sort(&stocker->counted);
        ARRAY_FOREACH (chunk, &stocker->counted) {
                uint32_t size = *chunk % LACKING_BIT;

                total += (*chunk | LACKING_BIT) != previous ? cache_room_for_chunk(size) : 0;
                stocker->wanted += (*chunk | LACKING_BIT) != previous && (*chunk & LACKING_BIT) ? size : 0;
                previous = *chunk | LACKING_BIT;
        }
        id_list_release(&stocker->counted);
        stocker->total = total;

        stocker->round = stocker->wanted > 0 && !stocker->overflows ? ROUND_FETCHING : ROUND_NONE;
        if (stocker->wanted > 0)
                stocker->shortfall.excess =
                        MAX(total - MIN(total, capacity),
                            stocker->overflows && !stocker->shortfall.unwritten ? stocker->wanted : 0);
        else
                stocker->overflows = stocker->shortfall.unwritten;
        stocker->shortfall.missing = stocker->round == ROUND_NONE ? stocker->wanted : 0;

        ARRAY_FOREACH (root, &stocker->roots)
                if (stocker->round == ROUND_FETCHING)
                        add_goal(stocker, WALK_GOAL((struct object_id){ *root }, REACH_TREE));
}

static void end_if_done(struct stocker *stocker) {
        if (!tree_walk_is_idle(stocker->walk))
                return;
        if (stocker->round == ROUND_COUNTING)
                end_counting(stocker);
        else if (stocker->round == ROUND_FETCHING && conveyor_is_idle(stocker->conveyor))
                stocker->round = ROUND_NONE;
        note_progress(stocker);
}

static void on_rest(void *context, bool finished) {
        struct stocker *stocker = context;

        conveyor_rest(stocker->conveyor);
        if (finished)
                end_if_done(stocker);
}

static void on_moved(void *context, uint32_t size, int result) {
        struct stocker *stocker = context;

        if (result >= 0)
                stocker->fetched += size;
        else if (stocker->round == ROUND_FETCHING || stocker->round == ROUND_NONE)
                stocker->shortfall.missing += size;
        tree_walk_resume(stocker->walk);
        if (stocker->round != ROUND_COUNTING && conveyor_is_idle(stocker->conveyor))
                end_if_done(stocker);
}

struct shortfall stocker_shortfall(const struct stocker *stocker) {
        return stocker->shortfall;
}

uint64_t stocker_pinned_size(const struct stocker *stocker) {
        return stocker->total;
}

struct stock_progress stocker_progress(const struct stocker *stocker) {
        return (struct stock_progress){ is_busy(stocker),
                                        stocker->round == ROUND_DUE || stocker->round == ROUND_COUNTING,
                                        stocker->wanted, MIN(stocker->fetched, stocker->wanted) };
}

struct stocker *stocker_new(const struct stocker_options *options) {
        static const struct walk_handler handler = { on_enter, on_extent, on_leave, on_gap, on_rest };
        struct stocker *stocker = NEW(struct stocker);

        stocker->options = *options;
        stocker->conveyor = conveyor_new(&(struct conveyor_options){
                options->cache, options->fragments, journal_segments(options->view->journal), on_moved, stocker });
        stocker->walk = tree_walk_new(
                &(struct walk_options){ options->loop, options->view, options->fetcher, false, &handler, stocker });
        stocker->rule_fetched.wake = on_rule_fetched;
        timer_init(&stocker->rule_timer, options->loop, on_rule_timer, stocker);
        timer_init(&stocker->recount_timer, options->loop, on_recount, stocker);
        return stocker;
}

void stocker_free(struct stocker *stocker) {
        stocker->options.cache->stocking = false;
        timer_stop(&stocker->rule_timer);
        timer_stop(&stocker->recount_timer);
        waiter_cancel(&stocker->rule_fetched);
        tree_walk_free(stocker->walk);
        conveyor_free(stocker->conveyor);
        id_list_release(&stocker->roots);
        id_list_release(&stocker->ancestors);
        id_list_release(&stocker->counted);
        free(stocker);
}
