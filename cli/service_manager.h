/* What a process owes systemd, if that has started it. Otherwise none of this does anything. */
#pragma once

/* Has the log carry levels and no times, if standard error is the journal. */
void service_manager_adapt_log(void);

void service_manager_report_ready(void);
void service_manager_report_stopping(void);
/* In a child, before it runs a program that would report for itself. */
void service_manager_leave(void);
