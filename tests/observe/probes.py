#!/usr/bin/env python3
"""Every probe and its arguments, as bpftrace and perf see them."""

import json
import re
import subprocess

from observing import need_bpf, planted, running, tool
import harness
from harness import PERCHD, SOURCE, output, wait_for

RECENT = "{0} <= nsecs && {0} + 100000000000 > nsecs"
# For each probe, the keys under which its hits are counted.
KEYS = {
    "park": "arg0, (int64)arg1 >= -1, arg2",
    "wake_request": "arg0",
    "wake_up": "arg0",
    "resume": f"arg0, arg1 <= arg3, arg2 <= arg3, {RECENT.format('arg3')}",
    "idle": f"arg0, {RECENT.format('arg1')}",
    "round": f"arg0, {RECENT.format('arg1')}, str(arg2, 8), str(arg3, 8)",
    "queue_delay": "arg0, arg1 < 100000000000, str(arg2, 8)",
    "steal": "arg0, arg1",
    "migrate": "arg0, arg1, arg2 > 0 && arg2 <= 20",
    "stand_in": f"arg0, {RECENT.format('arg1')}, str(arg2, 8), str(arg3, 8)",
    "lock_wait": "arg0, arg1, arg2 >= 20000000",
    "lock_hold": "arg0, arg1, arg2 >= 20000000",
    "collect": "arg0 <= 1, arg1 >= 1000, arg2 < 100000000000",
    "spawn": "arg0, arg1 != 0, str(arg2, 8)",
    "exit": "arg0 < 2, arg1 != 0, str(arg2, 8), arg3",
}
DIST = 13


def test_manual_lists_every_probe():
    notes = output(tool("readelf"), "-n", PERCHD)
    built = set(re.findall(r"Provider: perch\s+Name: (\w+)", notes))
    manual = (SOURCE / "Documentation/observing.md").read_text().split("## Probes")[1]
    assert built == set(KEYS) == set(re.findall(r"^\| `(\w+)` \|", manual, re.M)), built
    # Memory operands are what tracers fail to parse.
    for arguments in re.findall(r"Arguments: (.*)", notes):
        assert "(" not in arguments and "[" not in arguments, arguments


def provoke(daemon):
    def total(key):
        return sum(row[key] for row in daemon.json("metrics")["schedulers"])

    daemon.call("zero", "{hold, 20}")
    for size in 200, 400, 800:
        daemon.call("one", f"{{keep, {list(range(size))}}}")
    stand_ins, steals = total("stand_ins"), total("steals")
    wait_for(lambda: daemon.call("one", "{sleep, 30}") and total("stand_ins") > stand_ins)
    daemon.call("zero", "{free_burn, 20}")
    wait_for(lambda: total("steals") > steals)
    daemon.call("zero", "{burn, 0}")
    wait_for(lambda: daemon.json("status")["actors"] == 2)


def test_bpftrace_reads_every_probe():
    need_bpf()
    bpftrace = tool("bpftrace")
    harness.run("mount", "-t", "tracefs", "tracefs", "/sys/kernel/tracing")
    with planted() as daemon:
        def counters():
            rows = daemon.json("metrics")["schedulers"]
            return {key: sum(row[key] for row in rows) for key in ("parks", "steals", "stand_ins")}

        program = " ".join(f"usdt:/proc/{daemon.pid}/exe:perch:{name} {{ @{name}[{keys}] = "
                           "count(); }" for name, keys in KEYS.items())
        program += ' interval:ms:50 { if (!@up) { printf("up\\n"); } @up = 1; }'
        # bpftrace 0.17 misses a SIGINT that comes while it is not waiting for events.
        program += f' usdt:/proc/{daemon.pid}/exe:perch:exit /str(arg2, 8) == "plant"/ {{ exit(); }}'
        outer = counters()
        with running(bpftrace, "-f", "json", "-B", "line", "-p", daemon.pid, "-e", program,
                     stdout=subprocess.PIPE, stderr=subprocess.PIPE) as tracer:
            assert any('"up' in line for line in tracer.stdout), tracer.stderr.read()
            before = counters()
            provoke(daemon)
            after = counters()
            daemon.perch("kill", "zero")
            lines = [json.loads(line) for line in tracer.stdout if line.strip()]
        outer = {key: value - outer[key] for key, value in counters().items()}

    hits = {name[1:]: keys for line in lines if line["type"] == "map"
            for name, keys in line["data"].items()}
    for name, key in ("park", "parks"), ("steal", "steals"), ("stand_in", "stand_ins"):
        # A probe fires just after its counter has grown.
        assert after[key] - before[key] - 2 <= sum(hits[name].values()) <= outer[key] + 2
    every = {
        "park": "[01],1,0", "wake_request": "[01]", "wake_up": "[01]", "resume": "[01],1,1,1",
        "idle": "[01],1", "round": "[01],1,(plant,(zero|one)|burner,<.*)",
        "queue_delay": "[01],1,(plant|burner)", "steal": "0,1|1,0", "migrate": "(0,1|1,0),1",
        "stand_in": "[01],1,(plant|burner),.+", "collect": "1,1,1",
    }
    for name, pattern in every.items():
        assert hits[name] and all(re.fullmatch(pattern, key) for key in hits[name]), \
            (name, hits[name])
    assert "1,1,plant,one" in hits["stand_in"]
    assert hits["lock_wait"][f"{DIST},1,1"] == hits["lock_hold"][f"{DIST},0,1"] == 1
    assert hits["spawn"]["0,1,burner"] == hits["exit"]["1,1,burner,1"] == 20


def test_perf_lists_every_probe(folder):
    perf = [tool("perf"), "--buildid-dir", folder]
    output(*perf, "buildid-cache", "--add", PERCHD)
    listed = set(re.findall(r"sdt_perch:(\w+)", output(*perf, "probe", "--cache", "--list")))
    assert listed == set(KEYS), listed


harness.main()
