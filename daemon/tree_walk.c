#include "daemon/tree_walk.h"

#include <errno.h>
#include <uthash.h>

#define STEPS_PER_SLICE 512
#define FETCHES_MAX 32
#define GOALS_MAX 65536
#define DEFERRED_STOPS_MAX 4096
/* A cache that keeps nothing it is told must not make the walk fetch for ever. */
#define FETCHES_IN_A_ROW_MAX 8

enum step_result { STEP_MORE, STEP_LAST, STEP_PAUSE, STEP_FETCH };

/* An object, and how far its visit has come. */
struct stop {
        struct walk_goal goal;
        struct object_id folder; /* in which it was found; none for a goal */
        struct record_key handled;
        enum record_kind kind;
        uint64_t position;
        unsigned fetches;
};

struct waiting_goal {
        struct walk_goal goal;
        UT_hash_handle hh;
};

struct parked_stop {
        struct waiter waiter;
        struct tree_walk *walk;
        struct stop stop;
};

struct tree_walk {
        struct walk_options options;
        struct timer timer;
        bool paused;
        struct waiting_goal *goals; /* oldest first */
        ARRAY(struct stop) stack;
        struct parked_stop parked[FETCHES_MAX];
        size_t parked_count;
};

static struct stop stop_at(struct walk_goal goal, struct object_id folder) {
        return (struct stop){ goal, folder, { goal.object, RECORD_INODE }, RECORD_INODE };
}

/* For a record that no cache knows. False if it is passed over instead. */
static bool will_fetch(const struct tree_walk *walk, const struct stop *stop, int error) {
        const struct walk_options *options = &walk->options;
        struct device *server = device_set_server(options->view->devices);

        if (error == -EAGAIN && options->fetcher && stop->fetches < FETCHES_IN_A_ROW_MAX &&
            server->operations->is_usable(server))
                return true;
        if (options->handler->gap)
                options->handler->gap(options->context);
        return false;
}

static bool is_wanted(const struct walk_visit *visit, enum record_kind kind) {
        mode_t mode = visit->object.state.inode.mode;

        if (visit->reach == REACH_NAMES)
                return S_ISDIR(mode) && kind == RECORD_ENTRY;
        if (kind == RECORD_ENTRY)
                return S_ISDIR(mode) && (visit->reach == REACH_LISTING || visit->reach == REACH_TREE);
        if (kind == RECORD_EXTENT || kind == RECORD_TARGET)
                return visit->reach >= REACH_CONTENT && (kind == RECORD_EXTENT ? S_ISREG(mode) : S_ISLNK(mode));
        return visit->reach != REACH_INODE;
}

static enum step_result next_kind(const struct tree_walk *walk, struct stop *stop, const struct walk_visit *visit) {
        do
                stop->kind++;
        while (stop->kind <= RECORD_EXTENT && !is_wanted(visit, stop->kind));
        stop->position = stop->kind == RECORD_EXTENT ? stop->goal.first : 0;

        if (stop->kind <= RECORD_EXTENT)
                return STEP_MORE;
        if (walk->options.handler->leave)
                walk->options.handler->leave(walk->options.context, visit);
        return STEP_LAST;
}

static enum step_result step_extent(const struct tree_walk *walk, struct stop *stop, const struct walk_visit *visit) {
        uint64_t size = visit->object.state.inode.size;
        struct extent extent;

        if (stop->position >= size || stop->position > stop->goal.last)
                return next_kind(walk, stop, visit);

        int r = view_extent_at(walk->options.view, &visit->object, stop->position, size, &extent);
        if (r < 0 && will_fetch(walk, stop, r))
                return STEP_FETCH;
        if (r < 0)
                extent = view_held_extent_at(walk->options.view, &visit->object, stop->position, size);

        enum walk_verdict verdict = extent_has_source(&extent)
                                            ? walk->options.handler->extent(walk->options.context, visit, &extent)
                                            : WALK_ON;
        if (verdict == WALK_ON)
                stop->position = extent_end(&extent);
        return verdict == WALK_PAUSE ? STEP_PAUSE : STEP_MORE;
}

