/* A rate limit that any thread may use, without a lock. */
#ifndef OS_RATE_H
#define OS_RATE_H

#include "os/clock.h"
#include "os/compiler.h"

/* All zeroes is one with its whole burst to spend. */
struct rate {
	_Atomic uint64_t paid_until;
	_Atomic uint64_t refused;
};

/* Allows @burst events at once, and then one each @interval_ns. It counts those that it refuses. */
static inline bool rate_allow(struct rate *rate, uint64_t interval_ns, unsigned int burst)
{
	uint64_t now = clock_now_ns(), before = load_relaxed(&rate->paid_until), after;

	do {
		after = max(before, now) + interval_ns;
		if (after > now + burst * interval_ns) {
			atomic_fetch_add(&rate->refused, 1);
			return false;
		}
	} while (!atomic_compare_exchange_weak(&rate->paid_until, &before, after));
	return true;
}

/* How many were refused since the last call. */
static inline unsigned long long rate_take_refused(struct rate *rate)
{
	return load_relaxed(&rate->refused) ? atomic_exchange(&rate->refused, 0) : 0;
}

#endif
