/* Changing the nodes of the ordered index: entries, splits and merges. */
#include "table/tree.h"

/* A merged node has room left, so that a few insertions do not split it again. */
#define MERGED_KEYS_MAX (NODE_KEYS * 3 / 4)

static size_t node_bytes(unsigned int height)
{
	return sizeof(struct node) + (height ? (NODE_KEYS + 1) * sizeof(struct node *) : 0);
}

static struct node *node_new(struct sched *sched, struct store *store, unsigned int height)
{
	struct node *node = store_alloc(sched, store, node_bytes(height));

	if (!node)
		return NULL;
	node->height = height;
	for (unsigned int at = 0; at < NODE_KEYS; at++)
		atomic_init(&node->prefixes[at], PREFIX_UNUSED);
	return node;
}

static void node_free_later(struct sched *sched, struct store *store, struct node *node)
{
	if (node)
		store_free_later(sched, store, node, node_bytes(node->height));
}

int tree_init(struct sched *sched, struct store *store)
{
	struct node *root = node_new(sched, store, 0);

	atomic_init(&tree_index_of(store)->root, root);
	return root ? 0 : -ENOMEM;
}

static struct node *child_at(const struct node *node, unsigned int at)
{
	return node->height ? load_relaxed(&node->children[at]) : NULL;
}

static void set_entry(struct node *node, unsigned int at, uint64_t prefix, cell_t cell,
		      struct node *child)
{
	store_release(&node->prefixes[at], prefix);
	store_release(&node->cells[at], cell);
	if (node->height)
		store_release(&node->children[at + 1], child);
}

static void copy_entry(struct node *to, unsigned int to_at, const struct node *from,
		       unsigned int at)
{
	set_entry(to, to_at, load_relaxed(&from->prefixes[at]), load_relaxed(&from->cells[at]),
		  child_at(from, at + 1));
}

/* Unused entries are wiped, since a reader may look at them long after their cells are gone. */
static void truncate_node(struct node *node, unsigned int count)
{
	for (unsigned int at = node_count(node); at > count; at--)
		set_entry(node, at - 1, PREFIX_UNUSED, 0, NULL);
	store_release(&node->count, count);
}

static void append_entries(struct node *to, const struct node *from, unsigned int first)
{
	unsigned int count = node_count(to);

	for (unsigned int at = first; at < node_count(from); at++)
		copy_entry(to, count++, from, at);
	store_release(&to->count, count);
}

void node_insert(struct node *node, unsigned int at, uint64_t prefix, cell_t cell,
		 struct node *child)
{
	unsigned int count = node_count(node);

	for (unsigned int i = count; i > at; i--)
		copy_entry(node, i, node, i - 1);
	set_entry(node, at, prefix, cell, child);
	store_release(&node->count, count + 1);
}

void node_remove(struct node *node, unsigned int at)
{
	unsigned int count = node_count(node);

	for (unsigned int i = at + 1; i < count; i++)
		copy_entry(node, i - 1, node, i);
	truncate_node(node, count - 1);
}

/* Keys that arrive in order, rising or falling, leave full leaves behind them. */
static unsigned int split_point(const struct visit *visit)
{
	if (visit->node->height || (visit->at && visit->at < NODE_KEYS))
		return NODE_KEYS / 2;
	return visit->at ? NODE_KEYS - 1 : 1;
}

/* Moves the upper part of the visited node to @right, which goes into @parent at @at. */
static int divide(struct sched *sched, struct store *store, const struct visit *visit,
		  struct node *right, struct node *parent, unsigned int at)
{
	struct node *left = visit->node;
	unsigned int point = split_point(visit);
	uint64_t prefix = load_relaxed(&left->prefixes[point]);
	cell_t separator = load_relaxed(&left->cells[point]);

	if (left->height) {
		atomic_init(&right->children[0], child_at(left, point + 1));
	} else {
		if (row_wrap(sched, store_key(store, separator), &separator))
			return -ENOMEM;
		store_count(sched, store, 0, (int64_t)row_bytes(separator));
	}
	append_entries(right, left, point + (left->height != 0));
	node_begin(parent);
	node_begin(left);
	truncate_node(left, point);
	node_insert(parent, at, prefix, separator, right);
	node_end(parent);
	return 0;
}

