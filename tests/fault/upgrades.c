/* Replacing a module while its actors run. */
#include <fcntl.h>
#include <sys/sendfile.h>

#include "fault/capture.h"

#define NARROW TEST_MODULE("tally")
#define WIDE TEST_MODULE("tally_wide")
#define ODD TEST_MODULE("tally_odd")

static struct perch_load_result result = { .size = sizeof(result) };

static perch_term spawn(struct perch_actor *self, const char *behaviour, perch_term argument)
{
	perch_term pid;

	perch_spawn_with(self, perch_find_behaviour("tally", behaviour), argument,
			 PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_WAIT), &pid);
	return pid;
}

#define STATE_OF(pid) ask(self->me, pid, PERCH_OK)

/* By the kernel's account: each has one executable mapping. */
static int versions_mapped(void)
{
	FILE *maps = fopen("/proc/self/maps", "r");
	char line[512];
	int count = 0;

	while (fgets(line, sizeof(line), maps))
		count += strstr(line, "r-xp") && strstr(line, "memfd:tally");
	fclose(maps);
	return count;
}

RUNTIME_FIXTURE(upgrades, .schedulers = 2)

TEST_F(upgrades, state_and_kept_term_move_and_old_code_goes)
{
	perch_term pid;

	ASSERT_EQ(0, perch_load(self->me, NARROW, &result));
	EXPECT_EQ(1, result.generation);
	pid = spawn(self->me, "tally", PERCH_OK);
	perch_send(self->me, pid, PERCH_SMALL(0));
	ASSERT_EQ(0, perch_load(self->me, WIDE, &result));
	EXPECT_TERM("tally", result.module);
	EXPECT_EQ(2, result.generation);
	EXPECT_EQ(1, result.moved);
	EXPECT_EQ(0, result.remaining);
	EXPECT_EQ(1, versions_mapped());
	EXPECT_TERM("{40,1,{ok,40}}", STATE_OF(pid));
}

TEST_F(upgrades, one_refusal_or_crash_keeps_everyone_on_the_old_version)
{
	static const char *const cases[][2] = { { "stubborn", "failed with -71 (Protocol error)" },
						{ "fragile", "ended with {crash,abort}" },
						{ "folding", "ended with {crash,abort}" } };
	perch_term willing[50], odd_one;

	ASSERT_EQ(0, perch_load(self->me, NARROW, NULL));
	for (size_t i = 0; i < ARRAY_SIZE(willing); i++)
		willing[i] = spawn(self->me, "tally", PERCH_OK);
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		odd_one = spawn(self->me, "tally", perch_atom(cases[i][0]));
		EXPECT_EQ(-ECANCELED, perch_load(self->me, WIDE, &result));
		EXPECT_HAS(result.why, cases[i][1]);
		for (size_t j = 0; j < ARRAY_SIZE(willing); j++)
			EXPECT_TERM("{1,0,{ok,1}}", STATE_OF(willing[j]));
		EXPECT_TRUE(perch_match(STATE_OF(odd_one), "{1, 0, {_, 1}}"));
		EXPECT_TERM("{1,0,{ok,1}}", STATE_OF(spawn(self->me, "tally", PERCH_OK)));
		EXPECT_TRUE(EVENTUALLY(versions_mapped() == 1));
		perch_kill(self->me, odd_one);
	}
	EXPECT_LOGGED("at upgrade");
	EXPECT_EQ(0, perch_load(self->me, WIDE, &result));
	EXPECT_EQ(ARRAY_SIZE(willing) + ARRAY_SIZE(cases), result.moved);
}

TEST_F(upgrades, a_crash_in_the_callback_s_filter_loses_no_message)
{
	perch_term pid, info = PERCH_NONE;

	ASSERT_EQ(0, perch_load(self->me, NARROW, NULL));
	pid = spawn(self->me, "tally", PERCH_ATOM("picky"));
	EXPECT_EQ(-ECANCELED, perch_load(self->me, WIDE, NULL));
	EXPECT_TERM("{1,3,{picky,1}}", STATE_OF(pid));
	ASSERT_EQ(0, perch_info(self->me, pid, &info));
	EXPECT_TERM("0", perch_map_get(info, PERCH_ATOM("mailbox_length")));
}

TEST_F(upgrades, a_failed_load_says_why)
{
	perch_term pid;

	ASSERT_EQ(0, perch_load(self->me, NARROW, NULL));
	pid = spawn(self->me, "tally", PERCH_OK);
	EXPECT_EQ(-ECANCELED, perch_load(self->me, ODD, &result));
	EXPECT_HAS(result.why, "no upgrade callback");
	EXPECT_EQ(-ENOEXEC, perch_load(self->me, TEST_MODULE("other_abi"), &result));
	EXPECT_HAS(result.why, "ABI");
	EXPECT_TERM("{1,0,{ok,1}}", STATE_OF(pid));
}

TEST_F(upgrades, the_same_layout_needs_no_callback)
{
	perch_term pid;

	ASSERT_EQ(0, perch_load(self->me, NARROW, NULL));
	ASSERT_EQ(0, perch_load(self->me, ODD, NULL));
	pid = spawn(self->me, "tally", PERCH_OK);
	perch_send(self->me, pid, PERCH_SMALL(0));
	ASSERT_EQ(0, perch_load(self->me, ODD, &result));
	EXPECT_EQ(1, result.moved);
	EXPECT_EQ(1, versions_mapped());
	EXPECT_TERM("{3,1,{ok,3}}", STATE_OF(pid));
}

