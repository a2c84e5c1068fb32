/* Bounded mailboxes, heap limits, the memory cap, and running out of things. */
#include <sys/mman.h>

#include "actor/quota.h"
#include "fault/capture.h"
#include "mem/arena.h"

#define MIB (1 << 20)
#define MADV_GUARD_INSTALL 102

static _Atomic int64_t consumed, waiting;

/* Sends @count numbers. Returns how many were accepted, or the first error other than a refusal. */
static int64_t flood(struct perch_actor *self, perch_term to, int64_t count)
{
	int64_t accepted = 0;

	for (int64_t i = 0; i < count; i++) {
		int err = perch_send(self, to, PERCH_SMALL(i));

		if (err && err != -EAGAIN)
			return err;
		accepted += !err;
	}
	return accepted;
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	perch_term list = PERCH_NIL, other, piece;
	int64_t count;
	void *bytes;

	if (perch_match(request, "{flood, ~p, ~i}", &other, &count))
		return perch_int(self, flood(self, other, count));
	if (perch_match(request, "{keep, ~t}", &other))
		perch_keep(self, perch_cons(self, other, perch_kept(self) ?: PERCH_NIL));
	if (perch_match(request, "{gather, ~i}", &count)) {
		while (count--)
			list = perch_cons(self, perch_receive(self, PATIENCE_MS), list);
		perch_keep(self, list);
	}
	while (perch_match(request, "hoard")) {
		piece = perch_binary_new(self, MIB, &bytes);
		if (piece)
			memset(bytes, 1, 4096);
		for (volatile int i = 0; i < 100000 / (SANITIZED ? 20 : 1); i++)
			;
	}
	return PERCH_OK;
}

/* Tells a pid how a call of itself would have ended. */
static void on_cast(struct perch_actor *self, perch_term order)
{
	perch_send(self, perch_tuple_at(order, 0), on_call(self, perch_tuple_at(order, 1)));
}

static void consume(struct perch_actor *self, perch_term message)
{
	int64_t *last = perch_state(self);

	if (!perch_is_small(message) || perch_small_value(message) < *last)
		perch_exit(self, message);
	*last = perch_small_value(message);
	for (volatile int i = 0; i < 100; i++)
		;
	consumed++;
}

PERCH_BEHAVIOUR(worker, .state_size = 8, .call = on_call, .cast = on_cast, .message = consume);

static perch_term limited(struct perch_actor *self, const struct perch_behaviour *behaviour,
			  unsigned int scheduler, struct perch_limits limits)
{
	perch_term pid;

	perch_spawn_with(self, behaviour, self->pid,
			 PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_BOUND, .scheduler = scheduler,
					     .limits = limits),
			 &pid);
	return pid;
}

#define WORKER(scheduler, ...) \
	limited(self->me, &worker, scheduler, (struct perch_limits){ __VA_ARGS__ })
#define ORDER(to, ...)           \
	perch_cast(self->me, to, \
		   perch_tuple(self->me, self->me->pid, perch_format(self->me, __VA_ARGS__)))

static int64_t figure(struct perch_actor *self, perch_term pid, const char *key)
{
	perch_term info = PERCH_NONE;

	perch_info(self, pid, &info);
	return perch_small_value(perch_map_get(info, perch_atom(key)));
}

RUNTIME_FIXTURE(mailboxes, .schedulers = 2)

TEST_F(mailboxes, a_fast_producer_is_refused_and_each_refusal_is_counted)
{
	perch_term consumer = WORKER(0, .mailbox_length = 100), producer = WORKER(1), accepted;
	int64_t count = SANITIZED ? 100000 : 2000000;

	ORDER(producer, "{flood, ~p, ~i}", consumer, count);
	while (!(accepted = perch_receive(self->me, 1)))
		ASSERT_GE(100, figure(self->me, consumer, "mailbox_length"));
	EXPECT_TRUE(EVENTUALLY(consumed == perch_small_value(accepted)));
	EXPECT_EQ(count - atomic_load(&consumed), figure(self->me, consumer, "refused"));
	EXPECT_LT(atomic_load(&consumed), count);
}

