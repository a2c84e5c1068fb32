/* Runs the same test bodies as actors, as plain threads, or as a mix of the two. */
#ifndef TESTS_ORWL_CAST_H
#define TESTS_ORWL_CAST_H

#include <assert.h>
#include <perch/perch.h>
#include <pthread.h>
#include <stdlib.h>

#define PATIENCE_MS 60000

enum cast {
	ACTORS,
	THREADS,
	MIXED
};

struct player {
	void (*body)(struct perch_actor *self, int index, void *context);
	int index;
	void *context;
	perch_term pid; /* PERCH_NONE for a thread */
	pthread_t thread;
};

static void player_run(struct perch_actor *self, perch_term address)
{
	const struct player *player = (void *)(uintptr_t)perch_small_value(address);

	player->body(self, player->index, player->context);
}

PERCH_BEHAVIOUR(player_actor, .run = player_run);

static inline void *player_thread(void *argument)
{
	const struct player *player = argument;

	player->body(NULL, player->index, player->context);
	return NULL;
}

/* @self is the test's attached thread, which monitors the actors. */
static inline struct player *players_start(struct perch_actor *self, enum cast cast, int count,
					   void (*body)(struct perch_actor *, int, void *),
					   void *context)
{
	struct player *players = calloc(count, sizeof(*players));

	assert(players);
	for (int i = 0; i < count; i++) {
		struct player *player = &players[i];
		perch_term spawned;
		int error;

		*player = (struct player){ .body = body, .index = i, .context = context };
		if (cast == THREADS || (cast == MIXED && i % 3 == 1)) {
			error = pthread_create(&player->thread, NULL, player_thread, player);
			assert(!error);
			continue;
		}
		error = perch_spawn_with(self, &player_actor, perch_uint(self, (uintptr_t)player),
					 PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_MONITOR),
					 &spawned);
		assert(!error);
		player->pid = perch_tuple_at(spawned, 0);
	}
	return players;
}

static inline bool is_down_of(perch_term message, void *player)
{
	return perch_tuple_at(message, 3) == ((struct player *)player)->pid;
}

/* Returns whether all of them ended in time. */
static inline bool players_finish(struct perch_actor *self, struct player *players, int count)
{
	bool ended = true;

	for (int i = 0; i < count && ended; i++)
		if (players[i].pid)
			ended = perch_receive_if(self, PATIENCE_MS, is_down_of, &players[i]);
		else
			pthread_join(players[i].thread, NULL);
	free(players);
	return ended;
}

#endif
