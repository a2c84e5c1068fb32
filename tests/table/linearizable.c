/*
 * Actors work on a few keys at once, while another makes the index grow and shrink around them.
 * Their history must have an order that respects real time and that a plain model can explain.
 */
#include "table/fixture.h"
#include "term/random.h"
#include "term/term.h"

#define ACTORS 3
#define KEYS 3
#define KEY_SPACING 700
#define EVENTS SCALED(30000)
#define VALUE_BITS 3
#define VALUE_MAX 7
#define SEEN_SLOTS (1 << 20)

/* The values under a key, oldest first, as digits. Removals keep it far from overflowing. */
typedef unsigned __int128 values_t;

enum action {
	LOOKUP,
	INSERT,
	INSERT_NEW,
	INSERT_ALL,
	INSERT_ALL_NEW,
	DELETE,
	DELETE_OBJECT,
	TAKE,
	COUNT, /* sets only, from here */
	SWAP,
	CLEAR,
};

struct event {
	enum action action;
	unsigned int key, value, expected;
	uint64_t called, returned;
	values_t result;
};

static struct event history[ACTORS][EVENTS];
static _Atomic uint64_t ticks;
static _Atomic bool finished;

RUNTIME_FIXTURE(histories, .schedulers = ACTORS + 1, .pinning = PERCH_PIN_NEVER);

/* Ordering here would hide races from ThreadSanitizer. */
static uint64_t tick(void)
{
	return atomic_fetch_add_explicit(&ticks, 1,
					 HAVE_TSAN ? memory_order_relaxed : memory_order_seq_cst);
}

static int64_t key_number(unsigned int key)
{
	return key % KEYS * KEY_SPACING;
}

static values_t digits_of(perch_term rows)
{
	values_t values = 0;
	perch_term row;

	perch_list_for_each(row, rows)
		values = values << VALUE_BITS | int_at(row, 1);
	return values;
}

static values_t perform(struct perch_actor *me, perch_term table, const struct event *event)
{
	int64_t number = key_number(event->key);
	perch_term key = PERCH_SMALL(number), row = pair(me, number, event->value), result;
	perch_term rows = perch_list(me, row, pair(me, key_number(event->key + 1), event->value),
				     pair(me, key_number(event->key + 2), event->value));

	switch (event->action) {
	case LOOKUP:
		return digits_of(rows_of(me, table, key));
	case INSERT:
	case INSERT_ALL:
		return -perch_table_insert(me, table, event->action == INSERT ? row : rows);
	case INSERT_NEW:
	case INSERT_ALL_NEW:
		return -perch_table_insert_new(me, table, event->action == INSERT_NEW ? row : rows);
	case DELETE:
		return -perch_table_delete(me, table, key);
	case DELETE_OBJECT:
		return -perch_table_delete_object(me, table, row);
	case TAKE:
		REQUIRE(me, !perch_table_take(me, table, key, &result));
		return digits_of(result);
	case COUNT:
		REQUIRE(me, !perch_table_update_counter(me, table, key,
							perch_format(me, "{2, 1, 7, 1}"),
							pair(me, 0, 0), &result));
		return perch_small_value(result);
	case SWAP:
		return -perch_table_compare_swap(me, table, pair(me, number, event->expected), row);
	default:
		return -perch_table_clear(me, table);
	}
}

static void act(struct perch_actor *me, perch_term argument)
{
	perch_term table = perch_tuple_at(argument, 0);
	struct term_random random = { .state = test_seed() * 1000 + int_at(argument, 1) };
	unsigned int actions = info_of(me, table).type < PERCH_TABLE_BAG ? CLEAR : COUNT;

	for (int i = 0; i < EVENTS; i++) {
		struct event *event = &history[int_at(argument, 1)][i];

		event->action = random_below(&random, 3) ? random_below(&random, actions) : LOOKUP;
		if (!random_below(&random, 5000))
			event->action = CLEAR;
		event->key = random_below(&random, KEYS);
		event->value = 1 + random_below(&random, VALUE_MAX);
		event->expected = 1 + random_below(&random, VALUE_MAX);
		event->called = tick();
		event->result = perform(me, table, event);
		event->returned = tick();
		perch_collect(me);
		/* Where cores are short, a thread that wakes stops another in mid-operation. */
		if (!random_below(&random, 100))
			usleep(1);
	}
}

PERCH_BEHAVIOUR(participant, .run = act);

static void churn(struct perch_actor *me, perch_term table)
{
	for (int64_t i = 0; !atomic_load(&finished); i++) {
		int64_t key = i * 37 % (KEYS * KEY_SPACING);

		if (key % KEY_SPACING && i / (KEYS * KEY_SPACING) % 2)
			perch_table_delete(me, table, PERCH_SMALL(key));
		else if (key % KEY_SPACING)
			perch_table_insert(me, table, pair(me, key, 0));
		perch_collect(me);
	}
}

PERCH_BEHAVIOUR(churner, .run = churn);

/* A point in the search: how far each actor has come, and what the table then holds. */
struct state {
	values_t values[KEYS];
	unsigned int done[ACTORS], next_actor;
};

