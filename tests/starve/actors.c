/* Starting the runtime, and what actors do with each other. */
#include <perch/orwl.h>
#include <unistd.h>

#include "starve/scenario.h"

/* Enough for a mailbox to pack its messages, and for a table of timers or links to grow. */
#define MANY 40
#define FLOOD 300
#define HOUR_MS 3600000

static perch_term echo_call(struct perch_actor *self, perch_term request)
{
	perch_term term;

	if (perch_match(request, "{exit, ~t}", &term))
		perch_exit(self, term);
	if (perch_match(request, "{later, ~t}", &term))
		TRY(perch_reply(self, NEED(perch_defer(self)), term));
	if (perch_match(request, "{keep, ~t}", &term))
		perch_keep(self, NEED(perch_tuple(self, term, perch_kept(self) ?: PERCH_NIL)));
	return request;
}

static void echo_message(struct perch_actor *self, perch_term message)
{
	perch_term from, term;

	if (perch_match(message, "{~p, ~t}", &from, &term))
		TRY(perch_send(self, from, term));
}

PERCH_BEHAVIOUR(echo, .call = echo_call, .message = echo_message);

/* Atoms and patterns are made once in a process. */
static void play_first_uses(struct perch_actor *self)
{
	SURE(perch_is_atom(NEED(perch_atom_from("fresh", 5))));
	SURE(perch_is_atom(PERCH_ATOM("a literal")));
	SURE(perch_match(T("{a, [1.5], 2}"), "{a, [1.5], _}"));
	SURE(!perch_match(PERCH_OK, "\"a literal too long for the first words of its heap\""));
	SAME(CALL(SPAWN(&echo, PERCH_NIL, 0), PERCH_OK), "ok");
}

const struct scenario start_and_stop = { .play = play_first_uses,
					 .options.io = "auto",
					 .options.pages = "auto",
					 .from_start = true };

/* With fewer schedulers than CPUs, it claims some. */
const struct scenario start_alone = { .play = play_first_uses,
				      .options.schedulers = 1,
				      .from_start = true };

static void bounce(struct perch_actor *self, perch_term to, perch_term term, int count)
{
	perch_term message = NEED(perch_tuple(self, perch_self(self), term));

	for (int i = 0; i < count; i++)
		TRY(i % 8 ? perch_send(self, to, message) : perch_cast(self, to, message));
	while (count--)
		SURE(perch_equal(term, NEXT_MESSAGE()));
}

static void use_timers(struct perch_actor *self, perch_term other)
{
	int64_t timer = 0;

	for (int i = 0; i < MANY; i++)
		NEED((timer = perch_send_after(self, HOUR_MS, perch_self(self), PERCH_OK)) > 0);
	SURE(!perch_cancel_timer(self, timer));
	NEED(perch_send_after(self, 0, other, perch_format(self, "{~p, [rung]}", self->pid)) > 0);
	SAME(NEED(perch_receive_match(self, FOREVER, "[_]")), "[rung]");
}

static void play_messages(struct perch_actor *self)
{
	TRY(perch_register(self, PERCH_ATOM("player")));
	for (unsigned int where = 0; where < 2; where++) {
		perch_term name = where ? PERCH_ATOM("far") : PERCH_ATOM("near");
		perch_term large = big_binary(self, 5000);

		SPAWN(&echo, T("[argument]"), PERCH_SPAWN_BOUND | PERCH_SPAWN_WAIT,
		      .scheduler = where, .name = name);
		bounce(self, name, PERCH_OK, FLOOD);
		bounce(self, name, NEED(perch_list(self, large)), 2);
		SAME(CALL(name, T("{later, [answer]}")), "[answer]");
		for (int i = 0; i < 8; i++)
			CALL(name,
			     NEED(perch_format(self, "{keep, {~t, ~t}}", large,
					       T("\"a list that takes some room to keep\""))));
		use_timers(self, name);
	}
}

const struct scenario messages = { .play = play_messages };

static void play_mailboxes(struct perch_actor *self)
{
	for (enum perch_overflow way = 0; way <= PERCH_OVERFLOW_WAIT; way++) {
		perch_term pid = SPAWN(&echo, PERCH_NIL, PERCH_SPAWN_BOUND, .scheduler = way % 2,
				       .limits = { .heap_bytes = 1 << 20,
						   .mailbox_length = 2,
						   .overflow = way,
						   .wait_ms = HOUR_MS });
		perch_term large = big_binary(self, 500);
		int err;

		for (int i = 0; i < 6; i++) {
			err = perch_send(self, pid, large);
			NEED(!err || (err == -EAGAIN && way == PERCH_OVERFLOW_REFUSE));
		}
		while ((err = perch_call(self, pid, large, FOREVER, NULL)) == -EAGAIN)
			perch_pass(self);
		TRY(err);
	}
	TRY(perch_set_limits(self, &(struct perch_limits){ .mailbox_length = 1 }));
}

const struct scenario mailboxes = { .play = play_mailboxes };

static void expect_end(struct perch_actor *self, perch_term pid, const char *reason)
{
	perch_term notice = NEXT_MESSAGE();
	size_t size = perch_tuple_size(notice);

	NEED(perch_tuple_at(notice, size - 2) == pid);
	NEED(perch_equal(perch_tuple_at(notice, size - 1), T(reason)));
}

