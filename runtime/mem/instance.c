/*
 * Who has which allocator. One that no thread has claimed is worked under its lock: the first,
 * which serves all threads without their own, and deleted ones, which wait with their pages to be
 * claimed again.
 */
#include <string.h>
#include <unistd.h>

#include "mem/backing.h"
#include "mem/internal.h"

#define LOCKED_ID 1
#define WAIT_US 1000

static struct allocator locked;

static struct {
	struct mutex lock;
	unsigned int deleted_count;
	struct allocator *deleted[ALLOCATOR_MAX];
	/* Entries below @id_limit never change. */
	_Atomic unsigned int id_limit;
	struct allocator *by_id[ALLOCATOR_MAX] __cacheline_aligned;
} registry;

static __thread_fast struct allocator *bound;
static __thread_fast const _Atomic uint32_t *bound_unless;

static void add_allocator(struct allocator *a, unsigned int id, int node)
{
	allocator_init(a, id, node);
	registry.by_id[id] = a;
	/* Publishes the entry; sequentially consistent so that a trim misses no inbox. */
	atomic_store(&registry.id_limit, id + 1);
}

unsigned int allocator_id_limit(void)
{
	if (unlikely(!load_acquire(&registry.id_limit))) {
		mutex_lock(&registry.lock, LOCK_ALLOCATOR);
		if (!load_relaxed(&registry.id_limit))
			add_allocator(&locked, LOCKED_ID, -1);
		mutex_unlock(&registry.lock, LOCK_ALLOCATOR);
	}
	return atomic_load(&registry.id_limit);
}

struct allocator *allocator_by_id(unsigned int id)
{
	return registry.by_id[id];
}

static struct allocator *take_deleted(unsigned int index)
{
	struct allocator *a = registry.deleted[index];

	registry.deleted[index] = registry.deleted[--registry.deleted_count];
	return a;
}

static struct allocator *find_or_create(int node)
{
	unsigned int id = load_relaxed(&registry.id_limit);
	struct allocator *a;

	for (unsigned int i = registry.deleted_count; i--;)
		if (registry.deleted[i]->node == node)
			return take_deleted(i);
	a = id < ALLOCATOR_MAX ? backing_table(sizeof(*a)) : NULL;
	if (!a)
		return registry.deleted_count ? take_deleted(0) : NULL;
	add_allocator(a, id, node);
	return a;
}

struct allocator *allocator_new(int node)
{
	struct allocator *a;

	allocator_id_limit();
	mutex_lock(&registry.lock, LOCK_ALLOCATOR);
	a = find_or_create(node);
	mutex_unlock(&registry.lock, LOCK_ALLOCATOR);
	if (!a)
		return NULL;
	mutex_lock(&a->lock, LOCK_ALLOCATOR);
	a->claimed = true;
	a->node = node;
	mutex_unlock(&a->lock, LOCK_ALLOCATOR);
	return a;
}

/* Nobody is about to allocate from @a, so it keeps no empty page at all. */
static void empty_out(struct allocator *a)
{
	a->shrank = true;
	allocator_idle(a);
}

void allocator_delete(struct allocator *a)
{
	if (!a)
		return;
	if (bound == a)
		bound = NULL;
	mutex_lock(&a->lock, LOCK_ALLOCATOR);
	a->claimed = false;
	a->wake = NULL;
	empty_out(a);
	mutex_unlock(&a->lock, LOCK_ALLOCATOR);

	mutex_lock(&registry.lock, LOCK_ALLOCATOR);
	registry.deleted[registry.deleted_count++] = a;
	mutex_unlock(&registry.lock, LOCK_ALLOCATOR);
}

void allocator_set_wake(struct allocator *a, void (*wake)(void *arg), void *arg)
{
	mutex_lock(&a->lock, LOCK_ALLOCATOR);
	a->wake = wake;
	a->wake_arg = arg;
	mutex_unlock(&a->lock, LOCK_ALLOCATOR);
	if (wake && atomic_load(&a->inbox))
		arena_request_trim();
}

