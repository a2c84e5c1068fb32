/* Loading modules, and keeping workloads running. */
#include <fcntl.h>
#include <sys/resource.h>
#include <sys/sendfile.h>

#include "actor/supervise/workload.h"
#include "fault/helpers.h"

#define SERVICE TEST_MODULE("service")
#define START(...) workload_start(self->me, &(struct workload_spec){ __VA_ARGS__ }, NULL, why)

static char why[MODULE_WHY_MAX];

static struct workload_status status_of(const char *name)
{
	struct workload_status status = { .state = (enum workload_state) - 1 };

	workload_find(perch_atom(name), &status);
	return status;
}

static perch_term end(struct perch_actor *self, const char *name, const char *reason)
{
	return fate_of(self, perch_atom(name),
		       perch_format(self, "{exit, ~a}", perch_atom(reason)));
}

RUNTIME_FIXTURE(workloads, .schedulers = 2)

TEST_F(workloads, a_bare_name_is_searched_for)
{
	module_set_path("/nonexistent::" PERCH_BUILD_DIR "/modules");
	ASSERT_EQ(0, START(.module = "misbehave"));
	EXPECT_TERM("pong", ask(self->me, PERCH_ATOM("misbehave"), PERCH_ATOM("ping")));
	EXPECT_EQ(-EEXIST, START(.module = "misbehave"));
	EXPECT_STREQ("the name misbehave is taken", why);
	EXPECT_EQ(0, START(.module = MISBEHAVE, .name = "another"));
	EXPECT_EQ(-ENOENT, START(.module = "absent"));
	EXPECT_HAS(why, "no module named absent in /nonexistent");
}

TEST_F(workloads, the_first_behaviour_is_the_main_one)
{
	ASSERT_EQ(0, START(.module = SERVICE, .argument = perch_format(self->me, "[a, b]")));
	EXPECT_TERM("[a,b]", ask(self->me, PERCH_ATOM("service"), PERCH_OK));
	EXPECT_TERM("second",
		    ask(self->me,
			perch_spawn(self->me, perch_find_behaviour("service", "second"), PERCH_NIL),
			PERCH_OK));
	EXPECT_EQ(NULL, perch_find_behaviour("service", "third"));
	EXPECT_EQ(NULL, perch_find_behaviour("absent", NULL));
}

TEST_F(workloads, a_bad_file_is_refused_with_its_cause)
{
	static const struct {
		const char *file, *cause;
	} cases[] = {
		{ "/nonexistent/x.so", "No such file" },
		{ "/tmp/", "not a regular file" },
		{ PERCH_SOURCE_DIR "/Makefile", "not a shared object" },
		{ TEST_MODULE("no_behaviour"), "no PERCH_BEHAVIOUR" },
		{ TEST_MODULE("other_abi"), "built for ABI 9999" },
		{ TEST_MODULE("unresolved"), "unresolved.so: undefined symbol: perch_from_the" },
		{ "two\nlines", "two?lines" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		EXPECT_GT(0, START(.module = cases[i].file));
		EXPECT_HAS(why, cases[i].cause);
	}
	EXPECT_FALSE(module_status(0, &(struct module_status){}));
}

TEST_F(workloads, a_file_cut_short_anywhere_is_refused)
{
	char path[] = "/tmp/perch-cut-XXXXXX";
	int whole = open(SERVICE, O_RDONLY), cut = mkstemp(path);

	for (off_t size = sendfile(cut, whole, NULL, 1 << 30) - 1; size > 0; size = size * 7 / 8) {
		ASSERT_EQ(0, ftruncate(cut, size));
		EXPECT_EQ(-ENOEXEC, START(.module = path));
	}
	unlink(path);
}

TEST_F(workloads, a_load_without_descriptors_fails_with_that_cause)
{
	struct rlimit before;

	getrlimit(RLIMIT_NOFILE, &before);
	setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 0, before.rlim_max });
	EXPECT_EQ(-EMFILE, START(.module = SERVICE));
	setrlimit(RLIMIT_NOFILE, &before);
	EXPECT_HAS(why, "Too many open files");
	EXPECT_EQ(0, START(.module = SERVICE));
}

