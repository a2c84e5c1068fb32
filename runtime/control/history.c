/* An entry for each slot of the actor table. Only the pages of slots in use are ever touched. */
#include "control/history.h"

#include <pthread.h>
#include <sys/mman.h>

#include "actor/table.h"

struct history {
	struct history_entry {
		perch_term pid;
		uint64_t reductions;
	} entries[ACTOR_MAX];
};

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t key;
static bool has_key;

static void unmap(void *history)
{
	munmap(history, sizeof(struct history));
}

static void make_key(void)
{
	has_key = !pthread_key_create(&key, unmap);
}

struct history *history_of_thread(void)
{
	struct history *history;

	pthread_once(&once, make_key);
	if (!has_key)
		return NULL;
	history = pthread_getspecific(key);
	if (history)
		return history;
	history = mmap(NULL, sizeof(*history), PROT_READ | PROT_WRITE,
		       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (history == MAP_FAILED)
		return NULL;
	if (!pthread_setspecific(key, history))
		return history;
	unmap(history);
	return NULL;
}

uint64_t history_advance(struct history *history, perch_term pid, uint64_t reductions)
{
	struct history_entry *entry = &history->entries[actor_slot(pid) - actor_slots];
	uint64_t before = entry->pid == pid ? entry->reductions : 0;

	*entry = (struct history_entry){ pid, reductions };
	/* A running actor is charged its whole turn in advance, so the count can fall back. */
	return reductions > before ? reductions - before : 0;
}
