/*
 * Foresees deadlock by rehearsing the first round with the orders that tasks declared, in time
 * linear in their length. If that round can finish, all can: it leaves every queue as it found it,
 * less the handles that retired. A handle outside any order is taken to be released promptly.
 */
#include <errno.h>
#include <stdio.h>

#include "orwl/orwl.h"

/* The longest description of one wait, and of how many were left out. */
#define LINK_TEXT_MAX 192

static void make_runnable(struct perch_orwl_task **runnable, struct perch_orwl_task *task)
{
	if (task->runnable)
		return;
	task->runnable = true;
	task->next_runnable = *runnable;
	*runnable = task;
}

static void open_turn(struct perch_orwl_task **runnable, struct orwl_resource *resource)
{
	while (!resource->turn_left && resource->upcoming) {
		struct perch_orwl_handle *handle;

		resource->turn = resource->upcoming;
		do {
			handle = resource->upcoming;
			resource->upcoming = handle->next;
			if (handle->rehearsal == REHEARSAL_QUEUED) {
				handle->rehearsal = REHEARSAL_GRANTED;
				resource->turn_left++;
				make_runnable(runnable, handle->task);
			}
		} while (!handle->write && handle->next && !handle->next->write);
	}
}

static void release(struct perch_orwl_task **runnable, struct perch_orwl_handle *handle)
{
	handle->rehearsal = REHEARSED;
	handle->resource->turn_left--;
	open_turn(runnable, handle->resource);
}

static void run_task(struct perch_orwl_task **runnable, struct perch_orwl_task *task)
{
	if (task->step == task->step_count)
		return;
	for (; task->step < task->step_count; task->step++) {
		struct perch_orwl_handle *handle = task->steps[task->step];

		if (handle->rehearsal == REHEARSAL_QUEUED)
			return;
		if (handle->rehearsal == REHEARSAL_GRANTED)
			handle->rehearsal = REHEARSAL_HELD;
		else
			release(runnable, handle);
	}
	for (size_t i = 0; i < task->step_count; i++)
		if (task->steps[i]->rehearsal == REHEARSAL_HELD)
			release(runnable, task->steps[i]);
}

/* The handle that keeps a stuck task from its next step. Its own task is stuck too. */
static struct perch_orwl_handle *blocker(const struct perch_orwl_task *task)
{
	struct orwl_resource *resource = task->steps[task->step]->resource;

	while (resource->turn->rehearsal == UNORDERED || resource->turn->rehearsal == REHEARSED)
		resource->turn = resource->turn->next;
	return resource->turn;
}

static void describe_cycle(const struct perch_orwl_task *first, char *cause)
{
	const struct perch_orwl_task *task = first;
	size_t length = 0, left_out = 0;

	do {
		const struct perch_orwl_handle *wanted = task->steps[task->step];
		const struct perch_orwl_handle *ahead = blocker(task);

		if (length + LINK_TEXT_MAX > ORWL_CAUSE_MAX)
			left_out++;
		else
			length += snprintf(cause + length, ORWL_CAUSE_MAX - length,
					   "%s task %u waits to %s resource %u behind task %u's %s",
					   length ? ";" : "deadlock:", task->index,
					   orwl_access_name(wanted), wanted->resource_id,
					   ahead->task->index, orwl_access_name(ahead));
		task = ahead->task;
	} while (task != first);
	if (left_out)
		snprintf(cause + length, ORWL_CAUSE_MAX - length,
			 "; and so on through %zu more, back to task %u", left_out, first->index);
}

int orwl_find_deadlock(struct perch_orwl *orwl, char cause[ORWL_CAUSE_MAX])
{
	struct perch_orwl_task *runnable = NULL, *task;

	for (unsigned int i = 0; i < orwl->resource_count; i++)
		if (orwl->resources[i])
			open_turn(&runnable, orwl->resources[i]);
	while ((task = runnable)) {
		runnable = task->next_runnable;
		task->runnable = false;
		run_task(&runnable, task);
	}
	for (unsigned int i = 0; i < orwl->task_count; i++) {
		task = orwl->tasks[i];
		if (task->step == task->step_count)
			continue;
		/* This one may only be stuck behind the cycle. */
		for (; !task->visited; task = blocker(task)->task)
			task->visited = true;
		describe_cycle(task, cause);
		return -EDEADLK;
	}
	return 0;
}
