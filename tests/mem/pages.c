/* The kinds of page behind the arena, as the kernel reports them, and the fallbacks between. */
#include <fcntl.h>
#include <linux/mempolicy.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <kselftest_harness.h>

#include "mem/helpers.h"
#include "os/log.h"

#define POOL "/sys/kernel/mm/hugepages/hugepages-2048kB/"
#define POOL_PAGES 6

static long original_pool = -1;
static pid_t harness;
static int warnings;

static long read_number(const char *path)
{
	FILE *file = fopen(path, "re");
	char text[32];
	long number = file && fgets(text, sizeof(text), file) ? strtol(text, NULL, 10) : -1;

	if (file)
		fclose(file);
	return number;
}

static bool write_number(const char *path, long number)
{
	int fd = open(path, O_WRONLY | O_CLOEXEC);
	bool written = fd >= 0 && dprintf(fd, "%ld\n", number) > 0;

	if (fd >= 0)
		close(fd);
	return written;
}

static bool file_has(const char *path, const char *word)
{
	FILE *file = fopen(path, "re");
	char text[256];
	bool found = file && fgets(text, sizeof(text), file) && strstr(text, word);

	if (file)
		fclose(file);
	return found;
}

static void count_warning(const struct log_entry *entry)
{
	warnings += entry->level == LOG_LEVEL_WARN && strstr(entry->text, "falling back");
}

static __attribute__((constructor)) void note_pool(void)
{
	harness = getpid();
	/* Surplus pages would last if they were counted into the size that is put back. */
	original_pool = read_number(POOL "nr_hugepages");
	if (original_pool >= 0)
		original_pool -= read_number(POOL "surplus_hugepages");
	log_set_sink(count_warning);
}

/* In the harness's own process, so that a case that crashes leaves nothing behind either. */
static __attribute__((destructor)) void restore_pool(void)
{
	if (getpid() == harness && original_pool >= 0)
		write_number(POOL "nr_hugepages", original_pool);
}

static bool fill_pool(void)
{
	return original_pool >= 0 &&
	       write_number(POOL "nr_hugepages", original_pool + POOL_PAGES) &&
	       read_number(POOL "free_hugepages") >= POOL_PAGES / 2;
}

static bool thp_available(void)
{
	const char *setting = "/sys/kernel/mm/transparent_hugepage/enabled";

	return file_has(setting, "[madvise]") || file_has(setting, "[always]");
}

/* Whether /proc/self/smaps has @text among the lines for the mapping that holds @p. */
static bool mapping_has(const void *p, const char *text)
{
	FILE *file = fopen("/proc/self/smaps", "re");
	bool inside = false, found = false;
	char line[512], *end;

	while (file && !found && fgets(line, sizeof(line), file)) {
		uintptr_t start = strtoul(line, &end, 16);

		if (*end == '-')
			inside = (uintptr_t)p >= start && (uintptr_t)p < strtoul(end + 1, NULL, 16);
		found = inside && strstr(line, text);
	}
	if (file)
		fclose(file);
	return found;
}

TEST(blocks_lie_on_real_hugetlb_pages_bound_to_the_node)
{
	struct allocator *a = allocator_new(0);
	int policy;
	char *p;

	if (!fill_pool())
		SKIP(return, "cannot raise vm.nr_hugepages");
	p = allocator_alloc(a, 64);
	memset(p, 1, 64);
	EXPECT_STREQ("hugetlb", arena_pages());
	EXPECT_TRUE(mapping_has(p, "/memfd:perch-arena"));
	EXPECT_TRUE(mapping_has(p, "KernelPageSize:     2048 kB"));
	if (!syscall(SYS_get_mempolicy, &policy, NULL, 0UL, p, MPOL_F_ADDR))
		EXPECT_EQ(MPOL_BIND, policy);

	allocator_free(a, p);
	allocator_delete(a);
	trim_until_done(1);
	EXPECT_EQ(0, arena_stats().hugetlb);
	EXPECT_FALSE(mapping_has(p, "/memfd:perch-arena"));
}

TEST(a_pool_that_runs_dry_falls_back_and_says_so_once)
{
	size_t size;
	char *p;

	if (original_pool > 0 || read_number(POOL "nr_overcommit_hugepages") > 0)
		SKIP(return, "the host's own pool is not ours to drain");
	if (!fill_pool() || !thp_available())
		SKIP(return, "needs to raise vm.nr_hugepages, and transparent huge pages");
	ASSERT_EQ(0, arena_configure(ARENA_PAGES_HUGETLB, 0));
	size = 2 * MIB * (POOL_PAGES + 3);
	p = mem_alloc(size);
	ASSERT_NE(NULL, p);
	for (size_t at = 0; at < size; at += 4096)
		p[at] = 1;
	EXPECT_GT(arena_stats().hugetlb, 0);
	EXPECT_GE(arena_stats().thp, 6 * MIB);
	EXPECT_STREQ("thp", arena_pages());
	EXPECT_EQ(1, warnings);

	/* The pages went back to the pool if they can be had again. */
	mem_free(p);
	trim_until_done(1);
	EXPECT_STREQ("hugetlb", arena_pages());
}

static bool node_is_dry;

int __real_madvise(void *start, size_t size, int advice);
int __wrap_madvise(void *start, size_t size, int advice);

/* Simulates the kernel's answer when the pool has a page, but not for this node or cgroup. */
int __wrap_madvise(void *start, size_t size, int advice)
{
	if (!node_is_dry || advice != MADV_POPULATE_WRITE)
		return __real_madvise(start, size, advice);
	errno = EFAULT;
	return -1;
}

TEST(a_page_that_is_reserved_but_cannot_be_populated_is_not_used)
{
	if (!fill_pool())
		SKIP(return, "cannot raise vm.nr_hugepages");
	ASSERT_EQ(0, arena_configure(ARENA_PAGES_HUGETLB, 0));
	node_is_dry = true;
	EXPECT_FALSE(mapping_has(mem_zalloc(3 * MIB), "/memfd:perch-arena"));
	EXPECT_EQ(4 * MIB, arena_stats().mapped);
	EXPECT_EQ(0, arena_stats().hugetlb);
	EXPECT_GE(warnings, 1);
}

TEST(transparent_huge_pages_on_request)
{
	if (!thp_available())
		SKIP(return, "transparent huge pages are disabled");
	ASSERT_EQ(0, arena_configure(ARENA_PAGES_THP, 0));
	EXPECT_TRUE(mapping_has(mem_zalloc(64), " hg"));
	EXPECT_STREQ("thp", arena_pages());
	EXPECT_EQ(0, warnings);
}

TEST(small_pages_when_transparent_ones_are_disabled)
{
	ASSERT_EQ(0, prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0));
	ASSERT_EQ(0, arena_configure(ARENA_PAGES_THP, 0));
	EXPECT_TRUE(mapping_has(mem_zalloc(5 * MIB), "AnonHugePages:         0 kB"));
	EXPECT_STREQ("4k", arena_pages());
	EXPECT_EQ(1, warnings);
}

TEST(small_pages_on_request)
{
	ASSERT_EQ(0, arena_configure(ARENA_PAGES_4K, 0));
	EXPECT_TRUE(mapping_has(mem_zalloc(64), "AnonHugePages:         0 kB"));
	EXPECT_STREQ("4k", arena_pages());
	EXPECT_EQ(0, warnings);
}

TEST_HARNESS_MAIN
