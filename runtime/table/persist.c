/*
 * Saving and loading. The caller hands the job to a clerk, an actor on a thread of its own, which
 * may block. A clerk whose caller has ended still finishes, so a file is never left half written.
 */
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/options.h"
#include "table/file.h"
#include "table/owner.h"
#include "table/walk.h"
#include "term/heap.h"

#define TEMPORARY_NAME ".perch-table-XXXXXX"

/* The clerk's state. All that it holds is released with the actor, however that ends. */
struct clerk {
	struct actor_resource resource;
	struct table_file file;
	struct perch_heap heap; /* for one row */
	perch_term heap_buffer[256];
	struct store *store; /* being loaded */
	char path[PATH_MAX];
	char temporary[PATH_MAX + sizeof(TEMPORARY_NAME)]; /* empty unless it exists */
};

/* What travels to a clerk as bytes. */
struct job {
	bool save;
	perch_term table, caller;
	struct perch_table_options options; /* but the heir's data travels as a term */
};

/* And what comes back. */
struct outcome {
	int err;
	const char *why;
	uint64_t value; /* the rows saved, or the table loaded */
};

static void clean_up(struct sched *sched, struct actor *actor __maybe_unused,
		     struct actor_resource *resource, perch_term reason __maybe_unused)
{
	struct clerk *clerk = container_of(resource, struct clerk, resource);

	if (clerk->file.fd >= 0)
		close(clerk->file.fd);
	if (clerk->temporary[0])
		unlink(clerk->temporary);
	if (clerk->store)
		store_retire(sched, clerk->store);
	table_file_free(&clerk->file);
	heap_reset(&clerk->heap);
}

static int fail(struct clerk *clerk, int err, const char *why)
{
	clerk->file.why = why;
	return err;
}

/* The length of the path's folder, with its last slash. */
static int folder_length(const char *path)
{
	const char *slash = strrchr(path, '/');

	return slash ? (int)(slash + 1 - path) : 0;
}

static int create_temporary(struct clerk *clerk)
{
	struct stat old;
	bool replaces = !stat(clerk->path, &old);

	if (replaces && !S_ISREG(old.st_mode))
		return S_ISDIR(old.st_mode) ? -EISDIR : -EEXIST;
	snprintf(clerk->temporary, sizeof(clerk->temporary), "%.*s%s", folder_length(clerk->path),
		 clerk->path, TEMPORARY_NAME);
	clerk->file.fd = mkostemp(clerk->temporary, O_CLOEXEC);
	if (clerk->file.fd < 0) {
		clerk->temporary[0] = '\0';
		return -errno;
	}
	return replaces && fchmod(clerk->file.fd, old.st_mode & 0777) ? -errno : 0;
}

