/* The life of an actor's record. */
#include "actor/actor.h"

#include <errno.h>
#include <string.h>

#include "actor/quota.h"
#include "actor/version.h"
#include "os/probe.h"
#include "term/gc.h"

PROBE_DECLARE(spawn);

struct actor_local actor_locals[SCHED_MAX];

int actor_new(struct sched *sched, const struct perch_behaviour *behaviour, struct actor **result)
{
	struct actor *actor = allocator_alloc(sched->allocator,
					      sizeof(*actor) + behaviour->state_size);
	perch_term pid;

	if (unlikely(!actor))
		return -ENOMEM;
	pid = actor_table_add(&actor_local(sched)->slots, actor);
	if (unlikely(!pid)) {
		allocator_free(sched->allocator, actor);
		return -EAGAIN;
	}
	/* Two calls, because one for the whole struct would be a slow string instruction. */
	memset(actor, 0, offsetof(struct actor, reductions));
	barrier();
	memset(&actor->reductions, 0, sizeof(*actor) - offsetof(struct actor, reductions));
	if (behaviour->state_size)
		memset(actor->inline_state, 0, behaviour->state_size);
	mailbox_init(&actor->mailbox);
	actor->behaviour = behaviour;
	version_enter(sched, behaviour);
	actor->pid = pid;
	actor->user_state = actor->inline_state;
	*result = actor;
	return 0;
}

void actor_publish(struct sched *sched, struct actor *actor, unsigned int owner)
{
	counter_add(&actor_local(sched)->spawned, 1);
	probe(spawn, owner, actor->pid, actor->behaviour->name);
	route_set(actor->pid, ROUTE_LIVE | (actor->quota ? ROUTE_BOUNDED : 0) | owner);
}

static void free_extra(struct sched *sched, struct actor_extra *extra)
{
	signal_free_list(sched, bonds_take_all(&extra->bonds));
	allocator_free(sched->allocator, extra);
}

void actor_free(struct sched *sched, struct actor *actor)
{
	version_leave(sched, actor->behaviour);
	if (actor->extra)
		free_extra(sched, actor->extra);
	if (actor->heap)
		gc_free(actor->heap);
	if (unlikely(actor->user_state != actor->inline_state))
		mem_free(actor->user_state);
	if (likely(!actor->quota)) {
		allocator_free(sched->allocator, actor);
		return;
	}
	/* A sender may be on its way from the slot to the quota. */
	progress_defer(&sched->progress, actor->quota, mem_free);
	progress_defer(&sched->progress, actor, mem_free);
}

struct actor_extra *actor_extra(struct actor *actor)
{
	if (!actor->extra) {
		actor->extra = mem_zalloc(sizeof(*actor->extra));
		if (actor->extra)
			list_init(&actor->extra->resources);
	}
	return actor->extra;
}

struct signal *actor_find_bond(struct actor *actor, enum signal_kind kind, perch_term key)
{
	return actor->extra ? bonds_find(&actor->extra->bonds, kind, key) : NULL;
}

struct signal *actor_take_bond(struct actor *actor, enum signal_kind kind, perch_term key)
{
	return actor->extra ? bonds_take(&actor->extra->bonds, kind, key) : NULL;
}

bool actor_drop_bond(struct sched *sched, struct actor *actor, enum signal_kind kind,
		     perch_term key)
{
	struct signal *bond = actor_take_bond(actor, kind, key);

	if (bond)
		signal_free(sched, bond);
	return bond;
}

int actor_add_bond(struct sched *sched, struct actor *actor, enum signal_kind kind, perch_term peer,
		   perch_term tag, perch_term term)
{
	struct envelope envelope = { .from = peer, .to = actor->pid, .tag = tag };
	struct signal *bond;
	int err;

	err = actor_extra(actor) ? signal_new(sched, kind, &envelope, term, &bond) : -ENOMEM;
	if (!err)
		bonds_add(&actor->extra->bonds, bond);
	return err;
}

void actor_anchor(struct actor *actor)
{
	actor->extra->anchors++;
	actor->task.flags |= TASK_ANCHORED;
}

void actor_unanchor(struct actor *actor)
{
	if (!--actor->extra->anchors)
		actor->task.flags &= ~TASK_ANCHORED;
}

void actor_pause(struct actor *actor)
{
	actor->extra->suspenders++;
	actor->task.flags |= TASK_SUSPENDED;
}

void actor_unpause(struct sched *sched, struct actor *actor)
{
	if (--actor->extra->suspenders)
		return;
	actor->task.flags &= ~TASK_SUSPENDED;
	if (actor->state == ACTOR_PAUSED)
		actor_wake(sched, actor);
}

uint64_t actor_count(void)
{
	int64_t count = 0;

	for (unsigned int id = 0; id < load_acquire(&sched_pool.created); id++)
		count += (int64_t)(load_relaxed(&actor_locals[id].spawned) -
				   load_relaxed(&actor_locals[id].ended));
	return max(count, (int64_t)0);
}