bool allocator_prompt(struct allocator *a)
{
	bool unfinished = false;

	if (a != &locked && !atomic_load(&a->inbox))
		return false;
	/* The caller may hold another allocator's lock, or this one. The next trim tries again. */
	if (!mutex_trylock(&a->lock, LOCK_ALLOCATOR))
		return true;
	if (a == &locked) {
		if (atomic_load(&a->inbox) || a->shrank)
			allocator_idle(a);
	} else if (!a->claimed) {
		empty_out(a);
	} else if (a->wake) {
		a->wake(a->wake_arg);
		unfinished = true;
	}
	mutex_unlock(&a->lock, LOCK_ALLOCATOR);
	return unfinished;
}

void mem_bind_unless(struct allocator *a, const _Atomic uint32_t *suspended)
{
	bound = a;
	bound_unless = suspended;
}

void mem_bind(struct allocator *a)
{
	static const _Atomic uint32_t never;

	mem_bind_unless(a, &never);
}

static bool is_bound(void)
{
	return bound && !load_relaxed(bound_unless);
}

static void locked_enter(void)
{
	allocator_id_limit();
	mutex_lock(&locked.lock, LOCK_ALLOCATOR);
}

static void locked_leave(void)
{
	bool shrank = locked.shrank;

	allocator_flush(&locked);
	mutex_unlock(&locked.lock, LOCK_ALLOCATOR);
	if (shrank)
		arena_request_trim();
}

static __noinline void *alloc_unbound(size_t size)
{
	void *p;

	locked_enter();
	p = allocator_alloc(&locked, size);
	locked_leave();
	return p;
}

static __noinline void free_unbound(void *p)
{
	if (arena_map.slices[slice_index(p)].owner != LOCKED_ID) {
		allocator_return_block(p);
		return;
	}
	locked_enter();
	allocator_free(&locked, p);
	locked_leave();
}

void *mem_alloc(size_t size)
{
	return likely(is_bound()) ? allocator_alloc(bound, size) : alloc_unbound(size);
}

void *mem_zalloc(size_t size)
{
	void *p = mem_alloc(size);

	return p ? memset(p, 0, size) : NULL;
}

void mem_free(void *p)
{
	if (!p)
		return;
	if (likely(is_bound()))
		allocator_free(bound, p);
	else
		free_unbound(p);
}

void mem_wait(void)
{
	usleep(WAIT_US);
}

size_t mem_size(const void *p)
{
	size_t index = slice_index(p);
	struct slice slice = arena_map.slices[index];
	size_t size = slice.owner == OWNER_ARENA ? page_block_size(&arena_map.pages[index]) :
						   class_size(slice.class);

	mem_unpoison(p, size);
	return size;
}

void *mem_realloc(void *p, size_t size)
{
	size_t old_size;
	void *moved;

	if (!p)
		return mem_alloc(size);
	old_size = mem_size(p);
	if (size <= old_size && size >= old_size / 2)
		return p;
	moved = mem_alloc(size);
	if (moved) {
		memcpy(moved, p, min(size, old_size));
		mem_free(p);
	}
	return moved;
}

size_t mem_live_bytes(void)
{
	size_t slices = arena_slice_count(), live = 0, travelling = allocator_returned_bytes();
	unsigned int limit = allocator_id_limit();

	for (unsigned int id = 1; id < limit; id++) {
		const struct allocator *a = allocator_by_id(id);

		travelling += load_relaxed(&a->sent) - load_relaxed(&a->received);
	}
	for (size_t i = 0; i < slices; i++)
		live += page_used(&arena_map.pages[i]) * page_block_size(&arena_map.pages[i]);
	/* The parts are read at different moments, so on a busy system the result may be negative. */
	return (ptrdiff_t)(live - travelling) < 0 ? 0 : live - travelling;
}
