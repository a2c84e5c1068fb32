/* Building, comparing, copying, printing, parsing and encoding terms, and keeping them. */
#include "starve/scenario.h"

/* Past what the work stacks and sets hold without allocating. */
#define DEPTH 120
#define MAP_KEYS 70
#define BINARIES 40

#define SAMPLE                                                                                    \
	"{[1,2|tail],-2.5,123456789012345678901234567890,<<1,2:3>>,<<\"bytes\">>,\"text\",'a b'," \
	"#{k => [v],{} => 1.0e100},<n@h.1.2.3>}"

static perch_term nest(struct perch_actor *self, perch_term term)
{
	for (int i = 0; i < DEPTH; i++)
		term = NEED(perch_tuple(self, term, term == PERCH_OK ? term : T("[a]")));
	return term;
}

static void convert(struct perch_actor *self, perch_term term)
{
	static unsigned char bytes[1 << 16];
	ssize_t size = perch_encoded_size(term);
	perch_term back;
	char *text;
	int err;

	NEED(size > 0 && perch_encode(term, bytes, sizeof(bytes)) == size);
	NEED(perch_decode(self, bytes, size, &back, NULL) == size);
	SURE(perch_equal(term, back) && perch_hash(term, 1) == perch_hash(back, 1));
	SURE(perch_equal(term, NEED(perch_copy(self, term))));
	text = perch_print_alloc(term, 0);
	NEED(text != NULL);
	err = perch_parse(self, text, strlen(text), &back, NULL);
	free(text);
	SURE(!err || err == -ENOMEM);
	TRY(err);
	SURE(perch_equal(term, back));
}

static perch_term make_map(struct perch_actor *self)
{
	perch_term pairs[2 * MAP_KEYS], map;

	for (int i = 0; i < 2 * MAP_KEYS; i++)
		pairs[i] = PERCH_SMALL(-i);
	map = NEED(perch_map_from(self, pairs, MAP_KEYS * 2));
	map = NEED(perch_map_put(self, map, PERCH_OK, PERCH_TRUE));
	map = NEED(perch_map_remove(self, map, PERCH_SMALL(-2)));
	SURE(perch_map_size(map) == MAP_KEYS);
	return map;
}

static void build(struct perch_actor *self)
{
	perch_term large = big_binary(self, 300), number = NEED(perch_uint(self, UINT64_MAX));

	SAME(NEED(perch_add(self, number, number)), "36893488147419103230");
	SAME(NEED(perch_tuple_set(self, T("{a,b}"), 1, PERCH_OK)), "{a,ok}");
	SAME(NEED(perch_list_reverse(self, NEED(perch_charlist(self, "cba", 3)))), "\"abc\"");
	SAME(NEED(perch_iodata_flatten(self, T("[<<\"a\">>,[$b]]"))), "<<\"ab\">>");
	SURE(perch_binary_size(NEED(perch_binary_part(self, large, 1, 200))) == 200);
	SAME(NEED(perch_format(self, "#{~s => [~f, {x, 2.5}, ~u]}", "k", 1.5, UINT64_MAX)),
	     "#{<<\"k\">> => [1.5,{x,2.5},18446744073709551615]}");
}

static void play_terms(struct perch_actor *self)
{
	static char digits[3000];
	perch_term deep = nest(self, PERCH_OK), binaries = PERCH_NIL, map = make_map(self);
	struct perch_heap *heap = perch_heap_new();
	bool copied = heap && perch_copy(heap, map);

	perch_heap_free(heap);
	NEED(copied);
	build(self);
	for (int i = 0; i < BINARIES; i++)
		binaries = NEED(perch_cons(self, big_binary(self, 100), binaries));
	memset(digits, '7', sizeof(digits) - 1);
	convert(self, NEED(perch_tuple(self, T(SAMPLE), T(digits), deep, map, binaries)));
	TRY(perch_collect(self, &deep, &binaries));
	SURE(perch_equal(deep, nest(self, PERCH_OK)) && perch_list_length(binaries) == BINARIES);
	deep = NEED(perch_tuple(self, deep, deep, binaries));
	SURE(perch_equal(deep, CALL(SPAWN(&echo, PERCH_NIL, 0), deep)));
}

const struct scenario terms = { .play = play_terms };
