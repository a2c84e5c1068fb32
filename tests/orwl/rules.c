/* The rules of ordered locks and the causes given for breaking them, in threads with no runtime. */
#include <perch/orwl.h>
#include <pthread.h>

#include <kselftest_harness.h>

#include "mem/alloc.h"

#define READ PERCH_ORWL_READ
#define WRITE PERCH_ORWL_WRITE
#define ONCE PERCH_ORWL_ONCE

/* A computation of one task, the test itself, with two resources. */
FIXTURE(alone)
{
	struct perch_orwl *orwl;
	struct perch_orwl_task *task;
};

FIXTURE_SETUP(alone)
{
	ASSERT_EQ(0, perch_orwl_create(NULL, 1, 3, &self->orwl));
	ASSERT_EQ(0, perch_orwl_join(NULL, perch_orwl_id(self->orwl), 0, &self->task));
	ASSERT_EQ(0, perch_orwl_resource(NULL, self->task, 0, 100));
	ASSERT_EQ(0, perch_orwl_resource(NULL, self->task, 1, 0));
}

FIXTURE_TEARDOWN(alone)
{
	perch_orwl_leave(NULL, self->task);
	perch_orwl_close(NULL, self->orwl);
	EXPECT_EQ(0, mem_live_bytes());
}

static struct perch_orwl_handle *declare(struct perch_orwl_task *task, unsigned int resource,
					 unsigned int flags, int priority)
{
	struct perch_orwl_handle *handle = NULL;

	perch_orwl_handle(NULL, task, resource, flags, priority, &handle);
	return handle;
}

static int try(struct perch_orwl_handle *handle)
{
	return perch_orwl_acquire(NULL, handle, 0);
}

static int pass(struct perch_orwl_handle *handle)
{
	return try(handle) ?: perch_orwl_release(NULL, handle);
}

#define EXPECT_REFUSAL(error, call, cause)                              \
	do {                                                            \
		EXPECT_EQ(error, call);                                 \
		EXPECT_STREQ(cause, perch_orwl_task_cause(self->task)); \
	} while (0)

TEST_F(alone, data_is_reachable_only_while_held)
{
	struct perch_orwl_handle *w = declare(self->task, 0, WRITE, 0);
	struct perch_orwl_handle *r = declare(self->task, 0, READ, 1);
	char *data;

	ASSERT_EQ(0, perch_orwl_start(NULL, self->task, 0));
	EXPECT_EQ(NULL, perch_orwl_write(w));
	ASSERT_EQ(0, try(w));
	data = perch_orwl_write(w);
	EXPECT_EQ(0, (uintptr_t)data % 64);
	EXPECT_EQ(100, perch_orwl_size(w));
	EXPECT_EQ(0, data[99]);
	data[99] = 7;
	ASSERT_EQ(0, perch_orwl_release(NULL, w));
	EXPECT_EQ(NULL, perch_orwl_read(w));
	ASSERT_EQ(0, try(r));
	EXPECT_EQ(NULL, perch_orwl_write(r));
	EXPECT_EQ(7, ((const char *)perch_orwl_read(r))[99]);
}

TEST_F(alone, adjacent_reads_share_a_turn_also_across_rounds)
{
	struct perch_orwl_handle *last = declare(self->task, 0, READ, 9);
	struct perch_orwl_handle *w = declare(self->task, 0, WRITE, 5);
	struct perch_orwl_handle *first = declare(self->task, 0, READ, -1);
	struct perch_orwl_handle *second = declare(self->task, 0, READ, 2);

	ASSERT_EQ(0, perch_orwl_start(NULL, self->task, 0));
	EXPECT_EQ(-ETIMEDOUT, try(last));
	for (int round = 0; round < 3; round++) {
		ASSERT_EQ(0, try(second));
		ASSERT_EQ(0, pass(first));
		EXPECT_EQ(-ETIMEDOUT, try(first));
		EXPECT_EQ(-ETIMEDOUT, perch_orwl_acquire(NULL, w, 1));
		ASSERT_EQ(0, perch_orwl_release(NULL, second));
		ASSERT_EQ(0, round ? pass(last) : 0);
		ASSERT_EQ(0, pass(w));
	}
}

