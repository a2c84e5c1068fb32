/* The tables that a workload's save_tables names, each kept as FOLDER/NAME.table. */
#ifndef PERCHD_TABLES_H
#define PERCHD_TABLES_H

#include "actor/module/module.h"
#include "config.h"

/* Loads those that have a file and do not exist yet. Returns 0, or -errno with the cause. */
int tables_load(struct perch_actor *self, const char *folder, struct config_section *workload,
		char why[MODULE_WHY_MAX]);

/* Saves those that exist. Returns 0, or -EIO after logging the cause. */
int tables_save(struct perch_actor *self, const char *folder, struct config_section *workload);

/* Around the workload's stop, so that nothing that it wrote is missed. The second is as above. */
void tables_before_stop(struct perch_actor *self, const struct config_section *workload);
int tables_after_stop(struct perch_actor *self, const char *folder,
		      struct config_section *workload);

#endif