TEST_F(mailboxes, dropping_keeps_the_newest)
{
	perch_term pid = WORKER(0, .mailbox_length = 10, .overflow = PERCH_OVERFLOW_DROP_OLDEST);

	perch_suspend(self->me, pid);
	EXPECT_EQ(1000, flood(self->me, pid, 1000));
	EXPECT_EQ(990, figure(self->me, pid, "refused"));
	EXPECT_EQ(10, figure(self->me, pid, "mailbox_length"));
	perch_resume(self->me, pid);
	ASSERT_TRUE(EVENTUALLY(consumed == 10));
	perch_monitor(self->me, pid);
	perch_send(self->me, pid, PERCH_SMALL(998));
	EXPECT_TRUE(perch_receive_match(self->me, PATIENCE_MS, "{'DOWN', _, _, _, 998}"));
}

/* A rescan of the uncounted messages for each drop would take minutes. */
static void drop_behind_backlog(struct perch_actor *self, perch_term count)
{
	perch_term pad = perch_tuple(self, perch_tuple(self, PERCH_OK));

	for (int64_t i = 0; i < perch_small_value(count); i++)
		perch_send(self, self->pid, pad);
	perch_send(self, self->pid, PERCH_OK);
	perch_set_limits(self, &(struct perch_limits){ .mailbox_length = 2,
						       .overflow = PERCH_OVERFLOW_DROP_OLDEST });
	flood(self, self->pid, perch_small_value(count));
	perch_receive_match(self, PERCH_INFINITY, "go_on");
	for (int64_t i = 0; i < perch_small_value(count); i++)
		if (!perch_equal(perch_receive(self, 0), pad))
			perch_exit(self, PERCH_ATOM("lost"));
	perch_receive(self, 0);
	flood(self, self->pid, 2);
	pad = perch_receive(self, 0);
	perch_exit(self, perch_tuple(self, pad, perch_receive(self, 0)));
}

PERCH_BEHAVIOUR(dropper, .run = drop_behind_backlog);

TEST_F(mailboxes, dropping_passes_over_an_uncounted_backlog_once)
{
	int64_t count = SANITIZED ? 20000 : 200000;
	perch_term pid = spawn_on(self->me, 0, &dropper, PERCH_SMALL(count)), info = PERCH_NONE;
	perch_term ref = perch_monitor(self->me, pid);

	ASSERT_TRUE(EVENTUALLY(!perch_info(self->me, pid, &info) &&
			       perch_match(info, "#{status => 'receive'}")));
	flood(self->me, pid, count);
	perch_send(self->me, pid, PERCH_ATOM("go_on"));
	EXPECT_TERM("{0,1}", await_down(self->me, ref));
}

TEST_F(mailboxes, waiting_loses_and_reorders_nothing)
{
	for (unsigned int scheduler = 0; scheduler < 2; scheduler++) {
		perch_term pid = WORKER(0, .mailbox_length = 8, .overflow = PERCH_OVERFLOW_WAIT,
					.wait_ms = PATIENCE_MS);

		consumed = 0;
		EXPECT_TERM("5000", ask(self->me, WORKER(scheduler),
					perch_format(self->me, "{flood, ~p, 5000}", pid)));
		EXPECT_TRUE(EVENTUALLY(consumed == 5000));
	}
}

TEST_F(mailboxes, a_wait_ends_with_its_time_or_its_receiver)
{
	perch_term brief = WORKER(0, .mailbox_length = 1, .overflow = PERCH_OVERFLOW_WAIT,
				  .wait_ms = 5);
	perch_term doomed = WORKER(0, .mailbox_length = 1, .overflow = PERCH_OVERFLOW_WAIT,
				   .wait_ms = 3600000);
	perch_term sender = WORKER(1), info = PERCH_NONE;

	perch_suspend(self->me, brief);
	EXPECT_EQ(-ETIMEDOUT, flood(self->me, brief, 2));
	perch_resume(self->me, brief);
	EXPECT_EQ(PERCH_OK, ask(self->me, brief, PERCH_OK));
	EXPECT_EQ(1, atomic_load(&consumed));

	perch_suspend(self->me, doomed);
	ORDER(sender, "{flood, ~p, 2}", doomed);
	ASSERT_TRUE(EVENTUALLY(!perch_info(self->me, sender, &info) &&
			       perch_match(info, "#{status => send}")));
	perch_kill(self->me, doomed);
	EXPECT_EQ(PERCH_SMALL(-ESRCH), perch_receive(self->me, PATIENCE_MS));
}

