/* Name resolution, on the threads for blocking work. */
#include <netdb.h>
#include <stdio.h>
#include <string.h>

#include "actor/post.h"
#include "port/address.h"
#include "port/internal.h"

struct lookup {
	struct job job;
	perch_term caller, tag;
	struct address_name name;
	struct term_blob *found; /* an array of struct address */
	int result; /* how many, or -errno */
};

static int error_of(int failure)
{
	if (failure == EAI_SYSTEM)
		return errno ? -errno : -EIO;
	if (failure == EAI_MEMORY)
		return -ENOMEM;
	return failure == EAI_AGAIN ? -EAGAIN : -ENXIO;
}

static int ask_resolver(const struct address_name *name, struct address *found)
{
	struct addrinfo hints = { .ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV }, *list;
	int count = 0, failure;
	char service[16];

	snprintf(service, sizeof(service), "%u", name->port);
	failure = getaddrinfo(name->host, service, &hints, &list);
	if (failure)
		return error_of(failure);
	for (struct addrinfo *at = list; at && count < ADDRESS_LIST_MAX; at = at->ai_next) {
		found[count] = (struct address){ .size = at->ai_addrlen };
		memcpy(&found[count++].storage, at->ai_addr, at->ai_addrlen);
	}
	freeaddrinfo(list);
	return count ?: -ENXIO;
}

static void look_up(struct job *job)
{
	struct lookup *lookup = container_of(job, struct lookup, job);

	lookup->found = term_blob_new(ADDRESS_LIST_MAX * sizeof(struct address));
	lookup->result = lookup->found ? ask_resolver(&lookup->name, (void *)lookup->found->data) :
					 -ENOMEM;
}

/* If the caller has given up or ended, the answer is dropped. */
static void answer(struct sched *sched, struct job *job)
{
	struct lookup *lookup = container_of(job, struct lookup, job);
	union port_binary room;

	actor_answer(sched, lookup->caller, lookup->tag, min(lookup->result, 0),
		     lookup->result < 0 ? PERCH_NIL :
					  port_binary(&room, lookup->found, lookup->found->data,
						      lookup->result * sizeof(struct address)));
	if (lookup->found)
		term_blob_put(lookup->found);
}

static int resolve(struct activation *act, const struct address_name *name, int64_t timeout_ms,
		   perch_term *found)
{
	struct lookup *lookup = job_new(sizeof(*lookup), look_up, answer);
	struct sched *sched = activation_sched(act);
	int err;

	if (!lookup || !actor_expect(act)) {
		mem_free(lookup);
		return -ENOMEM;
	}
	lookup->caller = act->handle.pid;
	lookup->tag = act->tag;
	lookup->name = *name;
	err = job_submit(sched->private ? sched_by_id(0) : sched, &lookup->job);
	if (err) {
		actor_unexpect(act);
		return err;
	}
	return actor_await(act, timeout_ms, "resolve", found);
}

int address_lookup(struct perch_actor *self, const char *text, int64_t timeout_ms,
		   struct address *addresses)
{
	struct address_name name;
	struct activation *act;
	perch_term found = PERCH_NONE;
	int err = address_parse(text, addresses, &name);

	if (err != -EAGAIN)
		return err ?: 1;
	act = actor_enter(self);
	err = actor_return(act, resolve(act, &name, timeout_ms, &found));
	if (err || !perch_is_binary(found))
		return err ?: -ENOMEM;
	memcpy(addresses, perch_binary_data(found), perch_binary_size(found));
	return (int)(perch_binary_size(found) / sizeof(*addresses));
}

int perch_resolve(struct perch_actor *self, const char *address, int64_t timeout_ms,
		  perch_term *addresses)
{
	struct address found[ADDRESS_LIST_MAX];
	int count = address_lookup(self, address, timeout_ms, found);
	char text[PERCH_ADDRESS_MAX];

	*addresses = count < 0 ? PERCH_NONE : PERCH_NIL;
	if (count < 0)
		return count;
	while (count--)
		*addresses = perch_cons(
			self, perch_binary(self, text, address_format(&found[count], text)),
			*addresses);
	return *addresses ? 0 : -ENOMEM;
}
