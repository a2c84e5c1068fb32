/* The reductions that a connection last saw each actor at, so that it can tell who is busy now. */
#ifndef CONTROL_HISTORY_H
#define CONTROL_HISTORY_H

#include <perch/term.h>

struct history;

/* That of the calling thread, made on first use and freed when the thread ends; or NULL. */
struct history *history_of_thread(void);

/* Returns the reductions since the last call for @pid. Schedulers may call it side by side. */
uint64_t history_advance(struct history *history, perch_term pid, uint64_t reductions);

#endif