static enum step_result step_record(const struct tree_walk *walk, struct stop *stop, const struct walk_visit *visit,
                                    struct object_id *ret_child) {
        struct record record;

        int r = view_next_record(walk->options.view, &visit->object, stop->kind, stop->position, POSITION_LAST - 1,
                                 &record);
        if (r < 0 && will_fetch(walk, stop, r))
                return STEP_FETCH;
        if (r < 0)
                r = view_next_held_record(walk->options.view, &visit->object, stop->kind, stop->position, &record);
        if (r <= 0)
                return next_kind(walk, stop, visit);

        stop->position = record.key.position + 1;
        if (stop->kind == RECORD_ENTRY)
                *ret_child = read_entry(&(struct reader){ .rest = record.value }).child;
        return STEP_MORE;
}

static int look_at(const struct tree_walk *walk, const struct stop *stop, struct walk_visit *ret) {
        struct object_id id = stop->goal.object;

        *ret = (struct walk_visit){
                { id, .state = { .base = id } }, stop->goal.reach, object_is_none(stop->folder), stop->handled
        };
        int r = walk->options.with_unsent ? view_object(walk->options.view, id, &ret->object)
                                          : view_committed_inode(walk->options.view, id, &ret->object.state.inode);
        if (r < 0)
                return r;

        if (stop->goal.lists && ret->reach == REACH_CONTENT && S_ISDIR(ret->object.state.inode.mode))
                ret->reach = REACH_LISTING;

        /* A folder only from its own parent: unsent moves and another machine's can form a ring for a moment. */
        const struct inode *inode = &ret->object.state.inode;
        return inode->links == 0 ||
                               (S_ISDIR(inode->mode) && !ret->is_goal && !object_equal(inode->parent, stop->folder))
                       ? -ESTALE
                       : 0;
}

static enum step_result step(const struct tree_walk *walk, struct stop *stop, const struct walk_visit *seen,
                             struct object_id *ret_child) {
        struct walk_visit visit = *seen;

        if (stop->kind == RECORD_EXTENT)
                return step_extent(walk, stop, &visit);
        if (stop->kind != RECORD_INODE)
                return step_record(walk, stop, &visit, ret_child);

        visit.next = stop->handled;
        enum walk_verdict verdict = walk->options.handler->enter(walk->options.context, &visit);
        stop->handled = visit.next;
        if (verdict == WALK_PAST)
                return STEP_LAST;
        return verdict == WALK_ON ? next_kind(walk, stop, &visit) : verdict == WALK_AGAIN ? STEP_MORE : STEP_PAUSE;
}

static void on_fetched(struct waiter *waiter, int result) {
        struct parked_stop *parked = CONTAINER_OF(waiter, struct parked_stop, waiter);
        struct tree_walk *walk = parked->walk;

        parked->stop.fetches = result < 0 ? FETCHES_IN_A_ROW_MAX : parked->stop.fetches + 1;
        ARRAY_APPEND(&walk->stack, parked->stop);
        walk->parked_count--;
        if (walk->options.handler->may_fetch)
                walk->paused = false;
        timer_start_within(&walk->timer, 0);
}

static void park(struct tree_walk *walk, const struct stop *stop) {
        struct parked_stop *parked = walk->parked;

        while (parked->waiter.list)
                parked++;
        *parked = (struct parked_stop){ { on_fetched }, walk, *stop };
        walk->parked_count++;
        wait_list_add(fetcher_fetch(walk->options.fetcher, &walk->options.view->missing), &parked->waiter);
}

static bool may_fetch(const struct tree_walk *walk) {
        const struct walk_options *options = &walk->options;

        return !options->handler->may_fetch ||
               options->handler->may_fetch(options->context, options->view->missing.object, walk->parked_count);
}

static enum reach reach_below(enum reach reach) {
        return reach == REACH_TREE || reach == REACH_NAMES ? reach : REACH_INODE;
}