static void end_watched(struct perch_actor *self, unsigned int where)
{
	perch_term pid = SPAWN(&echo, PERCH_NIL, PERCH_SPAWN_BOUND, .scheduler = where), ref, info;

	for (int i = 0; i < MANY; i++)
		ref = NEED(perch_monitor(self, pid));
	NEED(perch_demonitor(self, ref, true));
	TRY(perch_suspend(self, pid));
	TRY(perch_info(self, pid, &info));
	SURE(perch_map_get(info, PERCH_ATOM("pid")) == pid);
	TRY(perch_resume(self, pid));
	TRY(perch_send_exit(self, pid, T("{some, [reason]}")));
	for (int i = 0; i < MANY; i++)
		expect_end(self, pid, "{some, [reason]}");

	NEED(perch_monitor(self, pid));
	expect_end(self, pid, "noproc");
	TRY(perch_link(self, pid));
	expect_end(self, pid, "noproc");
	NEED(perch_call(self, pid, PERCH_OK, FOREVER, NULL) == -ESRCH);
}

static void play_links(struct perch_actor *self)
{
	perch_term pid, ref;

	perch_trap_exit(self, true);
	end_watched(self, 0);
	end_watched(self, 1);
	ref = NEED(perch_monitor(self, PERCH_ATOM("nobody")));
	SURE(perch_tuple_at(NEXT_MESSAGE(), 1) == ref);

	pid = SPAWN(&echo, PERCH_NIL, PERCH_SPAWN_MONITOR, .name = PERCH_ATOM("watched"));
	pid = perch_tuple_at(pid, 0);
	SURE(perch_is_pid(pid));
	NEED(perch_monitor(self, PERCH_ATOM("watched")));
	/* Left unlinked, it would outlast the scenario. */
	if (!perch_unlink(self, pid))
		while (perch_link(self, pid))
			;
	NEED(perch_call(self, pid, T("{exit, [gone]}"), FOREVER, NULL) == -ESRCH);
}

const struct scenario links = { .play = play_links };

static void spin(struct perch_actor *self, perch_term argument)
{
	for (;;)
		perch_pass(self);
}

PERCH_BEHAVIOUR(spinner, .run = spin);

static void play_placement(struct perch_actor *self)
{
	static const int places[] = { 1, PERCH_PRIVATE_THREAD, 0 };
	perch_term pid = SPAWN(&echo, PERCH_NIL, PERCH_SPAWN_PRIVATE_THREAD);

	for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
		TRY(perch_bind(self, places[i]));
		SURE(perch_scheduler(self) == places[i]);
		bounce(self, pid, T("[moved]"), 2);
	}
	/* Long enough for a stand-in to take the scheduler, and for the other to take spinners. */
	usleep(3000);
	for (int i = 0; i < 4; i++)
		SPAWN(&spinner, PERCH_NIL, 0);
	TRY(perch_sleep(self, 2));
}

const struct scenario placement = { .play = play_placement, .options.stuck_ms = 1 };

#define TASKS 2

static void take_turns(struct perch_actor *self, perch_term argument)
{
	int64_t id = perch_small_value(perch_tuple_at(argument, 0));
	int index = (int)perch_small_value(perch_tuple_at(argument, 1));
	struct perch_orwl_handle *steps[2];
	struct perch_orwl_task *task;

	TRY(perch_orwl_join(self, id, index, &task));
	TRY(perch_orwl_resource(self, task, index, 64));
	TRY(perch_orwl_handle(self, task, index, PERCH_ORWL_WRITE, 0, &steps[0]));
	TRY(perch_orwl_handle(self, task, !index, PERCH_ORWL_READ, 1, &steps[1]));
	TRY(perch_orwl_order(self, task,
			     (struct perch_orwl_handle *[]){ steps[0], steps[0], steps[1] }, 3));
	TRY(perch_orwl_start(self, task, FOREVER));
	for (int round = 1; round <= 3; round++) {
		TRY(perch_orwl_acquire(self, steps[0], FOREVER));
		*(int *)perch_orwl_write(steps[0]) = round;
		TRY(perch_orwl_release(self, steps[0]));
		TRY(perch_orwl_acquire(self, steps[1], FOREVER));
		SURE(*(const int *)perch_orwl_read(steps[1]) == round);
		TRY(perch_orwl_release(self, steps[1]));
	}
	TRY(perch_orwl_leave(self, task));
}

PERCH_BEHAVIOUR(turn_taker, .run = take_turns);

static void play_ordered_locks(struct perch_actor *self)
{
	struct perch_orwl *orwl;

	TRY(perch_orwl_create(self, TASKS, TASKS, &orwl));
	for (int i = 0; i < TASKS; i++)
		SPAWN(&turn_taker, NEED(perch_format(self, "{~i, ~i}", perch_orwl_id(orwl), i)),
		      PERCH_SPAWN_BOUND, .scheduler = i);
	TRY(perch_orwl_wait(self, orwl, FOREVER));
	TRY(perch_orwl_close(self, orwl));
}

const struct scenario ordered_locks = { .play = play_ordered_locks };
