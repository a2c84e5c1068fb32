/*
 * Heat spreading along a rod, with an actor for each segment and no barrier between rounds.
 *
 *	perch start stencil
 *	perch call stencil '{run, 16, 1000}'		segments, rounds
 *
 * The answer is {ok, Heat} if every cell equals what one loop computes.
 */
#include <perch/perch.h>
#include <string.h>

#define CELLS 256
#define SEGMENTS_MAX 1024
#define ROUNDS_MAX 1000000

struct segment {
	double cells[CELLS];
};

struct rod {
	struct segment segments[SEGMENTS_MAX];
};

/* Both ends of the rod are held at 100 degrees. */
static void relax(const struct segment *left, struct segment *own, const struct segment *right)
{
	double before = left ? left->cells[CELLS - 1] : 100, beyond = right ? right->cells[0] : 100;

	for (int i = 0; i < CELLS; i++) {
		own->cells[i] = (before + (i + 1 < CELLS ? own->cells[i + 1] : beyond)) / 2;
		before = own->cells[i];
	}
}

/* Ending without perch_orwl_leave() tells all the other tasks, and the owner. */
static void check(struct perch_actor *self, int error)
{
	if (error)
		perch_exit(self, perch_format(self, "{orwl, ~i}", error));
}

static void segment_run(struct perch_actor *self, perch_term argument)
{
	struct perch_orwl_handle *own, *left = NULL, *right = NULL, *order[3];
	int64_t id, index, count, rounds;
	struct perch_orwl_task *task;
	perch_term parent;
	size_t steps = 0;
	int priority;

	if (!perch_match(argument, "{~p, ~i, ~i, ~i, ~i}", &parent, &id, &index, &count, &rounds))
		return;
	/* In every queue the even segments come first, and then the odd ones. */
	priority = (int)(index % 2);
	check(self, perch_orwl_join(self, id, index, &task));
	check(self, perch_orwl_resource(self, task, index, sizeof(struct segment)));
	check(self, perch_orwl_handle(self, task, index, PERCH_ORWL_WRITE, priority, &own));
	order[steps++] = own;
	if (index > 0) {
		check(self,
		      perch_orwl_handle(self, task, index - 1, PERCH_ORWL_READ, priority, &left));
		order[steps++] = left;
	}
	if (index < count - 1) {
		check(self,
		      perch_orwl_handle(self, task, index + 1, PERCH_ORWL_READ, priority, &right));
		order[steps++] = right;
	}
	check(self, perch_orwl_order(self, task, order, steps));
	check(self, perch_orwl_start(self, task, 60000));

	while (rounds--) {
		for (size_t i = 0; i < steps; i++)
			check(self, perch_orwl_acquire(self, order[i], PERCH_INFINITY));
		relax(left ? perch_orwl_read(left) : NULL, perch_orwl_write(own),
		      right ? perch_orwl_read(right) : NULL);
		if (!rounds)
			check(self,
			      perch_send(self, parent,
					 perch_format(self, "{~i, ~i, ~b}", id, index,
						      perch_orwl_read(own), perch_orwl_size(own))));
		for (size_t i = 0; i < steps; i++)
			perch_orwl_release(self, order[i]);
	}
	perch_orwl_leave(self, task);
}

PERCH_BEHAVIOUR(stencil_segment, .run = segment_run);

static void run_sequentially(struct perch_actor *self, struct segment *rod, int64_t count,
			     int64_t rounds)
{
	memset(rod, 0, count * sizeof(*rod));
	for (int64_t half = 0; half < 2 * rounds; half++)
		for (int64_t i = half % 2; i < count; i += 2) {
			relax(i ? &rod[i - 1] : NULL, &rod[i], i < count - 1 ? &rod[i + 1] : NULL);
			perch_yield(self);
		}
}

/* Messages from a run that failed earlier have another id, and are passed over. */
static perch_term compare(struct perch_actor *self, int64_t id, const struct segment *rod,
			  int64_t count)
{
	int64_t from, index;
	const void *cells;
	double heat = 0;
	size_t size;

	for (int64_t missing = count; missing;) {
		if (!perch_receive_match(self, 60000, "{~i, ~i, ~b}", &from, &index, &cells, &size))
			return perch_format(self, "{error, timeout}");
		if (from != id)
			continue;
		if (index < 0 || index >= count || size != sizeof(*rod) ||
		    memcmp(cells, &rod[index], size) != 0)
			return perch_format(self, "{error, {differs, ~i}}", index);
		missing--;
	}
	for (int64_t i = 0; i < count * CELLS; i++)
		heat += rod[i / CELLS].cells[i % CELLS];
	return perch_format(self, "{ok, ~f}", heat);
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	struct rod *reference = perch_state(self);
	int64_t count, rounds, id;
	struct perch_orwl *orwl;
	perch_term answer;

	if (!perch_match(request, "{run, ~i, ~i}", &count, &rounds) || count < 1 ||
	    count > SEGMENTS_MAX || rounds < 1 || rounds > ROUNDS_MAX)
		return perch_format(self, "{error, {expected, {run, {1, ~i}, {1, ~i}}}}",
				    SEGMENTS_MAX, ROUNDS_MAX);
	check(self, perch_orwl_create(self, count, count, &orwl));
	id = perch_orwl_id(orwl);
	for (int64_t i = 0; i < count; i++)
		check(self, perch_spawn_with(self, &stencil_segment,
					     perch_format(self, "{~p, ~i, ~i, ~i, ~i}",
							  perch_self(self), id, i, count, rounds),
					     PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_LINK), NULL));
	run_sequentially(self, reference->segments, count, rounds);
	if (perch_orwl_wait(self, orwl, PERCH_INFINITY))
		answer = perch_format(self, "{error, ~s}", perch_orwl_cause(orwl));
	else
		answer = compare(self, id, reference->segments, count);
	perch_orwl_close(self, orwl);
	return answer;
}

PERCH_BEHAVIOUR(stencil, .state_size = sizeof(struct rod), .call = on_call);