/* Goes on with one object until it has a child to visit, or the steps are spent. */
static void advance(struct tree_walk *walk, struct stop stop, unsigned *steps) {
        struct object_id child = OBJECT_NONE;
        struct walk_visit visit;

        int r = look_at(walk, &stop, &visit);
        enum step_result result = r >= 0                                       ? STEP_MORE
                                  : r != -ESTALE && will_fetch(walk, &stop, r) ? STEP_FETCH
                                                                               : STEP_LAST;
        for (++*steps; result == STEP_MORE && object_is_none(child) && *steps <= STEPS_PER_SLICE; ++*steps) {
                result = step(walk, &stop, &visit, &child);
                stop.fetches = result == STEP_FETCH ? stop.fetches : 0;
        }

        if (result == STEP_FETCH && !may_fetch(walk))
                result = STEP_PAUSE;
        walk->paused = result == STEP_PAUSE;
        if (result == STEP_FETCH)
                park(walk, &stop);
        else if (result != STEP_LAST)
                ARRAY_APPEND(&walk->stack, stop);
        if (!object_is_none(child) && !object_equal(child, OBJECT_ROOT))
                ARRAY_APPEND(&walk->stack, stop_at(WALK_GOAL(child, reach_below(stop.goal.reach)), stop.goal.object));
}

static struct walk_goal take_goal(struct tree_walk *walk) {
        CLEANUP(free) struct waiting_goal *oldest = walk->goals;

        HASH_DEL(walk->goals, oldest);
        return oldest->goal;
}

static bool can_go_on(const struct tree_walk *walk) {
        return !walk->paused && walk->parked_count < FETCHES_MAX && (walk->stack.count > 0 || walk->goals);
}

static void on_slice(void *context) {
        struct tree_walk *walk = context;

        for (unsigned steps = 0; steps < STEPS_PER_SLICE && can_go_on(walk);)
                advance(walk,
                        walk->stack.count > 0 ? walk->stack.items[--walk->stack.count]
                                              : stop_at(take_goal(walk), OBJECT_NONE),
                        &steps);
        if (can_go_on(walk))
                timer_start_within(&walk->timer, 0);
        else
                timer_stop(&walk->timer);
        walk->options.handler->rest(walk->options.context, tree_walk_is_idle(walk));
}

bool tree_walk_add(struct tree_walk *walk, struct walk_goal goal) {
        struct waiting_goal *waiting;

        HASH_FIND(hh, walk->goals, &goal.object, sizeof(goal.object), waiting);
        if (waiting) {
                struct walk_goal *other = &waiting->goal;
                other->lists |= goal.lists || goal.reach == REACH_LISTING || other->reach == REACH_LISTING;
                if (goal.reach >= REACH_CONTENT) {
                        other->first = other->reach >= REACH_CONTENT ? MIN(goal.first, other->first) : goal.first;
                        other->last = other->reach >= REACH_CONTENT ? MAX(goal.last, other->last) : goal.last;
                }
                other->reach = MAX(goal.reach, other->reach);
                return true;
        }
        if (HASH_COUNT(walk->goals) >= GOALS_MAX)
                return false;

        waiting = NEW(struct waiting_goal);
        waiting->goal = goal;
        HASH_ADD(hh, walk->goals, goal.object, sizeof(goal.object), waiting);
        if (!walk->paused)
                timer_start_within(&walk->timer, 0);
        return true;
}

void tree_walk_add_first(struct tree_walk *walk, struct walk_goal goal) {
        if (walk->stack.count >= DEFERRED_STOPS_MAX)
                walk->stack.count = 0;
        ARRAY_APPEND(&walk->stack, stop_at(goal, OBJECT_NONE));
        if (!walk->paused)
                timer_start_within(&walk->timer, 0);
}

void tree_walk_resume(struct tree_walk *walk) {
        if (walk->paused)
                timer_start_within(&walk->timer, 0);
        walk->paused = false;
}

void tree_walk_clear(struct tree_walk *walk) {
        while (walk->goals)
                (void) take_goal(walk);
        for (size_t i = 0; i < FETCHES_MAX; i++)
                waiter_cancel(&walk->parked[i].waiter);
        walk->stack.count = walk->parked_count = 0;
        walk->paused = false;
        timer_stop(&walk->timer);
}

bool tree_walk_is_idle(const struct tree_walk *walk) {
        return walk->stack.count == 0 && !walk->goals && walk->parked_count == 0;
}

struct tree_walk *tree_walk_new(const struct walk_options *options) {
        struct tree_walk *walk = NEW(struct tree_walk);

        walk->options = *options;
        timer_init(&walk->timer, options->loop, on_slice, walk);
        return walk;
}

void tree_walk_free(struct tree_walk *walk) {
        if (!walk)
                return;
        tree_walk_clear(walk);
        free(walk->stack.items);
        free(walk);
}
