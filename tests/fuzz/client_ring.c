/*
 * A client's rings. The input is the position that both start from, then steps, in which the peer
 * writes what it likes to its half of the memory. Our side must take just the records that keep the
 * rules, and never write over a cell that the peer has not claimed to have read.
 */
#include "control/channel.h"
#include "fuzz/fuzz.h"

#define RING_BYTES ((size_t)CHANNEL_CELLS * CHANNEL_CELL_BYTES)
#define PUT_BYTES_MAX (3 * RING_BYTES / 2)

enum step {
	PEER_WRITES_CELL, /* a skew of the sequence (1 byte), the size (4), the data (56) */
	PEER_CLAIMS_READ, /* cells, counted from the last that we wrote (2) */
	PEER_READS,
	WE_READ,
	WE_PUT, /* the size of a binary, or 255 for as much as the ring holds (1) */
	STEP_COUNT,
};

struct trial {
	struct fuzz_bytes input;
	struct channel ours, peer;
	bool broken;

	/* What the peer has written, and what the rules make of it. */
	uint32_t written, missing;
	bool cheated; /* and then @written has stopped */
	struct spool accepted;

	uint32_t put, got; /* our records */
	size_t put_bytes;
	bool lied; /* about what it has read */
};

static struct channel_memory memory;

static void take(struct trial *trial, void *to, size_t size)
{
	size = min(size, trial->input.size);
	memcpy(to, trial->input.data, size);
	trial->input.data += size;
	trial->input.size -= size;
}

static uint32_t take_number(struct trial *trial, size_t size)
{
	uint32_t number = 0;

	take(trial, &number, size);
	return number;
}

static void peer_writes_cell(struct trial *trial)
{
	struct channel_cell *cell = &memory.client.cells[trial->written % CHANNEL_CELLS];
	int8_t skew = (int8_t)take_number(trial, 1);
	uint32_t remaining = take_number(trial, 4);
	uint32_t size = min(remaining, (uint32_t)CHANNEL_CELL_BYTES);
	bool may_start = remaining >= sizeof(struct channel_header) &&
			 remaining <= CHANNEL_RECORD_MAX;

	if (trial->cheated || trial->written - trial->ours.read == CHANNEL_CELLS)
		return;
	take(trial, cell->data, size);
	store_relaxed(&cell->remaining, remaining);
	store_relaxed(&cell->sequence, trial->written + CHANNEL_CELLS + skew);
	trial->cheated = skew || (trial->missing ? remaining != trial->missing : !may_start);
	if (trial->cheated)
		return;
	memcpy(spool_append(&trial->accepted, size), cell->data, size);
	trial->missing = remaining - size;
	trial->written++;
}

static void we_read(struct trial *trial)
{
	struct channel *ours = &trial->ours;
	int cells;

	while ((cells = channel_fill(ours)) > 0 && channel_has_record(ours)) {
		size_t size = spool_size(&ours->input);

		CHECK(size >= sizeof(struct channel_header) &&
		      size <= spool_size(&trial->accepted));
		CHECK(!memcmp(spool_front(&ours->input), spool_front(&trial->accepted), size));
		spool_drop(&ours->input, size);
		spool_drop(&trial->accepted, size);
	}
	CHECK(ours->read == trial->written && ours->missing == trial->missing);
	/* A full ring is read in one call, which stops before the next cell. */
	CHECK(trial->cheated ? cells == -EPROTO || cells == CHANNEL_CELLS : cells >= 0);
	trial->broken = cells < 0;
}

static void we_put(struct trial *trial, struct perch_heap *heap)
{
	static const char zeros[RING_BYTES];
	struct channel *ours = &trial->ours;
	size_t number = take_number(trial, 1), size = number == UINT8_MAX ? RING_BYTES : number;
	struct channel_header header = { CHANNEL_MESSAGE, trial->put, (int64_t)size };
	int cells;

	if (trial->put_bytes + size <= PUT_BYTES_MAX) {
		CHECK(!channel_put(ours, header, PERCH_NONE, perch_binary(heap, zeros, size)));
		trial->put_bytes += size;
		trial->put++;
	}
	cells = channel_flush(ours);
	trial->broken = cells < 0;
	if (trial->broken)
		CHECK(cells == -EPROTO && trial->lied);
	else
		CHECK(ours->written - ours->known_consumed <= CHANNEL_CELLS);
}

static void peer_reads(struct trial *trial, struct perch_heap *heap)
{
	struct spool *input = &trial->peer.input;
	struct channel_header header;
	perch_term term;
	int cells;

	while ((cells = channel_fill(&trial->peer)) > 0 && channel_has_record(&trial->peer)) {
		memcpy(&header, spool_front(input), sizeof(header));
		spool_drop(input, sizeof(header));
		CHECK(perch_decode(heap, spool_front(input), spool_size(input), &term, NULL) ==
		      (ssize_t)spool_size(input));
		CHECK(header.id == trial->got++ && perch_binary_size(term) == (size_t)header.value);
		spool_drop(input, spool_size(input));
	}
	CHECK(cells >= 0 && trial->peer.read == trial->ours.written);
	CHECK(spool_size(&trial->ours.output) || trial->got == trial->put);
}

static struct channel open_side(struct channel_side *mine, struct channel_side *theirs,
				uint32_t start)
{
	for (uint32_t i = 0; i < CHANNEL_CELLS; i++)
		store_relaxed(&mine->cells[(start + i) % CHANNEL_CELLS].sequence, start + i);
	store_relaxed(&mine->consumed, start);
	return (struct channel){ mine, theirs, .read = start, .written = start,
				 .known_consumed = start };
}

static void run(struct perch_heap *heap, struct fuzz_bytes input)
{
	struct trial trial = { .input = input };

	trial.written = take_number(&trial, 4);
	trial.ours = open_side(&memory.daemon, &memory.client, trial.written);
	trial.peer = open_side(&memory.client, &memory.daemon, trial.written);
	while (trial.input.size && !trial.broken) {
		enum step step = take_number(&trial, 1) % STEP_COUNT;

		if (step == PEER_WRITES_CELL) {
			peer_writes_cell(&trial);
		} else if (step == PEER_CLAIMS_READ) {
			store_relaxed(&memory.client.consumed,
				      trial.ours.written + (int16_t)take_number(&trial, 2));
			trial.lied = true;
		} else if (step == WE_READ) {
			we_read(&trial);
		} else if (step == WE_PUT) {
			we_put(&trial, heap);
		} else if (!trial.lied) {
			peer_reads(&trial, heap);
		}
	}
	we_read(&trial);
	channel_free(&trial.ours);
	channel_free(&trial.peer);
	spool_free(&trial.accepted);
}

const struct fuzz_target fuzz_target = { "client_ring", FUZZ_BYTES, run };
