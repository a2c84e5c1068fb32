/* Equal, independent computations, which show how evenly the schedulers share work. */
#include "bench.h"

#include <math.h>

#define IMAGES 600
#define SIDE 100
#define ITERATIONS 255

static bool is_inside(double x, double y)
{
	double re = 0, im = 0;

	for (int i = 0; i < ITERATIONS; i++) {
		double next = re * re - im * im + x;

		if (re * re + im * im > 4)
			return false;
		im = 2 * re * im + y;
		re = next;
	}
	return true;
}

static int64_t count_inside(struct perch_actor *self, int side)
{
	int64_t inside = 0;

	for (int row = 0; row < side; row++) {
		for (int column = 0; column < side; column++) {
			inside += is_inside(2.0 * column / side - 1.5, 2.0 * row / side - 1);
			perch_yield(self);
		}
	}
	return inside;
}

static void painter_run(struct perch_actor *self, perch_term argument)
{
	int64_t inside = count_inside(self, (int)bench_int(self, perch_tuple_at(argument, 1)));

	bench_send(self, perch_tuple_at(argument, 0),
		   perch_format(self, "{~i, ~u}", inside, perch_now_ns()));
}

PERCH_BEHAVIOUR(mandelbrot_painter, .run = painter_run);

static uint64_t mandelbrot(struct perch_actor *self, struct bench_run *run)
{
	int side = (int)bench_scaled(SIDE, sqrt(run->scale));
	perch_term argument = perch_format(self, "{~p, ~i}", perch_self(self), side);
	uint64_t first = UINT64_MAX, last = 0, finished;
	int64_t total = 0, inside;

	for (int i = 0; i < IMAGES; i++)
		bench_spawn(self, &mandelbrot_painter, argument);
	for (int i = 0; i < IMAGES; i++) {
		perch_term result = perch_receive(self, PERCH_INFINITY);

		bench_check(self, perch_match(result, "{~i, ~u}", &inside, &finished));
		total += inside;
		first = finished < first ? finished : first;
		last = finished > last ? finished : last;
	}
	bench_stop(run);
	bench_check(self, total == IMAGES * count_inside(self, side));
	bench_figure(run, "checksum", (double)total);
	bench_figure(run, "finish_spread",
		     (double)(last - first) / (double)(last - run->started_ns));
	return (uint64_t)IMAGES * side * side;
}

const struct bench_workload bench_mandelbrot = {
	.name = "mandelbrot",
	.summary = "600 actors each compute a Mandelbrot image of 100 by 100 pixels",
	.run = mandelbrot,
};
