/* Threads for calls that can only block: getaddrinfo(), open(), posix_spawn(), files under epoll. */
#ifndef PORT_JOB_H
#define PORT_JOB_H

#include "sched/sched.h"

struct job {
	struct packet packet;
	struct list_head node;
	struct sched *home;
	void (*run)(struct job *job); /* on one of the threads */
	void (*done)(struct sched *sched, struct job *job); /* then at home; then it is freed */
};

/* A zeroed struct of @size bytes that starts with its struct job, or NULL. */
void *job_new(size_t size, void (*run)(struct job *job),
	      void (*done)(struct sched *sched, struct job *job));

/* @home is a shared scheduler. With -EAGAIN, for too many jobs or no thread, the job is freed. */
int job_submit(struct sched *home, struct job *job);

/* While the schedulers still run. A job that is stuck is left to its thread, and never done. */
void job_stop_all(void);

#endif
