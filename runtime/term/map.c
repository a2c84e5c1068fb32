/*
 * Maps. An update copies the path to its leaf. Removal drops empty nodes and merges none: the
 * height still grows only by splits, each of which takes eight times the insertions of the last.
 */
#include "term/map.h"

#include <stdlib.h>
#include <string.h>

#define MAX_HEIGHT 24

struct node {
	const perch_term *pairs;
	size_t count;
	bool branch;
};

/* Pairs on their way into a node: what replaces one of its entries. */
struct splice {
	perch_term pairs[4];
	size_t count;
};

struct path {
	struct step {
		perch_term node;
		size_t at;
	} steps[MAX_HEIGHT];
	size_t depth;
	bool found;
};

static struct node node_of(perch_term map)
{
	const perch_term *words = term_words(map);
	bool branch = perch_kind_of(map) == PERCH_KIND_MAP_BRANCH;

	return (struct node){ words + 1 + branch, term_header_words(words[0]) / 2, branch };
}

static perch_term node_new(struct perch_heap *heap, bool branch, const perch_term *pairs,
			   size_t count)
{
	perch_term *words = perch_heap_alloc(heap, 1 + branch + 2 * count);
	size_t keys = 0;

	if (!words)
		return PERCH_NONE;
	words[0] = PERCH_HEADER((PERCH_KIND_MAP_LEAF + branch), branch + 2 * count);
	if (count)
		memcpy(words + 1 + branch, pairs, 2 * count * sizeof(*pairs));
	if (branch) {
		for (size_t i = 0; i < count; i++)
			keys += perch_map_size(pairs[2 * i + 1]);
		words[1] = PERCH_SMALL(keys);
	}
	return (uintptr_t)words;
}

static int compare_keys(perch_term a, perch_term b)
{
	if (perch_is_small(a) && perch_is_small(b))
		return term_compare(a, b);
	return perch_compare_exact(a, b);
}

/* In a leaf, where @key is or belongs; in a branch, the child that covers it. */
static size_t search(const struct node *node, perch_term key, bool *found)
{
	size_t low = 0, high = node->count;

	*found = false;
	while (low < high) {
		size_t middle = (low + high) / 2;
		int order = compare_keys(key, node->pairs[2 * middle]);

		if (!order) {
			*found = true;
			return middle;
		}
		if (order < 0)
			high = middle;
		else
			low = middle + 1;
	}
	return node->branch && low ? low - 1 : low;
}

perch_term perch_map_get(perch_term map, perch_term key)
{
	struct node node;
	bool found;
	size_t at;

	if (!perch_is_map(map) || !key)
		return PERCH_NONE;
	for (node = node_of(map); node.branch; node = node_of(node.pairs[2 * at + 1]))
		at = search(&node, key, &found);
	/* Scanning words beats bisecting by the names of atoms. */
	if (perch_is_immediate(key)) {
		for (at = 0; at < node.count; at++)
			if (node.pairs[2 * at] == key)
				return node.pairs[2 * at + 1];
		return PERCH_NONE;
	}
	at = search(&node, key, &found);
	return found ? node.pairs[2 * at + 1] : PERCH_NONE;
}

static void descend(struct path *path, perch_term map, perch_term key)
{
	for (path->depth = 0;;) {
		struct node node = node_of(map);
		size_t at = search(&node, key, &path->found);

		path->steps[path->depth++] = (struct step){ map, at };
		if (!node.branch)
			return;
		map = node.pairs[2 * at + 1];
	}
}

/*
 * Spreads pairs evenly over as few nodes as hold them, and writes a pair for each node to @parent,
 * which may be @pairs. Returns the number of nodes, or -ENOMEM.
 */
static ssize_t build_level(struct perch_heap *heap, bool branch, const perch_term *pairs,
			   size_t count, perch_term *parent)
{
	size_t nodes = DIV_ROUND_UP(count, TERM_MAP_FANOUT);

	for (size_t i = 0; i < nodes; i++) {
		size_t share = count / (nodes - i);
		perch_term node = node_new(heap, branch, pairs, share);

		if (!node)
			return -ENOMEM;
		parent[2 * i] = pairs[0];
		parent[2 * i + 1] = node;
		pairs += 2 * share;
		count -= share;
	}
	return (ssize_t)nodes;
}

