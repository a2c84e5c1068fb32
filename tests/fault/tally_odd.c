/* A third layout, with no way to get there. */
#define VERSION 3
#define MIGRATES false
#include "fault/tally.h"
