/* Term text: what parses comes back the same, and an error says where it is. */
#include "fuzz/fuzz.h"

static void run(struct perch_heap *heap, struct fuzz_bytes input)
{
	struct perch_parse_error where;
	perch_term term;
	int err = perch_parse(heap, input.data, input.size, &term, &where);

	if (!err) {
		fuzz_check_round_trips(heap, term);
		return;
	}
	CHECK(err == -EINVAL && !term && where.cause);
	CHECK(where.offset <= input.size && where.line + where.column <= where.offset + 2);
}

const struct fuzz_target fuzz_target = { "text", FUZZ_BYTES, run };
