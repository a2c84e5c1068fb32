#!/usr/bin/env python3
"""The examples of ordered locks, in a daemon, against answers worked out here."""

import json
import sys
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))

import harness  # noqa: E402


def number_in(reply):
    assert reply.startswith("{ok,"), reply
    return float(reply[4:-1])


def heat(segments, rounds):
    rod = [100.0] + [0.0] * (segments * 256) + [100.0]
    for half in range(2 * rounds):
        for segment in range(half % 2, segments, 2):
            for i in range(segment * 256 + 1, segment * 256 + 257):
                rod[i] = (rod[i - 1] + rod[i + 1]) / 2
    return sum(rod[1:-1])


def test_stencil(daemon):
    daemon.perch("start", "stencil")
    for segments, rounds in (1, 1), (5, 40):
        answer = number_in(daemon.call("stencil", f"{{run, {segments}, {rounds}}}"))
        assert abs(answer - heat(segments, rounds)) < 1e-6
    assert number_in(daemon.call("stencil", "{run, 200, 50}")) > 0
    assert daemon.call("stencil", "{run, 0, 1}").startswith("{error,")


def test_matmul(daemon):
    daemon.perch("start", "matmul")
    for side in 1, 5:
        size = range(32 * side)
        trace = sum(((i * 7 + k * 3) % 11 - 5) * ((k * 5 + i) % 13 - 6) for i in size for k in size)
        assert number_in(daemon.call("matmul", f"{{run, {side}}}")) == trace
    assert daemon.call("matmul", "{run, 33}").startswith("{error,")


def test_workloads_agree_with_their_sequential_runs():
    lines = harness.output(harness.PERCH, "bench", "stencil", "stencil100", "--json", "--scale",
                           0.003, "--schedulers", 3).splitlines()
    assert [json.loads(line)["ops"] for line in lines] == [768, 256]


harness.main()
