/*
 * Maps are persistent B+ trees in the order of perch_compare_exact(), with all leaves at one depth.
 * A leaf is a header and pairs of key and value. A branch is a header, the number of keys below
 * it, and pairs of a child's first key and that child. Every node is a map in its own right.
 */
#ifndef TERM_MAP_H
#define TERM_MAP_H

#include "term/term.h"

#define TERM_MAP_FANOUT ((size_t)16)

/* The key at a position in key order, followed by its value. */
const perch_term *term_map_entry(perch_term map, size_t index);

/* Whether the keys of @count pairs ascend strictly. */
bool term_map_is_sorted(const perch_term *pairs, size_t count);

#endif
