/* The atom table. Nothing ever leaves it, so readers take no lock. */
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>

#include "mem/alloc.h"
#include "sync/lock.h"
#include "term/term.h"
#include "term/utf8.h"

#define BUCKETS (1u << 16)

struct atom {
	const char *name;
	uint32_t older; /* the next index in this bucket; 0, which is the empty list's, ends it */
	uint16_t size;
	uint16_t check; /* more bits of the hash */
};

/* Only the pages in use take memory. An entry is written before its index is published. */
static struct atom atoms[TERM_ATOM_LIMIT];
static _Atomic uint32_t buckets[BUCKETS];
static _Atomic uint32_t atom_count = 1;
static struct mutex writer_lock;
static uint64_t seed;

static perch_term find(const char *name, size_t size, uint64_t hash)
{
	/* Pairs with the release in add(). */
	uint32_t index = load_acquire(&buckets[hash % BUCKETS]);

	for (; index; index = atoms[index].older) {
		const struct atom *atom = &atoms[index];

		if (atom->check == hash >> 48 && atom->size == size &&
		    !memcmp(atom->name, name, size))
			return PERCH_IMMEDIATE(PERCH_TAG_ATOM, index);
	}
	return PERCH_NONE;
}

/* Takes over @name. The caller is the only writer. */
static perch_term add(const char *name, size_t size, uint64_t hash)
{
	_Atomic uint32_t *bucket = &buckets[hash % BUCKETS];
	uint32_t index = load_relaxed(&atom_count);

	atoms[index] = (struct atom){ name, load_relaxed(bucket), size, hash >> 48 };
	store_relaxed(&atom_count, index + 1);
	store_release(bucket, index);
	return PERCH_IMMEDIATE(PERCH_TAG_ATOM, index);
}

__attribute__((constructor(101))) static void add_predefined(void)
{
	/* In the order of PERCH_FALSE and its neighbours. */
	static const char *const names[] = { "false", "true",	   "ok",
					     "error", "undefined", "nonode@nohost" };

	seed = term_hash_bytes((const void *)getauxval(AT_RANDOM), 16, 0);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		add(names[i], strlen(names[i]), term_hash_bytes(names[i], strlen(names[i]), seed));
}

static perch_term fail(int error)
{
	errno = error;
	return PERCH_NONE;
}

static perch_term create(const char *name, size_t size, uint64_t hash, uint32_t limit)
{
	ptrdiff_t length = utf8_length(name, size);
	perch_term atom;
	char *copy;

	if (length < 0)
		return fail(EILSEQ);
	if (length > TERM_ATOM_MAX_CHARS)
		return fail(ENAMETOOLONG);
	copy = calloc(1, size + 1);
	if (!copy)
		return fail(ENOMEM);
	memcpy(copy, name, size);

	mutex_lock(&writer_lock, LOCK_ATOM);
	atom = find(copy, size, hash);
	if (!atom && load_relaxed(&atom_count) < limit) {
		atom = add(copy, size, hash);
		copy = NULL;
	}
	mutex_unlock(&writer_lock, LOCK_ATOM);
	free(copy);
	return atom ?: fail(ENOSPC);
}

perch_term term_atom(const char *name, size_t size, bool literal)
{
	uint32_t limit = TERM_ATOM_LIMIT - (literal ? 0 : TERM_ATOM_RESERVE);
	uint64_t hash;

	if (size > TERM_ATOM_MAX_BYTES)
		return fail(ENAMETOOLONG);
	hash = term_hash_bytes(name, size, seed);
	return find(name, size, hash) ?: create(name, size, hash, limit);
}

perch_term perch_atom_from(const char *name, size_t size)
{
	return term_atom(name, size, false);
}

perch_term perch_atom_literal(const char *name)
{
	perch_term atom;

	if (!name)
		return fail(EINVAL);
	while (!(atom = term_atom(name, strlen(name), true)) && errno == ENOMEM)
		mem_wait();
	return atom;
}

perch_term perch_atom(const char *name)
{
	return name ? perch_atom_from(name, strlen(name)) : fail(EINVAL);
}

void term_atoms_of(const char *words)
{
	for (const char *word = words; *word; word += strcspn(word, " ") + 1)
		term_atom(word, strcspn(word, " "), true);
}

perch_term perch_atom_existing(const char *name, size_t size)
{
	if (size > TERM_ATOM_MAX_BYTES)
		return PERCH_NONE;
	return find(name, size, term_hash_bytes(name, size, seed));
}

const char *perch_atom_name(perch_term atom, size_t *size)
{
	bool valid = perch_is_atom(atom) && term_payload(atom) < TERM_ATOM_LIMIT;
	const struct atom *entry = &atoms[valid ? term_payload(atom) : 0];

	if (size)
		*size = entry->size;
	return entry->name;
}

size_t term_atom_count(void)
{
	return load_relaxed(&atom_count) - 1;
}
