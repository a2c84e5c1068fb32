/* Reading the configuration's files into sections. */
#include <dirent.h>
#include <errno.h>
#include <ini.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "config.h"
#include "term/utf8.h"

#define LINE_BYTES_MAX (1 << 20)
#define WORKLOAD_NAME_MAX 255

struct reader {
	struct config *config;
	const char *file, *folder;
	char *rest; /* of the text, or NULL at its end */
	unsigned int line, next_line;
	struct config_section *section;
	int err;
};

#define refuse(reader, ...) \
	config_fail((reader)->config, (reader)->file, (reader)->line, __VA_ARGS__)

static int check_text(struct reader *reader, const char *text)
{
	for (const char *at = text, *end = at + strlen(at); at < end;) {
		int32_t code = utf8_decode(&at, end);

		if (code < 0)
			return refuse(reader, "this line is not UTF-8; save the file as UTF-8");
		if ((code < ' ' && code != '\t') || (code >= 0x7f && code < 0xa0))
			return refuse(reader, "this line has the control character U+%04X", code);
	}
	return 0;
}

static int open_workload(struct reader *reader, const char *name)
{
	struct config *config = reader->config;

	if (!*name || strlen(name) > WORKLOAD_NAME_MAX)
		return refuse(reader, "a workload needs a name of up to %d bytes: [workload NAME]",
			      WORKLOAD_NAME_MAX);
	reader->section = config_find(config, name);
	if (reader->section)
		return 0;
	if (config->workload_count == CONFIG_WORKLOADS_MAX)
		return refuse(reader, "more than %d workloads", CONFIG_WORKLOADS_MAX);
	reader->section = config_add_workload(config, name);
	if (!reader->section)
		return refuse(reader, "out of memory");
	reader->section->file = reader->file;
	reader->section->line = reader->line;
	return 0;
}

static const char *nearest_section(const char *kind)
{
	if (config_name_distance(kind, "workload") < 3)
		return "workload NAME";
	return config_name_distance(kind, "node") < 3 ? "node" : "daemon";
}

static int open_section(struct reader *reader, char *line)
{
	struct config *config = reader->config;
	char *end = strchr(line, ']'), *kind, *name;

	if (end)
		config_clean_value(end + 1);
	if (!end || *config_trim(end + 1))
		return refuse(reader, "expected [daemon], [node] or [workload NAME]");
	*end = '\0';
	name = config_trim(line + 1);
	if (check_text(reader, name))
		return -EINVAL;
	kind = strsep(&name, " \t");
	name = name ? config_trim(name) : end;
	if (config_same_name(kind, "workload"))
		return open_workload(reader, config_unquote(name) ?: name);
	reader->section = config_same_name(kind, "node") ? config->node : config->daemon;
	if (!*name && (config_same_name(kind, "daemon") || config_same_name(kind, "perchd") ||
		       config_same_name(kind, "node")))
		return 0;
	return refuse(reader, "unknown section [%.80s%s%.80s]; did you mean [%s]?", kind,
		      *name ? " " : "", name, *name ? "workload NAME" : nearest_section(kind));
}

static char *take_line(struct reader *reader)
{
	reader->next_line++;
	return config_trim(strsep(&reader->rest, "\n"));
}

static bool is_comment(const char *line)
{
	return *line == '#' || *line == ';';
}

/* Joins the lines that a backslash continues. */
static int copy_setting(struct reader *reader, char *line, char *to, size_t room)
{
	for (size_t used = 0;; line = take_line(reader)) {
		size_t length = strlen(line);

		if (used + length + 2 >= room)
			return refuse(reader, "this line is longer than the limit of 1 MiB");
		memcpy(to + used, line, length + 1);
		used += length;
		if (!length || to[used - 1] != '\\' || !reader->rest)
			return 0;
		to[used - 1] = ' ';
	}
}

/* Hands inih one line. Sections are opened here: inih cuts long names, and hides empty sections. */
static char *read_line(char *to, int room, void *stream)
{
	struct reader *reader = stream;
	char *line;

	if (!reader->rest || reader->err)
		return NULL;
	line = take_line(reader);
	reader->line = reader->next_line;
	*to = '\0';
	if (*line == '[')
		reader->err = open_section(reader, line);
	else if (!is_comment(line))
		reader->err = copy_setting(reader, line, to, room);
	return reader->err ? NULL : to;
}

