/* The keys of the configuration, and finding one by a name that may be misspelt. */
#include <ctype.h>
#include <string.h>

#include "config.h"
#include "os/clock.h"

#define KIB (1LL << 10)
#define MIB (1LL << 20)
#define GIB (1LL << 30)
#define BYTES_MAX (1LL << 50)
#define DAY (86400 * NSEC_PER_SEC)
#define NAME_COMPARED 64

#define YES "yes=true=on=1=y=enabled"
#define NO "no=false=off=0=n=disabled"
#define SECONDS(most) NSEC_PER_MSEC, most, NSEC_PER_SEC

/* The words of a choice are in the order of the enum that takes it. */
const struct config_key daemon_keys[DAEMON_KEYS] = {
	[DAEMON_SOCKET] = { .name = "socket", CONFIG_PATH, "" },
	[DAEMON_GROUP] = { .name = "group", CONFIG_GROUP, "" },
	[DAEMON_MODULE_PATH] = { .name = "module_path", CONFIG_PATHS, "", .flags = KEY_LIVE },
	[DAEMON_STATE_DIRECTORY] = { .name = "state_directory", CONFIG_PATH, "" },
	[DAEMON_LOG_LEVEL] = { .name = "log_level",
			       CONFIG_CHOICE,
			       "info",
			       .words = "error=err warning=warn info debug",
			       .flags = KEY_LIVE },
	[DAEMON_STOP_TIMEOUT] = { .name = "stop_timeout",
				  CONFIG_TIME,
				  "20s",
				  SECONDS(DAY),
				  .flags = KEY_LIVE },
	[DAEMON_SCHEDULERS] = { .name = "schedulers",
				CONFIG_COUNT,
				"auto",
				1,
				512,
				.zero = "auto" },
	[DAEMON_CPUS] = { .name = "cpus", CONFIG_CPUS, "" },
	[DAEMON_PINNING] = { .name = "pinning",
			     CONFIG_CHOICE,
			     "auto",
			     .words = "auto " YES "=always " NO "=never" },
	[DAEMON_WAIT] = { .name = "wait",
			  CONFIG_CHOICE,
			  "adaptive",
			  .words = "adaptive=auto spin park" },
	[DAEMON_SPIN_US] = { .name = "spin_us",
			     CONFIG_TIME,
			     "50us",
			     NSEC_PER_USEC,
			     NSEC_PER_SEC,
			     NSEC_PER_USEC },
	[DAEMON_STUCK_MS] = { .name = "stuck_ms",
			      CONFIG_TIME,
			      "2ms",
			      NSEC_PER_MSEC,
			      DAY,
			      NSEC_PER_MSEC },
	[DAEMON_IO] = { .name = "io", CONFIG_CHOICE, "auto", .words = "auto io_uring epoll" },
	[DAEMON_PAGES] = { .name = "pages", CONFIG_CHOICE, "auto", .words = "auto hugetlb thp 4k" },
	[DAEMON_MEMORY_CAP] = { .name = "memory_cap",
				CONFIG_SIZE,
				"none",
				4 * MIB,
				BYTES_MAX,
				.zero = "none",
				.flags = KEY_LIVE },
	[DAEMON_STACK_SIZE] = { .name = "stack_size", CONFIG_SIZE, "256K", 64 * KIB, GIB },
	[DAEMON_MAX_ACTORS] = { .name = "max_actors", CONFIG_COUNT, "16777216", 1024, 1 << 24 },
	[DAEMON_MAX_TIMERS] = { .name = "max_timers", CONFIG_COUNT, "16777216", 1, 1 << 24 },
	[DAEMON_MAX_STAND_INS] = { .name = "max_stand_ins", CONFIG_COUNT, "64", 0, 4096 },
};

const struct config_key node_keys[NODE_KEYS] = {
	[NODE_NAME] = { .name = "name", CONFIG_TEXT, "" },
	[NODE_COOKIE_FILE] = { .name = "cookie_file", CONFIG_PATH, "" },
	[NODE_ADDRESS] = { .name = "address", CONFIG_TEXT, "" },
	[NODE_PORT] = { .name = "port", CONFIG_COUNT, "auto", 1, UINT16_MAX, .zero = "auto" },
	[NODE_EPMD] = { .name = "epmd", CONFIG_CHOICE, "yes", .words = NO " " YES },
	[NODE_EPMD_PORT] = { .name = "epmd_port",
			     CONFIG_COUNT,
			     "auto",
			     1,
			     UINT16_MAX,
			     .zero = "auto" },
	[NODE_PEER_PORT] = { .name = "peer_port",
			     CONFIG_COUNT,
			     "auto",
			     1,
			     UINT16_MAX,
			     .zero = "auto" },
	[NODE_TICK_MS] = { .name = "tick_ms",
			   CONFIG_TIME,
			   "1min",
			   100 * NSEC_PER_MSEC,
			   DAY,
			   NSEC_PER_MSEC },
	[NODE_SETUP_MS] = { .name = "setup_ms",
			    CONFIG_TIME,
			    "7s",
			    100 * NSEC_PER_MSEC,
			    DAY,
			    NSEC_PER_MSEC },
	[NODE_MAX_FRAME] = { .name = "max_frame", CONFIG_SIZE, "128M", 4 * KIB, GIB },
};

