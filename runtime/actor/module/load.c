/* Mapping a module's file. Nothing in it runs before it is known to be a module of this ABI. */
#include "actor/module/load.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <gelf.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "actor/spawn.h"

#ifndef MFD_EXEC
#define MFD_EXEC 0x10
#endif

#define FILE_MAX_BYTES ((off_t)1 << 30)
#define EXPORTS_MAX 1024
#define FD_PATH_MAX 64

int module_explain(int err, char *why, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(why, MODULE_WHY_MAX, format, args);
	va_end(args);
	for (; *why; why++)
		if ((unsigned char)*why < ' ' || *why == 0x7f)
			*why = '?';
	return err;
}

/* The kernel would show later writes to the file through any mapping of it. */
static int copy_privately(struct perch_module *version, int file, size_t bytes)
{
	char label[MODULE_NAME_MAX + sizeof(".so")];
	ssize_t copied = 1;

	snprintf(label, sizeof(label), "%s.so", version->name);
	version->fd = memfd_create(label, MFD_CLOEXEC | MFD_EXEC);
	if (version->fd < 0 && errno == EINVAL)
		version->fd = memfd_create(label, MFD_CLOEXEC);
	if (version->fd < 0)
		return -errno;
	while (version->file_bytes < bytes && copied) {
		copied = sendfile(version->fd, file, NULL, bytes - version->file_bytes);
		if (copied < 0)
			return -errno;
		version->file_bytes += copied;
	}
	return 0;
}

static int copy_file(struct perch_module *version, const char *path, char *why)
{
	int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK), err;
	struct stat status;

	if (file < 0 || fstat(file, &status)) {
		err = -errno;
		module_explain(err, why, "%s: %s", path, strerror(-err));
	} else if (!S_ISREG(status.st_mode)) {
		err = module_explain(-ENOEXEC, why, "%s is not a Perch module: not a regular file",
				     path);
	} else if (status.st_size > FILE_MAX_BYTES) {
		err = module_explain(-EFBIG, why, "%s is larger than a module may be (1 GiB)",
				     path);
	} else {
		err = copy_privately(version, file, status.st_size);
		if (err)
			module_explain(err, why, "cannot copy %s: %s", path, strerror(-err));
	}
	if (file >= 0)
		close(file);
	return err;
}

static bool same_contents(const struct perch_module *a, const struct perch_module *b)
{
	char of_a[8192], of_b[sizeof(of_a)];
	ssize_t bytes;

	if (a->file_bytes != b->file_bytes)
		return false;
	for (off_t at = 0; (bytes = pread(a->fd, of_a, sizeof(of_a), at)) > 0; at += bytes)
		if (pread(b->fd, of_b, bytes, at) != bytes || memcmp(of_a, of_b, bytes))
			return false;
	return !bytes;
}

static Elf_Scn *find_exports(Elf *elf, GElf_Shdr *header)
{
	Elf_Scn *section = NULL;
	size_t names;

	if (elf_getshdrstrndx(elf, &names))
		return NULL;
	while ((section = elf_nextscn(elf, section)) && gelf_getshdr(section, header)) {
		const char *name = elf_strptr(elf, names, header->sh_name);

		if (name && !strcmp(name, PERCH_EXPORT_SECTION))
			return section;
	}
	return NULL;
}

/* The loader would map pages past the end of the file, and fault on them. */
static bool is_whole(Elf *elf, const GElf_Ehdr *file, size_t bytes)
{
	GElf_Phdr segment;

	for (int i = 0; i < file->e_phnum; i++)
		if (!gelf_getphdr(elf, i, &segment) || segment.p_offset > bytes ||
		    segment.p_filesz > bytes - segment.p_offset)
			return false;
	return file->e_shoff + (size_t)file->e_shnum * file->e_shentsize <= bytes;
}

/* Finds the address of the exports within the file, and their number. */
static int examine(struct perch_module *version, Elf *elf, uintptr_t *address, char *why)
{
	const char *path = version->path;
	const struct perch_export *exports;
	GElf_Shdr header;
	Elf_Scn *section;
	GElf_Ehdr file;
	Elf_Data *data;

	if (!elf || !gelf_getehdr(elf, &file) || file.e_type != ET_DYN)
		return module_explain(-ENOEXEC, why,
				      "%s is not a Perch module: not a shared object", path);
	if (!is_whole(elf, &file, version->file_bytes))
		return module_explain(-ENOEXEC, why, "%s is not a Perch module: it is cut short",
				      path);
	section = find_exports(elf, &header);
	data = section ? elf_rawdata(section, NULL) : NULL;
	if (!data || !data->d_buf || data->d_size < sizeof(*exports))
		return module_explain(-ENOEXEC, why,
				      "%s is not a Perch module: it has no PERCH_BEHAVIOUR", path);
	exports = data->d_buf;
	version->export_count = data->d_size / sizeof(*exports);
	for (size_t i = 0; i < version->export_count; i++)
		if (exports[i].abi != PERCH_ABI)
			return module_explain(
				-ENOEXEC, why,
				"%s was built for ABI %llu, and this is ABI %d: rebuild it", path,
				(unsigned long long)exports[i].abi, PERCH_ABI);
	if (version->export_count > EXPORTS_MAX)
		return module_explain(-E2BIG, why, "%s has over %d behaviours", path, EXPORTS_MAX);
	*address = header.sh_addr;
	return 0;
}

