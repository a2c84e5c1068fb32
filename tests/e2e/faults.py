#!/usr/bin/env python3
"""Crashes, restarts and upgrades, as an operator sees them."""

import shutil

import harness
from harness import built, refused, wait_for


def test_each_misbehaviour_is_a_restart(daemon):
    daemon.perch("start", "counter", "7")
    daemon.perch("start", "misbehave")
    reasons = {"segv": "{crash,segv}", "overflow": "{crash,stack_overflow}",
               "abort": "{crash,abort}", "hoard": "heap_limit"}
    for request, reason in reasons.items():
        refused(daemon.run("call", "misbehave", request, "--timeout", "infinity"), 1, reason)
        assert daemon.call("misbehave", "ping") == "pong"
    assert [row["restarts"] for row in daemon.rows("workloads")] == [0, len(reasons)]
    assert daemon.call("counter", "get") == "7"
    wait_for(lambda: "at segv (misbehave.c:" in daemon.log())


def test_a_spinner_is_shown_and_killed(daemon):
    daemon.perch("start", "misbehave")
    daemon.perch("send", "misbehave", "spin")
    wait_for(lambda: "spin (misbehave.c:" in daemon.perch("info", "misbehave"))
    daemon.perch("kill", "misbehave")
    assert daemon.call("misbehave", "ping") == "pong"
    wait_for(lambda: daemon.json("modules")["actors"] == 1)


def test_a_failed_workload_leaves_the_others(daemon):
    daemon.perch("start", "echo")
    daemon.perch("start", "misbehave", "--restart", "temporary")
    refused(daemon.run("call", "misbehave", "segv", "--timeout", "infinity"), 1, "segv")
    assert [row["state"] for row in daemon.rows("workloads")] == ["running", "failed"]
    assert daemon.call("echo", "here") == "here"


def test_a_refused_upgrade_says_why(daemon, folder):
    path = folder / "tally.so"
    shutil.copyfile(built("fault/tally.so"), path)
    daemon.perch("start", path, "willing")
    daemon.perch("start", path, "stubborn", "--name", "mule")
    shutil.copyfile(built("fault/tally_wide.so"), path)
    refused(daemon.run("load", path), 1, "mule", "upgrade callback")
    assert daemon.call("tally", "get") == "{1,0,{willing,1}}"
    daemon.perch("stop", "mule")
    daemon.perch("load", path)
    assert daemon.call("tally", "get") == "{40,0,{willing,40}}"


harness.main()
