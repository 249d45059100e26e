#include "common/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <syslog.h>
#include <time.h>

#include "common/memory.h"

/* A process has one standard error, and so one setting for it. */
static _Atomic enum log_level threshold = LOG_LEVEL_INFO;
static _Atomic enum log_style line_style;
static atomic_bool time_is_shown;

void log_set_level(enum log_level level) {
        threshold = level;
}

void log_set_style(enum log_style style) {
        line_style = style;
}

void log_show_time(void) {
        time_is_shown = true;
}

/* Terminals also obey U+0080 to U+009F. */
static bool starts_wide_control(const unsigned char *text) {
        return text[0] == 0xc2 && text[1] >= 0x80 && text[1] <= 0x9f;
}

static char *escape(const char *text) {
        char *escaped = memory_zeroed(strlen(text) + 1, strlen("\\xff"));
        char *end = escaped;

        for (const unsigned char *next = (const unsigned char *) text; *next; next++)
                if (starts_wide_control(next))
                        end += sprintf(end, "\\u%04x", *++next);
                else if (*next < ' ' || *next == 0x7f)
                        end += sprintf(end, "\\x%02x", *next);
                else
                        *end++ = (char) *next;
        return escaped;
}

static char *line_start(enum log_level level) {
        static const int priorities[] = { [LOG_LEVEL_ERROR] = LOG_ERR,
                                          [LOG_LEVEL_WARNING] = LOG_WARNING,
                                          [LOG_LEVEL_INFO] = LOG_INFO,
                                          [LOG_LEVEL_DEBUG] = LOG_DEBUG };
        char stamp[32] = "";
        time_t now = time(NULL);
        struct tm local;

        if (line_style == LOG_STYLE_JOURNAL)
                return string_format("<%d>", priorities[level]);
        if (time_is_shown && localtime_r(&now, &local))
                (void) strftime(stamp, sizeof(stamp), "%Y-%m-%d %H:%M:%S ", &local);
        return string_format("%sbluefs: ", stamp);
}

static void print_line(enum log_level level, int error, const char *text) {
        CLEANUP(free) char *start = line_start(level);
        char buffer[128];

        CLEANUP(free) char *escaped = escape(text);
        const char *cause = error != 0 ? strerror_r(abs(error), buffer, sizeof(buffer)) : "";
        /* One write, so that the lines of several processes do not mix. */
        CLEANUP(free) char *line = string_format("%s%s%s%s\n", start, escaped, error != 0 ? ": " : "", cause);
        (void) fputs(line, stderr);
}

void log_line(enum log_level level, int error, const char *format, ...) {
        if (level > threshold)
                return;

        int saved_errno = errno;
        char *text = NULL;
        va_list arguments;

        va_start(arguments, format);
        if (vasprintf(&text, format, arguments) >= 0) {
                print_line(level, error, text);
                free(text);
        }
        va_end(arguments);
        errno = saved_errno;
}
