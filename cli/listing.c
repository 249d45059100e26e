#include "cli/listing.h"

#include <time.h>

#include "cli/json_bytes.h"

struct time_text listing_time(struct timestamp time) {
        struct time_text result = { "?" };
        time_t seconds = (time_t) time.seconds;
        struct tm calendar;

        tzset();
        if (localtime_r(&seconds, &calendar))
                strftime(result.text, sizeof(result.text), "%Y-%m-%d %H:%M:%S", &calendar);
        return result;
}

char *listing_path(struct bytes path) {
        return path.size > 0 ? string_format("%.*s", (int) path.size, path.data) : string_format(".");
}

void listing_set_path(json_t *item, const char *key, struct bytes path) {
        CLEANUP(free) char *text = listing_path(path);

        json_object_set_new(item, key, text_for_json(text));
        if (strcmp(json_text_of(item, key), text) != 0) {
                CLEANUP(free) char *exact = string_format("%s_hex", key);
                json_set_bytes(item, exact, path);
        }
}

void listing_set_origin(json_t *item, struct timestamp time, struct bytes client) {
        struct time_text result = { "" };
        time_t seconds = (time_t) time.seconds;
        struct tm calendar;

        if (gmtime_r(&seconds, &calendar))
                strftime(result.text, sizeof(result.text), "%Y-%m-%dT%H:%M:%SZ", &calendar);
        json_object_set_new(item, "time", json_string(result.text));
        json_object_set_new(item, "client",
                            client.size > 0 ? json_stringn((const char *) client.data, client.size) : json_null());
}