TEST_F(alone, readers_go_their_own_way_once_no_writer_is_left)
{
	struct perch_orwl_handle *w = declare(self->task, 0, WRITE | ONCE, 0);
	struct perch_orwl_handle *fast = declare(self->task, 0, READ, 1);
	struct perch_orwl_handle *slow = declare(self->task, 0, READ, 1);

	ASSERT_EQ(0, perch_orwl_start(NULL, self->task, 0));
	ASSERT_EQ(0, pass(w));
	for (int round = 0; round < 3; round++)
		EXPECT_EQ(0, pass(fast));
	EXPECT_EQ(0, pass(slow));
	EXPECT_REFUSAL(-ESTALE, try(w),
		       "task 0's write of resource 0 was for one use, and has had it");
}

TEST_F(alone, misuse_has_a_cause_and_changes_nothing)
{
	struct perch_orwl_handle *w = declare(self->task, 1, WRITE, 0), *late;

	EXPECT_REFUSAL(-EAGAIN, try(w),
		       "task 0's write of resource 1 is acquired before the start");
	ASSERT_EQ(0, perch_orwl_start(NULL, self->task, 0));
	EXPECT_REFUSAL(-EPERM, perch_orwl_release(NULL, w),
		       "task 0's write of resource 1 is released without being held");
	ASSERT_EQ(0, try(w));
	EXPECT_REFUSAL(-EALREADY, try(w),
		       "task 0's write of resource 1 is acquired twice without a release");
	EXPECT_REFUSAL(-EBUSY, perch_orwl_handle(NULL, self->task, 0, READ, 0, &late),
		       "task 0 declares a handle after its start");
	EXPECT_REFUSAL(-EBUSY, perch_orwl_resource(NULL, self->task, 2, 8),
		       "task 0 declares a resource after its start");
	EXPECT_REFUSAL(-EBUSY, perch_orwl_start(NULL, self->task, 0), "task 0 starts twice");
	EXPECT_EQ(0, perch_orwl_release(NULL, w));
	EXPECT_EQ(0, pass(w));
}

TEST_F(alone, bad_declarations)
{
	struct perch_orwl_handle *h = declare(self->task, 0, READ, 0), *steps[] = { h, h, h, NULL };
	int64_t id = perch_orwl_id(self->orwl);
	struct perch_orwl_task *task;
	struct perch_orwl *orwl;

	EXPECT_EQ(-EINVAL, perch_orwl_create(NULL, 0, 1, &orwl));
	EXPECT_EQ(-EINVAL, perch_orwl_create(NULL, 1, PERCH_ORWL_MAX + 1, &orwl));
	EXPECT_EQ(-ENOENT, perch_orwl_join(NULL, -id, 0, &task));
	EXPECT_EQ(-ERANGE, perch_orwl_join(NULL, id, 1, &task));
	EXPECT_EQ(-EEXIST, perch_orwl_join(NULL, id, 0, &task));
	EXPECT_REFUSAL(-EEXIST, perch_orwl_resource(NULL, self->task, 0, 8),
		       "resource 0 is declared twice");
	EXPECT_EQ(-ENOMEM, perch_orwl_resource(NULL, self->task, 2, SIZE_MAX));
	EXPECT_REFUSAL(-ERANGE, perch_orwl_handle(NULL, self->task, 3, READ, 0, &h),
		       "task 0 names resource 3, but there are only 3");
	EXPECT_EQ(-EINVAL, perch_orwl_handle(NULL, self->task, 0, 64, 0, &h));
	EXPECT_REFUSAL(-EINVAL, perch_orwl_order(NULL, self->task, steps, 3),
		       "step 2 of task 0 is its handle's third in one round");
	EXPECT_REFUSAL(-EINVAL, perch_orwl_order(NULL, self->task, steps + 2, 2),
		       "step 1 is not a handle of task 0");
	EXPECT_EQ(0, perch_orwl_order(NULL, self->task, steps, 2));
	EXPECT_EQ(-EEXIST, perch_orwl_order(NULL, self->task, steps, 2));
	EXPECT_EQ(0, perch_orwl_start(NULL, self->task, 0));
}

TEST_F(alone, conflicting_priorities)
{
	declare(self->task, 1, WRITE, 4);
	declare(self->task, 1, WRITE, 4);
	EXPECT_REFUSAL(-EINVAL, perch_orwl_start(NULL, self->task, 0),
		       "task 0's write and task 0's write of resource 1 both have priority 4");
	EXPECT_EQ(-EINVAL, perch_orwl_wait(NULL, self->orwl, 0));
}

TEST_F(alone, an_undeclared_resource)
{
	struct perch_orwl_handle *handle = declare(self->task, 2, READ, 0);

	EXPECT_REFUSAL(-EINVAL, perch_orwl_start(NULL, self->task, 0),
		       "task 0 has a handle on resource 2, which no task declared");
	EXPECT_EQ(-EINVAL, try(handle));
}

