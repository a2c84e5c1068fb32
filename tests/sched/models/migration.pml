/*
 * Order across moves (sched/migrate.c, sched/fence.h, actor/post.c). One actor sends numbered
 * messages to another while both move among three schedulers. All arrive, once, in order, and only
 * on the scheduler that has the receiver.
 *
 * without FLUSH: a sender is handed over while its messages still lie in a batch
 * without HOLD: the new owner does not hold back what is sent to it directly
 * without PROGRESS: the marker does not wait for the other schedulers to publish their batches
 */
#define SCHEDULERS 3
#define MESSAGES 3
#define SENDER_MOVES 1
#define RECEIVER_MOVES 2
#define NOWHERE SCHEDULERS
#define outbox(to) outboxes[me * SCHEDULERS + to]

mtype = { DIRECT, FORWARDED, SENDER, RECEIVER, MARKER_HERE, MARKER_THERE };

chan inbox[SCHEDULERS] = [MESSAGES + 3] of { mtype, byte };
chan outboxes[SCHEDULERS * SCHEDULERS] = [MESSAGES] of { mtype, byte };
chan held = [MESSAGES] of { byte };

/* The receiver's route. */
byte owner = 1;
bool moving;

byte sender_at = 0, receiver_at = 1, fence_at = NOWHERE;
byte sent, received, sender_moves, receiver_moves;
byte unquiesced; /* a bit for each scheduler that the fence waits for */
hidden mtype any_kind;
hidden byte any_number;

inline publish(to)
{
	d_step {
		do
		:: nempty(outbox(to)) -> outbox(to) ? any_kind, any_number; inbox[to] ! any_kind, any_number
		:: empty(outbox(to)) -> break
		od;
		skip
	}
}

inline flush()
{
	publish((me + 1) % SCHEDULERS);
	publish((me + 2) % SCHEDULERS)
}

inline deliver(which)
{
	assert(receiver_at == me && which == received);
	received++
}

/* An outbox is private, so appending to it is one step with reading the route. */
inline post(how, onward)
{
	if
	:: owner != me -> outbox(owner) ! onward, number
#ifndef WITHOUT_HOLD
	:: owner == me && moving && how == DIRECT -> held ! number
#endif
	:: else -> deliver(number)
	fi;
	number = 0
}

inline choose_other()
{
	if
	:: number = (me + 1) % SCHEDULERS
	:: number = (me + 2) % SCHEDULERS
	fi
}

active [SCHEDULERS] proctype scheduler()
{
	byte me = _pid, number;

end:	do
	:: atomic { sender_at == me && sent < MESSAGES -> number = sent; sent++; post(DIRECT, DIRECT) }
	:: atomic {
			sender_at == me && sender_moves < SENDER_MOVES && sent < MESSAGES ->
			sender_moves++; sender_at = NOWHERE; choose_other()
		}
#ifndef WITHOUT_FLUSH
		flush();
#endif
		atomic { inbox[number] ! SENDER, 0; number = 0 }
	:: atomic {
			receiver_at == me && !moving && receiver_moves < RECEIVER_MOVES ->
			receiver_moves++; receiver_at = NOWHERE; choose_other();
			owner = number; moving = true
		}
		atomic { fence_at = me; unquiesced = (1 << SCHEDULERS) - 1 }
		flush();
		atomic { inbox[number] ! RECEIVER, 0; number = 0 }
	:: unquiesced & (1 << me) ||
	   len(outbox((me + 1) % SCHEDULERS)) + len(outbox((me + 2) % SCHEDULERS)) > 0 ->
		flush();
		unquiesced = unquiesced & ~(1 << me)
	:: atomic {
#ifndef WITHOUT_PROGRESS
			!unquiesced &&
#endif
			fence_at == me -> fence_at = NOWHERE; inbox[me] ! MARKER_HERE, 0
		}
	:: atomic { inbox[me] ? DIRECT, number -> post(DIRECT, FORWARDED) }
	:: atomic { inbox[me] ? FORWARDED, number -> post(FORWARDED, FORWARDED) }
	:: atomic { inbox[me] ? SENDER, _ -> sender_at = me }
	:: atomic { inbox[me] ? RECEIVER, _ -> receiver_at = me }
	:: inbox[me] ? MARKER_HERE, _ -> flush(); inbox[owner] ! MARKER_THERE, 0
	:: atomic {
			inbox[me] ? MARKER_THERE, _ -> moving = false;
			do
			:: nempty(held) -> held ? number; deliver(number); number = 0
			:: empty(held) -> break
			od
		}
	od
}

active proctype at_rest()
{
	timeout -> assert(received == MESSAGES && !moving)
}
