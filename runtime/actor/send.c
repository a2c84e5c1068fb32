/*
 * A message's way out. A simple one goes straight into the mailbox of an actor of this scheduler,
 * or into the batch for another, with no lock and no atomic operation. Any other becomes a signal,
 * which post.c sends the same two ways. From the mailbox, run.c takes it to its handler.
 */
#include "actor/send.h"

#include <errno.h>

#include <perch/message.h>

#include "actor/bundle.h"
#include "actor/post.h"
#include "actor/quota.h"
#include "actor/registry.h"
#include "actor/remote.h"
#include "sched/inbox.h"

int actor_send(struct sched *sched, struct activation *waiter, enum signal_kind kind,
	       struct envelope *envelope, perch_term term)
{
	struct signal *signal;
	int err;

	if (unlikely(!perch_is_local_pid(envelope->to))) {
		err = actor_resolve(&envelope->to);
		if (err)
			return err;
		if (!perch_is_local_pid(envelope->to))
			return signal_emit_remote(sched, waiter, kind, envelope, term);
	}
	if (unlikely(actor_route(envelope->to) & ROUTE_BOUNDED))
		return quota_send(sched, waiter, kind, envelope, term);
	err = signal_new(sched, kind, kind == SIGNAL_CALL ? envelope : NULL, term, &signal);
	if (likely(!err))
		signal_post(sched, envelope->to, signal);
	return err;
}

static __noinline int send_as_signal(struct activation *act, enum signal_kind kind, perch_term to,
				     perch_term message)
{
	struct envelope envelope = { .from = act->handle.pid, .to = to, .tag = PERCH_NIL };

	return actor_send(activation_sched(act), act, kind, &envelope, message);
}

static inline void write_entry(uint64_t *entry, perch_term to, perch_term message, size_t words)
{
	entry[0] = to;
	simple_write(&entry[1], message, words);
}

static __noinline int send_in_new_batch(struct sched *sched, unsigned int owner, perch_term to,
					perch_term message, size_t words)
{
	uint64_t entry[OUTBOX_ENTRY_WORDS];

	write_entry(entry, to, message, words);
	return sched_outbox_put(sched, owner, entry, 1 + simple_room(words));
}

static inline int send_in_batch(struct sched *sched, unsigned int owner, perch_term to,
				perch_term message, size_t words)
{
	uint64_t *entry = sched_outbox_reserve(sched, owner, 1 + simple_room(words));

	if (unlikely(!entry))
		return send_in_new_batch(sched, owner, to, message, words);
	write_entry(entry, to, message, words);
	return 0;
}

static inline int send_simple(struct activation *act, perch_term to, perch_term message,
			      size_t words)
{
	struct sched *sched = activation_sched(act);
	uint64_t route = actor_route(to);

	if (likely(route_is_direct(route, sched)))
		return actor_enqueue_simple(sched, actor_of(to), message, words) ? 0 : -ENOMEM;
	if (likely(route_is_batched(route, sched)))
		return send_in_batch(sched, route & ROUTE_OWNER, to, message, words);
	/* The receiver has ended, has a quota, or has only just moved here. */
	return send_as_signal(act, SIGNAL_MESSAGE, to, message);
}

int perch_send(struct perch_actor *self, perch_term to, perch_term message)
{
	/* The term is first read outside the runtime, where a fault is the caller's own. */
	size_t words = perch_is_immediate(message) ? 0 : term_flat_tuple_words(message);
	struct activation *act = actor_enter(self);
	bool simple = words ? words <= SIMPLE_MAX_WORDS : perch_is_immediate(message);

	if (likely(simple && perch_is_local_pid(to)))
		return actor_return(act, send_simple(act, to, message, words));
	return actor_return(act, send_as_signal(act, SIGNAL_MESSAGE, to, message));
}

int perch_cast(struct perch_actor *self, perch_term to, perch_term message)
{
	struct activation *act = actor_enter(self);

	return actor_return(act, send_as_signal(act, SIGNAL_CAST, to, message));
}
