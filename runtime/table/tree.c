/* Finding, swapping and scanning in the ordered index. */
#include "table/tree.h"

#define SPINS_BEFORE_WAITING 128

struct probe {
	const struct store *store;
	perch_term key;
	uint64_t prefix;
};

static inline struct probe probe_for(const struct store *store, perch_term key)
{
	return (struct probe){ store, key, prefix_of(key) };
}

/* The writer may have lost its CPU, so a reader that has spun for a while sleeps on its lock. */
static __noinline uint64_t await_version(struct node *node)
{
	uint64_t version;

	for (int spins = 0; spins < SPINS_BEFORE_WAITING; spins++) {
		cpu_relax();
		version = load_acquire(&node->version);
		if (!(version & NODE_CHANGING))
			return version;
	}
	node_lock(node);
	version = load_relaxed(&node->version);
	node_unlock(node);
	return version;
}

static inline struct visit begin_visit(struct node *node)
{
	uint64_t version = load_acquire(&node->version);

	if (unlikely(version & NODE_CHANGING))
		version = await_version(node);
	return (struct visit){ .node = node, .version = version };
}

/* How many of the node's prefixes are below @prefix: two rounds of loads, and no branch. */
static inline unsigned int count_below(const struct node *node, uint64_t prefix)
{
	unsigned int group = 0, at;

	static_assert(NODE_KEYS == 31, "eight groups of four, less one");
#pragma GCC unroll 7
	for (unsigned int i = 3; i < NODE_KEYS; i += 4)
		group += load_acquire(&node->prefixes[i]) < prefix;
	at = group * 4;
#pragma GCC unroll 3
	for (unsigned int i = 0; i < 3; i++)
		at += load_acquire(&node->prefixes[group * 4 + i]) < prefix;
	return at;
}

