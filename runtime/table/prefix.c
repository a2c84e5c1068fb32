/*
 * Writing a key as a string of bits that sorts as it does. Where the code for a term would not fit,
 * or would not tell it from all others, the string stops, and zeros follow.
 */
#include "table/prefix.h"

#include "term/number.h"

#define MAGNITUDE_BITS 62

enum rank {
	RANK_NUMBER = PREFIX_RANK_NUMBER,
	RANK_ATOM,
	RANK_OPAQUE, /* references, funs, ports and pids */
	RANK_TUPLE,
	RANK_MAP,
	RANK_NIL,
	RANK_CONS,
	RANK_BITS,
	RANK_HIGHEST,
};

struct writer {
	uint64_t bits;
	unsigned int room;
};

/* Each of these returns whether the string goes on. */

static bool put(struct writer *writer, uint64_t value, unsigned int count)
{
	unsigned int taken = min(count, writer->room);

	writer->room -= taken;
	if (taken)
		writer->bits |= (value >> (count - taken) & ((UINT64_C(1) << taken) - 1))
				<< (writer->room + 1);
	return taken == count;
}

static bool put_integer(struct writer *writer, int64_t value)
{
	uint64_t magnitude = value < 0 ? ~value : value;
	unsigned int length = magnitude ? 64 - __builtin_clzll(magnitude) : 0;

	return put(writer,
		   value < 0 ? PREFIX_LENGTH_OF_ZERO - 1 - length : PREFIX_LENGTH_OF_ZERO + length,
		   PREFIX_LENGTH_BITS) &&
	       put(writer, value, length ? length - 1 : 0);
}

/* An integer and a float that are level get the same code. */
static bool put_number(struct writer *writer, perch_term number)
{
	const int64_t limit = INT64_C(1) << MAGNITUDE_BITS;
	int64_t whole;
	double real;

	if (perch_get_int(number, &whole) && whole >= -limit && whole < limit)
		return put_integer(writer, whole) && put(writer, 0, 1);
	if (!perch_get_float(number, &real) || real < -(double)limit || real >= (double)limit) {
		put(writer, term_compare(number, PERCH_SMALL(0)) < 0 ? 0 : UINT64_MAX,
		    PREFIX_LENGTH_BITS);
		return false;
	}
	whole = (int64_t)real;
	whole -= (double)whole > real;
	if (!put_integer(writer, whole))
		return false;
	if ((double)whole == real)
		return put(writer, 0, 1);
	/* The subtraction may round up to 1. */
	put(writer, 1, 1);
	put(writer, min((uint64_t)((real - (double)whole) * 0x1p52), (UINT64_C(1) << 52) - 1), 52);
	return false;
}

static bool put_bytes(struct writer *writer, const unsigned char *bytes, size_t size)
{
	for (size_t i = 0; i < size; i++)
		if (!put(writer, 0x100 | bytes[i], 9))
			return false;
	return put(writer, 0, 1);
}

static bool put_term(struct writer *writer, perch_term term);

static bool put_tuple(struct writer *writer, perch_term tuple)
{
	const size_t many = 15, arity = perch_tuple_size(tuple);

	if (!put(writer, min(arity, many), 4) || arity >= many)
		return false;
	for (size_t i = 0; i < arity; i++)
		if (!put_term(writer, term_tuple_elements(tuple)[i]))
			return false;
	return true;
}

static enum rank rank_of(perch_term term)
{
	if (perch_is_number(term))
		return RANK_NUMBER;
	if (perch_is_atom(term))
		return RANK_ATOM;
	if (perch_is_tuple(term))
		return RANK_TUPLE;
	if (perch_is_bitstring(term))
		return RANK_BITS;
	if (perch_is_list(term))
		return term == PERCH_NIL ? RANK_NIL : RANK_CONS;
	if (perch_is_map(term))
		return RANK_MAP;
	return term == BOUND_HIGHEST ? RANK_HIGHEST : RANK_OPAQUE;
}

/* Every level writes a rank, so it recurses at most sixteen deep. */
static bool put_term(struct writer *writer, perch_term term)
{
	enum rank rank = rank_of(term);
	const char *name;
	size_t size;

	if (term == BOUND_LOWEST || !put(writer, rank, PREFIX_RANK_BITS))
		return false;
	switch (rank) {
	case RANK_NUMBER:
		return put_number(writer, term);
	case RANK_ATOM:
		name = perch_atom_name(term, &size);
		return put_bytes(writer, (const unsigned char *)name, size);
	case RANK_TUPLE:
		return put_tuple(writer, term);
	case RANK_CONS:
		return put_term(writer, perch_head(term)) && put_term(writer, perch_tail(term));
	case RANK_BITS:
		return put_bytes(writer, perch_binary_data(term), perch_binary_size(term)) &&
		       perch_is_binary(term);
	default:
		return rank == RANK_NIL;
	}
}

uint64_t prefix_of_any(perch_term key)
{
	struct writer writer = { .room = 63 };

	return put_term(&writer, key) ? writer.bits | PREFIX_EXACT : writer.bits;
}
