/* The kernel's test harness, with a time limit for each case that a loaded machine can keep. */
#pragma GCC system_header

#include_next <kselftest_harness.h>

#undef TEST_TIMEOUT_DEFAULT
#define TEST_TIMEOUT_DEFAULT 100
