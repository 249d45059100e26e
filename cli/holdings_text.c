#include "cli/holdings_text.h"

#include <string.h>

#include "common/units.h"

char *holdings_text_share(const json_t *whereabouts, const json_t *holding) {
        uint64_t held = json_count_of(holding, "bytes"), all = json_count_of(whereabouts, "bytes");

        if (json_flag_of(holding, "whole"))
                return string_format("all");
        if (held == 0)
                return string_format("%s", all > 0 ? "none" : "not all names");
        if (held >= all)
                return string_format("%s, not all names", size_format(held).text);
        return string_format("%s (%d%%)", size_format(held).text, (int) (100 * (double) held / (double) all));
}

static bool can_serve(const json_t *holding) {
        return json_flag_of(holding, "usable") &&
               (json_count_of(holding, "bytes") > 0 || json_flag_of(holding, "whole"));
}

static const json_t *nth_source(const json_t *whereabouts, size_t rank) {
        const json_t *devices = json_object_get(whereabouts, "devices");

        for (size_t i = 0; i < json_array_size(devices); i++)
                if (can_serve(json_array_get(devices, i)) && rank-- == 0)
                        return json_array_get(devices, i);
        return NULL;
}

const json_t *holdings_first(const json_t *whereabouts) {
        return nth_source(whereabouts, 0);
}

char *holdings_text_reason(const json_t *whereabouts) {
        const json_t *first = nth_source(whereabouts, 0), *second = nth_source(whereabouts, 1);

        if (!first)
                return string_format("no device that can be used has any of it");
        if (!second)
                return string_format("no other device that can be used has any of it");
        if (strcmp(json_text_of(first, "name"), "local") == 0 && json_count_of(whereabouts, "bytes") > 0 &&
            json_count_of(whereabouts, "journal_bytes") == json_count_of(whereabouts, "bytes"))
                return string_format("it is still in the journal, which is read whatever that costs");

        return string_format("its cost is %s, and that of \"%s\" is %s",
                             duration_format(json_count_of(first, "cost_us")).text, json_text_of(second, "name"),
                             duration_format(json_count_of(second, "cost_us")).text);
}

/* 0 if it cannot be relied on at all. */
static unsigned reliance_offline(const json_t *holding) {
        if (strcmp(json_text_of(holding, "kind"), "cache") != 0 || !json_flag_of(holding, "usable") ||
            !json_flag_of(holding, "whole"))
                return 0;
        return 1 + (strcmp(json_text_of(holding, "name"), "local") == 0) + 2 * json_flag_of(holding, "affinity");
}

const json_t *holdings_offline_source(const json_t *whereabouts) {
        const json_t *devices = json_object_get(whereabouts, "devices"), *best = NULL;

        for (size_t i = 0; i < json_array_size(devices); i++)
                if (reliance_offline(json_array_get(devices, i)) > reliance_offline(best))
                        best = json_array_get(devices, i);
        return best;
}
