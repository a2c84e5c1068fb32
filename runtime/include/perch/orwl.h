/*
 * Ordered read-write locks: tasks that take turns on shared blocks of memory, round after round,
 * in an order that they declare beforehand.
 *
 * One owner creates a computation and passes its id around. Each task joins it, declares resources
 * and handles, starts, acquires and releases for as long as it likes, and leaves.
 *
 * In every function @self is the running actor, or NULL in a thread that is no actor. An actor
 * that has to wait is suspended; a thread sleeps on a futex. A computation, task or handle is used
 * only by whoever obtained it: anyone else gets -EACCES. After any other error about a task or its
 * handles, perch_orwl_task_cause() explains.
 */
#ifndef PERCH_ORWL_H
#define PERCH_ORWL_H

#include <perch/actor.h>

/* The most tasks, and the most resources, in one computation. */
#define PERCH_ORWL_MAX (1 << 20)

struct perch_orwl;
struct perch_orwl_task;
struct perch_orwl_handle;

enum perch_orwl_flags {
	PERCH_ORWL_READ = 0,
	PERCH_ORWL_WRITE = 1 << 0,
	PERCH_ORWL_ONCE = 1 << 1, /* otherwise each release queues the handle again */
};

/**
 * perch_orwl_create() - Make a computation, owned by the caller.
 * @self: the running actor, or NULL
 * @tasks: how many will join, numbered from 0; at least one
 * @resources: how many they may declare, numbered from 0
 * @orwl: receives it; it lasts until perch_orwl_close() or the caller's end
 *
 * Return: 0, -EINVAL or -ENOMEM.
 */
PERCH_API int perch_orwl_create(struct perch_actor *self, unsigned int tasks,
				unsigned int resources, struct perch_orwl **orwl);

/**
 * perch_orwl_id() - The number by which tasks join. It is never used again in this process.
 * @orwl: the computation
 */
PERCH_API int64_t perch_orwl_id(const struct perch_orwl *orwl);

/**
 * perch_orwl_wait() - Wait until every task has left, or the computation has failed.
 * @self: the running actor, or NULL
 * @orwl: the computation
 * @timeout_ms: or PERCH_INFINITY
 *
 * Return: 0, -ETIMEDOUT, or the failure, which perch_orwl_cause() explains.
 */
PERCH_API int perch_orwl_wait(struct perch_actor *self, struct perch_orwl *orwl,
			      int64_t timeout_ms);

/**
 * perch_orwl_cause() - Why the computation failed, or "". Valid as long as @orwl is.
 * @orwl: the computation
 */
PERCH_API const char *perch_orwl_cause(const struct perch_orwl *orwl);

/**
 * perch_orwl_close() - Give up a computation, as the owner's end also does.
 * @self: the running actor, or NULL
 * @orwl: invalid afterwards
 *
 * If it has started, it goes on until its tasks have left. If not, it fails with -ECANCELED.
 *
 * Return: 0.
 */
PERCH_API int perch_orwl_close(struct perch_actor *self, struct perch_orwl *orwl);

/**
 * perch_orwl_join() - Become one of a computation's tasks.
 * @self: the running actor, or NULL
 * @id: from perch_orwl_id()
 * @index: which task
 * @task: receives it; it lasts until perch_orwl_leave()
 *
 * If the caller ends without leaving, the computation fails with -EOWNERDEAD.
 *
 * Return: 0, -ENOMEM, -ENOENT if the owner has closed it or it never was, -ERANGE for a bad
 * @index, -EEXIST if that task has joined already, or the computation's failure.
 */
PERCH_API int perch_orwl_join(struct perch_actor *self, int64_t id, unsigned int index,
			      struct perch_orwl_task **task);

/**
 * perch_orwl_resource() - Declare a resource. Its memory comes from the caller's NUMA node.
 * @self: the running actor, or NULL
 * @task: the declaring task, which has no special right to it
 * @resource: its number
 * @size: bytes of data, which start as zeroes and are aligned to 64
 *
 * Return: 0, -ERANGE, -ENOMEM, -EEXIST if it is declared already, or -EBUSY after the start.
 */
PERCH_API int perch_orwl_resource(struct perch_actor *self, struct perch_orwl_task *task,
				  unsigned int resource, size_t size);

