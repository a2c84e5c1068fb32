/* Saving and loading: whole files, damaged ones, and a table that is written meanwhile. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "table/file.h"
#include "table/fixture.h"
#include "term/random.h"

#define VERSION_1 PERCH_SOURCE_DIR "/tests/table/version1.table"
#define MANY SCALED(1000000)

RUNTIME_FIXTURE(files, .schedulers = 2);

/* Moves the test, which is a process of its own, into an empty folder. */
static bool enter_folder(void)
{
	char folder[] = "/tmp/perch-table-XXXXXX";

	return mkdtemp(folder) && !chdir(folder);
}

/* It fails if anything but the file "saved" was left there. */
static bool leave_folder(void)
{
	char folder[64];

	unlink("saved");
	return getcwd(folder, sizeof(folder)) && !rmdir(folder);
}

static size_t read_file(const char *path, void *data, size_t size)
{
	int fd = open(path, O_RDONLY);
	ssize_t got = read(fd, data, size);

	close(fd);
	return max(got, (ssize_t)0);
}

static bool write_file(const char *path, const void *data, size_t size)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);

	return write(fd, data, size) == (ssize_t)size && !close(fd);
}

TEST_F(files, every_type_comes_back)
{
	struct term_random random = { .state = test_seed() * 1000, .kinds = RANDOM_ALL };
	static const char large[600000] = "larger than a block";
	struct perch_actor *me = self->me;

	ASSERT_TRUE(enter_folder());
	for (int type = 0; type < TYPE_COUNT; type++) {
		perch_term table, copy, row, rows;
		uint64_t saved;

		ASSERT_EQ(0, perch_table_new(me,
					     PERCH_TABLE_OPTIONS(.type = type, .key_index = 1,
								 .access = PERCH_TABLE_PRIVATE),
					     &table));
		for (int i = 0; i < 500; i++) {
			perch_term value = i == 100 ? perch_binary(me, large, sizeof(large)) :
						      random_term(&random, &me->heap, 20);

			row = perch_tuple(me, value, random_term(&random, &me->heap, 2));
			ASSERT_EQ(0, perch_table_insert(me, table, row));
		}
		ASSERT_EQ(0, perch_table_save(me, table, "saved", &saved));
		ASSERT_EQ(0, perch_table_load(me, "saved", NULL, &copy, NULL));
		EXPECT_EQ(info_of(me, table).rows, saved);
		EXPECT_EQ(saved, info_of(me, copy).rows);
		EXPECT_EQ(type, (int)info_of(me, copy).type);
		EXPECT_EQ(PERCH_TABLE_PRIVATE, info_of(me, copy).access);
		rows = all_rows(me, table);
		perch_list_for_each(row, rows)
			ASSERT_TRUE(perch_equal(rows_of(me, table, perch_tuple_at(row, 1)),
						rows_of(me, copy, perch_tuple_at(row, 1))));
	}
	EXPECT_TRUE(leave_folder());
}

TEST_F(files, version_1_still_loads)
{
	struct perch_actor *me = self->me;
	perch_term name = TERM("fixture"), table;
	const char *why;

	ASSERT_EQ(0, perch_table_load(me, VERSION_1, NULL, &table, NULL));
	EXPECT_EQ(table, perch_table_whereis(me, name));
	EXPECT_EQ(PERCH_TABLE_ORDERED_SET, info_of(me, table).type);
	EXPECT_TERM("[{one,1},{[a|b],2.5},{#{k => <<\"v\">>},18446744073709551616},{{},key}]",
		    all_rows(me, table));
	EXPECT_EQ(-EEXIST, perch_table_load(me, VERSION_1, NULL, NULL, &why));
	EXPECT_STREQ("a table of that name exists", why);
	ASSERT_EQ(0, perch_table_insert(me, table, TERM("{extra, row}")));
	ASSERT_EQ(0,
		  perch_table_load(me, VERSION_1, PERCH_TABLE_OPTIONS(.flags = PERCH_TABLE_REPLACE),
				   NULL, NULL));
	EXPECT_EQ(4, info_of(me, table).rows);
}

