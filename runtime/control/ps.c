/* The request "ps": the first actors in some order, in memory that does not grow with the rest. */
#include <stdlib.h>

#include "actor/inspect/inspect.h"
#include "control/history.h"
#include "control/request.h"
#include "control/server.h"

#define NAMED_FIRST (1ULL << 63)

struct row {
	uint64_t rank;
	uint64_t recent; /* reductions since this connection last asked for them */
	struct actor_summary summary;
};

struct listing {
	perch_term order;
	size_t limit;
	struct history *history; /* if it asks now */
	_Atomic uint64_t least_rank; /* that can still get in; it spares most actors the lock */
	struct mutex lock;
	size_t count;
	struct row *rows; /* a heap with the lowest rank first */
};

static uint64_t rank_of(const struct actor_summary *summary, perch_term order)
{
	if (order == PERCH_ATOM("memory"))
		return summary->bytes;
	if (order == PERCH_ATOM("mailbox"))
		return summary->mailbox_length;
	if (order == PERCH_ATOM("reductions") || !summary->name)
		return summary->reductions;
	return summary->reductions | NAMED_FIRST;
}

static void push(struct listing *listing, const struct row *row)
{
	size_t at = listing->count++;

	for (; at && listing->rows[(at - 1) / 2].rank > row->rank; at = (at - 1) / 2)
		listing->rows[at] = listing->rows[(at - 1) / 2];
	listing->rows[at] = *row;
}

static void replace_lowest(struct listing *listing, const struct row *row)
{
	struct row *rows = listing->rows;
	size_t at = 0;

	for (size_t child = 1; child < listing->count; at = child, child = 2 * at + 1) {
		child += child + 1 < listing->count && rows[child + 1].rank < rows[child].rank;
		if (rows[child].rank >= row->rank)
			break;
		rows[at] = rows[child];
	}
	rows[at] = *row;
}

static void consider(struct sched *sched, struct actor *actor, void *context)
{
	struct listing *listing = context;
	struct row row = { 0 };

	if (actor->flags & ACTOR_ATTACHED)
		return;
	actor_summarise(sched, actor, &row.summary);
	if (listing->history)
		row.recent = history_advance(listing->history, actor->pid, actor->reductions);
	row.rank = listing->order == PERCH_ATOM("recent") ? row.recent :
							    rank_of(&row.summary, listing->order);
	if (row.rank < load_relaxed(&listing->least_rank))
		return;
	mutex_lock(&listing->lock, LOCK_CONTROL);
	if (listing->count < listing->limit)
		push(listing, &row);
	else if (row.rank > listing->rows[0].rank)
		replace_lowest(listing, &row);
	if (listing->count == listing->limit)
		store_relaxed(&listing->least_rank, listing->rows[0].rank + 1);
	mutex_unlock(&listing->lock, LOCK_CONTROL);
}

static int by_rank(const void *left, const void *right)
{
	const struct row *a = left, *b = right;

	if (a->rank != b->rank)
		return a->rank < b->rank ? -1 : 1;
	return perch_compare(b->summary.pid, a->summary.pid);
}

static perch_term describe(struct perch_actor *self, const struct actor_summary *actor)
{
	return perch_format(self,
			    "#{pid => ~s, name => ~t, behaviour => ~t, status => ~s,"
			    "  scheduler => ~t, mailbox => ~u, reductions => ~u, memory => ~u}",
			    PERCH_SHOW(actor->pid), actor->name ?: PERCH_UNDEFINED,
			    actor->behaviour, actor->status ?: "waiting",
			    actor->scheduler < 0 ? PERCH_ATOM("private") :
						   PERCH_SMALL(actor->scheduler),
			    actor->mailbox_length, actor->reductions, actor->bytes);
}

perch_term control_ps(struct control_request *request)
{
	struct listing listing = { .order = control_argument(request, "sort") };
	perch_term rows = PERCH_NIL;
	uint64_t limit;

	if (!perch_get_uint(control_argument(request, "limit"), &limit) || !limit ||
	    limit > PS_ROWS_MAX)
		return control_fail(request, "the limit must be from 1 to %d", PS_ROWS_MAX);
	listing.limit = limit;
	if (control_argument(request, "recent") == PERCH_TRUE) {
		listing.history = history_of_thread();
		if (!listing.history)
			return PERCH_NONE;
	}
	listing.rows = malloc(limit * sizeof(*listing.rows));
	if (!listing.rows || actor_visit(request->self, PERCH_NONE, consider, &listing)) {
		free(listing.rows);
		return PERCH_NONE;
	}
	qsort(listing.rows, listing.count, sizeof(*listing.rows), by_rank);
	for (size_t i = 0; i < listing.count; i++) {
		perch_term row = describe(request->self, &listing.rows[i].summary);

		if (listing.history)
			row = perch_map_put(request->self, row, PERCH_ATOM("recent"),
					    perch_uint(request->self, listing.rows[i].recent));
		rows = perch_cons(request->self, row, rows);
	}
	free(listing.rows);
	return perch_format(request->self, "#{rows => ~t, actors => ~u}", rows,
			    control_actor_count());
}
