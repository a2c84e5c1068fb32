#!/usr/bin/env python3
"""perch wake: what it reports holds together. How fast anything is, is for the benchmarks."""

import json
import os
from xml.etree import ElementTree

from observing import need_bpf, unprivileged
import harness
from harness import PERCH, output, refused, run

MECHANISMS = ["spin", "futex", "condvar", "semaphore", "eventfd", "uring_futex", "msg_ring",
              "perch"]
PLACEMENTS = ["cross", "same"] if len(os.sched_getaffinity(0)) > 1 else ["same"]


def wake(*arguments, **options):
    lines = output(PERCH, "wake", "--json", "--time", 0.01, *arguments, **options).splitlines()
    return {row["mechanism"]: row for row in map(json.loads, lines)}


def test_every_mechanism(folder):
    rows = wake("--gaps", "20,5000", "--no-bpf", "--svg", folder / "chart.svg")
    assert list(rows) == MECHANISMS
    timed = {name: row for name, row in rows.items() if "error" not in row}
    assert set(rows) - set(timed) <= {"uring_futex", "msg_ring"}
    for name, row in timed.items():
        runs = row["runs"]
        assert [(one["placement"], one["gap_ns"]) for one in runs] == \
            [(placement, gap) for placement in PLACEMENTS for gap in (20_000, 5_000_000)]
        assert (row["p50_ns"], row["p99_ns"]) == (runs[0]["p50_ns"], runs[0]["p99_ns"])
        for one in runs:
            assert 0 < one["p50_ns"] <= one["p99_ns"] <= one["p999_ns"] < 60e9, row
            assert one["slept"] <= one["samples"] and 0 <= one["cpu"] <= 1
        slept = sum(one["slept"] for one in runs)
        assert slept == 0 or harness.SANITIZED if name == "spin" else slept > 0, row
    assert rows["perch"]["recommended_spin_us"] is not None

    chart = ElementTree.parse(folder / "chart.svg")
    lines = [line for line in chart.findall("{*}polyline") if line.get("points")]
    assert len(lines) == len(timed) * len(PLACEMENTS) * 2
    assert set(timed) <= {text.text for text in chart.findall("{*}text")}


def test_kernel_sees_the_same_wakeups():
    need_bpf()
    for row in wake("futex", "perch", "--gaps", 5000, "--time", 0.1).values():
        for one in row["runs"]:
            assert one["kernel_wakeups"] > 0 and one["kernel_p50_ns"] > 0, row
            if row["mechanism"] == "futex" and not harness.SANITIZED:
                assert abs(one["kernel_wakeups"] - one["slept"]) <= 2, row


def test_without_privilege_on_one_cpu():
    one_cpu = {"preexec_fn": lambda: os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])}
    text = output(*unprivileged(), PERCH, "wake", "futex", "--gaps", 50, "--time", 0.01, **one_cpu)
    assert "Across" not in text and "CAP_BPF" in text and text.endswith("wait = park"), text
    refused(run(PERCH, "wake", "--placement", "cross", **one_cpu), 1, "two CPUs")


def test_refusals(folder):
    refused(run(PERCH, "wake", "pigeon"), 2, "unknown mechanism pigeon")
    for gaps in "", "0", "5,", "20,5", "5us", "2000000", ",".join(map(str, range(1, 14))):
        refused(run(PERCH, "wake", "--gaps", gaps), 2, "--gaps takes")
    refused(run(PERCH, "wake", "--placement", "far"), 2, "cross or same")
    refused(run(PERCH, "wake", "--svg", folder / "no/chart.svg"), 1, "cannot write")


harness.main()
