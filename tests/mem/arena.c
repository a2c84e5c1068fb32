/* The arena's growth, its limits, and memory going back to the kernel. */
#include <sys/mman.h>
#include <sys/resource.h>

#include <kselftest_harness.h>

#include "mem/helpers.h"

static bool resident(void *p)
{
	uintptr_t page_size = (uintptr_t)sysconf(_SC_PAGESIZE);
	unsigned char in_core = 0;

	mincore((char *)p - (uintptr_t)p % page_size, 1, &in_core);
	return in_core & 1;
}

static void count_call(void *calls)
{
	++*(int *)calls;
}

TEST(memory_goes_back_after_a_peak_but_not_at_once)
{
	enum {
		COUNT = 300000
	};
	static void *blocks[COUNT];
	struct allocator *a = allocator_new(-1);
	unsigned int seed = 1;
	uint64_t start = NSEC_PER_SEC, now = start;
	int notified = 0;
	size_t peak;

	arena_on_trim_pending(count_call, &notified);
	for (int i = 0; i < COUNT; i++)
		blocks[i] = allocator_alloc(a, 128);
	peak = arena_stats().mapped;
	ASSERT_GE(peak, COUNT * 128);
	EXPECT_FALSE(arena_trim_pending());
	EXPECT_EQ(-1, arena_trim(now));

	shuffle(blocks, COUNT, &seed);
	for (int i = 0; i < COUNT; i++)
		allocator_free(a, blocks[i]);
	allocator_idle(a);
	EXPECT_TRUE(arena_trim_pending());
	EXPECT_EQ(1, notified);
	while (now <= start + NSEC_PER_SEC)
		now = (uint64_t)arena_trim(now);
	EXPECT_EQ(peak, arena_stats().mapped);
	EXPECT_TRUE(resident(blocks[0]));

	EXPECT_LE(trim_until_done(now), start + 2 * NSEC_PER_SEC);
	EXPECT_EQ(0, arena_stats().mapped);
	EXPECT_EQ(peak, arena_stats().peak_mapped);
	EXPECT_FALSE(arena_trim_pending());
	for (int i = 0; i < COUNT; i += 1000)
		ASSERT_FALSE(resident(blocks[i]));
	EXPECT_NE(NULL, allocator_alloc(a, 128));
}

TEST(memory_in_regular_use_stays_warm)
{
	struct allocator *a = allocator_new(0);
	char *first = NULL;

	for (uint64_t second = 1; second < 10; second++) {
		char *p = allocator_alloc(a, 5 * MIB);

		ASSERT_TRUE(!first || (p == first && resident(p)));
		first = p;
		*p = 1;
		allocator_free(a, p);
		arena_trim(second * NSEC_PER_SEC);
		arena_trim(second * NSEC_PER_SEC + 900 * NSEC_PER_MSEC);
	}
	EXPECT_EQ(6 * MIB, arena_stats().mapped);
}

TEST(the_limit_refuses_and_recovers)
{
	void *blocks[9];

	EXPECT_EQ(-EINVAL, arena_configure(ARENA_PAGES_AUTO, 4096));
	ASSERT_EQ(0, arena_configure(ARENA_PAGES_AUTO, 16 * MIB));
	for (int i = 0; i < 9; i++) {
		blocks[i] = mem_alloc(2 * MIB);
		ASSERT_EQ(i == 8, !blocks[i]);
	}
	EXPECT_EQ(NULL, mem_alloc(16));

	/* The holes are too small for the next block, and must not count against it. */
	for (int i = 0; i < 8; i += 2)
		mem_free(blocks[i]);
	EXPECT_EQ(NULL, mem_alloc(9 * MIB));
	EXPECT_NE(NULL, mem_alloc(8 * MIB));
	EXPECT_EQ(16 * MIB, arena_stats().peak_mapped);
}

TEST(another_nodes_memory_is_the_last_resort)
{
	struct allocator *near = allocator_new(0), *far = allocator_new(1);

	ASSERT_EQ(0, arena_configure(ARENA_PAGES_THP, 4 * MIB));
	ASSERT_NE(NULL, allocator_alloc(near, 16));
	ASSERT_NE(NULL, allocator_alloc(far, 3 * MIB / 2));
	EXPECT_EQ(4 * MIB, arena_stats().mapped);
	EXPECT_NE(NULL, allocator_alloc(far, 3 * MIB / 2));
}

TEST(the_soft_cap_only_reports)
{
	void *p;

	arena_set_soft_cap(4 * MIB);
	EXPECT_FALSE(arena_over_cap());
	p = mem_alloc(5 * MIB);
	ASSERT_NE(NULL, p);
	EXPECT_TRUE(arena_over_cap());
	mem_free(p);
	EXPECT_FALSE(arena_over_cap());
}

TEST(a_small_address_space_is_enough)
{
	const struct rlimit limit = { 512 * MIB, 512 * MIB };

	if (HAVE_ASAN || HAVE_TSAN)
		SKIP(return, "the sanitizers need terabytes of address space");
	ASSERT_EQ(0, setrlimit(RLIMIT_AS, &limit));
	EXPECT_NE(NULL, mem_alloc(10 * MIB));
	EXPECT_EQ(NULL, mem_alloc(400 * MIB));
}

TEST(page_names_parse)
{
	enum arena_pages pages;

	EXPECT_EQ(0, arena_pages_parse("4k", &pages));
	EXPECT_EQ(ARENA_PAGES_4K, pages);
	EXPECT_EQ(-EINVAL, arena_pages_parse("huge", &pages));
}

TEST_HARNESS_MAIN