TEST_F(workloads, the_name_is_back_before_a_caller_hears_of_the_end)
{
	ASSERT_EQ(0, START(.module = SERVICE, .argument = PERCH_OK, .intensity = 1000));
	for (int i = 0; i < 1000; i++)
		ASSERT_EQ(PERCH_ATOM("oops"), end(self->me, "service", "oops"));
	EXPECT_EQ(1000, status_of("service").restarts);
	EXPECT_STREQ("oops", status_of("service").reason);
	EXPECT_EQ(WORKLOAD_RUNNING, status_of("service").state);
}

TEST_F(workloads, one_fails_alone_and_can_be_started_again)
{
	ASSERT_EQ(0, START(.module = SERVICE, .name = "steady", .argument = PERCH_OK));
	ASSERT_EQ(0, START(.module = SERVICE, .intensity = 5, .period_ms = PATIENCE_MS,
			   .argument = perch_format(self->me, "{unless, obstacle}")));
	perch_register(self->me, PERCH_ATOM("obstacle"));
	end(self->me, "service", "oops");
	ASSERT_TRUE(EVENTUALLY(status_of("service").state == WORKLOAD_FAILED));
	EXPECT_EQ(5, status_of("service").restarts);
	EXPECT_STREQ("blocked", status_of("service").reason);
	EXPECT_EQ(PERCH_OK, ask(self->me, PERCH_ATOM("steady"), PERCH_OK));
	EXPECT_EQ(0, START(.module = SERVICE));
	EXPECT_EQ(0, status_of("service").restarts);
}

TEST_F(workloads, policies)
{
	ASSERT_EQ(0, START(.module = SERVICE, .name = "transient", .restart = PERCH_TRANSIENT));
	ASSERT_EQ(0, START(.module = SERVICE, .name = "temporary", .restart = PERCH_TEMPORARY));
	end(self->me, "transient", "oops");
	EXPECT_EQ(WORKLOAD_RUNNING, status_of("transient").state);
	end(self->me, "transient", "normal");
	EXPECT_EQ(WORKLOAD_EXITED, status_of("transient").state);
	end(self->me, "temporary", "oops");
	EXPECT_EQ(WORKLOAD_FAILED, status_of("temporary").state);
	EXPECT_EQ(0, workload_stop(self->me, PERCH_ATOM("temporary")));
	EXPECT_EQ(-ESRCH, workload_stop(self->me, PERCH_ATOM("temporary")));
}

TEST_F(workloads, a_failed_start_leaves_nothing)
{
	struct workload_status *list;

	perch_register(self->me, PERCH_ATOM("obstacle"));
	EXPECT_EQ(-ESRCH, START(.module = SERVICE,
				.argument = perch_format(self->me, "{unless, obstacle}")));
	EXPECT_STREQ("service ended in init, with reason blocked", why);
	EXPECT_EQ(-ETIMEDOUT,
		  START(.module = SERVICE, .argument = PERCH_ATOM("hang"), .start_ms = 10));
	EXPECT_EQ(-EEXIST, START(.module = SERVICE, .name = "obstacle"));
	EXPECT_EQ(0, workload_list(&list));
	free(list);
}

TEST_F(workloads, all_stop_newest_first_and_a_lingerer_is_killed)
{
	ASSERT_EQ(0, START(.module = SERVICE, .name = "a",
			   .argument = perch_format(self->me, "{tell, ~p, a}", self->me->pid)));
	ASSERT_EQ(0, START(.module = SERVICE, .argument = PERCH_ATOM("linger"), .shutdown_ms = 10));
	ASSERT_EQ(0, START(.module = SERVICE, .name = "b", .private_thread = true,
			   .argument = perch_format(self->me, "{tell, ~p, b}", self->me->pid)));
	EXPECT_EQ(1, workload_stop_all(self->me, PATIENCE_MS));
	EXPECT_TERM("{b,shutdown}", perch_receive(self->me, 0));
	EXPECT_TERM("{a,shutdown}", perch_receive(self->me, 0));
}

TEST_HARNESS_MAIN
