/* What "perch top" has measured over one interval, and how it is drawn. */
#ifndef OBSERVE_TOP_H
#define OBSERVE_TOP_H

#include "cli.h"

struct top_order {
	char key; /* that chooses it */
	const char *name; /* for --sort */
	const char *request; /* for the daemon */
	const char *column; /* in a row of actors */
};

#define TOP_ORDERS 4
extern const struct top_order top_orders[TOP_ORDERS];

/* The terminal. A frame is the map that "perch top --json" prints. */
int top_view_open(void);
void top_view_close(void);
void top_view_draw(perch_term frame, const struct top_order *order);
int top_view_height(void);

/* Waits for a key: a character, 0 after @timeout_ms or a resize, and 'q' if the terminal is gone. */
int top_view_key(int timeout_ms);

#endif
