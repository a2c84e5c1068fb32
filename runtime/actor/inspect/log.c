/* Log lines about an actor, and from it, at a rate that leaves room for everyone else's. */
#include <errno.h>
#include <stdio.h>

#include <perch/info.h>

#include "actor/inspect/inspect.h"
#include "actor/system.h"
#include "os/rate.h"

#define LINE_INTERVAL_NS (10 * NSEC_PER_MSEC)
#define LINE_BURST 200

/* By a hash of the behaviour's name. */
static struct rate rates[1024];

static struct rate *rate_of(const struct actor *actor)
{
	unsigned int hash = 0;

	for (const char *c = actor->behaviour->name ?: ""; *c; c++)
		hash = hash * 31 + (unsigned char)*c;
	return &rates[hash % ARRAY_SIZE(rates)];
}

static int write_line(struct actor *actor, enum log_level level, const char *text)
{
	char module[LOG_FIELD_MAX], name[LOG_FIELD_MAX];
	struct rate *rate = rate_of(actor);
	unsigned long long dropped;

	if (!rate_allow(rate, LINE_INTERVAL_NS, LINE_BURST))
		return -EAGAIN;
	actor_task_ops.describe(&actor->task, module, name, LOG_FIELD_MAX);
	dropped = rate_take_refused(rate);
	if (dropped)
		log_write(LOG_LEVEL_WARN, module, NULL, "%llu log lines were over the rate limit",
			  dropped);
	log_write(level, module, name, "%s", text);
	return 0;
}

void actor_log(struct actor *actor, enum log_level level, const char *format, ...)
{
	char text[LOG_TEXT_MAX];
	va_list args;

	if (!log_enabled(level))
		return;
	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	write_line(actor, level, text);
}

int perch_log(struct perch_actor *self, enum perch_log_level level, const char *format, ...)
{
	char text[LOG_TEXT_MAX];
	struct activation *act;
	va_list args;

	if (level != PERCH_LOG_ERROR && level != PERCH_LOG_WARNING && level != PERCH_LOG_INFO &&
	    level != PERCH_LOG_DEBUG)
		return -EINVAL;
	if (!log_enabled((enum log_level)level))
		return 0;
	/* Outside the runtime, where a bad argument ends only the caller. */
	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	act = actor_enter(self);
	return actor_return(act, write_line(act->actor, (enum log_level)level, text));
}
