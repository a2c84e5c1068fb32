/* Starting the configured workloads, and following the configuration when it changes. */
#include "host.h"

#include <stdlib.h>
#include <string.h>

#include <perch/perch.h>

#include "actor/module/load.h"
#include "actor/supervise/workload.h"
#include "mem/arena.h"
#include "os/log.h"
#include "tables.h"

/* What a reload has done: lists of names, newest first. */
struct changes {
	perch_term started, stopped, restarted, failed, needs_restart;
};

static struct {
	struct mutex lock;
	const struct command_line *line;
	struct config *first; /* what the runtime was started with */
	struct config *config;
	bool running;
} host;

static void note(struct perch_actor *self, perch_term *list, const char *text)
{
	*list = perch_cons(self, perch_string(self, text), *list);
}

static const char *state_directory(void)
{
	return host.first->daemon->values[DAEMON_STATE_DIRECTORY].text;
}

static int apply_live_settings(const struct config *config)
{
	static const enum log_level levels[] = { LOG_LEVEL_ERROR, LOG_LEVEL_WARN, LOG_LEVEL_INFO,
						 LOG_LEVEL_DEBUG };
	char *path = settings_module_path(config);
	int err = path ? module_set_path(path) : -ENOMEM;

	free(path);
	if (err)
		return err;
	log_set_level(levels[config->daemon->values[DAEMON_LOG_LEVEL].number]);
	arena_set_soft_cap(config->daemon->values[DAEMON_MEMORY_CAP].number);
	return 0;
}

int host_init(const struct command_line *line, struct config *config)
{
	host.line = line;
	host.first = config;
	host.config = config;
	return apply_live_settings(config);
}

static struct config_section *if_enabled(struct config_section *workload)
{
	return workload && workload->values[WORKLOAD_ENABLED].number ? workload : NULL;
}

static int start_workload(struct perch_actor *self, struct config_section *workload,
			  const char *module, char why[MODULE_WHY_MAX])
{
	const struct config_value *values = workload->values;
	const char *argument = values[WORKLOAD_ARGUMENT].text;
	struct workload_spec spec = {
		.module = module,
		.name = workload->name,
		.restart = values[WORKLOAD_RESTART].number,
		.intensity = (int)values[WORKLOAD_MAX_RESTARTS].number ?: -1,
		.period_ms = settings_ms(&values[WORKLOAD_RESTART_PERIOD]),
		.start_ms = settings_ms(&values[WORKLOAD_START_TIMEOUT]),
		.shutdown_ms = settings_ms(&values[WORKLOAD_STOP_TIMEOUT]),
		.priority = values[WORKLOAD_PRIORITY].number,
		.private_thread = values[WORKLOAD_PRIVATE_THREAD].number,
		.limits = { .heap_bytes = values[WORKLOAD_HEAP_LIMIT].number,
			    .mailbox_length = values[WORKLOAD_MAILBOX_LIMIT].number,
			    .overflow = values[WORKLOAD_OVERFLOW].number,
			    .wait_ms = settings_ms(&values[WORKLOAD_OVERFLOW_WAIT]) },
	};
	int err = perch_parse(self, argument, strlen(argument), &spec.argument, NULL);

	if (err)
		return module_explain(err, why, "its argument: %s", strerror(-err));
	err = tables_load(self, state_directory(), workload, why);
	return err ?: workload_start(self, &spec, NULL, why);
}

/* Adds its name to @done, or its name and the cause to the failures. */
static void try_to_start(struct perch_actor *self, struct config_section *workload,
			 const char *module, struct changes *changes, perch_term *done)
{
	char why[MODULE_WHY_MAX], line[2 * MODULE_WHY_MAX];

	if (!start_workload(self, workload, module, why)) {
		note(self, done, workload->name);
		return;
	}
	snprintf(line, sizeof(line), "the workload %s did not start: %s", workload->name, why);
	log_error("%s", line);
	note(self, &changes->failed, line);
}

