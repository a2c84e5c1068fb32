/* The numbers of Erlang's distribution protocol, version 6. */
#ifndef DIST_PROTOCOL_H
#define DIST_PROTOCOL_H

#include "term/term.h"

#define DIST_VERSION 6

/* Extended references, pids, ports and funs; bitstrings, floats, maps, UTF-8; this handshake. */
#define DIST_FLAGS_OTP_25 UINT64_C(0x1070f94)
#define DIST_FLAGS_MONITORS UINT64_C(0x28) /* by pid, and by name */
#define DIST_FLAG_UNLINK_ID (UINT64_C(1) << 25)
#define DIST_FLAG_MANDATORY_25_DIGEST (UINT64_C(1) << 26)
#define DIST_FLAG_SPAWN (UINT64_C(1) << 32)
#define DIST_FLAG_V4_NC (UINT64_C(1) << 34)
#define DIST_FLAG_ALIAS (UINT64_C(1) << 35)

#define DIST_FLAGS_REQUIRED (DIST_FLAGS_OTP_25 | DIST_FLAG_UNLINK_ID)

/* Not "published", so the node is hidden; no atom cache and no fragments, so frames stand alone. */
#define DIST_FLAGS_OFFERED                                                           \
	(DIST_FLAGS_REQUIRED | DIST_FLAGS_MONITORS | DIST_FLAG_MANDATORY_25_DIGEST | \
	 DIST_FLAG_SPAWN | DIST_FLAG_V4_NC | DIST_FLAG_ALIAS)

/* A frame is its length, this byte, a control tuple and perhaps a payload. An empty one is a tick. */
#define DIST_LENGTH_BYTES 4
#define DIST_PASS_THROUGH 112

/* The first element of a control tuple. A traced one has a token in it too. */
enum dist_op {
	DIST_LINK = 1,
	DIST_SEND = 2,
	DIST_LINK_EXIT = 3,
	DIST_NODE_LINK = 5,
	DIST_SEND_NAMED = 6,
	DIST_GROUP_LEADER = 7,
	DIST_EXIT = 8,
	DIST_SEND_TRACED = 12,
	DIST_LINK_EXIT_TRACED = 13,
	DIST_SEND_NAMED_TRACED = 16,
	DIST_EXIT_TRACED = 18,
	DIST_MONITOR = 19,
	DIST_DEMONITOR = 20,
	DIST_DOWN = 21,
	DIST_SPAWN = 29,
	DIST_SPAWN_TRACED = 30,
	DIST_SPAWN_REPLY = 31,
	DIST_SPAWN_REPLY_TRACED = 32,
	DIST_SEND_ALIAS = 33,
	DIST_SEND_ALIAS_TRACED = 34,
	DIST_UNLINK = 35,
	DIST_UNLINK_ACK = 36,
};

/* A tuple on the C stack, which lasts until the end of the block. */
#define STACK_TUPLE(...)                                                                        \
	((perch_term)(uintptr_t)(const perch_term[]){                                           \
		PERCH_HEADER(PERCH_KIND_TUPLE,                                                  \
			     sizeof((const perch_term[]){ __VA_ARGS__ }) / sizeof(perch_term)), \
		__VA_ARGS__ })

#define DIST_CONTROL(op, ...) STACK_TUPLE(PERCH_SMALL(op), __VA_ARGS__)

/* The tag of a gen_server call whose answer goes to an alias: [alias|Ref], on the C stack. */
#define DIST_ALIAS_TAG(ref) \
	((uintptr_t)(const perch_term[]){ PERCH_ATOM("alias"), ref } + PERCH_TAG_CONS)

/* The reference in such a tag, or PERCH_NONE. */
static inline perch_term dist_alias_of(perch_term tag)
{
	return perch_head(tag) == PERCH_ATOM("alias") && perch_is_ref(perch_tail(tag)) ?
		       perch_tail(tag) :
		       PERCH_NONE;
}

/* Numbers on the wire are big-endian. */
static inline uint64_t dist_load(const unsigned char *bytes, size_t size)
{
	uint64_t value = 0;

	for (size_t i = 0; i < size; i++)
		value = value << 8 | bytes[i];
	return value;
}

static inline unsigned char *dist_store(unsigned char *bytes, uint64_t value, size_t size)
{
	for (size_t i = size; i-- > 0; value >>= 8)
		bytes[i] = (unsigned char)value;
	return bytes + size;
}

#endif
