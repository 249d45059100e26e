/* Reads ahead of a program that goes from file to file, along the route that it is likely to take. Loop thread only. */
#pragma once

#include "daemon/folder_scout.h"
#include "daemon/fragments.h"

struct file_scout;

struct file_scout_options {
        struct loop *loop;
        struct view *view;
        struct fetcher *fetcher;
        struct fragments *fragments;
        struct enode_cache *enodes;
        struct folder_scout *folders;
};

struct file_scout *file_scout_new(const struct file_scout_options *options);
void file_scout_free(struct file_scout *scout);

/* An application reads [offset, end). missed says that it has to wait for a device. */
void file_scout_note(struct file_scout *scout, struct object_id file, uint64_t offset, uint64_t end, bool missed);
