/* The external format: what decodes comes back the same, and limits only ever refuse. */
#include "fuzz/fuzz.h"

/* A byte of a string takes a cons cell, and a map is built twice. Chunks double besides. */
#define MEMORY_MAX(size) (64 * (size) + 8192)

static void check_limits(struct perch_heap *heap, struct fuzz_bytes input, perch_term term)
{
	struct perch_decode_opts limits = { .size = sizeof(limits),
					    .max_depth = 3,
					    .max_bytes = 256,
					    .atom_budget = &(size_t){ 0 } };
	perch_term again;
	ssize_t used = perch_decode(heap, input.data, input.size, &again, &limits);

	if (used < 0)
		CHECK(!again && (used == -ELOOP || used == -E2BIG));
	else
		CHECK(used == (ssize_t)input.size && perch_equal(term, again));
}

static void check_cut(struct perch_heap *heap, struct fuzz_bytes start)
{
	char *copy = fuzz_copy(start);
	perch_term term;

	CHECK(perch_decode(heap, copy, start.size, &term, NULL) == -EBADMSG);
	free(copy);
}

static void run(struct perch_heap *heap, struct fuzz_bytes input)
{
	perch_term term;
	ssize_t used = perch_decode(heap, input.data, input.size, &term, NULL);

	CHECK(heap->added_bytes <= MEMORY_MAX(input.size));
	if (used < 0) {
		CHECK(!term && (used == -EBADMSG || used == -ENOTSUP));
		return;
	}
	CHECK(used <= (ssize_t)input.size);
	fuzz_check_round_trips(heap, term);
	check_limits(heap, (struct fuzz_bytes){ input.data, used }, term);
	check_cut(heap, (struct fuzz_bytes){ input.data, used - 1 });
	check_cut(heap, (struct fuzz_bytes){ input.data, used / 2 });
}

const struct fuzz_target fuzz_target = { "external", FUZZ_BYTES, run };
