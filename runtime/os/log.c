/* A bounded queue of log lines, and the thread that writes them to the sink. */
#include "os/log.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

#include "os/futex.h"
#include "os/thread.h"

#define LOG_QUEUE_LINES 1024

struct log_cell {
	_Atomic bool full;
	struct log_entry entry;
};

static void write_to_stderr(const struct log_entry *entry)
{
	const char *severity = entry->level == LOG_LEVEL_ERROR ? "error: " :
			       entry->level == LOG_LEVEL_WARN  ? "warning: " :
								 "";

	fprintf(stderr, "%s: %s%s%s%s%s%s\n", program_invocation_short_name, severity,
		entry->module, entry->module[0] && entry->actor[0] ? " " : "", entry->actor,
		entry->module[0] || entry->actor[0] ? ": " : "", entry->text);
}

static log_sink *sink = write_to_stderr;
static _Atomic int threshold = LOG_LEVEL_WARN;

static struct log_cell cells[LOG_QUEUE_LINES];
static _Atomic uint64_t claimed, written, dropped;
static _Atomic uint32_t doorbell;
static _Atomic bool queueing;
static pthread_t writer;

void log_set_sink(log_sink *new_sink)
{
	sink = new_sink ? new_sink : write_to_stderr;
}

void log_set_level(enum log_level level)
{
	store_relaxed(&threshold, level);
}

bool log_enabled(enum log_level level)
{
	return (int)level <= load_relaxed(&threshold);
}

/* A line may hold a user's text, which must neither forge a line nor drive a terminal. */
static void copy_escaped(char *to, size_t size, const char *text)
{
	const unsigned char *from = (const unsigned char *)(text ? text : "");
	size_t used = 0;

	for (; *from && used + sizeof("\\xff") <= size; from++) {
		bool c1_control = from[0] == 0xc2 && from[1] >= 0x80 && from[1] < 0xa0;

		if (c1_control)
			from++;
		if (c1_control || *from < ' ' || *from == 0x7f)
			used += snprintf(to + used, size - used, "\\x%02x", *from);
		else
			to[used++] = (char)*from;
	}
	to[used] = '\0';
}

static void fill(struct log_entry *entry, enum log_level level, const char *module,
		 const char *actor, const char *text)
{
	entry->level = level;
	copy_escaped(entry->module, sizeof(entry->module), module);
	copy_escaped(entry->actor, sizeof(entry->actor), actor);
	copy_escaped(entry->text, sizeof(entry->text), text);
}

static struct log_cell *claim_cell(void)
{
	uint64_t position = load_relaxed(&claimed);

	do {
		/* Pairs with the release in drain(): the cell has been read. */
		if ((int64_t)(position - load_acquire(&written)) >= LOG_QUEUE_LINES)
			return NULL;
	} while (!atomic_compare_exchange_weak(&claimed, &position, position + 1));
	return &cells[position % LOG_QUEUE_LINES];
}

static void ring_doorbell(void)
{
	atomic_fetch_add(&doorbell, 1);
	futex_wake(&doorbell, 1);
}

void log_vwrite(enum log_level level, const char *module, const char *actor, const char *format,
		va_list args)
{
	char text[LOG_TEXT_MAX];
	struct log_entry entry;
	struct log_cell *cell;

	if (!log_enabled(level))
		return;
	/* Formatting may fault on a bad argument, so it comes before a cell is claimed. */
	vsnprintf(text, sizeof(text), format, args);
	fill(&entry, level, module, actor, text);
	if (!atomic_load(&queueing)) {
		sink(&entry);
		return;
	}
	cell = claim_cell();
	if (!cell) {
		atomic_fetch_add(&dropped, 1);
		return;
	}
	cell->entry = entry;
	/* Pairs with the acquire in drain(). */
	store_release(&cell->full, true);
	ring_doorbell();
}

void log_write(enum log_level level, const char *module, const char *actor, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	log_vwrite(level, module, actor, format, args);
	va_end(args);
}

static void drain(void)
{
	struct log_entry notice = { .level = LOG_LEVEL_WARN };
	uint64_t lost;

	for (;;) {
		uint64_t position = load_relaxed(&written);
		struct log_cell *cell = &cells[position % LOG_QUEUE_LINES];

		if (!load_acquire(&cell->full))
			break;
		sink(&cell->entry);
		store_relaxed(&cell->full, false);
		store_release(&written, position + 1);
	}
	lost = atomic_exchange(&dropped, 0);
	if (lost) {
		snprintf(notice.text, sizeof(notice.text),
			 "%llu log lines were dropped: the log is not read fast enough",
			 (unsigned long long)lost);
		sink(&notice);
	}
}

static void *write_lines(void *unused __maybe_unused)
{
	for (;;) {
		uint32_t seen = atomic_load(&doorbell);
		bool last_round = !atomic_load(&queueing);

		drain();
		if (last_round)
			return NULL;
		futex_wait(&doorbell, seen, -1);
	}
}

int log_start(void)
{
	int err;

	atomic_store(&queueing, true);
	err = thread_start(&writer, "perch-log", write_lines, NULL);
	if (err)
		atomic_store(&queueing, false);
	return err;
}

void log_stop(void)
{
	if (!atomic_exchange(&queueing, false))
		return;
	ring_doorbell();
	pthread_join(writer, NULL);
}
