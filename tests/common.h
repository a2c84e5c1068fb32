/* What tests of any folder share. Nothing here needs a running runtime. */
#ifndef TESTS_COMMON_H
#define TESTS_COMMON_H

#include <dirent.h>
#include <unistd.h>

#include <kselftest_harness.h>
#include <perch/text.h>

#include "os/clock.h"
#include "os/compiler.h"

/* How long a test waits for what must happen. */
#define PATIENCE_MS 30000

/* The sanitizers make every operation many times slower. */
#define SANITIZED (HAVE_ASAN || HAVE_TSAN)
#define SCALED(count) (SANITIZED ? (count) / 10 : (count))

/* Whether @condition comes true within that patience. It blocks the thread. */
#define EVENTUALLY(condition)                                                  \
	({                                                                     \
		uint64_t until = clock_now_ns() + PATIENCE_MS * NSEC_PER_MSEC; \
		bool met;                                                      \
		while (!(met = (condition)) && clock_now_ns() < until)         \
			usleep(500);                                           \
		met;                                                           \
	})

/* The same for a condition without which the test cannot go on. */
#define AWAIT(condition) ASSERT_TRUE(EVENTUALLY(condition)) TH_LOG("%s", #condition)

#define EXPECT_HAS(text, part) EXPECT_NE(NULL, strstr(text, part)) TH_LOG("in: %s", text)

/* Expects a term to print as @text. */
#define EXPECT_TERM(text, term)                          \
	do {                                             \
		char shown[256];                         \
		perch_print(term, shown, sizeof(shown)); \
		EXPECT_STREQ(text, shown);               \
	} while (0)

/* The term that @text stands for, or PERCH_NONE. */
static inline perch_term parse_term(perch_ctx ctx, const char *text)
{
	perch_term term = PERCH_NONE;

	perch_parse(ctx, text, strlen(text), &term, NULL);
	return term;
}

/* PERCH_SEED in the environment makes other choices. */
static inline uint64_t test_seed(void)
{
	return strtoull(getenv("PERCH_SEED") ?: "1", NULL, 0);
}

static inline int count_entries(const char *path)
{
	DIR *dir = opendir(path);
	int entries = 0;

	while (dir && readdir(dir))
		entries++;
	if (dir)
		closedir(dir);
	return entries;
}

static inline int open_descriptors(void)
{
	return count_entries("/proc/self/fd");
}

#endif
