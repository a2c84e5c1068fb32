/* The requests about shared tables. The daemon's own are named and permanent. */
#include <limits.h>
#include <string.h>

#include "control/frame.h"
#include "control/request.h"

#define DUMP_PART_BYTES (64 << 10)

static const char *const type_names[] = { "set", "ordered_set", "bag", "duplicate_bag" };
static const char *const access_names[] = { "protected", "public", "private" };

static perch_term refuse(struct control_request *request, int err, const char *name)
{
	if (err == -ESRCH)
		return control_fail(request, "no table is named %s", name);
	if (err == -EEXIST)
		return control_fail(request, "a table named %s exists", name);
	if (err == -EACCES)
		return control_fail(request, "the table %s does not allow that", name);
	if (err == -EAGAIN)
		return control_fail(request, "there are too many tables");
	return control_fail(request, "table %s: %s", name, strerror(-err));
}

static bool take_name(struct control_request *request, char name[CONTROL_NAME_MAX])
{
	if (control_text(control_argument(request, "table"), name, CONTROL_NAME_MAX) && name[0])
		return true;
	control_fail(request, "a name has from 1 to 255 characters");
	return false;
}

static perch_term new_name(struct control_request *request, char name[CONTROL_NAME_MAX])
{
	if (!take_name(request, name))
		return PERCH_NONE;
	return perch_atom(name) ?:
				  control_fail(request, "cannot use that name: %s", strerror(errno));
}

/* The reference for a name, or for the text of a reference. */
static perch_term existing_table(struct control_request *request, char name[CONTROL_NAME_MAX])
{
	perch_term table;

	if (!take_name(request, name))
		return PERCH_NONE;
	table = perch_table_whereis(request->self, perch_atom_existing(name, strlen(name)));
	if (table ||
	    (name[0] == '#' && !perch_parse(request->self, name, strlen(name), &table, NULL)))
		return table;
	return refuse(request, -ESRCH, name);
}

/* PERCH_UNDEFINED if it has gone. */
static perch_term describe(struct perch_actor *self, perch_term table)
{
	struct perch_table_info info = { .size = sizeof(info) };

	if (perch_table_info(self, table, &info))
		return PERCH_UNDEFINED;
	return perch_format(self,
			    "#{name => ~t, named => ~t, id => ~s, type => ~s, access => ~s,"
			    "  key => ~u, owner => ~s, rows => ~u, memory => ~u}",
			    info.name, perch_bool(info.flags & PERCH_TABLE_NAMED),
			    PERCH_SHOW(info.id), type_names[info.type], access_names[info.access],
			    info.key_index + 1, info.owner ? PERCH_SHOW(info.owner) : "daemon",
			    info.rows, info.bytes);
}

perch_term control_table_new(struct control_request *request)
{
	struct perch_table_options options = { .size = sizeof(options),
					       .flags = PERCH_TABLE_NAMED | PERCH_TABLE_PERMANENT };
	perch_term type = control_argument(request, "type"), table;
	char name[CONTROL_NAME_MAX];
	uint64_t key;
	int err;

	while (options.type < ARRAY_SIZE(type_names) &&
	       type != perch_atom_literal(type_names[options.type]))
		options.type++;
	if (!perch_get_uint(control_argument(request, "key"), &key) || !key || key > UINT_MAX)
		return control_malformed(request);
	options.key_index = key - 1;
	options.name = new_name(request, name);
	if (!options.name)
		return PERCH_NONE;
	err = perch_table_new(request->self, &options, &table);
	return err ? refuse(request, err, name) : describe(request->self, table);
}

perch_term control_table_drop(struct control_request *request)
{
	char name[CONTROL_NAME_MAX];
	perch_term table = existing_table(request, name);
	int err;

	if (!table)
		return PERCH_NONE;
	err = perch_table_drop(request->self, table);
	return err ? refuse(request, err, name) : PERCH_OK;
}

