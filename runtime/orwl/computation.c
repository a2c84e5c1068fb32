/* A computation's life: its owner and tasks come and go, and the last one frees it. */
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#include "mem/alloc.h"
#include "orwl/orwl.h"

#define BUCKETS 1024

/* The computations that can be joined, by id. This lock is taken before a computation's own. */
static struct {
	struct mutex lock;
	int64_t last_id;
	struct list_head buckets[BUCKETS];
} open_computations;

static struct list_head *bucket_of(int64_t id)
{
	struct list_head *bucket = &open_computations.buckets[(uint64_t)id % BUCKETS];

	if (!bucket->next)
		list_init(bucket);
	return bucket;
}

void orwl_wake_tasks(struct sched *sched, struct perch_orwl *orwl)
{
	for (unsigned int i = 0; i < orwl->task_count; i++)
		if (orwl->tasks[i] && !orwl->tasks[i]->gone)
			orwl_member_wake(sched, &orwl->tasks[i]->member);
}

static void wake_owner(struct sched *sched, struct perch_orwl *orwl)
{
	if (!orwl->closed)
		orwl_member_wake(sched, &orwl->owner);
}

void orwl_fail(struct sched *sched, struct perch_orwl *orwl, int error, const char *format, ...)
{
	va_list args;

	if (orwl_failure(orwl))
		return;
	va_start(args, format);
	vsnprintf(orwl->cause, sizeof(orwl->cause), format, args);
	va_end(args);
	/* Pairs with orwl_failure(). */
	store_release(&orwl->error, error);
	orwl_wake_tasks(sched, orwl);
	wake_owner(sched, orwl);
}

int orwl_refuse(struct perch_orwl_task *task, int error, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(task->own_cause, sizeof(task->own_cause), format, args);
	va_end(args);
	task->cause = task->own_cause;
	return error;
}

int orwl_report_failure(struct perch_orwl_task *task)
{
	task->cause = task->orwl->cause;
	return orwl_failure(task->orwl);
}

static void free_task(struct perch_orwl_task *task)
{
	struct perch_orwl_handle *handle, *sibling;

	for (handle = task->handles; handle; handle = sibling) {
		sibling = handle->sibling;
		mem_free(handle);
	}
	orwl_member_destroy(&task->member);
	mem_free(task->steps);
	mem_free(task);
}

static void drop_member(struct perch_orwl *orwl)
{
	bool last;

	mutex_lock(&orwl->lock, LOCK_ORWL_SETUP);
	last = !--orwl->members;
	mutex_unlock(&orwl->lock, LOCK_ORWL_SETUP);
	if (!last)
		return;
	for (unsigned int i = 0; i < orwl->task_count; i++)
		if (orwl->tasks[i])
			free_task(orwl->tasks[i]);
	for (unsigned int i = 0; i < orwl->resource_count; i++)
		mem_free(orwl->resources[i]);
	mem_free(orwl->sorted);
	orwl_member_destroy(&orwl->owner);
	mem_free(orwl);
}

static void close_computation(struct sched *sched, struct orwl_member *owner)
{
	struct perch_orwl *orwl = container_of(owner, struct perch_orwl, owner);

	mutex_lock(&open_computations.lock, LOCK_ORWL_SETUP);
	list_del(&orwl->link);
	mutex_unlock(&open_computations.lock, LOCK_ORWL_SETUP);

	mutex_lock(&orwl->lock, LOCK_ORWL_SETUP);
	orwl->closed = true;
	if (!load_relaxed(&orwl->started))
		orwl_fail(sched, orwl, -ECANCELED, "the owner closed or ended before the start");
	mutex_unlock(&orwl->lock, LOCK_ORWL_SETUP);
}

static void drop_owner(struct orwl_member *owner)
{
	drop_member(container_of(owner, struct perch_orwl, owner));
}

static const struct orwl_member_ops owner_ops = { close_computation, drop_owner };

static struct perch_orwl *create(struct perch_actor *self, unsigned int tasks,
				 unsigned int resources)
{
	size_t arrays = ((size_t)tasks + resources) * sizeof(void *);
	struct perch_orwl *orwl = mem_zalloc(sizeof(*orwl) + ALIGN_UP(arrays, CACHE_LINE));

	if (!orwl)
		return NULL;
	orwl->task_count = tasks;
	orwl->resource_count = resources;
	orwl->tasks = (void *)(orwl + 1);
	orwl->resources = (void *)(orwl->tasks + tasks);
	orwl->members = 1;
	if (orwl_member_begin(self, &orwl->owner, &owner_ops)) {
		mem_free(orwl);
		return NULL;
	}
	mutex_lock(&open_computations.lock, LOCK_ORWL_SETUP);
	orwl->id = ++open_computations.last_id;
	list_add(&orwl->link, bucket_of(orwl->id));
	mutex_unlock(&open_computations.lock, LOCK_ORWL_SETUP);
	return orwl;
}

int perch_orwl_create(struct perch_actor *self, unsigned int tasks, unsigned int resources,
		      struct perch_orwl **orwl)
{
	struct perch_orwl *new;

