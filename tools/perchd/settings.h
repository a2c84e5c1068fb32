/* The effective settings: the command line over the environment over the configuration's files. */
#ifndef PERCHD_SETTINGS_H
#define PERCHD_SETTINGS_H

#include <limits.h>

#include <perch/runtime.h>

#include "config.h"

#define EXIT_USAGE 2

struct command_line {
	const char *config, *socket, *group, *schedulers, *module_path, *node, *cookie_file;
	bool check;
};

/* Returns the exit code if there is no more to do, and otherwise -1. */
int settings_parse_options(int argc, char **argv, struct command_line *line);

/* Reads and checks all settings. Returns NULL with the cause in @why. */
struct config *settings_load(const struct command_line *line, char why[CONFIG_WHY_MAX]);

/* The configured folders of modules, then the daemon's own, for the caller to free; or NULL. */
char *settings_module_path(const struct config *config);

/* Finds the file of a workload's module. Returns 0, or -EINVAL with the cause in @config. */
int settings_find_module(struct config *config, const struct config_section *workload,
			 char path[PATH_MAX]);

/* The options refer to @config. */
struct perch_options settings_runtime(const struct config *config);

static inline int64_t settings_ms(const struct config_value *time)
{
	return time->number / 1000000;
}

/* NULL for an empty value. */
static inline const char *settings_text(const struct config_value *value)
{
	return *value->text ? value->text : NULL;
}

#endif
