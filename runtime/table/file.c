/* Writing and reading the blocks of a saved table. No block is decoded before it is checked. */
#include "table/file.h"

#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "mem/alloc.h"
#include "term/external.h"
#include "term/heap.h"

#define MAGIC "PERCHTAB"
#define BLOCK_MAX_BYTES ((uint64_t)1 << 33)
#define NAME_MAX_BYTES (TERM_ATOM_MAX_BYTES + 4)

/* Numbers are little-endian, as on every supported processor. */
struct preamble {
	char magic[8];
	uint64_t version;
};

enum block_kind {
	BLOCK_DESCRIPTION = 1,
	BLOCK_ROWS,
	BLOCK_END,
};

struct block_header {
	uint64_t kind, size;
	uint64_t own_checksum; /* of those two, so that a damaged size is not taken for a cut */
	uint64_t checksum;
};

/* The name follows, as a term. */
struct description {
	uint32_t type, access, named, key_index;
};

static int refuse(struct table_file *file, const char *why)
{
	file->why = why;
	return -EBADMSG;
}

void table_file_free(struct table_file *file)
{
	mem_free(file->block);
	file->block = NULL;
	file->capacity = 0;
}

static int reserve(struct table_file *file, size_t size)
{
	unsigned char *block;

	if (size <= file->capacity)
		return 0;
	size = max(size, min(2 * size, 2 * TABLE_FILE_BLOCK_BYTES));
	block = mem_realloc(file->block, size);
	if (!block)
		return -ENOMEM;
	file->block = block;
	file->capacity = size;
	return 0;
}

/* Each checksum starts from the one before, so no block can be left out or moved. */
static uint64_t header_checksum(const struct table_file *file, const struct block_header *header)
{
	return XXH64(header, offsetof(struct block_header, own_checksum), file->checksum);
}

static int write_all(int fd, const void *data, size_t size)
{
	for (size_t done = 0; done < size;) {
		ssize_t written = write(fd, (const char *)data + done, size - done);

		if (written < 0 && errno != EINTR)
			return -errno;
		done += max(written, (ssize_t)0);
	}
	return 0;
}

static int write_block(struct table_file *file, enum block_kind kind)
{
	struct block_header header = { .kind = kind, .size = file->size };

	header.own_checksum = header_checksum(file, &header);
	header.checksum = XXH64(file->block, file->size, header.own_checksum);
	file->checksum = header.checksum;
	file->size = 0;
	return write_all(file->fd, &header, sizeof(header)) ?:
		       write_all(file->fd, file->block, header.size);
}

static int add_bytes(struct table_file *file, const void *data, size_t size)
{
	if (reserve(file, file->size + size))
		return -ENOMEM;
	memcpy(file->block + file->size, data, size);
	file->size += size;
	return 0;
}

static int add_term(struct table_file *file, perch_term term)
{
	ssize_t size = perch_encode(term, file->block + file->size, file->capacity - file->size);

	if (size == -ENOSPC) {
		size = perch_encoded_size(term);
		if (size < 0)
			return (int)size;
		if (file->size + size > BLOCK_MAX_BYTES)
			return -E2BIG;
		if (reserve(file, file->size + size))
			return -ENOMEM;
		size = perch_encode(term, file->block + file->size, size);
	}
	if (size < 0)
		return (int)size;
	file->size += size;
	return 0;
}

int table_file_write_header(struct table_file *file, const struct perch_table_options *options)
{
	struct description description = { options->type, options->access,
					   !!(options->flags & PERCH_TABLE_NAMED),
					   options->key_index };
	struct preamble preamble = { .version = TABLE_FILE_VERSION };
	int err = add_bytes(file, &description, sizeof(description));

	memcpy(preamble.magic, MAGIC, sizeof(preamble.magic));
	if (!err)
		err = add_term(file, options->name);
	if (!err)
		err = write_all(file->fd, &preamble, sizeof(preamble));
	return err ?: write_block(file, BLOCK_DESCRIPTION);
}

int table_file_add_row(struct table_file *file, perch_term row)
{
	int err = add_term(file, row);

	file->rows += !err;
	return err;
}

int table_file_flush(struct table_file *file)
{
	return file->size ? write_block(file, BLOCK_ROWS) : 0;
}

int table_file_write_end(struct table_file *file)
{
	int err = table_file_flush(file) ?: add_bytes(file, &file->rows, sizeof(file->rows));

	return err ?: write_block(file, BLOCK_END);
}

static int cut_short(struct table_file *file)
{
	return refuse(file, "the file is cut short");
}