static int split_locked(struct sched *sched, struct tree_index *tree, const struct visit *above,
			const struct visit *visit)
{
	struct store *store = &tree->store;
	struct node *left = visit->node, *root = NULL;
	struct node *right = node_new(sched, store, left->height);

	if (!above && left->height + 1 < TREE_HEIGHT_MAX)
		root = node_new(sched, store, left->height + 1);
	if (!right || !(above || root) ||
	    divide(sched, store, visit, right, above ? above->node : root, above ? above->at : 0)) {
		node_free_later(sched, store, right);
		node_free_later(sched, store, root);
		return -ENOMEM;
	}
	if (root) {
		atomic_init(&root->children[0], left);
		store_release(&tree->root, root);
	}
	/* Only now, so that a reader who finds the old root at rest knows that it is not the root. */
	node_end(left);
	return 0;
}

int tree_split(struct sched *sched, struct tree_index *tree, const struct path *path)
{
	const struct visit *visit = &path->visits[path->length - 1], *above;
	int err = 0;

	while (visit > path->visits && node_count(visit[-1].node) == NODE_KEYS)
		visit--;
	above = visit > path->visits ? visit - 1 : NULL;
	if (above && !visit_lock(above))
		return 0;
	if (visit_lock(visit)) {
		err = split_locked(sched, tree, above, visit);
		node_unlock(visit->node);
	}
	if (above)
		node_unlock(above->node);
	return err;
}

static bool can_merge(const struct node *left, const struct node *right)
{
	unsigned int low = node_count(left), high = node_count(right);

	return low + high + (left->height != 0) <= (low && high ? MERGED_KEYS_MAX : NODE_KEYS);
}

static void discard(struct sched *sched, struct store *store, struct node *node)
{
	store_release(&node->version, load_relaxed(&node->version) | NODE_REMOVED);
	node_free_later(sched, store, node);
}

static void unite(struct sched *sched, struct tree_index *tree, struct node *parent,
		  unsigned int at)
{
	struct node *left = child_at(parent, at), *right = child_at(parent, at + 1);
	cell_t separator = load_relaxed(&parent->cells[at]);

	node_begin(parent);
	node_begin(left);
	discard(sched, &tree->store, right);
	if (left->height) {
		node_insert(left, node_count(left), load_relaxed(&parent->prefixes[at]), separator,
			    child_at(right, 0));
	} else {
		store_count(sched, &tree->store, 0, -(int64_t)row_bytes(separator));
		cell_retire(sched, separator);
	}
	append_entries(left, right, 0);
	node_remove(parent, at);
	if (!node_count(parent) && parent == load_relaxed(&tree->root)) {
		store_release(&tree->root, left);
		discard(sched, &tree->store, parent);
	}
	node_end(left);
	node_end(parent);
}

/* Merges children @at and @at + 1 of the visited branch. It locks nothing unless they look fit. */
static bool merge_pair(struct sched *sched, struct tree_index *tree, const struct visit *parent,
		       unsigned int at)
{
	struct node *left, *right;
	bool merged;

	if (at >= node_count(parent->node))
		return false;
	left = load_acquire(&parent->node->children[at]);
	right = load_acquire(&parent->node->children[at + 1]);
	if (!left || !right || !can_merge(left, right) || !visit_lock(parent))
		return false;
	node_lock(left);
	node_lock(right);
	merged = can_merge(left, right);
	if (merged)
		unite(sched, tree, parent->node, at);
	node_unlock(right);
	node_unlock(left);
	node_unlock(parent->node);
	return merged;
}

bool tree_merge(struct sched *sched, struct tree_index *tree, const struct path *path)
{
	for (unsigned int depth = path->length - 1; depth; depth--) {
		const struct visit *parent = &path->visits[depth - 1];

		if (node_is_sparse(path->visits[depth].node) &&
		    (merge_pair(sched, tree, parent, parent->at) ||
		     (parent->at && merge_pair(sched, tree, parent, parent->at - 1))))
			return true;
	}
	return false;
}

/* Frees the last leaf below @node. Returns whether @node has gone with it. */
static bool demolish_last(struct node *node)
{
	unsigned int count = node_count(node);

	if (node->height && !demolish_last(child_at(node, count)))
		return false;
	if (node->height && count) {
		cell_put(load_relaxed(&node->cells[count - 1]));
		store_relaxed(&node->count, count - 1);
		return false;
	}
	for (unsigned int at = 0; at < count; at++)
		cell_put(load_relaxed(&node->cells[at]));
	mem_free(node);
	return true;
}

bool tree_demolish(struct store *store)
{
	for (unsigned int leaves = 0; leaves < CHORE_STEP / NODE_KEYS; leaves++)
		if (demolish_last(load_relaxed(&tree_index_of(store)->root)))
			return true;
	return false;
}
