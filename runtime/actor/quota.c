/* Bounded mailboxes: refusing, dropping the oldest, and making senders wait. */
#include "actor/quota.h"

#include <errno.h>

#include "actor/post.h"

#define DEFAULT_WAIT_MS 5000
/* A longer ring of waiting senders is broken by the timeout instead. */
#define CYCLE_MAX_HOPS 64

/* Any scheduler. NULL if @pid is dead or has no quota; else valid until the caller waits. */
static struct quota *quota_of(perch_term pid)
{
	uint64_t route = actor_route(pid);
	struct actor *actor;

	if (!route_is_live(route) || !(route & ROUTE_BOUNDED))
		return NULL;
	actor = actor_of(pid);
	/* The slot may have been freed in between. If not, thread progress keeps the actor. */
	return route_is_live(actor_route(pid)) ? actor->quota : NULL;
}

static bool take_room(struct quota *quota)
{
	uint32_t used = load_relaxed(&quota->used);

	do {
		if (used >= load_relaxed(&quota->limit))
			return false;
	} while (!atomic_compare_exchange_weak(&quota->used, &used, used + 1));
	return true;
}

static void admit(struct sched *sched, struct actor *actor, struct signal *signal)
{
	signal->flags = (signal->flags & ~SIGNAL_BLOCKED) | SIGNAL_COUNTED;
	actor->quota->queued++;
	actor_enqueue(sched, actor, signal);
	/* A caller goes on waiting, for its reply. */
	if (signal->kind != SIGNAL_CALL)
		signal_answer(sched, signal, 0, PERCH_OK);
}

static void admit_waiting(struct sched *sched, struct actor *actor,
			  struct signal *action __maybe_unused)
{
	while (actor && actor->quota->blocked.head && take_room(actor->quota))
		admit(sched, actor, mailbox_pop(&actor->quota->blocked));
}

int actor_set_limits(struct actor *actor, const struct perch_limits *limits)
{
	struct quota *quota = actor->quota;

	if (limits->overflow > PERCH_OVERFLOW_WAIT || limits->wait_ms < 0)
		return -EINVAL;
	if (limits->mailbox_length && !quota) {
		quota = mem_zalloc(sizeof(*quota));
		if (!quota)
			return -ENOMEM;
		mailbox_init(&quota->blocked);
		actor->quota = quota;
	}
	actor->heap_limit = limits->heap_bytes;
	if (quota) {
		store_relaxed(&quota->limit, limits->mailbox_length ?: UINT32_MAX);
		store_relaxed(&quota->overflow, limits->overflow);
		store_relaxed(&quota->wait_ms, limits->wait_ms ?: DEFAULT_WAIT_MS);
	}
	return 0;
}

struct perch_limits actor_limits(const struct actor *actor)
{
	struct perch_limits limits = { .heap_bytes = actor->heap_limit };
	const struct quota *quota = actor->quota;

	if (quota && load_relaxed(&quota->limit) != UINT32_MAX) {
		limits.mailbox_length = load_relaxed(&quota->limit);
		limits.overflow = load_relaxed(&quota->overflow);
		limits.wait_ms = load_relaxed(&quota->wait_ms);
	}
	return limits;
}

struct perch_limits perch_get_limits(struct perch_actor *self)
{
	return actor_limits(activation_of(self)->actor);
}

int perch_set_limits(struct perch_actor *self, const struct perch_limits *limits)
{
	struct perch_limits copy = *limits;
	struct activation *act = actor_enter(self);
	struct actor *actor = act->actor;
	int err = actor_set_limits(actor, &copy);

	if (!err && actor->quota) {
		route_set(actor->pid, actor_route(actor->pid) | ROUTE_BOUNDED);
		admit_waiting(activation_sched(act), actor, NULL);
	}
	return actor_return(act, err);
}

/* Each waiter says whom it waits for before it looks, so the last to close a ring sees it whole. */
static bool closes_cycle(struct actor *sender, perch_term receiver)
{
	atomic_store(&sender->quota->blocked_on, receiver);
	for (int hops = 0; hops < CYCLE_MAX_HOPS && receiver; hops++) {
		struct quota *quota = quota_of(receiver);

		if (quota == sender->quota)
			return true;
		receiver = quota ? atomic_load(&quota->blocked_on) : PERCH_NONE;
	}
	return false;
}

static int post_blocked(struct sched *sched, enum signal_kind kind, const struct envelope *envelope,
			perch_term term)
{
	struct signal *signal;
	int err = signal_new(sched, kind, envelope, term, &signal);

	if (!err) {
		signal->flags |= SIGNAL_BLOCKED | SIGNAL_AWAITED;
		signal_post(sched, envelope->to, signal);
	}
	return err;
}

/*
 * The message itself waits in line at the receiver, so senders get their turns in order. After
 * the timeout, only the receiver can say whether it was let in just then or is withdrawn.
 */
static int send_and_wait(struct activation *act, enum signal_kind kind, perch_term to,
			 perch_term term, int64_t wait_ms)
{
	struct envelope envelope = { .from = act->handle.pid, .to = to, .tag = actor_expect(act) };
	int err = envelope.tag ? post_blocked(activation_sched(act), kind, &envelope, term) :
				 -ENOMEM;

	if (err) {
		actor_unexpect(act);
		return err;
	}
	act->callee = to;
	if (!act->reply) {
		activation_set_timeout(act, wait_ms);
		activation_wait(act, ACTOR_WAITING, "send");
		timer_cancel(&act->timeout);
	}
	/* Being resumed has left the scheduler an idle fiber, so the second wait cannot fail. */
	if (!act->reply)
		signal_notify(activation_sched(act), SIGNAL_ABANDON, &envelope, PERCH_NIL);
	return actor_await(act, PERCH_INFINITY, "send", NULL);
}

