#!/usr/bin/env python3
"""perchd as a node: its flags, and three nodes in network namespaces that fail and recover."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))

import harness  # noqa: E402
from harness import PERCHD, Daemon, Skip, built, output, refused, run, wait_for  # noqa: E402

TICK_SECONDS = 3
A, B, E = "'a@10.0.0.1'", "'b@10.0.0.2'", "'e@10.0.0.3'"

# Evaluates each line of its input, and prints the value on one line.
SHELL = """(fun Loop() ->
    case io:parse_erl_exprs('') of
        {ok, Exprs, _} ->
            io:format("~0p~n", [catch element(2, erl_eval:exprs(Exprs, []))]), Loop();
        _ -> halt()
    end end)()."""


def cookie(folder, mode=0o600):
    (folder / "cookie").write_text("tasty\n")
    (folder / "cookie").chmod(mode)
    return folder / "cookie"


def test_flags(folder):
    perchd = (PERCHD, "--socket", folder / "socket", "--node")
    refused(run(*perchd, "a@localhost"), 2, "cookie")
    done = run(*perchd, "a@localhost", "--cookie-file", cookie(folder, 0o644))
    assert done.returncode == 1 and "chmod" in done.stderr, done
    for encoding in "utf-8-sig", "utf-16":
        cookie(folder).write_text("tasty\r\n", encoding)
        done = run(*perchd, "a@localhost", "--cookie-file", folder / "cookie")
        assert done.returncode == 1 and "byte-order mark" in done.stderr, done
    done = run(*perchd, "a", "--cookie-file", cookie(folder))
    assert done.returncode != 0 and "NAME@HOST" in done.stderr, done


@contextmanager
def child(*command, **options):
    with subprocess.Popen([str(word) for word in command], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE, text=True, bufsize=1, **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Host:
    """A network namespace without a name, which lasts as long as a process that waits in it."""

    def __init__(self, stack):
        holder = stack.enter_context(child("unshare", "--net", "sh", "-c", "echo; exec cat"))
        holder.stdout.readline()
        self.pid = holder.pid
        self.enter = ("nsenter", f"--net=/proc/{self.pid}/ns/net")
        self.ip("link set lo up")

    def ip(self, *commands):
        output(*self.enter, "ip", "-batch", "-", input="\n".join(commands))


class Cluster:
    """Perch nodes a and b and the Erlang node e, each on a host with its own epmd, and a switch."""

    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        self.switch = Host(stack)
        self.switch.ip("link add br0 type bridge", "link set br0 up")
        self.hosts = {number: self.add_host(number) for number in (1, 2, 3)}
        self.a, self.b = self.start_perch("a", 1), self.start_perch("b", 2)
        self.start_erlang()

    def add_host(self, number):
        host = Host(self.stack)
        self.switch.ip(f"link add p{number} type veth peer name eth0 netns {host.pid}",
                       f"link set p{number} master br0 up")
        host.ip(f"address add 10.0.0.{number}/24 dev eth0", "link set eth0 up")
        self.stack.enter_context(child(*host.enter, "epmd"))
        wait_for(lambda: run(*host.enter, "epmd", "-names").returncode == 0)
        return host

    def start_perch(self, name, number):
        config = self.folder / f"{name}.conf"
        config.write_text(f"[node]\naddress = 10.0.0.{number}\ntick_ms = {TICK_SECONDS * 1000}\n")
        daemon = self.stack.enter_context(Daemon(
            "--config", config, "--schedulers", 2, "--node", f"{name}@10.0.0.{number}",
            "--cookie-file", cookie(self.folder), wrapper=self.hosts[number].enter))
        daemon.perch("start", built("dist/agent.so"))
        return daemon

    def start_erlang(self):
        self.e = self.stack.enter_context(child(
            *self.hosts[3].enter, "erl", "-noshell", "+S", 1, "-name", E.strip("'"), "-setcookie",
            "tasty", "-start_epmd", "false", "-kernel", "net_ticktime", TICK_SECONDS,
            "logger_level", "none", "+sbwt", "none", "+sbwtdcpu", "none", "+sbwtdio", "none",
            "-eval", SHELL))
        assert self.erlang("node()") == E

    def erlang(self, code):
        print(code + ".", file=self.e.stdin)
        return self.e.stdout.readline().strip()

    def check_traffic(self):
        """Every node calls every other."""
        for daemon, other in ((self.a, B), (self.b, A)):
            wait_for(lambda: daemon.call("agent", f"{{call, {{agent, {other}}}, hi}}") == "ok")
            wait_for(lambda: daemon.call(
                "agent", f"{{call, {{rex, {E}}}, {{call, erlang, node, [], user}}}}") == E)
            wait_for(lambda: self.erlang(f"gen_server:call({{agent, {other}}}, hi)") == "ok")

    def watch(self, daemon, node):
        assert daemon.call("agent", "forget") == daemon.call("agent", f"{{watch, {node}}}") == "ok"

    def watch_from_erlang(self, node):
        assert self.erlang(f"monitor(process, {{agent, {node}}}), monitor_node({node}, true)") == "true"

    def await_loss(self, daemon, node):
        wait_for(lambda: all(event in daemon.call("agent", "events") for event in (
            f"{{nodedown,{node}}}", f"process,{{net_kernel,{node}}},noconnection}}")))

    def await_loss_in_erlang(self, node):
        assert self.erlang(f"receive {{nodedown, {node}}} -> ok after 60000 -> error(silence) end,"
                           "receive {'DOWN', _, _, _, R} -> R after 60000 -> x end") == "noconnection"


def start_cluster(stack, folder):
    if not all(map(shutil.which, ("erl", "ip", "unshare", "nsenter"))):
        raise Skip("erl, ip, unshare or nsenter is not installed")
    if run("unshare", "--net", "sh", "-c",
           "ip link add br0 type bridge && ip link add p0 type veth").returncode:
        raise Skip("this user or kernel cannot make network namespaces with a bridge and veth")
    os.environ.pop("ERL_EPMD_PORT", None)
    return Cluster(stack, folder)


def test_three_nodes(folder):
    with ExitStack() as stack:
        cluster = start_cluster(stack, folder)
        cluster.check_traffic()
        for step in (start_a_module, connect_at_once, partition, freeze, kill):
            step(cluster)
            cluster.check_traffic()


def start_a_module(cluster):
    pid = cluster.a.call("agent", f"{{start, {B}, counter}}")
    assert cluster.a.call("agent", f"{{call, {pid}, {{add, 2}}}}") == "42"
    assert cluster.b.call("counter", "get") == "42"
    assert "bare name" in cluster.a.call("agent", f"{{start, {B}, '../counter'}}")
    assert "absent" in cluster.a.call("agent", f"{{start, {B}, absent}}")
    assert "noproc" in cluster.a.call("agent", f"{{start, {E}, counter}}")
    assert cluster.a.call("agent", f"{{link, {pid}}}") == "ok"
    assert cluster.a.call("agent", f"{{call, {pid}, get}}") == "42"
    cluster.b.perch("kill", "counter")
    wait_for(lambda: cluster.a.call("agent", "events") == f"[{{'EXIT',{pid},killed}}]")


def connect_at_once(cluster):
    """At a word from Erlang, each Perch node calls the other, with no connection between them."""
    for _ in range(20):
        cluster.a.call("agent", f"{{disconnect, {B}}}")
        wait_for(lambda: A not in cluster.b.call("agent", "nodes"))
        assert cluster.erlang(
            "[gen_server:wait_response(R, 60000) || R <- "
            "[gen_server:send_request({agent, From}, {call, {net_kernel, To}, {is_auth, From}})"
            f" || {{From, To}} <- [{{{A}, {B}}}, {{{B}, {A}}}]]]") == "[{reply,yes},{reply,yes}]"


def partition(cluster):
    cluster.watch(cluster.a, B)
    cluster.watch(cluster.b, E)
    cluster.watch_from_erlang(B)
    cluster.switch.ip("link set p2 nomaster")
    cluster.await_loss(cluster.a, B)
    cluster.await_loss(cluster.b, E)
    cluster.await_loss_in_erlang(B)
    wait_for(lambda: cluster.erlang(f"net_adm:ping({A})") == "pong")
    cluster.switch.ip("link set p2 master br0")


def freeze(cluster):
    cluster.watch(cluster.a, B)
    cluster.watch_from_erlang(B)
    cluster.b.process.send_signal(signal.SIGSTOP)
    cluster.await_loss(cluster.a, B)
    cluster.await_loss_in_erlang(B)
    cluster.b.process.send_signal(signal.SIGCONT)


def kill(cluster):
    cluster.watch(cluster.a, B)
    cluster.watch_from_erlang(B)
    cluster.b.kill()
    cluster.await_loss(cluster.a, B)
    cluster.await_loss_in_erlang(B)
    cluster.b = cluster.start_perch("b", 2)
    cluster.watch(cluster.a, E)
    cluster.e.kill()
    cluster.await_loss(cluster.a, E)
    cluster.start_erlang()


harness.main()
