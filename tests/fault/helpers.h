/* What the tests of failure share. */
#ifndef TESTS_FAULT_HELPERS_H
#define TESTS_FAULT_HELPERS_H

#include <unistd.h>

#include "actor/fixture.h"
#include "actor/module/module.h"
#include "os/clock.h"

#define TEST_MODULE(name) PERCH_BUILD_DIR "/tests/fault/" name ".so"
#define MISBEHAVE PERCH_BUILD_DIR "/modules/misbehave.so"

#define SANITIZED (HAVE_ASAN || HAVE_TSAN)

/* Whether @condition comes true within the test's patience. */
#define EVENTUALLY(condition)                                                  \
	({                                                                     \
		uint64_t until = clock_now_ns() + PATIENCE_MS * NSEC_PER_MSEC; \
		bool met;                                                      \
		while (!(met = (condition)) && clock_now_ns() < until)         \
			usleep(500);                                           \
		met;                                                           \
	})

#define EXPECT_HAS(text, part) EXPECT_NE(NULL, strstr(text, part)) TH_LOG("in: %s", text)

/* The main behaviour of the module at @path, or NULL. */
static inline const struct perch_behaviour *load(const char *path)
{
	const struct perch_behaviour *behaviour = NULL;
	char why[MODULE_WHY_MAX];
	perch_term name;

	if (module_require(path, &name, &behaviour, why))
		fprintf(stderr, "%s\n", why);
	return behaviour;
}

/* The reason for which a call finds its callee dead, or PERCH_NONE if it does not. */
static inline perch_term fate_of(struct perch_actor *self, perch_term to, perch_term request)
{
	perch_term reason;

	return perch_call(self, to, request, PATIENCE_MS, &reason) == -ESRCH ? reason : PERCH_NONE;
}

#endif