/* Copies a path from its leaf up, with @splice in the place of the key that it was looking for. */
static perch_term rebuild(struct perch_heap *heap, struct path *path, struct splice splice)
{
	perch_term pairs[2 * (TERM_MAP_FANOUT + 1)], root;

	for (size_t replaced = path->found; path->depth; replaced = 1) {
		const struct step *step = &path->steps[--path->depth];
		struct node node = node_of(step->node);
		size_t after = step->at + replaced;
		perch_term *end = pairs;
		ssize_t nodes;

		end = mempcpy(end, node.pairs, 2 * step->at * sizeof(*pairs));
		end = mempcpy(end, splice.pairs, 2 * splice.count * sizeof(*pairs));
		end = mempcpy(end, node.pairs + 2 * after,
			      2 * (node.count - after) * sizeof(*pairs));
		nodes = build_level(heap, node.branch, pairs, (end - pairs) / 2, splice.pairs);
		if (nodes < 0)
			return PERCH_NONE;
		splice.count = nodes;
	}
	if (splice.count != 1)
		return node_new(heap, splice.count > 1, splice.pairs, splice.count);
	root = splice.pairs[1];
	while (node_of(root).branch && node_of(root).count == 1)
		root = node_of(root).pairs[1];
	return root;
}

perch_term perch_map_put(perch_ctx ctx, perch_term map, perch_term key, perch_term value)
{
	struct path path;

	if (!perch_is_map(map) || !key || !value)
		return PERCH_NONE;
	descend(&path, map, key);
	return rebuild(ctx.heap, &path, (struct splice){ { key, value }, 1 });
}

perch_term perch_map_remove(perch_ctx ctx, perch_term map, perch_term key)
{
	struct path path;

	if (!perch_is_map(map) || !key)
		return PERCH_NONE;
	descend(&path, map, key);
	return path.found ? rebuild(ctx.heap, &path, (struct splice){ .count = 0 }) : map;
}

bool term_map_is_sorted(const perch_term *pairs, size_t count)
{
	for (size_t i = 1; i < count; i++)
		if (compare_keys(pairs[2 * i - 2], pairs[2 * i]) >= 0)
			return false;
	return true;
}

/* Each pair holds a key and its position among the caller's, which breaks ties. */
static int order_pairs(const void *left, const void *right)
{
	const perch_term *a = left, *b = right;

	return compare_keys(a[0], b[0]) ?: (a[1] > b[1]) - (a[1] < b[1]);
}

/* Sorts @terms into @pairs, keeping the last of equal keys, and returns how many are left. */
static size_t sort_pairs(perch_term *pairs, const perch_term *terms, size_t count)
{
	size_t kept = 0;

	for (size_t i = 0; i < count; i++) {
		pairs[2 * i] = terms[2 * i];
		pairs[2 * i + 1] = i;
	}
	qsort(pairs, count, 2 * sizeof(*pairs), order_pairs);
	for (size_t i = 0; i < count; i++) {
		if (i + 1 < count && perch_equal(pairs[2 * i], pairs[2 * i + 2]))
			continue;
		pairs[2 * kept] = pairs[2 * i];
		pairs[2 * kept + 1] = terms[2 * pairs[2 * i + 1] + 1];
		kept++;
	}
	return kept;
}

perch_term perch_map_from(perch_ctx ctx, const perch_term *terms, size_t count)
{
	perch_term local[4 * TERM_MAP_FANOUT], *pairs = local, map;
	ssize_t nodes;

	if (count % 2)
		return PERCH_NONE;
	for (size_t i = 0; i < count; i++)
		if (!terms[i])
			return PERCH_NONE;
	if (count <= 2 * TERM_MAP_FANOUT && term_map_is_sorted(terms, count / 2))
		return node_new(ctx.heap, false, terms, count / 2);
	if (count > ARRAY_SIZE(local)) {
		pairs = calloc(count, sizeof(*pairs));
		if (!pairs)
			return PERCH_NONE;
	}
	nodes = build_level(ctx.heap, false, pairs, sort_pairs(pairs, terms, count / 2), pairs);
	while (nodes > 1)
		nodes = build_level(ctx.heap, true, pairs, nodes, pairs);
	map = nodes == 1 ? pairs[1] : PERCH_NONE;
	if (pairs != local)
		free(pairs);
	return map;
}

/* The leaf that holds the key at *@index, which becomes its position in that leaf. */
static struct node leaf_at(perch_term map, size_t *index)
{
	struct node node = node_of(map);

	while (node.branch) {
		const perch_term *child = node.pairs + 1;

		for (; *index >= perch_map_size(*child); child += 2)
			*index -= perch_map_size(*child);
		node = node_of(*child);
	}
	return node;
}

const perch_term *term_map_entry(perch_term map, size_t index)
{
	struct node leaf = leaf_at(map, &index);

	return leaf.pairs + 2 * index;
}

bool perch_map_next(struct perch_map_iter *iter, perch_term *key, perch_term *value)
{
	if (iter->next == iter->end) {
		size_t index = iter->index;
		struct node leaf;

		if (index >= perch_map_size(iter->map))
			return false;
		leaf = leaf_at(iter->map, &index);
		iter->next = leaf.pairs;
		iter->end = leaf.pairs + 2 * leaf.count;
		iter->index += leaf.count;
	}
	*key = *iter->next++;
	*value = *iter->next++;
	return true;
}
