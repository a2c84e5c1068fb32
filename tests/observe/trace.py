#!/usr/bin/env python3
"""perch trace against planted troubles, with its maps read through bpftool."""

import contextlib
import json
import os
import signal
import socket
import subprocess
from pathlib import Path

from observing import need_bpf, planted, running, tool, unprivileged
import harness
from harness import PERCH, output, refused, run, wait_for

PINS = Path("/sys/fs/bpf/perch")
MS = 1_000_000
RANGES = ["under_1us", "under_10us", "under_100us", "under_1ms", "under_10ms", "under_100ms",
          "longer"]


def dump(name):
    """A pinned map, as {(key's fields): value}."""
    entries = json.loads(output(tool("bpftool"), "map", "dump", "pinned", PINS / name))
    return {tuple(entry["key"].values()): entry["value"] for entry in entries}


@contextlib.contextmanager
def pinned(daemon):
    daemon.perch("trace", "--pin")
    try:
        yield
    finally:
        output(PERCH, "trace", "--unpin")
    assert not PINS.exists()


@contextlib.contextmanager
def tracing(daemon, *arguments):
    with running(PERCH, "trace", "--duration", 600, *arguments, env=daemon.env,
                 stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert "tracing process" in (line := process.stderr.readline()), line
        yield process


def test_lock_hold_is_seen_and_counts_agree():
    need_bpf()
    with planted("no-stand-ins") as daemon, pinned(daemon):
        for _ in range(3):
            daemon.call("zero", "{hold, 20}")
            daemon.call("one", "done")
        waits, holds = dump("lock_wait"), dump("lock_hold")
        assert [key for key in waits if key[1] == "LOCK_DIST"] == [(1, "LOCK_DIST")], waits
        wait, hold = waits[1, "LOCK_DIST"], holds[0, "LOCK_DIST"]
        for summary in wait, hold:
            assert summary["count"] == summary["under_100ms"] + summary["longer"] == 3, summary
            assert summary["total_ns"] >= 60 * MS
        (own,) = [row for row in daemon.json("metrics")["locks"]
                  if (row["scheduler"], row["class"]) == (1, "dist")]
        assert (own["collisions"], own["wait_ns"]) == (3, wait["total_ns"])

        (row,) = [row for row in daemon.rows("trace", "--pinned")
                  if row["metric"] == "lock_wait" and row["class"] == "dist"]
        assert row["scheduler"] == 1 and sum(part["count"] for part in row["histogram"]) == 3
        assert 18 * MS <= row["p50_ns"] <= row["p99_ns"] <= row["max_ns"] == wait["max_ns"]
        assert row["histogram"][-1]["from_ns"] <= row["max_ns"] \
            < row["histogram"][-1]["from_ns"] * 9 / 8
        text = daemon.perch("trace", "--pinned")
        assert ["1", "dist", "3"] in [line.split()[:3] for line in text.splitlines()], text


def test_competitor_and_queue_are_seen():
    need_bpf()
    with planted("no-stand-ins") as daemon, pinned(daemon):
        cpus = [scheduler["cpu"] for scheduler in daemon.json("status")["schedulers"]]
        daemon.call("one", "{burn, 50}")
        with running("sh", "-c", "printf rival >/proc/self/comm; while :; do :; done",
                     preexec_fn=lambda: os.sched_setaffinity(0, [cpus[1]])):
            wait_for(lambda: dump("preemption").get((1, "rival"), {}).get("total_ns", 0) > 20 * MS)
        assert cpus[0] == cpus[1] or (0, "rival") not in dump("preemption")
        wait_for(lambda: dump("queue_delay")[1,]["count"] > 10)
        delays = dump("queue_delay")
        assert delays[1,]["total_ns"] > 0 and not delays.get((0,), {}).get("total_ns")
        daemon.call("one", "{burn, 0}")


def test_wake_stages_add_up():
    need_bpf()
    with planted("no-stand-ins") as daemon:
        def parks():
            return daemon.json("metrics")["schedulers"][1]["parks"]

        def woken():
            daemon.call("one", "hello")
            return dump("wake_latency").get((1, "REQUEST_TO_WAKEUP"), {}).get("count", 0)

        before = parks()
        with pinned(daemon):
            wait_for(lambda: woken() >= 10)
            stages = {key[1]: value for key, value in dump("wake_latency").items() if key[0] == 1}
        whole = stages.pop("WHOLE_WAKE")
        assert len(stages) == 3 and all(stage["total_ns"] > 0 for stage in stages.values())
        assert sum(stage["total_ns"] for stage in stages.values()) == whole["total_ns"]
        assert sum(whole[name] for name in RANGES) == whole["count"] <= parks() - before + 1


def test_pins_are_replaced_and_removed(folder):
    need_bpf()

    def links():
        return set(line.split(":")[0] for line in output(tool("bpftool"), "link").splitlines())

    with planted() as daemon:
        with pinned(daemon):
            first = {str(json.loads(output(tool("bpftool"), "-j", "link", "show", "pinned",
                                           path))["id"]) for path in PINS.glob("link_*")}
            assert len(first) >= 6 and first <= links()
            daemon.perch("trace", "--pin")
            wait_for(lambda: not first & links())
            assert "on_switch" in output(tool("bpftool"), "prog", "show", "pinned",
                                         PINS / "prog_on_switch")
        refused(daemon.run("trace", "--pinned"), 1, "no trace is pinned")
        (folder / "buckets").touch()
        refused(daemon.run("trace", "--unpin", "--pin-dir", folder), 1, "BPF file system")
        assert (folder / "buckets").exists()


def test_timeline(folder):
    need_bpf()
    name = 'a "name"\n' + "é" * 40
    with harness.Daemon("--schedulers", 2) as daemon:
        daemon.perch("start", "echo", "--name", name)
        daemon.perch("start", "misbehave")
        with tracing(daemon, "--timeline", folder / "trace.json", "--json") as process:
            daemon.call(name, "hello")
            while not sum(row["stand_ins"] for row in daemon.json("status")["schedulers"]):
                daemon.call("misbehave", "{sleep, 50}")
            process.send_signal(signal.SIGINT)
            report, _ = process.communicate(timeout=harness.PATIENCE)
    assert process.returncode == 0
    assert json.loads(report.splitlines()[-1]) == {"metric": "dropped", "samples": 0, "events": 0}
    trace = json.loads((folder / "trace.json").read_text())
    assert trace["metadata"]["dropped_events"] == 0
    events = trace["traceEvents"]
    rounds = [event for event in events if event.get("cat") == "round"]
    assert any(event["name"] == "echo" and "é" in event["args"]["actor"] for event in rounds)
    assert any(event.get("cat") == "stand_in" for event in events)
    named = {event["tid"] for event in events if event["name"] == "thread_name"}
    ends = {}
    for event in rounds:
        assert event["tid"] in named and event["ts"] >= ends.get(event["tid"], 0) - 0.01
        ends[event["tid"]] = event["ts"] + event["dur"]


def test_ends_with_the_daemon():
    need_bpf()
    with planted() as daemon, tracing(daemon) as process:
        daemon.stop()
        report, errors = process.communicate(timeout=harness.PATIENCE)
        assert process.returncode == 0 and "has ended" in errors and "Preempted" in report


def test_finds_a_daemon_whose_socket_another_process_made(folder):
    """A user's service manager makes it, and is not process 1."""
    need_bpf()
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(folder / "socket"))
        listener.listen()
        inherit = 'LISTEN_PID=$$ LISTEN_FDS=1 LISTEN_FDNAMES=control exec "$@" 3<&0'
        with harness.Daemon(path=folder / "socket", wrapper=("sh", "-c", inherit, "sh"),
                            stdin=listener) as daemon:
            done = daemon.run("trace", "--duration", 0.01)
            assert done.returncode == 0 and f"tracing process {daemon.pid} " in done.stderr, done


def test_refusals(daemon):
    refused(run(*unprivileged(), PERCH, "trace", env=daemon.env), 1, "CAP_SYS_ADMIN", "sudo")
    for value in "0", "-1", "nan", "soon", "":
        refused(daemon.run("trace", "--duration", value), 2, "--duration takes seconds")
    refused(daemon.run("trace", "--pin", "--duration", 1), 2, "--pin")


harness.main()