static _Atomic int oversized_error;

/* The message holds its room until the end of a long list shows that it is too large. */
static void send_oversized(struct perch_actor *self, perch_term test __maybe_unused)
{
	perch_term to, term = PERCH_NIL;

	perch_receive_match(self, PATIENCE_MS, "{peer, ~p}", &to);
	for (int i = 0; i < 30; i++)
		term = perch_tuple(self, term, term);
	for (int i = 0; i < 2000000; i++)
		term = perch_cons(self, PERCH_OK, term);
	oversized_error = perch_send(self, to, term);
}

PERCH_BEHAVIOUR(oversender, .run = send_oversized);

TEST_F(mailboxes, the_room_of_a_failed_send_goes_to_a_waiter)
{
	perch_term pid = WORKER(0, .mailbox_length = 1, .overflow = PERCH_OVERFLOW_WAIT,
				.wait_ms = PATIENCE_MS);
	struct quota *quota = actor_of(pid)->quota;

	perch_send(self->me, limited(self->me, &oversender, 1, (struct perch_limits){}),
		   perch_format(self->me, "{peer, ~p}", pid));
	while (!quota->used && !oversized_error)
		cpu_relax();
	EXPECT_EQ(0, perch_send(self->me, pid, PERCH_SMALL(1)));
	EXPECT_TRUE(EVENTUALLY(oversized_error == -E2BIG && consumed == 1));
}

static void flood_peer(struct perch_actor *self, perch_term test)
{
	perch_term peer;

	perch_receive_match(self, PATIENCE_MS, "{peer, ~p}", &peer);
	waiting--;
	while (waiting)
		perch_sleep(self, 1);
	perch_send(self, test, perch_int(self, flood(self, peer, 100)));
}

PERCH_BEHAVIOUR(flooder, .run = flood_peer);

TEST_F(mailboxes, a_ring_of_full_actors_does_not_deadlock)
{
	struct perch_limits limits = { 0, 2, PERCH_OVERFLOW_WAIT, 3600000 };
	perch_term ring[3], outcome;

	for (int size = 2; size <= 3; size++) {
		int deadlocks = 0;

		waiting = size;
		for (int i = 0; i < size; i++)
			ring[i] = limited(self->me, &flooder, i % 2, limits);
		for (int i = 0; i < size; i++)
			perch_send(self->me, ring[i],
				   perch_format(self->me, "{peer, ~p}", ring[(i + 1) % size]));
		for (int i = 0; i < size; i++) {
			outcome = perch_receive(self->me, PATIENCE_MS);
			ASSERT_NE(PERCH_NONE, outcome);
			deadlocks += outcome == PERCH_SMALL(-EDEADLK);
		}
		EXPECT_LE(1, deadlocks);
	}
}

TEST_F(mailboxes, exits_replies_and_timers_pass_a_full_mailbox)
{
	perch_term pid = WORKER(0);

	ASSERT_EQ(0, perch_set_limits(self->me, &(struct perch_limits){ .mailbox_length = 3 }));
	EXPECT_TERM("3",
		    ask(self->me, pid, perch_format(self->me, "{flood, ~p, 9}", self->me->pid)));
	perch_link(self->me, pid);
	perch_monitor(self->me, pid);
	perch_kill(self->me, pid);
	perch_send_after(self->me, 1, self->me->pid, PERCH_ATOM("tick"));
	EXPECT_TRUE(perch_receive_match(self->me, PATIENCE_MS, "{'EXIT', _, killed}"));
	EXPECT_TRUE(perch_receive_match(self->me, PATIENCE_MS, "{'DOWN', _, _, _, killed}"));
	EXPECT_TRUE(perch_receive_match(self->me, PATIENCE_MS, "tick"));
}

