"""Turns benchmark results into Markdown tables and an SVG chart."""

import math
from html import escape

# The numbers of one run, and the results of one workload by contestant.
Result = dict[str, float]
Row = dict[str, Result]

LABELS = {"perch": "Perch", "perchd": "in perchd", "erlang": "Erlang", "go": "Go",
          "tokio": "Tokio", "caf": "CAF", "urcu": "liburcu", "openmp": "OpenMP",
          "semaphores": "semaphores"}
# Perch against itself: on one scheduler, and with ten times the work.
VARIANTS = {"single", "tenfold"}
COLOURS = {"perch": "#0b6bcb", "go": "#e69f00", "tokio": "#009e73", "caf": "#9467bd"}

# How many times faster than Erlang each workload should be.
TARGETS = {"ring": 10, "bigbang": 10, "hackbench": 15, "fanin": 8, "spawn": 20, "call": 10,
           "timers": 10, "cluster": 3, "set90": 5, "set99": 5, "set100": 5,
           "ordered90": 5, "ordered99": 5, "ordered100": 5}
STENCIL_TARGETS = {"openmp": 3, "semaphores": 7}
# How many times faster two schedulers should be than one; serial work may be 15% slower.
SCALING_TARGETS = {"ring": 1 / 1.15, "call": 1 / 1.15, "hackbench": 1.6, "mandelbrot": 1.9,
                   "stencil100": 1.9}
SCALING_TARGETS |= {name: 1.7 for name in TARGETS if name.startswith(("set", "ordered"))}
RIVAL_TARGET = 1.5
HOSTED_TARGET = 1.1
IDLE_TARGET_BYTES = 256

# A workload that reports one of these is about it, and not about its time.
QUANTITIES = {"bytes_per_actor": "bytes an actor", "p50_ns": "p50, ns", "p99_ns": "p99, ns",
              "p999_ns": "p99.9, ns"}
QUANTITIES |= {f"{kind}_{shape}_bytes": f"bytes a row, {kind}, {row}" for kind in ("set", "ordered")
               for shape, row in (("key", "`{Key}`"), ("pair", "`{Key, Value}`"))}
QUANTITIES |= {f"{kind}_1e{power}_ns": f"ns an operation, {kind}, {10 ** power:,} rows"
               for kind in ("set", "ordered") for power in (5, 6, 7)}


def cost(result: Result) -> float:
    return result["seconds"] * 1e9 / result["ops"]


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:.1f}"


def timed(rows: dict[str, Row]) -> dict[str, dict[str, float]]:
    return {workload: {name: cost(result) for name, result in row.items()}
            for workload, row in rows.items()
            if row and not any(QUANTITIES.keys() & result.keys() for result in row.values())}


def markdown(header: list[str], lines: list[list[str]]) -> str:
    """Leaves out empty columns, and pads the rest so that a terminal shows it well too."""
    columns = [column for column in zip(header, *lines) if any(column[1:])]
    padded = []
    for index, column in enumerate(columns):
        width = max(4, *map(len, column))
        cells = [cell.rjust(width) if index else cell.ljust(width) for cell in column]
        padded.append([cells[0], "-" * (width - 1) + (":" if index else "-"), *cells[1:]])
    return "".join(f"| {' | '.join(line)} |\n" for line in zip(*padded))


def verdict(text: str, met: bool) -> str:
    return text if met else f"{text} (missed)"


def comparisons(workload: str, costs: dict[str, float]) -> list[str]:
    cells = ["", "", "", ""]
    if "perch" not in costs:
        return cells
    perch = costs["perch"]
    if "erlang" in costs:
        ratio = costs["erlang"] / perch
        cells[0] = f"{ratio:.1f}×"
        if workload in TARGETS:
            cells[1] = verdict(f"{TARGETS[workload]}×", ratio >= TARGETS[workload])
    if rivals := [costs[name] for name in ("go", "caf") if name in costs]:
        cells[2] = verdict(f"{min(rivals) / perch:.1f}×", min(rivals) / perch >= RIVAL_TARGET)
    if "perchd" in costs:
        hosted = costs["perchd"] / perch
        cells[3] = verdict(f"{hosted - 1:+.0%}", hosted <= HOSTED_TARGET)
    return cells


def scaling(workload: str, costs: dict[str, float]) -> list[str]:
    cells = ["", "", ""]
    if {"perch", "single"} <= costs.keys():
        ratio, target = costs["single"] / costs["perch"], SCALING_TARGETS[workload]
        cells[:2] = f"{ratio:.2f}×", verdict(f"{target:.2f}×", ratio >= target)
    if {"perch", "tenfold"} <= costs.keys():
        cells[2] = f"{costs['tenfold'] / costs['perch'] - 1:+.0%}"
    return cells


