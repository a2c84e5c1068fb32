/* Batches between schedulers, and the inbox that they are published to. */
#include "sched/inbox.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "os/log.h"
#include "sched/park.h"

/* A lone message travels in a small batch; each one that fills is followed by a larger. */
#define BATCH_MIN_BYTES 128
#define BATCH_MAX_BYTES 4096
/* Opened at once, so that what they wake runs before they leave the cache. */
#define OPEN_FEW_WORDS 512
#define OPEN_FEW_TASKS 16
/* Opened in each round, whatever else waits, once the backlog is older than its patience. */
#define OPEN_WORDS 8192
#define BACKLOG_PATIENCE_NS (uint64_t)(500 * NSEC_PER_USEC)
/* A round that sends this much to a scheduler that is behind is followed by a pause. */
#define FLOOD_WORDS 16
#define HOLD_OFF_NS (200 * NSEC_PER_USEC)
#define PACKET_COST_WORDS 16
#define VITAL_ATTEMPTS 1000

struct batch {
	struct packet packet;
	uint32_t from;
	uint32_t count;
	uint64_t words[];
};

static_assert(sizeof(struct batch) + OUTBOX_ENTRY_WORDS * sizeof(uint64_t) <= BATCH_MIN_BYTES,
	      "an entry must fit the smallest batch");

void sched_post(struct sched *to, struct packet *packet)
{
	struct packet *head = load_relaxed(&to->inbox);

	/*
	 * The push and the load of the state pair with the store of the state and the load of the
	 * inbox in sched_idle(): all are sequentially consistent, so one side sees the other.
	 */
	do {
		packet->next = head;
	} while (!atomic_compare_exchange_weak(&to->inbox, &head, packet));
	if (atomic_load(&to->state) > SCHED_SPINNING)
		sched_rouse(to);
}

static void open_batch(struct sched *sched, struct packet *packet)
{
	struct batch *batch = container_of(packet, struct batch, packet);
	unsigned int woken = sched->runq.owed.count + sched->leaving.count;

	/* Every line is in another core's cache. Asked for together, they come together. */
	for (size_t i = 0; i < batch->count; i += CACHE_LINE / sizeof(uint64_t))
		__builtin_prefetch(&batch->words[i]);
	sched->waker = (int)batch->from;
	sched_pool.ops.deliver(sched, batch->words, batch->count);
	sched->waker = -1;
	woken = sched->runq.owed.count + sched->leaving.count - woken;
	if (woken)
		sched->pull = policy_pull_of(batch->count / woken);
	allocator_free(sched->allocator, batch);
}

static void publish(struct sched *sched, unsigned int to)
{
	struct sched_outbox *outbox = &sched->outboxes[to];
	struct batch *batch = outbox->batch;

	if (!batch)
		return;
	batch->count = (uint32_t)(outbox->cursor - batch->words);
	if (batch->count >= FLOOD_WORDS && load_relaxed(&sched_by_id(to)->behind))
		sched->flooded = sched_by_id(to);
	outbox->batch = NULL;
	outbox->cursor = NULL;
	outbox->end = NULL;
	sched_post(sched_by_id(to), &batch->packet);
}

void sched_flush_slow(struct sched *sched)
{
	while (sched->dirty_count) {
		unsigned int to = sched->dirty[--sched->dirty_count];

		sched->outboxes[to].listed = false;
		publish(sched, to);
	}
}

void *sched_alloc_vital(struct sched *sched, size_t size)
{
	for (int attempt = 0; attempt < VITAL_ATTEMPTS; attempt++) {
		void *memory = allocator_alloc(sched->allocator, size);

		if (memory)
			return memory;
		if (attempt)
			usleep(1000);
	}
	log_error("out of memory for a second: a signal between actors was lost");
	return NULL;
}

