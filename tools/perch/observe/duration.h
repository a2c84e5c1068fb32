/* Lengths of time, as people write and read them. */
#ifndef OBSERVE_DURATION_H
#define OBSERVE_DURATION_H

#include <stdint.h>

struct duration_text {
	char text[24];
};

struct duration_text duration_format(uint64_t ns);

/* Three digits and a unit, such as "12.3us". It lasts until the end of the statement. */
#define DURATION(ns) (duration_format(ns).text)

/* Reads seconds, perhaps with a fraction, for the option @what. As cli_number() otherwise. */
int duration_parse(const char *what, const char *text, double least, double most, int64_t *ns);

#endif
