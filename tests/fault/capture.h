/* The runtime's log, kept for a test to read. */
#ifndef TESTS_FAULT_CAPTURE_H
#define TESTS_FAULT_CAPTURE_H

#include "fault/helpers.h"
#include "os/log.h"

static struct {
	struct mutex lock;
	char text[1 << 20];
	size_t used;
} captured;

static void capture_line(const struct log_entry *entry)
{
	mutex_lock(&captured.lock, LOCK_CONTROL);
	if (captured.used + 2 * sizeof(*entry) < sizeof(captured.text))
		captured.used += sprintf(captured.text + captured.used, "%s %s: %s\n",
					 entry->module, entry->actor, entry->text);
	mutex_unlock(&captured.lock, LOCK_CONTROL);
}

static __attribute__((constructor)) void capture_log(void)
{
	log_set_sink(capture_line);
}

/* How often the log has @part so far. */
static inline int logged(const char *part)
{
	int count = 0;

	mutex_lock(&captured.lock, LOCK_CONTROL);
	for (const char *at = captured.text; (at = strstr(at, part)); at++)
		count++;
	mutex_unlock(&captured.lock, LOCK_CONTROL);
	return count;
}

#define EXPECT_LOGGED(part) EXPECT_TRUE(EVENTUALLY(logged(part))) TH_LOG("%s", captured.text)

#endif
