/*
 * A move has three steps.
 *
 * 1. The old scheduler names the new owner, publishes all its batches, so that nothing the tasks
 *    have sent can be overtaken, and hands the tasks over. They may run at once.
 * 2. It forwards what still reaches it. The new owner holds back what is sent to it directly.
 * 3. A fence comes after the last of what was addressed to the old owner. It is passed on as a
 *    marker to the new owner, which lets in what it held. Only now may the tasks move again.
 */
#include "sched/migrate.h"

#include "sched/fence.h"
#include "sched/inbox.h"
#include "sched/probes.h"

struct move {
	struct packet handover;
	struct fence marker;
	struct sched *to;
	struct task *tasks;
	bool woken; /* they have messages to catch up with, so they do not go to the back */
	unsigned int count, counts[TASK_PRIORITIES];
	uint64_t names[];
};

static void open_handover(struct sched *sched, struct packet *packet)
{
	struct move *move = container_of(packet, struct move, handover);
	struct task *task, *following;

	for (task = move->tasks; task; task = following) {
		following = task->next;
		sched_pool.ops.arrive(sched, task);
		if (move->woken)
			sched_owe(sched, task);
		else
			sched_enqueue(sched, task);
	}
	for (int priority = 0; priority < TASK_PRIORITIES; priority++) {
		if (move->counts[priority]) {
			counter_add(&sched->load.queued[priority], move->counts[priority]);
			atomic_fetch_sub(&sched->incoming[priority], move->counts[priority]);
		}
	}
	counter_add(&sched->load.arrivals, move->count);
	store_relaxed(&sched->retreat, POLICY_STAY);
}

static void open_marker_there(struct sched *sched, struct packet *packet)
{
	struct move *move = container_of(packet, struct move, marker.packet);

	for (unsigned int i = 0; i < move->count; i++)
		sched_pool.ops.settle(sched, move->names[i]);
	allocator_free(sched->allocator, move);
}

static void open_marker_here(struct sched *sched, struct packet *packet)
{
	sched_flush(sched);
	packet->open = open_marker_there;
	sched_post(container_of(packet, struct move, marker.packet)->to, packet);
}

static void start_move(struct sched *sched, struct sched *to, struct task_fifo *tasks, bool woken)
{
	size_t size = sizeof(struct move) + tasks->count * sizeof(uint64_t);
	struct move *move;
	struct task *task;

	if (!tasks->count)
		return;
	/* A thread was started for a task that leaves for a private scheduler, or left without one. */
	move = to->private || sched->private ? sched_alloc_vital(sched, size) :
					       allocator_alloc(sched->allocator, size);
	if (!move) {
		while ((task = task_fifo_pop(tasks)))
			sched_enqueue(sched, task);
		if (to->private)
			sched_post(to, &to->retirement);
		return;
	}
	*move = (struct move){
		.handover.open = open_handover,
		.to = to,
		.woken = woken,
		.tasks = tasks->head,
	};
	for (task = tasks->head; task; task = task->next) {
		task->flags |= TASK_UNSETTLED;
		task->pulls = 0;
		move->counts[task->priority]++;
		move->names[move->count++] = sched_pool.ops.depart(sched, task, to);
	}
	for (int priority = 0; priority < TASK_PRIORITIES; priority++) {
		if (move->counts[priority])
			atomic_fetch_add(&to->incoming[priority], move->counts[priority]);
	}
	counter_add(&sched->stats.migrations, move->count);
	sched->retiring = sched->private;
	fence_start(sched, &move->marker, open_marker_here);
	sched_flush(sched);
	probe(migrate, sched->id, to->id, move->count);
	sched_post(to, &move->handover);
}

void move_tasks(struct sched *sched, struct sched *to, struct task_fifo *tasks)
{
	start_move(sched, to, tasks, false);
}

/* Moves the leaving tasks that share the first one's destination; the rest go to @others. */
static void move_one_group(struct sched *sched, struct task_fifo *ready, struct task_fifo *others)
{
	unsigned int to = ready->head->toward;
	struct task_fifo group;
	struct task *task;

	task_fifo_init(&group);
	while ((task = task_fifo_pop(ready)))
		task_fifo_push(task->toward == to ? &group : others, task);
	start_move(sched, sched_by_id(to), &group, true);
}

void move_leaving(struct sched *sched)
{
	struct task_fifo ready[2];

	task_fifo_init(&ready[0]);
	task_fifo_init(&ready[1]);
	for (unsigned int count = sched->leaving.count; count; count--) {
		struct task *task = task_fifo_pop(&sched->leaving);
		struct sched *to = sched_by_id(task->toward);

		if (!(task->flags & TASK_DEAD)) {
			task_fifo_push(task->flags & TASK_UNSETTLED ? &sched->leaving : &ready[0],
				       task);
			continue;
		}
		if (to->private)
			sched_post(to, &to->retirement);
		sched_enqueue(sched, task);
	}
	for (int side = 0; ready[side].head; side = !side)
		move_one_group(sched, &ready[side], &ready[!side]);
}
