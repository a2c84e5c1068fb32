/*
 * The workload set100 on liburcu's lock-free hash table, at its best: the QSBR flavour, whose read
 * side is free, buckets sized in advance, nodes in one array, and huge pages. It copies no row.
 */
#define _LGPL_SOURCE
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <urcu/urcu-qsbr.h>

#include <urcu/rculfhash.h>

#include "../../table_mix.h"

#define HUGE_PAGES "glibc.malloc.hugetlb=1"
#define THREADS_MAX 512

struct row {
	struct cds_lfht_node node;
	uint64_t key;
};

struct share {
	pthread_t thread;
	struct cds_lfht *table;
	const uint32_t *operations;
	long count, found;
};

static void *must(void *pointer)
{
	if (!pointer) {
		fputs("urcu: out of memory\n", stderr);
		exit(1);
	}
	return pointer;
}

static unsigned long hash_of(uint64_t key)
{
	unsigned __int128 product = (unsigned __int128)key * 0x9e3779b97f4a7c15ULL;

	return (uint64_t)product ^ (uint64_t)(product >> 64);
}

static int has_key(struct cds_lfht_node *node, const void *key)
{
	return caa_container_of(node, struct row, node)->key == *(const uint64_t *)key;
}

static void *look_up(void *argument)
{
	struct share *share = argument;
	long found = 0;

	urcu_qsbr_register_thread();
	for (long i = 0; i < share->count; i++) {
		uint64_t key = share->operations[i] / 4;
		struct cds_lfht_iter iter;

		cds_lfht_lookup(share->table, hash_of(key), has_key, &key, &iter);
		found += cds_lfht_iter_get_node(&iter) != NULL;
	}
	urcu_qsbr_unregister_thread();
	share->found = found;
	return NULL;
}

static long fill(struct cds_lfht *table, uint64_t *seed)
{
	struct row *rows = must(calloc(MIX_INSERTS, sizeof(*rows))), *row = rows;

	urcu_qsbr_register_thread();
	for (long i = 0; i < MIX_INSERTS; i++) {
		row->key = mix_random(seed, MIX_KEYS);
		cds_lfht_node_init(&row->node);
		row += cds_lfht_add_unique(table, hash_of(row->key), has_key, &row->key,
					   &row->node) == &row->node;
	}
	urcu_qsbr_unregister_thread();
	return row - rows;
}

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static long run(struct cds_lfht *table, const uint32_t *operations, long count, long threads)
{
	static struct share shares[THREADS_MAX];
	long found = 0;

	for (long i = 0; i < threads; i++) {
		long first = count * i / threads;

		shares[i] = (struct share){ .table = table,
					    .operations = operations + first,
					    .count = count * (i + 1) / threads - first };
		if (pthread_create(&shares[i].thread, NULL, look_up, &shares[i]))
			must(NULL);
	}
	for (long i = 0; i < threads; i++) {
		pthread_join(shares[i].thread, NULL);
		found += shares[i].found;
	}
	return found;
}

static void measure(long count, long threads)
{
	struct cds_lfht *table = must(_cds_lfht_new(MIX_INSERTS, MIX_INSERTS, MIX_INSERTS, 0,
						    &cds_lfht_mm_order, &urcu_qsbr_flavor, NULL));
	uint32_t *operations = must(malloc(count * sizeof(*operations)));
	uint64_t seed = 1;
	long checksum = fill(table, &seed);
	double start;

	for (long i = 0; i < count; i++)
		operations[i] = mix_operation(&seed, MIX_KEYS, 100);
	run(table, operations, count, threads);
	start = now();
	checksum += run(table, operations, count, threads);
	printf("{\"name\": \"set100\", \"ops\": %ld, \"seconds\": %f, \"checksum\": %ld}\n", count,
	       now() - start, checksum);
	free(operations);
}

int main(int argc, char **argv)
{
	long count = argc == 4 ? (long)(MIX_OPERATIONS * strtod(argv[2], NULL) + 0.5) : 0;
	long threads = argc == 4 ? strtol(argv[3], NULL, 10) : 0;

	if (argc == 2 && !strcmp(argv[1], "--list"))
		return puts("set100") < 0;
	if (count < 0 || threads < 1 || threads > THREADS_MAX) {
		fputs("usage: urcu --list | set100 SCALE THREADS\n", stderr);
		return 2;
	}
	if (!getenv("GLIBC_TUNABLES") && !setenv("GLIBC_TUNABLES", HUGE_PAGES, 1))
		execv("/proc/self/exe", argv);
	measure(count ?: 1, threads);
	return 0;
}
