/* A chore travels from inbox to inbox, and takes one step in each. */
#include "table/chore.h"

#include "sched/inbox.h"

static void resume(struct sched *sched, struct packet *packet)
{
	chore_start(sched, container_of(packet, struct chore, packet));
}

void chore_start(struct sched *sched, struct chore *chore)
{
	static _Atomic unsigned int turn;

	do {
		if (chore->step(sched, chore))
			return;
	} while (atomic_load(&sched_pool.stopping));
	if (!sched || sched->private)
		sched = sched_by_id(atomic_fetch_add(&turn, 1) % load_relaxed(&sched_pool.online));
	chore->packet.open = resume;
	sched_post(sched, &chore->packet);
}