TEST_F(alone, a_hundred_thousand_handles)
{
	static struct perch_orwl_handle *handles[100000];
	const int count = ARRAY_SIZE(handles);

	for (int i = 0; i < count; i++)
		handles[i] = declare(self->task, 0, i % 1000 ? READ : WRITE, i);
	ASSERT_EQ(0, perch_orwl_start(NULL, self->task, 0));
	for (int i = 0; i < 2 * count; i++)
		ASSERT_EQ(0, pass(handles[i % count]));
}

static void *acquire_elsewhere(void *handle)
{
	return try(handle) == -EACCES ? handle : NULL;
}

TEST_F(alone, a_handle_is_no_use_to_another_thread)
{
	struct perch_orwl_handle *handle = declare(self->task, 0, WRITE, 0);
	pthread_t thread;
	void *refused;

	ASSERT_EQ(0, perch_orwl_start(NULL, self->task, 0));
	ASSERT_EQ(0, pthread_create(&thread, NULL, acquire_elsewhere, handle));
	pthread_join(thread, &refused);
	EXPECT_EQ(handle, refused);
}

struct philosopher {
	int64_t id;
	int index, count;
	pthread_t thread;
};

/* Each is first in the queue for its own fork, and second for the next one. */
static void *dine(void *argument)
{
	const struct philosopher *p = argument;
	struct perch_orwl_handle *forks[2];
	struct perch_orwl_task *task;

	perch_orwl_join(NULL, p->id, p->index, &task);
	perch_orwl_resource(NULL, task, p->index, 1);
	forks[0] = declare(task, p->index, WRITE, 0);
	forks[1] = declare(task, (p->index + 1) % p->count, READ, 1);
	perch_orwl_order(NULL, task, forks, 2);
	perch_orwl_start(NULL, task, PERCH_INFINITY);
	perch_orwl_leave(NULL, task);
	return NULL;
}

static struct perch_orwl *dinner(int count)
{
	struct philosopher table[count];
	struct perch_orwl *orwl;

	perch_orwl_create(NULL, count, count, &orwl);
	for (int i = 0; i < count; i++) {
		table[i] = (struct philosopher){ .id = perch_orwl_id(orwl), i, count };
		pthread_create(&table[i].thread, NULL, dine, &table[i]);
	}
	for (int i = 0; i < count; i++)
		pthread_join(table[i].thread, NULL);
	return orwl;
}

TEST(a_deadlock_is_named)
{
	struct perch_orwl *orwl = dinner(3);

	EXPECT_EQ(-EDEADLK, perch_orwl_wait(NULL, orwl, 0));
	EXPECT_STREQ("deadlock: task 0 waits to read resource 1 behind task 1's write; "
		     "task 1 waits to read resource 2 behind task 2's write; "
		     "task 2 waits to read resource 0 behind task 0's write",
		     perch_orwl_cause(orwl));
	EXPECT_NE(NULL, strstr(perch_orwl_cause(dinner(40)), " more, back to task 0"));
}

static int run_once(void)
{
	struct perch_orwl_task *task = NULL;
	struct perch_orwl_handle *handle;
	struct perch_orwl *orwl;
	int error = perch_orwl_create(NULL, 1, 1, &orwl);

	if (error)
		return error;
	if (!(error = perch_orwl_join(NULL, perch_orwl_id(orwl), 0, &task)) &&
	    !(error = perch_orwl_resource(NULL, task, 0, 8)) &&
	    !(error = perch_orwl_handle(NULL, task, 0, WRITE, 0, &handle)) &&
	    !(error = perch_orwl_order(NULL, task, &handle, 1)) &&
	    !(error = perch_orwl_start(NULL, task, 0)))
		for (int round = 0; round < 100 && !error; round++)
			error = pass(handle);
	if (task)
		perch_orwl_leave(NULL, task);
	perch_orwl_close(NULL, orwl);
	return error;
}

TEST(every_allocation_may_fail_and_rounds_need_none)
{
	unsigned long nth = 0;
	int error;

	do {
		mem_fail_nth(++nth);
		error = run_once();
		ASSERT_EQ(mem_fail_nth(0) ? 0 : -ENOMEM, error);
		ASSERT_EQ(0, mem_live_bytes());
	} while (error);
	EXPECT_GT(nth, 5);
	EXPECT_LT(nth, 20);
}

TEST_HARNESS_MAIN
