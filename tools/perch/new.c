/* "perch new": writes a module project from the files in template/. */
#include <ctype.h>
#include <libgen.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli.h"

#define MODULE_NAME_MAX 48

/* Defines the string @symbol as the contents of a file. */
#define TEMPLATE(symbol, file)                                                            \
	__asm__(".pushsection .rodata\n" #symbol ": .incbin \"tools/perch/template/" file \
		"\"\n.byte 0\n.popsection");                                              \
	extern const char symbol[] __attribute__((visibility("hidden")))

TEMPLATE(module_template, "module.c.in");
TEMPLATE(makefile_template, "Makefile.in");
TEMPLATE(test_template, "test.sh.in");

struct project {
	const char *folder, *name, *prefix;
	char symbol[MODULE_NAME_MAX + 16];
};

static void expand(const struct project *project, const char *text, FILE *out)
{
	const char *const holes[][2] = { { "@NAME@", project->name },
					 { "@SYMBOL@", project->symbol },
					 { "@PREFIX@", project->prefix } };

	while (*text) {
		size_t i = 0;

		while (i < ARRAY_SIZE(holes) && strncmp(text, holes[i][0], strlen(holes[i][0])))
			i++;
		if (i < ARRAY_SIZE(holes)) {
			fputs(holes[i][1], out);
			text += strlen(holes[i][0]);
		} else {
			fputc(*text++, out);
		}
	}
}

static int write_file(const struct project *project, const char *name, const char *suffix,
		      const char *text)
{
	char path[PATH_MAX];
	FILE *out;

	snprintf(path, sizeof(path), "%s/%s%s", project->folder, name, suffix);
	out = fopen(path, "wxe");
	if (out)
		expand(project, text, out);
	return out && !fclose(out) ? 0 : cli_fail("cannot write %s: %s", path, strerror(errno));
}

static bool is_fit_name(const char *name)
{
	size_t length = strlen(name);

	for (size_t i = 0; i < length; i++) {
		if (!isalnum((unsigned char)name[i]) && !strchr("_-", name[i]))
			return false;
	}
	return length <= MODULE_NAME_MAX && isalpha((unsigned char)*name);
}

static int run_new(struct cli *cli)
{
	struct project project = { .folder = cli->argv[0] };
	char program[PATH_MAX] = "", copy[PATH_MAX];
	int code;

	snprintf(copy, sizeof(copy), "%s", project.folder);
	project.name = basename(copy);
	if (!is_fit_name(project.name))
		return cli_misuse(
			"a module's name is a letter, then up to %d letters, digits, _ or -",
			MODULE_NAME_MAX - 1);
	/* The suffix keeps a name such as "time" or "if" from meaning something else to C. */
	snprintf(project.symbol, sizeof(project.symbol), "%s_actor", project.name);
	for (char *dash; (dash = strchr(project.symbol, '-'));)
		*dash = '_';
	if (readlink("/proc/self/exe", program, sizeof(program) - 1) < 0)
		return cli_fail("cannot tell where Perch is installed: %s", strerror(errno));
	project.prefix = dirname(dirname(program));
	if (mkdir(project.folder, 0777))
		return cli_fail("cannot make %s: %s", project.folder, strerror(errno));
	code = write_file(&project, project.name, ".c", module_template);
	code = code ?: write_file(&project, "Makefile", "", makefile_template);
	code = code ?: write_file(&project, "test", ".sh", test_template);
	if (!code)
		printf("Wrote %1$s.c, Makefile and test.sh. In their folder, with a daemon running:\n"
		       "  make\n  perch start ./%1$s.so\n  perch call %1$s ping\n",
		       project.name);
	return code;
}

const struct command new_command = {
	.name = "new",
	.usage = "NAME",
	.summary = "write a module project, with a Makefile and a test",
	.details = "NAME is the folder to make, and names the module.",
	.min_arguments = 1,
	.max_arguments = 1,
	.run = run_new,
};
