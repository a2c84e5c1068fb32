/*
 * A scenario uses a part of the runtime while one allocation fails. It may get an error, and then
 * gives up; but it must get no wrong answer, and wait for nothing in vain, so it sets no timeouts.
 * It links to the actors that it needs, and they must all be gone once it has ended.
 */
#ifndef TESTS_STARVE_SCENARIO_H
#define TESTS_STARVE_SCENARIO_H

#include <errno.h>
#include <perch/perch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "os/compiler.h"

#define FOREVER PERCH_INFINITY

struct scenario {
	void (*play)(struct perch_actor *self);
	/* Undoes what outlasts the scenario's actor, wherever that gave up. It may run again. */
	void (*tidy)(struct perch_actor *self);
	struct perch_options options;
	bool attached; /* it is played by a thread, not by an actor */
	bool from_start; /* starting the runtime may fail too, and each trial has a new process */
	bool crashes; /* some of its actors are meant to */
};

/* An empty folder for the files of all trials. */
extern char scenario_folder[];

/* Plays @scenario once for each allocation to fail. Returns how many of those trials went wrong. */
int starve(const struct scenario *scenario);

void give_up(struct perch_actor *self, const char *file, int line) __attribute__((noreturn));
void wrong(const char *file, int line, const char *what) __attribute__((noreturn));
void check_text(const char *file, int line, perch_term term, const char *text);
perch_term parse_spared(perch_ctx ctx, const char *text);

/* A term or condition that only the failed allocation may keep from being true. */
#define NEED(value)                                        \
	({                                                 \
		perch_term needed_ = (value);              \
		if (!needed_)                              \
			give_up(self, __FILE__, __LINE__); \
		needed_;                                   \
	})

/* The same for a call that returns 0 or an error. */
#define TRY(call) ((void)NEED(!(call)))

/* What must hold whatever has failed. */
#define SURE(condition) ((condition) ? (void)0 : wrong(__FILE__, __LINE__, #condition))
#define SAME(term, text) check_text(__FILE__, __LINE__, term, text)

/* A term from its text, made without fail. */
#define T(text) parse_spared(self, text)

#define NEXT_MESSAGE() NEED(perch_receive(self, FOREVER))

/* Starts a linked actor, with further fields of struct perch_spawn_options. */
#define SPAWN(behaviour, argument, more_flags, ...)                                                \
	({                                                                                         \
		perch_term pid_;                                                                   \
		TRY(perch_spawn_with(self, behaviour, argument,                                    \
				     PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_LINK | (more_flags), \
							 __VA_ARGS__),                             \
				     &pid_));                                                      \
		pid_;                                                                              \
	})

#define CALL(to, request)                                             \
	({                                                            \
		perch_term reply_;                                    \
		TRY(perch_call(self, to, request, FOREVER, &reply_)); \
		reply_;                                               \
	})

/* Answers a call with its request, but {exit, Reason} by ending. Sends Term for {From, Term}. */
extern struct perch_behaviour echo;

static inline perch_term big_binary(struct perch_actor *self, size_t size)
{
	void *data;
	perch_term binary = NEED(perch_binary_new(self, size, &data));

	memset(data, 'x', size);
	return binary;
}

extern const struct scenario start_and_stop, start_alone, terms, messages, mailboxes, links,
	placement, ordered_locks, supervisors, crashes, memory_cap, upgrades, workloads, table_rows,
	table_queries, table_owners, sockets, sockets_on_epoll, files_and_programs, requests,
	clients, nodes;

/* Starts epmd and the peer of the scenario "nodes", which end with the caller. False without erl. */
bool start_erlang(void);

#endif
