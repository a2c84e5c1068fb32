#!/usr/bin/env python3
"""Scheduling in a real daemon: its share of the machine, and stuck handlers."""

import contextlib
import itertools
import os
import socket
import sys
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))
import cgroups
import harness
from harness import Daemon, Skip, wait_for

CPUS = sorted(os.sched_getaffinity(0))


def configured(folder, *lines):
    (folder / "perchd.conf").write_text("\n".join(("[daemon]", *lines, "")))
    return Daemon("--config", folder / "perchd.conf")


def schedulers(daemon):
    def staffed():
        found = daemon.json("status")["schedulers"]
        return all(each["tid"] for each in found) and found

    return wait_for(staffed)


def need_two_cpus():
    if len(CPUS) < 2:
        raise Skip("there is only one CPU")


def test_the_count_follows_affinity():
    with Daemon(wrapper=("taskset", "-c", CPUS[-1])) as daemon:
        assert [each["cpu"] for each in schedulers(daemon)] == [CPUS[-1]]
        assert "1 scheduler, pinned" in daemon.log()


def test_the_count_follows_a_quota_on_its_group_or_the_parent():
    need_two_cpus()
    for (percent, count), depth in itertools.product(((50, 1), (150, 2)), (0, 1)):
        with cgroups.nested("cpu") as groups:
            cgroups.limit(groups[depth], "cpu.cfs_quota_us", "cpu.max", percent * 1000)
            with Daemon(wrapper=cgroups.within(groups[1])) as daemon:
                assert len(schedulers(daemon)) == count
                assert count == len(CPUS) or f"CPU quota is {percent}%" in daemon.log()


def test_the_count_follows_a_cpuset():
    need_two_cpus()
    with cgroups.nested("cpuset") as groups:
        for group in groups:
            cgroups.limit(group, "cpuset.mems", "cpuset.mems",
                          (group.parent / "cpuset.mems").read_text())
            cgroups.limit(group, "cpuset.cpus", "cpuset.cpus", CPUS[-1])
        with Daemon(wrapper=cgroups.within(groups[1])) as daemon:
            assert [each["cpu"] for each in schedulers(daemon)] == [CPUS[-1]]
            assert "allows 1 CPU" in daemon.log()


def test_pinning_can_be_set_or_turned_off(folder):
    with configured(folder, f"cpus = {CPUS[-1]}", "schedulers = 2", "pinning = yes") as daemon:
        assert [each["cpu"] for each in schedulers(daemon)] == [CPUS[-1]] * 2
    with configured(folder, "schedulers = 1", "pinning = no") as daemon:
        (only,) = schedulers(daemon)
        assert only["cpu"] < 0 and sorted(os.sched_getaffinity(only["tid"])) == CPUS


def test_small_daemons_do_not_pile_onto_one_core():
    """Two would do, were there no other runtimes on the machine to be evened out with."""
    need_two_cpus()
    used = set()
    with contextlib.ExitStack() as daemons:
        for _ in range(12):
            used.add(schedulers(daemons.enter_context(Daemon("--schedulers", 1)))[0]["cpu"])
            if len(used) == 2:
                return
    assert False, used


def jam(daemon, **requests):
    for name in requests:
        daemon.perch("start", "misbehave", "--name", name)
    for name, request in requests.items():
        daemon.perch("send", name, request)
        wait_for(lambda: f"{name}: a handler is stuck" in daemon.log())


def test_sockets_and_actors_go_on_beside_stuck_handlers():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = probe.getsockname()
    with Daemon("--schedulers", 1) as daemon:
        daemon.perch("start", "kv", f"#{{port => {address[1]}}}")
        daemon.perch("start", "misbehave")
        with socket.create_connection(address, harness.PATIENCE) as client:
            jam(daemon, spinner="spin", sleeper="{sleep, 600000}")
            client.sendall(b"get nothing\r\n")
            assert client.recv(100) == b"END\r\n"
        assert daemon.call("misbehave", "ping") == "pong"
        assert daemon.call("misbehave", "{sleep, 50}") == "ok"
        assert daemon.log().count("spinner: a handler is stuck") == 1


def test_the_control_socket_names_the_culprits_at_the_cap(folder):
    with configured(folder, "schedulers = 1", "max_stand_ins = 1") as daemon:
        jam(daemon, spinner="spin", sleeper="{sleep, 600000}")
        assert daemon.json("status")["stuck"] == 2
        running = {row["name"] for row in daemon.rows("ps") if row["status"] == "running"}
        assert running == {"spinner", "sleeper"}
        assert daemon.json("info", "spinner")["module"] == "misbehave"
        wait_for(lambda: "spin (misbehave.c:" in daemon.perch("info", "spinner"))
        wait_for(lambda: "nanosleep" in daemon.perch("info", "sleeper"))


harness.main()
