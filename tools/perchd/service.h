/* Being a systemd service. Outside one, none of this does anything. */
#ifndef PERCHD_SERVICE_H
#define PERCHD_SERVICE_H

/* Sends the log to the journal, with fields, if standard error goes there. */
void service_use_journal(void);

/*
 * Offers the sockets from systemd to the workloads, by name, but for the one named "control".
 * Returns that, -ENOENT if there is none, or another error after logging it.
 */
int service_take_sockets(void);

/* Tells systemd @state, such as "READY=1", and how the workloads are. */
void service_notify(const char *state);

/* Starts the thread that feeds systemd's watchdog, if it has one. Returns 0 or -errno. */
int watchdog_start(void);
void watchdog_stop(void);

#endif
