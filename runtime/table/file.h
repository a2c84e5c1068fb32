/*
 * The format of a saved table, which Documentation/tables.md defines. This is plain blocking code
 * that needs no runtime. A function that fails returns -errno, and may set @why.
 */
#ifndef TABLE_FILE_H
#define TABLE_FILE_H

#include <perch/table.h>

#define TABLE_FILE_VERSION 1
#define TABLE_FILE_BLOCK_BYTES ((size_t)256 << 10)

/* Start with { .fd = fd }, and end with table_file_free(). */
struct table_file {
	int fd;
	const char *why;
	bool ignores_checksums; /* for a fuzzer, which could not get past them */

	uint64_t checksum; /* of the last block */
	uint64_t rows;
	uint64_t unread; /* bytes of the file */
	unsigned char *block;
	size_t capacity, size, at;
};

/* Frees the buffer, and leaves the descriptor open. */
void table_file_free(struct table_file *file);

/* Of @options, the file keeps the name, type, access, key index and PERCH_TABLE_NAMED. */
int table_file_write_header(struct table_file *file, const struct perch_table_options *options);
/* Only adds to the buffer, so it does not block. Flush once that is full. */
int table_file_add_row(struct table_file *file, perch_term row);
int table_file_flush(struct table_file *file);
int table_file_write_end(struct table_file *file);

static inline bool table_file_is_full(const struct table_file *file)
{
	return file->size >= TABLE_FILE_BLOCK_BYTES;
}

/* The descriptor must be at the start of a regular file. */
int table_file_read_header(struct table_file *file, struct perch_table_options *options);
/* Gives a row, or PERCH_NONE once the end has shown the file to be whole. */
int table_file_read_row(struct table_file *file, struct perch_heap *heap, perch_term *row);

#endif
