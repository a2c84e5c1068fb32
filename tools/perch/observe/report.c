/* The maps of a trace as tables with percentiles and histograms, or as JSON. */
#include "report.h"

#include <bpf/bpf.h>
#include <string.h>

#include "duration.h"

#define BAR_WIDTH 40
#define OCTAVE (1 << BUCKET_BITS)

const char *const report_map_names[REPORT_MAPS] = {
	[WAKE_LATENCY] = "wake_latency", [QUEUE_DELAY] = "queue_delay",
	[LOCK_WAIT] = "lock_wait",	 [LOCK_HOLD] = "lock_hold",
	[PREEMPTION] = "preemption",	 [REPORT_BUCKETS] = "buckets",
	[REPORT_DROPPED] = "dropped",
};

static const struct {
	const char *title;
	const char *detail; /* what its series differ in, besides the scheduler */
} metrics[TRACE_METRICS] = {
	[WAKE_LATENCY] = { "Waking a sleeping scheduler", "stage" },
	[QUEUE_DELAY] = { "Waiting in the run queue (sampled)", NULL },
	[LOCK_WAIT] = { "Waiting for a lock", "class" },
	[LOCK_HOLD] = { "Holding a lock that another thread slept on", "class" },
	[PREEMPTION] = { "Preempted by the kernel", "by" },
};

static const char *const stage_names[WAKE_STAGES] = {
	[REQUEST_TO_WAKEUP] = "request_to_wakeup",
	[WAKEUP_TO_CPU] = "wakeup_to_cpu",
	[CPU_TO_ACTOR] = "cpu_to_actor",
	[WHOLE_WAKE] = "whole_wake",
};

struct bucket {
	struct bucket_key key;
	uint64_t count;
};

/* The buckets of one series, in rising order, and its summary. */
struct row {
	const struct bucket *first, *end;
	struct summary summary;
};

static int compare_series(const struct bucket_key *a, const struct bucket_key *b)
{
	if (a->metric != b->metric)
		return (int)a->metric - (int)b->metric;
	if (a->series.scheduler != b->series.scheduler)
		return (__u32)a->series.scheduler < (__u32)b->series.scheduler ? -1 : 1;
	return memcmp(&a->series, &b->series, sizeof(a->series));
}

static int compare_buckets(const void *left, const void *right)
{
	const struct bucket_key *a = left, *b = right;

	return compare_series(a, b) ?: (int)a->bucket - (int)b->bucket;
}

/* Returns them in order, for the caller to free, or NULL with errno set. */
static struct bucket *read_buckets(int map, size_t *count)
{
	struct bpf_map_info info = { 0 };
	struct bucket_key key, *previous = NULL;
	__u32 size = sizeof(info);
	struct bucket *buckets;

	if (bpf_obj_get_info_by_fd(map, &info, &size))
		return NULL;
	buckets = calloc(info.max_entries, sizeof(*buckets));
	if (!buckets)
		return NULL;
	for (*count = 0; *count < info.max_entries && !bpf_map_get_next_key(map, previous, &key);) {
		previous = &key;
		buckets[*count].key = key;
		*count += !bpf_map_lookup_elem(map, &key, &buckets[*count].count);
	}
	qsort(buckets, *count, sizeof(*buckets), compare_buckets);
	return buckets;
}

/* The middle of the bucket that it falls in. */
static uint64_t percentile(const struct row *row, uint64_t per_mille)
{
	const struct bucket *bucket;
	uint64_t count = 0, rank, low, high;

	for (bucket = row->first; bucket < row->end; bucket++)
		count += bucket->count;
	rank = DIV_ROUND_UP(count * per_mille, 1000);
	for (bucket = row->first; rank > bucket->count; bucket++)
		rank -= bucket->count;
	low = bucket_floor(bucket->key.bucket);
	high = bucket_floor(bucket->key.bucket + 1);
	return min(low + (high - low) / 2, (uint64_t)row->summary.max_ns);
}

static perch_term detail_of(struct cli *cli, const struct bucket_key *key)
{
	const union series *series = &key->series;

	if (key->metric == PREEMPTION)
		return perch_format(cli->heap, "~b", series->preemption.by,
				    strnlen(series->preemption.by, TRACE_COMM_SIZE));
	if (key->metric == WAKE_LATENCY)
		return perch_string(cli->heap, stage_names[series->wake.stage % WAKE_STAGES]);
	return perch_string(cli->heap, lock_class_name(series->lock.class));
}

static perch_term put_time(struct cli *cli, perch_term map, const char *name, uint64_t ns)
{
	char key[16];

	snprintf(key, sizeof(key), cli->json ? "%s_ns" : "%s", name);
	return perch_map_put(cli->heap, map, perch_atom(key),
			     cli->json ? perch_uint(cli->heap, ns) :
					 perch_string(cli->heap, DURATION(ns)));
}

