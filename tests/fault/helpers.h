/* What the tests of failure share. */
#ifndef TESTS_FAULT_HELPERS_H
#define TESTS_FAULT_HELPERS_H

#include "actor/fixture.h"
#include "actor/module/module.h"

#define TEST_MODULE(name) PERCH_BUILD_DIR "/tests/fault/" name ".so"
#define MISBEHAVE PERCH_BUILD_DIR "/modules/misbehave.so"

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
