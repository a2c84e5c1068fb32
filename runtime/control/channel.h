/*
 * The memory that the daemon shares with one client: a ring in each direction, and a bell for each
 * side. Clients are built with this file too.
 *
 * A ring is made of cells of one cache line, each with its own sequence number, so that a small
 * record crosses cores in one transfer. A record takes as many cells as it needs, and may be larger
 * than the ring. Neither side trusts the other: each keeps its positions to itself, reads a shared
 * word once, and copies a record out before it looks inside.
 */
#ifndef CONTROL_CHANNEL_H
#define CONTROL_CHANNEL_H

#include <perch/term.h>

#include "control/frame.h"
#include "control/spool.h"
#include "os/compiler.h"

#define CHANNEL_VERSION 1
#define CHANNEL_CELLS 8192
#define CHANNEL_CELL_BYTES 56
#define CHANNEL_RECORD_MAX FRAME_BODY_MAX

struct channel_cell {
	_Atomic uint32_t sequence; /* its position in the stream, plus CHANNEL_CELLS once written */
	_Atomic uint32_t remaining; /* bytes of the record, from this cell on */
	unsigned char data[CHANNEL_CELL_BYTES];
};

/* What one side writes; the other only clears @asleep and rings @bell. */
struct channel_side {
	_Atomic uint32_t asleep __cacheline_aligned;
	_Atomic uint32_t bell; /* a futex that counts */
	_Atomic uint32_t closed;
	_Atomic uint32_t consumed __cacheline_aligned; /* cells of the other's ring */
	struct channel_cell cells[CHANNEL_CELLS] __cacheline_aligned;
};

struct channel_memory {
	struct channel_side client, daemon;
};

enum channel_kind {
	/* From the client. All but the last are followed by a destination; all end with a term. */
	CHANNEL_SEND,
	CHANNEL_CAST,
	CHANNEL_CALL,
	CHANNEL_REGISTER,
	/* From the daemon, followed by a term. */
	CHANNEL_MESSAGE,
	CHANNEL_REPLY,
};

/* The start of a record. Terms follow in the external format. */
struct channel_header {
	uint32_t kind;
	uint32_t id; /* pairs a reply with its request */
	int64_t value; /* a call's timeout, or a reply's error */
};

/* One side's private view. */
struct channel {
	struct channel_side *mine, *theirs;
	uint32_t read, written, known_consumed; /* in cells */
	uint32_t missing; /* bytes of the record in @input */
	struct spool input;
	struct spool output; /* records not yet in the ring, each after its size */
};

/* For the daemon, on memory that is all zeroes. */
void channel_format(struct channel_memory *memory);

/* Queues a record for channel_flush(). @to may be PERCH_NONE. 0, -EINVAL, -E2BIG or -ENOMEM. */
int channel_put(struct channel *channel, struct channel_header header, perch_term to,
		perch_term term);

/* Moves queued records into the ring as far as they fit. Returns how many cells, or -EPROTO. */
int channel_flush(struct channel *channel);

/* Copies cells to @input, up to the end of a record. Returns how many, -EPROTO or -ENOMEM. */
int channel_fill(struct channel *channel);

/* If so, the record is all of @input, at least a header long, and the caller drops it. */
static inline bool channel_has_record(const struct channel *channel)
{
	return !channel->missing && spool_size(&channel->input);
}

/* Wakes the other side if it sleeps, as is due after moving cells. False if it did not respond. */
bool channel_notify(struct channel *channel);

/* Rings a side's bell, asleep or not. Returns whether a thread was waiting on it. */
bool channel_ring(struct channel_side *side);

/*
 * Asks for the bell to be rung when there is something to do: room for queued output or, if
 * @for_input, a cell to read. Returns false, without asking, if there is already.
 */
bool channel_doze(struct channel *channel, bool for_input);

void channel_free(struct channel *channel);

#endif
