/* Loading and saving the tables that outlive the daemon. */
#include "tables.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <perch/table.h>

#include "actor/module/module.h"
#include "os/log.h"
#include "table/owner.h"

struct saved_table {
	const char *rest; /* of the names */
	perch_term name;
	char path[PATH_MAX];
};

static bool next_table(struct saved_table *table, const char *folder)
{
	const char *name = table->rest + (*table->rest == ' ');
	int length = (int)strcspn(name, " ");

	table->rest = name + length;
	table->name = length ? perch_atom_from(name, length) : PERCH_NONE;
	snprintf(table->path, sizeof(table->path), "%s/%.*s.table", folder, length, name);
	return length;
}

int tables_load(struct perch_actor *self, const char *folder, struct config_section *workload,
		char why[MODULE_WHY_MAX])
{
	struct saved_table table = { .rest = workload->values[WORKLOAD_SAVE_TABLES].text };

	workload->saved_at = clock_now_ns();
	if (*table.rest && ((mkdir(folder, 0700) && errno != EEXIST) || access(folder, W_OK)))
		return module_explain(-errno, why, "cannot write to %s: %s", folder,
				      strerror(errno));
	while (next_table(&table, folder)) {
		const char *cause = "";
		int err;

		if (perch_table_whereis(self, table.name))
			continue;
		err = perch_table_load(self, table.path,
				       PERCH_TABLE_OPTIONS(.name = table.name,
							   .flags = PERCH_TABLE_NAMED |
								    PERCH_TABLE_PERMANENT),
				       NULL, &cause);
		if (err && err != -ENOENT)
			return module_explain(err, why, "cannot load %s: %s", table.path, cause);
	}
	return 0;
}

int tables_save(struct perch_actor *self, const char *folder, struct config_section *workload)
{
	struct saved_table table = { .rest = workload->values[WORKLOAD_SAVE_TABLES].text };
	int result = 0;

	while (next_table(&table, folder)) {
		int err = perch_table_save(self, table.name, table.path, NULL);

		if (err && err != -ESRCH) {
			log_write(LOG_LEVEL_ERROR, NULL, workload->name, "cannot save %s: %s",
				  table.path, strerror(-err));
			result = -EIO;
		}
	}
	workload->saved_at = clock_now_ns();
	return result;
}

void tables_before_stop(struct perch_actor *self, const struct config_section *workload)
{
	struct saved_table table = { .rest = workload->values[WORKLOAD_SAVE_TABLES].text };

	while (next_table(&table, ""))
		table_detain(self, table.name);
}

int tables_after_stop(struct perch_actor *self, const char *folder, struct config_section *workload)
{
	struct saved_table table = { .rest = workload->values[WORKLOAD_SAVE_TABLES].text };
	int err = tables_save(self, folder, workload);

	while (next_table(&table, ""))
		table_end_detention(self, table.name);
	return err;
}