static int start_batch(struct sched *sched, unsigned int to, bool vital)
{
	struct sched_outbox *outbox = &sched->outboxes[to];
	size_t bytes = BATCH_MIN_BYTES;
	struct batch *batch;

	if (outbox->batch)
		bytes = min((size_t)((char *)outbox->end - (char *)outbox->batch) * 8,
			    (size_t)BATCH_MAX_BYTES);
	batch = vital ? sched_alloc_vital(sched, bytes) : allocator_alloc(sched->allocator, bytes);
	if (!batch)
		return -ENOMEM;
	publish(sched, to);
	batch->packet.open = open_batch;
	batch->from = sched->id;
	outbox->batch = batch;
	outbox->cursor = batch->words;
	outbox->end = (uint64_t *)batch + bytes / sizeof(uint64_t);
	if (!outbox->listed)
		sched->dirty[sched->dirty_count++] = (uint16_t)to;
	outbox->listed = true;
	return 0;
}

static int put(struct sched *sched, unsigned int to, const uint64_t *words, size_t count,
	       bool vital)
{
	struct sched_outbox *outbox = &sched->outboxes[to];
	uint64_t *room = sched_outbox_reserve(sched, to, count);
	uint32_t round = (uint32_t)load_relaxed(&sched->stats.rounds);
	bool first = !outbox->batch;

	if (!room) {
		if (start_batch(sched, to, vital))
			return -ENOMEM;
		room = outbox->cursor;
		outbox->cursor += count;
	}
	memcpy(room, words, count * sizeof(*words));
	/* Only once a round, or a slow sleeper would turn a flood into batches of one. */
	if (first && outbox->hurried_round != round &&
	    load_relaxed(&sched_by_id(to)->state) != SCHED_RUNNING) {
		outbox->hurried_round = round;
		publish(sched, to);
	}
	return 0;
}

int sched_outbox_put(struct sched *sched, unsigned int to, const uint64_t *words, size_t count)
{
	return put(sched, to, words, count, false);
}

int sched_outbox_put_vital(struct sched *sched, unsigned int to, const uint64_t *words,
			   size_t count)
{
	return put(sched, to, words, count, true);
}

/* The inbox is a stack; reversed, it is in the order of publication. */
static void take_inbox(struct sched *sched)
{
	/* Pairs with the push in sched_post(): each push releases its own packet. */
	struct packet *newest = atomic_exchange(&sched->inbox, NULL), *oldest = NULL;

	for (struct packet *packet = newest, *older; packet; packet = older) {
		older = packet->next;
		packet->next = oldest;
		oldest = packet;
	}
	sched->backlog = oldest;
	sched->backlog_since = sched->now;
}

/* In a batch, messages are compact and in order; in mailboxes they are scattered over memory. */
static bool wants_more(const struct sched *sched, size_t words)
{
	unsigned int owed = sched->runq.owed.count;

	return words ? words < OPEN_FEW_WORDS && owed < OPEN_FEW_TASKS : !owed;
}

static void show_behind(struct sched *sched, bool behind)
{
	if (load_relaxed(&sched->behind) != behind)
		store_relaxed(&sched->behind, behind);
}

void sched_open_inbox(struct sched *sched)
{
	size_t words = 0;
	bool eager;

	if (!sched->backlog && load_relaxed(&sched->inbox))
		take_inbox(sched);
	eager = sched->private || !load_relaxed(&sched->worker) ||
		sched->now - sched->backlog_since >= BACKLOG_PATIENCE_NS;
	while (sched->backlog && (eager ? words < OPEN_WORDS : wants_more(sched, words))) {
		struct packet *packet = sched->backlog;

		sched->backlog = packet->next;
		words += PACKET_COST_WORDS;
		if (packet->open == open_batch)
			words += container_of(packet, struct batch, packet)->count;
		packet->open(sched, packet);
	}
	show_behind(sched, sched->backlog);
}

void sched_hold_off(struct sched *sched, bool exhausted)
{
	struct sched *flooded = sched->flooded;
	uint64_t until = sched->now + HOLD_OFF_NS;

	sched->flooded = NULL;
	if (!exhausted || !sched_pool.config.spin_ns || sched->runq.woken ||
	    sched->runq.owed.head || runq_has_urgent(&sched->runq))
		return;
	while (load_relaxed(&flooded->behind) && load_relaxed(&flooded->state) == SCHED_RUNNING &&
	       !sched_has_mail(sched) && sched->now < until) {
		cpu_relax();
		sched->now = clock_now_ns();
	}
	sched_tend(sched);
}
