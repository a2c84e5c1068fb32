/* The rings and bells between the daemon and a client. */
#include "control/channel.h"

#include <errno.h>
#include <string.h>

#include <perch/external.h>

#include "os/futex.h"

static_assert(sizeof(struct channel_cell) == CACHE_LINE, "a cell crosses cores in one transfer");

void channel_format(struct channel_memory *memory)
{
	for (uint32_t i = 0; i < CHANNEL_CELLS; i++) {
		store_relaxed(&memory->client.cells[i].sequence, i);
		store_relaxed(&memory->daemon.cells[i].sequence, i);
	}
}

int channel_put(struct channel *channel, struct channel_header header, perch_term to,
		perch_term term)
{
	ssize_t to_size = to ? perch_encoded_size(to) : 0, term_size = perch_encoded_size(term);
	size_t total = sizeof(header) + to_size + term_size;
	uint32_t size = (uint32_t)total;
	unsigned char *at;

	if (to_size < 0 || term_size < 0)
		return (int)min(to_size, term_size);
	if (total > CHANNEL_RECORD_MAX)
		return -E2BIG;
	at = spool_append(&channel->output, sizeof(size) + size);
	if (!at)
		return -ENOMEM;
	at = mempcpy(at, &size, sizeof(size));
	at = mempcpy(at, &header, sizeof(header));
	if ((!to || perch_encode(to, at, to_size) > 0) &&
	    perch_encode(term, at + to_size, term_size) > 0)
		return 0;
	channel->output.tail -= sizeof(size) + size;
	return -ENOMEM;
}

/* The free cells, or -EPROTO. The other side's line is read only when the ring seems full. */
static int room(struct channel *channel)
{
	uint32_t used;

	/* Pairs with the release in channel_fill(): those cells have been copied. */
	if (channel->written - channel->known_consumed >= CHANNEL_CELLS)
		channel->known_consumed = load_acquire(&channel->theirs->consumed);
	used = channel->written - channel->known_consumed;
	return used > CHANNEL_CELLS ? -EPROTO : (int)(CHANNEL_CELLS - used);
}

static void write_cell(struct channel *channel)
{
	struct channel_cell *cell = &channel->mine->cells[channel->written % CHANNEL_CELLS];
	unsigned char *front = spool_front(&channel->output);
	uint32_t remaining, size;

	memcpy(&remaining, front, sizeof(remaining));
	size = min(remaining, (uint32_t)CHANNEL_CELL_BYTES);
	memcpy(cell->data, front + sizeof(remaining), size);
	store_relaxed(&cell->remaining, remaining);
	store_release(&cell->sequence, channel->written++ + CHANNEL_CELLS);
	/* What is left of the record gets a size in front again. */
	remaining -= size;
	memcpy(front + size, &remaining, sizeof(remaining));
	spool_drop(&channel->output, remaining ? size : size + sizeof(remaining));
}

int channel_flush(struct channel *channel)
{
	int cells = 0;

	for (; spool_size(&channel->output) && cells < CHANNEL_CELLS; cells++) {
		int free_cells = room(channel);

		if (free_cells <= 0)
			return free_cells ?: cells;
		write_cell(channel);
	}
	return cells;
}

static struct channel_cell *next_cell(const struct channel *channel)
{
	return &channel->theirs->cells[channel->read % CHANNEL_CELLS];
}

/* Returns 1, 0 if there is none yet, or an error. */
static int read_cell(struct channel *channel)
{
	struct channel_cell *cell = next_cell(channel);
	/* Pairs with the release in write_cell(). */
	uint32_t sequence = load_acquire(&cell->sequence), remaining, size;
	unsigned char *to;

	if (sequence != channel->read + CHANNEL_CELLS)
		return sequence == channel->read ? 0 : -EPROTO;
	remaining = load_relaxed(&cell->remaining);
	if (channel->missing ?
		    remaining != channel->missing :
		    remaining < sizeof(struct channel_header) || remaining > CHANNEL_RECORD_MAX)
		return -EPROTO;
	size = min(remaining, (uint32_t)CHANNEL_CELL_BYTES);
	to = spool_append(&channel->input, size);
	if (!to)
		return -ENOMEM;
	memcpy(to, cell->data, size);
	channel->missing = remaining - size;
	channel->read++;
	return 1;
}

int channel_fill(struct channel *channel)
{
	int cells = 0, got = 1;

	while (got > 0 && cells < CHANNEL_CELLS && !channel_has_record(channel)) {
		got = read_cell(channel);
		cells += got > 0;
	}
	if (cells)
		store_release(&channel->mine->consumed, channel->read);
	return got < 0 ? got : cells;
}

bool channel_ring(struct channel_side *side)
{
	atomic_fetch_add(&side->bell, 1);
	return futex_wake_shared(&side->bell, 1) > 0;
}

bool channel_notify(struct channel *channel)
{
	struct channel_side *theirs = channel->theirs;

	/* Pairs with the fence in channel_doze(): they see our cells, or we see them asleep. */
	atomic_thread_fence(memory_order_seq_cst);
	return !load_relaxed(&theirs->asleep) || !atomic_exchange(&theirs->asleep, 0) ||
	       channel_ring(theirs);
}

bool channel_doze(struct channel *channel, bool for_input)
{
	store_relaxed(&channel->mine->asleep, 1);
	/* Pairs with the fence in channel_notify(). */
	atomic_thread_fence(memory_order_seq_cst);
	if (!(for_input && load_relaxed(&next_cell(channel)->sequence) != channel->read) &&
	    !(spool_size(&channel->output) && room(channel)))
		return true;
	store_relaxed(&channel->mine->asleep, 0);
	return false;
}

void channel_free(struct channel *channel)
{
	spool_free(&channel->input);
	spool_free(&channel->output);
}
