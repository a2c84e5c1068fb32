/* Guarded stacks, cut from slabs so that a hundred thousand need few mappings. */
#include "sched/stack.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "os/log.h"
#include "sync/lock.h"

#ifndef MADV_GUARD_INSTALL
#define MADV_GUARD_INSTALL 102
#define MADV_GUARD_REMOVE 103
#endif

#define SLAB_STACKS 64

struct slab {
	struct slab *next;
	char *base;
};

static struct {
	struct mutex lock;
	size_t size;
	struct slab *slabs;
	unsigned int uncut; /* stacks of the first slab that were never handed out */
	/* Not a list through the stacks, which would keep a page of each. It has room for all. */
	char **free;
	size_t free_count, slab_count;
	bool guard_works, warned;
	atomic_bool by_mprotect; /* also read without the lock */
} stacks;

void stack_configure(size_t size)
{
	stacks.size = ALIGN_UP(size, STACK_GUARD_BYTES);
}

size_t stack_size(void)
{
	return stacks.size;
}

size_t stack_span(void)
{
	return STACK_GUARD_BYTES + stacks.size + STACK_RESCUE_BYTES;
}

static int add_slab(void)
{
	size_t bytes = SLAB_STACKS * stack_span();
	char **free_list;
	struct slab *slab;

	free_list = reallocarray(stacks.free, (stacks.slab_count + 1) * SLAB_STACKS,
				 sizeof(char *));
	if (!free_list)
		return -ENOMEM;
	stacks.free = free_list;
	slab = malloc(sizeof(*slab));
	if (!slab)
		return -ENOMEM;
	slab->base = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
			  MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
	if (slab->base == MAP_FAILED) {
		free(slab);
		return -ENOMEM;
	}
	madvise(slab->base, bytes, MADV_NOHUGEPAGE);
	slab->next = stacks.slabs;
	stacks.slabs = slab;
	stacks.slab_count++;
	stacks.uncut = SLAB_STACKS;
	return 0;
}

/* An emulator may accept advice that it does not know. So the first guard is tried, as a path. */
static bool install_guard_region(char *guard)
{
	if (madvise(guard, STACK_GUARD_BYTES, MADV_GUARD_INSTALL))
		return false;
	stacks.guard_works = stacks.guard_works ||
			     (syscall(SYS_faccessat, AT_FDCWD, guard, F_OK) && errno == EFAULT);
	return stacks.guard_works;
}

/* Since Linux 6.13 a guard costs no mapping. Before, each stack takes two of vm.max_map_count. */
static int install_guard(char *guard)
{
	if (!stacks.by_mprotect) {
		if (install_guard_region(guard))
			return 0;
		stacks.by_mprotect = true;
		log_info(
			"the kernel has no guard regions: each waiting handler takes two mappings");
	}
	if (!mprotect(guard, STACK_GUARD_BYTES, PROT_NONE))
		return 0;
	if (!stacks.warned)
		log_warn("no more handlers can wait at once: raise vm.max_map_count");
	stacks.warned = true;
	return -ENOMEM;
}

static char *cut_stack(void)
{
	char *guard;

	if (!stacks.uncut && add_slab())
		return NULL;
	guard = stacks.slabs->base + (stacks.uncut - 1) * stack_span();
	if (install_guard(guard))
		return NULL;
	stacks.uncut--;
	return guard + STACK_GUARD_BYTES;
}

char *stack_alloc(void)
{
	char *stack;

	mutex_lock(&stacks.lock, LOCK_SCHED);
	stack = stacks.free_count ? stacks.free[--stacks.free_count] : cut_stack();
	mutex_unlock(&stacks.lock, LOCK_SCHED);
	return stack;
}

void stack_free(char *stack)
{
	madvise(stack, stacks.size + STACK_RESCUE_BYTES, MADV_DONTNEED);
	mutex_lock(&stacks.lock, LOCK_SCHED);
	stacks.free[stacks.free_count++] = stack;
	mutex_unlock(&stacks.lock, LOCK_SCHED);
}

bool stack_open_reserve(char *stack, const char *fault)
{
	char *reserve = stack - STACK_RESERVE_BYTES;

	if (fault < reserve || fault >= stack)
		return false;
	/* Its guard is of one kind or the other. */
	madvise(reserve, STACK_RESERVE_BYTES, MADV_GUARD_REMOVE);
	return !mprotect(reserve, STACK_RESERVE_BYTES, PROT_READ | PROT_WRITE);
}

void stack_close_reserve(char *stack)
{
	char *reserve = stack - STACK_RESERVE_BYTES;

	if (stacks.by_mprotect || madvise(reserve, STACK_RESERVE_BYTES, MADV_GUARD_INSTALL))
		mprotect(reserve, STACK_RESERVE_BYTES, PROT_NONE);
}

void stack_unmap_all(void)
{
	while (stacks.slabs) {
		struct slab *slab = stacks.slabs;

		stacks.slabs = slab->next;
		munmap(slab->base, SLAB_STACKS * stack_span());
		free(slab);
	}
	free(stacks.free);
	stacks.free = NULL;
	stacks.free_count = 0;
	stacks.slab_count = 0;
	stacks.uncut = 0;
}
