#include "daemon/route.h"

#include <errno.h>

#include "daemon/folder_page.h"

/* Beyond this many, the oldest legs are given up. */
#define LEGS_MAX 64
/* One pair of files is in any given order half of the time. */
#define AGREEMENTS_NEEDED 3
/* In names. A program that jumps about in large folders must not have a page of them read for each file. */
#define DEBT_MAX 32768
#define DEBT_PAID_PER_FILE 32

/* The way through one folder: once around its files, and then into its folders from the start on. */
struct leg {
        struct object_id folder;
        bool is_loaded;
        uint64_t page_start; /* the position from which the page is loaded */
        struct folder_page page;
        size_t start;
        size_t steps; /* as many as the page has children for the files, and then one for each that may be a folder */
};

struct route {
        struct view *view;
        struct enode_cache *enodes;
        struct folder_scout *folders;
        uint64_t number; /* new whenever the legs are dropped */

        enum walk_order order;
        unsigned agreements[ORDER_COUNT]; /* in a row */
        size_t debt;                      /* the names that corrections have loaded, less what files have paid */

        struct leg legs[LEGS_MAX]; /* the current one is last */
        size_t count;
};

struct ancestry {
        struct object_id objects[LEGS_MAX / 2]; /* a file, and the folders around it from the inside out */
        size_t count;
};

static struct leg take_leg(struct route *route, size_t index) {
        struct leg leg = route->legs[index];

        memmove(route->legs + index, route->legs + index + 1, (--route->count - index) * sizeof(leg));
        return leg;
}

static void drop_leg(struct route *route, size_t index) {
        struct leg leg = take_leg(route, index);

        folder_page_release(&leg.page);
}

static void drop_legs(struct route *route) {
        while (route->count > 0)
                drop_leg(route, route->count - 1);
        route->number++;
}

static bool is_scouted(struct route *route, struct object_id folder) {
        return enode_cache_mark(route->enodes, folder)->files_scouted == route->number;
}

/* Makes the folder's leg the current one. */
static struct leg *enter(struct route *route, struct object_id folder) {
        struct leg leg = { folder };

        for (size_t i = 0; i < route->count; i++)
                if (object_equal(route->legs[i].folder, folder))
                        leg = take_leg(route, i);
        if (route->count == LEGS_MAX)
                drop_leg(route, 0);

        enode_cache_mark(route->enodes, folder)->files_scouted = route->number;
        route->legs[route->count] = leg;
        return &route->legs[route->count++];
}

static int load(struct route *route, struct leg *leg, uint64_t first) {
        struct object_view folder;

        int r = view_object(route->view, leg->folder, &folder);
        if (r < 0)
                return r;

        r = folder_page_load(&leg->page, route->view, &folder, first, route->order);
        leg->page_start = first;
        leg->is_loaded = r >= 0;
        leg->start = leg->steps = 0;
        folder_scout_note(route->folders, &folder, FOLDER_LISTED, r == -EAGAIN);
        return r;
}

static void load_on_credit(struct route *route, struct leg *leg, uint64_t first) {
        if (load(route, leg, first) >= 0)
                route->debt += leg->page.children.count;
}

static void pay_for_file(struct route *route) {
        route->debt -= MIN(route->debt, DEBT_PAID_PER_FILE);
}

/* position is the child's, or 0 if that is not known. */
static void go_on_behind(struct route *route, struct object_id folder, struct object_id child, uint64_t position) {
        struct leg *leg = enter(route, folder);

        if (!leg->is_loaded)
                load_on_credit(route, leg, 0);
        if (position != 0 && folder_page_after(&leg->page, child) == 0)
                load_on_credit(route, leg, position);
        leg->start = folder_page_after(&leg->page, child);
        leg->steps = 0;
}

/* By one of its names. False if this machine knows none. */
static bool locate(struct view *view, struct object_id file, struct object_id *ret_folder, struct child_place *ret) {
        struct object_view object;
        struct record record;

        if (view_object(view, file, &object) < 0 || view_next_held_record(view, &object, RECORD_LINK, 0, &record) <= 0)
                return false;

        struct link link = read_link(&(struct reader){ .rest = record.value });
        *ret_folder = link.folder;
        *ret = (struct child_place){ file, name_position(&view->keys, link.name), link.name };
        return true;
}