static int put_in_place(struct clerk *clerk)
{
	if (fsync(clerk->file.fd) || rename(clerk->temporary, clerk->path))
		return -errno;
	clerk->temporary[0] = '\0';
	close(clerk->file.fd);
	clerk->path[folder_length(clerk->path)] = '\0';
	clerk->file.fd = open(clerk->path[0] ? clerk->path : ".",
			      O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	/* A folder that may be written but not read cannot be synced. */
	return clerk->file.fd >= 0 && fsync(clerk->file.fd) && errno != EINVAL ? -errno : 0;
}

static int write_rows(struct clerk *clerk, struct walk *walk)
{
	int err;

	while (!(err = walk_next(walk))) {
		struct row_view view;

		activation_sched(walk->act)->budget -= row_cost(walk->row);
		err = table_file_add_row(&clerk->file, row_term(walk->row, &view));
		if (!err && table_file_is_full(&clerk->file)) {
			err = walk_pause(walk);
			actor_leave(walk->act);
			err = err ?: table_file_flush(&clerk->file);
			actor_enter(&walk->act->handle);
		}
		if (err)
			return err;
	}
	return err == -ENOENT ? 0 : err;
}

static int save(struct perch_actor *self, const struct job *job)
{
	struct clerk *clerk = perch_state(self);
	struct activation *act;
	struct walk walk;
	int err = create_temporary(clerk) ?: table_file_write_header(&clerk->file, &job->options);

	if (err)
		return err;
	act = actor_enter(self);
	err = walk_begin(&walk, act, job->table, TABLE_DESCRIBE, 0);
	if (!err) {
		err = write_rows(clerk, &walk);
		walk_end(&walk);
	}
	actor_leave(act);
	if (!err)
		err = table_file_write_end(&clerk->file);
	return err ?: put_in_place(clerk);
}

static int load_row(struct clerk *clerk, struct sched *sched, perch_term row)
{
	struct store *store = clerk->store;
	perch_term key = store_key_in(store, row);
	cell_t before, after;
	int err;

	if (!key)
		return fail(clerk, -EBADMSG, "the file is damaged: a row has no key");
	before = store->ops->find(store, key);
	err = store_with_row(sched, store, before, row, &after);
	return err || after == before ? err : store_replace(sched, store, key, before, after);
}

static int load_rows(struct perch_actor *self, const struct perch_table_options *options)
{
	struct clerk *clerk = perch_state(self);
	struct activation *act = actor_enter(self);
	perch_term row;
	int err;

	clerk->store = store_new(activation_sched(act), options->type, options->key_index);
	err = actor_return(act, clerk->store ? 0 : -ENOMEM);
	while (!err && !(err = table_file_read_row(&clerk->file, &clerk->heap, &row)) && row) {
		actor_enter(self);
		err = load_row(clerk, activation_sched(act), row);
		heap_reset(&clerk->heap);
		actor_leave(act);
	}
	return err;
}

/* Returns -ESRCH if no table has the name. */
static int refill(struct clerk *clerk, struct sched *sched, perch_term name, perch_term caller,
		  perch_term *id)
{
	struct table *table = catalog_find(name);
	const struct store *old;

	if (!table)
		return -ESRCH;
	if (!table_allows(table, caller, TABLE_WRITE))
		return fail(clerk, -EACCES, "the table of that name is not public");
	old = load_relaxed(&table->store);
	if (old->type != clerk->store->type ||
	    old->rules.key_index != clerk->store->rules.key_index)
		return fail(clerk, -EEXIST, "the table of that name has another type or key");
	table_set_store(sched, table, clerk->store);
	clerk->store = NULL;
	*id = table->id;
	return 0;
}

static int publish(struct clerk *clerk, struct sched *sched,
		   const struct perch_table_options *options, perch_term caller, perch_term *id)
{
	int err = -ESRCH;

	if (options->flags & PERCH_TABLE_REPLACE && options->flags & PERCH_TABLE_NAMED) {
		catalog_lock();
		err = refill(clerk, sched, options->name, caller, id);
		catalog_unlock();
	}
	if (err != -ESRCH)
		return err;
	err = table_create(sched, options, clerk->store, caller, id);
	clerk->store = NULL;
	return err == -EEXIST ? fail(clerk, err, "a table of that name exists") : err;
}

static int load(struct perch_actor *self, const struct job *job, perch_term heir_data,
		perch_term *id)
{
	struct clerk *clerk = perch_state(self);
	struct perch_table_options options = { 0 };
	struct activation *act;
	int err;

	/* Opening a FIFO would wait for a writer. */
	clerk->file.fd = open(clerk->path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
	err = clerk->file.fd < 0 ? -errno : table_file_read_header(&clerk->file, &options);
	if (err)
		return err;
	if (table_check_options(&options))
		return fail(clerk, -EBADMSG, "the file is damaged: its key is out of range");
	options.flags |= job->options.flags;
	options.name = job->options.name ?: options.name;
	options.heir = job->options.heir;
	options.heir_data = heir_data;
	err = load_rows(self, &options);
	if (err)
		return err;
	act = actor_enter(self);
	return actor_return(act, publish(clerk, activation_sched(act), &options, job->caller, id));
}

/* Takes {Job, Path} or {Job, Path, HeirData}. Its exit reason is the outcome. */
static void do_job(struct perch_actor *self, perch_term request)
{
	perch_term path = perch_tuple_at(request, 1);
	struct clerk *clerk = perch_state(self);
	struct activation *act = actor_enter(self);
	struct outcome outcome = { 0 };
	perch_term report;
	struct job job;
	void *room;

	clerk->file.fd = -1;
	clerk->resource.release = clean_up;
	heap_init(&clerk->heap, &heap_default_ops, clerk->heap_buffer,
		  ARRAY_SIZE(clerk->heap_buffer));
	outcome.err = actor_return(act, actor_add_late_resource(act->actor, &clerk->resource));
	/* Made first, so that work which has been done is never reported as failed. */
	report = perch_binary_new(self, sizeof(outcome), &room);
	if (!report)
		perch_exit(self, PERCH_ATOM("enomem"));
	memcpy(&job, perch_binary_data(perch_tuple_at(request, 0)), sizeof(job));
	memcpy(clerk->path, perch_binary_data(path), perch_binary_size(path));
	if (!outcome.err && job.save) {
		outcome.err = save(self, &job);
		outcome.value = clerk->file.rows;
	} else if (!outcome.err) {
		outcome.err = load(self, &job, perch_tuple_at(request, 2), &outcome.value);
	}
	/* The caller must not find it once it has its answer. */
	if (clerk->temporary[0] && !unlink(clerk->temporary))
		clerk->temporary[0] = '\0';
	outcome.why = clerk->file.why;
	memcpy(room, &outcome, sizeof(outcome));
	perch_exit(self, report);
}

PERCH_BEHAVIOUR(table_file, .state_size = sizeof(struct clerk), .init = do_job);

static struct outcome delegate(struct perch_actor *self, const struct job *job, const char *path,
			       perch_term heir_data)
{
	const unsigned int flags = PERCH_SPAWN_PRIVATE_THREAD | PERCH_SPAWN_WAIT;
	perch_term parts[] = { PERCH_NONE, PERCH_NONE, heir_data }, request, reason;
	struct outcome outcome = { .err = -ENOMEM };

	if (!path || strnlen(path, PATH_MAX) == PATH_MAX)
		return (struct outcome){ .err = path ? -ENAMETOOLONG : -EINVAL };
	parts[0] = perch_binary(self, job, sizeof(*job));
	parts[1] = perch_string(self, path);
	request = perch_tuple_from(self, parts, heir_data ? 3 : 2);
	if (request)
		outcome.err = perch_spawn_with(self, &table_file, request,
					       PERCH_SPAWN_OPTIONS(.flags = flags), &reason);
	if (outcome.err == -ESRCH && perch_binary_size(reason) == sizeof(outcome))
		memcpy(&outcome, perch_binary_data(reason), sizeof(outcome));
	else if (outcome.err == -ESRCH)
		outcome.err = reason == PERCH_ATOM("enomem") ? -ENOMEM : -ECANCELED;
	return outcome;
}

int perch_table_save(struct perch_actor *self, perch_term table, const char *path, uint64_t *rows)
{
	struct perch_table_info info = { .size = sizeof(info) };
	int err = perch_table_info(self, table, &info);
	struct job job = { .save = true, .table = info.id };
	struct outcome outcome;

	if (err)
		return err;
	if (info.access == PERCH_TABLE_PRIVATE && info.owner != self->pid)
		return -EACCES;
	job.options = *PERCH_TABLE_OPTIONS(.type = info.type, .access = info.access,
					   .flags = info.flags, .key_index = info.key_index,
					   .name = info.name);
	outcome = delegate(self, &job, path, PERCH_NONE);
	if (!outcome.err && rows)
		*rows = outcome.value;
	return outcome.err;
}

int perch_table_load(struct perch_actor *self, const char *path,
		     const struct perch_table_options *options, perch_term *table, const char **why)
{
	struct job job = { .caller = self->pid };
	struct outcome outcome = { .err = options_copy(&job.options, sizeof(job.options),
						       options) };

	if (!outcome.err)
		outcome.err = table_check_options(&job.options);
	if (!outcome.err)
		outcome = delegate(self, &job, path, job.options.heir_data);
	if (!outcome.err && table)
		*table = outcome.value;
	if (outcome.err && why)
		*why = outcome.why ?: strerrordesc_np(-outcome.err);
	return outcome.err;
}
