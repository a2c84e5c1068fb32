/* Actors that build, sort and split long lists of terms, which takes much memory. */
#include "bench.h"

#include <stdlib.h>

#define ACTORS 180
#define LENGTH 100000

static perch_term random_list(struct perch_actor *self, int64_t seed)
{
	perch_term list = PERCH_NIL;

	for (int i = 0; i < LENGTH; i++) {
		seed = seed * 48271 % 2147483647;
		list = perch_cons(self, perch_int(self, seed), list);
		perch_yield(self);
	}
	return list;
}

/* Sorts into @to, given the same terms in @from. Unlike qsort(), it lets other actors run. */
static void merge_sort(struct perch_actor *self, perch_term *to, perch_term *from, size_t count)
{
	size_t half = count / 2, left = 0, right = half;

	if (count < 2)
		return;
	merge_sort(self, from, to, half);
	merge_sort(self, from + half, to + half, count - half);
	for (size_t i = 0; i < count; i++) {
		if (right == count || (left < half && perch_compare(from[left], from[right]) <= 0))
			to[i] = from[left++];
		else
			to[i] = from[right++];
	}
	perch_yield(self);
}

/* Returns the list in order, as a pair of its halves. */
static perch_term sort_and_split(struct perch_actor *self, perch_term list)
{
	perch_term *terms = malloc(sizeof(*terms) * 2 * LENGTH), *spare, element, halves;
	size_t count = 0, half;

	bench_check(self, terms != NULL);
	spare = terms + LENGTH;
	perch_list_for_each(element, list) {
		terms[count] = element;
		spare[count++] = element;
	}
	merge_sort(self, terms, spare, count);
	half = count / 2;
	halves = perch_tuple(self, perch_list_from(self, terms, half, PERCH_NIL),
			     perch_list_from(self, terms + half, count - half, PERCH_NIL));
	free(terms);
	return halves;
}

static void sorter_run(struct perch_actor *self, perch_term argument)
{
	perch_term list = random_list(self, bench_int(self, perch_tuple_at(argument, 1)));
	perch_term upper = perch_tuple_at(sort_and_split(self, list), 1), element;
	int64_t median = bench_int(self, perch_head(upper)), below = 0;

	/* The generator repeats no number within a list. */
	perch_list_for_each(element, list)
		below += bench_int(self, element) < median;
	bench_check(self, below == LENGTH / 2);
	bench_send(self, perch_tuple_at(argument, 0), perch_int(self, median));
}

PERCH_BEHAVIOUR(random_sorter, .run = sorter_run);

static uint64_t random_lists(struct perch_actor *self, struct bench_run *run)
{
	int64_t count = bench_scaled(ACTORS, run->scale);

	for (int64_t seed = 1; seed <= count; seed++)
		bench_spawn(self, &random_sorter,
			    perch_format(self, "{~p, ~i}", perch_self(self), seed));
	bench_figure(run, "checksum", (double)bench_sum(self, count));
	return count * LENGTH;
}

const struct bench_workload bench_random = {
	.name = "random",
	.summary = "180 actors each build, sort and split a list of 100,000 random integers",
	.run = random_lists,
};
