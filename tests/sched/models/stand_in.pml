/*
 * Taking a scheduler from a stuck handler (sched/worker.h, sched/worker.c, crew_seize() in
 * sched/crew.c). The worker's plain stores pass through a store buffer. Two threads are never
 * inside the scheduler at once, and a handler that lost it is queued there again exactly once.
 *
 * without MEMBARRIER: the monitor trusts a mark that may be stale
 * without EXCHANGE: the worker answers a request with a load and a store
 */
#define CALLS 3

mtype = { GO_ON, YIELD, SEIZED };

mtype request = GO_ON;
bool in_module = true, seized;
chan stores = [2] of { bool };
byte inside, rejoins;

active proctype store_buffer()
{
end:	do
	:: stores ? in_module
	od
}

inline use_scheduler()
{
	inside++;
	assert(inside == 1);
	inside--
}

active proctype worker()
{
	byte calls;
	mtype seen;

	do
	:: calls == CALLS -> break
	:: else ->
		calls++;
		stores ! false;
		seen = request;
		if
		:: seen != GO_ON ->
#ifdef WITHOUT_EXCHANGE
			seen = request; request = GO_ON
#else
			atomic { empty(stores) -> seen = request; request = GO_ON }
#endif
		:: else
		fi;
		if
		:: seen == SEIZED -> rejoins++; break
		:: else -> use_scheduler(); stores ! true
		fi
	od
}

active proctype monitor()
{
	bool marked;

	do
	:: atomic { request == GO_ON -> request = YIELD }
#ifndef WITHOUT_MEMBARRIER
		empty(stores);
#endif
		marked = in_module;
		if
		:: atomic { marked && request == YIELD -> request = SEIZED; seized = true }; break
		:: else
		fi
	:: break
	od
}

active proctype stand_in()
{
end:	seized;
	use_scheduler();
	/* Unless the handler is still stuck, it has come back. */
	timeout -> assert(rejoins == (request == GO_ON))
}
