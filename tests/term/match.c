/* Patterns and formats. */
#include <pthread.h>

#include "os/log.h"
#include "term/fixture.h"

/* Patterns keep their literals for ever, so these cases use a heap that is not checked. */
#undef T
#define T(text) parse_term(heap, text)

/* Each pattern runs twice, because its first use takes another path. */
TEST(matching)
{
	struct perch_heap *heap = perch_heap_new();

	for (int round = 0; round < 2; round++) {
		perch_term a = PERCH_NONE, b = PERCH_NONE;
		const char *data = NULL;
		size_t size = 0;
		uint64_t u = 0;
		int64_t n = 0;
		double f = 0;

		ASSERT_TRUE(perch_match(T("get"), "get"));
		ASSERT_FALSE(perch_match(PERCH_NONE, "_"));
		ASSERT_TRUE(perch_match(T("{add, -5, x, y}"), "{add, ~i, _, ~t}", &n, &a));
		ASSERT_EQ(-5, n);
		ASSERT_EQ(T("y"), a);
		ASSERT_FALSE(perch_match(T("{1, sub}"), "{~i, add}", &n));
		ASSERT_FALSE(perch_match(T("{add, 1.0}"), "{add, ~i}", &n));
		ASSERT_FALSE(perch_match(T("{add, 1, 2}"), "{add, ~i}", &n));
		ASSERT_EQ(-5, n);
		ASSERT_TRUE(perch_match(T("{add, 9223372036854775807}"), "{add, ~i}", &n));
		ASSERT_EQ(INT64_MAX, n);
		ASSERT_TRUE(perch_match(T("{[1.5, <<\"hi\">> | t], 7, \"s\"}"),
					"{[~f, ~b | ~a], ~u, \"s\"}", &f, &data, &size, &a, &u));
		ASSERT_TRUE(f == 1.5 && size == 2 && data[1] == 'i' && a == T("t") && u == 7);
		ASSERT_TRUE(perch_match(T("#{port => 80, host => h, z => []}"),
					"#{z := ~l, port => ~i}", &b, &n));
		ASSERT_TRUE(n == 80 && b == PERCH_NIL);
		ASSERT_TRUE(perch_match(T("{#{a => 1}}"), "{#{}}"));
		ASSERT_FALSE(perch_match(T("#{a => 1}"), "#{b => _}"));
		ASSERT_FALSE(perch_match(T("{a}"), "{~p}", &a));
	}
	perch_heap_free(heap);
}

TEST(formatting)
{
	struct perch_heap *heap = perch_heap_new();

	for (int round = 0; round < 2; round++) {
		ASSERT_TERM(T("{ok, -1, -9223372036854775808, true}"),
			    perch_format(heap, "{ok, ~i, ~i, ~t}", -1, INT64_MIN, PERCH_TRUE));
		ASSERT_TERM(T("#{ok => [0.5, <<\"s\">>, <<\"b\">> | {1}], k => \"text\"}"),
			    perch_format(heap, "#{~a => [~f, ~s, ~b | ~t], k => \"text\"}",
					 PERCH_OK, 0.5, "s", "bc", 1,
					 perch_format(heap, "{~u}", 1)));
		ASSERT_EQ(PERCH_NONE, perch_format(heap, "{ok, ~t}", PERCH_NONE));
		ASSERT_EQ(PERCH_NONE, perch_format(heap, "[~a]", PERCH_SMALL(1)));
	}
	perch_heap_free(heap);
}

static int complaints;

static void count_complaint(const struct log_entry *entry)
{
	complaints += strstr(entry->text, "bad pattern") != NULL;
}

TEST_F(terms, faulty_patterns_are_reported_once)
{
	log_set_sink(count_complaint);
	for (int round = 0; round < 3; round++) {
		perch_term term;
		int narrow;

		ASSERT_FALSE(perch_match(PERCH_SMALL(1), "~i", &narrow));
		ASSERT_FALSE(perch_match(PERCH_SMALL(1), "~t"));
		ASSERT_FALSE(perch_match(PERCH_OK, "{ok"));
		ASSERT_FALSE(perch_match(perch_map(self->heap), "#{~t => 1}", &term));
		ASSERT_EQ(PERCH_NONE, perch_format(self->heap, "~f", 1));
		ASSERT_EQ(PERCH_NONE, perch_format(self->heap, "{_}"));
	}
	ASSERT_EQ(6, complaints);
}

/* A fresh site with a fresh copy of the text is what a reloaded module presents. */
static void *bind_sites(void *compiled)
{
	for (int i = 0; i < 1000; i++) {
		char text[] = "{reloaded, \"literal\"}";
		struct perch_site site = { NULL, text };

		perch_match_at(&site, PERCH_OK, NULL, 0);
		((const void **)compiled)[i] = site.compiled;
	}
	return NULL;
}

TEST(sites_with_one_text_share_one_pattern)
{
	static const void *compiled[3][1000];
	pthread_t threads[3];

	for (int i = 0; i < 3; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, bind_sites, (void *)compiled[i]));
	for (int i = 0; i < 3; i++)
		pthread_join(threads[i], NULL);
	ASSERT_NE(NULL, compiled[0][0]);
	for (int i = 0; i < 3000; i++)
		ASSERT_EQ(compiled[0][0], compiled[i % 3][i / 3]);
}

TEST_HARNESS_MAIN
