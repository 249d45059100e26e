#include "cli/progress_bar.h"

#include "common/memory.h"
#include "common/units.h"

#define WIDTH 16
#define FILLED "################"
#define SMOOTHING 4

void progress_note(struct progress *progress, uint64_t done, uint64_t total, usec_t interval) {
        bool continues = progress->total > 0 && done >= progress->done;
        uint64_t rate = continues ? (uint64_t) ((double) (done - progress->done) * SECOND / (double) interval) : 0;

        if (continues && progress->bytes_per_second > 0)
                rate = (progress->bytes_per_second * (SMOOTHING - 1) + rate) / SMOOTHING;
        *progress = (struct progress){ done, MAX(done, total), rate };
}

char *progress_bar(const struct progress *progress) {
        int filled = progress->total > 0 ? (int) (WIDTH * (double) progress->done / (double) progress->total) : WIDTH;
        char *bar = string_format("[%-*.*s] %s of %s", WIDTH, filled, FILLED, size_format(progress->done).text,
                                  size_format(progress->total).text);

        if (progress->bytes_per_second == 0)
                return bar;

        CLEANUP(free) char *start = bar;
        uint64_t seconds = (progress->total - progress->done) / progress->bytes_per_second + 1;
        return string_format("%s, %s/s, %s left", start, size_format(progress->bytes_per_second).text,
                             duration_format(MIN(seconds, USEC_NEVER / SECOND) * SECOND).text);
}
