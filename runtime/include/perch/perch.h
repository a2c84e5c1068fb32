/* The whole of Perch's API. */
#ifndef PERCH_PERCH_H
#define PERCH_PERCH_H

#include <errno.h>

#include <perch/actor.h>
#include <perch/external.h>
#include <perch/info.h>
#include <perch/link.h>
#include <perch/match.h>
#include <perch/message.h>
#include <perch/node.h>
#include <perch/module.h>
#include <perch/orwl.h>
#include <perch/port.h>
#include <perch/runtime.h>
#include <perch/schedule.h>
#include <perch/supervisor.h>
#include <perch/table.h>
#include <perch/term.h>
#include <perch/text.h>
#include <perch/timer.h>

#endif
