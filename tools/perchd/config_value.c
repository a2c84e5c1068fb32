/* Reading the value of a key, and giving it its one spelling. */
#include <ctype.h>
#include <errno.h>
#include <grp.h>
#include <limits.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <perch/text.h>

#include "config.h"
#include "os/clock.h"
#include "os/cpumask.h"
#include "term/heap.h"

#define WORDS_MAX 256
#define TABLE_NAME_MAX 200

struct unit {
	const char *names; /* separated by '='; the first is printed */
	int64_t factor;
};

/* Each list runs from the greatest down. As in systemd, K, KB and KiB all mean 1024. */
static const struct unit size_units[] = {
	{ "T=tb=tib", 1LL << 40 }, { "G=gb=gib", 1 << 30 }, { "M=mb=mib", 1 << 20 },
	{ "K=kb=kib", 1 << 10 },   { "B=bytes", 1 },	    {},
};

static const struct unit time_units[] = {
	{ "d=day=days", 86400 * NSEC_PER_SEC },
	{ "h=hr=hour=hours", 3600 * NSEC_PER_SEC },
	{ "min=m=mins=minute=minutes", 60 * NSEC_PER_SEC },
	{ "s=sec=secs=second=seconds", NSEC_PER_SEC },
	{ "ms=msec=millisecond=milliseconds", NSEC_PER_MSEC },
	{ "us=µs=μs=usec=microsecond=microseconds", NSEC_PER_USEC },
	{ "ns", 1 },
	{},
};

static const struct unit count_units[] = { { "", 1 }, {} };

struct parse {
	const struct config_key *key;
	const char *folder;
	FILE *out; /* for the spelling */
	int64_t number;
	char *why;
};

static __printf(2, 3) int refuse(struct parse *parse, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(parse->why, CONFIG_WHY_MAX, format, args);
	va_end(args);
	return -EINVAL;
}

static bool is_one_of(const char *word, const char *synonyms)
{
	char copy[WORDS_MAX], *rest = copy;

	snprintf(copy, sizeof(copy), "%s", synonyms);
	for (char *each; (each = strsep(&rest, "="));) {
		if (*each && config_same_name(each, word))
			return true;
	}
	return false;
}

static int parse_choice(struct parse *parse, const char *text)
{
	char words[WORDS_MAX], listed[WORDS_MAX] = "", *rest = words;

	snprintf(words, sizeof(words), "%s", parse->key->words);
	for (char *each; (each = strsep(&rest, " ")); parse->number++) {
		int length = (int)strcspn(each, "=");
		size_t used = strlen(listed);

		if (is_one_of(text, each)) {
			fprintf(parse->out, "%.*s", length, each);
			return 0;
		}
		snprintf(listed + used, sizeof(listed) - used, "%s%.*s",
			 !used ? "" :
			 rest  ? ", " :
				 " or ",
			 length, each);
	}
	return refuse(parse, "takes %s, not \"%.80s\"", listed, text);
}

static const struct unit *units_of(const struct config_key *key)
{
	return key->type == CONFIG_SIZE ? size_units :
	       key->type == CONFIG_TIME ? time_units :
					  count_units;
}

static const char *spell(const struct config_key *key, int64_t number, char text[32])
{
	const struct unit *unit = units_of(key);

	if (!number)
		return key->zero ?: "0";
	while (number % unit->factor)
		unit++;
	snprintf(text, 32, "%ld%.*s", number / unit->factor, (int)strcspn(unit->names, "="),
		 unit->names);
	return text;
}

/* Takes digits, which underscores may group, with a fraction if it is to have a unit. */
static bool take_number(char **text, bool fractions, long double *number)
{
	char *at = *text + (**text == '+');

	if (!isdigit((unsigned char)*at))
		return false;
	for (*number = 0; isdigit((unsigned char)*at); at += 1 + (at[1] == '_'))
		*number = *number * 10 + (*at - '0');
	if (fractions && *at == '.') {
		long double scale = 1;

		while (isdigit((unsigned char)*++at))
			*number += (*at - '0') * (scale /= 10);
	}
	*text = config_trim(at);
	return true;
}

/* Takes the name of a unit, and returns its factor, or 0. */
static int64_t take_unit(char **text, const struct unit *units)
{
	int length = (int)strcspn(*text, "0123456789.,-_");
	char name[32];

	snprintf(name, sizeof(name), "%.*s", length, *text);
	*text += length;
	while (units->names && !is_one_of(name, units->names))
		units++;
	return units->factor;
}

/* A time may have several parts, as in "1min 30s". Returns a negative number for a bad text. */
static long double read_quantity(const struct config_key *key, char *text)
{
	long double total = 0, number;

	if (key->zero && (is_one_of(text, key->zero) ||
			  (strcmp(key->zero, "auto") &&
			   is_one_of(text, "none=never=off=no=infinity=unlimited"))))
		return 0;
	do {
		int64_t factor = total ? 0 : key->unit ?: 1;

		if (!take_number(&text, key->type != CONFIG_COUNT, &number))
			return -1;
		if (*text)
			factor = take_unit(&text, units_of(key));
		if (!factor)
			return -1;
		total += number * factor;
	} while (*text && key->type == CONFIG_TIME);
	return *text ? -1 : total;
}

static int parse_quantity(struct parse *parse, char *text)
{
	const struct config_key *key = parse->key;
	char shown[81], least[32], most[32];
	long double number;

	snprintf(shown, sizeof(shown), "%s", text);
	number = read_quantity(key, text);
	if (!(number == 0 && key->zero) && !(number >= key->least && number <= key->most))
		return refuse(parse, "takes %s from %s to %s%s%s, not \"%s\"",
			      key->type == CONFIG_SIZE ? "a size" :
			      key->type == CONFIG_TIME ? "a time" :
							 "a whole number",
			      spell(key, key->least, least), spell(key, key->most, most),
			      key->zero ? ", or " : "", key->zero ?: "", shown);
	parse->number = (int64_t)(number + 0.5L);
	fputs(spell(key, parse->number, least), parse->out);
	return 0;
}

