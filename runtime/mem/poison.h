/* Tells AddressSanitizer which parts of the arena may be touched. Nothing, in other builds. */
#ifndef MEM_POISON_H
#define MEM_POISON_H

#include "os/compiler.h"

#if HAVE_ASAN
#include <sanitizer/asan_interface.h>
#include <sanitizer/lsan_interface.h>

#define mem_poison(p, size) __asan_poison_memory_region(p, size)
#define mem_unpoison(p, size) __asan_unpoison_memory_region(p, size)
/* Memory from malloc() that only the arena points to has not leaked. */
#define mem_scan_for_leaks(p, size) __lsan_register_root_region(p, size)
#else
#define mem_poison(p, size) ((void)(p), (void)(size))
#define mem_unpoison(p, size) ((void)(p), (void)(size))
#define mem_scan_for_leaks(p, size) ((void)(p), (void)(size))
#endif

#endif
