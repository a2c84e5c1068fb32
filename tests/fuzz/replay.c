/* A target as a test: it runs each input of its corpus, without libFuzzer. */
#include <glob.h>
#include <kselftest_harness.h>
#include <limits.h>

#include "fuzz/script.h"

#define INPUT_MAX 65536

TEST(corpus)
{
	static char bytes[INPUT_MAX];
	char pattern[PATH_MAX];
	glob_t files;

	ASSERT_EQ(0, chdir(PERCH_SOURCE_DIR));
	snprintf(pattern, sizeof(pattern), "tests/fuzz/corpus/%s/*", fuzz_target.name);
	ASSERT_EQ(0, glob(pattern, 0, NULL, &files));
	for (size_t i = 0; i < files.gl_pathc; i++) {
		FILE *file = fopen(files.gl_pathv[i], "re");
		struct fuzz_bytes input = { .data = bytes };
		char *copy;

		TH_LOG("%s", files.gl_pathv[i]);
		ASSERT_NE(NULL, file);
		input.size = fread(bytes, 1, sizeof(bytes), file);
		ASSERT_TRUE(feof(file));
		fclose(file);
		/* A slip in a script would leave that line untested. */
		ASSERT_TRUE(fuzz_target.syntax != FUZZ_SCRIPT || script_is_valid(input));
		copy = fuzz_copy(input);
		LLVMFuzzerTestOneInput((const uint8_t *)copy, input.size);
		free(copy);
	}
	globfree(&files);
}

TEST_HARNESS_MAIN
