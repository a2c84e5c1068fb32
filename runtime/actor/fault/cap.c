/* Finding and ending the actors that hold most. */
#include "actor/fault/cap.h"

#include "actor/inspect/inspect.h"
#include "actor/system.h"
#include "mem/arena.h"

#define SUSPECTS 256
/* A longer mailbox is taken to go on as it began. */
#define SIGNALS_WEIGHED 65536
#define TIMER_OR_BOND_BYTES 128
/* Memory that a victim has freed takes a moment to get back to the arena. */
#define SETTLE_NS (20 * NSEC_PER_MSEC)
#define BURIAL_NS NSEC_PER_SEC
#define RETRY_NS (100 * NSEC_PER_MSEC)

struct census {
	_Atomic size_t total, least; /* what the last of a full list of suspects holds */
	struct mutex lock;
	unsigned int count;
	struct suspect {
		perch_term pid;
		size_t bytes;
	} suspects[SUSPECTS]; /* largest first */
};

static struct {
	_Atomic unsigned int unburied; /* victims whose handlers still run */
	uint64_t struck_at, quiet_until;
	bool warned;
} cap;

size_t (*cap_weigh_resource)(struct actor_resource *resource);

/* A shared binary is charged to its holders in equal parts. */
static size_t weigh(const struct mailbox *mailbox, size_t *count)
{
	size_t bytes = 0, seen = 0;

	for (const struct signal *signal = mailbox->head; signal && seen < SIGNALS_WEIGHED;
	     signal = signal->next) {
		seen += signal->kind == SIGNAL_BUNDLE ? signal_bundle(signal)->messages : 1;
		bytes += signal_size(signal->words);
		for (const struct term_shared *part = signal->binaries; part; part = part->next)
			bytes += part->blob->size / load_relaxed(&part->blob->refs);
	}
	*count += seen;
	return bytes;
}

static size_t weigh_extra(struct actor_extra *extra)
{
	size_t bytes = (size_t)(extra->timers.count + extra->bonds.count) * TIMER_OR_BOND_BYTES;
	struct actor_resource *resource;

	list_for_each_entry(resource, &extra->resources, node)
		bytes += cap_weigh_resource(resource);
	return bytes;
}

static size_t holdings(struct sched *sched, struct actor *actor)
{
	struct actor_summary summary;
	size_t weighed = 0, mail = weigh(&actor->mailbox, &weighed);

	if (actor->activation)
		mail += weigh(&actor->activation->skipped, &weighed);
	if (weighed && weighed < actor->mailbox_length)
		mail = mail / weighed * actor->mailbox_length;
	actor_summarise(sched, actor, &summary);
	return summary.bytes + mail + (actor->extra ? weigh_extra(actor->extra) : 0);
}

static void take_census(struct sched *sched, struct actor *actor, void *context)
{
	size_t bytes = actor->flags & ACTOR_ATTACHED ? 0 : holdings(sched, actor);
	struct census *census = context;
	unsigned int place;

	atomic_fetch_add(&census->total, bytes);
	if (bytes <= load_relaxed(&census->least))
		return;
	mutex_lock(&census->lock, LOCK_CONTROL);
	place = census->count < SUSPECTS ? census->count++ : SUSPECTS - 1;
	for (; place && census->suspects[place - 1].bytes < bytes; place--)
		census->suspects[place] = census->suspects[place - 1];
	census->suspects[place] = (struct suspect){ actor->pid, bytes };
	store_relaxed(&census->least, census->suspects[SUSPECTS - 1].bytes);
	mutex_unlock(&census->lock, LOCK_CONTROL);
}

static void buried(struct sched *sched __maybe_unused, struct actor *actor __maybe_unused,
		   struct actor_resource *resource, perch_term reason __maybe_unused)
{
	mem_free(resource);
	atomic_fetch_sub(&cap.unburied, 1);
}

static void strike(struct sched *sched, struct actor *actor, void *context)
{
	struct actor_resource *burial = mem_zalloc(sizeof(*burial));
	const struct suspect *suspect = context;

	if (burial && !actor_add_late_resource(actor, burial)) {
		burial->release = buried;
		atomic_fetch_add(&cap.unburied, 1);
	} else {
		mem_free(burial);
	}
	actor_log(actor, LOG_LEVEL_ERROR,
		  "ended at the memory cap, holding %zu bytes (%u messages)", suspect->bytes,
		  actor->mailbox_length);
	actor_end(sched, actor, PERCH_ATOM("memory_cap"));
}

/* Returns whether any actor was ended. */
static bool end_offenders(struct perch_actor *self)
{
	struct arena_stats stats = arena_stats();
	struct census census = {};
	size_t freed = 0;

	if (stats.used <= stats.soft_cap || actor_visit(self, PERCH_NONE, take_census, &census))
		return false;
	if (atomic_load(&census.total) < stats.soft_cap / 4) {
		if (!cap.warned)
			log_warn(
				"memory is over its cap, but actors hold little of it: none is ended");
		cap.warned = true;
		return false;
	}
	/* The small fry are spared until a census finds nobody larger. */
	for (unsigned int i = 0; i < census.count && freed < stats.used - stats.soft_cap &&
				 census.suspects[i].bytes >= census.suspects[0].bytes / 2;
	     i++) {
		actor_visit(self, census.suspects[i].pid, strike, &census.suspects[i]);
		freed += census.suspects[i].bytes;
	}
	return true;
}

int64_t cap_enforce(void)
{
	uint64_t now = clock_now_ns();
	struct perch_actor *self;
	bool struck = false;

	if (!arena_over_cap() || atomic_load(&actor_system_closing)) {
		cap.quiet_until = 0;
		cap.warned = false;
		return -1;
	}
	if (atomic_load(&cap.unburied) && now < cap.struck_at + BURIAL_NS)
		cap.quiet_until = now + SETTLE_NS;
	if (now < cap.quiet_until)
		return NSEC_PER_MSEC;
	if (!actor_attach(&self)) {
		struck = end_offenders(self);
		actor_detach(self);
	}
	if (!struck)
		return RETRY_NS;
	cap.struck_at = clock_now_ns();
	cap.quiet_until = cap.struck_at + SETTLE_NS;
	return NSEC_PER_MSEC;
}