const struct config_key workload_keys[WORKLOAD_KEYS] = {
	[WORKLOAD_MODULE] = { .name = "module", CONFIG_MODULE, "" },
	[WORKLOAD_ARGUMENT] = { .name = "argument", CONFIG_TERM, "[]" },
	[WORKLOAD_ENABLED] = { .name = "enabled", CONFIG_CHOICE, "yes", .words = NO " " YES },
	[WORKLOAD_RESTART] = { .name = "restart",
			       CONFIG_CHOICE,
			       "permanent",
			       .words = "permanent=always=" YES " transient=on-failure"
					" temporary=never=" NO },
	[WORKLOAD_MAX_RESTARTS] = { .name = "max_restarts", CONFIG_COUNT, "100", 0, 1000000 },
	[WORKLOAD_RESTART_PERIOD] = { .name = "restart_period", CONFIG_TIME, "10s", SECONDS(DAY) },
	[WORKLOAD_START_TIMEOUT] = { .name = "start_timeout", CONFIG_TIME, "30s", SECONDS(DAY) },
	[WORKLOAD_STOP_TIMEOUT] = { .name = "stop_timeout", CONFIG_TIME, "5s", SECONDS(DAY) },
	[WORKLOAD_PRIORITY] = { .name = "priority",
				CONFIG_CHOICE,
				"normal",
				.words = "normal low high max" },
	[WORKLOAD_PRIVATE_THREAD] = { .name = "private_thread",
				      CONFIG_CHOICE,
				      "no",
				      .words = NO " " YES },
	[WORKLOAD_HEAP_LIMIT] = { .name = "heap_limit",
				  CONFIG_SIZE,
				  "none",
				  4 * KIB,
				  BYTES_MAX,
				  .zero = "none" },
	[WORKLOAD_MAILBOX_LIMIT] = { .name = "mailbox_limit",
				     CONFIG_COUNT,
				     "none",
				     1,
				     INT32_MAX,
				     .zero = "none" },
	[WORKLOAD_OVERFLOW] = { .name = "overflow",
				CONFIG_CHOICE,
				"refuse",
				.words = "refuse drop_oldest wait" },
	[WORKLOAD_OVERFLOW_WAIT] = { .name = "overflow_wait", CONFIG_TIME, "5s", SECONDS(DAY) },
	[WORKLOAD_SAVE_TABLES] = { .name = "save_tables", CONFIG_NAMES, "", .flags = KEY_LIVE },
	[WORKLOAD_SAVE_INTERVAL] = { .name = "save_interval",
				     CONFIG_TIME,
				     "1min",
				     SECONDS(365 * DAY),
				     .zero = "never",
				     .flags = KEY_LIVE },
};

static size_t fold(const char *name, char folded[NAME_COMPARED + 1])
{
	size_t length = 0;

	for (; *name && length < NAME_COMPARED; name++) {
		if (!strchr(" \t-_", *name))
			folded[length++] = (char)tolower((unsigned char)*name);
	}
	folded[length] = '\0';
	return length;
}

unsigned int config_name_distance(const char *a, const char *b)
{
	char from[NAME_COMPARED + 1], to[NAME_COMPARED + 1];
	size_t from_length = fold(a, from), to_length = fold(b, to);
	unsigned int row[NAME_COMPARED + 1];

	for (size_t j = 0; j <= to_length; j++)
		row[j] = j;
	for (size_t i = 0; i < from_length; i++) {
		unsigned int diagonal = row[0]++;

		for (size_t j = 0; j < to_length; j++) {
			unsigned int replaced = diagonal + (from[i] != to[j]);

			diagonal = row[j + 1];
			row[j + 1] = min(replaced, min(row[j], row[j + 1]) + 1);
		}
	}
	return row[to_length];
}

bool config_same_name(const char *a, const char *b)
{
	char left[NAME_COMPARED + 1], right[NAME_COMPARED + 1];

	return fold(a, left) == fold(b, right) && !strcmp(left, right);
}

/* Letters that one name merely adds to the other count half, so "memory" finds "memory_cap". */
static unsigned int remoteness(const char *key, const char *name)
{
	char folded[NAME_COMPARED + 1];
	size_t a = fold(key, folded), b = fold(name, folded);

	return 2 * config_name_distance(key, name) - (a > b ? a - b : b - a);
}

const struct config_key *config_nearest_key(const struct config_key *keys, size_t count,
					    const char *name)
{
	const struct config_key *nearest = keys;

	for (size_t i = 0; i < count; i++) {
		if (config_same_name(keys[i].name, name))
			return &keys[i];
	}
	for (size_t i = 1; i < count; i++) {
		if (remoteness(keys[i].name, name) < remoteness(nearest->name, name))
			nearest = &keys[i];
	}
	return nearest;
}
