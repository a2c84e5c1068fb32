/* Crashes in module code, and handlers that never return. */
#include <fcntl.h>
#include <sys/resource.h>

#include "actor/actor.h"
#include "fault/capture.h"
#include "sched/crew.h"

static const struct bug {
	const char *request, *kind;
	bool intercepted; /* a sanitizer's version of that function would get there first */
} bugs[] = {
	{ "null_write", "segv" },
	{ "null_call", "segv" },
	{ "bad_memcpy", "segv", true },
	{ "bad_strlen", "segv", true },
	{ "bad_snprintf", "segv", true },
	{ "bad_log", "segv", true },
	{ "bad_binary", "segv", true },
	{ "bad_term", "segv", true },
	{ "past_the_file", "bus" },
	{ "divide", "fpe" },
	{ "illegal", "ill" },
	{ "call_abort", "abort" },
	{ "fail_assert", "assert" },
	{ "smash", "abort", true },
	{ "recurse", "stack_overflow" },
	{ "recurse_in_runtime", "stack_overflow", true },
	{ "recurse_in_malloc", "stack_overflow", true },
	{ "huge_array", "stack_overflow" },
};

static bool crashes_as_it_should(struct perch_actor *self, const struct bug *bug,
				 unsigned int flags)
{
	perch_term pid, reason;

	if (SANITIZED && bug->intercepted)
		return true;
	perch_spawn_with(self, perch_find_behaviour("crasher", NULL), PERCH_NIL,
			 PERCH_SPAWN_OPTIONS(.flags = flags), &pid);
	reason = fate_of(self, pid, perch_atom(bug->request));
	if (perch_equal(reason, perch_format(self, "{crash, ~a}", perch_atom(bug->kind))))
		return true;
	dprintf(STDOUT_FILENO, "# %s ended with %s\n", bug->request, PERCH_SHOW(reason));
	return false;
}

/* The C library writes its own account of a failed assertion. */
static void silence_stderr(void)
{
	if (!SANITIZED)
		dup2(open("/dev/null", O_WRONLY), STDERR_FILENO);
	else
		stderr = fopen("/dev/null", "w");
}

RUNTIME_FIXTURE(crashes, .schedulers = 2)

TEST_F(crashes, each_kind_ends_its_actor_with_a_backtrace)
{
	char frame[64];

	ASSERT_NE(NULL, load(TEST_MODULE("crasher")));
	for (size_t i = 0; i < ARRAY_SIZE(bugs); i++) {
		ASSERT_TRUE(crashes_as_it_should(self->me, &bugs[i], 0));
		snprintf(frame, sizeof(frame), "at %s", bugs[i].request);
		/* Where a bug ends in a call of the runtime, the compiler leaves it no frame. */
		if (!bugs[i].intercepted)
			EXPECT_LOGGED(frame);
	}
	EXPECT_LOGGED("crashed: segv, at address 0x0\ncrasher <");
	EXPECT_LOGGED("at on_call (crasher.c:");
	EXPECT_LOGGED(" in crasher.so, 31 times");
}

TEST_F(crashes, a_private_thread_is_no_different)
{
	ASSERT_NE(NULL, load(TEST_MODULE("crasher")));
	for (size_t i = 0; i < ARRAY_SIZE(bugs); i++)
		EXPECT_TRUE(crashes_as_it_should(self->me, &bugs[i], PERCH_SPAWN_PRIVATE_THREAD));
}

TEST_F(crashes, the_example_misbehaves_in_every_way)
{
	const struct perch_behaviour *misbehave = load(MISBEHAVE);
	static const char *const cases[][2] = { { "segv", "{crash,segv}" },
						{ "overflow", "{crash,stack_overflow}" },
						{ "abort", "{crash,abort}" } };

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		EXPECT_TERM(cases[i][1],
			    fate_of(self->me, perch_spawn(self->me, misbehave, PERCH_NIL),
				    perch_atom(cases[i][0])));
}

