/* The succession of a module's versions: what supervisors and upgrades need of module.c. */
#ifndef ACTOR_MODULE_LINEAGE_H
#define ACTOR_MODULE_LINEAGE_H

#include "actor/module/load.h"

/* A pointer that stands for @behaviour in every version, and outlives them. */
const struct perch_behaviour *lineage_handle(const struct perch_behaviour *behaviour);

/*
 * Maps @file as the next version of its module, which may be new. After success, no other load
 * starts until one of the two functions below has been called, and then lineage_end().
 */
int lineage_begin(const char *file, struct perch_module **version, char why[MODULE_WHY_MAX]);
void lineage_commit(struct perch_module *version);
void lineage_reject(struct perch_module *version);
void lineage_end(void);

/* The actors of the module of @version that run a superseded one. */
uint64_t lineage_laggards(const struct perch_module *version);

#endif
