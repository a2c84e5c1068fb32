/*
 * The scenarios of scenarios.terms, and random ones, step by step against what oracle.escript saw
 * on Erlang/OTP. The actors here mirror the processes there.
 */
#include "fault/capture.h"

#define ROOM 64
#define RANDOM_SCENARIOS (SANITIZED ? 30 : 200)

static struct {
	struct mutex lock;
	struct perch_heap *heap;
	perch_term events[ROOM];
	size_t event_count;
	struct {
		perch_term name, pid;
		bool watched;
	} actors[ROOM];
	size_t actor_count;
} world;

#define LOCKED(expression)                               \
	({                                               \
		mutex_lock(&world.lock, LOCK_CONTROL);   \
		__auto_type outcome = (expression);      \
		mutex_unlock(&world.lock, LOCK_CONTROL); \
		outcome;                                 \
	})

static void note(perch_term event)
{
	LOCKED(world.events[world.event_count++ % ROOM] = perch_copy(world.heap, event));
}

/* The name of a pid, or the latest pid of a name. */
static perch_term look_up(perch_term key)
{
	for (size_t i = world.actor_count; i--;)
		if (world.actors[i].name == key || world.actors[i].pid == key)
			return world.actors[i].name ^ world.actors[i].pid ^ key;
	return PERCH_UNDEFINED;
}

/* Returns how often that name has now started. */
static int enter(perch_term name, perch_term pid)
{
	int starts = 1;

	for (size_t i = 0; i < world.actor_count; i++)
		starts += world.actors[i].name == name;
	world.actors[world.actor_count++] = (typeof(world.actors[0])){ name, pid, false };
	return starts;
}

struct player {
	perch_term name, kind, ref;
};

extern struct perch_behaviour player;

static void add_child(struct perch_actor *self, perch_term supervisor, perch_term child)
{
	perch_term name = perch_tuple_at(child, 0), restart = perch_tuple_at(child, 1);
	perch_term kind = perch_tuple_at(child, 2);

	perch_start_child(
		self, supervisor, &player, perch_tuple(self, name, kind),
		PERCH_CHILD(.name = name,
			    .restart = restart == PERCH_ATOM("permanent") ? PERCH_PERMANENT :
				       restart == PERCH_ATOM("transient") ? PERCH_TRANSIENT :
									    PERCH_TEMPORARY,
			    .shutdown_ms = kind == PERCH_ATOM("slow") ? 1000 : PERCH_INFINITY),
		NULL);
}

static void supervise(struct perch_actor *self, perch_term tree)
{
	static const char *const strategies[] = { "one_for_one", "one_for_all", "rest_for_one",
						  "dynamic" };
	perch_term child;
	int strategy = 0;

	while (perch_atom(strategies[strategy]) != perch_tuple_at(tree, 0))
		strategy++;
	perch_supervise(self,
			PERCH_SUPERVISOR(.strategy = strategy, .period_ms = 3600000,
					 .intensity = perch_small_value(perch_tuple_at(tree, 1)) ?:
							      -1));
	perch_list_for_each(child, perch_tuple_at(tree, 2))
		add_child(self, self->pid, child);
}

static void init(struct perch_actor *self, perch_term argument)
{
	perch_term name = perch_tuple_at(argument, 0), kind = perch_tuple_at(argument, 1);
	struct player *me = perch_state(self);
	int starts = LOCKED(enter(name, self->pid));

	note(perch_format(self, "{~a, started}", name));
	if (perch_is_tuple(kind)) {
		supervise(self, kind);
		return;
	}
	if (kind == PERCH_ATOM("flaky") && starts == 2)
		perch_exit(self, kind);
	*me = (struct player){ name, kind, PERCH_NONE };
	perch_trap_exit(self, kind != PERCH_ATOM("plain"));
}

static void start(struct perch_actor *self, perch_term name, perch_term kind, unsigned int flags)
{
	static _Atomic unsigned int turn;

	perch_spawn_with(self, &player, perch_tuple(self, name, kind),
			 PERCH_SPAWN_OPTIONS(.flags = flags | PERCH_SPAWN_WAIT | PERCH_SPAWN_BOUND,
					     .name = name,
					     .scheduler = turn++ % perch_schedulers()),
			 NULL);
}

