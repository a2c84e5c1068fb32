/* Persistent B-trees for the rows of a bag. */
#include "table/rope.h"

#include <string.h>

/* The entries that stand for a changed node in its parent. Each holds a reference. */
struct splice {
	unsigned int count;
	struct rope_entry entries[2];
};

static bool key_below(struct rope_key a, struct rope_key b)
{
	return a.hash != b.hash ? a.hash < b.hash : a.age < b.age;
}

static unsigned int position_of(const struct rope *node, struct rope_key key)
{
	unsigned int at = 0;

	while (at < node->count && key_below(node->entries[at].key, key))
		at++;
	return at;
}

const struct rope_entry *rope_seek(const struct rope *node, struct rope_key key)
{
	while (node) {
		unsigned int at = position_of(node, key);

		if (at == node->count)
			break;
		if (!node->height)
			return &node->entries[at];
		node = node->entries[at].child;
	}
	return NULL;
}

void rope_drop(struct rope *node, struct rope **dead)
{
	if (node && refs_drop(&node->refs)) {
		node->next_dead = *dead;
		*dead = node;
	}
}

bool rope_sweep(struct rope **dead, size_t limit)
{
	for (size_t done = 0; *dead && done < limit;) {
		struct rope *node = *dead;

		*dead = node->next_dead;
		for (unsigned int i = 0; i < node->count; i++) {
			if (node->height)
				rope_drop(node->entries[i].child, dead);
			else
				cell_put(node->entries[i].row);
		}
		done += node->count;
		mem_free(node);
	}
	return !*dead;
}

void rope_put(struct rope *rope)
{
	struct rope *dead = NULL;

	rope_drop(rope, &dead);
	rope_sweep(&dead, SIZE_MAX);
}

static void splice_put(const struct splice *splice)
{
	for (unsigned int i = 0; i < splice->count; i++)
		rope_put(splice->entries[i].child);
}

/* Adds a node of these entries to @splice. */
static int emit(struct splice *splice, const struct rope_entry *entries, unsigned int count,
		unsigned int height)
{
	struct rope *node = mem_alloc(sizeof(*node) + count * sizeof(*entries));

	if (!node)
		return -ENOMEM;
	atomic_init(&node->refs, 1);
	node->count = count;
	node->height = height;
	memcpy(node->entries, entries, count * sizeof(*entries));
	for (unsigned int i = 0; i < count; i++) {
		if (height)
			atomic_fetch_add_explicit(&entries[i].child->refs, 1, memory_order_relaxed);
		else
			cell_get(entries[i].row);
	}
	splice->entries[splice->count++] = (struct rope_entry){ entries[count - 1].key,
								.child = node };
	return 0;
}

/* Copies @node, with @added in place of the @removed entries from @at on. */
static int rebuild(const struct rope *node, unsigned int at, unsigned int removed,
		   const struct splice *added, struct splice *result)
{
	unsigned int rest = node->count - at - removed, count = at + added->count + rest, first;
	struct rope_entry entries[ROPE_FANOUT + 1];
	int err;

	memcpy(entries, node->entries, at * sizeof(*entries));
	memcpy(entries + at, added->entries, added->count * sizeof(*entries));
	memcpy(entries + count - rest, node->entries + at + removed, rest * sizeof(*entries));
	result->count = 0;
	if (count <= ROPE_FANOUT)
		return count ? emit(result, entries, count, node->height) : 0;
	/* Ages only rise, so a node that grows at its end is left full. */
	first = rest ? count / 2 : ROPE_FANOUT;
	err = emit(result, entries, first, node->height);
	if (!err)
		err = emit(result, entries + first, count - first, node->height);
	if (err)
		splice_put(result);
	return err;
}

/* Inserts @row or, if that is 0, removes @key. */
static int change(const struct rope *node, struct rope_key key, cell_t row, struct splice *result)
{
	struct splice below = { row != 0, { { key, .row = row } } };
	unsigned int at = position_of(node, key);
	int err;

	if (!node->height)
		return rebuild(node, at, !row, &below, result);
	at = min(at, node->count - 1);
	err = change(node->entries[at].child, key, row, &below);
	if (err)
		return err;
	err = rebuild(node, at, 1, &below, result);
	splice_put(&below);
	return err;
}

int rope_insert(struct rope *rope, struct rope_key key, cell_t row, struct rope **result)
{
	static const struct rope empty;
	struct splice top = { 0 }, root = { 0 };
	int err = change(rope ?: &empty, key, row, &top);

	if (err)
		return err;
	if (top.count == 2) {
		err = emit(&root, top.entries, 2, top.entries[0].child->height + 1);
		splice_put(&top);
		top = root;
	}
	*result = top.entries[0].child;
	return err;
}

int rope_remove(struct rope *rope, struct rope_key key, struct rope **result)
{
	struct splice top;
	int err = change(rope, key, 0, &top);

	if (err)
		return err;
	rope = top.count ? top.entries[0].child : NULL;
	while (rope && rope->height && rope->count == 1) {
		struct rope *child = rope->entries[0].child;

		mem_free(rope);
		rope = child;
		/*
		 * Its parent's reference is now ours, but a shared node is not ours to free. The
		 * load pairs with refs_drop() in its other holders.
		 */
		if (load_acquire(&rope->refs) != 1)
			break;
	}
	*result = rope;
	return 0;
}