RUNTIME_FIXTURE(heaps, .schedulers = 2)

TEST_F(heaps, a_hoarder_dies_alone_at_its_limit)
{
	struct perch_limits limits = { .heap_bytes = 8 * MIB };
	perch_term slow = WORKER(0, .heap_bytes = 8 * MIB), reason = PERCH_NONE;
	int kept = 0;
	void *bytes;

	EXPECT_TERM("heap_limit", fate_of(self->me, WORKER(0, 8 * MIB), PERCH_ATOM("hoard")));
	EXPECT_TERM("heap_limit", fate_of(self->me, limited(self->me, load(MISBEHAVE), 0, limits),
					  PERCH_ATOM("hoard")));
	perch_monitor(self->me, slow);
	while (kept < 20 &&
	       ask(self->me, slow,
		   perch_format(self->me, "{keep, ~t}", perch_binary_new(self->me, MIB, &bytes))))
		kept++;
	EXPECT_TRUE(perch_receive_match(self->me, PATIENCE_MS, "{'DOWN', _, _, _, ~t}", &reason));
	EXPECT_TERM("heap_limit", reason);
	EXPECT_TRUE(kept >= 7 && kept <= 8);
}

TEST_F(heaps, ten_thousand_references_to_one_binary_count_once)
{
	perch_term one_by_one = WORKER(0, .heap_bytes = 8 * MIB), at_once = WORKER(1, 8 * MIB);
	void *bytes;
	perch_term binary = perch_binary_new(self->me, MIB, &bytes);

	ORDER(at_once, "{gather, 10000}");
	for (int i = 0; i < 10000; i++) {
		perch_send(self->me, at_once, binary);
		ASSERT_EQ(PERCH_OK,
			  ask(self->me, one_by_one, perch_format(self->me, "{keep, ~t}", binary)));
	}
	EXPECT_EQ(PERCH_OK, perch_receive(self->me, PATIENCE_MS));
	EXPECT_EQ(PERCH_OK, ask(self->me, at_once, PERCH_OK));
}

RUNTIME_FIXTURE(capped, .schedulers = 2, .memory_cap = 48 * MIB, .pages = "4k")

static perch_term modest_holder(struct perch_actor *self)
{
	perch_term pid = perch_spawn(self, &worker, PERCH_NIL);
	void *bytes;

	ask(self, pid, perch_format(self, "{keep, ~t}", perch_binary_new(self, 4 * MIB, &bytes)));
	return pid;
}

TEST_F(capped, a_hoarder_that_never_returns_is_ended_each_time)
{
	perch_term bystander = modest_holder(self->me);

	for (int i = 0; i < 3; i++)
		EXPECT_TERM("memory_cap", fate_of(self->me, WORKER(i % 2), PERCH_ATOM("hoard")));
	EXPECT_TRUE(EVENTUALLY(!arena_over_cap()));
	EXPECT_EQ(PERCH_OK, ask(self->me, bystander, PERCH_OK));
	EXPECT_LOGGED("ended at the memory cap");
}

TEST_F(capped, a_flooded_mailbox_is_the_worst_offender)
{
	perch_term bystander = modest_holder(self->me), pid = WORKER(0), words[100], bulk;
	perch_term ref = perch_monitor(self->me, pid);

	for (size_t i = 0; i < ARRAY_SIZE(words); i++)
		words[i] = PERCH_OK;
	bulk = perch_tuple_from(self->me, words, ARRAY_SIZE(words));
	perch_suspend(self->me, pid);
	while (perch_alive(pid)) {
		if (arena_over_cap())
			perch_sleep(self->me, 1);
		else
			perch_send(self->me, pid, bulk);
	}
	EXPECT_TERM("memory_cap", await_down(self->me, ref));
	EXPECT_TRUE(EVENTUALLY(!arena_over_cap()));
	EXPECT_EQ(PERCH_OK, ask(self->me, bystander, PERCH_OK));
}