/* The outcome of parsing some bytes to their end. */
static int parse(const void *data, size_t size, bool ignore_checksums, const char **why)
{
	struct table_file file = { .fd = memfd_create("table", 0),
				   .ignores_checksums = ignore_checksums };
	struct perch_heap *heap = perch_heap_new();
	struct perch_table_options options;
	perch_term row = PERCH_OK;
	int err = pwrite(file.fd, data, size, 0) < 0 ? -errno :
						       table_file_read_header(&file, &options);

	while (!err && row)
		err = table_file_read_row(&file, heap, &row);
	*why = file.why ?: "";
	table_file_free(&file);
	perch_heap_free(heap);
	close(file.fd);
	return err;
}

TEST(every_cut_and_every_flipped_bit_is_refused)
{
	unsigned char data[512] = { 0 };
	size_t size = read_file(VERSION_1, data, sizeof(data));
	const char *why;

	ASSERT_EQ(0, parse(data, size, false, &why));
	EXPECT_EQ(-EBADMSG, parse(data, size + 1, false, &why));
	for (size_t cut = 0; cut < size; cut++) {
		ASSERT_EQ(-EBADMSG, parse(data, cut, false, &why));
		ASSERT_STREQ("the file is cut short", why);
	}
	for (size_t bit = 0; bit < size * 8; bit++) {
		int err;

		data[bit / 8] ^= 1 << bit % 8;
		ASSERT_EQ(bit / 64 == 1 ? -EPROTONOSUPPORT : -EBADMSG,
			  parse(data, size, false, &why));
		ASSERT_NE(NULL, strstr(why, bit < 64  ? "not a saved" :
					    bit < 128 ? "version" :
							"checksum"));
		err = parse(data, size, true, &why);
		ASSERT_TRUE(!err || why[0]);
		data[bit / 8] ^= 1 << bit % 8;
	}
}

TEST_F(files, a_refusal_leaves_the_live_table_alone)
{
	const struct perch_table_options *replace =
		PERCH_TABLE_OPTIONS(.flags = PERCH_TABLE_REPLACE);
	struct perch_actor *me = self->me;
	unsigned char data[512];
	size_t size = read_file(VERSION_1, data, sizeof(data));
	perch_term table;
	const char *why;

	ASSERT_TRUE(enter_folder());
	ASSERT_EQ(0, perch_table_load(me, VERSION_1, NULL, &table, NULL));
	ASSERT_EQ(0, perch_table_insert(me, table, TERM("{extra, row}")));
	EXPECT_EQ(-ENOENT, perch_table_load(me, "saved", replace, NULL, &why));
	EXPECT_STREQ("No such file or directory", why);
	ASSERT_EQ(0, mkfifo("saved", 0600));
	EXPECT_EQ(-EBADMSG, perch_table_load(me, "saved", replace, NULL, &why));
	EXPECT_EQ(-EEXIST, perch_table_save(me, table, "saved", NULL));
	unlink("saved");
	ASSERT_TRUE(write_file("saved", data, size - 1));
	EXPECT_EQ(-EBADMSG, perch_table_load(me, "saved", replace, NULL, &why));
	EXPECT_EQ(5, info_of(me, table).rows);
	EXPECT_TRUE(leave_folder());
}

TEST_F(files, a_failed_save_keeps_the_old_file)
{
	struct perch_actor *me = self->me;
	perch_term table = public_table(me, PERCH_TABLE_SET);
	struct rlimit normal, small;
	char data[8] = "";
	int err;

	ASSERT_TRUE(enter_folder() && write_file("saved", "old", 3));
	ASSERT_EQ(0, perch_table_insert(me, table, pairs(me, 0, 5000, 0)));
	EXPECT_EQ(-ENOENT, perch_table_save(me, table, "missing/saved", NULL));
	signal(SIGXFSZ, SIG_IGN);
	getrlimit(RLIMIT_FSIZE, &normal);
	small = (struct rlimit){ 20000, normal.rlim_max };
	ASSERT_EQ(0, setrlimit(RLIMIT_FSIZE, &small));
	err = perch_table_save(me, table, "saved", NULL);
	setrlimit(RLIMIT_FSIZE, &normal);
	EXPECT_EQ(-EFBIG, err);
	read_file("saved", data, sizeof(data) - 1);
	EXPECT_STREQ("old", data);
	EXPECT_TRUE(leave_folder());
}

