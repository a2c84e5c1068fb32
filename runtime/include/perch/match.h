/*
 * Taking terms apart and building them, by patterns in Erlang's syntax with holes:
 *
 *	hole	stands for		perch_match() takes		perch_format() takes
 *	~i	a 64-bit integer	int64_t *			an integer
 *	~u	an unsigned one		uint64_t *			an integer
 *	~f	a float			double *			a double
 *	~b	a binary		const void **, size_t *		a pointer, a size
 *	~s	a binary		-				a C string
 *	~t	any term		perch_term *			a perch_term
 *	~a ~p ~r ~l ~m			as ~t, but only an atom, pid, reference, list or map
 *	_	any term		nothing				-
 *
 * A pattern is a string literal, compiled on first use. One that is malformed, or that disagrees
 * with the types of its arguments (at most 12), is logged once and never matches or builds.
 * Compiling waits for memory if there is none, so that a match gives no wrong answer.
 */
#ifndef PERCH_MATCH_H
#define PERCH_MATCH_H

#include <perch/term.h>

/**
 * perch_match() - Test a term against a pattern: perch_match(request, "{add, ~i}", &n).
 * @term: the term
 * @...: the pattern, then where to store what its holes match, written only if all of it does
 *
 * Literals match as by =:=, and a map matches any map that has its keys.
 *
 * Return: whether it matches.
 */
#define perch_match(term, ...)                                                         \
	perch_match_at(PERCH_SITE(__VA_ARGS__, 0), term,                               \
		       (void *const[]){ NULL PERCH_EACH(PERCH_OUT, __VA_ARGS__) } + 1, \
		       0 PERCH_EACH(PERCH_OUT_TYPE, __VA_ARGS__))

/**
 * perch_format() - Build a term from a pattern: perch_format(self, "{ok, ~t}", value).
 * @ctx: where to build
 * @...: the pattern, then what goes in its holes
 *
 * Return: the term, or PERCH_NONE.
 */
#define perch_format(ctx, ...)                                                         \
	perch_format_at(PERCH_SITE(__VA_ARGS__, 0), ctx,                               \
			(const uint64_t[]){ 0 PERCH_EACH(PERCH_IN, __VA_ARGS__) } + 1, \
			0 PERCH_EACH(PERCH_IN_TYPE, __VA_ARGS__))

/* The rest of this file serves those two macros. */

struct perch_site {
	const struct term_pattern *compiled;
	const char *text;
};

/* @types has four bits for each argument, the last lowest. */
PERCH_API bool perch_match_at(struct perch_site *site, perch_term term, void *const *args,
			      uint64_t types);
PERCH_API perch_term perch_format_at(struct perch_site *site, perch_ctx ctx, const uint64_t *args,
				     uint64_t types);

enum perch_arg_type {
	PERCH_ARG_SIGNED = 1,
	PERCH_ARG_WORD = 2,
	PERCH_ARG_DOUBLE = 3,
	PERCH_ARG_POINTER = 4,
	PERCH_ARG_OTHER = 5,
};

static inline uint64_t perch_arg_word(uint64_t value)
{
	return value;
}

static inline uint64_t perch_arg_pointer(const void *value)
{
	return (uintptr_t)value;
}

static inline uint64_t perch_arg_double(double value)
{
	uint64_t bits;

	__builtin_memcpy(&bits, &value, sizeof(bits));
	return bits;
}

/* clang-format off */
#define PERCH_BY_TYPE(x, real, pointer, integer)					\
	_Generic((x), double: (real), float: (real), char *: (pointer),			\
		 const char *: (pointer), unsigned char *: (pointer),			\
		 const unsigned char *: (pointer), void *: (pointer),			\
		 const void *: (pointer), default: (integer))
#define PERCH_SITE(pattern, ...) \
	({ static struct perch_site perch_site_ = { NULL, "" pattern }; &perch_site_; })
#define PERCH_OUT(x, n) , (x)
#define PERCH_IN(x, n) , PERCH_BY_TYPE(x, perch_arg_double, perch_arg_pointer, perch_arg_word)(x)
#define PERCH_IN_TYPE(x, n)								\
	| (uint64_t)PERCH_BY_TYPE(x, PERCH_ARG_DOUBLE, PERCH_ARG_POINTER, PERCH_ARG_WORD) \
		<< 4 * ((n) - 1)
#define PERCH_OUT_TYPE(x, n)								\
	| (uint64_t)_Generic((x), long *: PERCH_ARG_SIGNED, long long *: PERCH_ARG_SIGNED, \
		unsigned long *: PERCH_ARG_WORD, unsigned long long *: PERCH_ARG_WORD,	\
		double *: PERCH_ARG_DOUBLE, const void **: PERCH_ARG_POINTER,		\
		const char **: PERCH_ARG_POINTER, const unsigned char **: PERCH_ARG_POINTER, \
		default: PERCH_ARG_OTHER) << 4 * ((n) - 1)

/* Applies f to each argument after the pattern p, and to its position from the end. */
#define PERCH_EACH_0(f, p)
#define PERCH_EACH_1(f, p, x) f(x, 1)
#define PERCH_EACH_2(f, p, x, ...) f(x, 2) PERCH_EACH_1(f, p, __VA_ARGS__)
#define PERCH_EACH_3(f, p, x, ...) f(x, 3) PERCH_EACH_2(f, p, __VA_ARGS__)
#define PERCH_EACH_4(f, p, x, ...) f(x, 4) PERCH_EACH_3(f, p, __VA_ARGS__)
#define PERCH_EACH_5(f, p, x, ...) f(x, 5) PERCH_EACH_4(f, p, __VA_ARGS__)
#define PERCH_EACH_6(f, p, x, ...) f(x, 6) PERCH_EACH_5(f, p, __VA_ARGS__)
#define PERCH_EACH_7(f, p, x, ...) f(x, 7) PERCH_EACH_6(f, p, __VA_ARGS__)
#define PERCH_EACH_8(f, p, x, ...) f(x, 8) PERCH_EACH_7(f, p, __VA_ARGS__)
#define PERCH_EACH_9(f, p, x, ...) f(x, 9) PERCH_EACH_8(f, p, __VA_ARGS__)
#define PERCH_EACH_10(f, p, x, ...) f(x, 10) PERCH_EACH_9(f, p, __VA_ARGS__)
#define PERCH_EACH_11(f, p, x, ...) f(x, 11) PERCH_EACH_10(f, p, __VA_ARGS__)
#define PERCH_EACH_12(f, p, x, ...) f(x, 12) PERCH_EACH_11(f, p, __VA_ARGS__)
#define PERCH_EACH_PICK(p, a, b, c, d, e, f, g, h, i, j, k, l, n, ...) PERCH_EACH_##n
#define PERCH_EACH(f, ...) \
	PERCH_EACH_PICK(__VA_ARGS__, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0, 0)(f, __VA_ARGS__)
/* clang-format on */

#endif
