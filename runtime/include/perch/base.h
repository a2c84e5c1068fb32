/* What every public header needs: the version and the export marker. */
#ifndef PERCH_BASE_H
#define PERCH_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PERCH_VERSION "0.1.0"

/* A host refuses a module that was built for another ABI. */
#define PERCH_ABI 1

#define PERCH_API __attribute__((visibility("default")))

/* A timeout that never expires. Timeouts are in milliseconds throughout. */
#define PERCH_INFINITY ((int64_t)-1)

#endif
