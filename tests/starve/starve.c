/* A failed allocation, wherever it is, gives an error: never a crash, a hang or a leak. */
#include <kselftest_harness.h>

#include "starve/scenario.h"

/* Each trial has a deadline of its own. */
#define CASE_TIMEOUT_S 3600

FIXTURE(starved){};

FIXTURE_SETUP(starved)
{
}

FIXTURE_TEARDOWN(starved)
{
}

/* $PERCH_STARVE_ONLY may name one scenario. */
static bool is_chosen(const char *name)
{
	return !strcmp(getenv("PERCH_STARVE_ONLY") ?: name, name);
}

#define SCENARIO(name)                                \
	TEST_F_TIMEOUT(starved, name, CASE_TIMEOUT_S) \
	{                                             \
		if (!is_chosen(#name))                \
			SKIP(return, "not chosen");   \
		EXPECT_EQ(0, starve(&name));          \
	}

SCENARIO(start_and_stop)
SCENARIO(start_alone)
SCENARIO(terms)
SCENARIO(messages)
SCENARIO(mailboxes)
SCENARIO(links)
SCENARIO(placement)
SCENARIO(ordered_locks)
SCENARIO(supervisors)
SCENARIO(crashes)
SCENARIO(memory_cap)
SCENARIO(upgrades)
SCENARIO(workloads)
SCENARIO(table_rows)
SCENARIO(table_queries)
SCENARIO(table_owners)
SCENARIO(sockets)
SCENARIO(sockets_on_epoll)
SCENARIO(files_and_programs)
SCENARIO(requests)
SCENARIO(clients)

TEST_F_TIMEOUT(starved, nodes, CASE_TIMEOUT_S)
{
	if (!is_chosen("nodes"))
		SKIP(return, "not chosen");
	if (!start_erlang())
		SKIP(return, "Erlang is not installed");
	EXPECT_EQ(0, starve(&nodes));
}

TEST_HARNESS_MAIN
