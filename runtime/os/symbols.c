/* Putting names to a backtrace, with libdw. Nothing stays open, so an object can be unloaded. */
#include <elfutils/libdwfl.h>
#include <limits.h>
#include <link.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "os/backtrace.h"
#include "os/compiler.h"

#define LINE_MAX_BYTES 512

struct object {
	uintptr_t pc, bias;
	char path[PATH_MAX];
};

static int holds_pc(struct dl_phdr_info *info, size_t size, void *context)
{
	struct object *object = context;

	for (int i = 0; size && i < info->dlpi_phnum; i++) {
		const ElfW(Phdr) *segment = &info->dlpi_phdr[i];

		if (segment->p_type != PT_LOAD ||
		    object->pc - info->dlpi_addr - segment->p_vaddr >= segment->p_memsz)
			continue;
		object->bias = info->dlpi_addr;
		snprintf(object->path, sizeof(object->path), "%s",
			 *info->dlpi_name ? info->dlpi_name : "/proc/self/exe");
		return 1;
	}
	return 0;
}

/* A module is loaded through /proc, where its link reads "/memfd:NAME (deleted)". */
static const char *short_name(const char *path, char target[PATH_MAX])
{
	ssize_t length = strncmp(path, "/proc/", 6) ? -1 : readlink(path, target, PATH_MAX - 1);
	char *remark;

	if (length < 0)
		return basename(path);
	target[length] = '\0';
	remark = strstr(target, " (deleted)");
	if (remark)
		*remark = '\0';
	return strncmp(target, "/memfd:", 7) ? basename(target) : target + 7;
}

/* dwfl_module_getsrc() needs an index of addresses, which clang does not write. */
static const char *find_source(Dwfl_Module *module, uintptr_t pc, int *line)
{
	Dwarf_Die *unit = NULL;
	Dwarf_Line *row = NULL;
	Dwarf_Addr bias;

	while (!row && (unit = dwfl_module_nextcu(module, unit, &bias)))
		if (dwarf_haspc(unit, pc - bias) > 0)
			row = dwarf_getsrc_die(unit, pc - bias);
	return row && !dwarf_lineno(row, line) ? dwarf_linesrc(row, NULL, NULL) : NULL;
}

static void describe_frame(Dwfl *dwfl, uintptr_t pc, char text[LINE_MAX_BYTES])
{
	const char *function = NULL, *source = NULL, *name;
	struct object object = { .pc = pc };
	Dwfl_Module *module = NULL;
	char target[PATH_MAX];
	int line = 0;

	if (!dl_iterate_phdr(holds_pc, &object)) {
		snprintf(text, LINE_MAX_BYTES, "%#lx", (unsigned long)pc);
		return;
	}
	name = short_name(object.path, target);
	if (dwfl)
		module = dwfl_addrmodule(dwfl, pc);
	if (dwfl && !module) {
		dwfl_report_begin_add(dwfl);
		module = dwfl_report_elf(dwfl, name, object.path, -1, object.bias, true);
		dwfl_report_end(dwfl, NULL, NULL);
	}
	if (module) {
		function = dwfl_module_addrname(module, pc);
		source = find_source(module, pc, &line);
	}
	if (function && source)
		snprintf(text, LINE_MAX_BYTES, "%s (%s:%d) in %.128s", function, basename(source),
			 line, name);
	else
		snprintf(text, LINE_MAX_BYTES, "%s in %.128s+%#lx", function ?: "??", name,
			 (unsigned long)(pc - object.bias));
}

/* libdw's own search for separate debugging files may go out to the network. */
static int look_no_further(Dwfl_Module *module __maybe_unused, void **data __maybe_unused,
			   const char *name __maybe_unused, Dwarf_Addr base __maybe_unused,
			   const char *file __maybe_unused, const char *link __maybe_unused,
			   GElf_Word crc __maybe_unused, char **found __maybe_unused)
{
	return -1;
}

void backtrace_describe(const struct backtrace *trace,
			void (*line)(const char *text, void *context), void *context)
{
	static const Dwfl_Callbacks callbacks = { .find_debuginfo = look_no_further };
	Dwfl *dwfl = dwfl_begin(&callbacks);
	char text[LINE_MAX_BYTES + sizeof(", 4294967295 times")];

	for (unsigned int i = 0, run; i < trace->count; i += run) {
		for (run = 1; i + run < trace->count; run++)
			if (trace->frames[i + run].pc != trace->frames[i].pc)
				break;
		describe_frame(dwfl, trace->frames[i].pc, text);
		if (run > 1)
			sprintf(text + strlen(text), ", %u times", run);
		line(text, context);
	}
	dwfl_end(dwfl);
}