/* With our number, not "self", so that a debugger finds the same file. */
static void path_of_copy(const struct perch_module *version, char path[FD_PATH_MAX])
{
	char process[16] = "";

	if (readlink("/proc/self", process, sizeof(process) - 1) < 0)
		strcpy(process, "self");
	snprintf(path, FD_PATH_MAX, "/proc/%s/fd/%d", process, version->fd);
}

static int map_copy(struct perch_module *version, char *why)
{
	char copy[FD_PATH_MAX];
	struct link_map *map;
	uintptr_t address = 0;
	const char *cause;
	Elf *elf;
	int err;

	elf_version(EV_CURRENT);
	elf = elf_begin(version->fd, ELF_C_READ, NULL);
	err = examine(version, elf, &address, why);
	elf_end(elf);
	if (err)
		return err;
	path_of_copy(version, copy);
	version->library = dlopen(copy, RTLD_NOW | RTLD_LOCAL);
	if (version->library && !dlinfo(version->library, RTLD_DI_LINKMAP, &map)) {
		version->exports = (const struct perch_export *)(map->l_addr + address);
		return 0;
	}
	cause = dlerror();
	if (!strncmp(cause, copy, strlen(copy)))
		cause += strlen(copy) + strspn(cause + strlen(copy), ": ");
	return module_explain(-ENOEXEC, why, "cannot load %s: %s", version->path, cause);
}

static int adopt_behaviours(struct perch_module *version, char *why)
{
	for (size_t i = 0; i < version->export_count; i++) {
		struct perch_behaviour *behaviour = version->exports[i].behaviour;

		if (!is_behaviour(behaviour) || !behaviour->name)
			return module_explain(-ENOEXEC, why,
					      "%s: behaviour %s has over 16 MiB of state",
					      version->path, behaviour->name ?: "?");
		behaviour->module = version;
	}
	version->main = version_behaviour(version, version->name) ?: version->exports[0].behaviour;
	return 0;
}

int version_open(const char *path, const char *name, const struct perch_module *unless,
		 struct perch_module **result, char why[MODULE_WHY_MAX])
{
	size_t users_bytes = SCHED_MAX * sizeof(struct version_users);
	struct version_users *users = aligned_alloc(CACHE_LINE, users_bytes);
	struct perch_module *version = calloc(1, sizeof(*version));
	int err;

	if (!users || !version) {
		free(users);
		free(version);
		return module_explain(-ENOMEM, why, "cannot load %s: out of memory", path);
	}
	version->fd = -1;
	version->users = memset(users, 0, users_bytes);
	snprintf(version->name, sizeof(version->name), "%s", name);
	snprintf(version->path, sizeof(version->path), "%s", path);
	err = copy_file(version, path, why);
	if (!err && unless && same_contents(version, unless))
		err = -EALREADY;
	if (!err)
		err = map_copy(version, why) ?: adopt_behaviours(version, why);
	if (err)
		version_close(version);
	else
		*result = version;
	return err;
}

/* False if the loader keeps it mapped, as it does one that was linked with -z nodelete. */
static bool unmap_copy(struct perch_module *version)
{
	char copy[FD_PATH_MAX];
	void *library;

	dlclose(version->library);
	path_of_copy(version, copy);
	library = dlopen(copy, RTLD_NOW | RTLD_NOLOAD);
	if (library)
		dlclose(library);
	return !library;
}

void version_close(struct perch_module *version)
{
	/* The loader knows a copy by its descriptor's number, which no other may then take. */
	if ((!version->library || unmap_copy(version)) && version->fd >= 0)
		close(version->fd);
	free(version->users);
	free(version);
}

const struct perch_behaviour *version_behaviour(const struct perch_module *version,
						const char *name)
{
	for (size_t i = 0; i < version->export_count; i++)
		if (!strcmp(version->exports[i].behaviour->name, name))
			return version->exports[i].behaviour;
	return NULL;
}
