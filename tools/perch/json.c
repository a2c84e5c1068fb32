/* Terms as JSON. */
#include <string.h>

#include "cli.h"
#include "term/utf8.h"

/* What lies deeper is given in Erlang's syntax, since jansson recurses. */
#define DEPTH_MAX 32

const char *cli_text_of(perch_term term, size_t *size)
{
	if (perch_is_atom(term))
		return perch_atom_name(term, size);
	*size = perch_binary_size(term);
	if (!perch_is_binary(term) || utf8_length(perch_binary_data(term), *size) < 0)
		return NULL;
	return perch_binary_data(term);
}

static json_t *as_string(perch_term term)
{
	size_t size;
	const char *text = cli_text_of(term, &size);
	char *printed;
	json_t *json;

	if (text)
		return json_stringn(text, size);
	printed = perch_print_alloc(term, 0);
	json = json_string(printed);
	free(printed);
	return json;
}

static json_t *convert(perch_term term, int depth);

static json_t *as_object(perch_term map, int depth)
{
	struct perch_map_iter iter = { .map = map };
	json_t *object = json_object();
	perch_term key, value;

	while (object && perch_map_next(&iter, &key, &value)) {
		json_t *name = as_string(key);

		if (json_object_setn_new(object, json_string_value(name), json_string_length(name),
					 convert(value, depth + 1))) {
			json_decref(object);
			object = NULL;
		}
		json_decref(name);
	}
	return object;
}

static json_t *as_array(perch_term list, int depth)
{
	json_t *array = json_array();
	perch_term element;

	perch_list_for_each(element, list) {
		if (json_array_append_new(array, convert(element, depth + 1))) {
			json_decref(array);
			return NULL;
		}
	}
	return array;
}

static json_t *convert(perch_term term, int depth)
{
	int64_t integer;
	double real;

	if (term == PERCH_UNDEFINED)
		return json_null();
	if (term == PERCH_TRUE || term == PERCH_FALSE)
		return json_boolean(term == PERCH_TRUE);
	if (perch_get_int(term, &integer))
		return json_integer(integer);
	if (perch_get_float(term, &real))
		return json_real(real);
	if (depth < DEPTH_MAX && perch_is_map(term))
		return as_object(term, depth);
	if (depth < DEPTH_MAX && perch_list_length(term) >= 0)
		return as_array(term, depth);
	return as_string(term);
}

json_t *cli_json(perch_term term)
{
	return term ? convert(term, 0) : NULL;
}

int cli_print_json(json_t *json)
{
	if (!json)
		return cli_fail("out of memory");
	json_dumpf(json, stdout, JSON_ENSURE_ASCII | JSON_ENCODE_ANY);
	putchar('\n');
	json_decref(json);
	return 0;
}
