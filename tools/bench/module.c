/* The workloads as a module: "perch call bench ring", or '{ring, 0.5}' to give a scale. */
#include "bench.h"

static perch_term result_map(struct perch_actor *self, const struct bench_run *run)
{
	perch_term map = perch_format(self, "#{ops => ~u, seconds => ~f}", run->ops,
				      bench_seconds(run));

	for (unsigned int i = 0; i < run->figure_count; i++)
		map = perch_map_put(self, map, perch_atom(run->figures[i].key),
				    perch_float(self, run->figures[i].value));
	return map;
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	const struct bench_workload *workload = NULL;
	perch_term name = request, outcome;
	struct bench_run run;
	double scale = 1;

	if (perch_is_atom(request) || perch_match(request, "{~a, ~f}", &name, &scale))
		workload = bench_find(perch_atom_name(name, NULL));
	if (!workload || workload->embedded_only)
		return perch_format(self, "{error, unknown_workload}");
	if (scale <= 0 || scale > BENCH_SCALE_MAX)
		return perch_format(self, "{error, bad_scale}");
	outcome = bench_measure(self, workload, scale, &run);
	return outcome == PERCH_OK ? result_map(self, &run) :
				     perch_tuple(self, PERCH_ERROR, outcome);
}

PERCH_BEHAVIOUR(bench, .call = on_call);
