/* Shared binaries, for code that fills them or sends their bytes without a copy. */
#ifndef TERM_BINARY_H
#define TERM_BINARY_H

#include <stdatomic.h>

#include "term/term.h"

/* A binary of up to this many bytes lies in its term; a longer one lies in a blob. */
#define TERM_INLINE_BYTES 64
#define TERM_BINARY_MAX_BYTES ((size_t)UINT32_MAX)

/* Counted bytes, immutable wherever a term refers to them. Any thread may drop a reference. */
struct term_blob {
	atomic_size_t refs;
	size_t size;
	unsigned char data[];
};

/* A term of PERCH_KIND_SHARED_BITS. The heap or flat copy that it lies in holds the blob. */
struct term_shared {
	perch_term header;
	uint64_t bits;
	const unsigned char *data;
	struct term_blob *blob;
	struct term_shared *next; /* in a flat copy's list; meaningless elsewhere */
};

#define TERM_SHARED_WORDS (sizeof(struct term_shared) / sizeof(perch_term))
#define TERM_SHARED_HEADER PERCH_HEADER(PERCH_KIND_SHARED_BITS, TERM_SHARED_WORDS - 1)

/* From mem_alloc(), with one reference, which is the caller's; or NULL. */
struct term_blob *term_blob_new(size_t size);
void term_blob_put(struct term_blob *blob);

static inline void term_blob_get(struct term_blob *blob)
{
	atomic_fetch_add_explicit(&blob->refs, 1, memory_order_relaxed);
}

/* Drops a reference; true if it was the last, and the caller must free the blob. */
static inline bool term_blob_unref(struct term_blob *blob)
{
	/* Every holder's reads come before the release; the last holder acquires them all. */
	return atomic_fetch_sub_explicit(&blob->refs, 1, memory_order_acq_rel) == 1;
}

/* The blob behind a term, or NULL if it has none. */
static inline struct term_blob *term_blob_of(perch_term term)
{
	if (perch_kind_of(term) != PERCH_KIND_SHARED_BITS)
		return NULL;
	return ((const struct term_shared *)term_words(term))->blob;
}

/* Writes the header of a bitstring of at most TERM_INLINE_BYTES, and returns its bytes. */
static inline unsigned char *term_inline_bits(perch_term *words, size_t bits)
{
	size_t data_words = DIV_ROUND_UP(bits, 64);

	words[0] = PERCH_HEADER(PERCH_KIND_INLINE_BITS, 1 + data_words);
	words[1 + data_words] = 0;
	words[1] = bits;
	return (unsigned char *)(words + 2);
}

/* Part of a blob as a binary; a short part is copied. The caller keeps its own reference. */
perch_term term_binary_from_blob(struct perch_heap *heap, struct term_blob *blob, size_t offset,
				 size_t size);

/*
 * Calls @visit for each run of bytes in @iodata, in order. @blob is the blob that @data lies in;
 * if it is NULL, @data is valid only during the call. Returns 0, the first other value that
 * @visit returns, -EINVAL (perhaps after some calls), -E2BIG or -ENOMEM.
 */
typedef int term_iodata_fn(void *arg, const void *data, size_t size, struct term_blob *blob);
int term_iodata_each(perch_term iodata, term_iodata_fn *visit, void *arg);

#endif
