/* Turns the declared handles into one checked queue for each resource. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "mem/alloc.h"
#include "orwl/orwl.h"

#define HEIRS_MAX 8
#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

static int compare_handles(const void *left, const void *right)
{
	const struct perch_orwl_handle *a = *(struct perch_orwl_handle *const *)left;
	const struct perch_orwl_handle *b = *(struct perch_orwl_handle *const *)right;

	if (a->resource_id != b->resource_id)
		return COMPARE(a->resource_id, b->resource_id);
	if (a->priority != b->priority)
		return COMPARE(a->priority, b->priority);
	return COMPARE(a->task->index, b->task->index);
}

static struct perch_orwl_handle **sorted_handles(const struct perch_orwl *orwl, size_t *count)
{
	struct perch_orwl_handle **all, *handle;
	size_t total = 0;

	for (unsigned int i = 0; i < orwl->task_count; i++)
		total += orwl->tasks[i]->handle_count;
	all = mem_alloc(total * sizeof(void *));
	if (!all)
		return NULL;
	*count = 0;
	for (unsigned int i = 0; i < orwl->task_count; i++)
		for (handle = orwl->tasks[i]->handles; handle; handle = handle->sibling)
			all[(*count)++] = handle;
	qsort(all, total, sizeof(void *), compare_handles);
	return all;
}

static int enqueue(struct perch_orwl *orwl, struct perch_orwl_handle *handle, char *cause)
{
	struct orwl_resource *resource = orwl->resources[handle->resource_id];
	struct perch_orwl_handle *last;

	if (!resource) {
		snprintf(cause, ORWL_CAUSE_MAX,
			 "task %u has a handle on resource %u, which no task declared",
			 handle->task->index, handle->resource_id);
		return -EINVAL;
	}
	last = resource->last;
	if (last && last->priority == handle->priority && (last->write || handle->write)) {
		snprintf(cause, ORWL_CAUSE_MAX,
			 "task %u's %s and task %u's %s of resource %u both have priority %d",
			 last->task->index, orwl_access_name(last), handle->task->index,
			 orwl_access_name(handle), handle->resource_id, handle->priority);
		return -EINVAL;
	}
	if (last)
		last->next = handle;
	else
		resource->upcoming = handle;
	resource->last = handle;
	resource->linked++;
	handle->resource = resource;
	return 0;
}

/* Notes for each handle the turn that follows its own, as the queue is at the start. */
static void name_heirs(struct perch_orwl_handle **queue, size_t length)
{
	size_t next_turn = 0;

	for (size_t i = length; i--;) {
		struct perch_orwl_handle *handle = queue[i], **heirs;

		if (i + 1 < length && (handle->write || queue[i + 1]->write))
			next_turn = i + 1;
		heirs = &queue[next_turn];
		handle->heirs = heirs;
		handle->heir_count = 1;
		while (handle->heir_count < min(length - next_turn, (size_t)HEIRS_MAX) &&
		       !heirs[0]->write && !heirs[handle->heir_count]->write)
			handle->heir_count++;
	}
}

/* Closes each list into a ring, and grants its first turn. No task is waiting for one yet. */
static void open_queues(struct perch_orwl_handle **sorted, size_t count)
{
	for (size_t i = 0; i < count;) {
		struct orwl_resource *resource = sorted[i]->resource;

		resource->last->next = sorted[i];
		name_heirs(&sorted[i], resource->linked);
		i += resource->linked;
		orwl_advance(NULL, resource);
	}
}

int orwl_plan(struct perch_orwl *orwl, char cause[ORWL_CAUSE_MAX])
{
	size_t count;
	struct perch_orwl_handle **sorted = sorted_handles(orwl, &count);
	int error = 0;

	if (!sorted) {
		snprintf(cause, ORWL_CAUSE_MAX, "no memory to order the handles");
		return -ENOMEM;
	}
	orwl->sorted = sorted;
	for (size_t i = 0; i < count && !error; i++)
		error = enqueue(orwl, sorted[i], cause);
	if (!error)
		error = orwl_find_deadlock(orwl, cause);
	if (!error)
		open_queues(sorted, count);
	return error;
}
