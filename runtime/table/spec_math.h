/* Erlang's arithmetic, for match specifications. */
#ifndef TABLE_SPEC_MATH_H
#define TABLE_SPEC_MATH_H

#include "table/spec.h"

/* Past this size of an integer, an operation other than + or - fails the select with -E2BIG. */
#define SPEC_INTEGER_BITS 4096

enum math_operation {
	/* For spec_arithmetic(), of two numbers. */
	MATH_ADD,
	MATH_SUBTRACT,
	MATH_MULTIPLY,
	MATH_DIVIDE,
	/* Likewise, of two integers. */
	MATH_DIV,
	MATH_REM,
	MATH_AND,
	MATH_OR,
	MATH_XOR,
	MATH_SHIFT_LEFT,
	MATH_SHIFT_RIGHT,
	/* For spec_convert(), of one number. */
	MATH_PLUS,
	MATH_NEGATE,
	MATH_ABS,
	MATH_NOT,
	MATH_FLOAT,
	MATH_TRUNC,
	MATH_ROUND,
	MATH_FLOOR,
	MATH_CEIL,
};

perch_term spec_arithmetic(const struct spec_call *call);
perch_term spec_convert(const struct spec_call *call);

#endif
