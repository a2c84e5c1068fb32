/*
 * An allocator's slow paths: how pages move between its lists and the arena.
 *
 * A page is current (allocated from), full (on no list), partial (waiting to be current again) or
 * empty. Each page has its own free list, so that allocations stay close together however
 * scattered the frees were.
 */
#include "mem/alloc.h"

#include "mem/internal.h"

#define WATERMARK_NEVER UINT32_MAX
#define MIN_BLOCKS_PER_PAGE 8
#define EMPTY_PAGES_MAX 32
/* Blocks join the free list in steps, so that a page costs only as much as is used of it. */
#define CARVE_BYTES 4096

/* Stands in for a current page, and sends every allocation to the slow path. */
static struct page no_page;

static _Atomic unsigned long fail_countdown;

static void set_current(struct allocator *a, unsigned int class, struct page *page)
{
	a->bins[class].current = page;
	store_relaxed(&a->fast[class], &no_page);
}

void allocator_init(struct allocator *a, unsigned int id, int node)
{
	a->id = id;
	a->node = node;
	list_init(&a->empty);
	for (unsigned int i = 0; i < CLASS_COUNT; i++) {
		list_init(&a->bins[i].partial);
		set_current(a, i, &no_page);
	}
}

static struct page *pop_page(struct list_head *list)
{
	struct page *page = list_first_entry(list, struct page, link);

	list_del(&page->link);
	return page;
}

static void release_empty_pages(struct allocator *a)
{
	for (unsigned int i = 0; i < CLASS_COUNT; i++) {
		struct page *page = a->bins[i].current;

		if (page != &no_page && !page_used(page)) {
			set_current(a, i, &no_page);
			arena_give(page);
		}
	}
	for (; a->empty_count; a->empty_count--)
		arena_give(pop_page(&a->empty));
	a->shrank = false;
}

static struct page *take_slices(struct allocator *a, size_t slices)
{
	struct page *page;

	if (slices == 1 && a->empty_count) {
		a->empty_count--;
		return pop_page(&a->empty);
	}
	page = arena_take(slices, a->node);
	if (page)
		return page;
	release_empty_pages(a);
	return arena_take(slices, a->node);
}

static void label_slices(const struct page *page, size_t count, unsigned int owner,
			 unsigned int class)
{
	struct slice *slices = &arena_map.slices[page - arena_map.pages];

	/* Others keep these lines in their caches, and a page often comes back as it was. */
	for (size_t i = 0; i < count; i++)
		if (slices[i].owner != owner || slices[i].class != class || slices[i].offset != i)
			slices[i] = (struct slice){ owner, class, i };
}

static struct page *new_page(struct allocator *a, unsigned int class)
{
	size_t size = class_size(class);
	struct page *page = take_slices(a, DIV_ROUND_UP(size * MIN_BLOCKS_PER_PAGE, SLICE_SIZE));

	if (!page)
		return NULL;
	label_slices(page, page->slices, a->id, class);
	store_relaxed(&page->block_size, size);
	page->free = NULL;
	page->capacity = page->slices * SLICE_SIZE / size;
	page->carved = 0;
	return page;
}

static void carve(struct page *page)
{
	size_t size = page_block_size(page);
	size_t count = min(DIV_ROUND_UP(CARVE_BYTES, size), (size_t)page->capacity - page->carved);
	char *first = page->start + page->carved * size, *last = first + (count - 1) * size;

	mem_unpoison(first, count * size);
	for (char *p = first; p != last; p += size)
		((struct block *)p)->next = (struct block *)(p + size);
	((struct block *)last)->next = NULL;
	mem_poison(first, count * size);
	page->free = (struct block *)first;
	page->carved += count;
}

static bool has_room(const struct page *page)
{
	return page_used(page) < page->capacity;
}

static struct page *next_page(struct allocator *a, unsigned int class)
{
	struct size_bin *bin = &a->bins[class];
	struct page *page = bin->current;

	/* Taking a full page back for a single block would put every allocation on this path. */
	if (page != &no_page)
		page->watermark = page->capacity - page->capacity / MIN_BLOCKS_PER_PAGE;
	set_current(a, class, &no_page);
	page = list_empty(&bin->partial) ? new_page(a, class) : pop_page(&bin->partial);
	if (page) {
		/* A big page is too much to keep while idle, so its emptying must be noticed. */
		page->watermark = page->slices > 1 ? 0 : WATERMARK_NEVER;
		set_current(a, class, page);
	}
	return page;
}

void *allocator_alloc_internal(struct allocator *a, size_t size)
{
	unsigned int class = size_class(size);
	struct page *page = a->bins[class].current;

	if (!has_room(page))
		page = next_page(a, class);
	if (!page)
		return NULL;
	if (!page->free)
		carve(page);
	if (!load_relaxed(&fail_countdown))
		store_relaxed(&a->fast[class], page);
	return page_pop(page, size);
}

static void *alloc_large(struct allocator *a, size_t size)
{
	struct page *page = take_slices(a, (size - 1) / SLICE_SIZE + 1);

	if (!page)
		return NULL;
	label_slices(page, 1, OWNER_ARENA, 0);
	store_relaxed(&page->block_size, page->slices * SLICE_SIZE);
	page_set_used(page, 1);
	mem_unpoison(page->start, size);
	return page->start;
}

static bool must_fail(void)
{
	unsigned long left = load_relaxed(&fail_countdown);

	while (left && !atomic_compare_exchange_weak(&fail_countdown, &left, left - 1))
		;
	return left == 1;
}

void *allocator_alloc_slow(struct allocator *a, size_t size)
{
	if (unlikely(must_fail()))
		return NULL;
	allocator_collect(a);
	return size > CLASS_MAX_SIZE ? alloc_large(a, size) : allocator_alloc_internal(a, size);
}

/* The fast path has no test for injection: while a count runs, it just finds no free block. */
unsigned long mem_fail_nth(unsigned long nth)
{
	unsigned long left = atomic_exchange(&fail_countdown, nth);
	unsigned int limit = nth ? allocator_id_limit() : 0;

	for (unsigned int id = 1; id < limit; id++)
		for (unsigned int i = 0; i < CLASS_COUNT; i++)
			store_relaxed(&allocator_by_id(id)->fast[i], &no_page);
	return left;
}

void allocator_page_drained(struct allocator *a, struct page *page)
{
	struct size_bin *bin = &a->bins[arena_map.slices[page - arena_map.pages].class];

	if (page->watermark) {
		page->watermark = 0;
		list_add_tail(&page->link, &bin->partial);
		return;
	}
	a->shrank = true;
	if (page == bin->current)
		return;
	list_del(&page->link);
	if (page->slices == 1 && a->empty_count < EMPTY_PAGES_MAX) {
		list_add(&page->link, &a->empty);
		a->empty_count++;
	} else {
		arena_give(page);
	}
}

void allocator_idle(struct allocator *a)
{
	allocator_collect(a);
	allocator_flush(a);
	/* With no peak behind it, a scheduler that parks often keeps its current pages. */
	if (a->shrank)
		release_empty_pages(a);
}
