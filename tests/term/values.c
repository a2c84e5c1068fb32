/* Constructors, atoms, maps, binaries, order, hashing and flat copies. */
#include <math.h>
#include <pthread.h>

#include "term/fixture.h"
#include "term/flat.h"

TEST_F(terms, integers_keep_their_value_across_representations)
{
	static const int64_t values[] = { 0,
					  -1,
					  PERCH_SMALL_MAX,
					  PERCH_SMALL_MAX + 1,
					  PERCH_SMALL_MIN,
					  PERCH_SMALL_MIN - 1,
					  INT64_MAX,
					  INT64_MIN };
	uint64_t word = 0;
	int64_t value = 0;

	for (size_t i = 0; i < ARRAY_SIZE(values); i++) {
		ASSERT_TRUE(perch_get_int(perch_int(self->heap, values[i]), &value));
		ASSERT_EQ(values[i], value);
	}
	ASSERT_FALSE(perch_get_int(T("9223372036854775808"), &value));
	ASSERT_FALSE(perch_get_int(T("-9223372036854775809"), &value));
	ASSERT_TRUE(perch_get_uint(perch_uint(self->heap, UINT64_MAX), &word));
	ASSERT_EQ(UINT64_MAX, word);
	ASSERT_FALSE(perch_get_uint(T("-1"), &word));
	ASSERT_EQ(PERCH_SMALL(1),
		  perch_add(self->heap, T("18446744073709551616"), T("-18446744073709551615")));
}

TEST_F(terms, none_propagates)
{
	struct perch_heap *heap = self->heap;
	perch_term none = perch_float(heap, NAN);

	ASSERT_EQ(PERCH_NONE, none);
	ASSERT_EQ(PERCH_NONE, perch_tuple(heap, PERCH_OK, perch_list(heap, PERCH_OK, none)));
	ASSERT_EQ(PERCH_NONE, perch_map(heap, PERCH_OK, none));
	ASSERT_EQ(PERCH_NONE, perch_map_put(heap, perch_map(heap), none, PERCH_OK));
	ASSERT_EQ(PERCH_NONE, perch_tuple_at(perch_head(none), 0));
	ASSERT_EQ(PERCH_NONE, perch_copy(heap, none));
	ASSERT_EQ(-EINVAL, term_flat_size(none));
	ASSERT_FALSE(perch_equal(none, perch_tuple(heap)));
}

TEST_F(terms, lists_and_tuples)
{
	perch_term element;
	int64_t sum = 0;

	perch_list_for_each(element, T("[1,2,3]"))
		sum += perch_small_value(element);
	ASSERT_EQ(6, sum);
	ASSERT_EQ(3, perch_list_length(T("\"abc\"")));
	ASSERT_EQ(-EINVAL, perch_list_length(T("[a|b]")));
	ASSERT_TERM(T("[c,b,a]"), perch_list_reverse(self->heap, T("[a,b,c]")));
	ASSERT_TERM(T("{a,ok}"), perch_tuple_set(self->heap, T("{a,b}"), 1, PERCH_OK));
	ASSERT_EQ(PERCH_NONE, perch_tuple_set(self->heap, T("{a,b}"), 2, PERCH_OK));
}

static perch_term numbered_atom(int number)
{
	char name[16];

	snprintf(name, sizeof(name), "n%d", number);
	return perch_atom(name);
}

static void *make_atoms(void *atoms)
{
	for (int i = 0; i < 5000; i++)
		((perch_term *)atoms)[i] = numbered_atom(i);
	return NULL;
}

TEST(threads_agree_on_atoms)
{
	static perch_term atoms[3][5000];
	pthread_t threads[3];

	for (int i = 0; i < 3; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, make_atoms, atoms[i]));
	for (int i = 0; i < 3; i++)
		pthread_join(threads[i], NULL);
	ASSERT_EQ(0, memcmp(atoms[0], atoms[1], sizeof(atoms[0])));
	ASSERT_EQ(0, memcmp(atoms[0], atoms[2], sizeof(atoms[0])));
	ASSERT_STREQ("n4999", perch_atom_name(atoms[0][4999], NULL));
}

