/* A module with one bug for each request. */
#include <assert.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include <perch/perch.h>

#define BUG(name) static __attribute__((noinline)) void name(struct perch_actor *self)

static char *volatile nowhere;
static void (*volatile nothing)(void);
static volatile long zero, sink;

BUG(null_write)
{
	*nowhere = 1;
}

BUG(null_call)
{
	nothing();
	sink++;
}

BUG(bad_memcpy)
{
	char bytes[300];

	memcpy(bytes, nowhere, sizeof(bytes));
}

BUG(bad_strlen)
{
	sink = (long)strlen(nowhere);
}

BUG(bad_snprintf)
{
	char text[16];

	snprintf(text, sizeof(text), "%d%s", 1, nowhere + 1);
}

BUG(bad_log)
{
	perch_log(self, PERCH_LOG_ERROR, "%d%s", 1, nowhere + 1);
}

BUG(bad_binary)
{
	perch_binary(self, nowhere, 5000);
}

BUG(bad_term)
{
	perch_send(self, perch_self(self), 64);
}

BUG(past_the_file)
{
	static char *_Atomic page;

	if (!page)
		page = mmap(NULL, 4096, PROT_READ, MAP_SHARED, memfd_create("empty", 0), 0);
	sink = (unsigned char)*page;
}

BUG(divide)
{
	sink = sink / zero;
	/* arm64 divides by zero without complaint. */
	sink = raise(SIGFPE);
}

BUG(illegal)
{
	/* Undefined on both architectures. */
	__asm__ volatile(".byte 0x0f, 0x0b, 0, 0");
}

BUG(call_abort)
{
	abort();
}

BUG(fail_assert)
{
	assert(zero);
}

BUG(smash)
{
	char bytes[16];

	memset(bytes, 0x41, zero + 100);
}

BUG(recurse)
{
	if (!zero)
		recurse(self);
	sink++;
}

BUG(recurse_in_runtime)
{
	perch_send(self, PERCH_ATOM("nobody"), perch_format(self, "{[~i]}", 1));
	if (!zero)
		recurse_in_runtime(self);
	sink++;
}

BUG(recurse_in_malloc)
{
	/* Where the next actor finds it, since this one may not live to free it. */
	static __thread void *block;
	void *last = block;

	block = NULL;
	free(last);
	sink = posix_memalign(&block, 16, 5000);
	if (!zero)
		recurse_in_malloc(self);
	sink++;
}

BUG(huge_array)
{
	volatile char bytes[64 << 20];

	bytes[zero] = 1;
	sink = (unsigned char)bytes[zero];
}

BUG(double_free)
{
	void *volatile block = malloc(32);

	free(block);
	free(block); // NOLINT(clang-analyzer-unix.Malloc)
}

BUG(bad_printf)
{
	printf("%d%s", 1, nowhere + 1);
}

BUG(bad_reply)
{
	perch_send(self, perch_self(self), perch_list(self, 64));
}

BUG(loop)
{
	while (!zero)
		;
}

BUG(loop_in_malloc)
{
	while (!zero)
		free(malloc(100000));
}

BUG(loop_in_terms)
{
	perch_term text = perch_string(self, "not the other");

	while (!zero)
		sink = (long)perch_hash(text, 0) + (long)perch_atom("an atom");
}

BUG(loop_in_sleep)
{
	while (!zero)
		sleep(1000);
}

BUG(deadlock)
{
	pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

	while (!zero)
		pthread_mutex_lock(&mutex);
}

#define ENTRY(name)         \
	{                   \
#name, name \
	}

static const struct {
	const char *name;
	void (*commit)(struct perch_actor *self);
} bugs[] = {
	ENTRY(null_write),	  ENTRY(null_call),
	ENTRY(bad_memcpy),	  ENTRY(bad_strlen),
	ENTRY(bad_snprintf),	  ENTRY(bad_log),
	ENTRY(bad_binary),	  ENTRY(bad_term),
	ENTRY(past_the_file),	  ENTRY(divide),
	ENTRY(illegal),		  ENTRY(call_abort),
	ENTRY(fail_assert),	  ENTRY(smash),
	ENTRY(recurse),		  ENTRY(recurse_in_runtime),
	ENTRY(recurse_in_malloc), ENTRY(huge_array),
	ENTRY(double_free),	  ENTRY(bad_printf),
	ENTRY(bad_reply),	  ENTRY(loop),
	ENTRY(loop_in_malloc),	  ENTRY(loop_in_terms),
	ENTRY(loop_in_sleep),	  ENTRY(deadlock),
};

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	void *bytes;

	/* For the runtime to release. */
	perch_keep(self, perch_binary_new(self, 10000, &bytes));
	perch_send_after(self, 3600000, perch_self(self), perch_kept(self));
	for (size_t i = 0; i < sizeof(bugs) / sizeof(bugs[0]); i++)
		if (request == perch_atom(bugs[i].name))
			bugs[i].commit(self);
	return PERCH_OK;
}

static void on_message(struct perch_actor *self, perch_term message)
{
	sink = (long)on_call(self, message);
}

PERCH_BEHAVIOUR(crasher, .call = on_call, .message = on_message);
