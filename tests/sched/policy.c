/* The balancing policy, on machines that the test describes. */
#include <kselftest_harness.h>

#include "sched/policy.h"
#include "term/random.h"

#define PERIOD_NS NSEC_PER_MSEC

static struct policy_machine machine;
static struct policy_load loads[POLICY_MAX_SCHEDULERS];
static struct policy_history history[POLICY_MAX_SCHEDULERS];
static struct policy_plan plan;

/* The nodes lie in a row. */
static void describe(unsigned int count, unsigned int nodes)
{
	machine.count = count;
	for (unsigned int id = 0; id < count; id++) {
		machine.node[id] = id * nodes / count;
		loads[id] = (struct policy_load){ .usable = true };
		history[id] = (struct policy_history){};
	}
	for (int a = 0; a < (int)nodes; a++) {
		for (int b = 0; b < (int)nodes; b++)
			machine.distance[a][b] = 10 + 10 * abs(a - b);
	}
}

static void queue(enum task_priority priority, const uint32_t *lengths)
{
	for (unsigned int id = 0; id < machine.count; id++)
		loads[id].queued[priority] = lengths[id];
}

/* A period in which every scheduler with tasks works, at its highest priority; then the moves. */
static void work(bool computing)
{
	for (struct policy_load *load = loads; load < loads + machine.count; load++) {
		uint32_t length = 0;

		for (int priority = 0; priority < TASK_PRIORITIES; priority++)
			length += load->queued[priority];
		load->crowded = length > 1;
		load->totals.busy_ns += length ? PERIOD_NS : 0;
		load->totals.computing_ns += length && computing ? PERIOD_NS : 0;
		if (load->queued[TASK_MAX])
			load->totals.max_ns += PERIOD_NS;
		else if (load->queued[TASK_HIGH])
			load->totals.high_ns += PERIOD_NS;
	}
	policy_plan(&machine, loads, PERIOD_NS, history, &plan);
	for (struct policy_path *path = plan.paths; path < plan.paths + plan.path_count; path++) {
		loads[path->from].queued[path->priority] -= path->count;
		loads[path->to].queued[path->priority] += path->count;
	}
}

static void rest(const unsigned int *percent_busy, int periods)
{
	while (periods--) {
		for (unsigned int id = 0; id < machine.count; id++)
			loads[id].totals.busy_ns += PERIOD_NS * percent_busy[id] / 100;
		policy_plan(&machine, loads, PERIOD_NS, history, &plan);
	}
}

TEST(one_plan_evens_out_any_queues)
{
	struct term_random random = { .state = 1 };

	for (int trial = 0; trial < 300; trial++) {
		uint32_t before = 0, after = 0, usable = 0, longest = 0;

		describe(2 + random_below(&random, POLICY_MAX_SCHEDULERS - 1),
			 1 + random_below(&random, 8));
		for (unsigned int id = 0; id < machine.count; id++) {
			loads[id].usable = !id || random_below(&random, 10);
			loads[id].queued[TASK_NORMAL] = loads[id].usable ?
								1 + random_below(&random, 60) :
								0;
			before += loads[id].queued[TASK_NORMAL];
			usable += loads[id].usable;
		}
		work(true);
		for (unsigned int id = 0; id < machine.count; id++) {
			ASSERT_TRUE(loads[id].usable || !loads[id].queued[TASK_NORMAL]);
			after += loads[id].queued[TASK_NORMAL];
			longest = max(longest, loads[id].queued[TASK_NORMAL]);
		}
		ASSERT_EQ(before, after);
		ASSERT_LE(longest, before / usable + 1);
	}
}

TEST(paths_stay_on_their_node_where_they_can)
{
	describe(6, 3);
	queue(TASK_NORMAL, (uint32_t[]){ 2, 18, 18, 2, 2, 18 });
	work(true);
	ASSERT_EQ(3, plan.path_count);
	for (int i = 0; i < 3; i++)
		EXPECT_EQ(machine.node[plan.paths[i].from], machine.node[plan.paths[i].to]);
}

