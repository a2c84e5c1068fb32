/* What the parts of kv share. None of it is a global variable, so all of it survives an upgrade. */
#ifndef KV_H
#define KV_H

#include <perch/perch.h>

#include "protocol.h"

struct store {
	perch_term items; /* a table of {Key, Value, Flags, Expires, Cas, Used} */
	perch_term counters; /* a table of {bytes, N} and {evictions, N} */
	int64_t limit; /* of bytes */
};

struct item {
	perch_term row; /* as it was read, or PERCH_NONE if there was none */
	perch_term key, value;
	int64_t flags, cas;
	int64_t expires, used; /* milliseconds of store_now() */
};

struct connection {
	struct store store;
	perch_term server, port;
};

/* Milliseconds since 1970. */
int64_t store_now(void);

int store_create(struct perch_actor *self, struct store *store, int64_t limit);

/* Returns 0, -ENOENT or -ENOMEM. Either way @item is ready for store_swap(). */
int store_find(struct perch_actor *self, const struct store *store, perch_term key,
	       struct item *item);

/* These give -ESTALE if someone else has changed the item since it was found. */
int store_swap(struct perch_actor *self, const struct store *store, const struct item *item);
int store_remove(struct perch_actor *self, const struct store *store, const struct item *item);

int store_flush(struct perch_actor *self, const struct store *store);
int64_t store_counter(struct perch_actor *self, const struct store *store, perch_term name);

/* Carries out one command. Returns 0, or why the connection should end. */
int serve(struct perch_actor *self, const struct connection *connection, perch_term line);

#endif
