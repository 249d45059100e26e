/* One line per event on standard error. Safe on any thread. Control characters are escaped, so that a name that a user
 * or a peer chose stays text. */
#pragma once

enum log_level { LOG_LEVEL_SILENT, LOG_LEVEL_ERROR, LOG_LEVEL_WARNING, LOG_LEVEL_INFO, LOG_LEVEL_DEBUG };

/* The default is LOG_LEVEL_INFO. */
void log_set_level(enum log_level level);
/* Starts each line with the time, as a long-running process should. */
void log_show_time(void);

/* For systemd's journal, a line starts with its level, and has no time or name. */
enum log_style { LOG_STYLE_PLAIN, LOG_STYLE_JOURNAL };
void log_set_style(enum log_style style);

/* Appends the text of error, a negative errno, unless it is 0. */
__attribute__((format(printf, 3, 4))) void log_line(enum log_level level, int error, const char *format, ...);

#define LOG_AND_YIELD(error, shown, ...)                                                                               \
        ({                                                                                                             \
                int error_ = (error);                                                                                  \
                log_line(LOG_LEVEL_ERROR, (shown) ? error_ : 0, __VA_ARGS__);                                          \
                error_;                                                                                                \
        })

/* Both yield error. log_error appends its text; log_failure is for a line that gives cause and remedy itself. */
#define log_error(error, ...) LOG_AND_YIELD(error, 1, __VA_ARGS__)
#define log_failure(error, ...) LOG_AND_YIELD(error, 0, __VA_ARGS__)
#define log_warning(...) log_line(LOG_LEVEL_WARNING, 0, __VA_ARGS__)
#define log_info(...) log_line(LOG_LEVEL_INFO, 0, __VA_ARGS__)
#define log_debug(...) log_line(LOG_LEVEL_DEBUG, 0, __VA_ARGS__)
