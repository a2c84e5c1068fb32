/*
 * The ordered index: a B+-tree with optimistic lock coupling. A reader notes a node's version,
 * reads, and starts again if the version has changed. A writer locks only the nodes that it
 * changes: a leaf or, to split or merge, a parent and then its children from left to right.
 *
 * Writers store a node's fields with release and readers load them with acquire. So a reader that
 * saw part of a change sees the version that announced it, and needs no fence.
 */
#ifndef TABLE_TREE_H
#define TABLE_TREE_H

#include "table/prefix.h"
#include "table/store.h"

#define NODE_KEYS 31
#define TREE_HEIGHT_MAX 32

/* In unused entries, above that of every key. */
#define PREFIX_UNUSED UINT64_MAX

enum node_version {
	NODE_CHANGING = 1,
	NODE_REMOVED = 2,
	NODE_VERSION_STEP = 4,
};

struct node {
	_Atomic uint64_t version;
	struct mutex lock;
	_Atomic uint16_t count;
	uint16_t height; /* 0 for a leaf */
	_Atomic uint64_t prefixes[NODE_KEYS];
	/* In a branch: rows {Key}, each the lowest key that the child after it may hold. */
	_Atomic cell_t cells[NODE_KEYS];
	struct node *_Atomic children[]; /* of a branch: one more than @count */
};

struct tree_index {
	struct store store;
	struct node *_Atomic root; /* changed only with the old root locked */
};

/* A node as a reader found it. */
struct visit {
	struct node *node;
	uint64_t version;
	unsigned int at; /* the child taken, or the position in a leaf */
};

/* From the root down to a leaf. */
struct path {
	unsigned int length;
	struct visit visits[TREE_HEIGHT_MAX];
};

static inline struct tree_index *tree_index_of(const struct store *store)
{
	return container_of(store, struct tree_index, store);
}

static inline unsigned int node_count(const struct node *node)
{
	return load_acquire(&node->count);
}

static inline bool visit_holds(const struct visit *visit)
{
	return load_acquire(&visit->node->version) == visit->version;
}

static inline void node_lock(struct node *node)
{
	mutex_lock(&node->lock, LOCK_TABLE_TREE);
}

static inline void node_unlock(struct node *node)
{
	mutex_unlock(&node->lock, LOCK_TABLE_TREE);
}

/* Locks the node, unless it has changed since the visit. */
static inline bool visit_lock(const struct visit *visit)
{
	node_lock(visit->node);
	if (likely(visit_holds(visit)))
		return true;
	node_unlock(visit->node);
	return false;
}

/* These two bracket every change to a locked node. */
static inline void node_begin(struct node *node)
{
	store_relaxed(&node->version, load_relaxed(&node->version) + NODE_CHANGING);
}

static inline void node_end(struct node *node)
{
	store_release(&node->version,
		      load_relaxed(&node->version) + NODE_VERSION_STEP - NODE_CHANGING);
}

/* In a branch, the entry comes and goes with the child after it. */
void node_insert(struct node *node, unsigned int at, uint64_t prefix, cell_t cell,
		 struct node *child);
void node_remove(struct node *node, unsigned int at);

int tree_init(struct sched *sched, struct store *store);
bool tree_demolish(struct store *store);

/* Makes room on the way to the full leaf of @path. Returns 0, to try again, or -ENOMEM. */
int tree_split(struct sched *sched, struct tree_index *tree, const struct path *path);

/* Merges the lowest node of @path that can be with a sibling. Returns whether it did. */
bool tree_merge(struct sched *sched, struct tree_index *tree, const struct path *path);

static inline bool node_is_sparse(const struct node *node)
{
	return node_count(node) < NODE_KEYS / 4;
}

#endif