TEST_F(files, each_allocation_may_fail)
{
	struct perch_actor *me = self->me;
	perch_term table = PERCH_NONE, tables;
	int err = -ENOMEM;

	ASSERT_TRUE(enter_folder());
	for (unsigned long nth = 1; err; nth++) {
		mem_fail_nth(nth);
		err = table ? 0 : perch_table_load(me, VERSION_1, NULL, &table, NULL);
		err = err ?: perch_table_save(me, table, "saved", NULL);
		mem_fail_nth(0);
		ASSERT_TRUE(!err || err == -ENOMEM);
		ASSERT_EQ(0, perch_table_all(me, &tables));
		ASSERT_EQ(table != PERCH_NONE, perch_list_length(tables));
		if (table && err)
			ASSERT_EQ(0, perch_table_drop(me, table));
		table = PERCH_NONE;
	}
	EXPECT_TRUE(leave_folder());
}

static _Atomic bool finished;

/* Fills the table with keys from 0 up; then rewrites them, and has negative ones come and go. */
static void write_on(struct perch_actor *me, perch_term argument)
{
	perch_term table = perch_tuple_at(argument, 0);

	for (int64_t n = 0; n < MANY; n++, perch_collect(me))
		REQUIRE(me, !perch_table_insert(me, table, pair(me, n, 0)));
	perch_send(me, perch_tuple_at(argument, 1), PERCH_OK);
	for (int64_t n = 1; !atomic_load(&finished); n++, perch_collect(me)) {
		REQUIRE(me, !perch_table_insert(me, table, pair(me, n * 7919 % MANY, n)));
		REQUIRE(me, !perch_table_insert(me, table, pair(me, -n, 0)));
		perch_table_delete(me, table, PERCH_SMALL(-max(n - 50000, (int64_t)1)));
		if (n % 1000 == 0)
			perch_sleep(me, 1);
	}
}

PERCH_BEHAVIOUR(writer, .run = write_on);

static _Atomic int64_t neighbour_turns;

static void count_turns(struct perch_actor *me, perch_term unused)
{
	for (; !atomic_load(&finished); perch_sleep(me, 1))
		neighbour_turns++;
}

PERCH_BEHAVIOUR(neighbour, .run = count_turns);

/* Ends with the rows saved. It and its neighbour share a scheduler, which the save must not hold. */
static void save_beside_neighbour(struct perch_actor *me, perch_term table)
{
	int64_t before;
	uint64_t saved;

	spawn_on(me, perch_scheduler(me), &neighbour, PERCH_NIL);
	before = neighbour_turns;
	REQUIRE(me, !perch_table_save(me, table, "saved", &saved));
	REQUIRE(me, neighbour_turns > before);
	perch_exit(me, perch_uint(me, saved));
}

PERCH_BEHAVIOUR(saver, .run = save_beside_neighbour);

TEST_F_TIMEOUT(files, a_million_rows_are_saved_during_writes, 100)
{
	struct perch_actor *me = self->me;
	perch_term table = public_table(me, PERCH_TABLE_SET), copy;
	perch_term started = start_on(me, 0, &writer, perch_tuple(me, table, perch_self(me)));
	perch_term saved;
	uint64_t stable;

	ASSERT_TRUE(enter_folder());
	ASSERT_EQ(PERCH_OK, perch_receive(me, 2 * PATIENCE_MS));
	saved = join(me, start_on(me, 0, &saver, table));
	atomic_store(&finished, true);
	EXPECT_TERM("normal", join(me, started));
	ASSERT_EQ(0, perch_table_load(me, "saved", NULL, &copy, NULL));
	EXPECT_EQ(saved, PERCH_SMALL(info_of(me, copy).rows));
	ASSERT_EQ(0, perch_table_select_count(me, copy,
					      TERM("[{{'$1', '_'}, [{'>=', '$1', 0}], [true]}]"),
					      &stable));
	EXPECT_EQ(MANY, stable);
	EXPECT_TRUE(leave_folder());
}

TEST_HARNESS_MAIN