TEST_F(crashes, a_kill_ends_a_handler_that_never_returns)
{
	static const char *const loops[] = { "loop", "loop_in_sleep", "loop_in_malloc",
					     "loop_in_terms", "deadlock" };
	const struct perch_behaviour *crasher = load(TEST_MODULE("crasher"));
	struct module_status status;
	perch_term pid, ref;

	/* Inside a sanitizer, no signal is heeded. */
	for (size_t i = 0; i < (SANITIZED ? 2 : ARRAY_SIZE(loops)) * 6; i++) {
		perch_spawn_with(
			self->me, crasher, PERCH_NIL,
			PERCH_SPAWN_OPTIONS(.flags = i % 2 ? PERCH_SPAWN_PRIVATE_THREAD : 0), &pid);
		ref = perch_monitor(self->me, pid);
		perch_send(self->me, pid, perch_atom(loops[i / 6]));
		ASSERT_EQ(-ETIMEDOUT, perch_call(self->me, pid, PERCH_OK, 10, NULL));
		perch_kill(self->me, pid);
		EXPECT_TERM("killed", await_down(self->me, ref));
		ASSERT_TRUE(EVENTUALLY(module_status(0, &status) && !status.actors))
		TH_LOG("%s goes on", loops[i / 6]);
	}
	EXPECT_TRUE(EVENTUALLY(!crew_stuck_count()));
}

/* Two of these pass a numbered, patterned message to and fro, and end if it is ever wrong. */
static void rally(struct perch_actor *self, perch_term message)
{
	unsigned char expected[200];
	int64_t *count = perch_state(self), number;
	const void *bytes;
	perch_term peer;
	size_t size;

	if (!perch_match(message, "{~p, ~i, ~b}", &peer, &number, &bytes, &size) ||
	    number / 2 != (*count)++ ||
	    memcmp(bytes, memset(expected, (int)(number & 255), sizeof(expected)), size))
		perch_exit(self, PERCH_ATOM("damaged"));
	memset(expected, (int)(++number & 255), sizeof(expected));
	perch_send(self, peer,
		   perch_format(self, "{~p, ~i, ~b}", self->pid, number, expected,
				sizeof(expected)));
}

static perch_term count_of(struct perch_actor *self, perch_term request)
{
	return perch_int(self, *(int64_t *)perch_state(self));
}

PERCH_BEHAVIOUR(bystander, .state_size = sizeof(int64_t), .message = rally, .call = count_of);

static long resident_kib(void)
{
	FILE *file = fopen("/proc/self/statm", "r");
	long pages = 0;

	if (fscanf(file, "%*d %ld", &pages) != 1)
		pages = 0;
	fclose(file);
	return pages * (getpagesize() / 1024);
}

static void crash_often(struct perch_actor *self, perch_term count)
{
	for (int i = 0; i < perch_small_value(count); i++) {
		if (!crashes_as_it_should(self, &bugs[i % ARRAY_SIZE(bugs)], 0))
			perch_exit(self, PERCH_ERROR);
		perch_collect(self);
	}
}

PERCH_BEHAVIOUR(tormentor, .run = crash_often);

static bool crash_on_both_schedulers(struct perch_actor *self, int count)
{
	perch_term refs[4], both;
	bool fine = true;

	for (unsigned int i = 0; i < ARRAY_SIZE(refs); i++) {
		perch_spawn_with(self, &tormentor, PERCH_SMALL(count / 4),
				 PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_BOUND |
							      PERCH_SPAWN_MONITOR,
						     .scheduler = i % 2),
				 &both);
		refs[i] = perch_tuple_at(both, 1);
	}
	for (size_t i = 0; i < ARRAY_SIZE(refs); i++)
		fine &= await_down(self, refs[i]) == PERCH_NORMAL;
	return fine;
}

