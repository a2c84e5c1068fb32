/*
 * Spreads separate runtimes over the CPUs. A runtime marks a CPU by holding one of its abstract
 * socket names, which takes no privilege or file, and which the kernel frees on any exit.
 */
#include "os/topology.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "os/compiler.h"

/* How many runtimes can mark one CPU. */
#define SLOTS 16

struct cpu_claims {
	unsigned int count;
	int sockets[];
};

static socklen_t slot_address(struct sockaddr_un *address, int cpu, int slot)
{
	*address = (struct sockaddr_un){ .sun_family = AF_UNIX };
	return offsetof(struct sockaddr_un, sun_path) + 1 +
	       snprintf(address->sun_path + 1, sizeof(address->sun_path) - 1, "perch/cpu/%d/%d",
			cpu, slot);
}

static int open_socket(void)
{
	return socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
}

/* A bit for each slot of @cpu that is held. Connecting a datagram socket sends nothing. */
static unsigned int held_slots(int probe, int cpu)
{
	unsigned int held = 0;

	for (int slot = 0; slot < SLOTS; slot++) {
		struct sockaddr_un address;
		socklen_t length = slot_address(&address, cpu, slot);

		if (!connect(probe, (struct sockaddr *)&address, length))
			held |= 1U << slot;
	}
	return held;
}

/* Returns the socket that holds the slot, or -errno. */
static int hold_slot(int cpu, int slot)
{
	struct sockaddr_un address;
	socklen_t length = slot_address(&address, cpu, slot);
	int fd = open_socket(), err;

	if (fd < 0)
		return -errno;
	if (!bind(fd, (struct sockaddr *)&address, length)) {
		shutdown(fd, SHUT_RD);
		return fd;
	}
	err = -errno;
	close(fd);
	return err;
}

static unsigned int least_used(const unsigned int *held, unsigned int first, unsigned int count)
{
	unsigned int best = first;

	for (unsigned int i = first + 1; i < count; i++) {
		if (__builtin_popcount(held[i]) < __builtin_popcount(held[best]))
			best = i;
	}
	return best;
}

/* @held runs parallel to @t->cpus. Those not chosen keep their order. */
static void claim_cpus(struct cpu_claims *claims, struct topology *t, unsigned int *held,
		       unsigned int wanted)
{
	while (claims->count < wanted) {
		unsigned int next = claims->count, best = least_used(held, next, t->count);
		struct topology_cpu chosen = t->cpus[best];
		int slot = __builtin_ctz(~held[best]), fd;

		if (slot == SLOTS)
			return;
		fd = hold_slot(chosen.cpu, slot);
		if (fd == -EADDRINUSE) {
			/* Another runtime is starting at this moment. */
			held[best] |= 1U << slot;
			continue;
		}
		if (fd < 0)
			return;
		memmove(&t->cpus[next + 1], &t->cpus[next], (best - next) * sizeof(*t->cpus));
		memmove(&held[next + 1], &held[next], (best - next) * sizeof(*held));
		t->cpus[next] = chosen;
		claims->sockets[claims->count++] = fd;
	}
}

struct cpu_claims *topology_claim(struct topology *t, unsigned int wanted)
{
	struct cpu_claims *claims = NULL;
	unsigned int *held;
	int probe;

	/* A runtime on every CPU has no choice to make, and changes nobody else's. */
	if (wanted >= t->count)
		return NULL;
	probe = open_socket();
	if (probe < 0)
		return NULL;
	held = calloc(t->count, sizeof(*held));
	if (held)
		claims = calloc(1, sizeof(*claims) + wanted * sizeof(claims->sockets[0]));
	if (claims) {
		for (unsigned int i = 0; i < t->count; i++)
			held[i] = held_slots(probe, t->cpus[i].cpu);
		claim_cpus(claims, t, held, wanted);
	}
	free(held);
	close(probe);
	return claims;
}

void topology_release(struct cpu_claims *claims)
{
	for (unsigned int i = 0; claims && i < claims->count; i++)
		close(claims->sockets[i]);
	free(claims);
}
