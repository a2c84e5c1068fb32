/* An actor that goes wrong on request, by call or by message, to show what Perch contains. */
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <perch/perch.h>

#define HOARD_PIECE_BYTES (1 << 20)
/* For when it was given no heap limit, so that it cannot take the machine down. */
#define HOARD_MAX_BYTES (256 << 20)

/* The compiler must not know that these never change. */
static volatile bool for_ever = true;
static int *volatile nowhere = (int *)16;

/* Instrumented, it would run mostly inside the sanitizer, where no stack can be sampled. */
static __attribute__((noinline, no_sanitize_thread)) void spin(void)
{
	while (for_ever)
		;
}

/* Unlike perch_sleep(), this blocks the thread. */
static int sleep_in_libc(int64_t ms)
{
	return nanosleep(&(struct timespec){ ms / 1000, ms % 1000 * 1000000 }, NULL);
}

static __attribute__((noinline)) void segv(void)
{
	*nowhere = 1;
}

static __attribute__((noinline)) int overflow(int depth)
{
	volatile char frame[256];

	frame[0] = (char)depth;
	return for_ever ? overflow(depth + 1) + frame[0] : 0;
}

static void hoard(struct perch_actor *self)
{
	struct perch_limits limits = perch_get_limits(self);
	void *bytes;

	limits.heap_bytes = limits.heap_bytes ?: HOARD_MAX_BYTES;
	perch_set_limits(self, &limits);
	while (perch_binary_new(self, HOARD_PIECE_BYTES, &bytes)) {
		memset(bytes, 1, HOARD_PIECE_BYTES);
		perch_yield(self);
	}
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	int64_t ms;

	if (perch_match(request, "ping"))
		return PERCH_ATOM("pong");
	if (perch_match(request, "{sleep, ~i}", &ms) && ms >= 0)
		return sleep_in_libc(ms) ? perch_format(self, "{error, interrupted}") : PERCH_OK;
	if (perch_match(request, "spin"))
		spin();
	else if (perch_match(request, "segv"))
		segv();
	else if (perch_match(request, "overflow"))
		return perch_int(self, overflow(0));
	else if (perch_match(request, "abort"))
		abort();
	else if (perch_match(request, "hoard"))
		hoard(self);
	return perch_format(self, "{error, unknown_request}");
}

static void on_message(struct perch_actor *self, perch_term message)
{
	on_call(self, message);
}

PERCH_BEHAVIOUR(misbehave, .call = on_call, .message = on_message);
