/* The operations on lists and tuples that are not inline. */
#include "term/term.h"
#include "term/utf8.h"

perch_term perch_tuple_set(perch_ctx ctx, perch_term tuple, size_t index, perch_term value)
{
	perch_term copy;

	if (index >= perch_tuple_size(tuple) || !value)
		return PERCH_NONE;
	copy = perch_tuple_from(ctx, term_tuple_elements(tuple), perch_tuple_size(tuple));
	if (copy)
		term_words(copy)[index + 1] = value;
	return copy;
}

perch_term perch_list_from(perch_ctx ctx, const perch_term *elements, size_t count, perch_term tail)
{
	perch_term list = tail;

	while (count && list)
		list = perch_cons(ctx, elements[--count], list);
	return list;
}

ssize_t perch_list_length(perch_term list)
{
	ssize_t length = 0;

	for (; perch_is_cons(list); list = perch_tail(list))
		length++;
	return list == PERCH_NIL ? length : -EINVAL;
}

perch_term perch_list_reverse(perch_ctx ctx, perch_term list)
{
	perch_term reversed = PERCH_NIL;

	for (; perch_is_cons(list) && reversed; list = perch_tail(list))
		reversed = perch_cons(ctx, perch_head(list), reversed);
	return list == PERCH_NIL ? reversed : PERCH_NONE;
}

perch_term perch_charlist(perch_ctx ctx, const char *text, size_t size)
{
	perch_term list = PERCH_NIL, *tail = &list;

	for (const char *at = text; (size_t)(at - text) < size;) {
		int32_t code = utf8_decode(&at, text + size);

		*tail = code < 0 ? PERCH_NONE : perch_cons(ctx, PERCH_SMALL(code), PERCH_NIL);
		if (!*tail)
			return PERCH_NONE;
		tail = term_words(*tail) + 1;
	}
	return list;
}