void host_start(struct perch_actor *self)
{
	struct changes unused = { .started = PERCH_NIL, .failed = PERCH_NIL };

	mutex_lock(&host.lock, LOCK_CONTROL);
	host.running = true;
	for (size_t i = 0; i < host.config->workload_count; i++) {
		struct config_section *workload = if_enabled(host.config->workloads[i]);

		if (workload)
			try_to_start(self, workload, workload->values[WORKLOAD_MODULE].text,
				     &unused, &unused.started);
	}
	mutex_unlock(&host.lock, LOCK_CONTROL);
}

static bool same_value(const struct config_section *a, const struct config_section *b, size_t key)
{
	return !strcmp(a->values[key].text, b->values[key].text);
}

/* Whether a workload can go on as it is. Either may be NULL. */
static bool unchanged(const struct config_section *old, const struct config_section *new)
{
	for (size_t key = 0; old && new &&key < WORKLOAD_KEYS; key++) {
		if (!(workload_keys[key].flags & KEY_LIVE) && !same_value(old, new, key))
			return false;
	}
	return old && new;
}

static bool is_running(const char *name)
{
	struct workload_status status;

	return !workload_find(perch_atom(name), &status) && status.state < WORKLOAD_EXITED;
}

/* Finds what would keep a workload from starting, before anything is stopped for it. */
static int vet(struct config *config, const struct config_section *workload)
{
	const struct config_section *old = if_enabled(config_find(host.config, workload->name));
	const struct config_value *module = &workload->values[WORKLOAD_MODULE];
	char path[PATH_MAX], why[MODULE_WHY_MAX];
	struct perch_module *version;

	if (!old && perch_whereis(perch_atom(workload->name)))
		return config_fail(config, workload->file, workload->line,
				   "a running actor has the name %s", workload->name);
	if (old && same_value(old, workload, WORKLOAD_MODULE))
		return 0;
	if (settings_find_module(config, workload, path))
		return -EINVAL;
	if (version_open(path, "", NULL, &version, why))
		return config_fail(config, module->file, module->line, "%s", why);
	version_close(version);
	return 0;
}

static void stop_workload(struct perch_actor *self, struct config_section *workload)
{
	tables_before_stop(self, workload);
	workload_stop(self, perch_atom(workload->name));
	tables_after_stop(self, state_directory(), workload);
}

static void stop_removed(struct perch_actor *self, const struct config *config,
			 struct changes *changes)
{
	for (size_t i = host.config->workload_count; i--;) {
		struct config_section *old = if_enabled(host.config->workloads[i]);

		if (old && !if_enabled(config_find(config, old->name))) {
			stop_workload(self, old);
			note(self, &changes->stopped, old->name);
		}
	}
}

static void bring_up_to_date(struct perch_actor *self, struct config_section *workload,
			     struct changes *changes)
{
	struct config_section *old = if_enabled(config_find(host.config, workload->name));
	const char *module = workload->values[WORKLOAD_MODULE].text;
	struct workload_status status;

	if (!old || !is_running(workload->name)) {
		try_to_start(self, workload, module, changes, &changes->started);
	} else if (!unchanged(old, workload)) {
		/* It keeps its code, whatever is in the file now: upgrades are for "perch load". */
		if (same_value(old, workload, WORKLOAD_MODULE) &&
		    !workload_find(perch_atom(workload->name), &status))
			module = perch_atom_name(status.module, NULL);
		stop_workload(self, old);
		try_to_start(self, workload, module, changes, &changes->restarted);
	} else {
		workload->saved_at = old->saved_at;
	}
}

static void note_fixed_settings(struct perch_actor *self, const struct config_section *first,
				const struct config_section *now, struct changes *changes)
{
	for (size_t key = 0; key < now->key_count; key++) {
		if (now->keys[key].flags & KEY_LIVE || same_value(first, now, key))
			continue;
		log_warn("the new %s takes effect at the next start", now->keys[key].name);
		note(self, &changes->needs_restart, now->keys[key].name);
	}
}