/* The walker has gone from one child of a folder to another. */
static void learn_order(struct route *route, struct object_id from, struct object_id to) {
        enum walk_order best = route->order;
        struct child_place first, second;
        struct object_id folder;

        if (!locate(route->view, from, &folder, &first) || !locate(route->view, to, &folder, &second))
                return;

        for (enum walk_order order = 0; order < ORDER_COUNT; order++)
                route->agreements[order] =
                        child_place_compare(&first, &second, order) < 0 ? route->agreements[order] + 1 : 0;
        for (enum walk_order order = 0; order < ORDER_COUNT; order++)
                if (route->agreements[order] >= AGREEMENTS_NEEDED && route->agreements[order] > route->agreements[best])
                        best = order;

        if (best != route->order)
                drop_legs(route);
        route->order = best;
}

static struct ancestry ancestry_of(struct view *view, struct object_id file, struct object_id folder) {
        struct ancestry ancestry = { { file, folder }, 2 };
        struct object_view object;

        while (ancestry.count < ELEMENTS(ancestry.objects) && !object_equal(folder, OBJECT_ROOT) &&
               view_object(view, folder, &object) >= 0)
                folder = ancestry.objects[ancestry.count++] = object.state.inode.parent;
        return ancestry;
}

/* The index in one of the innermost folder that both have, or 0; and the child of it from which the other comes. */
static size_t find_fork(const struct ancestry *one, const struct ancestry *other, struct object_id *ret_branch) {
        for (size_t level = 1; level < one->count; level++)
                for (size_t i = 1; i < other->count; i++)
                        if (object_equal(one->objects[level], other->objects[i])) {
                                *ret_branch = other->objects[i - 1];
                                return level;
                        }
        return 0;
}

void route_correct(struct route *route, struct object_id previous, struct object_id file) {
        struct object_id folder, previous_folder, branch;
        struct child_place place, previous_place;

        if (!locate(route->view, file, &folder, &place) ||
            !locate(route->view, previous, &previous_folder, &previous_place))
                return;

        struct ancestry here = ancestry_of(route->view, file, folder);
        struct ancestry before = ancestry_of(route->view, previous, previous_folder);
        size_t fork = find_fork(&here, &before, &branch);
        /* Some programs take all files before the folders, so one of each says nothing of the order. */
        if (fork > 0 && (fork == 1) == object_equal(branch, previous))
                learn_order(route, branch, here.objects[fork - 1]);

        pay_for_file(route);
        if (route->debt > DEBT_MAX)
                return;
        for (size_t level = fork; level > 1; level--)
                if (!is_scouted(route, here.objects[level]))
                        go_on_behind(route, here.objects[level], here.objects[level - 1], 0);
        go_on_behind(route, folder, file, place.position);
}

static enum route_step turn_page(struct route *route, struct leg *leg) {
        uint64_t first = leg->is_loaded ? leg->page.next : leg->page_start;
        int r = leg->is_loaded && first == 0 ? -ENOENT : load(route, leg, first);

        if (r == -EAGAIN)
                return ROUTE_UNKNOWN;
        if (r < 0)
                drop_leg(route, route->count - 1);
        return ROUTE_MOVED;
}

enum route_step route_step(struct route *route, struct object_view *ret_file) {
        if (route->count == 0)
                return ROUTE_ENDED;

        struct leg *leg = &route->legs[route->count - 1];
        size_t count = leg->page.children.count;
        if (!leg->is_loaded || leg->start + leg->steps >= 2 * count)
                return turn_page(route, leg);

        struct object_id id = leg->page.children.items[(leg->start + leg->steps) % count];
        bool wants_files = leg->steps < count;
        struct object_view child;
        mode_t mode = view_object(route->view, id, &child) < 0 ? 0 : child.state.inode.mode;

        if (wants_files && S_ISREG(mode) && !enode_cache_mark(route->enodes, id)->reached) {
                *ret_file = child;
                return ROUTE_AT_FILE;
        }
        leg->steps++;
        if (!wants_files && S_ISDIR(mode) && !is_scouted(route, id))
                (void) enter(route, id);
        return ROUTE_MOVED;
}

void route_pass(struct route *route) {
        route->legs[route->count - 1].steps++;
        pay_for_file(route);
}

void route_clear(struct route *route) {
        drop_legs(route);
        route->order = ORDER_AS_LISTED;
        route->debt = 0;
        memset(route->agreements, 0, sizeof(route->agreements));
}

struct route *route_new(struct view *view, struct enode_cache *enodes, struct folder_scout *folders) {
        struct route *route = NEW(struct route);

        *route = (struct route){ view, enodes, folders, .number = 1 };
        return route;
}

void route_free(struct route *route) {
        drop_legs(route);
        free(route);
}
