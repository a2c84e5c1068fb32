/* Another layout of the state. */
#define VERSION 40
#define MIGRATES true
#include "fault/tally.h"