/* A slot that a writer has just emptied gives nonsense, which the version check then discards. */
static __noinline unsigned int break_tie(const struct probe *probe, const struct node *node,
					 unsigned int low, bool *found)
{
	unsigned int key_index = node->height ? 0 : probe->store->rules.key_index;
	unsigned int high = count_below(node, probe->prefix + 1);

	while (low < high) {
		unsigned int middle = (low + high) / 2;
		cell_t cell = load_acquire(&node->cells[middle]);
		int order = cell ? term_compare(cell_key(cell, key_index), probe->key) : 1;

		*found = !order;
		if (!order)
			return middle;
		if (order < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* The position of the first key that is not below the probe's; *@found if it is level. */
static inline unsigned int search(const struct probe *probe, const struct node *node, bool *found)
{
	unsigned int at = count_below(node, probe->prefix);

	*found = load_acquire(&node->prefixes[min(at, NODE_KEYS - 1u)]) == probe->prefix;
	if (likely(probe->prefix & PREFIX_EXACT) || !*found)
		return at;
	*found = false;
	return break_tie(probe, node, at, found);
}

/* Asking for all the lines that a search may need makes a node cost the time of one miss. */
static inline void prefetch_node(const struct node *node, bool leaf)
{
	const char *keys = (const char *)node;
	const char *values = leaf ? keys + sizeof(*node) / 2 : (const char *)node->children;

#pragma GCC unroll 4
	for (size_t offset = 0; offset < sizeof(*node) / 2; offset += CACHE_LINE) {
		__builtin_prefetch(keys + offset);
		__builtin_prefetch(values + offset);
	}
}

/*
 * Goes to the leaf for the probe's key or, with @below, for the keys just below it. The caller
 * checks the leaf's version once it has read it. @path may be NULL.
 */
static inline __attribute__((always_inline)) struct visit descend(const struct probe *probe,
								  bool below, struct path *path,
								  bool *found)
{
	struct tree_index *tree = tree_index_of(probe->store);

	for (;;) {
		struct visit visit = begin_visit(load_acquire(&tree->root)), parent;
		bool valid = visit.node == load_acquire(&tree->root);

		for (unsigned int depth = 0; likely(valid); depth++) {
			unsigned int height = visit.node->height;
			struct node *child;

			visit.at = search(probe, visit.node, found);
			visit.at += height && *found && !below;
			if (path) {
				path->visits[depth] = visit;
				path->length = depth + 1;
			}
			if (!height)
				return visit;
			parent = visit;
			child = load_acquire(
				&parent.node->children[min(parent.at, (unsigned int)NODE_KEYS)]);
			if (unlikely(!child))
				break;
			prefetch_node(child, height == 1);
			visit = begin_visit(child);
			valid = visit_holds(&parent) && !(visit.version & NODE_REMOVED);
		}
	}
}

static inline cell_t cell_at(const struct visit *leaf, bool found)
{
	return found ? load_acquire(&leaf->node->cells[min(leaf->at, NODE_KEYS - 1u)]) : 0;
}

static cell_t tree_find(const struct store *store, perch_term key)
{
	struct probe probe = probe_for(store, key);

	for (;;) {
		bool found;
		struct visit leaf = descend(&probe, false, NULL, &found);
		cell_t cell = cell_at(&leaf, found);

		if (likely(visit_holds(&leaf)))
			return cell;
	}
}

static void shrink(struct sched *sched, struct tree_index *tree, const struct probe *probe)
{
	struct path path;
	bool found;

	do
		descend(probe, false, &path, &found);
	while (tree_merge(sched, tree, &path));
}

static int tree_swap(struct sched *sched, struct store *store, perch_term key, cell_t before,
		     cell_t after)
{
	struct tree_index *tree = tree_index_of(store);
	struct probe probe = probe_for(store, key);
	struct visit leaf;
	struct path path;
	bool found;

	for (;;) {
		leaf = descend(&probe, false, &path, &found);
		if (unlikely(cell_at(&leaf, found) != before)) {
			if (visit_holds(&leaf))
				return -EAGAIN;
		} else if (unlikely(!before && node_count(leaf.node) == NODE_KEYS)) {
			if (tree_split(sched, tree, &path))
				return -ENOMEM;
		} else if (likely(visit_lock(&leaf))) {
			break;
		}
	}
	node_begin(leaf.node);
	if (!before)
		node_insert(leaf.node, leaf.at, probe.prefix, after, NULL);
	else if (after)
		store_release(&leaf.node->cells[leaf.at], after);
	else
		node_remove(leaf.node, leaf.at);
	node_end(leaf.node);
	node_unlock(leaf.node);
	if (unlikely(!after && node_is_sparse(leaf.node)))
		shrink(sched, tree, &probe);
	return 0;
}

/* The separator beside the path's leaf, or 0 at the edge of the tree. False if it has moved. */
static bool find_fence(const struct path *path, bool reverse, cell_t *fence)
{
	*fence = 0;
	for (unsigned int depth = path->length - 1; depth-- && !*fence;) {
		const struct visit *visit = &path->visits[depth];

		if (reverse ? visit->at > 0 : visit->at < node_count(visit->node))
			*fence = load_acquire(
				&visit->node->cells[min(visit->at - reverse, NODE_KEYS - 1u)]);
		if (!visit_holds(visit))
			return false;
	}
	return true;
}

static size_t copy_leaf(const struct visit *leaf, bool found, struct scan_from from, cell_t *cells,
			size_t limit)
{
	size_t size = node_count(leaf->node);
	size_t at = min(leaf->at + (size_t)(found && from.inclusive == from.reverse), size);
	size_t count = min(from.reverse ? at : size - at, limit);

	for (size_t i = 0; i < count; i++) {
		cells[i] = load_acquire(&leaf->node->cells[from.reverse ? at - 1 - i : at + i]);
		if (cell_is_block(cells[i]))
			__builtin_prefetch(cell_head(cells[i]));
	}
	return count;
}

static size_t tree_scan(const struct store *store, struct scan_from from, cell_t *cells,
			size_t limit)
{
	if (!from.key && from.reverse)
		from.key = BOUND_HIGHEST;
	for (;;) {
		struct probe probe = probe_for(store, from.key);
		struct path path;
		cell_t fence;
		bool found;
		struct visit leaf = descend(&probe, from.reverse && !from.inclusive, &path, &found);
		size_t count = copy_leaf(&leaf, found, from, cells, limit);

		if (!visit_holds(&leaf))
			continue;
		if (count)
			return count;
		if (!find_fence(&path, from.reverse, &fence))
			continue;
		if (!fence)
			return 0;
		from.key = cell_key(fence, 0);
		from.inclusive = !from.reverse;
	}
}

const struct index_ops tree_index_ops = {
	.size = sizeof(struct tree_index),
	.init = tree_init,
	.find = tree_find,
	.swap = tree_swap,
	.scan = tree_scan,
	.demolish = tree_demolish,
};
