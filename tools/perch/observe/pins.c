/* Keeping a trace alive in a folder of bpffs. */
#include "pins.h"

#include <bpf/bpf.h>
#include <dirent.h>
#include <libgen.h>
#include <limits.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <unistd.h>

#include "report.h"

#define PROGRAM_PREFIX "prog_on_"
#define LINK_PREFIX "link_fd_"

static bool is_bpffs(const char *path)
{
	struct statfs fs;

	return !statfs(path, &fs) && fs.f_type == BPF_FS_MAGIC;
}

static bool starts_with(const char *text, const char *prefix)
{
	return !strncmp(text, prefix, strlen(prefix));
}

static bool is_ours(const char *name)
{
	for (int map = 0; map < REPORT_MAPS; map++) {
		if (!strcmp(name, report_map_names[map]))
			return true;
	}
	return starts_with(name, PROGRAM_PREFIX) || starts_with(name, LINK_PREFIX);
}

int pins_remove(const char *folder)
{
	DIR *listing = opendir(folder);
	struct dirent *entry;
	int code = 0;

	if (!listing)
		return errno == ENOENT ? 0 :
					 cli_fail("cannot open %s: %s", folder, strerror(errno));
	if (!is_bpffs(folder))
		code = cli_fail("%s is not in a BPF file system", folder);
	while (!code && (entry = readdir(listing))) {
		if (is_ours(entry->d_name) && unlinkat(dirfd(listing), entry->d_name, 0))
			code = cli_fail("cannot remove %s/%s: %s", folder, entry->d_name,
					strerror(errno));
	}
	closedir(listing);
	/* It stays if it is a mount point, or holds something else. */
	if (!code)
		rmdir(folder);
	return code;
}

/* Mounts bpffs at its usual place if need be, as bpftool does. */
static int find_bpffs(const char *folder)
{
	char copy[PATH_MAX];
	const char *parent;

	snprintf(copy, sizeof(copy), "%s", folder);
	parent = dirname(copy);
	if (is_bpffs(folder) || is_bpffs(parent))
		return 0;
	if (strcmp(folder, PINS_FOLDER))
		return cli_fail(
			"%s is not in a BPF file system; \"mount -t bpf bpf DIR\" makes one",
			folder);
	if (mount("bpf", parent, "bpf", MS_NOSUID | MS_NODEV | MS_NOEXEC, "mode=0700"))
		return cli_fail("cannot mount a BPF file system at %s: %s", parent,
				strerror(errno));
	fprintf(stderr, "perch: mounted a BPF file system at %s\n", parent);
	return 0;
}

static int pin(int fd, const char *folder, const char *prefix, const char *name)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s%s", folder, prefix, name);
	return bpf_obj_pin(fd, path) ? cli_fail("cannot pin %s: %s", path, strerror(errno)) : 0;
}

/* libbpf cannot pin a USDT link, which is a kernel link for each site, nor does it show those. */
static int pin_links(const char *folder)
{
	DIR *listing = opendir("/proc/self/fd");
	struct dirent *entry;
	int code = 0;

	if (!listing)
		return cli_fail("cannot open /proc/self/fd: %s", strerror(errno));
	while (!code && (entry = readdir(listing))) {
		char target[32] = "";

		if (readlinkat(dirfd(listing), entry->d_name, target, sizeof(target) - 1) > 0 &&
		    (!strcmp(target, "anon_inode:bpf_link") ||
		     !strcmp(target, "anon_inode:bpf-link")))
			code = pin(atoi(entry->d_name), folder, LINK_PREFIX, entry->d_name);
	}
	closedir(listing);
	return code;
}

int pins_create(const char *folder, struct bpf_object *object)
{
	int code = find_bpffs(folder) ?: pins_remove(folder);
	struct bpf_program *program;

	if (code)
		return code;
	if (mkdir(folder, 0700) && errno != EEXIST)
		return cli_fail("cannot make %s: %s", folder, strerror(errno));
	for (int map = 0; map < REPORT_MAPS && !code; map++)
		code = pin(bpf_object__find_map_fd_by_name(object, report_map_names[map]), folder,
			   "", report_map_names[map]);
	bpf_object__for_each_program(program, object) {
		if (!code && bpf_program__autoload(program))
			code = pin(bpf_program__fd(program), folder, "prog_",
				   bpf_program__name(program));
	}
	code = code ?: pin_links(folder);
	if (code)
		pins_remove(folder);
	return code;
}

/* The kernel copies as much as the map says, so another program's map must not be read. */
static bool has_layout(int fd, int map)
{
	struct bpf_map_info info = { 0 };
	__u32 size = sizeof(info);

	if (bpf_obj_get_info_by_fd(fd, &info, &size))
		return false;
	if (map == REPORT_DROPPED)
		return info.type == BPF_MAP_TYPE_ARRAY &&
		       info.value_size == sizeof(struct trace_drops);
	if (info.type != BPF_MAP_TYPE_HASH)
		return false;
	if (map == REPORT_BUCKETS)
		return info.key_size == sizeof(struct bucket_key) &&
		       info.value_size == sizeof(__u64);
	return info.key_size <= sizeof(union series) && info.value_size == sizeof(struct summary);
}

int pins_open(const char *folder, int *maps)
{
	char path[PATH_MAX];

	memset(maps, -1, REPORT_MAPS * sizeof(*maps));
	for (int map = 0; map < REPORT_MAPS; map++) {
		snprintf(path, sizeof(path), "%s/%s", folder, report_map_names[map]);
		maps[map] = bpf_obj_get(path);
		if (maps[map] == -ENOENT)
			return cli_fail(
				"no trace is pinned at %s; \"perch trace --pin\" starts one",
				folder);
		if (maps[map] < 0)
			return cli_fail("cannot open %s: %s", path, strerror(errno));
		if (!has_layout(maps[map], map))
			return cli_fail("%s is not of this version; pin the trace again", path);
	}
	return 0;
}
