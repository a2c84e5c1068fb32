/* Actors wait on a bell and end through their resources; threads have a futex and a destructor. */
#include "orwl/member.h"

#include <errno.h>

#include "os/clock.h"
#include "os/futex.h"

/* A turn often comes sooner than a thread could sleep and be woken. */
#define THREAD_SPINS 100

enum {
	THREAD_RUNNING,
	THREAD_SLEEPING,
	THREAD_WOKEN
};

static pthread_once_t key_once = PTHREAD_ONCE_INIT;
static pthread_key_t key;
static int key_error;
static __thread struct list_head thread_members;

static void actor_ended(struct sched *sched, struct actor *actor __maybe_unused,
			struct actor_resource *resource, perch_term reason __maybe_unused)
{
	struct orwl_member *member = container_of(resource, struct orwl_member, at_end);

	bell_silence(member->bell);
	member->ops->ended(sched, member);
}

static void actor_gone(struct sched *sched __maybe_unused, struct actor *actor __maybe_unused,
		       struct actor_resource *resource, perch_term reason __maybe_unused)
{
	struct orwl_member *member = container_of(resource, struct orwl_member, when_gone);

	member->ops->gone(member);
}

static int begin_actor(struct actor *actor, struct orwl_member *member)
{
	member->bell = actor_extra(actor) ? bell_new(actor->pid) : NULL;
	if (!member->bell)
		return -ENOMEM;
	member->pid = actor->pid;
	member->at_end.release = actor_ended;
	member->when_gone.release = actor_gone;
	actor_add_resource(actor, &member->at_end);
	actor_add_late_resource(actor, &member->when_gone);
	return 0;
}

static void thread_ended(void *members)
{
	while (!list_empty(members)) {
		struct orwl_member *member = list_first_entry((struct list_head *)members,
							      struct orwl_member, at_end.node);

		orwl_member_end(member);
		member->ops->ended(NULL, member);
		member->ops->gone(member);
	}
}

static void create_key(void)
{
	key_error = pthread_key_create(&key, thread_ended);
}

static int begin_thread(struct orwl_member *member)
{
	pthread_once(&key_once, create_key);
	if (key_error || pthread_setspecific(key, &thread_members))
		return -ENOMEM;
	if (!thread_members.next)
		list_init(&thread_members);
	member->thread = pthread_self();
	list_add(&member->at_end.node, &thread_members);
	return 0;
}

int orwl_member_begin(struct perch_actor *self, struct orwl_member *member,
		      const struct orwl_member_ops *ops)
{
	member->ops = ops;
	return self ? begin_actor(activation_of(self)->actor, member) : begin_thread(member);
}

void orwl_member_end(struct orwl_member *member)
{
	actor_remove_resource(&member->at_end);
	if (member->bell) {
		actor_remove_resource(&member->when_gone);
		bell_silence(member->bell);
	}
}

void orwl_member_destroy(struct orwl_member *member)
{
	if (member->bell)
		bell_delete(member->bell);
}

/* Every change of state is an exchange, so each sees the conditions behind all earlier wakes. */
static uint32_t set_state(struct orwl_member *member, uint32_t state)
{
	return atomic_exchange_explicit(&member->thread_state, state, memory_order_acq_rel);
}

static void thread_sleep(struct orwl_member *member, int64_t timeout_ns)
{
	for (int i = 0; i < THREAD_SPINS && load_relaxed(&member->thread_state) != THREAD_WOKEN;
	     i++)
		cpu_relax();
	if (set_state(member, THREAD_SLEEPING) != THREAD_WOKEN)
		futex_wait(&member->thread_state, THREAD_SLEEPING, timeout_ns);
	set_state(member, THREAD_RUNNING);
}

bool orwl_member_wait(struct perch_actor *self, struct orwl_member *member,
		      bool (*done)(const void *argument), const void *argument, int64_t timeout_ms)
{
	bool for_ever = timeout_ms < 0 || timeout_ms > INT64_MAX / 2 / NSEC_PER_MSEC;
	uint64_t deadline;

	if (self)
		return bell_wait(activation_of(self), done, argument, timeout_ms);
	deadline = for_ever ? 0 : clock_now_ns() + timeout_ms * NSEC_PER_MSEC;
	while (!done(argument)) {
		int64_t left = for_ever ? -1 : (int64_t)(deadline - clock_now_ns());

		if (!for_ever && left <= 0)
			return false;
		thread_sleep(member, left);
	}
	return true;
}

void orwl_member_wake(struct sched *sched, struct orwl_member *member)
{
	if (likely(member->bell))
		bell_ring(sched, member->bell);
	else if (set_state(member, THREAD_WOKEN) == THREAD_SLEEPING)
		futex_wake(&member->thread_state, 1);
}
