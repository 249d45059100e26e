/* A file as standard error. When it outgrows its limit it is renamed to NAME.old, and begun anew. */
#pragma once

#include "common/bytes.h"
#include "common/event_loop.h"

#define LOG_FILE_SIZE_MAX MIB

struct log_file;

/* Logs why it failed, to the standard error that it would have replaced. */
int log_file_open(struct event_loop *events, const char *path, struct log_file **ret);
/* Standard error stays with the file. Accepts NULL. */
void log_file_close(struct log_file *file);