static int read_all(struct table_file *file, void *data, size_t size)
{
	if (size > file->unread)
		return cut_short(file);
	file->unread -= size;
	for (size_t done = 0; done < size;) {
		ssize_t got = read(file->fd, (char *)data + done, size - done);

		if (!got)
			return cut_short(file);
		if (got < 0 && errno != EINTR)
			return -errno;
		done += max(got, (ssize_t)0);
	}
	return 0;
}

static int verify(struct table_file *file, uint64_t stored, uint64_t computed)
{
	if (stored == computed || file->ignores_checksums)
		return 0;
	return refuse(file, "the file is damaged: a block fails its checksum");
}

/* Returns its kind. It takes no more memory than the file has bytes. */
static int read_block(struct table_file *file)
{
	struct block_header header;
	int err = read_all(file, &header, sizeof(header));

	if (!err)
		err = verify(file, header.own_checksum, header_checksum(file, &header));
	if (err)
		return err;
	if (header.kind > BLOCK_END || !header.size || header.size > BLOCK_MAX_BYTES)
		return refuse(file, "the file is damaged: a block is of no known kind or size");
	if (header.size > file->unread)
		return cut_short(file);
	err = reserve(file, header.size) ?: read_all(file, file->block, header.size);
	if (!err)
		err = verify(file, header.checksum,
			     XXH64(file->block, header.size, header.own_checksum));
	if (err)
		return err;
	file->checksum = header.checksum;
	file->size = header.size;
	file->at = 0;
	return (int)header.kind;
}

static int read_term(struct table_file *file, struct perch_heap *heap, perch_term *term)
{
	ssize_t size = perch_decode(heap, file->block + file->at, file->size - file->at, term,
				    NULL);

	if (size == -ENOMEM)
		return -ENOMEM;
	if (size == -ENOSPC)
		return refuse(file, "the file has more atoms than there is room for");
	if (size < 0)
		return refuse(file, "the file is damaged: a term cannot be decoded");
	file->at += size;
	return 0;
}

static int read_preamble(struct table_file *file)
{
	struct preamble preamble = { 0 };
	struct stat status;
	size_t size;
	int err;

	if (fstat(file->fd, &status))
		return -errno;
	if (!S_ISREG(status.st_mode))
		return refuse(file, "not a regular file");
	file->unread = status.st_size;
	size = min(file->unread, sizeof(preamble.magic));
	err = read_all(file, preamble.magic, size);
	if (!err && memcmp(preamble.magic, MAGIC, size) != 0)
		return refuse(file, "not a saved table");
	if (!err)
		err = read_all(file, &preamble.version, sizeof(preamble.version));
	if (err || preamble.version == TABLE_FILE_VERSION)
		return err;
	file->why = "the file has a format version that this release does not know";
	return -EPROTONOSUPPORT;
}

static bool parse_description(struct table_file *file, struct perch_table_options *options)
{
	struct description description;
	struct perch_heap heap;
	perch_term name;
	bool valid;

	if (file->size < sizeof(description) || file->size > sizeof(description) + NAME_MAX_BYTES)
		return false;
	memcpy(&description, file->block, sizeof(description));
	file->at = sizeof(description);
	heap_init(&heap, &heap_default_ops, NULL, 0);
	valid = !read_term(file, &heap, &name) && perch_is_atom(name) && file->at == file->size;
	heap_reset(&heap);
	if (!valid || description.type > PERCH_TABLE_DUPLICATE_BAG ||
	    description.access > PERCH_TABLE_PRIVATE || description.named > 1)
		return false;
	*options = (struct perch_table_options){ .size = sizeof(*options),
						 .type = description.type,
						 .access = description.access,
						 .flags = description.named ? PERCH_TABLE_NAMED : 0,
						 .key_index = description.key_index,
						 .name = name };
	return true;
}

int table_file_read_header(struct table_file *file, struct perch_table_options *options)
{
	int kind = read_preamble(file) ?: read_block(file);

	if (kind < 0)
		return kind;
	if (kind != BLOCK_DESCRIPTION || !parse_description(file, options))
		return refuse(file, "the file is damaged: it does not describe a table");
	return 0;
}

static int check_end(struct table_file *file)
{
	if (file->size != sizeof(file->rows) || memcmp(file->block, &file->rows, file->size) != 0)
		return refuse(file, "the file is damaged: its count of rows is wrong");
	return file->unread ? refuse(file, "the file is damaged: it goes on after its end") : 0;
}

int table_file_read_row(struct table_file *file, struct perch_heap *heap, perch_term *row)
{
	int kind = file->at < file->size ? BLOCK_ROWS : read_block(file);

	*row = PERCH_NONE;
	if (kind < 0)
		return kind;
	if (kind == BLOCK_END)
		return check_end(file);
	if (kind != BLOCK_ROWS)
		return refuse(file, "the file is damaged: a block is out of place");
	file->rows++;
	return read_term(file, heap, row);
}