def tables(rows: dict[str, Row]) -> str:
    names = list(dict.fromkeys([*LABELS, *(name for row in rows.values() for name in row
                                           if name not in VARIANTS)]))
    labels = [LABELS.get(name, name) for name in names]

    def cells(values: dict[str, float]) -> list[str]:
        return [figure(values[name]) if name in values else "" for name in names]

    def rounds(workload: str) -> str:
        return f"{min(result['rounds'] for result in rows[workload].values()):.0f}"

    times = timed(rows)
    others = []
    for workload, row in rows.items():
        for key, unit in QUANTITIES.items():
            values = {name: result[key] for name, result in row.items() if key in result}
            target = ""
            if key == "bytes_per_actor" and "perch" in values:
                target = verdict(str(IDLE_TARGET_BYTES), values["perch"] <= IDLE_TARGET_BYTES)
            others.append([f"`{workload}` {unit}", *cells(values), target])
        rates = {name: 1e6 / cost(result) for name, result in row.items() if "p50_ns" in result}
        spreads = {name: 100 * result["finish_spread"] for name, result in row.items()
                   if "finish_spread" in result}
        others.append([f"`{workload}` thousand calls a second", *cells(rates), ""])
        speedups = {name: result["speedup"] for name, result in row.items() if "speedup" in result}
        others.append([f"`{workload}` speed over one plain loop", *cells(speedups), ""])
        others.append([f"`{workload}` finish spread, %", *cells(spreads), ""])

    stencil = times.get("stencil", {})
    rivals = [[f"over {LABELS[name]}", f"{stencil[name] / stencil['perch']:.1f}×",
               verdict(f"{target}×", stencil[name] >= target * stencil["perch"])]
              for name, target in STENCIL_TARGETS.items() if {name, "perch"} <= stencil.keys()]

    return "\n".join(filter(None, [
        markdown(["ns an operation", *labels, "rounds"],
                 [[f"`{workload}`", *cells(costs), rounds(workload)]
                  for workload, costs in times.items()]),
        markdown(["Perch's speed", "over Erlang", "target", "over Go and CAF", "time in perchd"],
                 [[f"`{workload}`", *ratios] for workload, costs in times.items()
                  if any(ratios := comparisons(workload, costs))]),
        markdown(["Perch's scaling", "speed over one scheduler", "target",
                  "cost of an operation at ten times the size"],
                 [[f"`{workload}`", *ratios] for workload, costs in times.items()
                  if any(ratios := scaling(workload, costs))]),
        markdown(["`stencil`", "Perch's speed", "target"], rivals),
        markdown(["other measures", *labels, "target"], [line for line in others if any(line[1:])]),
    ]))


def chart(rows: dict[str, Row], caption: str) -> str:
    """A bar for each contestant's speed as a multiple of Erlang's, on a linear scale."""
    speeds = {workload: {name: costs["erlang"] / costs[name] for name in COLOURS if name in costs}
              for workload, costs in timed(rows).items() if "erlang" in costs}
    width, left, right, top, bar, gap = 760, 110, 90, 62, 14, 10
    fastest = max((speed for row in speeds.values() for speed in row.values()), default=1)
    step = next(s * 10 ** e for e in range(9) for s in (1, 2, 5) if fastest <= 8 * s * 10 ** e)
    ticks = range(0, step * math.ceil(fastest / step) + 1, step)
    unit = (width - left - right) / ticks[-1]
    bottom = top + sum(bar * len(row) + gap for row in speeds.values())

    def text(x: float, y: float, words: str, attributes: str = "") -> str:
        return f'<text x="{x:.0f}" y="{y:.0f}"{attributes}>{escape(words)}</text>'

    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{bottom + 32}" '
             'font-family="sans-serif" font-size="11" fill="#222">',
             '<rect width="100%" height="100%" fill="#fff"/>',
             text(16, 24, "Speed as a multiple of Erlang/OTP's (longer is faster)",
                  ' font-size="15" font-weight="bold"'),
             text(16, 42, caption, ' fill="#666"')]
    for tick in ticks:
        parts.append(f'<path d="M{left + tick * unit:.1f} {top - 6}V{bottom}" stroke="#e4e4e4"/>')
        parts.append(text(left + tick * unit, bottom + 16, f"{tick}×", ' text-anchor="middle"'))
    y = top
    for workload, row in speeds.items():
        parts.append(text(left - 10, y + 11, workload, ' text-anchor="end" font-size="13"'))
        for name, speed in row.items():
            parts.append(f'<rect x="{left}" y="{y}" width="{speed * unit:.1f}" height="{bar - 2}" '
                         f'fill="{COLOURS[name]}"/>')
            parts.append(text(left + speed * unit + 5, y + 10, f"{LABELS[name]} {speed:.1f}×",
                              ' font-weight="bold"' if name == "perch" else ""))
            y += bar
        y += gap
    return "\n".join([*parts, "</svg>\n"])