TEST_F_TIMEOUT(crashes, ten_thousand_under_traffic_leave_everything_level, 110)
{
	perch_term a = spawn_on(self->me, 0, &bystander, PERCH_NIL), before;
	perch_term b = spawn_on(self->me, 1, &bystander, PERCH_NIL);
	int descriptors;
	long resident;

	silence_stderr();
	ASSERT_NE(NULL, load(TEST_MODULE("crasher")));
	perch_send(self->me, a, perch_format(self->me, "{~p, 0, <<>>}", b));
	descriptors = open_descriptors() + 1; /* past_the_file keeps one, or in a race two */
	ASSERT_TRUE(crash_on_both_schedulers(self->me, 1000));
	EXPECT_LOGGED("more crashed, too quickly");
	resident = resident_kib();
	before = ask(self->me, b, PERCH_OK);

	ASSERT_TRUE(crash_on_both_schedulers(self->me, HAVE_TSAN ? 1000 : 10000));
	EXPECT_LT(perch_small_value(before), perch_small_value(ask(self->me, b, PERCH_OK)));
	EXPECT_NE(PERCH_NONE, ask(self->me, a, PERCH_OK));
	EXPECT_TRUE(EVENTUALLY(open_descriptors() <= descriptors + 1));
	EXPECT_TRUE(EVENTUALLY(actor_count() == 3));
	/* The fixture checks the arena to the byte. A page for each crash would be 40 MB. */
	if (!SANITIZED)
		EXPECT_TRUE(EVENTUALLY(resident_kib() < resident + 16384));
	dprintf(STDOUT_FILENO, "# resident: %ld KiB before, %ld after\n", resident, resident_kib());
	EXPECT_GT(200, logged("crashed: "));
}

/* Runs @body in a process of its own. Returns its wait status, and what it wrote to stderr. */
static int in_a_process(void (*body)(const char *request), const char *request, char said[4096])
{
	int ends[2], status;
	size_t size = 0;
	ssize_t got;
	pid_t child;

	if (pipe(ends) || (child = fork()) < 0)
		return -1;
	if (!child) {
		setrlimit(RLIMIT_CORE, &(struct rlimit){});
		dup2(ends[1], STDERR_FILENO);
		body(request);
		_exit(0);
	}
	close(ends[1]);
	while ((got = read(ends[0], said + size, 4095 - size)) > 0)
		size += got;
	said[size] = '\0';
	close(ends[0]);
	waitpid(child, &status, 0);
	return status;
}

static void provoke(const char *request)
{
	struct perch_actor *me;
	perch_term pid;

	if (perch_runtime_start(NULL) || perch_attach(&me))
		return;
	perch_spawn_with(me, load(TEST_MODULE("crasher")), PERCH_NIL,
			 PERCH_SPAWN_OPTIONS(.name = PERCH_ATOM("culprit")), &pid);
	ask(me, pid, perch_atom(request));
}

TEST(damage_to_shared_state_ends_the_process_and_names_the_culprit)
{
	static const struct {
		const char *request, *said;
		int signal;
	} cases[] = {
		{ "double_free", "crasher culprit: abort inside the C library", SIGABRT },
		{ "bad_printf", "crasher culprit: segv inside the C library", SIGSEGV },
		{ "bad_reply", "crasher culprit: segv inside the runtime", SIGSEGV },
	};
	char said[4096];

	if (SANITIZED)
		SKIP(return, "a sanitizer would report these first");
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		EXPECT_EQ(cases[i].signal, WTERMSIG(in_a_process(provoke, cases[i].request, said)));
		EXPECT_HAS(said, cases[i].said);
	}
}

static void exit_with_42(int number)
{
	_exit(42);
}

static void abort_in_the_host(const char *with_handler)
{
	struct perch_actor *me;

	if (with_handler)
		signal(SIGABRT, exit_with_42);
	if (!perch_runtime_start(NULL) && !perch_attach(&me))
		abort();
}

TEST(a_fault_of_the_host_is_left_to_the_host)
{
	char said[4096];

	if (HAVE_TSAN)
		SKIP(return, "ThreadSanitizer keeps the host's handlers to itself");
	EXPECT_EQ(42, WEXITSTATUS(in_a_process(abort_in_the_host, "handler", said)));
	EXPECT_EQ(SIGABRT, WTERMSIG(in_a_process(abort_in_the_host, NULL, said)));
}

TEST_HARNESS_MAIN
