/* Reading scripts. */
#include "fuzz/script.h"

#define BINDING_MAX_BYTES 40

static perch_term bindings['Z' - 'A' + 1];

void script_bind(char letter, perch_term term)
{
	bindings[letter - 'A'] = term;
}

static perch_term parse_line(struct perch_heap *heap, struct fuzz_bytes line)
{
	const char *end = line.data + line.size;
	char *text = malloc(line.size * BINDING_MAX_BYTES / 2 + 1), *out = text;
	perch_term term;

	CHECK(text);
	for (const char *at = line.data; at < end; at++) {
		if (*at == '?' && at + 1 < end && at[1] >= 'A' && at[1] <= 'Z') {
			at++;
			term = bindings[*at - 'A'] ?: PERCH_SMALL(*at);
			out += strlen(perch_print(term, out, BINDING_MAX_BYTES));
		} else {
			*out++ = *at;
		}
	}
	perch_parse(heap, text, out - text, &term, NULL);
	free(text);
	return term;
}

bool script_is_valid(struct fuzz_bytes input)
{
	struct perch_heap *heap = perch_heap_new();
	bool valid = true;

	CHECK(heap);
	while (valid && input.size)
		valid = parse_line(heap, fuzz_take_line(&input));
	perch_heap_free(heap);
	return valid;
}

perch_term script_next(struct perch_heap *heap, struct fuzz_bytes *input)
{
	perch_term term = PERCH_NONE;

	while (!term && input->size)
		term = parse_line(heap, fuzz_take_line(input));
	return term;
}
