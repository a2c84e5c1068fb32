/* The hash table of an actor's bonds. */
#include "actor/bond.h"

#define FIRST_BUCKETS 16
#define LOAD 2

static perch_term key_of(struct signal *bond)
{
	return bond->kind >= BOND_WATCHER ? signal_envelope(bond)->tag :
					    signal_envelope(bond)->from;
}

static struct signal **bucket(struct bonds *bonds, size_t index)
{
	return bonds->buckets ? &bonds->buckets[index & bonds->mask] : &bonds->only;
}

/* Keys may come from another node. The table's address is a seed that it cannot know. */
static size_t hash(struct bonds *bonds, perch_term key)
{
	return bonds->buckets ? term_hash(key, (uintptr_t)bonds->buckets) & bonds->mask : 0;
}

static void insert(struct bonds *bonds, struct signal *bond)
{
	struct signal **chain = bucket(bonds, hash(bonds, key_of(bond)));

	bond->next = *chain;
	*chain = bond;
	bonds->count++;
	bonds->links += bond->kind == BOND_LINK;
}

struct signal *bonds_take_all(struct bonds *bonds)
{
	struct signal *all = NULL, *bond;

	for (size_t index = 0; index <= bonds->mask; index++) {
		struct signal **chain = bucket(bonds, index);

		while ((bond = *chain)) {
			*chain = bond->next;
			bond->next = all;
			all = bond;
		}
	}
	mem_free(bonds->buckets);
	*bonds = (struct bonds){};
	return all;
}

static void resize(struct bonds *bonds, size_t size)
{
	struct signal **buckets = mem_zalloc(size * sizeof(struct signal *)), *bond, *following;

	if (!buckets)
		return;
	bond = bonds_take_all(bonds);
	bonds->buckets = buckets;
	bonds->mask = (uint32_t)size - 1;
	for (; bond; bond = following) {
		following = bond->next;
		insert(bonds, bond);
	}
}

void bonds_add(struct bonds *bonds, struct signal *bond)
{
	size_t size = max((size_t)bonds->mask + 1, (size_t)FIRST_BUCKETS / 4);

	if (bonds->count >= size * LOAD)
		resize(bonds, size * 4);
	insert(bonds, bond);
}

static struct signal **find_link(struct bonds *bonds, enum signal_kind kind, perch_term key)
{
	struct signal **link = bucket(bonds, hash(bonds, key));

	while (*link && !((*link)->kind == kind && perch_equal(key_of(*link), key)))
		link = &(*link)->next;
	return link;
}

struct signal *bonds_find(struct bonds *bonds, enum signal_kind kind, perch_term key)
{
	return *find_link(bonds, kind, key);
}

struct signal *bonds_take(struct bonds *bonds, enum signal_kind kind, perch_term key)
{
	struct signal **link = find_link(bonds, kind, key), *bond = *link;

	if (!bond)
		return NULL;
	*link = bond->next;
	bonds->links -= kind == BOND_LINK;
	if (--bonds->count < bonds->mask / 16 && bonds->mask >= FIRST_BUCKETS)
		resize(bonds, (bonds->mask + 1) / 4);
	return bond;
}

struct signal *bonds_next(struct bonds *bonds, struct signal *bond)
{
	if (bond && bond->next)
		return bond->next;
	for (size_t index = bond ? hash(bonds, key_of(bond)) + 1 : 0; index <= bonds->mask; index++)
		if (*bucket(bonds, index))
			return *bucket(bonds, index);
	return NULL;
}