static values_t without(values_t values, unsigned int value)
{
	values_t kept = 0;

	for (unsigned int shift = 0; values; values >>= VALUE_BITS) {
		if ((values & VALUE_MAX) != value) {
			kept |= (values & VALUE_MAX) << shift;
			shift += VALUE_BITS;
		}
	}
	return kept;
}

static values_t model_insert(enum perch_table_type type, values_t *values, unsigned int count,
			     unsigned int value, bool only_new)
{
	for (unsigned int i = 0; i < count; i++)
		if (only_new && values[i])
			return EEXIST;
	for (unsigned int i = 0; i < count; i++) {
		if (type < PERCH_TABLE_BAG)
			values[i] = value;
		else if (type != PERCH_TABLE_BAG || without(values[i], value) == values[i])
			values[i] = values[i] << VALUE_BITS | value;
	}
	return 0;
}

static values_t model(enum perch_table_type type, values_t *all, const struct event *event)
{
	values_t *values = &all[event->key], before = *values;

	switch (event->action) {
	case LOOKUP:
		return before;
	case INSERT:
	case INSERT_NEW:
		return model_insert(type, values, 1, event->value, event->action == INSERT_NEW);
	case INSERT_ALL:
	case INSERT_ALL_NEW:
		return model_insert(type, all, KEYS, event->value, event->action == INSERT_ALL_NEW);
	case DELETE:
	case DELETE_OBJECT:
		*values = event->action == DELETE ? 0 : without(before, event->value);
		return *values == before ? ENOENT : 0;
	case TAKE:
		*values = 0;
		return before;
	case COUNT:
		*values = before % VALUE_MAX + 1;
		return *values;
	case SWAP:
		if (before != event->expected)
			return before ? ESTALE : ENOENT;
		*values = event->value;
		return 0;
	default:
		memset(all, 0, KEYS * sizeof(*all));
		return 0;
	}
}

/* Takes an actor's next event, unless another had returned before it or the model disagrees. */
static bool advance(enum perch_table_type type, struct state *state, unsigned int actor)
{
	const struct event *event = &history[actor][state->done[actor]];

	if (state->done[actor] == EVENTS)
		return false;
	for (unsigned int other = 0; other < ACTORS; other++)
		if (state->done[other] < EVENTS &&
		    history[other][state->done[other]].returned < event->called)
			return false;
	state->done[actor]++;
	state->next_actor = 0;
	return model(type, state->values, event) == event->result;
}

/* It may forget a state, which only costs time. */
static bool is_new(uint64_t *seen, const struct state *state)
{
	uint64_t hash = term_hash_bytes(state, sizeof(*state), 1);
	bool known = seen[hash % SEEN_SLOTS] == hash;

	seen[hash % SEEN_SLOTS] = hash;
	return !known;
}

/* Wing and Gong's search, with Lowe's memory of the states that have been tried. */
static bool is_linearizable(enum perch_table_type type)
{
	struct state *path = calloc(ACTORS * EVENTS + 1, sizeof(*path));
	uint64_t *seen = calloc(SEEN_SLOTS, sizeof(*seen));
	int depth = 0;

	while (depth >= 0 && depth < ACTORS * EVENTS) {
		unsigned int actor = path[depth].next_actor++;

		if (actor == ACTORS) {
			depth--;
			continue;
		}
		path[depth + 1] = path[depth];
		depth += advance(type, &path[depth + 1], actor) && is_new(seen, &path[depth + 1]);
	}
	free(seen);
	free(path);
	return depth >= 0;
}

static unsigned int count_overlaps(void)
{
	unsigned int count = 0;

	for (unsigned int actor = 0; actor < ACTORS; actor++)
		for (int i = 0; i < EVENTS; i++)
			count += history[actor][i].returned > history[actor][i].called + 1;
	return count;
}

TEST_F(histories, are_linearizable)
{
	struct perch_actor *me = self->me;

	for (int type = 0; type < TYPE_COUNT; type++) {
		perch_term table = public_table(me, type), actors[ACTORS], noise;

		atomic_store(&finished, false);
		noise = start_on(me, ACTORS, &churner, table);
		for (int i = 0; i < ACTORS; i++)
			actors[i] = start_on(me, i, &participant,
					     perch_tuple(me, table, PERCH_SMALL(i)));
		for (int i = 0; i < ACTORS; i++)
			EXPECT_TERM("normal", join(me, actors[i]));
		atomic_store(&finished, true);
		EXPECT_TERM("normal", join(me, noise));
		TH_LOG("type %d: %u of %d operations overlapped", type, count_overlaps(),
		       ACTORS * EVENTS);
		EXPECT_TRUE(is_linearizable(type));
	}
}

TEST(the_checker_rejects_a_stale_read)
{
	for (unsigned int actor = 0; actor < ACTORS; actor++)
		for (int i = 0; i < EVENTS; i++)
			history[actor][i] = (struct event){ .key = 1,
							    .called = 10 * i + 1,
							    .returned = 10 * i + 9 };
	history[0][5] = (struct event){ INSERT, 0, 3, .called = 51, .returned = 59 };
	history[1][5].key = 0;
	EXPECT_TRUE(is_linearizable(PERCH_TABLE_SET));
	history[1][6].key = 0;
	EXPECT_FALSE(is_linearizable(PERCH_TABLE_SET));
}

TEST_HARNESS_MAIN
