/* The first version. */
#define VERSION 1
#define MIGRATES true
#include "fault/tally.h"
