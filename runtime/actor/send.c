/*
 * A message's way out. To an actor of the same scheduler it goes straight into the mailbox; to any
 * other, into the batch for that actor's scheduler. Neither takes a lock or an atomic operation.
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

static __noinline int send_any(struct activation *act, enum signal_kind kind, perch_term to,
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
	return sched_outbox_put(sched, owner, entry, 1 + (words ?: 1));
}

/* The usual case: to a pid, an immediate (@words is 0) or a short tuple of immediates. */
static inline int send_simple(struct activation *act, perch_term to, perch_term message,
			      size_t words)
{
	struct sched *sched = activation_sched(act);
	uint64_t route = actor_route(to), owner = (route & ~ROUTE_MOVING) ^ ROUTE_LIVE, *entry;

	if (likely(route == (ROUTE_LIVE | sched->id)))
		return actor_enqueue_simple(sched, actor_of(to), message, words) ? 0 : -ENOMEM;
	if (unlikely(owner > ROUTE_OWNER || owner == sched->id))
		return send_any(act, SIGNAL_MESSAGE, to, message);
	entry = sched_outbox_reserve(sched, owner, 1 + (words ?: 1));
	if (unlikely(!entry))
		return send_in_new_batch(sched, owner, to, message, words);
	write_entry(entry, to, message, words);
	return 0;
}

int perch_send(struct perch_actor *self, perch_term to, perch_term message)
{
	size_t words = perch_is_immediate(message) ? 0 : term_flat_tuple_words(message);
	struct activation *act = actor_enter(self);
	bool simple = words ? words <= SIMPLE_MAX_WORDS : perch_is_immediate(message);

	if (likely(simple && perch_is_local_pid(to)))
		return actor_return(act, send_simple(act, to, message, words));
	return actor_return(act, send_any(act, SIGNAL_MESSAGE, to, message));
}

int perch_cast(struct perch_actor *self, perch_term to, perch_term message)
{
	struct activation *act = actor_enter(self);

	return actor_return(act, send_any(act, SIGNAL_CAST, to, message));
}
