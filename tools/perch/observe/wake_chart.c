/* The results of "perch wake" as SVG: a column of two panels for each placement. */
#include <math.h>

#include "duration.h"
#include "wake.h"

#define PANEL_WIDTH 360
#define PANEL_HEIGHT 210
#define LEFT 70
#define TOP 80
#define GUTTER 70
#define LEGEND_WIDTH 140
/* A share of a core, in percent, below which the scale ends. */
#define CPU_LEAST 0.01

/* Okabe and Ito's colours, which colour-blind readers can tell apart. */
static const char *const colours[] = { "#999999", "#0072b2", "#009e73", "#56b4e9",
				       "#e69f00", "#cc79a7", "#000000" };

/* Both axes are logarithmic. */
struct panel {
	const struct wake_plan *plan;
	const struct wake_results *results;
	enum wake_placement placement;
	bool cpu;
	int x, y;
	int low, high; /* powers of ten */
};

static const char *colour_of(const struct wake_plan *plan, unsigned int mechanism)
{
	return plan->mechanisms[mechanism] == &wake_perch ?
		       "#d55e00" :
		       colours[mechanism % ARRAY_SIZE(colours)];
}

static double width_of(const struct wake_plan *plan, unsigned int mechanism)
{
	return plan->mechanisms[mechanism] == &wake_perch ? 3.5 : 1.5;
}

static double x_of(const struct panel *panel, unsigned int gap)
{
	const int64_t *gaps = panel->plan->gaps_ns;
	double span = log((double)gaps[panel->plan->gap_count - 1] / (double)gaps[0]);
	double share = span > 0 ? log((double)gaps[gap] / (double)gaps[0]) / span : 0.5;

	return panel->x + 15 + share * (PANEL_WIDTH - 30);
}

static double y_of(const struct panel *panel, double power)
{
	return panel->y + PANEL_HEIGHT * (panel->high - power) / (panel->high - panel->low);
}

static double power_of(const struct panel *panel, const struct wake_result *run)
{
	return log10(panel->cpu ? fmax(run->cpu * 100, CPU_LEAST) : fmax((double)run->p50_ns, 1));
}

/* The same for every placement, so that panels side by side compare. */
static void choose_scale(struct panel *panel)
{
	panel->low = panel->cpu ? 0 : 3;
	panel->high = panel->cpu ? 2 : 4;
	for (unsigned int i = 0; i < WAKE_MECHANISMS * WAKE_PLACEMENTS; i++) {
		const struct wake_result *runs =
			panel->results->runs[i / WAKE_PLACEMENTS][i % WAKE_PLACEMENTS];

		for (unsigned int gap = 0; gap < WAKE_GAPS_MAX && runs[gap].samples; gap++) {
			panel->low = min(panel->low, (int)floor(power_of(panel, &runs[gap])));
			panel->high = max(panel->high, (int)ceil(power_of(panel, &runs[gap])));
		}
	}
}

static void draw_axes(FILE *file, const struct panel *panel)
{
	fprintf(file, "<text x='%d' y='%d' font-weight='bold'>%s, %s</text>\n", panel->x,
		panel->y - 12, panel->cpu ? "CPU used by the sleeper" : "Time to wake (median)",
		panel->placement == WAKE_SAME_CORE ? "same core" : "across cores");
	for (int power = panel->low; power <= panel->high; power++) {
		double y = y_of(panel, power);

		fprintf(file, "<path d='M%d %.1fh%d' stroke='#ddd'/>\n", panel->x, y, PANEL_WIDTH);
		fprintf(file, "<text x='%d' y='%.1f' text-anchor='end'>", panel->x - 6, y + 4);
		if (panel->cpu)
			fprintf(file, "%g%%</text>\n", pow(10, power));
		else
			fprintf(file, "%s</text>\n", DURATION(llround(pow(10, power))));
	}
	for (unsigned int gap = 0; gap < panel->plan->gap_count; gap++)
		fprintf(file, "<text x='%.1f' y='%d' text-anchor='middle'>%s</text>\n",
			x_of(panel, gap), panel->y + PANEL_HEIGHT + 18,
			DURATION(panel->plan->gaps_ns[gap]));
	if (panel->cpu)
		fprintf(file, "<text x='%d' y='%d' text-anchor='middle'>idle gap</text>\n",
			panel->x + PANEL_WIDTH / 2, panel->y + PANEL_HEIGHT + 38);
}