static int refuse_key(struct reader *reader, const char *name, const struct config_key *nearest)
{
	static const struct {
		const char *title;
		const struct config_key *keys;
		size_t count;
	} kinds[] = { { "daemon", daemon_keys, DAEMON_KEYS },
		      { "node", node_keys, NODE_KEYS },
		      { "workload NAME", workload_keys, WORKLOAD_KEYS } };

	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		const char *key = config_nearest_key(kinds[i].keys, kinds[i].count, name)->name;

		if (config_same_name(key, name))
			return refuse(reader, "the key \"%s\" belongs in [%s]", key,
				      kinds[i].title);
	}
	return refuse(reader, "unknown key \"%.80s\"; did you mean \"%s\"?", name, nearest->name);
}

static int set(struct reader *reader, char *name, char *text)
{
	struct config_section *section = reader->section;
	const struct config_key *key = config_nearest_key(section->keys, section->key_count, name);
	struct config_value *value = &section->values[key - section->keys], parsed = {};
	char why[CONFIG_WHY_MAX];

	if (!config_same_name(key->name, name))
		return refuse_key(reader, name, key);
	if (config_parse_value(key, text, reader->folder, &parsed, why))
		return refuse(reader, "%s %s", key->name, why);
	if (value->file == reader->file && strcmp(value->text, parsed.text)) {
		free(parsed.text);
		return refuse(reader, "%s was given another value on line %u", key->name,
			      value->line);
	}
	free(value->text);
	*value = (struct config_value){ parsed.text, parsed.number, reader->file, reader->line };
	return 0;
}

static int on_setting(void *user, const char *section __maybe_unused, const char *name,
		      const char *value)
{
	struct reader *reader = user;
	char *key = strdup(name), *text = value ? strdup(value) : NULL;

	if (!value) {
		reader->err = refuse(reader, "expected KEY = VALUE, not \"%.80s\"", name);
	} else if (!key || !text) {
		reader->err = refuse(reader, "out of memory");
	} else {
		config_clean_value(text);
		reader->err = check_text(reader, key) ?: check_text(reader, text);
		reader->err = reader->err ?: set(reader, config_trim(key), config_trim(text));
	}
	free(key);
	free(text);
	return !reader->err;
}

static const char *remember_file(struct config *config, const char *path)
{
	char **files = reallocarray(config->files, config->file_count + 1, sizeof(*files));

	if (!files)
		return NULL;
	config->files = files;
	files[config->file_count] = strdup(path);
	return files[config->file_count++];
}

static int read_file(struct config *config, const char *path, const char *folder)
{
	struct reader reader = { config, remember_file(config, path), folder,
				 .section = config->daemon };
	const char *why = "out of memory";
	char *text;
	int result;

	if (!reader.file || config_read_text(path, &text, &why))
		return config_fail(config, NULL, 0, "%s: %s", path, why);
	ini_use_stack = false;
	ini_initial_alloc = LINE_BYTES_MAX;
	ini_max_line = LINE_BYTES_MAX;
	ini_allow_multiline = false;
	ini_allow_inline_comments = false;
	ini_allow_no_value = true;
	reader.rest = text;
	result = ini_parse_stream(read_line, &reader, on_setting, &reader);
	free(text);
	return reader.err ?: result ? config_fail(config, NULL, 0, "%s: out of memory", path) : 0;
}

static int is_drop_in(const struct dirent *entry)
{
	const char *suffix = strrchr(entry->d_name, '.');

	return entry->d_name[0] != '.' && suffix && !strcasecmp(suffix, ".conf");
}

static int read_drop_ins(struct config *config, const char *parent)
{
	char folder[PATH_MAX + 8], path[sizeof(folder) + NAME_MAX + 1];
	struct dirent **entries;
	int count, err = 0;

	snprintf(folder, sizeof(folder), "%s/conf.d", parent);
	count = scandir(folder, &entries, is_drop_in, alphasort);
	if (count < 0)
		return errno == ENOENT ?
			       0 :
			       config_fail(config, NULL, 0, "%s: %s", folder, strerror(errno));
	for (int i = 0; i < count; i++) {
		snprintf(path, sizeof(path), "%s/%s", folder, entries[i]->d_name);
		err = err ?: read_file(config, path, folder);
		free(entries[i]);
	}
	free(entries);
	return err;
}

int config_read(struct config *config, const char *path)
{
	char copy[PATH_MAX], folder[PATH_MAX];
	int err;

	snprintf(copy, sizeof(copy), "%s", path);
	if (!realpath(dirname(copy), folder))
		return config_fail(config, NULL, 0, "%s: %s", path, strerror(errno));
	err = read_file(config, path, folder) ?: read_drop_ins(config, folder);
	for (size_t i = 0; i < config->workload_count && !err; i++) {
		const struct config_section *workload = config->workloads[i];

		if (!*workload->values[WORKLOAD_MODULE].text)
			err = config_fail(config, workload->file, workload->line,
					  "the workload %s needs a key \"module\"", workload->name);
	}
	return err;
}
