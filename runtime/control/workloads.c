/* The requests about modules and the workloads that run them. */
#include <stdlib.h>
#include <string.h>

#include "actor/supervise/workload.h"
#include "control/upload.h"

static perch_term describe(struct perch_actor *self, const struct workload_status *status)
{
	return perch_format(
		self,
		"#{name => ~a, module => ~a, pid => ~t, state => ~s, restarts => ~u,"
		"  last_exit => ~t}",
		status->name, status->module,
		status->pid ? perch_string(self, PERCH_SHOW(status->pid)) : PERCH_UNDEFINED,
		workload_state_name(status->state), status->restarts,
		status->reason[0] ? perch_string(self, status->reason) : PERCH_UNDEFINED);
}

perch_term control_start(struct control_request *request)
{
	struct upload upload;
	char name[CONTROL_NAME_MAX], why[MODULE_WHY_MAX];
	perch_term restart = control_argument(request, "restart");
	struct workload_spec spec = {
		.module = upload.file,
		.name = control_argument(request, "name") ? name : NULL,
		.argument = control_argument(request, "argument"),
		.restart = restart == PERCH_ATOM("transient") ? PERCH_TRANSIENT :
			   restart == PERCH_ATOM("temporary") ? PERCH_TEMPORARY :
								PERCH_PERMANENT,
	};
	struct workload_status status;
	perch_term answer;
	int err;

	if (spec.name && !control_text(control_argument(request, "name"), name, sizeof(name)))
		return control_fail(request, "a name has at most 255 characters");
	answer = upload_begin(request, &upload);
	if (answer != PERCH_OK)
		return answer;
	err = workload_start(request->self, &spec, &status, why);
	upload_end(request, &upload, err ? why : NULL);
	return err ? PERCH_NONE : describe(request->self, &status);
}

perch_term control_stop(struct control_request *request)
{
	char name[CONTROL_NAME_MAX];
	perch_term atom;

	if (!control_text(control_argument(request, "name"), name, sizeof(name)))
		return control_fail(request, "a name has at most 255 characters");
	atom = perch_atom_existing(name, strlen(name));
	if (!atom || workload_stop(request->self, atom))
		return control_fail(request, "no workload is named %s", name);
	return PERCH_OK;
}

perch_term control_workloads(struct control_request *request)
{
	struct workload_status *list;
	perch_term rows = PERCH_NIL;
	int count = workload_list(&list);

	if (count < 0)
		return PERCH_NONE;
	while (count--)
		rows = perch_cons(request->self, describe(request->self, &list[count]), rows);
	free(list);
	return rows;
}

perch_term control_load(struct control_request *request)
{
	struct perch_load_result result = { .size = sizeof(result) };
	struct upload upload;
	perch_term answer = upload_begin(request, &upload);
	int err;

	if (answer != PERCH_OK)
		return answer;
	err = perch_load(request->self, upload.file, &result);
	upload_end(request, &upload, err ? result.why : NULL);
	if (err)
		return PERCH_NONE;
	return perch_format(request->self,
			    "#{module => ~a, generation => ~u, moved => ~u, remaining => ~u}",
			    result.module, result.generation, result.moved, result.remaining);
}

perch_term control_modules(struct control_request *request)
{
	struct perch_actor *self = request->self;
	struct module_status module;
	perch_term rows = PERCH_NIL;

	for (unsigned int i = 0; module_status(i, &module); i++) {
		perch_term row = perch_format(
			self,
			"#{name => ~a, generation => ~u, versions => ~u, actors => ~u, path => ~s}",
			module.name, module.generation, module.versions, module.actors,
			module.path);

		rows = perch_cons(self, row, rows);
	}
	return perch_list_reverse(self, rows);
}
