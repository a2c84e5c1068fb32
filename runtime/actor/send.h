/* Sending messages from inside the runtime. */
#ifndef ACTOR_SEND_H
#define ACTOR_SEND_H

#include "actor/activation.h"

/*
 * Sends a message, a cast or a call to envelope->to, which may be any destination, heeding the
 * receiver's quota. @waiter is the sender if it can wait, or NULL. Errors as for perch_send().
 */
int actor_send(struct sched *sched, struct activation *waiter, enum signal_kind kind,
	       struct envelope *envelope, perch_term term);

#endif
