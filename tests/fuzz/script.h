/*
 * Inputs that are text, with a term on each line, for targets that lie behind the decoder. ?X, for
 * a capital letter, stands for a term that the target has bound, such as a pid, or else for X's
 * character code. Lines that do not parse are passed over.
 */
#ifndef TESTS_FUZZ_SCRIPT_H
#define TESTS_FUZZ_SCRIPT_H

#include "fuzz/fuzz.h"

/* @term is an immediate, or PERCH_NONE to unbind. */
void script_bind(char letter, perch_term term);

/* Whether every line parses. */
bool script_is_valid(struct fuzz_bytes input);

/* Takes the next term off @input; PERCH_NONE at its end. */
perch_term script_next(struct perch_heap *heap, struct fuzz_bytes *input);

#endif
