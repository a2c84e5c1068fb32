/* The parser and the printer. */
#include "term/digits.h"
#include "term/fixture.h"
#include "term/utf8.h"

TEST_F(terms, spellings)
{
	static const char *const cases[][2] = {
		{ " { a , 'b' } . % done", "{a,b}" },
		{ "[1,2|[3|4]]", "[1,2,3|4]" },
		{ "[16#fF, -2#101, 36#z, 1_000, $a, $\\n, +1]", "[255,-5,35,1000,97,10,1]" },
		{ "8#7777777777777777777777777", "37778931862957161709567" },
		{ "[1.5e3, 100.0, 1.0E-5, -0.0, 0.001]", "[1.5e3,100.0,1.0e-5,-0.0,0.001]" },
		{ "\"a\" \"\\x62\\143\\x{64}\\^j\\s\"", "\"abcd\\n \"" },
		{ "<<1:4, -1:4, 258:16/little, \"a\", 5:3>>", "<<31,2,1,97,5:3>>" },
		{ "<<1.5/float, 1:32/float>>", "<<63,248,0,0,0,0,0,0,63,128,0,0>>" },
		{ "<<\"日\"/utf8, 233/utf8>>", "<<\"日é\"/utf8>>" },
		{ "#{b => 1, a => #{}}", "#{a => #{},b => 1}" },
		{ "['end', 'A', 'é', '\\e[2J\\x{202e}\\x9b']",
		  "['end','A',é,'\\e[2J\\x{202E}\\233']" },
		{ "{<0.5.2>, #Ref<0.1.2.3>, fun m:'F'/2}", "{<0.5.2>,#Ref<0.1.2.3>,fun m:'F'/2}" },
		{ "{<a@b.5.0.77>, #Port<'a@b.c'.0.9.77>}", "{<a@b.5.0.77>,#Port<'a@b.c'.0.9.77>}" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		char text[256];

		EXPECT_STREQ(cases[i][1], perch_print(T(cases[i][0]), text, sizeof(text)));
	}
	ASSERT_EQ(term_pid(2 << 28 | 5), T("<0.5.2>"));
}

TEST_F(terms, errors_name_column_and_cause)
{
	static const struct {
		const char *text;
		size_t line, column;
		const char *cause;
	} cases[] = {
		{ "", 1, 1, "expected a term" },
		{ "{add, 1", 1, 8, "expected ',' or '}'" },
		{ "{'é日',]", 1, 7, "expected a term" },
		{ "[a,\n  X]", 2, 3, "a variable is no term; quote it to make an atom" },
		{ "[a|b,c]", 1, 5, "expected ']'" },
		{ "#{a}", 1, 4, "expected '=>'" },
		{ "a b", 1, 3, "unexpected text after the term" },
		{ "{\"abc", 1, 2, "this quote is never closed" },
		{ "'\xff'", 1, 2, "invalid UTF-8" },
		{ "\"\\x{d800}\"", 1, 2, "this escape is no Unicode character" },
		{ "1.0e999", 1, 1, "this float is out of range" },
		{ "37#1", 1, 1, "a base is from 2 to 36" },
		{ "<<1,256>>", 1, 5, "this value does not fit its segment" },
		{ "<<\"日\">>", 1, 3, "this string needs /utf8" },
		{ "<0.1>", 1, 1, "this has the wrong number of fields" },
		{ "{~i}", 1, 2, "expected a term" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct perch_parse_error error;
		perch_term term;

		ASSERT_EQ(-EINVAL, perch_parse(self->heap, cases[i].text, strlen(cases[i].text),
					       &term, &error));
		EXPECT_STREQ(cases[i].cause, error.cause);
		EXPECT_EQ(cases[i].line, error.line);
		EXPECT_EQ(cases[i].column, error.column) TH_LOG("%s", cases[i].text);
	}
}

TEST_F(terms, printed_terms_parse_back_and_damaged_ones_are_survived)
{
	for (int i = 0; i < 5000; i++) {
		perch_term term = RANDOM(40);
		char *text = perch_print_alloc(term, 0), *damaged;
		size_t size = 1 + random_below(&self->random, strlen(text));
		struct perch_parse_error error = { 0 };

		ASSERT_TERM(term, T(text));
		damaged = memcpy(malloc(size), text, size);
		damaged[random_below(&self->random, size)] =
			text[random_below(&self->random, size)];
		if (perch_parse(self->heap, damaged, size, &term, &error))
			ASSERT_LE(error.offset, size);
		free(damaged);
		free(text);
		perch_heap_reset(self->heap);
	}
}

TEST_F(terms, cut_text_is_valid_and_cheap)
{
	perch_term term = T("{'日本語', <<\"größe\"/utf8>>}");
	char text[64];

	for (size_t size = 4; size < 32; size++) {
		size_t length = strlen(perch_print(term, text, size));

		ASSERT_LT(length, size);
		ASSERT_STREQ("...", text + length - 3);
		ASSERT_GE(utf8_length(text, length), 0);
	}
	ASSERT_STREQ("[{[{...", perch_print(shared_term(self->heap, 100), text, 8));
}

TEST_F(terms, long_integers)
{
	char *digits = calloc(1, TERM_DECIMAL_MAX_DIGITS + 2), *text;
	perch_term term;

	term = T(memset(digits, '7', 5000));
	text = perch_print_alloc(term, 0);
	ASSERT_STREQ(digits, text);
	free(text);
	term = T(memset(digits, '7', TERM_DECIMAL_MAX_DIGITS));
	text = perch_print_alloc(term, 0);
	ASSERT_EQ(0, strncmp(text, "16#", 3));
	ASSERT_TERM(term, T(text));
	ASSERT_EQ(PERCH_NONE, T(memset(digits, '7', TERM_DECIMAL_MAX_DIGITS + 1)));
	free(text);
	free(digits);
}

TEST_F(terms, depth_costs_no_c_stack)
{
	perch_term term = deep_term(self->heap, PERCH_NIL);
	char *text = perch_print_alloc(term, 0);

	ASSERT_TERM(term, T(text));
	free(text);
}

TEST_HARNESS_MAIN
