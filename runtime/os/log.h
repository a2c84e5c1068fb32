/* The runtime's log. Between log_start() and log_stop(), writing to it never blocks. */
#ifndef OS_LOG_H
#define OS_LOG_H

#include <stdarg.h>

#include "os/compiler.h"

/* Longer lines are cut. */
#define LOG_TEXT_MAX 1024
#define LOG_FIELD_MAX 64

/* syslog's priorities. */
enum log_level {
	LOG_LEVEL_ERROR = 3,
	LOG_LEVEL_WARN = 4,
	LOG_LEVEL_INFO = 6,
	LOG_LEVEL_DEBUG = 7
};

/* Every string is one line, with control characters escaped; a field may be empty. */
struct log_entry {
	enum log_level level;
	char module[LOG_FIELD_MAX];
	char actor[LOG_FIELD_MAX];
	char text[LOG_TEXT_MAX];
};

typedef void log_sink(const struct log_entry *entry);

/* Set these before log_start(). The default is standard error, up to LOG_LEVEL_WARN. */
void log_set_sink(log_sink *sink);
void log_set_level(enum log_level level);
bool log_enabled(enum log_level level);

/* Starts the thread that feeds the sink. Lines that find its queue full are dropped and counted. */
int log_start(void);
/* Writes what is queued; later lines go to the sink from the caller's own thread. */
void log_stop(void);

/* @module and @actor say whom the line is about, and may be NULL. */
void log_vwrite(enum log_level level, const char *module, const char *actor, const char *format,
		va_list args) __printf(4, 0);
void log_write(enum log_level level, const char *module, const char *actor, const char *format, ...)
	__printf(4, 5);

#define log_error(...) log_write(LOG_LEVEL_ERROR, NULL, NULL, __VA_ARGS__)
#define log_warn(...) log_write(LOG_LEVEL_WARN, NULL, NULL, __VA_ARGS__)
#define log_info(...) log_write(LOG_LEVEL_INFO, NULL, NULL, __VA_ARGS__)

#endif
