/* Lengths of time, as people write and read them. */
#include "duration.h"

#include "cli.h"
#include "os/clock.h"

struct duration_text duration_format(uint64_t ns)
{
	static const char *const units[] = { "ns", "us", "ms", "s" };
	struct duration_text result;
	double value = (double)ns;
	size_t unit = 0;

	for (; value >= 999.5 && unit + 1 < ARRAY_SIZE(units); unit++)
		value /= 1000;
	snprintf(result.text, sizeof(result.text), value < 999.5 ? "%.3g%s" : "%.0f%s", value,
		 units[unit]);
	return result;
}

int duration_parse(const char *what, const char *text, double least, double most, int64_t *ns)
{
	double seconds;
	char *end;

	if (!text)
		return 0;
	seconds = strtod(text, &end);
	if (end == text || *end || !(seconds >= least && seconds <= most))
		return cli_misuse("%s takes seconds, from %g to %g, not \"%s\"", what, least, most,
				  text);
	*ns = (int64_t)(seconds * NSEC_PER_SEC);
	return 0;
}
