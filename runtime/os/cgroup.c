/* Finds this process's control groups through /proc, and reads their CPU limits. */
#include "os/cgroup.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "os/compiler.h"
#include "os/sysfile.h"

static bool list_has(const char *list, const char *word)
{
	for (;;) {
		size_t length = strcspn(list, ",");

		if (length == strlen(word) && !strncmp(list, word, length))
			return true;
		if (!list[length])
			return false;
		list += length + 1;
	}
}

/* Lines are "ID:CONTROLLERS:PATH". A controller is in version 2 unless version 1 has taken it. */
static const char *own_group(char *table, const char *controller, int *version)
{
	const char *unified = NULL;
	char *line;

	while ((line = strsep(&table, "\n"))) {
		const char *controllers;

		strsep(&line, ":");
		controllers = strsep(&line, ":");
		if (!line)
			continue;
		if (list_has(controllers, controller)) {
			*version = 1;
			return line;
		}
		if (!*controllers)
			unified = line;
	}
	*version = 2;
	return unified;
}

/* mountinfo writes a space, a tab, a newline or a backslash as three octal digits. */
static void unescape(char *text)
{
	char *out = text;

	for (; *text; text++, out++) {
		*out = *text;
		if (*text == '\\' && strspn(text + 1, "01234567") >= 3) {
			*out = (char)((text[1] - '0') << 6 | (text[2] - '0') << 3 |
				      (text[3] - '0'));
			text += 3;
		}
	}
	*out = '\0';
}

struct mount {
	/* The part of the hierarchy that is mounted, which in a container is seldom all of it. */
	char *subtree;
	char *point;
	char *type;
	char *options;
};

/* "ID PARENT DEVICE SUBTREE POINT OPTIONS [TAG...] - TYPE SOURCE OPTIONS" */
static bool parse_mount(char *line, struct mount *mount)
{
	char *tail = strstr(line, " - ");

	if (!tail)
		return false;
	*tail = '\0';
	tail += strlen(" - ");
	for (int i = 0; i < 3; i++)
		strsep(&line, " ");
	mount->subtree = strsep(&line, " ");
	mount->point = strsep(&line, " ");
	mount->type = strsep(&tail, " ");
	strsep(&tail, " ");
	mount->options = tail;
	if (!mount->point || !mount->options)
		return false;
	unescape(mount->subtree);
	unescape(mount->point);
	return true;
}

static bool mount_serves(const struct mount *mount, int version, const char *controller)
{
	if (version == 2)
		return !strcmp(mount->type, "cgroup2");
	return !strcmp(mount->type, "cgroup") && list_has(mount->options, controller);
}

/* What is left of @path below @subtree: "" or "/a/b". NULL when it lies outside. */
static const char *path_below(const char *path, const char *subtree)
{
	size_t length = strcmp(subtree, "/") ? strlen(subtree) : 0;

	if (strncmp(path, subtree, length) || (path[length] && path[length] != '/'))
		return NULL;
	path += length;
	/* A cgroup namespace shows a group outside it as "/../a". */
	if (!strcmp(path, "/..") || !strncmp(path, "/../", 4))
		return NULL;
	return strcmp(path, "/") ? path : "";
}

int cgroup_find(struct cgroup *group, const char *root, const char *controller)
{
	char *groups = sysfile_read(root, "proc/self/cgroup");
	char *mounts = sysfile_read(root, "proc/self/mountinfo");
	const char *own = own_group(groups, controller, &group->version);
	char *rest = mounts, *line;
	int err = -ENOENT;

	while (err && own && (line = strsep(&rest, "\n"))) {
		struct mount mount;
		const char *below;

		if (!parse_mount(line, &mount) || !mount_serves(&mount, group->version, controller))
			continue;
		below = path_below(own, mount.subtree);
		if (!below)
			continue;
		group->mount_length = strlen(root) + strlen(mount.point);
		if (snprintf(group->path, PATH_MAX, "%s%s%s", root, mount.point, below) < PATH_MAX)
			err = 0;
	}
	free(mounts);
	free(groups);
	return err;
}

/* Moves to the parent; false at the top. */
static bool ascend(struct cgroup *group)
{
	char *slash = strrchr(group->path + group->mount_length, '/');

	if (slash)
		*slash = '\0';
	return slash;
}

/* The number in the file's first or second column; 0 for "max", and for a missing file. */
static long long read_number(const struct cgroup *group, const char *name, bool second)
{
	char *text = sysfile_read(group->path, name), *end;
	long long number = 0;

	if (text) {
		number = strtoll(text, &end, 10);
		if (second)
			number = strtoll(end, NULL, 10);
	}
	free(text);
	return number;
}

static unsigned int own_percent(const struct cgroup *group)
{
	bool unified = group->version == 2;
	long long quota = read_number(group, unified ? "cpu.max" : "cpu.cfs_quota_us", false);
	long long period = read_number(group, unified ? "cpu.max" : "cpu.cfs_period_us", unified);

	/* A quota of more CPUs than there can be is none. */
	if (quota <= 0 || period <= 0 || quota / period >= CPUMASK_MAX)
		return 0;
	return DIV_ROUND_UP(quota * 100, period);
}

unsigned int cgroup_cpu_percent(const char *root)
{
	unsigned int tightest = 0;
	struct cgroup group;

	if (cgroup_find(&group, root, "cpu"))
		return 0;
	do {
		unsigned int percent = own_percent(&group);

		if (percent && (!tightest || percent < tightest))
			tightest = percent;
	} while (ascend(&group));
	return tightest;
}

int cgroup_cpuset(const char *root, struct cpumask *cpus)
{
	struct cgroup group;
	const char *name;

	if (cgroup_find(&group, root, "cpuset"))
		return -ENOENT;
	/* The effective set counts the ancestors, but only groups with the controller have one. */
	name = group.version == 2 ? "cpuset.cpus.effective" : "cpuset.effective_cpus";
	do {
		if (!cpumask_read(cpus, group.path, name))
			return 0;
	} while (ascend(&group));
	return -ENOENT;
}
