/* Supervisors, crashes, the memory cap, upgrades and workloads. */
#include <perch/table.h>

#include "actor/supervise/workload.h"
#include "starve/scenario.h"

#define MODULE(name) PERCH_BUILD_DIR "/tests/fault/" name ".so"

static void end_and_await_successor(struct perch_actor *self, perch_term name)
{
	perch_term old = NEED(perch_whereis(name));

	NEED(perch_call(self, old, T("{exit, [broken]}"), FOREVER, NULL) == -ESRCH);
	while (!perch_whereis(name) || perch_whereis(name) == old)
		TRY(perch_sleep(self, 1));
}

static void ignore_exits(struct perch_actor *self, perch_term argument)
{
	perch_trap_exit(self, true);
	perch_sleep(self, FOREVER);
}

PERCH_BEHAVIOUR(diehard, .run = ignore_exits);

static void supervise(struct perch_actor *self, perch_term strategy)
{
	TRY(perch_supervise(self, PERCH_SUPERVISOR(.strategy = perch_small_value(strategy))));
	TRY(perch_start_child(self, perch_self(self), &diehard, PERCH_NIL,
			      PERCH_CHILD(.shutdown_ms = 1), NULL));
}

PERCH_BEHAVIOUR(tree, .init = supervise);

static void play_supervisors(struct perch_actor *self)
{
	perch_term supervisor, child, children;

	TRY(perch_start_supervisor(self, PERCH_SUPERVISOR(.strategy = PERCH_ONE_FOR_ALL),
				   &supervisor));
	TRY(perch_start_child(self, supervisor, &echo, T("[argument]"),
			      PERCH_CHILD(.private_thread = true), &child));
	TRY(perch_start_child(self, supervisor, &echo, PERCH_NIL,
			      PERCH_CHILD(.name = PERCH_ATOM("second")), NULL));
	end_and_await_successor(self, PERCH_ATOM("second"));
	TRY(perch_children(self, supervisor, &children));
	NEED(perch_list_length(children) == 2);
	TRY(perch_stop_child(self, supervisor, perch_head(children)));

	SPAWN(&tree, PERCH_SMALL(PERCH_ONE_FOR_ONE), PERCH_SPAWN_WAIT);
	supervisor = SPAWN(&tree, PERCH_SMALL(PERCH_DYNAMIC), PERCH_SPAWN_WAIT);
	for (int i = 0; i < 20; i++)
		TRY(perch_start_child(self, supervisor, &echo, PERCH_NIL,
				      PERCH_CHILD(.shutdown_ms = 1), NULL));
}

const struct scenario supervisors = { .play = play_supervisors };

static perch_term crash(struct perch_actor *self, perch_term request)
{
	perch_log(self, PERCH_LOG_ERROR, "about to abort");
	abort();
}

PERCH_BEHAVIOUR(crasher, .call = crash);

static void play_crashes(struct perch_actor *self)
{
	perch_term reason;

	perch_trap_exit(self, true);
	NEED(perch_call(self, SPAWN(&crasher, PERCH_NIL, 0), PERCH_OK, FOREVER, &reason) == -ESRCH);
	NEED(perch_equal(reason, T("{crash, abort}")));
}

const struct scenario crashes = { .play = play_crashes, .crashes = true };

#define CAP_BYTES (8 << 20)

static void hoard(struct perch_actor *self, perch_term argument)
{
	void *data;

	NEED(perch_binary_new(self, CAP_BYTES, &data));
	TRY(perch_sleep(self, FOREVER));
}

PERCH_BEHAVIOUR(hoarder, .run = hoard);

static void play_memory_cap(struct perch_actor *self)
{
	perch_trap_exit(self, true);
	SPAWN(&hoarder, PERCH_NIL, 0);
	NEED(perch_tuple_at(NEXT_MESSAGE(), 2) == PERCH_ATOM("memory_cap"));
}

const struct scenario memory_cap = { .play = play_memory_cap, .options.memory_cap = CAP_BYTES };

static int64_t version_of(struct perch_actor *self, perch_term pid)
{
	perch_term answer = CALL(pid, PERCH_OK);

	SAME(perch_tuple_at(answer, 1), "1");
	return perch_small_value(perch_tuple_at(answer, 0));
}

static void play_upgrades(struct perch_actor *self)
{
	const struct perch_behaviour *tally;
	perch_term pids[2], info;
	int64_t old;
	int err;

	TRY(perch_load(self, MODULE("tally"), NULL));
	tally = perch_find_behaviour("tally", NULL);
	NEED(tally != NULL);
	for (unsigned int i = 0; i < 2; i++) {
		pids[i] = SPAWN(tally, PERCH_OK, PERCH_SPAWN_BOUND, .scheduler = i);
		TRY(perch_send(self, pids[i], PERCH_SMALL(0)));
	}
	old = version_of(self, pids[0]);
	err = perch_load(self, MODULE("tally_wide"), NULL);
	for (unsigned int i = 0; i < 2; i++)
		SURE((version_of(self, pids[i]) == old) == !!err);
	TRY(err);
	/* A thread is also shown the stack of a handler that waits. */
	TRY(perch_cast(self, pids[0], PERCH_OK));
	TRY(perch_info(self, pids[0], &info));
}

const struct scenario upgrades = { .play = play_upgrades, .attached = true };

static void play_workloads(struct perch_actor *self)
{
	struct workload_spec spec = { .module = "tally", .argument = T("[mood]") };
	struct workload_status status;
	char why[MODULE_WHY_MAX];

	TRY(module_set_path(PERCH_BUILD_DIR "/tests/fault"));
	TRY(workload_start(self, &spec, &status, why));
	NEED(perch_call(self, status.name, T("{exit, [broken]}"), FOREVER, NULL) == -ESRCH);
	CALL(status.name, PERCH_OK);
	TRY(workload_stop(self, status.name));
}

static void tidy_workloads(struct perch_actor *self)
{
	workload_stop_all(self, 60000);
}

const struct scenario workloads = { .play = play_workloads,
				    .tidy = tidy_workloads,
				    .attached = true };
