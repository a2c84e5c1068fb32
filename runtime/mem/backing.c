/* Maps the arena's chunks: a hugetlb memfd if it can, else transparent huge pages, else 4 KiB. */
#include "mem/backing.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/memfd.h>
#include <linux/mempolicy.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "os/log.h"

/* An inbox keeps a block's offset in 40 bits, in units of 16 bytes. */
#define RESERVE_MAX ((size_t)1 << 43)
#define RESERVE_MIN (4 * CHUNK_SIZE)
#define RESERVE_FLAGS (MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE)
#define KERNEL_MAX_NODES 1024

size_t backing_physical_memory(void)
{
	return (size_t)sysconf(_SC_PHYS_PAGES) * (size_t)sysconf(_SC_PAGESIZE);
}

char *backing_reserve(size_t *size)
{
	/* Twice the memory, so that holes between blocks do not exhaust the addresses first. */
	size_t wanted = min(2 * backing_physical_memory(), RESERVE_MAX);
	struct rlimit limit;

	if (!getrlimit(RLIMIT_AS, &limit))
		wanted = min(wanted, (size_t)limit.rlim_cur / 2);
	for (; wanted >= RESERVE_MIN; wanted /= 2) {
		char *start;

		*size = ALIGN_UP(wanted, CHUNK_SIZE);
		start = mmap(NULL, *size + CHUNK_SIZE, PROT_NONE, RESERVE_FLAGS, -1, 0);
		if (start != MAP_FAILED)
			return start + (-(uintptr_t)start & (CHUNK_SIZE - 1));
	}
	return NULL;
}

void *backing_table(size_t size)
{
	void *table = mmap(NULL, size, PROT_READ | PROT_WRITE, RESERVE_FLAGS, -1, 0);

	return table == MAP_FAILED ? NULL : table;
}

/* Placement is only a matter of speed, and containers often forbid mbind(): failure is ignored. */
static void place(void *chunk, int node, int policy)
{
	unsigned long mask[KERNEL_MAX_NODES / LONG_BIT] = { 0 };

	if (node >= KERNEL_MAX_NODES)
		return;
	mask[node / LONG_BIT] = 1UL << (node % LONG_BIT);
	syscall(SYS_mbind, chunk, CHUNK_SIZE, policy, mask, KERNEL_MAX_NODES + 1UL, 0U);
}

/* A file for each chunk, so that unmapping it is all that it takes to give the page back. */
static void *map_hugetlb_file(void)
{
	int fd = memfd_create("perch-arena", MFD_CLOEXEC | MFD_HUGETLB | MFD_HUGE_2MB);
	void *page;
	int error;

	if (fd < 0)
		return MAP_FAILED;
	/* This sizes a hugetlb file too. ftruncate() would raise SIGXFSZ past RLIMIT_FSIZE. */
	page = mmap(NULL, CHUNK_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	error = errno;
	close(fd);
	errno = error;
	return page;
}

/*
 * The page is made ready elsewhere and then moved: a MAP_FIXED that failed for an empty pool would
 * leave a hole in the reservation, which any other mmap() could take.
 */
static int map_hugetlb(char *chunk, int node)
{
	void *page = map_hugetlb_file();
	int error;

	if (page == MAP_FAILED)
		return -errno;
	/* mbind(2) says that shared mappings ignore this, but hugetlb's faults do heed it. */
	place(page, node, MPOL_BIND);
	/*
	 * Populating turns a dry node or a cgroup limit into an error, where a touch would raise
	 * SIGBUS. The mapping is shared, so a forked child must not get it.
	 */
	if (!madvise(page, CHUNK_SIZE, MADV_POPULATE_WRITE) &&
	    !madvise(page, CHUNK_SIZE, MADV_DONTFORK) &&
	    mremap(page, CHUNK_SIZE, CHUNK_SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, chunk) == chunk)
		return 0;
	error = errno;
	munmap(page, CHUNK_SIZE);
	backing_unmap(chunk);
	return -error;
}

/* MADV_HUGEPAGE succeeds even where it will have no effect. */
static bool thp_enabled(void)
{
	enum {
		UNKNOWN,
		ENABLED,
		DISABLED
	};
	static atomic_int setting;

	if (load_relaxed(&setting) == UNKNOWN) {
		int fd = open("/sys/kernel/mm/transparent_hugepage/enabled", O_RDONLY | O_CLOEXEC);
		char text[64] = "";

		/* Without sysfs, or without a free descriptor, trust madvise(). */
		if (fd >= 0) {
			if (read(fd, text, sizeof(text) - 1) > 0)
				store_relaxed(&setting,
					      strstr(text, "[never]") ? DISABLED : ENABLED);
			close(fd);
		}
	}
	return load_relaxed(&setting) != DISABLED && prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0) != 1;
}

static void report_fallback(enum arena_pages from, enum arena_pages best, const char *cause)
{
	static atomic_bool said[ARENA_PAGES_4K];

	if (atomic_exchange_explicit(&said[from], true, memory_order_relaxed))
		return;
	log_write(best == ARENA_PAGES_AUTO ? LOG_LEVEL_INFO : LOG_LEVEL_WARN, NULL, NULL,
		  from == ARENA_PAGES_HUGETLB ?
			  "no hugetlb page (%s): falling back to transparent huge pages" :
			  "no transparent huge pages (%s): falling back to 4 KiB pages",
		  cause);
}

static const char *hugetlb_cause(int error)
{
	if (error == -ENOMEM)
		return "none can be reserved; raise vm.nr_hugepages, or the cgroup's limit";
	if (error == -EFAULT)
		return "this NUMA node or cgroup has none left";
	return strerrordesc_np(-error);
}

int backing_map(char *chunk, int node, enum arena_pages best)
{
	if (best <= ARENA_PAGES_HUGETLB) {
		int error = map_hugetlb(chunk, node);

		if (!error)
			return ARENA_PAGES_HUGETLB;
		report_fallback(ARENA_PAGES_HUGETLB, best, hugetlb_cause(error));
	}
	if (mprotect(chunk, CHUNK_SIZE, PROT_READ | PROT_WRITE))
		return -ENOMEM;
	place(chunk, node, MPOL_PREFERRED);
	if (best <= ARENA_PAGES_THP) {
		if (thp_enabled() && !madvise(chunk, CHUNK_SIZE, MADV_HUGEPAGE))
			return ARENA_PAGES_THP;
		report_fallback(ARENA_PAGES_THP, best, "they are disabled");
	}
	madvise(chunk, CHUNK_SIZE, MADV_NOHUGEPAGE);
	return ARENA_PAGES_4K;
}

void backing_unmap(char *chunk)
{
	/* Splitting a mapping fails at vm.max_map_count; the pages can go even then. */
	if (mmap(chunk, CHUNK_SIZE, PROT_NONE, RESERVE_FLAGS | MAP_FIXED, -1, 0) == MAP_FAILED)
		madvise(chunk, CHUNK_SIZE, MADV_DONTNEED);
}
