/* The configuration in memory: its sections, and how they print. */
#include "config.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

int config_fail(struct config *config, const char *file, unsigned int line, const char *format, ...)
{
	int used = file ? snprintf(config->why, CONFIG_WHY_MAX / 2, "%s:%u: ", file, line) : 0;
	va_list args;

	used = min(used, CONFIG_WHY_MAX / 2 - 1);
	va_start(args, format);
	vsnprintf(config->why + used, CONFIG_WHY_MAX - used, format, args);
	va_end(args);
	return -EINVAL;
}

static void free_section(struct config_section *section)
{
	if (!section)
		return;
	for (size_t i = 0; i < section->key_count; i++)
		free(section->values[i].text);
	free(section->name);
	free(section);
}

static struct config_section *new_section(const char *name, const struct config_key *keys,
					  size_t count)
{
	struct config_section *section =
		calloc(1, sizeof(*section) + count * sizeof(*section->values));
	char why[CONFIG_WHY_MAX];
	int err;

	if (!section)
		return NULL;
	section->name = strdup(name);
	section->keys = keys;
	section->key_count = count;
	err = section->name ? 0 : -ENOMEM;
	for (size_t i = 0; i < count && !err; i++)
		err = config_parse_value(&keys[i], "", "", &section->values[i], why);
	if (!err)
		return section;
	free_section(section);
	return NULL;
}

struct config *config_new(void)
{
	struct config *config = calloc(1, sizeof(*config));

	if (!config)
		return NULL;
	config->daemon = new_section("", daemon_keys, DAEMON_KEYS);
	config->node = new_section("", node_keys, NODE_KEYS);
	if (config->daemon && config->node)
		return config;
	config_free(config);
	return NULL;
}

void config_free(struct config *config)
{
	if (!config)
		return;
	free_section(config->daemon);
	free_section(config->node);
	for (size_t i = 0; i < config->workload_count; i++)
		free_section(config->workloads[i]);
	for (size_t i = 0; i < config->file_count; i++)
		free(config->files[i]);
	free(config->files);
	free(config);
}

struct config_section *config_find(const struct config *config, const char *workload)
{
	for (size_t i = 0; i < config->workload_count; i++) {
		if (!strcmp(config->workloads[i]->name, workload))
			return config->workloads[i];
	}
	return NULL;
}

struct config_section *config_add_workload(struct config *config, const char *name)
{
	struct config_section *section = new_section(name, workload_keys, WORKLOAD_KEYS);

	if (section)
		config->workloads[config->workload_count++] = section;
	return section;
}

/* Quotes keep a value from being taken for one in quotes, or for one with a comment. */
static const char *quote_for(const struct config_key *key, const char *text)
{
	if (*text == '"')
		return "'";
	return *text == '\'' || (key->type != CONFIG_TERM && strpbrk(text, "#;")) ? "\"" : "";
}

static void print_values(const struct config_section *section, FILE *out)
{
	for (size_t i = 0; i < section->key_count; i++) {
		const char *text = section->values[i].text;
		const char *quote = quote_for(&section->keys[i], text);

		fprintf(out, "%s =%s%s%s%s\n", section->keys[i].name, *text ? " " : "", quote, text,
			quote);
	}
}

void config_print(const struct config *config, FILE *out)
{
	fputs("[daemon]\n", out);
	print_values(config->daemon, out);
	fputs("\n[node]\n", out);
	print_values(config->node, out);
	for (size_t i = 0; i < config->workload_count; i++) {
		fprintf(out, "\n[workload %s]\n", config->workloads[i]->name);
		print_values(config->workloads[i], out);
	}
}