TEST(priorities_are_balanced_separately)
{
	describe(2, 1);
	queue(TASK_HIGH, (uint32_t[]){ 4, 0 });
	queue(TASK_LOW, (uint32_t[]){ 0, 4 });
	work(true);
	EXPECT_EQ(2, loads[1].queued[TASK_HIGH]);
	EXPECT_EQ(2, loads[0].queued[TASK_LOW]);
}

TEST(normal_tasks_leave_a_scheduler_that_higher_ones_fill)
{
	describe(3, 1);
	queue(TASK_MAX, (uint32_t[]){ 1, 0, 0 });
	queue(TASK_NORMAL, (uint32_t[]){ 10, 10, 10 });
	for (int period = 0; period < 60; period++)
		work(true);
	EXPECT_EQ(1, loads[0].queued[TASK_MAX]);
	EXPECT_EQ(0, loads[0].queued[TASK_NORMAL]);
}

TEST(an_odd_computation_goes_round)
{
	unsigned int periods_with_it = 0;

	describe(2, 1);
	queue(TASK_NORMAL, (uint32_t[]){ 3, 2 });
	for (int period = 0; period < 1000; period++) {
		work(true);
		periods_with_it += loads[0].queued[TASK_NORMAL] == 3;
	}
	EXPECT_TRUE(periods_with_it > 450 && periods_with_it < 550);
}

TEST(tasks_that_talk_move_only_for_a_lasting_surplus)
{
	describe(2, 1);
	queue(TASK_NORMAL, (uint32_t[]){ 105, 95 });
	for (int period = 0; period < 100; period++)
		work(false);
	EXPECT_EQ(105, loads[0].queued[TASK_NORMAL]);
	queue(TASK_NORMAL, (uint32_t[]){ 180, 20 });
	work(false);
	EXPECT_EQ(180, loads[0].queued[TASK_NORMAL]);
	for (int period = 0; period < 100; period++)
		work(false);
	EXPECT_EQ(100, loads[0].queued[TASK_NORMAL]);
}

TEST(light_load_packs_onto_the_nearest_with_room)
{
	static const unsigned int busy[] = { 90, 20, 20, 20, 5, 0 };
	static const int16_t expected[] = { POLICY_STAY, POLICY_STAY, 1, POLICY_STAY, 3, 3 };

	describe(6, 2);
	rest(busy, 100);
	EXPECT_EQ(POLICY_STAY, plan.retreat[5]);
	rest(busy, 200);
	for (int id = 0; id < 6; id++)
		EXPECT_EQ(expected[id], plan.retreat[id]);
	loads[5].totals.arrivals++;
	rest(busy, 1);
	EXPECT_EQ(POLICY_STAY, plan.retreat[5]);
}

TEST(a_burst_wakes_all_and_a_trickle_the_nearest)
{
	uint16_t idle[] = { 0, 1, 2, 3, 4 };

	describe(6, 3);
	EXPECT_EQ(0, policy_share(&machine, 5, 100, POLICY_CROWDED_NS - 1, idle, 5));
	EXPECT_EQ(1, policy_share(&machine, 5, 4, POLICY_CROWDED_NS, idle, 5));
	EXPECT_EQ(4, idle[0]);
	EXPECT_EQ(3, policy_share(&machine, 5, 4, 2 * POLICY_CROWDED_NS, idle, 5));
	EXPECT_TRUE(machine.node[idle[1]] == 1 && machine.node[idle[2]] == 1);
	EXPECT_EQ(5, policy_share(&machine, 5, 100, POLICY_CROWDED_NS, idle, 5));
}

TEST(short_work_follows_its_waker_and_long_work_does_not)
{
	struct policy_pull pull = { .pulls = 2, .here = 1, .idle_there = true, .stretch_ns = 1000 };

	EXPECT_TRUE(policy_should_follow(&pull));
	pull.stretch_ns = NSEC_PER_MSEC;
	EXPECT_FALSE(policy_should_follow(&pull));
	pull = (struct policy_pull){ .pulls = 32, .queued_here = 9, .queued_there = 9 };
	EXPECT_TRUE(policy_should_follow(&pull));
	pull.follows = 1;
	EXPECT_FALSE(policy_should_follow(&pull));
	pull = (struct policy_pull){ .pulls = 255, .queued_there = 9 };
	EXPECT_FALSE(policy_should_follow(&pull));
}

TEST_HARNESS_MAIN
