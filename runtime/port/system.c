/* The ports as a whole: their start and their end. */
#include <string.h>
#include <unistd.h>

#include "os/log.h"
#include "port/internal.h"
#include "sched/inbox.h"

#define GRACE_MS 500
#define ABORT_MS 2000

int port_system_start(const char *backend)
{
	atomic_store(&port_count, 0);
	return io_open_all(backend && strcmp(backend, "auto") != 0 ? backend : NULL);
}

static bool all_gone_within(int64_t ms)
{
	uint64_t deadline = port_deadline(clock_now_ns(), ms);

	while (atomic_load(&port_count) && clock_now_ns() < deadline)
		usleep(200);
	return !atomic_load(&port_count);
}

static void abort_ports(struct sched *sched, struct packet *packet __maybe_unused)
{
	struct io *io = sched->io;
	struct port *port;

	list_for_each_entry(port, &io->ports, node) {
		port->aborted = true;
		port_touch(port);
	}
}

void port_system_drain(void)
{
	if (!all_gone_within(GRACE_MS)) {
		for (unsigned int id = 0; id < sched_pool.count; id++) {
			struct io *io = sched_by_id(id)->io;

			io->abort.open = abort_ports;
			sched_post(io->sched, &io->abort);
		}
		if (!all_gone_within(ABORT_MS))
			log_warn("%zu ports are stuck in the kernel, and stay open",
				 atomic_load(&port_count));
	}
	job_stop_all();
}

void port_system_stop(void)
{
	for (unsigned int id = 0; id < sched_pool.count; id++) {
		struct io *io = sched_by_id(id)->io;

		while (io && !list_empty(&io->ports))
			port_detach(list_first_entry(&io->ports, struct port, node));
	}
	sched_pool_drain();
	io_close_all();
}
