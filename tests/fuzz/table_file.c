/*
 * Table files, read as if every checksum were right. One that is whole can be written again and
 * read back the same, and then no longer passes with a bit flipped.
 */
#include <sys/mman.h>
#include <unistd.h>

#include "fuzz/fuzz.h"
#include "table/file.h"
#include "term/term.h"

struct contents {
	struct perch_table_options options;
	perch_term rows;
};

static int read_file(struct perch_heap *heap, struct table_file file, struct contents *contents)
{
	size_t size = lseek(file.fd, 0, SEEK_END);
	perch_term row, reversed = PERCH_NIL;
	int err;

	CHECK(!lseek(file.fd, 0, SEEK_SET));
	err = table_file_read_header(&file, &contents->options);
	while (!err && !(err = table_file_read_row(&file, heap, &row)) && row)
		reversed = perch_cons(heap, row, reversed);
	contents->rows = perch_list_reverse(heap, reversed);
	CHECK(!err || (file.why && (err == -EBADMSG || err == -EPROTONOSUPPORT)));
	CHECK(file.capacity <= 2 * size);
	table_file_free(&file);
	return err;
}

static void write_file(int fd, const struct contents *contents)
{
	struct table_file file = { .fd = fd };
	perch_term row;

	CHECK(!ftruncate(fd, 0) && !lseek(fd, 0, SEEK_SET));
	CHECK(!table_file_write_header(&file, &contents->options));
	perch_list_for_each(row, contents->rows) {
		CHECK(!table_file_add_row(&file, row));
		CHECK(!table_file_is_full(&file) || !table_file_flush(&file));
	}
	CHECK(!table_file_write_end(&file));
	table_file_free(&file);
}

static void flip_bit(int fd, uint64_t choice)
{
	off_t at = (off_t)(choice / 8 % lseek(fd, 0, SEEK_END));
	unsigned char byte;

	CHECK(pread(fd, &byte, 1, at) == 1);
	byte ^= 1 << choice % 8;
	CHECK(pwrite(fd, &byte, 1, at) == 1);
}

static void run(struct perch_heap *heap, struct fuzz_bytes input)
{
	int fd = memfd_create("table", MFD_CLOEXEC);
	struct table_file strict = { .fd = fd }, lenient = { .fd = fd, .ignores_checksums = true };
	struct contents first, second;

	CHECK(write(fd, input.data, input.size) == (ssize_t)input.size);
	if (!read_file(heap, lenient, &first)) {
		write_file(fd, &first);
		CHECK(!read_file(heap, strict, &second) && perch_equal(first.rows, second.rows));
		CHECK(!memcmp(&first.options, &second.options, sizeof(first.options)));
		flip_bit(fd, term_hash_bytes(input.data, input.size, 0));
		CHECK(read_file(heap, strict, &second));
	}
	close(fd);
}

const struct fuzz_target fuzz_target = { "table_file", FUZZ_BYTES, run };
