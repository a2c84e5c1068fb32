#!/usr/bin/env python3
"""The control socket: its file, its limits, bad input, and answers from a daemon in trouble."""

import os
import random
import shutil
import signal
import socket
import struct
import subprocess
from pathlib import Path

import harness
from harness import PATIENCE, PERCH, PERCHD, Daemon, built, refused, run, wait_for

PROBE = built("e2e/probe.so")
NOBODY = 65534
CONNECTIONS_MAX = 256


def atom(name):
    return bytes([119, len(name)]) + name.encode()


def binary(text):
    return b"m" + struct.pack(">I", len(text)) + text.encode()


def frame(body, version=1):
    return b"PC" + struct.pack(">BBI", version, 0, len(body)) + body


def request(command, **arguments):
    pairs = b"".join(atom(key) + value for key, value in arguments.items())
    return frame(b"\x83h\x02" + atom(command) + b"t" + struct.pack(">I", len(arguments)) + pairs)


def answer(connection):
    header = connection.recv(8, socket.MSG_WAITALL)
    return connection.makefile("rb").read(struct.unpack(">I", header[4:])[0]) if header else b""


def exchange(daemon, data):
    with daemon.connect() as connection:
        connection.sendall(data)
        connection.shutdown(socket.SHUT_WR)
        return answer(connection)


ENDLESS_CALL = request("call", actor=binary("probe"), term=atom("never"),
                       timeout=b"b" + struct.pack(">i", -1))


def test_a_second_daemon_is_refused(daemon):
    refused(run(PERCHD, env=daemon.env), 1, "another daemon", daemon.path)
    assert daemon.json("status")["pid"] == daemon.pid