TEST_F(upgrades, old_code_lasts_while_it_runs_and_spawns_the_new)
{
	perch_term lingerer, blocked, child = PERCH_NONE, info = PERCH_NONE;

	ASSERT_EQ(0, perch_load(self->me, NARROW, NULL));
	lingerer = spawn(self->me, "lingerer", PERCH_OK);
	blocked = spawn(self->me, "tally", PERCH_OK);
	perch_cast(self->me, blocked, PERCH_OK);
	ASSERT_TRUE(EVENTUALLY(!perch_info(self->me, blocked, &info) &&
			       perch_match(info, "#{status => 'receive'}")));
	ASSERT_EQ(0, perch_load(self->me, WIDE, &result));
	EXPECT_EQ(2, result.remaining);
	EXPECT_EQ(2, versions_mapped());

	perch_send(self->me, lingerer, self->me->pid);
	ASSERT_TRUE(perch_receive_match(self->me, PATIENCE_MS, "{1, ~p}", &child));
	EXPECT_TERM("{40,0,{ok,40}}", STATE_OF(child));
	perch_send(self->me, blocked, PERCH_ATOM("go_on"));
	EXPECT_TERM("{40,0,{ok,40}}", STATE_OF(blocked));
	perch_send(self->me, lingerer, PERCH_OK);
	EXPECT_TRUE(EVENTUALLY(versions_mapped() == 1));
}

TEST_F(upgrades, a_supervisor_holds_no_old_code_and_restarts_the_new)
{
	perch_term leaf = PERCH_ATOM("leaf"), tree;

	ASSERT_EQ(0, perch_load(self->me, NARROW, NULL));
	tree = spawn(self->me, "tree", PERCH_OK);
	ask(self->me, tree, PERCH_ATOM("children"));
	ASSERT_EQ(0, perch_load(self->me, WIDE, NULL));
	EXPECT_EQ(1, versions_mapped());
	fate_of(self->me, leaf, perch_format(self->me, "{exit, oops}"));
	EXPECT_TRUE(EVENTUALLY(perch_match(STATE_OF(leaf), "{40, 0, _}")));
}

/* Sends numbers to one actor, and calls it through another, until told to stop. */
static void feed(struct perch_actor *self, perch_term pair)
{
	perch_term counter = perch_tuple_at(pair, 0), relay = perch_tuple_at(pair, 1);
	int64_t sent = 0, counted;

	while (!perch_receive(self, 0)) {
		for (int i = 0; i < 100; i++)
			perch_send(self, counter, PERCH_SMALL(sent++));
		if (!perch_match(ask(self, relay, perch_format(self, "{relay, ~p}", counter)),
				 "{_, _, _}") ||
		    !perch_match(ask(self, counter, PERCH_OK), "{_, ~i, _}", &counted) ||
		    counted != sent)
			perch_exit(self, PERCH_ATOM("lost"));
		perch_collect(self);
	}
	perch_exit(self, PERCH_SMALL(sent));
}

PERCH_BEHAVIOUR(feeder, .run = feed);

static void overwrite(const char *path, const char *with)
{
	int from = open(with, O_RDONLY), to = open(path, O_WRONLY | O_CREAT, 0600);

	/* Not O_TRUNC, after which ext4 would write it to the disk. */
	if (ftruncate(to, sendfile(to, from, NULL, 1 << 30)))
		perror(path);
	close(from);
	close(to);
}

TEST_F_TIMEOUT(upgrades, a_thousand_under_traffic_from_a_file_replaced_or_overwritten, 110)
{
	char folder[] = "/tmp/perch-upgrade-XXXXXX", path[64];
	perch_term feeders[4], ref, sent;
	int most_mapped = 0;

	snprintf(path, sizeof(path), "%s/tally.so", mkdtemp(folder));
	overwrite(path, NARROW);
	ASSERT_EQ(0, perch_load(self->me, path, NULL));
	for (size_t i = 0; i < ARRAY_SIZE(feeders); i++)
		feeders[i] = perch_spawn(self->me, &feeder,
					 perch_tuple(self->me, spawn(self->me, "tally", PERCH_OK),
						     spawn(self->me, "tally", PERCH_OK)));
	for (int i = 1; i <= (SANITIZED ? 100 : 1000); i++) {
		/* Each layout comes both ways: in the same file, and in a new one. */
		if (i & 2)
			unlink(path);
		overwrite(path, i % 2 ? WIDE : NARROW);
		ASSERT_EQ(0, perch_load(self->me, path, &result)) TH_LOG("%s", result.why);
		most_mapped = max(most_mapped, versions_mapped());
	}
	EXPECT_GE(2, most_mapped);
	EXPECT_TRUE(EVENTUALLY(versions_mapped() == 1));
	for (size_t i = 0; i < ARRAY_SIZE(feeders); i++) {
		ref = perch_monitor(self->me, feeders[i]);
		perch_send(self->me, feeders[i], PERCH_OK);
		sent = await_down(self->me, ref);
		EXPECT_TRUE(perch_is_small(sent) && perch_small_value(sent) > 0);
		fprintf(stderr, "# %s messages in order; at most %d mapped\n", PERCH_SHOW(sent),
			most_mapped);
	}
	unlink(path);
	rmdir(folder);
}

TEST_HARNESS_MAIN
