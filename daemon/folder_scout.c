#include "daemon/folder_scout.h"

#include "daemon/guess_budget.h"
#include "daemon/tree_walk.h"

/* What looking at an object is charged, so that the way through a tree that is all here comes to an end too. */
#define VISIT_COST 32

struct folder_scout {
        struct loop *loop;
        struct view *view;
        struct fetcher *fetcher;
        struct enode_cache *enodes;
        struct tree_walk *walk;
        struct guess_budget budget;
        struct object_id surroundings; /* the folder around the last miss */
};

static enum walk_verdict on_enter(void *context, struct walk_visit *visit) {
        struct folder_scout *scout = context;

        if (guess_budget_credit(&scout->budget) == 0)
                return WALK_PAUSE;
        guess_budget_spend(&scout->budget, VISIT_COST);
        if (!S_ISDIR(visit->object.state.inode.mode))
                return WALK_PAST;

        struct walk_mark *mark = enode_cache_mark(scout->enodes, visit->object.id);
        if (mark->names_scouted && !visit->is_goal)
                return WALK_PAST;
        mark->names_scouted = true;
        return WALK_ON;
}

/* The answers share one connection with those that somebody waits for, so no more are due than the link holds. */
static bool may_fetch(void *context, struct object_id object, size_t under_way) {
        struct folder_scout *scout = context;
        uint64_t size = fetcher_usual_size(scout->fetcher);

        if (guess_budget_credit(&scout->budget) == 0 || scout->view->devices->power.metered ||
            under_way * size > guess_allowance(scout->view->devices))
                return false;

        guess_budget_spend(&scout->budget, size);
        enode_cache_mark(scout->enodes, object)->guessed = true;
        return true;
}

static void on_rest(void *context, __attribute__((unused)) bool finished) {
        struct folder_scout *scout = context;

        if (!enode_cache_is_walking(scout->enodes, loop_now(scout->loop)))
                tree_walk_clear(scout->walk);
}

/* Following one path down is no walk. Going into a folder that was listed is one, and so is going sideways. */
static bool is_walking(struct folder_scout *scout, const struct object_view *folder, enum folder_use use) {
        if (object_equal(folder->id, OBJECT_ROOT))
                return false;

        struct walk_mark *above = enode_cache_mark(scout->enodes, folder->state.inode.parent);
        bool walks = above->child_reached || (above->listed && use == FOLDER_LISTED);
        above->child_reached = true;
        return walks;
}

static void follow_miss(struct folder_scout *scout, const struct object_view *folder) {
        struct object_id parent = folder->state.inode.parent;

        guess_budget_note_miss(&scout->budget);
        if (!object_equal(parent, scout->surroundings))
                tree_walk_add_first(scout->walk, WALK_GOAL(parent, REACH_NAMES));
        tree_walk_add_first(scout->walk, WALK_GOAL(folder->id, REACH_NAMES));
        scout->surroundings = parent;
}

void folder_scout_note(struct folder_scout *scout, const struct object_view *folder, enum folder_use use, bool missed) {
        uint64_t walk = enode_cache_note_step(scout->enodes, loop_now(scout->loop));

        if (guess_budget_follow(&scout->budget, walk)) {
                tree_walk_clear(scout->walk);
                scout->surroundings = OBJECT_NONE;
        }

        struct walk_mark *mark = enode_cache_mark(scout->enodes, folder->id);
        bool reached = mark->reached, guessed = mark->guessed;
        mark->reached = true;
        mark->listed |= use == FOLDER_LISTED;
        if (reached)
                return;

        bool walks = is_walking(scout, folder, use);
        if (guessed)
                guess_budget_note_use(&scout->budget, fetcher_usual_size(scout->fetcher));
        else if (missed && walks)
                follow_miss(scout, folder);
        tree_walk_resume(scout->walk);
}

struct folder_scout *folder_scout_new(struct loop *loop, struct view *view, struct fetcher *fetcher,
                                      struct enode_cache *enodes) {
        static const struct walk_handler handler = { on_enter, .may_fetch = may_fetch, .rest = on_rest };
        struct folder_scout *scout = NEW(struct folder_scout);

        *scout = (struct folder_scout){ loop,
                                        view,
                                        fetcher,
                                        enodes,
                                        tree_walk_new(
                                                &(struct walk_options){ loop, view, fetcher, true, &handler, scout }),
                                        { view->devices } };
        return scout;
}

void folder_scout_free(struct folder_scout *scout) {
        tree_walk_free(scout->walk);
        free(scout);
}