static void put_path(struct parse *parse, const char *path)
{
	if (*path && *path != '/')
		fprintf(parse->out, "%s/", strcmp(parse->folder, "/") ? parse->folder : "");
	fputs(path + (strncmp(path, "./", 2) ? 0 : 2), parse->out);
}

static int parse_module(struct parse *parse, const char *text)
{
	const char *suffix = strrchr(text, '.');

	if (strchr(text, '/') || (suffix && !strcmp(suffix, ".so")))
		put_path(parse, text);
	else
		fputs(text, parse->out);
	return 0;
}

static int parse_list(struct parse *parse, char *text)
{
	bool paths = parse->key->type == CONFIG_PATHS;

	for (char *each; (each = strsep(&text, paths ? ":" : ", \t"));) {
		each = config_trim(each);
		if (!*each)
			continue;
		if (parse->number++)
			fputc(paths ? ':' : ' ', parse->out);
		if (paths)
			put_path(parse, each);
		else if (strpbrk(each, "/\"'") || strlen(each) > TABLE_NAME_MAX)
			return refuse(parse, "takes names of up to %d bytes, without / or quotes",
				      TABLE_NAME_MAX);
		else
			fputs(each, parse->out);
	}
	return 0;
}

static int parse_cpus(struct parse *parse, const char *text)
{
	struct cpumask cpus;

	if (!*text || config_same_name(text, "all"))
		return 0;
	if (cpumask_parse(&cpus, text))
		return refuse(parse, "takes a list such as 0-3,8, not \"%.80s\"", text);
	for (unsigned int first = 0, last = 0; first < CPUMASK_MAX; first = ++last) {
		if (!cpumask_test(&cpus, first))
			continue;
		while (last + 1 < CPUMASK_MAX && cpumask_test(&cpus, last + 1))
			last++;
		fprintf(parse->out, "%s%u", parse->number++ ? "," : "", first);
		if (last > first)
			fprintf(parse->out, "-%u", last);
	}
	return 0;
}

static int parse_group(struct parse *parse, const char *text)
{
	const struct group *group = *text ? getgrnam(text) : NULL;

	if (*text && !group)
		return refuse(parse, "names \"%.80s\", and there is no such group", text);
	parse->number = group ? (int64_t)group->gr_gid : -1;
	fputs(text, parse->out);
	return 0;
}

static void *take_memory(struct perch_heap *heap __maybe_unused, size_t bytes)
{
	return malloc(bytes);
}

static void give_memory(struct perch_heap *heap __maybe_unused, void *memory)
{
	free(memory);
}

/* The arena must stay untouched until the configuration has chosen its pages. */
static const struct heap_ops outside_arena = { take_memory, give_memory };

/* Quotes around a term are dropped. Around anything else they make it a string, or an atom. */
static int parse_term(struct parse *parse, const char *text, const char *unquoted)
{
	struct perch_parse_error error = { .cause = "out of memory" };
	perch_term term, words[16];
	struct perch_heap heap;
	char *printed = NULL;

	heap_init(&heap, &outside_arena, words, ARRAY_SIZE(words));
	if ((unquoted && !perch_parse(&heap, unquoted, strlen(unquoted), &term, NULL)) ||
	    !perch_parse(&heap, text, strlen(text), &term, &error))
		printed = perch_print_alloc(term, 0);
	heap_release(&heap);
	if (!printed)
		return refuse(parse, "is a bad term at column %zu: %s", error.column, error.cause);
	fputs(printed, parse->out);
	free(printed);
	return 0;
}

static int parse_by_type(struct parse *parse, const char *original, char *copy)
{
	char *unquoted = config_unquote(copy), *text = unquoted ?: copy;

	switch (parse->key->type) {
	case CONFIG_TEXT:
		fputs(text, parse->out);
		return 0;
	case CONFIG_PATH:
		put_path(parse, text);
		return 0;
	case CONFIG_MODULE:
		return parse_module(parse, text);
	case CONFIG_PATHS:
	case CONFIG_NAMES:
		return parse_list(parse, text);
	case CONFIG_CPUS:
		return parse_cpus(parse, text);
	case CONFIG_GROUP:
		return parse_group(parse, text);
	case CONFIG_TERM:
		return parse_term(parse, original, unquoted);
	case CONFIG_CHOICE:
		return parse_choice(parse, text);
	default:
		return parse_quantity(parse, config_trim(text));
	}
}

int config_parse_value(const struct config_key *key, const char *text, const char *folder,
		       struct config_value *value, char why[CONFIG_WHY_MAX])
{
	struct parse parse = { .key = key, .folder = folder, .why = why };
	char *copy, *spelling = NULL;
	size_t size;
	int err;

	/* As in systemd, an empty value goes back to the default. */
	text = *text ? text : key->fallback;
	copy = strdup(text);
	parse.out = open_memstream(&spelling, &size);
	err = copy && parse.out ? parse_by_type(&parse, text, copy) : -ENOMEM;
	if (parse.out && fclose(parse.out))
		err = -ENOMEM;
	free(copy);
	if (err == -ENOMEM)
		snprintf(why, CONFIG_WHY_MAX, "needs more memory than there is");
	if (err) {
		free(spelling);
		return err;
	}
	free(value->text);
	value->text = spelling;
	value->number = parse.number;
	return 0;
}