	if (!tasks || tasks > PERCH_ORWL_MAX || resources > PERCH_ORWL_MAX)
		return -EINVAL;
	orwl_enter(self);
	new = create(self, tasks, resources);
	orwl_exit(self);
	*orwl = new;
	return new ? 0 : -ENOMEM;
}

int perch_orwl_close(struct perch_actor *self, struct perch_orwl *orwl)
{
	if (!orwl_member_is(&orwl->owner, self))
		return -EACCES;
	orwl_enter(self);
	orwl_member_end(&orwl->owner);
	close_computation(orwl_sched(self), &orwl->owner);
	drop_member(orwl);
	orwl_exit(self);
	return 0;
}

static bool is_over(const void *argument)
{
	const struct perch_orwl *orwl = argument;

	/* Pairs with remove_task(). */
	return load_acquire(&orwl->finished) || orwl_failure(orwl);
}

int perch_orwl_wait(struct perch_actor *self, struct perch_orwl *orwl, int64_t timeout_ms)
{
	bool over;

	if (!orwl_member_is(&orwl->owner, self))
		return -EACCES;
	orwl_enter(self);
	over = orwl_member_wait(self, &orwl->owner, is_over, orwl, timeout_ms);
	orwl_exit(self);
	return over ? orwl_failure(orwl) : -ETIMEDOUT;
}

static void remove_task(struct sched *sched, struct perch_orwl_task *task, int error)
{
	struct perch_orwl *orwl = task->orwl;

	mutex_lock(&orwl->lock, LOCK_ORWL_SETUP);
	task->gone = true;
	if (error)
		orwl_fail(sched, orwl, error, "task %u %s", task->index,
			  error == -ECANCELED ? "left before the start" : "ended without leaving");
	if (++orwl->gone_count == orwl->task_count) {
		store_release(&orwl->finished, true);
		wake_owner(sched, orwl);
	}
	mutex_unlock(&orwl->lock, LOCK_ORWL_SETUP);
}

/* Its handles stay where they are: what it was writing may be half done, and must not be read. */
static void task_died(struct sched *sched, struct orwl_member *member)
{
	remove_task(sched, container_of(member, struct perch_orwl_task, member), -EOWNERDEAD);
}

static void drop_task(struct orwl_member *member)
{
	drop_member(container_of(member, struct perch_orwl_task, member)->orwl);
}

static const struct orwl_member_ops task_ops = { task_died, drop_task };

int perch_orwl_leave(struct perch_actor *self, struct perch_orwl_task *task)
{
	if (!orwl_member_is(&task->member, self))
		return -EACCES;
	orwl_enter(self);
	orwl_member_end(&task->member);
	if (task->running)
		for (struct perch_orwl_handle *handle = task->handles; handle;
		     handle = handle->sibling)
			orwl_retire(orwl_sched(self), handle);
	remove_task(orwl_sched(self), task, task->running ? 0 : -ECANCELED);
	drop_member(task->orwl);
	orwl_exit(self);
	return 0;
}

static struct perch_orwl *find_and_lock(int64_t id)
{
	struct perch_orwl *found = NULL;
	struct list_head *bucket;

	mutex_lock(&open_computations.lock, LOCK_ORWL_SETUP);
	bucket = bucket_of(id);
	for (struct list_head *link = bucket->next; link != bucket && !found; link = link->next)
		if (list_entry(link, struct perch_orwl, link)->id == id)
			found = list_entry(link, struct perch_orwl, link);
	if (found)
		mutex_lock(&found->lock, LOCK_ORWL_SETUP);
	mutex_unlock(&open_computations.lock, LOCK_ORWL_SETUP);
	return found;
}

static int add_task(struct perch_actor *self, struct perch_orwl *orwl, unsigned int index)
{
	struct perch_orwl_task *task;

	if (index >= orwl->task_count)
		return -ERANGE;
	if (orwl->tasks[index])
		return -EEXIST;
	if (orwl_failure(orwl))
		return orwl_failure(orwl);
	task = mem_zalloc(sizeof(*task));
	if (!task || orwl_member_begin(self, &task->member, &task_ops)) {
		mem_free(task);
		/* The others would wait for this task in vain. */
		orwl_fail(orwl_sched(self), orwl, -ENOMEM, "no memory for task %u", index);
		return -ENOMEM;
	}
	task->orwl = orwl;
	task->index = index;
	orwl->tasks[index] = task;
	orwl->members++;
	return 0;
}

int perch_orwl_join(struct perch_actor *self, int64_t id, unsigned int index,
		    struct perch_orwl_task **task)
{
	struct perch_orwl_task *new = NULL;
	struct perch_orwl *orwl;
	int error = -ENOENT;

	orwl_enter(self);
	orwl = find_and_lock(id);
	if (orwl) {
		error = add_task(self, orwl, index);
		if (!error)
			new = orwl->tasks[index];
		mutex_unlock(&orwl->lock, LOCK_ORWL_SETUP);
	}
	orwl_exit(self);
	*task = new;
	return error;
}

int64_t perch_orwl_id(const struct perch_orwl *orwl)
{
	return orwl->id;
}

const char *perch_orwl_cause(const struct perch_orwl *orwl)
{
	return orwl_failure(orwl) ? orwl->cause : "";
}

const char *perch_orwl_task_cause(const struct perch_orwl_task *task)
{
	return task->cause ?: "";
}
