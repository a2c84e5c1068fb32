/* A task's initialisation phase: its resources, handles and order, and the common start. */
#include <errno.h>
#include <string.h>

#include "mem/alloc.h"
#include "orwl/orwl.h"

static int may_declare(struct perch_actor *self, struct perch_orwl_task *task, const char *what)
{
	if (!orwl_member_is(&task->member, self))
		return -EACCES;
	if (task->ready)
		return orwl_refuse(task, -EBUSY, "task %u declares %s after its start", task->index,
				   what);
	return 0;
}

static int check_resource_id(struct perch_orwl_task *task, unsigned int id)
{
	if (id < task->orwl->resource_count)
		return 0;
	return orwl_refuse(task, -ERANGE, "task %u names resource %u, but there are only %u",
			   task->index, id, task->orwl->resource_count);
}

static int add_resource(struct perch_orwl_task *task, unsigned int id, size_t size, void **data)
{
	struct perch_orwl *orwl = task->orwl;
	struct orwl_resource *resource = NULL;
	bool taken;

	/* One block holds both, with the data on cache lines of its own. */
	if (size < SIZE_MAX / 2)
		resource = mem_alloc(sizeof(*resource) + ALIGN_UP(size, CACHE_LINE));
	if (!resource)
		return orwl_refuse(task, -ENOMEM, "no memory for the %zu bytes of resource %u",
				   size, id);
	*data = resource + 1;
	*resource = (struct orwl_resource){ .size = size };

	mutex_lock(&orwl->lock, LOCK_ORWL_SETUP);
	taken = orwl->resources[id];
	if (!taken)
		orwl->resources[id] = resource;
	mutex_unlock(&orwl->lock, LOCK_ORWL_SETUP);
	if (!taken)
		return 0;
	mem_free(resource);
	return orwl_refuse(task, -EEXIST, "resource %u is declared twice", id);
}

int perch_orwl_resource(struct perch_actor *self, struct perch_orwl_task *task,
			unsigned int resource, size_t size)
{
	int error = may_declare(self, task, "a resource") ?: check_resource_id(task, resource);
	void *data = NULL;

	if (error)
		return error;
	orwl_enter(self);
	error = add_resource(task, resource, size, &data);
	orwl_exit(self);
	/* Outside the runtime, where a large one cannot hold up the scheduler. */
	if (!error && data)
		memset(data, 0, size);
	return error;
}

int perch_orwl_handle(struct perch_actor *self, struct perch_orwl_task *task, unsigned int resource,
		      unsigned int flags, int priority, struct perch_orwl_handle **handle)
{
	int error = may_declare(self, task, "a handle") ?: check_resource_id(task, resource);
	struct perch_orwl_handle *new;

	if (error)
		return error;
	if (flags & ~(PERCH_ORWL_WRITE | PERCH_ORWL_ONCE))
		return orwl_refuse(task, -EINVAL, "task %u gives a handle the unknown flags %#x",
				   task->index, flags);
	orwl_enter(self);
	new = mem_alloc(sizeof(*new));
	if (new) {
		*new = (struct perch_orwl_handle){
			.write = flags & PERCH_ORWL_WRITE,
			.once = flags & PERCH_ORWL_ONCE,
			.task = task,
			.sibling = task->handles,
			.resource_id = resource,
			.priority = priority,
		};
		task->handles = new;
		task->handle_count++;
	}
	orwl_exit(self);
	if (!new)
		return orwl_refuse(task, -ENOMEM, "no memory for a handle of task %u", task->index);
	*handle = new;
	return 0;
}

static int check_steps(struct perch_orwl_task *task, struct perch_orwl_handle *const *steps,
		       size_t count)
{
	for (struct perch_orwl_handle *handle = task->handles; handle; handle = handle->sibling)
		handle->mentions = 0;
	for (size_t i = 0; i < count; i++) {
		if (!steps[i] || steps[i]->task != task)
			return orwl_refuse(task, -EINVAL, "step %zu is not a handle of task %u", i,
					   task->index);
		if (++steps[i]->mentions > 2)
			return orwl_refuse(task, -EINVAL,
					   "step %zu of task %u is its handle's third in one round",
					   i, task->index);
	}
	return 0;
}

int perch_orwl_order(struct perch_actor *self, struct perch_orwl_task *task,
		     struct perch_orwl_handle *const *steps, size_t count)
{
	int error = may_declare(self, task, "an order") ?: check_steps(task, steps, count);

	if (error)
		return error;
	if (task->steps)
		return orwl_refuse(task, -EEXIST, "task %u declares its order twice", task->index);
	orwl_enter(self);
	task->steps = mem_alloc(count * sizeof(void *));
	orwl_exit(self);
	if (!task->steps)
		return orwl_refuse(task, -ENOMEM, "no memory for the order of task %u",
				   task->index);
	for (size_t i = 0; i < count; i++) {
		task->steps[i] = steps[i];
		steps[i]->rehearsal = REHEARSAL_QUEUED;
	}
	task->step_count = count;
	return 0;
}

static void arrive(struct sched *sched, struct perch_orwl_task *task)
{
	struct perch_orwl *orwl = task->orwl;
	char cause[ORWL_CAUSE_MAX];
	int error;

	task->ready = true;
	if (++orwl->ready_count < orwl->task_count || orwl_failure(orwl))
		return;
	error = orwl_plan(orwl, cause);
	if (error) {
		orwl_fail(sched, orwl, error, "%s", cause);
		return;
	}
	/* Pairs with start_is_decided(). */
	store_release(&orwl->started, true);
	orwl_wake_tasks(sched, orwl);
}

static bool start_is_decided(const void *argument)
{
	const struct perch_orwl *orwl = argument;

	return load_acquire(&orwl->started) || orwl_failure(orwl);
}

static void give_up(struct sched *sched, struct perch_orwl *orwl)
{
	unsigned int late = 0;

	if (start_is_decided(orwl))
		return;
	while (orwl->tasks[late] && orwl->tasks[late]->ready)
		late++;
	orwl_fail(sched, orwl, -ETIMEDOUT, "task %u did not %s in time; %u of %u were ready", late,
		  orwl->tasks[late] ? "start" : "join", orwl->ready_count, orwl->task_count);
}

int perch_orwl_start(struct perch_actor *self, struct perch_orwl_task *task, int64_t timeout_ms)
{
	struct perch_orwl *orwl = task->orwl;

	if (!orwl_member_is(&task->member, self))
		return -EACCES;
	if (task->ready)
		return orwl_refuse(task, -EBUSY, "task %u starts twice", task->index);

	orwl_enter(self);
	mutex_lock(&orwl->lock, LOCK_ORWL_SETUP);
	arrive(orwl_sched(self), task);
	mutex_unlock(&orwl->lock, LOCK_ORWL_SETUP);
	if (!orwl_member_wait(self, &task->member, start_is_decided, orwl, timeout_ms)) {
		mutex_lock(&orwl->lock, LOCK_ORWL_SETUP);
		give_up(orwl_sched(self), orwl);
		mutex_unlock(&orwl->lock, LOCK_ORWL_SETUP);
	}
	orwl_exit(self);

	task->running = load_acquire(&orwl->started);
	return task->running ? 0 : orwl_report_failure(task);
}
