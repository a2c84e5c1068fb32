/* Seeded scripts of table operations, as terms that both Perch and ETS can run. */
#ifndef TESTS_TABLE_SCRIPT_H
#define TESTS_TABLE_SCRIPT_H

#include <perch/perch.h>

#include "term/random.h"

#define SCRIPT_KEYS_MAX 400

struct script {
	struct term_random random;
	struct perch_heap *heap;
	enum perch_table_type type;
	unsigned int key_index;
	size_t key_count;
	perch_term keys[SCRIPT_KEYS_MAX];
	unsigned int bound; /* a bit for each variable of the present clause */
};

/* Chooses the keys; the fields before them must be set. */
void script_begin(struct script *script);

/* {Function, Arguments}, as ets.escript takes it. */
perch_term script_step(struct script *script);

/* A step that applies one of the functions of match specifications to constants. */
perch_term script_calculation(struct script *script);

/* What ETS would give for a step. A list in no defined order is marked as {unordered, List}. */
perch_term script_run(struct perch_actor *self, perch_term table, perch_term step);

#endif