static int wait_for_room(struct activation *act, struct quota *quota, enum signal_kind kind,
			 const struct envelope *envelope, perch_term term)
{
	struct actor *sender = act->actor;
	int err = -EDEADLK;

	if (kind == SIGNAL_CALL)
		return post_blocked(activation_sched(act), kind, envelope, term);
	if (!sender->quota || !closes_cycle(sender, envelope->to))
		err = send_and_wait(act, kind, envelope->to, term, load_relaxed(&quota->wait_ms));
	if (sender->quota)
		atomic_store(&sender->quota->blocked_on, PERCH_NONE);
	return err;
}

/* Others may have lined up for this room meanwhile, and no message will pass it on to them. */
static __cold void return_room(struct sched *sched, struct quota *quota, perch_term pid)
{
	struct envelope envelope = { PERCH_NIL, pid, PERCH_NIL, { .action = admit_waiting } };

	atomic_fetch_sub(&quota->used, 1);
	if (load_relaxed(&quota->overflow) == PERCH_OVERFLOW_WAIT)
		signal_notify(sched, SIGNAL_ACTION, &envelope, PERCH_NIL);
}

int quota_send(struct sched *sched, struct activation *waiter, enum signal_kind kind,
	       const struct envelope *envelope, perch_term term)
{
	struct quota *quota = quota_of(envelope->to);
	enum perch_overflow overflow = quota ? load_relaxed(&quota->overflow) : 0;
	struct signal *signal;
	int err;

	if (quota && overflow == PERCH_OVERFLOW_DROP_OLDEST) {
		atomic_fetch_add(&quota->used, 1);
	} else if (quota && !take_room(quota)) {
		if (overflow == PERCH_OVERFLOW_WAIT && waiter)
			return wait_for_room(waiter, quota, kind, envelope, term);
		atomic_fetch_add_explicit(&quota->refused, 1, memory_order_relaxed);
		return -EAGAIN;
	}
	err = signal_new(sched, kind, kind == SIGNAL_CALL ? envelope : NULL, term, &signal);
	if (err) {
		if (quota)
			return_room(sched, quota, envelope->to);
		return err;
	}
	signal->flags |= quota ? SIGNAL_COUNTED : 0;
	signal_post(sched, envelope->to, signal);
	return 0;
}

/* Takes out the first counted signal after *@passed, or NULL. *@passed moves up to that place. */
static struct signal *take_counted(struct mailbox *mailbox, struct signal **passed)
{
	struct signal **link = *passed ? &(*passed)->next : &mailbox->head;

	for (; *link && !((*link)->flags & SIGNAL_COUNTED); link = &(*link)->next)
		*passed = *link;
	return *link ? mailbox_unlink(mailbox, link) : NULL;
}

/* The mailbox holds a counted signal. Those that are not counted are passed over only once. */
static struct signal *take_oldest(struct actor *actor)
{
	struct quota *quota = actor->quota;
	struct signal *signal = NULL, *passed = quota->in_mailbox;

	if (actor->activation)
		signal = take_counted(&actor->activation->skipped, &quota->in_skipped);
	if (signal)
		return signal;
	quota_clear_bookmark(quota);
	signal = take_counted(&actor->mailbox, &passed);
	quota->in_mailbox = passed;
	if (passed)
		passed->flags |= SIGNAL_BOOKMARK;
	return signal;
}

static void drop_oldest(struct sched *sched, struct actor *actor)
{
	struct signal *signal = take_oldest(actor);

	actor_dequeued(sched, actor, signal);
	atomic_fetch_add_explicit(&actor->quota->refused, 1, memory_order_relaxed);
	signal_answer(sched, signal, -EAGAIN, PERCH_ATOM("overflow"));
	signal_free(sched, signal);
}

void quota_deliver(struct sched *sched, struct actor *actor, struct signal *signal)
{
	struct quota *quota = actor->quota;

	if (signal->flags & SIGNAL_BLOCKED && (quota->blocked.head || !take_room(quota))) {
		mailbox_push(&quota->blocked, signal);
		return;
	}
	admit(sched, actor, signal);
	if (load_relaxed(&quota->overflow) == PERCH_OVERFLOW_DROP_OLDEST &&
	    quota->queued > load_relaxed(&quota->limit))
		drop_oldest(sched, actor);
}

void quota_release(struct sched *sched, struct actor *actor, struct signal *signal)
{
	struct quota *quota = actor->quota;

	if (signal->flags & SIGNAL_BOOKMARK) {
		quota_clear_bookmark(quota);
		return;
	}
	quota->queued--;
	/* The room passes straight to the first in line, where no newcomer can take it. */
	if (quota->blocked.head && load_relaxed(&quota->used) <= load_relaxed(&quota->limit))
		admit(sched, actor, mailbox_pop(&quota->blocked));
	else
		atomic_fetch_sub(&quota->used, 1);
}

void quota_withdraw(struct sched *sched, struct actor *actor, perch_term tag)
{
	struct mailbox *blocked = &actor->quota->blocked;
	struct signal **link = &blocked->head, *signal;

	while (*link && !perch_equal(signal_envelope(*link)->tag, tag))
		link = &(*link)->next;
	if (!*link)
		return;
	signal = mailbox_unlink(blocked, link);
	atomic_fetch_add_explicit(&actor->quota->refused, 1, memory_order_relaxed);
	signal_answer(sched, signal, -ETIMEDOUT, PERCH_ATOM("timeout"));
	signal_free(sched, signal);
}
