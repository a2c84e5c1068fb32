/* Keeping a trace alive in a folder of bpffs. These return exit codes, as in cli.h. */
#ifndef OBSERVE_PINS_H
#define OBSERVE_PINS_H

#include <bpf/libbpf.h>

#define PINS_FOLDER "/sys/fs/bpf/perch"

/* Pins the maps and programs of @object and every link of this process, in place of older pins. */
int pins_create(const char *folder, struct bpf_object *object);

/* Removes what pins_create() makes, and nothing else. It is no error if that is not there. */
int pins_remove(const char *folder);

/* Opens the REPORT_MAPS maps; the caller closes those that are not negative. */
int pins_open(const char *folder, int *maps);

#endif
