/* A module of an ABI that does not exist. Loading it must not even run its constructor. */
#include <stdlib.h>

#include <perch/perch.h>

#undef PERCH_ABI
#define PERCH_ABI 9999

static __attribute__((constructor)) void explode(void)
{
	abort();
}

PERCH_BEHAVIOUR(other_abi, .state_size = 8);
