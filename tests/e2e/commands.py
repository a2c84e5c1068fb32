#!/usr/bin/env python3
"""The commands of perch against a real daemon: what they print, and how they fail."""

import json
import os
import shutil

import harness
from harness import BUILD, PERCH, PERCHD, built, output, refused, run

PROBE = built("e2e/probe.so")


def test_counter(daemon):
    assert daemon.perch("start", "counter", "10").startswith("started counter <0.")
    assert daemon.call("counter", "{add, 2}") == "12"
    assert daemon.perch("send", "counter", "{add, -5}") == ""
    assert daemon.call("counter", "get") == "7"
    assert daemon.call("counter", f"{{add, {2**63 - 1}}}") == "{error,overflow}"
    assert daemon.call("counter", "other") == "{error,{bad_request,other}}"
    assert daemon.json("call", "counter", "get") == {"reply": "7"}


def test_echo_gives_any_term_back(daemon):
    daemon.perch("start", "echo")
    for term in ("-1", "{a,[1,2|3],#{k => 1.5}}", str(7**200), "'héllo wörld'", '<<"bytes">>',
                 "'\\e[2J\\n'", "[" * 20000 + "]" * 20000):
        assert daemon.call("echo", term) == term
    large = '<<"' + "x" * 3_000_000 + '">>'
    assert daemon.perch("call", "echo", "-", "--timeout=infinity", input=large) == large


def test_start_by_relative_path_with_name_and_argument(daemon, folder):
    shutil.copy(PROBE, folder)
    started = daemon.perch("--json", "start", "probe.so", "{a, 1}", "--name", "p", cwd=folder)
    assert daemon.call("p", "last") == daemon.call(json.loads(started)["pid"], "last") == "{a,1}"
    daemon.perch("send", "p", "--cast", "--", "x")
    assert daemon.call("p", "last") == "{cast,x}"
    refused(daemon.run("start", "echo", "--name", "p"), 1, "p")


def test_kill_restarts_and_stop_does_not(daemon):
    daemon.perch("start", PROBE)
    daemon.perch("start", "echo", "--restart", "temporary")
    daemon.perch("kill", "probe")
    daemon.perch("kill", "echo")
    assert [(row["name"], row["restarts"]) for row in daemon.rows("workloads")] == \
        [("probe", 1), ("echo", 0)]
    assert daemon.call("probe", "last") == "[]"
    daemon.perch("stop", "probe")
    assert "probe ends: shutdown" in daemon.log()
    assert daemon.rows("ps") == []
    refused(daemon.run("stop", "probe"), 1, "no workload is named probe")


def test_load_keeps_state(daemon):
    daemon.perch("start", "counter", "3")
    assert daemon.json("load", BUILD / "modules/counter.so")["module"] == "counter"
    assert daemon.call("counter", "get") == "3"
    assert [(row["name"], row["actors"]) for row in daemon.rows("modules")] == [("counter", 1)]


def test_status(daemon):
    daemon.perch("start", "echo")
    status = daemon.json("status")
    assert (status["pid"], status["actors"]) == (daemon.pid, 1)
    assert status["pages"] in ("hugetlb", "thp", "4k") and status["io"] in ("io_uring", "epoll")
    assert len(status["schedulers"]) == 2
    assert str(daemon.pid) in daemon.perch("status")

    def pinned_as_told():
        return all(each["tid"] and (each["cpu"] < 0 or
                                    os.sched_getaffinity(each["tid"]) == {each["cpu"]})
                   for each in daemon.json("status")["schedulers"])

    harness.wait_for(pinned_as_told)


def test_schedulers(daemon):
    assert daemon.json("schedulers", 1) == daemon.json("schedulers") == \
        {"online": 1, "schedulers": 2}
    refused(daemon.run("schedulers", 3), 1, "1 to 2")


def test_ps_is_bounded_and_sorted(daemon):
    daemon.perch("start", PROBE)
    assert daemon.call("probe", "{spawn, 5000}") == "5000"
    done = daemon.run("ps")
    lines = done.stdout.splitlines()
    assert len(lines) == 101 and lines[1].split()[1] == "probe" and "100 of 5001" in done.stderr
    everyone = daemon.rows("ps", "--limit", 100000, "--sort", "memory")
    assert len({row["pid"] for row in everyone}) == 5001
    sizes = [row["memory"] for row in everyone]
    assert sizes == sorted(sizes, reverse=True)
    assert daemon.json("ps", "--limit", 1, "--sort", "reductions")["name"] == "probe"
    assert daemon.json("info", "probe")["behaviour"] == "probe"


