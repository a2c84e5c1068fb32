/*
 * Parking and waking (sched/park.c, sched_post() in sched/inbox.c), with the monitor's sleep
 * (sched/monitor.c). Every packet is opened, and no task runs unwatched. A lost wake-up shows as a
 * scheduler that never ends.
 *
 * without LAST_LOOK: the scheduler does not look at its inbox after announcing its sleep
 * without FENCE: that announcement may linger in a store buffer
 * without ROUSE: a scheduler that wakes does not rouse the monitor
 */
#define SENDERS 2
#define EACH 2

#ifdef WITHOUT_LAST_LOOK
#define LAST_LOOK false
#else
#define LAST_LOOK inbox > 0
#endif

mtype = { RUNNING, SPINNING, PARKED };

mtype state = RUNNING;
byte inbox, opened;
bool in_futex, store_pending, monitor_asleep, monitor_in_futex;

active [SENDERS] proctype sender()
{
	byte sent;
	mtype seen;

	do
	:: sent == EACH -> break
	:: else ->
		atomic { inbox++; sent++ }
		if
		:: state == PARKED ->
			atomic { seen = state; state = RUNNING }
			if
			:: seen == PARKED -> in_futex = false
			:: else
			fi
		:: else
		fi
	od
}

inline drain_store()
{
	atomic {
		if
		:: store_pending -> state = PARKED; store_pending = false
		:: else
		fi
	}
}

inline park()
{
	store_pending = true;
#ifndef WITHOUT_FENCE
	drain_store();
#endif
	if
	:: LAST_LOOK -> drain_store()
	:: else ->
		drain_store();
		in_futex = (state == PARKED);
		!in_futex
	fi;
	state = RUNNING;
#ifndef WITHOUT_ROUSE
	if
	:: atomic { monitor_asleep -> monitor_asleep = false }; monitor_in_futex = false
	:: else
	fi
#endif
}

active proctype scheduler()
{
	do
	:: opened == SENDERS * EACH -> break
	:: atomic { inbox > 0 -> opened = opened + inbox; inbox = 0 }
		assert(!monitor_in_futex)
	:: else ->
		if
		:: state = SPINNING
		:: skip
		fi;
		if
		:: inbox > 0 -> state = RUNNING
		:: else -> park()
		fi
	od
}

active proctype monitor()
{
	do
	:: monitor_asleep = true;
		if
		:: state == PARKED ->
			monitor_in_futex = monitor_asleep;
end:			!monitor_in_futex
		:: else
		fi;
		monitor_asleep = false;
		/* Its ticks are left out: they would hide a deadlock. */
end_tick:	state == PARKED
	od
}