/* A list that goes to the client in parts, so that no size is too large for a frame. */
struct stream {
	struct control_request *request;
	perch_term reversed;
	size_t bytes;
};

static int stream_flush(struct stream *stream)
{
	struct perch_actor *self = stream->request->self;
	int err = control_more(stream->request, perch_list_reverse(self, stream->reversed));

	stream->reversed = PERCH_NIL;
	stream->bytes = 0;
	return err;
}

static int dump_row(struct perch_actor *self, perch_term row, void *context)
{
	struct stream *stream = context;
	ssize_t size = perch_encoded_size(row);

	if (size < 0)
		return (int)size;
	stream->reversed = perch_cons(self, row, stream->reversed);
	stream->bytes += size;
	if (stream->bytes < DUMP_PART_BYTES)
		return 0;
	return stream_flush(stream) ?: perch_collect(self, &stream->request->arguments);
}

perch_term control_table_dump(struct control_request *request)
{
	struct stream stream = { .request = request, .reversed = PERCH_NIL };
	char name[CONTROL_NAME_MAX];
	perch_term table = existing_table(request, name);
	int err;

	if (!table)
		return PERCH_NONE;
	err = perch_table_fold(request->self, table, 0, dump_row, &stream) ?: stream_flush(&stream);
	if (!err)
		return PERCH_OK;
	return request->error[0] ? PERCH_NONE : refuse(request, err, name);
}

perch_term control_table_ls(struct control_request *request)
{
	struct stream stream = { .request = request, .reversed = PERCH_NIL };
	perch_term tables, table;

	if (perch_table_all(request->self, &tables))
		return PERCH_NONE;
	perch_list_for_each(table, tables) {
		perch_term row = describe(request->self, table);

		if (row == PERCH_UNDEFINED)
			continue;
		stream.reversed = perch_cons(request->self, row, stream.reversed);
		stream.bytes += perch_encoded_size(row);
		if (stream.bytes >= FRAME_BODY_MAX / 2 && stream_flush(&stream))
			return PERCH_NONE;
	}
	return perch_list_reverse(request->self, stream.reversed);
}

static bool take_path(struct control_request *request, char path[PATH_MAX])
{
	if (control_text(control_argument(request, "path"), path, PATH_MAX))
		return true;
	control_fail(request, "the file's path is too long");
	return false;
}

perch_term control_table_save(struct control_request *request)
{
	char name[CONTROL_NAME_MAX], path[PATH_MAX];
	perch_term table = existing_table(request, name), key;
	uint64_t rows;
	int err;

	if (!table || !take_path(request, path))
		return PERCH_NONE;
	/* This tells the table's refusal from the file system's. */
	err = perch_table_first(request->self, table, &key);
	if (err && err != -ENOENT)
		return refuse(request, err, name);
	err = perch_table_save(request->self, table, path, &rows);
	if (err == -ESRCH)
		return refuse(request, err, name);
	if (err)
		return control_fail(request, "cannot save to %s: %s", path,
				    err == -EEXIST ? "not a regular file" : strerror(-err));
	return perch_format(request->self, "#{name => ~s, rows => ~u, path => ~s}", name, rows,
			    path);
}

perch_term control_table_load(struct control_request *request)
{
	struct perch_table_options options = {
		.size = sizeof(options),
		.flags = PERCH_TABLE_NAMED | PERCH_TABLE_PERMANENT | PERCH_TABLE_REPLACE,
	};
	char name[CONTROL_NAME_MAX], path[PATH_MAX];
	perch_term table;
	const char *why;

	if (control_argument(request, "table")) {
		options.name = new_name(request, name);
		if (!options.name)
			return PERCH_NONE;
	}
	if (!take_path(request, path))
		return PERCH_NONE;
	if (perch_table_load(request->self, path, &options, &table, &why))
		return control_fail(request, "cannot load %s: %s", path, why);
	return describe(request->self, table);
}