static perch_term describe(struct cli *cli, const struct row *row)
{
	const struct bucket_key *key = &row->first->key;
	perch_term map, histogram = PERCH_NIL;

	for (const struct bucket *bucket = row->end; cli->json && bucket-- > row->first;)
		histogram = perch_cons(cli->heap,
				       perch_format(cli->heap, "#{from_ns => ~u, count => ~u}",
						    bucket_floor(bucket->key.bucket),
						    bucket->count),
				       histogram);
	map = perch_format(
		cli->heap, "#{metric => ~s, scheduler => ~t, count => ~u, histogram => ~t}",
		report_map_names[key->metric],
		key->series.scheduler < 0 ? PERCH_UNDEFINED : PERCH_SMALL(key->series.scheduler),
		row->summary.count, histogram);
	if (metrics[key->metric].detail)
		map = perch_map_put(cli->heap, map, perch_atom(metrics[key->metric].detail),
				    detail_of(cli, key));
	map = put_time(cli, map, "p50", percentile(row, 500));
	map = put_time(cli, map, "p99", percentile(row, 990));
	map = put_time(cli, map, "p999", percentile(row, 999));
	map = put_time(cli, map, "max", row->summary.max_ns);
	return put_time(cli, map, "total", row->summary.total_ns);
}

/* All the series of a metric together, by powers of two; of wake-ups, only the whole. */
static void print_histogram(const struct bucket *first, const struct bucket *end)
{
	uint64_t counts[BUCKETS / OCTAVE] = { 0 }, most = 0;
	unsigned int low = ARRAY_SIZE(counts), high = 0;

	for (const struct bucket *bucket = first; bucket < end; bucket++) {
		unsigned int octave = bucket->key.bucket % BUCKETS / OCTAVE;

		if (!bucket->count || (bucket->key.metric == WAKE_LATENCY &&
				       bucket->key.series.wake.stage != WHOLE_WAKE))
			continue;
		counts[octave] += bucket->count;
		most = max(most, counts[octave]);
		low = min(low, octave);
		high = max(high, octave);
	}
	for (unsigned int octave = low; most && octave <= high; octave++) {
		/* One line stands for a stretch of empty ones. */
		if (!counts[octave] && !counts[octave - 1])
			continue;
		if (!counts[octave]) {
			printf("%10s\n", "...");
			continue;
		}
		printf("%7s .. %-7s %9lu  %.*s\n", DURATION(bucket_floor(octave * OCTAVE)),
		       DURATION(bucket_floor((octave + 1) * OCTAVE)), counts[octave],
		       (int)DIV_ROUND_UP(counts[octave] * BAR_WIDTH, most),
		       "########################################");
	}
}

static int print_metric(struct cli *cli, enum trace_metric metric, int map,
			const struct bucket *first, const struct bucket *end)
{
	const char *columns[] = {
		"scheduler", metrics[metric].detail, "count", "p50", "p99", "p999", "max", "total",
		NULL
	};
	perch_term rows = PERCH_NIL;
	int code;

	for (struct row row = { .end = end }; row.end > first; row.end = row.first) {
		row.first = row.end - 1;
		while (row.first > first && !compare_series(&row.first[-1].key, &row.first->key))
			row.first--;
		if (!bpf_map_lookup_elem(map, &row.first->key.series, &row.summary))
			rows = perch_cons(cli->heap, describe(cli, &row), rows);
	}
	if (!rows)
		return cli_fail("out of memory");
	if (cli->json)
		return cli_print_table(cli, rows, columns);
	printf("%s%s%s\n", metric ? "\n" : "", metrics[metric].title, first == end ? ": none" : "");
	if (first == end)
		return 0;
	columns[1] = columns[1] ?: columns[0];
	code = cli_print_table(cli, rows, metrics[metric].detail ? columns : columns + 1);
	putchar('\n');
	print_histogram(first, end);
	return code;
}

struct trace_drops report_drops(const int *maps)
{
	struct trace_drops drops = { 0 };

	bpf_map_lookup_elem(maps[REPORT_DROPPED], &(__u32){ 0 }, &drops);
	return drops;
}

int report_print(struct cli *cli, const int *maps)
{
	struct trace_drops drops = report_drops(maps);
	size_t count, at = 0;
	struct bucket *buckets = read_buckets(maps[REPORT_BUCKETS], &count);
	int code = 0;

	if (!buckets)
		return cli_fail("cannot read the histograms: %s", strerror(errno));
	for (enum trace_metric metric = 0; metric < TRACE_METRICS && !code; metric++) {
		size_t first = at;

		while (at < count && buckets[at].key.metric == metric)
			at++;
		code = print_metric(cli, metric, maps[metric], &buckets[first], &buckets[at]);
	}
	free(buckets);
	if (!code && cli->json)
		return cli_print_json(json_pack("{sssIsI}", "metric", "dropped", "samples",
						(json_int_t)drops.samples, "events",
						(json_int_t)drops.events));
	if (drops.samples || drops.events)
		printf("\nDropped for lack of room: %llu samples, %llu events of the timeline\n",
		       drops.samples, drops.events);
	return code;
}
