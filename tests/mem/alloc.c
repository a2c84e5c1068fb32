/* One allocator at a time: size classes, reuse, locality and injected failures. */
#include <kselftest_harness.h>

#include "mem/helpers.h"

TEST(every_size_gets_the_smallest_class_that_holds_it)
{
	for (size_t size = 0; size <= CLASS_MAX_SIZE; size++) {
		unsigned int class = size_class(size);
		size_t got = class_size(class);

		ASSERT_LT(class, CLASS_COUNT);
		ASSERT_GE(got, size);
		ASSERT_TRUE(!class || class_size(class - 1) < size);
		ASSERT_LE(got - size, max((size_t)16, size / 8));
		ASSERT_EQ(0, got % (size && size % 64 == 0 ? 64 : 16));
	}
}

TEST(blocks_have_no_header)
{
	struct allocator *a = allocator_new(-1);
	const size_t count = 100000;

	for (size_t i = 0; i < count; i++)
		ASSERT_NE(NULL, allocator_alloc(a, 48));
	EXPECT_EQ(count * 48, mem_live_bytes());
	EXPECT_LE(arena_stats().used, count * 48 + 2 * SLICE_SIZE);
}

TEST(random_sizes_never_overlap_and_all_come_back)
{
	enum {
		SLOTS = 1024
	};
	static struct {
		unsigned char *p;
		size_t size;
	} slots[SLOTS];
	struct allocator *a = allocator_new(-1);
	unsigned int seed = 1;
	size_t live = 0;

	mem_bind(a);
	for (int step = 0; step < 60000; step++) {
		int i = rand_r(&seed) % SLOTS, bits = rand_r(&seed) % (step % 64 ? 14 : 23);
		size_t size = (size_t)rand_r(&seed) % ((size_t)2 << bits) + 1;

		if (slots[i].p) {
			for (size_t at = 0; at < slots[i].size; at += 1 + at / 4)
				ASSERT_EQ((unsigned char)i, slots[i].p[at]);
			live -= mem_size(slots[i].p);
			mem_free(slots[i].p);
		}
		slots[i].p = mem_alloc(size);
		slots[i].size = size;
		ASSERT_NE(NULL, slots[i].p);
		ASSERT_EQ(0, (uintptr_t)slots[i].p % (size % 64 ? 16 : 64));
		ASSERT_GE(mem_size(slots[i].p), size);
		for (size_t at = 0; at < size; at += 1 + at / 4)
			slots[i].p[at] = i;
		live += mem_size(slots[i].p);
	}
	EXPECT_EQ(live, mem_live_bytes());
	for (int i = 0; i < SLOTS; i++)
		mem_free(slots[i].p);
	EXPECT_EQ(0, mem_live_bytes());
	allocator_delete(a);
	EXPECT_EQ(0, arena_stats().used);
}

TEST(allocations_stay_together_after_scattered_frees)
{
	enum {
		COUNT = 200000
	};
	static void *blocks[COUNT];
	struct allocator *a = allocator_new(-1);
	size_t jumps = 0, used;
	unsigned int seed = 2;

	for (int i = 0; i < COUNT; i++)
		blocks[i] = allocator_alloc(a, 32);
	used = arena_stats().used;
	shuffle(blocks, COUNT, &seed);
	for (int i = 0; i < COUNT / 2; i++)
		allocator_free(a, blocks[i]);
	for (int i = 0; i < COUNT / 2; i++) {
		blocks[i] = allocator_alloc(a, 32);
		jumps += i && slice_index(blocks[i]) != slice_index(blocks[i - 1]);
	}
	EXPECT_LE(jumps, used / SLICE_SIZE);
	EXPECT_EQ(used, arena_stats().used);
}

TEST(threads_without_an_allocator_use_the_locked_one)
{
	char *p = mem_alloc(100);

	memset(p, 'x', 100);
	mem_free(p);
	p = mem_zalloc(100);
	for (int i = 0; i < 100; i++)
		ASSERT_EQ(0, p[i]);
	EXPECT_EQ(112, mem_live_bytes());
	mem_free(p);
	mem_free(NULL);
	EXPECT_EQ(0, mem_live_bytes());
}

TEST(realloc_keeps_the_contents)
{
	unsigned char *p = NULL;

	for (size_t size = 1, old = 0; size < 3 * MIB; old = size, size += size / 2 + 1) {
		p = mem_realloc(p, size);
		ASSERT_NE(NULL, p);
		ASSERT_TRUE(!old || (p[0] == 7 && p[old - 1] == 7));
		p[0] = p[size - 1] = 7;
	}
	EXPECT_EQ(NULL, mem_realloc(p, (size_t)1 << 60));
	p = mem_realloc(p, 10);
	EXPECT_EQ(7, p[0]);
	EXPECT_EQ(16, mem_live_bytes());
}

TEST(impossible_sizes_are_refused_at_once)
{
	static volatile size_t sizes[] = { SIZE_MAX, SIZE_MAX - 15, SIZE_MAX / 2, (size_t)1 << 46 };

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
		EXPECT_EQ(NULL, mem_alloc(sizes[i]));
	EXPECT_EQ(0, arena_stats().mapped);
}

TEST(exactly_the_nth_allocation_fails)
{
	static const size_t sizes[] = { 32, 32, 4096, 300 * KIB, 32 };
	struct allocator *a = allocator_new(-1);

	for (unsigned long nth = 0; nth <= 2 * ARRAY_SIZE(sizes); nth++) {
		mem_fail_nth(nth);
		for (unsigned long i = 1; i <= 2 * ARRAY_SIZE(sizes); i++) {
			size_t size = sizes[i % ARRAY_SIZE(sizes)];
			void *p = i % 3 ? allocator_alloc(a, size) : mem_alloc(size);

			ASSERT_EQ(i == nth, !p);
			mem_free(p);
		}
		ASSERT_EQ(0, mem_fail_nth(0));
	}
	mem_fail_nth(5);
	mem_free(mem_alloc(1));
	EXPECT_EQ(4, mem_fail_nth(0));
	EXPECT_EQ(0, mem_live_bytes());
}

TEST(deleted_allocators_are_used_again)
{
	static struct allocator *all[ALLOCATOR_MAX];
	size_t count = 0;

	while ((all[count] = allocator_new(0)))
		count++;
	ASSERT_EQ(ALLOCATOR_MAX - 2, count);
	allocator_delete(all[5]);
	EXPECT_EQ(all[5], allocator_new(-1));
}

#if HAVE_ASAN
TEST(address_sanitizer_sees_the_edges_of_blocks)
{
	struct allocator *a = allocator_new(-1), *b = allocator_new(-1);
	static const size_t sizes[] = { 40, 5000, 200 * KIB };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(sizes); i++) {
		size_t size = sizes[i / 2];
		char *p = allocator_alloc(a, size);

		EXPECT_EQ(NULL, __asan_region_is_poisoned(p, size));
		EXPECT_TRUE(__asan_address_is_poisoned(p + size));
		allocator_free(i % 2 ? a : b, p);
		EXPECT_TRUE(__asan_address_is_poisoned(p + size - 1));
	}
}
#endif

TEST_HARNESS_MAIN