def test_a_command_waits_for_a_daemon_that_is_starting(folder):
    path = folder / "socket"
    command = [PERCH, "status", "--socket", path, "--wait", str(harness.PATIENCE * 1000)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as early:
        wait_for(lambda: early.poll() is not None or "\nState:\tS" in
                 Path(f"/proc/{early.pid}/status").read_text())
        with Daemon(path=path) as daemon:
            assert str(daemon.pid) in early.communicate()[0] and early.returncode == 0


def test_a_stale_socket_is_replaced_and_a_file_is_not(folder):
    path = folder / "socket"
    with Daemon(path=path) as daemon:
        daemon.kill()
        refused(daemon.run("status"), 1, "no daemon")
    with Daemon(path=path):
        assert path.stat().st_mode & 0o777 == 0o600
    path.write_text("precious")
    refused(run(PERCHD, "--socket", path), 1, "no socket")
    assert path.read_text() == "precious"
    refused(run(PERCHD, "--socket", folder / ("x" * 200)), 1, "too long")


def test_a_signal_stops_it_in_order(daemon):
    daemon.perch("start", PROBE)
    with daemon.connect(), daemon.connect() as waiting:
        waiting.sendall(ENDLESS_CALL)
        daemon.process.send_signal(signal.SIGTERM)
        assert daemon.process.wait(PATIENCE) == 0
    assert "probe ends: shutdown" in daemon.log() and not daemon.path.exists()


def test_another_user_is_refused(daemon):
    if os.geteuid():
        raise harness.Skip("only root can be another user")
    perch = shutil.copy(PERCH, daemon.folder)
    daemon.folder.chmod(0o755)
    for mode, cause in ((0o600, "permission denied at"), (0o666, "belongs to another user")):
        daemon.path.chmod(mode)
        refused(run(perch, "status", env=daemon.env, user=NOBODY, group=NOBODY, extra_groups=[]),
                1, cause)


def test_bad_frames_get_their_cause(daemon):
    for data, cause in ((b"GET / HT", b"not Perch's"),
                        (frame(b"", version=9), b"another version"),
                        (b"PC\1\0\xff\xff\xff\xff", b"64 MiB"),
                        (request("status")[:-1], b"closed"),
                        (frame(b"\x83\xff"), b"bad request"),
                        (frame(b"\x83j"), b"malformed"),
                        (request("dance"), b"does not know the request dance"),
                        (request("ps"), b"limit"),
                        (request("call", actor=atom("x")), b"error")):
        assert cause in exchange(daemon, data), data


def test_damaged_requests_harm_nothing(daemon):
    daemon.perch("start", "echo")
    dice = random.Random(1)
    whole = request("call", actor=binary("echo"), term=b"h\x02a\x01j", timeout=b"a\xff")
    for _ in range(300):
        data = bytearray(whole)
        data[dice.randrange(8, len(data))] = dice.randrange(256)
        assert exchange(daemon, data).startswith(b"\x83h\x02")
    assert daemon.call("echo", "well") == "well"


def test_the_connection_limit_and_abandoned_calls(daemon):
    daemon.perch("start", PROBE)
    connections = []
    while len(connections) < CONNECTIONS_MAX:
        connection = daemon.connect()
        connection.sendall(request("schedulers"))
        if b"online" in answer(connection):
            connections.append(connection)
    refused(daemon.run("status"), 1, "256 connections")
    for connection in connections:
        connection.sendall(ENDLESS_CALL)
        connection.close()
    wait_for(lambda: daemon.run("status").returncode == 0)
    assert daemon.json("status")["actors"] == 1


def test_it_answers_with_a_full_actor_table(folder):
    (folder / "perchd.conf").write_text("[daemon]\nmax_actors = 1024\n")
    with Daemon("--config", folder / "perchd.conf") as daemon:
        daemon.perch("start", PROBE)
        made = int(daemon.call("probe", "{spawn, 2000}"))
        assert made < 1024 and daemon.json("status")["actors"] == made + 1


def test_it_answers_with_a_full_atom_table(daemon):
    if harness.SANITIZED:
        raise harness.Skip("a million atoms take too long under a sanitizer")
    daemon.perch("start", PROBE)
    daemon.perch("start", "misbehave")
    assert daemon.call("misbehave", "ping") == "pong"
    assert int(daemon.call("probe", "use_up_atoms")) > 1_000_000
    refused(daemon.run("call", "probe", "unheard_of"), 1, "atom")
    assert daemon.json("status")["actors"] == len(daemon.rows("ps")) == 2
    assert daemon.json("info", "probe")["module"] == "probe"
    refused(daemon.run("call", "probe", "never", "--timeout", 1), 1, "timeout")
    refused(daemon.run("call", "misbehave", "segv", "--timeout", "infinity"), 1, "{crash,segv}")
    assert daemon.call("misbehave", "ping") == "pong"
    assert [row["restarts"] for row in daemon.rows("workloads")] == [0, 1]
    assert daemon.json("metrics")["schedulers"] and daemon.rows("modules")
    for order in "mailbox", "memory", "reductions":
        daemon.perch("ps", "--sort", order)
    daemon.perch("schedulers", 1)
    daemon.perch("table", "new", "probe", "--type", "ordered_set")
    daemon.perch("table", "save", "probe", daemon.folder / "saved")
    daemon.perch("table", "ls")
    daemon.perch("send", "probe", "ok", "--cast")
    daemon.perch("kill", "probe")
    daemon.perch("stop", "misbehave")
    daemon.perch("start", "misbehave", "--restart", "transient")
    daemon.perch("load", "misbehave")


def test_it_outlasts_a_lack_of_descriptors():
    with Daemon("--schedulers", 2, wrapper=("prlimit", "--nofile=40")) as daemon:
        daemon.perch("start", "echo")
        connections = [daemon.connect() for _ in range(40)]
        wait_for(lambda: len(os.listdir(f"/proc/{daemon.pid}/fd")) >= 40 - 8)
        for connection in connections:
            connection.sendall(request("schedulers"))
        for connection in connections:
            assert b"online" in answer(connection)
            connection.close()
        assert daemon.call("echo", "here") == "here"


def test_a_limit_on_file_size_is_an_error_and_no_signal():
    with Daemon("--schedulers", 2, wrapper=("prlimit", "--fsize=4096")) as daemon:
        refused(daemon.run("start", "echo"), 1, "too large")


def test_it_answers_with_every_thread_stuck(daemon):
    release = daemon.folder / "release"
    daemon.perch("start", PROBE)
    daemon.perch("start", "echo")
    with subprocess.Popen([PERCH, "call", "probe", f'{{block, 200, <<"{release}">>}}'],
                          env=daemon.env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        wait_for(lambda: daemon.json("status")["stuck"] == 2 + 64)
        running = [row for row in daemon.rows("ps", "--limit", 300) if row["status"] == "running"]
        assert len(running) == 2 + 64
        assert daemon.json("info", running[0]["pid"])["status"] == "running"
        refused(daemon.run("call", "echo", "x", "--timeout", 50), 1, "timeout")
        release.touch()
        assert daemon.call("echo", "back") == "back"


harness.main()
