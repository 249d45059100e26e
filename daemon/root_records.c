#include "daemon/root_records.h"

#include <errno.h>

void root_records_keep(struct view *view, struct fetcher *fetcher) {
        struct record summary;
        struct inode root;

        /* Every answer about an object brings its inode. */
        if (view_committed_inode(view, OBJECT_ROOT, &root) == -EAGAIN ||
            device_set_find_record(view->devices, &SUMMARY_KEY, 0, &summary) == -ENODATA)
                (void) fetcher_fetch(fetcher, &SUMMARY_KEY);
}

void root_records_count_conflicts(struct view *view, uint64_t *count) {
        struct record summary;

        int r = device_set_find_record(view->devices, &SUMMARY_KEY, 0, &summary);
        if (r >= 0)
                *count = r > 0 ? read_u64(&(struct reader){ .rest = summary.value }) : 0;
}
