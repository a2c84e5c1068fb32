/* The requests that address one actor: call, send, kill and info. */
#include <stdio.h>
#include <string.h>

#include <perch/info.h>

#include "control/request.h"

#define KILL_TIMEOUT_MS 10000
#define REASON_MAX 768

static perch_term fail_for(struct control_request *request, const char *cause, const char *detail)
{
	perch_term actor = control_argument(request, "actor");

	return control_fail(request, "%.*s %s%s", (int)perch_binary_size(actor),
			    (const char *)perch_binary_data(actor), cause, detail);
}

static perch_term fail_to_send(struct control_request *request, int err)
{
	if (err == -EAGAIN || err == -ETIMEDOUT)
		return fail_for(request, "has a full mailbox", "");
	return fail_for(request, "cannot be reached: ", strerror(-err));
}

perch_term control_call(struct control_request *request)
{
	perch_term pid = control_actor(request), term = control_argument(request, "term"), reply;
	char reason[REASON_MAX];
	int64_t timeout_ms;
	int err;

	if (!pid)
		return PERCH_NONE;
	if (!term || !perch_get_int(control_argument(request, "timeout"), &timeout_ms))
		return control_malformed(request);
	err = perch_call(request->self, pid, term, max(timeout_ms, PERCH_INFINITY), &reply);
	switch (err) {
	case 0:
		return reply;
	case -ETIMEDOUT:
		snprintf(reason, sizeof(reason), "%ld ms", timeout_ms);
		return fail_for(request, "did not answer within the timeout of ", reason);
	case -ESRCH:
		return fail_for(request, "ended without an answer: ",
				perch_print(reply, reason, sizeof(reason)));
	case -ENOMSG:
		return fail_for(request, "has no answer to ", PERCH_SHOW(term));
	case -ECANCELED:
		return fail_for(request, "had not answered when the daemon stopped", "");
	default:
		return fail_to_send(request, err);
	}
}

perch_term control_send(struct control_request *request)
{
	perch_term pid = control_actor(request), term = control_argument(request, "term");
	int err;

	if (!pid)
		return PERCH_NONE;
	if (!term)
		return control_malformed(request);
	if (control_argument(request, "cast") == PERCH_TRUE)
		err = perch_cast(request->self, pid, term);
	else
		err = perch_send(request->self, pid, term);
	return err ? fail_to_send(request, err) : PERCH_OK;
}

static bool is_down(perch_term message, void *ref)
{
	return perch_tuple_size(message) == 5 && perch_tuple_at(message, 1) == *(perch_term *)ref;
}

perch_term control_kill(struct control_request *request)
{
	struct perch_actor *self = request->self;
	perch_term pid = control_actor(request);
	perch_term ref = pid ? perch_monitor(self, pid) : PERCH_NONE;

	if (!ref)
		return PERCH_NONE;
	if (!perch_kill(self, pid) && perch_receive_if(self, KILL_TIMEOUT_MS, is_down, &ref))
		return PERCH_OK;
	perch_demonitor(self, ref, true);
	return fail_for(request, "did not end", "");
}

perch_term control_info(struct control_request *request)
{
	perch_term pid = control_actor(request), info;
	int err = pid ? perch_info(request->self, pid, &info) : -EINVAL;

	if (err == -ESRCH)
		return fail_for(request, "has ended", "");
	return err ? PERCH_NONE : info;
}
