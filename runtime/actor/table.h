/*
 * The actor table. A pid is a slot's index and its generation; a slot whose generations are spent
 * is never used again, so a stale pid cannot reach a newer actor.
 *
 * A slot's route is all that a sender reads. It changes only when an actor starts, moves or ends,
 * and lies apart from the actor, so it stays in every core's cache.
 */
#ifndef ACTOR_TABLE_H
#define ACTOR_TABLE_H

#include "sched/sched.h"
#include "term/term.h"

#define ACTOR_INDEX_BITS 24
#define ACTOR_MAX (1u << ACTOR_INDEX_BITS)

/* A route is the bits of the pid above its index, and below them these. */
#define ROUTE_GENERATION (~0ULL << (ACTOR_INDEX_BITS + 3))
#define ROUTE_OWNER ((uint64_t)SCHED_MAX - 1)
#define ROUTE_LIVE ((uint64_t)SCHED_MAX)
#define ROUTE_MOVING (ROUTE_LIVE << 1) /* the owner holds back what is sent to it directly */
#define ROUTE_BOUNDED (ROUTE_LIVE << 2) /* senders must heed the actor's quota */

struct actor_slot {
	_Atomic uint64_t route; /* written by the owner alone */
	_Atomic uintptr_t content; /* the actor; in a free slot, the links of its chain */
};

extern struct actor_slot *actor_slots;

static inline struct actor_slot *actor_slot(perch_term pid)
{
	return &actor_slots[term_payload(pid) & (ACTOR_MAX - 1)];
}

/* The route of a local pid, less the generation, which leaves high bits set if it is another's. */
static inline uint64_t actor_route(perch_term pid)
{
	/* Pairs with route_set(): whoever is named as the owner sees the actor whole. */
	return load_acquire(&actor_slot(pid)->route) ^ (pid & ROUTE_GENERATION);
}

static inline bool route_is_live(uint64_t route)
{
	return (route & (ROUTE_GENERATION | ROUTE_LIVE)) == ROUTE_LIVE;
}

/* Whether a message from @sched can go straight into the mailbox. */
static inline bool route_is_direct(uint64_t route, const struct sched *sched)
{
	return route == (ROUTE_LIVE | sched->id);
}

/* Whether it can go straight into the batch for another scheduler. */
static inline bool route_is_batched(uint64_t route, const struct sched *sched)
{
	return (route & ~(ROUTE_OWNER | ROUTE_MOVING)) == ROUTE_LIVE &&
	       (route & ROUTE_OWNER) != sched->id;
}

static inline void route_set(perch_term pid, uint64_t route)
{
	store_release(&actor_slot(pid)->route, (pid & ROUTE_GENERATION) | route);
}

/*
 * For the owner of @pid. Pairs with the stores in table.c: anyone else who reads a later content
 * than @pid's then finds that its route is no longer live.
 */
static inline struct actor *actor_of(perch_term pid)
{
	return (struct actor *)load_acquire(&actor_slot(pid)->content);
}

/* A scheduler's free slots: a chain in use and a full one, as indexes; 0 is none. */
struct slot_cache {
	uint32_t chain, count, spare;
};

/* The table outlives a runtime, so that pids stay stale. Returns 0 or -ENOMEM. */
int actor_table_init(unsigned int max_actors);

/* Puts @actor into a free slot, which is not live yet. Returns its pid, or PERCH_NONE if full. */
perch_term actor_table_add(struct slot_cache *cache, struct actor *actor);

/* Frees the slot of @pid, whose route is no longer live. */
void actor_table_remove(struct slot_cache *cache, perch_term pid);

/* Any thread. The next live pid, or PERCH_NONE; *@cursor starts at 0. */
perch_term actor_table_next(uint32_t *cursor);

#endif