static perch_term apply(struct perch_actor *self, struct config *config)
{
	struct changes changes = { PERCH_NIL, PERCH_NIL, PERCH_NIL, PERCH_NIL, PERCH_NIL };

	note_fixed_settings(self, host.first->daemon, config->daemon, &changes);
	note_fixed_settings(self, host.first->node, config->node, &changes);
	stop_removed(self, config, &changes);
	for (size_t i = 0; i < config->workload_count; i++) {
		if (if_enabled(config->workloads[i]))
			bring_up_to_date(self, config->workloads[i], &changes);
	}
	if (host.config != host.first)
		config_free(host.config);
	host.config = config;
	log_info("reloaded %s", host.line->config);
	return perch_format(self,
			    "#{started => ~t, stopped => ~t, restarted => ~t, failed => ~t,"
			    "  needs_restart => ~t}",
			    perch_list_reverse(self, changes.started),
			    perch_list_reverse(self, changes.stopped),
			    perch_list_reverse(self, changes.restarted),
			    perch_list_reverse(self, changes.failed),
			    perch_list_reverse(self, changes.needs_restart));
}

static int vet_all(struct config *config)
{
	for (size_t i = 0; i < config->workload_count; i++) {
		const struct config_section *workload = if_enabled(config->workloads[i]);
		const struct config_value *tables =
			&config->workloads[i]->values[WORKLOAD_SAVE_TABLES];

		if (workload && *tables->text && !*state_directory())
			return config_fail(config, tables->file, tables->line,
					   "save_tables needs a restart with the state_directory");
		if (workload && vet(config, workload))
			return -EINVAL;
	}
	return apply_live_settings(config) ? config_fail(config, NULL, 0, "out of memory") : 0;
}

static perch_term reload(struct perch_actor *self, char why[CONFIG_WHY_MAX])
{
	struct config *config;

	if (!host.line->config || !host.running) {
		snprintf(why, CONFIG_WHY_MAX, "the daemon %s",
			 host.running ? "was started without --config" : "is starting or stopping");
		return PERCH_NONE;
	}
	config = settings_load(host.line, why);
	if (config && !vet_all(config))
		return apply(self, config);
	if (config)
		memcpy(why, config->why, CONFIG_WHY_MAX);
	config_free(config);
	return PERCH_NONE;
}

perch_term host_reload(struct perch_actor *self, char why[CONFIG_WHY_MAX])
{
	perch_term changes;

	snprintf(why, CONFIG_WHY_MAX, "out of memory");
	mutex_lock(&host.lock, LOCK_CONTROL);
	changes = reload(self, why);
	mutex_unlock(&host.lock, LOCK_CONTROL);
	if (!changes)
		log_error("not reloaded: %s", why);
	return changes;
}

int64_t host_tend(struct perch_actor *self)
{
	uint64_t next = UINT64_MAX, now;

	mutex_lock(&host.lock, LOCK_CONTROL);
	for (size_t i = 0; i < host.config->workload_count; i++) {
		struct config_section *workload = if_enabled(host.config->workloads[i]);
		int64_t interval = workload ? workload->values[WORKLOAD_SAVE_INTERVAL].number : 0;

		if (!interval || !*workload->values[WORKLOAD_SAVE_TABLES].text)
			continue;
		if (clock_now_ns() >= workload->saved_at + interval)
			tables_save(self, state_directory(), workload);
		next = min(next, workload->saved_at + interval);
	}
	mutex_unlock(&host.lock, LOCK_CONTROL);
	now = clock_now_ns();
	return next == UINT64_MAX ? -1 : (int64_t)(max(next, now) - now);
}

int host_stop(struct perch_actor *self)
{
	struct config *config;
	unsigned int killed;
	int err = 0;

	mutex_lock(&host.lock, LOCK_CONTROL);
	host.running = false;
	config = host.config;
	for (size_t i = 0; i < config->workload_count; i++) {
		if (if_enabled(config->workloads[i]))
			tables_before_stop(self, config->workloads[i]);
	}
	killed = workload_stop_all(self, settings_ms(&config->daemon->values[DAEMON_STOP_TIMEOUT]));
	if (killed)
		log_warn("%u of the workloads did not stop in time, and were killed", killed);
	for (size_t i = 0; i < config->workload_count; i++) {
		if (if_enabled(config->workloads[i]))
			err = tables_after_stop(self, state_directory(), config->workloads[i]) ?:
												 err;
	}
	mutex_unlock(&host.lock, LOCK_CONTROL);
	return err;
}

void host_free(void)
{
	if (host.config != host.first)
		config_free(host.config);
	config_free(host.first);
}
