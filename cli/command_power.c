#include <inttypes.h>

#include "cli/choices.h"
#include "cli/daemon_client.h"
#include "cli/key_values.h"
#include "cli/table.h"
#include "common/units.h"

static const char *origin_of(const json_t *power, const char *key) {
        return json_flag_of(power, key) ? "as set" : "as the system tells";
}

static void print_power(const json_t *power) {
        SCOPED(table_release) struct table table = { .columns = 2 };

        table_add(&table, "Source");
        table_add(&table, "%s, %s", json_text_of(power, "source"), origin_of(power, "source_is_set"));
        table_add(&table, "Metered");
        table_add(&table, "%s, %s", json_flag_of(power, "metered") ? "yes" : "no", origin_of(power, "metered_is_set"));
        table_add(&table, "Knob");
        table_add(&table, "%" PRIu64 "; 0 saves most energy, and %d is fastest", json_count_of(power, "knob"),
                  KNOB_MAX);
        table_add(&table, "Sending");
        table_add(&table, "within %s", duration_format(json_count_of(power, "server_delay_us")).text);
        table_print(&table, stdout);
}

int command_power(const struct arguments *arguments) {
        CLEANUP(json_decref) json_t *status = NULL;

        int r = daemon_require_status(&status);
        if (r < 0)
                return r;
        if (arguments_option(arguments, "json"))
                json_print(json_object_get(status, "power"));
        else
                print_power(json_object_get(status, "power"));
        return 0;
}

static int parse_override(const char *key, const char *text, const char *const words[], enum override *ret) {
        unsigned index = *ret;

        int r = key_value_choose(key, text, words, &index);
        *ret = (enum override) index;
        return r;
}

static int parse_source(const char *text, void *choices) {
        static const char *const words[] = {
                [OVERRIDE_NONE] = "auto", [OVERRIDE_OFF] = "mains", [OVERRIDE_ON] = "battery", NULL
        };

        return parse_override("source", text, words, &((struct choices *) choices)->on_battery);
}

static int parse_metered(const char *text, void *choices) {
        static const char *const words[] = {
                [OVERRIDE_NONE] = "auto", [OVERRIDE_OFF] = "off", [OVERRIDE_ON] = "on", NULL
        };

        return parse_override("metered", text, words, &((struct choices *) choices)->metered);
}

static int parse_knob(const char *text, void *choices) {
        char *end;
        long knob = strtol(text, &end, 10);

        if (end == text || *end != '\0' || knob < 0 || knob > KNOB_MAX)
                return usage_error(
                        "knob: '%s' is not a whole number from 0 to %d; 0 saves most energy, and %d is fastest", text,
                        KNOB_MAX, KNOB_MAX);
        ((struct choices *) choices)->knob = (unsigned) knob;
        return 0;
}

int command_power_set(const struct arguments *arguments) {
        static const struct key_parser parsers[] = {
                { "source", parse_source }, { "knob", parse_knob }, { "metered", parse_metered }, {}
        };
        CLEANUP(home_free) struct home *home = NULL;
        struct choices choices = CHOICES_DEFAULT;

        /* First only for the words, so that a mistake in them is told of whatever the home is like. */
        int r = key_values_parse(arguments, 0, parsers, &choices);
        if (r == 0)
                r = choices_begin_change(&home, &choices);
        if (r == 0)
                r = key_values_parse(arguments, 0, parsers, &choices);
        if (r != 0)
                return r;

        r = choices_save(home->path, &choices);
        if (r >= 0)
                r = daemon_reload(home);
        return MIN(r, 0);
}