def test_a_name_stays_text(daemon):
    name = 'a"\x1b[2J\n\x9bé'
    outputs = [daemon.perch("start", "echo", "--name", name), daemon.perch("ps"),
               daemon.perch("info", name), daemon.perch("workloads"), daemon.perch("ps", "--json"),
               daemon.run("call", name + "?", "x").stderr, daemon.log()]
    assert not any("\x1b" in text or "\x9b" in text for text in outputs)
    assert len(outputs[1].splitlines()) == 2
    assert daemon.json("ps")["name"] == name


def test_failed_calls(daemon):
    daemon.perch("start", PROBE)
    for command in (("call", "nobody", "x"), ("send", "nobody", "x"), ("kill", "nobody"),
                    ("info", "nobody")):
        refused(daemon.run(*command), 1, "no actor is named nobody")
    refused(daemon.run("call", "<0.99999.7>", "x"), 1, "no actor has the pid")
    refused(daemon.run("call", "n" * 5000, "x"), 1, "255")
    refused(daemon.run("call", "probe", "never", "--timeout", 20), 1, "timeout of 20 ms")
    refused(daemon.run("call", "probe", "what"), 1, "no answer to what")
    refused(daemon.run("call", "probe", "{exit, {oh, no}}"), 1, "{oh,no}")


def test_files_that_are_no_module(daemon, folder):
    (folder / "text.so").write_text("no code here\n")
    for module in (folder / "text.so", folder / "absent.so", "absent", f"{folder}/"):
        refused(daemon.run("start", module), 1, module)
        refused(daemon.run("load", module), 1, module)
    refused(daemon.run("start", built("fault/other_abi.so")), 1, "ABI")
    assert daemon.rows("workloads") == []


def test_wrong_usage(folder):
    def perch(*arguments):
        return run(PERCH, "--socket", folder / "none", *arguments)

    refused(perch("call", "echo", "{a, }"), 2, "column 5")
    refused(perch("start", "echo", "[\n1 2]"), 2, "line 2, column 3")
    refused(perch("call", "echo"), 2, "NAME TERM")
    refused(perch("status", "more"), 2, "too many")
    refused(perch("call", "a", "b", "--timeout", "soon"), 2, "--timeout")
    refused(perch("call", "a", "b", "--timeout"), 2, "needs a value")
    refused(perch("ps", "--sort", "age"), 2, "--sort")
    refused(perch("ps", "--wide"), 2, "--wide")
    refused(perch("dance"), 2, "dance")
    refused(perch("status", "--wait", "long"), 2, "--wait")
    refused(perch("status", "--wait", 0), 1, "no daemon", folder / "none")
    assert perch().returncode == 2
    for arguments in (("--schedulers", 0), ("--schedulers", "2x"), ("--dance",), ("more",)):
        refused(run(PERCHD, "--socket", folder / "none", *arguments), 2)


def test_help_and_version():
    overview = output(PERCH, "--help")
    for line in overview.split("Commands:\n")[1].split("\n\n")[0].splitlines():
        name = line.split()[0]
        assert output(PERCH, name, "--help").startswith(f"Usage: perch {name}")
    assert output(PERCHD, "--help").startswith("Usage: perchd")
    assert output(PERCH, "--version").split()[1] == output(PERCHD, "--version").split()[1]


def test_ping(daemon):
    daemon.perch("start", "counter")
    for via in ("shm", "socket"):
        assert daemon.json("ping", "counter", "{add, 1}", "--count", 100, "--via", via)["ns"] > 0
    assert daemon.call("counter", "get") == str(2 * (1 + 10 + 100))
    refused(daemon.run("ping", "nobody"), 1, "no actor is named nobody")


def test_bench():
    result = json.loads(output(PERCH, "--json", "bench", "call", "--scale", "0.001"))
    assert (result["name"], result["ops"]) == ("call", 1000)


harness.main()