TEST_F(terms, atoms_have_limits)
{
	char name[257] = "";
	perch_term term;

	ASSERT_EQ(PERCH_UNDEFINED, PERCH_ATOM("undefined"));
	ASSERT_EQ(PERCH_NONE, perch_atom_existing("unheard_of", 10));
	ASSERT_EQ(PERCH_NONE, perch_atom("\xc0\x80"));
	ASSERT_EQ(EILSEQ, errno);
	ASSERT_EQ(PERCH_NONE, perch_atom(memset(name, 'x', 256)));
	ASSERT_EQ(ENAMETOOLONG, errno);
	ASSERT_NE(PERCH_NONE, perch_atom_from(name, 255));

	for (int i = 0; numbered_atom(i); i++)
		continue;
	ASSERT_EQ(ENOSPC, errno);
	ASSERT_EQ(TERM_ATOM_LIMIT - 1 - TERM_ATOM_RESERVE, term_atom_count());
	ASSERT_EQ(-ENOSPC, perch_parse(self->heap, "unheard_of", 10, &term, NULL));
	ASSERT_EQ(PERCH_OK, perch_atom("ok"));
	ASSERT_TRUE(perch_match(PERCH_ATOM("written_here"), "written_here"));
	ASSERT_TRUE(perch_is_atom(perch_format(self->heap, "and_here")));
	for (int i = 0; sprintf(name, "literal %d", i) && perch_atom_literal(name); i++)
		continue;
	ASSERT_EQ(TERM_ATOM_LIMIT - 1, term_atom_count());
}

TEST_F(terms, maps_agree_with_an_array)
{
	enum {
		KEYS = 3000
	};
	static perch_term values[KEYS], pairs[2 * KEYS];
	perch_term map = perch_map(self->heap), key, value;

	for (int round = 0; round < 12; round++) {
		struct perch_map_iter iter;
		size_t count = 0;

		for (int i = 0; i < (round % 4 == 3 ? 8 : 1) * KEYS; i++) {
			size_t at = random_below(&self->random, KEYS);
			bool put = round % 4 != 3 && random_below(&self->random, 4);

			key = PERCH_SMALL(at);
			ASSERT_EQ(values[at], perch_map_get(map, key));
			values[at] = put ? PERCH_SMALL(i) : PERCH_NONE;
			map = put ? perch_map_put(self->heap, map, key, values[at]) :
				    perch_map_remove(self->heap, map, key);
		}
		iter = (struct perch_map_iter){ .map = map };
		for (size_t at = 0; at < KEYS; at++) {
			if (!values[at])
				continue;
			ASSERT_TRUE(perch_map_next(&iter, &key, &value));
			ASSERT_EQ(PERCH_SMALL(at), key);
			ASSERT_EQ(values[at], value);
			pairs[count++] = key;
			pairs[count++] = value;
		}
		ASSERT_FALSE(perch_map_next(&iter, &key, &value));
		value = perch_map_from(self->heap, pairs, count);
		ASSERT_TERM(map, value);
		ASSERT_EQ(perch_hash(map, 7), perch_hash(value, 7));
	}
	ASSERT_TERM(T("#{1 => c, 1.0 => b}"), T("#{1 => a, 1.0 => b, 1 => c}"));
	ASSERT_TERM(T("#{}"), perch_map_remove(self->heap, T("#{{a} => 1}"), T("{a}")));
}

TEST_F(terms, a_heap_counts_each_binary_once)
{
	struct heap_mark mark = heap_mark(self->heap);
	perch_term binary, part = PERCH_NONE;
	void *data;

	binary = perch_binary_new(self->heap, 1 << 20, &data);
	memset(data, 'x', 1 << 20);
	for (int i = 0; i < 100; i++)
		part = perch_copy(self->heap, perch_binary_part(self->heap, binary, i, 1000));
	ASSERT_EQ((char *)data + 99, perch_binary_data(part));
	ASSERT_GT(heap_bytes(self->heap), 1 << 20);
	ASSERT_LT(heap_bytes(self->heap), (1 << 20) + 20000);
	ASSERT_TERM(T("<<\"xx\">>"), perch_binary_part(self->heap, part, 998, 2));
	ASSERT_EQ(PERCH_NONE, perch_binary_part(self->heap, part, 999, 2));
	heap_rewind(self->heap, &mark);
	ASSERT_EQ(0, heap_bytes(self->heap));
}