static void fill_a_table(struct perch_actor *self, perch_term argument)
{
	perch_term table, words[500];

	perch_table_new(self, NULL, &table);
	for (int64_t key = 0;; key++) {
		while (arena_over_cap())
			perch_sleep(self, 1);
		for (size_t i = 0; i < ARRAY_SIZE(words); i++)
			words[i] = PERCH_SMALL(key);
		perch_table_insert(self, table, perch_tuple_from(self, words, ARRAY_SIZE(words)));
		perch_collect(self, &table);
	}
}

PERCH_BEHAVIOUR(librarian, .run = fill_a_table);

TEST_F(capped, a_table_counts_against_its_owner)
{
	perch_term bystander = modest_holder(self->me), both;

	perch_spawn_with(self->me, &librarian, PERCH_NIL,
			 PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_MONITOR), &both);
	EXPECT_TERM("memory_cap", await_down(self->me, perch_tuple_at(both, 1)));
	EXPECT_TRUE(EVENTUALLY(!arena_over_cap()));
	EXPECT_EQ(PERCH_OK, ask(self->me, bystander, PERCH_OK));
}

TEST_F(capped, memory_that_no_actor_holds_costs_no_actor_its_life)
{
	perch_term bystander = modest_holder(self->me);
	void *block = mem_alloc(64 * MIB);

	EXPECT_LOGGED("actors hold little of it");
	EXPECT_EQ(PERCH_OK, ask(self->me, bystander, PERCH_OK));
	mem_free(block);
}

TEST_F(heaps, actors_still_end_properly_when_atoms_have_run_out)
{
	perch_term pid = perch_spawn(self->me, load(MISBEHAVE), PERCH_NIL), request, notice;
	char name[16];

	if (SANITIZED)
		SKIP(return, "a million atoms take too long under a sanitizer");
	request = perch_atom("segv");
	ask(self->me, pid, perch_atom("ping"));
	ask(self->me, pid, perch_atom("unknown"));
	for (int i = 0; perch_atom_from(name, sprintf(name, "%x", i)); i++)
		;
	EXPECT_EQ(ENOSPC, errno);
	perch_link(self->me, pid);
	perch_send(self->me, pid, request);
	notice = perch_receive(self->me, PATIENCE_MS);
	EXPECT_TRUE(perch_match(notice, "{'EXIT', _, {crash, segv}}"));
}

static void wait_inside(struct perch_actor *self, perch_term argument)
{
	volatile int64_t own = waiting++;

	perch_receive(self, PERCH_INFINITY);
	consumed += own;
}

PERCH_BEHAVIOUR(waiter, .run = wait_inside);

static bool guards_cost_no_mapping(void)
{
	void *page = mmap(NULL, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	return !madvise(page, 1, MADV_GUARD_INSTALL);
}

TEST_F_TIMEOUT(heaps, a_hundred_thousand_handlers_wait_at_once, 110)
{
	int64_t count = SANITIZED ? 1000 : 100000;
	perch_term pids = PERCH_NIL, pid;

	if (!guards_cost_no_mapping())
		SKIP(return, "the kernel has no guard regions, which came with Linux 6.13");
	for (int64_t i = 0; i < count; i++)
		pids = perch_cons(self->me, perch_spawn(self->me, &waiter, PERCH_NIL), pids);
	ASSERT_TRUE(EVENTUALLY(waiting == count));
	EXPECT_TERM("{crash,stack_overflow}",
		    fate_of(self->me, perch_spawn(self->me, load(MISBEHAVE), PERCH_NIL),
			    PERCH_ATOM("overflow")));
	perch_list_for_each(pid, pids)
		perch_send(self->me, pid, PERCH_OK);
	EXPECT_TRUE(EVENTUALLY(consumed == count * (count - 1) / 2));
}

TEST_HARNESS_MAIN
