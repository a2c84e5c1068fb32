/*
 * Cells: what an index holds under a key. A cell is one word and never changes, so a reader needs
 * only thread progress, and a writer replaces it whole.
 *
 * It is 0 for nothing; an immediate, for the row that consists of that key alone; or the address
 * of a counted block. An index gives up its reference through cell_retire(), so whoever has found
 * a cell since last yielding may read it, and may take a reference.
 */
#ifndef TABLE_CELL_H
#define TABLE_CELL_H

#include "sched/sched.h"
#include "term/flat.h"

typedef uint64_t cell_t;

enum cell_kind {
	CELL_ROW,
	CELL_BAG, /* see bag.h */
	CELL_INTENT, /* see batch.h; it is not counted */
};

struct cell_head {
	_Atomic uint32_t refs;
	uint32_t words : 28; /* of a row */
	uint32_t kind : 2;
	uint32_t has_binaries : 1;
};

struct row {
	struct cell_head head;
	perch_term flat[];
};

/* How bags and intents begin. */
struct keyed_cell {
	struct cell_head head;
	perch_term key;
};

/* Room for the tuple that an immediate cell stands for. */
struct row_view {
	perch_term words[2];
};

static inline struct cell_head *cell_head(cell_t cell)
{
	return (struct cell_head *)(uintptr_t)cell;
}

static inline struct row *cell_as_row(cell_t cell)
{
	return (struct row *)(uintptr_t)cell;
}

static inline bool cell_is_block(cell_t cell)
{
	return cell && !perch_is_immediate(cell);
}

static inline bool cell_is(cell_t cell, enum cell_kind kind)
{
	return cell_is_block(cell) && cell_head(cell)->kind == kind;
}

static inline perch_term cell_key(cell_t cell, unsigned int key_index)
{
	if (perch_is_immediate(cell))
		return cell;
	if (likely(cell_head(cell)->kind == CELL_ROW))
		return cell_as_row(cell)->flat[1 + key_index];
	return ((const struct keyed_cell *)cell_head(cell))->key;
}

static inline cell_t cell_get(cell_t cell)
{
	if (cell_is_block(cell))
		atomic_fetch_add_explicit(&cell_head(cell)->refs, 1, memory_order_relaxed);
	return cell;
}

/* Drops a reference; true if it was the last, which has then seen every holder's reads. */
static inline bool refs_drop(_Atomic uint32_t *refs)
{
	return atomic_fetch_sub_explicit(refs, 1, memory_order_acq_rel) == 1;
}

void cell_put_block(void *block);

static inline void cell_put(cell_t cell)
{
	if (cell_is_block(cell))
		cell_put_block(cell_head(cell));
}

/* cell_put() of a reference through which readers may have found the cell. */
static inline void cell_retire(struct sched *sched, cell_t cell)
{
	if (cell_is_block(cell))
		progress_defer(&sched->progress, cell_head(cell), cell_put_block);
}

/* Copies a tuple into a new cell, and charges for it. Returns 0, -EINVAL, -E2BIG or -ENOMEM. */
int row_new(struct sched *sched, perch_term tuple, cell_t *row);

/* row_new() of {@term}. */
int row_wrap(struct sched *sched, perch_term term, cell_t *row);

static inline size_t row_words(cell_t row)
{
	return perch_is_immediate(row) ? 0 : cell_head(row)->words;
}

static inline size_t row_bytes(cell_t row)
{
	if (perch_is_immediate(row))
		return 0;
	return ALIGN_UP(sizeof(struct row) + row_words(row) * sizeof(perch_term), CLASS_STEP);
}

/* The tuple, in place: it lasts as long as the cell and @view. */
static inline perch_term row_term(cell_t row, struct row_view *view)
{
	if (!perch_is_immediate(row))
		return (uintptr_t)cell_as_row(row)->flat;
	*view = (struct row_view){ { PERCH_HEADER(PERCH_KIND_TUPLE, 1), row } };
	return (uintptr_t)view->words;
}

static inline bool row_equals(cell_t row, perch_term tuple)
{
	struct row_view view;

	return perch_equal(row_term(row, &view), tuple);
}

/* A copy of the tuple, or PERCH_NONE. */
static inline perch_term row_copy(struct perch_heap *heap, cell_t row)
{
	if (perch_is_immediate(row))
		return perch_tuple(heap, row);
	return term_flat_to_heap(heap, (uintptr_t)cell_as_row(row)->flat, row_words(row));
}

/* The reductions that copying or comparing it is worth. */
static inline int row_cost(cell_t row)
{
	return 1 + (int)(row_words(row) / 16);
}

#endif
