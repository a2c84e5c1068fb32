/* Copying rows out to an actor. */
#ifndef TABLE_READ_H
#define TABLE_READ_H

#include "table/catalog.h"

#define WHOLE_ROW SIZE_MAX

/* A list that grows at its end. It may not be moved, and its heap may not be collected. */
struct result_list {
	perch_term list;
	perch_term *end;
};

static inline void result_list_init(struct result_list *results)
{
	results->list = PERCH_NIL;
	results->end = &results->list;
}

/* Returns 0, or -ENOMEM, also for PERCH_NONE. */
static inline int result_list_add(struct result_list *results, struct perch_heap *heap,
				  perch_term term)
{
	perch_term cons = perch_cons(heap, term, PERCH_NIL);

	if (!cons)
		return -ENOMEM;
	*results->end = cons;
	results->end = &term_words(cons)[1];
	return 0;
}

/* Lists element @index, or the WHOLE_ROW, of each row in a cell. It may yield. */
int table_list_rows(struct activation *act, cell_t cell, size_t index, perch_term *list);

#endif
