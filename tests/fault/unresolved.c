/* A module that needs a function which no host has. */
#include <perch/perch.h>

void perch_from_the_future(struct perch_actor *self, perch_term message);

PERCH_BEHAVIOUR(unresolved, .message = perch_from_the_future);