TEST_F(terms, iodata)
{
	perch_term nested = PERCH_NIL;

	ASSERT_TERM(T("<<\"abcde\">>"),
		    perch_iodata_flatten(self->heap,
					 T("[$a, [<<\"b\">>, [], \"cd\"] | <<\"e\">>]")));
	ASSERT_EQ(-EINVAL, perch_iodata_size(T("[256]")));
	ASSERT_EQ(-EINVAL, perch_iodata_size(T("[1|2]")));
	ASSERT_EQ(-EINVAL, perch_iodata_size(T("[<<1:1>>]")));
	for (int i = 0; i < DEEP; i++)
		nested = perch_list(self->heap, nested, PERCH_SMALL('x'));
	ASSERT_EQ(DEEP, perch_binary_size(perch_iodata_flatten(self->heap, nested)));
}

static int order_exactly(const void *a, const void *b)
{
	return perch_compare_exact(*(const perch_term *)a, *(const perch_term *)b);
}

TEST_F(terms, order_is_total_and_hashes_follow_it)
{
	perch_term sorted[500];

	for (size_t i = 0; i < ARRAY_SIZE(sorted); i++)
		sorted[i] = RANDOM(1 + i % 6);
	qsort(sorted, ARRAY_SIZE(sorted), sizeof(*sorted), order_exactly);
	for (size_t i = 0; i < ARRAY_SIZE(sorted); i++) {
		for (size_t j = i; j < ARRAY_SIZE(sorted); j++) {
			perch_term a = sorted[i], b = sorted[j];

			ASSERT_LE(perch_compare_exact(a, b), 0);
			ASSERT_EQ(perch_compare(a, b), -perch_compare(b, a));
			ASSERT_EQ(perch_equal(a, b), perch_hash(a, i) == term_hash(b, i));
		}
		ASSERT_NE(perch_hash(sorted[i], 1), perch_hash(sorted[i], 2));
	}
	ASSERT_EQ(0, perch_compare(T("{1, 0.0}"), T("{1.0, -0.0}")));
	ASSERT_FALSE(perch_equal(T("0.0"), T("-0.0")));
}

TEST_F(terms, flat_copies_outlive_their_source)
{
	for (int i = 0; i < 3000; i++) {
		struct term_random again = self->random;
		struct term_shared *binaries = NULL;
		perch_term term = RANDOM(60), *block;
		ssize_t words = term_flat_size(term);

		ASSERT_GE(words, 0);
		block = calloc(words + 1, sizeof(*block));
		term = term_flat_copy(term, block, &binaries);
		perch_heap_reset(self->heap);
		ASSERT_EQ(0, block[words]);
		term = term_flat_to_heap(self->heap, term, words);
		term_flat_release(binaries);
		free(block);
		ASSERT_TERM(random_term(&again, self->heap, 60), term);
	}
}

TEST_F(terms, sharing_is_measured_without_unfolding_it)
{
	ASSERT_EQ(-E2BIG, term_flat_size(shared_term(self->heap, 100)));
	ASSERT_EQ(-E2BIG, perch_encoded_size(shared_term(self->heap, 100)));
	/* Each two levels are a cons cell and two tuples around four of the last. */
	ASSERT_EQ(8 * ((1 << 24) - 1) / 3, term_flat_size(shared_term(self->heap, 24)));
}

TEST_F(terms, depth_costs_no_c_stack)
{
	perch_term one = deep_term(self->heap, PERCH_SMALL(1)), copy = perch_copy(self->heap, one);
	perch_term two = deep_term(self->heap, PERCH_SMALL(2));

	ASSERT_TERM(one, copy);
	ASSERT_LT(perch_compare(one, two), 0);
	ASSERT_EQ(perch_hash(one, 0), perch_hash(copy, 0));
	ASSERT_NE(perch_hash(one, 0), perch_hash(two, 0));
}

TEST_HARNESS_MAIN