static void saw(struct perch_actor *self, perch_term what)
{
	note(perch_format(self, "{~a, saw, ~t}", ((struct player *)perch_state(self))->name, what));
}

static perch_term act(struct perch_actor *self, perch_term action)
{
	perch_term name = perch_tuple_at(action, 1), other = LOCKED(look_up(name)), detail;
	struct player *me = perch_state(self);

	if (perch_match(action, "{stop, ~t}", &detail))
		perch_exit(self, detail);
	else if (perch_match(action, "demonitor"))
		saw(self, perch_bool(perch_demonitor(self, me->ref, false)));
	else if (perch_is_atom(action))
		perch_trap_exit(self, action == PERCH_ATOM("trap"));
	else if (perch_match(action, "{link, _}"))
		perch_link(self, other);
	else if (perch_match(action, "{unlink, _}"))
		perch_unlink(self, other);
	else if (perch_match(action, "{exit, _, ~t}", &detail))
		perch_send_exit(self, other, detail);
	else if (perch_match(action, "{monitor, _}"))
		me->ref = perch_monitor(self, other);
	else if (perch_match(action, "{monitor_name, _}"))
		me->ref = perch_monitor(self, name);
	else if (perch_match(action, "{call, _, ~t}", &detail))
		saw(self, perch_format(self, "{call_failed, ~t}", fate_of(self, other, detail)));
	else if (perch_match(action, "{spawn_link, _}"))
		start(self, name, PERCH_ATOM("plain"), PERCH_SPAWN_LINK);
	else if (perch_match(action, "{supervise, _, ~t}", &detail))
		start(self, name, detail, PERCH_SPAWN_LINK);
	else if (perch_match(action, "{add, _, ~t}", &detail))
		add_child(self, name, detail);
	else if (perch_match(action, "{remove, _, ~t}", &detail))
		perch_stop_child(self, name, detail);
	/* Once this returns, the other has had every signal from here. */
	perch_info(self, other, &detail);
	return PERCH_OK;
}

static void on_message(struct perch_actor *self, perch_term message)
{
	perch_term who, reason;

	if (perch_match(message, "{'EXIT', ~p, ~t}", &who, &reason))
		saw(self, perch_format(self, "{exit, ~t, ~t}", LOCKED(look_up(who)), reason));
	else if (perch_match(message, "{'DOWN', _, process, ~p, ~t}", &who, &reason))
		saw(self, perch_format(self, "{down, ~t, ~t}", LOCKED(look_up(who)), reason));
	else if (perch_match(message, "{'DOWN', _, process, {~a, _}, ~t}", &who, &reason))
		saw(self, perch_format(self, "{down, {name, ~a}, ~t}", who, reason));
	else
		saw(self, message);
}

static void terminate(struct perch_actor *self, perch_term reason)
{
	struct player *me = perch_state(self);

	/* OTP does not call it for an init that fails. */
	if (me->name)
		note(perch_format(self, "{~a, terminated, ~t}", me->name, reason));
	if (me->kind == PERCH_ATOM("slow"))
		perch_sleep(self, PERCH_INFINITY);
}

PERCH_BEHAVIOUR(player, .state_size = sizeof(struct player), .init = init, .call = act,
		.message = on_message, .terminate = terminate);

static perch_term insert_sorted(struct perch_actor *self, perch_term list, perch_term element)
{
	if (list == PERCH_NIL || perch_compare(element, perch_head(list)) <= 0)
		return perch_cons(self, element, list);
	return perch_cons(self, perch_head(list), insert_sorted(self, perch_tail(list), element));
}

static bool is_among(perch_term name, perch_term deaths)
{
	perch_term death;

	perch_list_for_each(death, deaths) {
		if (perch_tuple_at(death, 0) == name)
			return true;
	}
	return false;
}

