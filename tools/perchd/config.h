/* The daemon's configuration: [daemon], [node], and a [workload NAME] for each thing to host. */
#ifndef PERCHD_CONFIG_H
#define PERCHD_CONFIG_H

#include <stdio.h>

#include "os/compiler.h"

#define CONFIG_WHY_MAX 1024
#define CONFIG_WORKLOADS_MAX 4096

enum daemon_key {
	DAEMON_SOCKET,
	DAEMON_GROUP,
	DAEMON_MODULE_PATH,
	DAEMON_STATE_DIRECTORY,
	DAEMON_LOG_LEVEL,
	DAEMON_STOP_TIMEOUT,
	DAEMON_SCHEDULERS,
	DAEMON_CPUS,
	DAEMON_PINNING,
	DAEMON_WAIT,
	DAEMON_SPIN_US,
	DAEMON_STUCK_MS,
	DAEMON_IO,
	DAEMON_PAGES,
	DAEMON_MEMORY_CAP,
	DAEMON_STACK_SIZE,
	DAEMON_MAX_ACTORS,
	DAEMON_MAX_TIMERS,
	DAEMON_MAX_STAND_INS,
	DAEMON_KEYS
};

enum node_key {
	NODE_NAME,
	NODE_COOKIE_FILE,
	NODE_ADDRESS,
	NODE_PORT,
	NODE_EPMD,
	NODE_EPMD_PORT,
	NODE_PEER_PORT,
	NODE_TICK_MS,
	NODE_SETUP_MS,
	NODE_MAX_FRAME,
	NODE_KEYS
};

enum workload_key {
	WORKLOAD_MODULE,
	WORKLOAD_ARGUMENT,
	WORKLOAD_ENABLED,
	WORKLOAD_RESTART,
	WORKLOAD_MAX_RESTARTS,
	WORKLOAD_RESTART_PERIOD,
	WORKLOAD_START_TIMEOUT,
	WORKLOAD_STOP_TIMEOUT,
	WORKLOAD_PRIORITY,
	WORKLOAD_PRIVATE_THREAD,
	WORKLOAD_HEAP_LIMIT,
	WORKLOAD_MAILBOX_LIMIT,
	WORKLOAD_OVERFLOW,
	WORKLOAD_OVERFLOW_WAIT,
	WORKLOAD_SAVE_TABLES,
	WORKLOAD_SAVE_INTERVAL,
	WORKLOAD_KEYS
};

enum config_type {
	CONFIG_TEXT,
	CONFIG_PATH, /* made absolute */
	CONFIG_PATHS, /* separated by colons */
	CONFIG_MODULE, /* a name or a path */
	CONFIG_NAMES, /* separated by spaces */
	CONFIG_CPUS,
	CONFIG_GROUP, /* its number is the gid */
	CONFIG_TERM,
	CONFIG_CHOICE, /* its number is the index of the word */
	CONFIG_COUNT,
	CONFIG_SIZE,
	CONFIG_TIME, /* in nanoseconds */
};

enum config_key_flags {
	KEY_LIVE = 1 << 0, /* a reload changes it without a restart */
};

struct config_key {
	const char *name;
	enum config_type type;
	const char *fallback; /* the default, as a file would give it */
	int64_t least, most;
	int64_t unit; /* of a time that is given without one */
	const char *zero; /* the word for 0, which is then allowed below @least */
	const char *words; /* of a choice, separated by spaces; "a=b" is a with the synonym b */
	unsigned int flags;
};

extern const struct config_key daemon_keys[DAEMON_KEYS], node_keys[NODE_KEYS];
extern const struct config_key workload_keys[WORKLOAD_KEYS];

struct config_value {
	char *text; /* the one spelling of this value; empty for none */
	int64_t number;
	const char *file; /* NULL for a default */
	unsigned int line;
};

struct config_section {
	char *name; /* of a workload */
	const char *file;
	unsigned int line;
	uint64_t saved_at; /* when the host last saved or loaded its tables */
	const struct config_key *keys;
	size_t key_count;
	struct config_value values[];
};

struct config {
	struct config_section *daemon, *node;
	struct config_section *workloads[CONFIG_WORKLOADS_MAX];
	size_t workload_count;
	char **files;
	size_t file_count;
	char why[CONFIG_WHY_MAX]; /* the cause of the last failure */
};

/* config.c. Here and below, an int is 0, or -errno with the cause in @why. */

/* The defaults, or NULL without memory. */
struct config *config_new(void);
void config_free(struct config *config);

struct config_section *config_find(const struct config *config, const char *workload);

/* One with the defaults, for which there must be room. NULL without memory. */
struct config_section *config_add_workload(struct config *config, const char *name);

/* Prints every setting, as a file that gives the same ones. */
void config_print(const struct config *config, FILE *out);

/* Returns -EINVAL, with "FILE:LINE: " before the cause unless @file is NULL. */
int config_fail(struct config *config, const char *file, unsigned int line, const char *format, ...)
	__printf(4, 5);

/* config_read.c */

/* Reads @path, then each *.conf in the folder conf.d beside it, in the order of their names. */
int config_read(struct config *config, const char *path);

/* config_keys.c */

/* Compares names without regard to letter case, spaces, dashes and underscores. */
bool config_same_name(const char *a, const char *b);

/* How many letters must change to turn one name into the other. */
unsigned int config_name_distance(const char *a, const char *b);

/* The key with the least such distance. */
const struct config_key *config_nearest_key(const struct config_key *keys, size_t count,
					    const char *name);

/* config_value.c */

/* Sets @value from @text. A relative path is taken from @folder. */
int config_parse_value(const struct config_key *key, const char *text, const char *folder,
		       struct config_value *value, char why[CONFIG_WHY_MAX]);

/* config_file.c */

/* Reads a file as UTF-8 with "\n" line ends, however it was saved, for the caller to free. */
int config_read_text(const char *path, char **text, const char **why);

/* Cuts a trailing comment off @value, and makes each space outside quotes a plain one. */
void config_clean_value(char *value);

/* Returns @text without the space around it, which may be of any of Unicode's kinds. */
char *config_trim(char *text);

/* The same for one pair of quotes, straight or curly; NULL if it has none. */
char *config_unquote(char *text);

#endif
