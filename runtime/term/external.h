/* The tags of Erlang's external term format. */
#ifndef TERM_EXTERNAL_H
#define TERM_EXTERNAL_H

#include <perch/external.h>

#include "term/term.h"

enum external_tag {
	EXT_FLOAT = 70,
	EXT_BITS = 77,
	EXT_COMPRESSED = 80,
	EXT_PID = 88,
	EXT_PORT = 89,
	EXT_REF = 90,
	EXT_BYTE = 97,
	EXT_INT32 = 98,
	EXT_OLD_FLOAT = 99,
	EXT_LATIN1_ATOM = 100,
	EXT_OLDEST_REF = 101,
	EXT_OLD_PORT = 102,
	EXT_OLD_PID = 103,
	EXT_SMALL_TUPLE = 104,
	EXT_LARGE_TUPLE = 105,
	EXT_NIL = 106,
	EXT_STRING = 107,
	EXT_LIST = 108,
	EXT_BINARY = 109,
	EXT_SMALL_BIG = 110,
	EXT_LARGE_BIG = 111,
	EXT_CLOSURE = 112,
	EXT_EXPORT = 113,
	EXT_OLD_REF = 114,
	EXT_SMALL_LATIN1_ATOM = 115,
	EXT_MAP = 116,
	EXT_ATOM = 118,
	EXT_SMALL_ATOM = 119,
	EXT_WIDE_PORT = 120,
	EXT_VERSION = 131,
};

/* The format orders the bytes of an integer's magnitude as both supported processors do. */
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "limbs are copied as bytes");

#endif