static void draw_line(FILE *file, const struct panel *panel, unsigned int mechanism)
{
	const struct wake_result *runs = panel->results->runs[mechanism][panel->placement];
	const char *colour = colour_of(panel->plan, mechanism);
	unsigned int count = 0;

	fprintf(file, "<polyline fill='none' stroke='%s' stroke-width='%g' points='", colour,
		width_of(panel->plan, mechanism));
	for (; count < panel->plan->gap_count && runs[count].samples; count++)
		fprintf(file, "%.1f,%.1f ", x_of(panel, count),
			y_of(panel, power_of(panel, &runs[count])));
	fputs("'/>\n", file);
	for (unsigned int gap = 0; gap < count; gap++)
		fprintf(file, "<circle cx='%.1f' cy='%.1f' r='3' stroke='%s' fill='%s'/>\n",
			x_of(panel, gap), y_of(panel, power_of(panel, &runs[gap])), colour,
			runs[gap].slept * 2 > runs[gap].samples ? colour : "white");
}

static void draw_legend(FILE *file, const struct wake_plan *plan,
			const struct wake_results *results, int x)
{
	int y = TOP;

	for (unsigned int i = 0; i < plan->mechanism_count; i++) {
		if (results->errors[i])
			continue;
		fprintf(file, "<path d='M%d %dh24' stroke='%s' stroke-width='%g'/>\n", x, y,
			colour_of(plan, i), width_of(plan, i) + 0.5);
		fprintf(file, "<text x='%d' y='%d'>%s</text>\n", x + 32, y + 4,
			plan->mechanisms[i]->name);
		y += 22;
	}
	for (int awake = 0; awake < 2; awake++) {
		y += 22;
		fprintf(file, "<circle cx='%d' cy='%d' r='3' stroke='#222' fill='%s'/>\n", x + 12,
			y, awake ? "white" : "#222");
		fprintf(file, "<text x='%d' y='%d'>%s</text>\n", x + 32, y + 4,
			awake ? "stayed awake" : "slept");
	}
}

void wake_chart(FILE *file, const struct wake_plan *plan, const struct wake_results *results)
{
	int columns = plan->placements[WAKE_CROSS_CORE] + plan->placements[WAKE_SAME_CORE];
	int legend = LEFT + columns * (PANEL_WIDTH + GUTTER) - GUTTER + 25;
	int width = legend + LEGEND_WIDTH, height = TOP + 2 * PANEL_HEIGHT + GUTTER + 55;
	struct panel panel = { .plan = plan, .results = results, .x = LEFT };

	fprintf(file,
		"<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' viewBox='0 0 %d %d'"
		" font-family='sans-serif' font-size='13' fill='#222'>\n"
		"<rect width='100%%' height='100%%' fill='white'/>\n"
		"<text x='%d' y='32' font-size='18' font-weight='bold'>Waking an idle thread</text>\n",
		width, height, width, height, LEFT);
	for (; panel.placement < WAKE_PLACEMENTS; panel.placement++) {
		if (!plan->placements[panel.placement])
			continue;
		for (int row = 0; row < 2; row++) {
			panel.cpu = row;
			panel.y = TOP + row * (PANEL_HEIGHT + GUTTER);
			choose_scale(&panel);
			draw_axes(file, &panel);
			for (unsigned int i = 0; i < plan->mechanism_count; i++)
				draw_line(file, &panel, i);
		}
		panel.x += PANEL_WIDTH + GUTTER;
	}
	draw_legend(file, plan, results, legend);
	fputs("</svg>\n", file);
}
