/* The journal, socket activation and notification. */
#include "service.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-daemon.h>
#include <systemd/sd-journal.h>

#include <perch/perch.h>
#include <perch/port.h>

#include "actor/supervise/workload.h"
#include "control/server.h"
#include "os/log.h"

static void write_to_journal(const struct log_entry *entry)
{
	bool about_actor = entry->module[0] || entry->actor[0];

	/* The list of fields ends early for a line about no actor. */
	sd_journal_send("MESSAGE=%s%s%s", entry->actor[0] ? entry->actor : entry->module,
			about_actor ? ": " : "", entry->text, "PRIORITY=%d", entry->level,
			"SYSLOG_IDENTIFIER=perchd", about_actor ? "PERCH_MODULE=%s" : NULL,
			entry->module, "PERCH_ACTOR=%s", entry->actor, NULL);
}

void service_use_journal(void)
{
	const char *stream = getenv("JOURNAL_STREAM");
	struct stat status;
	char ours[64];

	if (!stream || fstat(STDERR_FILENO, &status))
		return;
	snprintf(ours, sizeof(ours), "%lu:%lu", status.st_dev, status.st_ino);
	if (!strcmp(stream, ours))
		log_set_sink(write_to_journal);
}

static int take_control_socket(int fd)
{
	if (sd_is_socket_unix(fd, SOCK_STREAM, 1, NULL, 0) <= 0) {
		log_error("the inherited socket \"control\" is no listening Unix socket");
		return -EINVAL;
	}
	return fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) & ~O_NONBLOCK) ? -errno : fd;
}

int service_take_sockets(void)
{
	char **names = NULL;
	int count = sd_listen_fds_with_names(1, &names), control = -ENOENT;

	if (count < 0) {
		log_error("cannot take the inherited sockets: %s", strerror(-count));
		return -EINVAL;
	}
	for (int i = 0; i < count; i++) {
		int fd = SD_LISTEN_FDS_START + i, err = 0;

		if (control == -ENOENT && !strcmp(names[i], "control"))
			control = take_control_socket(fd);
		else
			err = perch_port_offer(names[i], fd);
		if (err)
			log_warn("the inherited socket \"%s\" is not used: %s", names[i],
				 err == -EEXIST ? "another has its name" : strerror(-err));
		free(names[i]);
	}
	free(names);
	return control;
}

void service_notify(const char *state)
{
	struct workload_status *list;
	int count = getenv("NOTIFY_SOCKET") ? workload_list(&list) : -1, running = 0, failed = 0;

	if (count < 0) {
		sd_notify(0, state);
		return;
	}
	for (int i = 0; i < count; i++) {
		running += list[i].state == WORKLOAD_RUNNING;
		failed += list[i].state == WORKLOAD_FAILED;
	}
	free(list);
	sd_notifyf(0, "%s\nSTATUS=Workloads: %d running, %d failed. Actors: %lu. Schedulers: %u.",
		   state, running, failed, control_actor_count(), perch_schedulers_online());
}
