#!/usr/bin/env python3
"""Each actor workload gets the right answer at a small scale, embedded and in a daemon."""

import json
import os
import subprocess
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]
PERCH = Path(os.getenv("PERCH_BUILD_DIR", SOURCE / "build")) / "bin/perch"

# At scale 0.002. The checksums are those that the Erlang peer gives.
EXPECTED = {
    "ring": {"ops": 10000},
    "bigbang": {"ops": 3960},
    "hackbench": {"ops": 200000},
    "fanin": {"ops": 10000},
    "spawn": {"ops": 1111},
    "call": {"ops": 2000},
    "timers": {"ops": 4000},
    "idle": {"ops": 2000},
    "mandelbrot": {"ops": 9600, "checksum": 5400},
    "random": {"ops": 100000, "checksum": 1071077960},
    "latency": {"ops": 1000},
    "bystander": {"ops": 160},
}


def bench(*arguments):
    return subprocess.run([PERCH, "bench", *arguments], capture_output=True, text=True)


def test_workloads_give_the_right_answers():
    done = bench(*EXPECTED, "--json", "--scale", "0.002", "--schedulers", "2")
    assert done.returncode == 0, done.stderr
    results = {result["name"]: result for result in map(json.loads, done.stdout.splitlines())}
    for name, expected in EXPECTED.items():
        assert expected.items() <= results[name].items() and results[name]["seconds"] > 0, name
    assert "bytes_per_actor" in results["idle"]
    assert results["latency"]["p50_ns"] <= results["latency"]["p999_ns"]


def test_wrong_usage_is_named():
    for arguments in (["rink"], ["--scale", "0"], ["--scale", "nan"], ["--scale"], ["--fast"],
                      ["--schedulers", "1.5"], ["--schedulers", "-1"]):
        done = bench("ring", *arguments)
        assert (done.returncode, done.stdout) == (2, ""), arguments
        assert arguments[0] in done.stderr and done.stderr.count("\n") == 1, done.stderr


def test_the_comparison_runs_the_module_in_a_daemon():
    output = subprocess.check_output(
        [SOURCE / "tools/scripts/bench", "ring", "mandelbrot", "--quick", "--scale=0.002",
         "--schedulers=2"], text=True, env={**os.environ, "PERCH_BUILD_DIR": PERCH.parents[1]})
    assert "time in perchd" in output and "`mandelbrot`" in output, output


cases = [case for name, case in globals().items() if name.startswith("test_")]
print(f"1..{len(cases)}")
for number, case in enumerate(cases, 1):
    case()
    print(f"ok {number} {case.__name__}", flush=True)
