/*
 * Block matrix multiplication, C = A B, with an actor for each block of C.
 *
 *	perch start matmul
 *	perch call matmul '{run, 8}'		blocks a side, each of 32 by 32
 *
 * The answer is {ok, Trace} if every element equals what three plain loops compute.
 *
 * Every handle is for one use. A block of A or B is written by one task and then read by a whole
 * row or column of them at once; a block of C is written, and then read by the caller.
 */
#include <perch/perch.h>

#define N 32
#define SIDE_MAX 32

enum matrix {
	A,
	B,
	C,
	MATRICES
};
enum priority {
	WRITTEN,
	READ
};

struct block {
	double at[N][N];
};

struct context {
	struct perch_actor *self;
	struct perch_orwl_task *task;
	int side;
};

/* Small whole numbers, whose sums are exact in any order. */
static double element(enum matrix matrix, int row, int column)
{
	return matrix == A ? (row * 7 + column * 3) % 11 - 5 : (row * 5 + column) % 13 - 6;
}

/* Ending without perch_orwl_leave() tells all the other tasks. */
static void check(struct perch_actor *self, int error)
{
	if (error)
		perch_exit(self, perch_format(self, "{orwl, ~i}", error));
}

static unsigned int resource(const struct context *c, enum matrix matrix, int row, int column)
{
	return (matrix * c->side + row) * c->side + column;
}

static struct perch_orwl_handle *handle(const struct context *c, unsigned int id,
					enum priority priority)
{
	unsigned int access = priority == WRITTEN ? PERCH_ORWL_WRITE : PERCH_ORWL_READ;
	struct perch_orwl_handle *new;

	check(c->self,
	      perch_orwl_handle(c->self, c->task, id, access | PERCH_ORWL_ONCE, priority, &new));
	return new;
}

static void acquire(const struct context *c, struct perch_orwl_handle *handle)
{
	check(c->self, perch_orwl_acquire(c->self, handle, PERCH_INFINITY));
}

static void fill(struct block *block, enum matrix matrix, int row, int column)
{
	for (int i = 0; i < N; i++)
		for (int j = 0; j < N; j++)
			block->at[i][j] = element(matrix, row * N + i, column * N + j);
}

static void multiply_add(struct block *restrict sum, const struct block *a, const struct block *b)
{
	for (int i = 0; i < N; i++)
		for (int k = 0; k < N; k++)
			for (int j = 0; j < N; j++)
				sum->at[i][j] += a->at[i][k] * b->at[k][j];
}

static void compute(const struct context *c, int row, int column)
{
	struct perch_orwl_handle *own[MATRICES], *a[SIDE_MAX], *b[SIDE_MAX];
	const int side = c->side;

	for (enum matrix m = A; m < MATRICES; m++) {
		unsigned int id = resource(c, m, row, column);

		check(c->self, perch_orwl_resource(c->self, c->task, id, sizeof(struct block)));
		own[m] = handle(c, id, WRITTEN);
	}
	for (int k = 0; k < side; k++) {
		a[k] = handle(c, resource(c, A, row, k), READ);
		b[k] = handle(c, resource(c, B, k, column), READ);
	}
	check(c->self, perch_orwl_start(c->self, c->task, 60000));

	for (enum matrix m = A; m <= B; m++) {
		acquire(c, own[m]);
		fill(perch_orwl_write(own[m]), m, row, column);
		perch_orwl_release(c->self, own[m]);
	}
	acquire(c, own[C]);
	for (int k = 0; k < side; k++) {
		acquire(c, a[k]);
		acquire(c, b[k]);
		multiply_add(perch_orwl_write(own[C]), perch_orwl_read(a[k]),
			     perch_orwl_read(b[k]));
		perch_orwl_release(c->self, a[k]);
		perch_orwl_release(c->self, b[k]);
	}
	perch_orwl_release(c->self, own[C]);
}

static void block_run(struct perch_actor *self, perch_term argument)
{
	struct context c = { .self = self };
	int64_t id, index, side;

	if (!perch_match(argument, "{~i, ~i, ~i}", &id, &index, &side))
		return;
	c.side = (int)side;
	check(self, perch_orwl_join(self, id, index, &c.task));
	compute(&c, (int)(index / side), (int)(index % side));
	perch_orwl_leave(self, c.task);
}

PERCH_BEHAVIOUR(matmul_block, .run = block_run);

static bool is_right(const struct context *c, const struct block *block, int row, int column)
{
	for (int i = 0; i < N * N; i++) {
		double sum = 0;

		for (int k = 0; k < c->side * N; k++)
			sum += element(A, row * N + i / N, k) * element(B, k, column * N + i % N);
		if (sum != block->at[i / N][i % N])
			return false;
		perch_yield(c->self);
	}
	return true;
}

/* The caller takes part as the last task, and sees each block as soon as it is complete. */
static perch_term collect(const struct context *c)
{
	struct perch_orwl_handle *results[SIDE_MAX * SIDE_MAX];
	const int side = c->side, blocks = side * side;
	double trace = 0;

	for (int i = 0; i < blocks; i++)
		results[i] = handle(c, resource(c, C, i / side, i % side), READ);
	check(c->self, perch_orwl_start(c->self, c->task, 60000));
	for (int i = 0; i < blocks; i++) {
		const struct block *block;

		acquire(c, results[i]);
		block = perch_orwl_read(results[i]);
		if (!is_right(c, block, i / side, i % side))
			return perch_format(c->self, "{error, {differs, ~i}}", i);
		for (int j = 0; j < N && i / side == i % side; j++)
			trace += block->at[j][j];
		perch_orwl_release(c->self, results[i]);
	}
	return perch_format(c->self, "{ok, ~f}", trace);
}

static perch_term on_call(struct perch_actor *self, perch_term request)
{
	struct context c = { .self = self };
	int64_t side, blocks, id;
	struct perch_orwl *orwl;
	perch_term answer;

	if (!perch_match(request, "{run, ~i}", &side) || side < 1 || side > SIDE_MAX)
		return perch_format(self, "{error, {expected, {run, {1, ~i}}}}", SIDE_MAX);
	c.side = (int)side;
	blocks = side * side;
	check(self, perch_orwl_create(self, blocks + 1, MATRICES * blocks, &orwl));
	id = perch_orwl_id(orwl);
	for (int64_t i = 0; i < blocks; i++)
		check(self, perch_spawn_with(self, &matmul_block,
					     perch_format(self, "{~i, ~i, ~i}", id, i, side),
					     PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_LINK), NULL));
	check(self, perch_orwl_join(self, id, blocks, &c.task));
	answer = collect(&c);
	perch_orwl_leave(self, c.task);
	perch_orwl_close(self, orwl);
	return answer;
}

PERCH_BEHAVIOUR(matmul, .call = on_call);
