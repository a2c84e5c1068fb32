/* The parts of an ordered-lock computation. All of them last until its last member has gone. */
#ifndef ORWL_ORWL_H
#define ORWL_ORWL_H

#include <perch/orwl.h>

#include "orwl/member.h"
#include "os/list.h"
#include "sync/lock.h"

#define ORWL_CAUSE_MAX 1024
#define ORWL_TASK_CAUSE_MAX 128

enum orwl_handle_state {
	HANDLE_QUEUED,
	HANDLE_AWAITED, /* queued, and its task wants waking */
	HANDLE_GRANTED,
	HANDLE_GRANTED_FOR_EVER, /* the resource has no writer left */
	HANDLE_RETIRED,
};

/* How far a handle has come in the rehearsal of the first round; see deadlock.c. */
enum orwl_rehearsal {
	UNORDERED,
	REHEARSAL_QUEUED,
	REHEARSAL_GRANTED,
	REHEARSAL_HELD,
	REHEARSED
};

struct perch_orwl_handle {
	_Atomic uint32_t state; /* enum orwl_handle_state */
	bool write, once;
	bool held; /* only its task touches this */
	uint8_t rehearsal;
	struct perch_orwl_handle *next; /* in the resource's ring; whoever advances that owns it */
	struct orwl_resource *resource;
	struct perch_orwl_task *task;
	struct perch_orwl_handle *sibling; /* of the same task */
	/* In the computation's @sorted, the handles that its release will probably grant. */
	struct perch_orwl_handle **heirs;
	uint8_t heir_count;
	uint8_t mentions; /* in its task's order */
	unsigned int resource_id;
	int priority;
} __cacheline_aligned;

/*
 * The queue is a ring of handles that only ever loses members. A turn is one write, or adjacent
 * reads. Whoever ends a turn has @last, @linked and the ring to itself until it grants the next.
 */
struct orwl_resource {
	_Atomic size_t unreleased; /* handles in the present turn */
	struct perch_orwl_handle *last; /* of that turn; before the start, of the whole queue */
	size_t linked;
	size_t size; /* of the data, which follows this struct */

	/* For the rehearsal: the handles before @turn are done, and those from @upcoming wait. */
	struct perch_orwl_handle *turn, *upcoming;
	size_t turn_left;
} __cacheline_aligned;

struct perch_orwl_task {
	struct perch_orwl *orwl;
	bool running; /* perch_orwl_start() has succeeded */
	bool ready; /* it has been called; written under the computation's lock, like @gone */
	bool gone;
	bool owes_yield; /* its turn on the scheduler ran out during a release */
	unsigned int index;
	struct orwl_member member;

	struct perch_orwl_handle *handles;
	size_t handle_count;
	struct perch_orwl_handle **steps;
	size_t step_count;

	/* For the rehearsal. */
	size_t step;
	struct perch_orwl_task *next_runnable;
	bool runnable, visited;

	const char *cause; /* @own_cause, the computation's, or NULL */
	char own_cause[ORWL_TASK_CAUSE_MAX];
};

struct perch_orwl {
	/* Each changes once, under @lock. @cause is written before @error. */
	_Atomic int error;
	atomic_bool started, finished;

	int64_t id;
	unsigned int task_count, resource_count;
	struct perch_orwl_task **tasks;
	struct orwl_resource **resources;
	struct perch_orwl_handle **sorted; /* by resource and priority */

	/* Guards the rest, and the two arrays until all tasks are ready. Not used in a round. */
	struct mutex lock __cacheline_aligned;
	unsigned int members; /* the owner and the tasks that have not gone */
	unsigned int ready_count, gone_count;
	bool closed;
	struct orwl_member owner;
	struct list_head link; /* among the open computations, under their lock */
	char cause[ORWL_CAUSE_MAX];
};

static inline const char *orwl_access_name(const struct perch_orwl_handle *handle)
{
	return handle->write ? "write" : "read";
}

/* computation.c */

/* Fails the computation, unless it has failed already, and wakes everyone. Needs its lock. */
void orwl_fail(struct sched *sched, struct perch_orwl *orwl, int error, const char *format, ...)
	__printf(4, 5);
void orwl_wake_tasks(struct sched *sched, struct perch_orwl *orwl);

/* Both note a cause for perch_orwl_task_cause(), and return the error. */
int orwl_refuse(struct perch_orwl_task *task, int error, const char *format, ...)
	__printf(3, 4) __cold;
int orwl_report_failure(struct perch_orwl_task *task) __cold;

static inline int orwl_failure(const struct perch_orwl *orwl)
{
	/* Pairs with orwl_fail(). */
	return load_acquire(&orwl->error);
}

/* plan.c: builds and checks the queues once all tasks are ready. 0, or an error and its @cause. */
int orwl_plan(struct perch_orwl *orwl, char cause[ORWL_CAUSE_MAX]);

/* deadlock.c: as orwl_plan(), for queues that are still lists from each resource's @upcoming. */
int orwl_find_deadlock(struct perch_orwl *orwl, char cause[ORWL_CAUSE_MAX]);

/* queue.c */

/* Grants the next turn. The caller has ended the previous one, or there was none. */
void orwl_advance(struct sched *sched, struct orwl_resource *resource);

/* Takes a handle out of its queue, and passes its turn on if that has come. */
void orwl_retire(struct sched *sched, struct perch_orwl_handle *handle);

#endif
