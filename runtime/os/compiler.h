/* Compiler and processor helpers, under the names that the kernel gives them. */
#ifndef OS_COMPILER_H
#define OS_COMPILER_H

#include <assert.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define likely(x) __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)

#define CACHE_LINE 64
#define __cacheline_aligned __attribute__((aligned(CACHE_LINE)))
#define __noinline __attribute__((noinline))
#define __noreturn __attribute__((noreturn))
#define __cold __attribute__((cold))
#define __maybe_unused __attribute__((unused))
#define __printf(format_index, first) __attribute__((format(printf, format_index, first)))

/* The shared library would otherwise call __tls_get_addr() for each access. */
#define __thread_fast __thread __attribute__((tls_model("initial-exec")))

#ifndef ARRAY_SIZE
#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#endif
#define ALIGN_UP(x, a) (((x) + (a)-1) & ~((typeof(x))(a)-1))
#define DIV_ROUND_UP(x, d) (((x) + (d)-1) / (d))

#define container_of(ptr, type, member) ((type *)(void *)((char *)(ptr)-offsetof(type, member)))

#define min(a, b)                              \
	({                                     \
		__auto_type min_a = (a);       \
		__auto_type min_b = (b);       \
		min_a < min_b ? min_a : min_b; \
	})
#define max(a, b)                              \
	({                                     \
		__auto_type max_a = (a);       \
		__auto_type max_b = (b);       \
		max_a > max_b ? max_a : max_b; \
	})

#define load_relaxed(p) atomic_load_explicit(p, memory_order_relaxed)
#define load_acquire(p) atomic_load_explicit(p, memory_order_acquire)
#define store_relaxed(p, v) atomic_store_explicit(p, v, memory_order_relaxed)
#define store_release(p, v) atomic_store_explicit(p, v, memory_order_release)

/* Adds to a counter that has one writer and many readers, with no locked instruction. */
#define counter_add(p, n) store_relaxed(p, load_relaxed(p) + (n))

#define barrier() __asm__ volatile("" ::: "memory")

/* smp_mb__after_atomic() makes a full fence of the read-modify-write before it. */
#ifdef __x86_64__
#define smp_mb__after_atomic() barrier()
#define cpu_relax() __asm__ volatile("pause" ::: "memory")
/* For baseline x86-64 the builtin fetches a shared copy, and the store then misses again. */
#define prefetchw(p) __asm__ volatile("prefetchw (%0)" ::"r"(p))
#else
#define smp_mb__after_atomic() atomic_thread_fence(memory_order_seq_cst)
#define cpu_relax() __asm__ volatile("yield" ::: "memory")
#define prefetchw(p) __builtin_prefetch(p, 1)
#endif

#ifndef __has_feature
#define __has_feature(x) 0
#endif

#if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
#define HAVE_ASAN 1
#else
#define HAVE_ASAN 0
#endif

#if defined(__SANITIZE_THREAD__) || __has_feature(thread_sanitizer)
#define HAVE_TSAN 1
#else
#define HAVE_TSAN 0
#endif

/* An invariant too dear for the hot path: only the sanitizer builds check it. */
#define debug_assert(condition)             \
	do {                                \
		if (HAVE_ASAN || HAVE_TSAN) \
			assert(condition);  \
	} while (0)

#endif