/* All that has happened in this step so far, in the oracle's form. */
static perch_term observe(struct perch_actor *self, perch_term *deaths)
{
	perch_term lifecycle = PERCH_NIL, seen = PERCH_NIL, pid, reason;

	while (perch_receive_match(self, 0, "{'DOWN', _, process, ~p, ~t}", &pid, &reason))
		*deaths = insert_sorted(self, *deaths,
					perch_tuple(self, LOCKED(look_up(pid)), reason));
	for (size_t i = LOCKED(world.event_count); i--;) {
		perch_term event = world.events[i % ROOM];

		if (perch_tuple_at(event, 1) != PERCH_ATOM("saw"))
			lifecycle = perch_cons(self, event, lifecycle);
		else if (!is_among(perch_tuple_at(event, 0), *deaths))
			seen = insert_sorted(self, seen, event);
	}
	return perch_tuple(self, lifecycle, seen, *deaths);
}

/* Has every actor work off its mailbox, and watches those that are new. */
static void settle(struct perch_actor *self)
{
	perch_term info;

	for (size_t i = 0; i < LOCKED(world.actor_count); i++) {
		perch_term pid = world.actors[i].pid;

		while (!perch_info(self, pid, &info) && !perch_match(info, "#{status => idle}"))
			usleep(100);
		if (perch_alive(pid) && !world.actors[i].watched) {
			world.actors[i].watched = true;
			perch_monitor(self, pid);
			perch_info(self, pid, &info);
		}
	}
}

static bool agrees(struct perch_actor *self, perch_term step, perch_term expected)
{
	perch_term deaths = PERCH_NIL, name;

	LOCKED(world.event_count = 0);
	if (perch_match(step, "{spawn, ~a}", &name))
		start(self, name, PERCH_ATOM("plain"), 0);
	else
		ask(self, perch_tuple_at(step, 0), perch_tuple_at(step, 1));
	/* First until all that should happen has, then again in case more does. */
	if (EVENTUALLY(perch_equal(observe(self, &deaths), expected)))
		settle(self);
	if (perch_equal(observe(self, &deaths), expected))
		return true;
	fprintf(stderr, "# step %s\n#  Erlang: %s\n#  Perch:  %s\n", PERCH_SHOW(step),
		PERCH_SHOW(expected), PERCH_SHOW(observe(self, &deaths)));
	return false;
}

static bool play(struct perch_actor *self, perch_term steps)
{
	bool agreed = true;
	perch_term step;

	world.actor_count = 0;
	perch_list_for_each(step, steps) {
		agreed = agreed && agrees(self, perch_tuple_at(step, 0), perch_tuple_at(step, 1));
	}
	for (size_t i = 0; i < LOCKED(world.actor_count); i++) {
		/* Oldest first, so that no supervisor is left to restart anyone. */
		perch_kill(self, world.actors[i].pid);
		await_down(self, perch_monitor(self, world.actors[i].pid));
	}
	while (perch_receive(self, 0))
		;
	return agreed;
}

RUNTIME_FIXTURE(against_erl, .schedulers = 3)

TEST_F_TIMEOUT(against_erl, the_observed_events_agree, 110)
{
	int played = 0, steps = 0;
	char *line = NULL, command[1024];
	perch_term scenario;
	size_t room = 0;
	ssize_t size;
	FILE *oracle;

	if (system("command -v escript >/dev/null"))
		SKIP(return, "Erlang's escript is not installed");
	snprintf(
		command, sizeof(command),
		"cd \"$PERCH_SOURCE_DIR\"/tests/fault && escript oracle.escript scenarios.terms %d",
		RANDOM_SCENARIOS);
	setenv("PERCH_SOURCE_DIR", PERCH_SOURCE_DIR, 1);
	oracle = popen(command, "r");
	ASSERT_NE(NULL, oracle);
	world.heap = perch_heap_new();
	while ((size = getline(&line, &room, oracle)) > 0) {
		ASSERT_EQ(0, perch_parse(self->me, line, size, &scenario, NULL)) TH_LOG("%s", line);
		ASSERT_TRUE(play(self->me, perch_tuple_at(scenario, 1)))
		TH_LOG("in scenario %d, %s", played, PERCH_SHOW(perch_tuple_at(scenario, 0)));
		steps += (int)perch_list_length(perch_tuple_at(scenario, 1));
		played++;
		perch_collect(self->me);
	}
	EXPECT_EQ(0, pclose(oracle));
	EXPECT_LT(RANDOM_SCENARIOS, played);
	fprintf(stderr, "# %d scenarios, %d steps\n", played, steps);
	perch_heap_free(world.heap);
	free(line);
}

TEST_HARNESS_MAIN
