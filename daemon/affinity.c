#include "daemon/affinity.h"

#include <errno.h>

#include "daemon/paths.h"

#define DEPTH_MAX 2048

static int move_rule(struct affinity_rule *rule, struct object_id object, const char *path) {
        bool same_path = strcmp(rule->path, path) == 0, same = same_path && object_equal(rule->object, object);

        rule->object = object;
        if (!same_path) {
                char *copy = string_format("%s", path);

                /* A file that comes back to its name has no other to return to. */
                bool returns = strcmp(rule->former_path, copy) == 0;
                if (!returns) {
                        free(rule->former_path);
                        rule->former_path = TAKE(rule->path);
                }
                free(rule->path);
                rule->path = copy;
        }
        return !same;
}

/* 1 and what is at a path, or 0. */
static int look_up(struct view *view, const char *path, struct object_view *ret) {
        int r = path_resolve(view, path, ret);
        return r == -ENOENT || r == -ENOTDIR ? 0 : r < 0 ? r : 1;
}

int affinity_follow(struct view *view, struct affinity_rule *rule) {
        CLEANUP(free) char *path = NULL;
        struct object_view object = {}, there = {}, before = {};

        int r = view_object(view, rule->object, &object);
        if (r < 0 && r != -ESTALE)
                return r;
        bool lives = r >= 0 && object.state.inode.links > 0, stays = lives && S_ISDIR(object.state.inode.mode);

        int found = look_up(view, rule->path, &there);
        int found_before =
                stays || strcmp(rule->path, rule->former_path) == 0 ? 0 : look_up(view, rule->former_path, &before);
        if (found < 0 || found_before < 0)
                return MIN(found, found_before);

        /* An editor has moved the file aside, and written a new one under its name. */
        if (found_before && (S_ISREG(before.state.inode.mode) || (!lives && !found)))
                return move_rule(rule, before.id, rule->former_path);
        if (found && (!stays || object_equal(there.id, rule->object)))
                return move_rule(rule, there.id, rule->path);
        if (!lives)
                return 0;

        r = path_find(view, rule->object, &path);
        return r < 0 ? r : move_rule(rule, rule->object, path);
}

void affinity_list_ancestors(struct view *view, const struct affinity_rule *rule, struct id_list *folders) {
        struct bytes rest = bytes_of_string(rule->path), name;
        struct object_id id = OBJECT_ROOT;
        struct object_view folder;

        while (path_next(&rest, &name)) {
                ARRAY_APPEND(folders, id.value);
                if (view_object(view, id, &folder) < 0 || view_find_child(view, &folder, name, false, &id) <= 0)
                        break;
        }
}

static bool folder_is_covered(struct view *view, const struct id_list *roots, struct object_id folder) {
        struct inode inode;

        for (unsigned depth = 0; !id_list_holds(roots, folder.value); depth++, folder = inode.parent)
                if (depth == DEPTH_MAX || object_equal(folder, OBJECT_ROOT) ||
                    view_committed_inode(view, folder, &inode) < 0)
                        return false;
        return true;
}

bool affinity_covers(struct view *view, const struct id_list *roots, struct object_id object) {
        struct object_view committed = { object, .state = { .base = object } };
        struct record link;

        if (id_list_holds(roots, object.value))
                return true;
        for (uint64_t position = 0; view_next_held_record(view, &committed, RECORD_LINK, position, &link) > 0;
             position = link.key.position + 1)
                if (folder_is_covered(view, roots, read_link(&(struct reader){ .rest = link.value }).folder))
                        return true;
        return false;
}

bool affinity_covers_path(const struct charter *charter, const char *path) {
        ARRAY_FOREACH (rule, &charter->rules)
                if (path_is_within(bytes_of_string(path), bytes_of_string(rule->path)))
                        return true;
        return false;
}
