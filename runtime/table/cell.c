/* Making rows and freeing cells. */
#include "table/cell.h"

#include "table/bag.h"

int row_new(struct sched *sched, perch_term tuple, cell_t *cell)
{
	ssize_t words = (ssize_t)term_flat_tuple_words(tuple);
	struct term_shared *binaries = NULL;
	struct row *row;

	if (words == 2) {
		*cell = term_tuple_elements(tuple)[0];
		return 0;
	}
	if (!words)
		words = term_flat_size(tuple);
	if (unlikely(words < 0))
		return (int)words;
	row = allocator_alloc(sched->allocator, sizeof(*row) + words * sizeof(perch_term));
	if (unlikely(!row))
		return -ENOMEM;
	term_flat_copy(tuple, row->flat, &binaries);
	row->head = (struct cell_head){ 1, words, CELL_ROW, binaries != NULL };
	*cell = (uintptr_t)row;
	sched->budget -= row_cost(*cell);
	return 0;
}

int row_wrap(struct sched *sched, perch_term term, cell_t *row)
{
	const perch_term tuple[] = { PERCH_HEADER(PERCH_KIND_TUPLE, 1), term };

	return row_new(sched, (uintptr_t)tuple, row);
}

/* Finding them again spares every row a word for the head of their list. */
static void release_binaries(struct row *row)
{
	for (size_t i = 0; i < row->head.words; i++) {
		if (row->flat[i] == TERM_SHARED_HEADER)
			term_blob_put(((struct term_shared *)&row->flat[i])->blob);
		if (term_is_raw_header(row->flat[i]))
			i += term_header_words(row->flat[i]);
	}
}

void cell_put_block(void *block)
{
	struct cell_head *head = block;

	if (!refs_drop(&head->refs))
		return;
	if (head->kind == CELL_BAG) {
		bag_free(block);
		return;
	}
	if (head->has_binaries)
		release_binaries(block);
	mem_free(block);
}