/**
 * perch_orwl_handle() - Declare a handle: a place in a resource's queue.
 * @self: the running actor, or NULL
 * @task: the task that will use it
 * @resource: a number that some task declares, before or after this call
 * @flags: of enum perch_orwl_flags
 * @priority: lower numbers come first; only reads may have the same one
 * @handle: receives it; it lasts as long as @task
 *
 * Return: 0, -EINVAL, -ERANGE, -ENOMEM, or -EBUSY after the start.
 */
PERCH_API int perch_orwl_handle(struct perch_actor *self, struct perch_orwl_task *task,
				unsigned int resource, unsigned int flags, int priority,
				struct perch_orwl_handle **handle);

/**
 * perch_orwl_order() - Declare what a task does in a round, so that a deadlock can be foreseen.
 * @self: the running actor, or NULL
 * @task: the task
 * @steps: its handles, copied. A first mention acquires and a second releases; those mentioned
 *	once are released together at the end. {a, b} holds both; {a, a, b} holds one at a time.
 * @count: how many steps
 *
 * Return: 0, -EINVAL, -ENOMEM, -EEXIST the second time, or -EBUSY after the start.
 */
PERCH_API int perch_orwl_order(struct perch_actor *self, struct perch_orwl_task *task,
			       struct perch_orwl_handle *const *steps, size_t count);

/**
 * perch_orwl_start() - End this task's declarations, and wait until all tasks have.
 * @self: the running actor, or NULL
 * @task: the task
 * @timeout_ms: or PERCH_INFINITY
 *
 * Return: 0 or -EBUSY the second time. Any other error is the computation's failure, and every
 * task gets it: -EINVAL for conflicting priorities or an undeclared resource, -EDEADLK, -ENOMEM,
 * -ETIMEDOUT, -ECANCELED or -EOWNERDEAD.
 */
PERCH_API int perch_orwl_start(struct perch_actor *self, struct perch_orwl_task *task,
			       int64_t timeout_ms);

/**
 * perch_orwl_acquire() - Wait for a handle's turn, and enter its critical section.
 * @self: the running actor, or NULL
 * @handle: the handle
 * @timeout_ms: or PERCH_INFINITY
 *
 * Return: 0; -ETIMEDOUT, and the handle keeps its place; -EALREADY if it is held; -ESTALE if it was
 * for one use and has had it; -EAGAIN before the start; or the computation's failure.
 */
PERCH_API int perch_orwl_acquire(struct perch_actor *self, struct perch_orwl_handle *handle,
				 int64_t timeout_ms);

/**
 * perch_orwl_read() - The resource's data, until the release; NULL unless the handle is held.
 * @handle: the handle
 */
PERCH_API const void *perch_orwl_read(const struct perch_orwl_handle *handle);

/**
 * perch_orwl_write() - As perch_orwl_read(), but NULL for a handle that may only read.
 * @handle: the handle
 */
PERCH_API void *perch_orwl_write(const struct perch_orwl_handle *handle);

/**
 * perch_orwl_size() - The bytes in the resource; 0 unless the handle is held.
 * @handle: the handle
 */
PERCH_API size_t perch_orwl_size(const struct perch_orwl_handle *handle);

/**
 * perch_orwl_release() - Leave a handle's critical section.
 * @self: the running actor, or NULL
 * @handle: the handle
 *
 * Return: 0, or -EPERM if it is not held.
 */
PERCH_API int perch_orwl_release(struct perch_actor *self, struct perch_orwl_handle *handle);

/**
 * perch_orwl_leave() - End a task: release what it holds and take its handles out of the queues.
 * @self: the running actor, or NULL
 * @task: invalid afterwards, as are its handles
 *
 * The others go on, and the resources that it declared stay. Leaving before the start makes the
 * computation fail with -ECANCELED.
 *
 * Return: 0.
 */
PERCH_API int perch_orwl_leave(struct perch_actor *self, struct perch_orwl_task *task);

/**
 * perch_orwl_task_cause() - A line on the task's latest error, or "". Valid until its next call.
 * @task: the task
 */
PERCH_API const char *perch_orwl_task_cause(const struct perch_orwl_task *task);

#endif
