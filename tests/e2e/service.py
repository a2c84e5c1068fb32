#!/usr/bin/env python3
"""The daemon's side of systemd's protocols. "make vmtest" runs them under systemd itself."""

import grp
import os
import shutil
import socket
import subprocess
import time

import harness
from harness import PERCH, Daemon, Skip, built, output, refused, run, wait_for

NOBODY = 65534


class Manager:
    """A notification socket."""

    def __init__(self, folder):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(str(folder / "notify"))
        self.socket.settimeout(harness.PATIENCE)
        self.env = {"NOTIFY_SOCKET": str(folder / "notify")}

    def expect(self, state):
        while not (message := self.socket.recv(4096).decode()).startswith(state):
            pass
        return message

    def drain(self):
        self.socket.setblocking(False)
        messages = []
        try:
            while True:
                messages.append(self.socket.recv(4096))
        except BlockingIOError:
            self.socket.settimeout(harness.PATIENCE)
            return messages


def test_it_tells_of_its_start_reload_and_stop(folder):
    manager = Manager(folder)
    (folder / "perchd.conf").write_text("[workload echo]\nmodule = echo\n")
    with Daemon("--config", folder / "perchd.conf", env=manager.env) as daemon:
        assert "STATUS=Workloads: 1 running" in manager.expect("READY=1")
        before = time.monotonic_ns() // 1000
        daemon.perch("reload")
        fields = dict(line.split("=", 1) for line in manager.expect("RELOADING=1").splitlines())
        assert before <= int(fields["MONOTONIC_USEC"]) <= time.monotonic_ns() // 1000
        manager.expect("READY=1")
    manager.expect("STOPPING=1")


def test_the_watchdog_is_fed_only_while_the_schedulers_run(folder):
    manager = Manager(folder)
    (folder / "perchd.conf").write_text("[daemon]\nschedulers = 2\nmax_stand_ins = 0\n")
    with Daemon("--config", folder / "perchd.conf",
                env={**manager.env, "WATCHDOG_USEC": "200000"}) as daemon:
        def complaints():
            manager.drain()
            return daemon.log().count("the watchdog is not fed")

        manager.expect("WATCHDOG=1")
        manager.expect("WATCHDOG=1")
        daemon.perch("start", built("e2e/probe.so"))
        daemon.run("call", "probe", f'{{block, 1, <<"{folder}/release">>}}', "--timeout", 100)
        wait_for(lambda: complaints() >= 0 and
                 any(row["status"] == "running" and row["behaviour"] == "blocker"
                     for row in daemon.rows("ps")))
        seen = complaints()
        wait_for(lambda: complaints() >= seen + 2)
        manager.drain()
        wait_for(lambda: daemon.log().count("is not fed") >= seen + 5)
        assert manager.drain() == []
        (folder / "release").touch()
        manager.expect("WATCHDOG=1")
        manager.socket.close()


def test_socket_activation(folder):
    path = folder / "socket"
    env = {**os.environ, "PERCH_SOCKET": str(path)}
    with subprocess.Popen(["systemd-socket-activate", "--listen", path, "--fdname", "control",
                           *(f"--setenv={name}" for name in env if name.endswith("SAN_OPTIONS")),
                           harness.PERCHD], stderr=subprocess.DEVNULL) as activator:
        try:
            wait_for(lambda: run(PERCH, "start", "echo", env=env).returncode == 0)
            assert output(PERCH, "call", "echo", "hello", env=env) == "hello"
            output(PERCH, "shutdown", env=env)
            assert activator.wait(harness.PATIENCE) == 0 and path.exists()
        finally:
            activator.kill()


def test_a_group_may_control_it(folder):
    if os.geteuid():
        raise Skip("only root can be another user")
    group = grp.getgrgid(1)
    perch = shutil.copy(PERCH, folder)
    folder.chmod(0o755)
    with Daemon("--group", group.gr_name, path=folder / "socket") as daemon:
        def status(*groups):
            return run(perch, "status", env=daemon.env, user=NOBODY, group=NOBODY,
                       extra_groups=groups)

        assert status(2, group.gr_gid).returncode == 0
        refused(status(2), 1, "permission denied")


harness.main()
