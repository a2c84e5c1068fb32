/*
 * A target under libFuzzer. To its mutations this adds scripts that still parse, and now and then a
 * long or deep input, on which work that grows faster than the input meets the time limit.
 */
#include "fuzz/script.h"
#include "os/clock.h"

#define USUAL_MAX_BYTES ((size_t)2048)
#define PUMP_ONE_IN 200
#define PUMP_REST 5 /* times as long as the last long input took */
#define PIECE_MAX_BYTES 64
#define NEST_TRIES 40
#define SCRIPT_TRIES 20
#define INPUTS_PER_RUNTIME 100

int LLVMFuzzerInitialize(int *argc, char ***argv);
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t max_size);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned int seed);

struct draft {
	char *data;
	size_t size, max_size;
	unsigned int seed;
};

/* clang-format off */
static const char *const odd_terms[] = {
	"0", "1", "-1", "255", "4294967296", "9223372036854775807", "-9223372036854775808",
	"18446744073709551616", "-0.0", "1.0", "1.0e308", "''", "'_'", "'$1'", "true", "undefined",
	"[]", "[a|b]", "\"ab\"", "{}", "{a}", "{a,b}", "#{}", "#{a=>1}", "<<>>", "<<0>>", "<<1:1>>",
	"<0.0.0>", "<a@b.1.2.3>", "#Ref<0.0.0.1>", "#Ref<a@b.1.2>", "#Port<a@b.0.1.2>", "fun a:b/1",
};
/* clang-format on */

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	if (getenv("FUZZ_SHARE_RUNTIME"))
		fuzz_inputs_per_runtime = INPUTS_PER_RUNTIME;
	/* LeakSanitizer does not see what running schedulers point to. */
	return atexit(fuzz_stop_runtime);
}

static size_t below(struct draft *draft, size_t limit)
{
	return limit ? rand_r(&draft->seed) % limit : 0;
}

/* Puts @count copies of @piece in place of @old, if they fit. */
static void replace(struct draft *draft, struct fuzz_bytes old, struct fuzz_bytes piece,
		    size_t count)
{
	size_t at = old.data - draft->data, size = count * piece.size;
	char *copy;

	if (draft->size - old.size + size > draft->max_size)
		return;
	copy = fuzz_copy(piece);
	memmove(draft->data + at + size, old.data + old.size, draft->size - at - old.size);
	for (size_t i = 0; i < count; i++)
		memcpy(draft->data + at + i * piece.size, copy, piece.size);
	draft->size += size - old.size;
	free(copy);
}

static struct fuzz_bytes pick_line(struct draft *draft)
{
	const char *within = draft->data + below(draft, draft->size);
	const char *before = memrchr(draft->data, '\n', within - draft->data);
	const char *start = before ? before + 1 : draft->data;
	struct fuzz_bytes rest = { start, draft->data + draft->size - start };

	fuzz_take_line(&rest);
	return (struct fuzz_bytes){ start, rest.data - start };
}

/* From after an opening bracket or a separator, to the next separator at that depth. */
static struct fuzz_bytes pick_subterm(struct draft *draft)
{
	const char *start = draft->data + below(draft, draft->size), *end;
	int depth = 0;

	while (start > draft->data && !strchr("{[,|\n ", start[-1]))
		start--;
	for (end = start; end < draft->data + draft->size; end++) {
		if (!depth && strchr("}],|=\n", *end))
			break;
		depth += !!strchr("{[", *end) - !!strchr("}]", *end);
	}
	return (struct fuzz_bytes){ start, end - start };
}

static void mutate_bytes(struct draft *draft)
{
	draft->size = LLVMFuzzerMutate((uint8_t *)draft->data, draft->size, draft->max_size);
}

static void mutate_terms(struct draft *draft)
{
	const char *odd = odd_terms[below(draft, ARRAY_SIZE(odd_terms))];
	struct fuzz_bytes subterm = pick_subterm(draft), line = pick_line(draft);

	switch (below(draft, 8)) {
	case 0:
		replace(draft, subterm, (struct fuzz_bytes){ odd, strlen(odd) }, 1);
		break;
	case 1:
	case 2:
		replace(draft, subterm, pick_subterm(draft), 1);
		break;
	case 3:
		replace(draft, line, pick_line(draft), below(draft, 3));
		break;
	default:
		mutate_bytes(draft);
	}
}

static void mutate_script(struct draft *draft)
{
	size_t size = draft->size;
	char *original = fuzz_copy((struct fuzz_bytes){ draft->data, size });

	for (int i = 0; i < SCRIPT_TRIES; i++) {
		memcpy(draft->data, original, size);
		draft->size = size;
		mutate_terms(draft);
		if (script_is_valid((struct fuzz_bytes){ draft->data, draft->size }))
			break;
	}
	free(original);
}

/* Repeats what lies around one subterm inside another, if it finds two such. */
static bool nest(struct draft *draft)
{
	struct fuzz_bytes outer = pick_subterm(draft), inner = pick_subterm(draft), before, after;
	size_t count;

	if (inner.data <= outer.data || inner.data + inner.size >= outer.data + outer.size)
		return false;
	before = (struct fuzz_bytes){ outer.data, inner.data - outer.data };
	after = (struct fuzz_bytes){ inner.data + inner.size,
				     outer.size - before.size - inner.size };
	count = 1 + (draft->max_size - draft->size) / (before.size + after.size);
	replace(draft, after, after, count);
	replace(draft, before, before, count);
	return true;
}

static void pump(struct draft *draft)
{
	size_t at = below(draft, draft->size), size = 1 + below(draft, PIECE_MAX_BYTES);
	struct fuzz_bytes piece = { draft->data + at, min(size, draft->size - at) };

	for (size_t tries = below(draft, NEST_TRIES); tries; tries--)
		if (nest(draft))
			return;
	if (fuzz_target.syntax == FUZZ_SCRIPT && below(draft, 2))
		piece = pick_line(draft);
	replace(draft, piece, piece, 1 + (draft->max_size - draft->size) / piece.size);
}

static bool is_time_to_pump(struct draft *draft)
{
	static uint64_t pumped_at, rests_until;
	uint64_t now = clock_now_ns();

	if (pumped_at)
		rests_until = now + PUMP_REST * (now - pumped_at);
	pumped_at = now > rests_until && !below(draft, PUMP_ONE_IN) ? now : 0;
	return pumped_at;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned int seed)
{
	struct draft draft = { (char *)data, min(size, USUAL_MAX_BYTES),
			       min(max_size, USUAL_MAX_BYTES), seed };

	if (size && is_time_to_pump(&draft)) {
		draft.max_size = max_size;
		pump(&draft);
	} else if (fuzz_target.syntax == FUZZ_SCRIPT) {
		mutate_script(&draft);
	} else {
		mutate_bytes(&draft);
	}
	return draft.size ?: LLVMFuzzerMutate(data, 0, min(max_size, USUAL_MAX_BYTES));
}
