#!/usr/bin/env python3
"""The kv example in a real daemon, on both back ends, against real and unruly clients."""

import random
import resource
import shutil
import socket
import struct
import sys
import threading
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))

import harness  # noqa: E402
from harness import BUILD, PATIENCE, SANITIZED, Daemon, Skip, refused, wait_for  # noqa: E402


class Client:
    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")

    def ask(self, request):
        self.socket.sendall(request + b"\r\n")
        return self.line()

    def line(self):
        return self.input.readline().removesuffix(b"\r\n")

    def set(self, key, value, expiry=0):
        return self.ask(b"set %s 0 %d %d\r\n%s" % (key, expiry, len(value), value))

    def get(self, key):
        head = self.ask(b"get " + key)
        if head == b"END":
            return None
        value = self.input.read(int(head.split()[3]) + 2)[:-2]
        assert self.line() == b"END"
        return value

    def stats(self):
        stats, line = {}, self.ask(b"stats")
        while line != b"END":
            stats[line.split()[1].decode()] = line.split()[2].decode()
            line = self.line()
        return stats

    def close(self, reset=False):
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))
        self.input.close()
        self.socket.close()


def start(daemon, settings="", module="kv"):
    daemon.perch("start", module, f"#{{port => 0{settings}}}")
    host, port = daemon.call("kv", "address").strip('<">').split(":")
    assert host == "127.0.0.1"
    return int(port)


def descriptors(daemon):
    return len(list(Path(f"/proc/{daemon.pid}/fd").iterdir()))


def in_threads(count, work):
    """Runs work(0), work(1) and so on at once; all must succeed."""
    finished = []
    threads = [threading.Thread(target=lambda n=n: finished.append(work(n))) for n in range(count)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(finished) == count
    return finished


def test_memccapable_passes_on_both_back_ends():
    if not shutil.which("memccapable"):
        raise Skip("libmemcached-tools is not installed")
    for wrapper in (), (harness.built("port/without_io_uring"),):
        with Daemon("--schedulers", 2, wrapper=wrapper) as daemon:
            if wrapper:
                assert daemon.json("status")["io"] == "epoll" and "seccomp" in daemon.log()
            report = harness.output("memccapable", "-h", "127.0.0.1", "-p", start(daemon), "-a",
                                    "-t", PATIENCE)
            assert "All tests passed" in report, report


def test_expiry_touch_and_delayed_flush(daemon):
    client = Client(start(daemon))
    for key, expiry in (b"past", -1), (b"soon", 1), (b"kept", 1000), (b"old", 40 * 86400):
        assert client.set(key, b"v", expiry) == b"STORED"
    assert client.get(b"past") is client.get(b"old") is None
    assert client.ask(b"touch past 0") == b"NOT_FOUND"
    assert client.ask(b"touch kept 0") == b"TOUCHED"
    wait_for(lambda: client.get(b"soon") is None)
    assert client.set(b"soon", b"v") == b"STORED"
    assert (client.ask(b"gat -1 soon"), client.line(), client.line()) == \
        (b"VALUE soon 0 1", b"v", b"END")
    assert client.get(b"soon") is None and client.get(b"kept") == b"v"
    assert client.ask(b"flush_all 1000") == b"OK" and client.get(b"kept") == b"v"
    assert client.ask(b"flush_all 1") == b"OK"
    wait_for(lambda: client.stats()["bytes"] == "0")
    assert client.get(b"kept") is None


def test_cas_and_incr_lose_no_update(daemon):
    port = start(daemon)
    client = Client(port)
    assert client.set(b"cas", b"0") == client.set(b"incr", b"0") == b"STORED"

    def add(_):
        mine = Client(port)
        mine.socket.sendall(b"incr incr 1 noreply\r\n" * 2000)
        for _ in range(50):
            reply = None
            while reply != b"STORED":
                token, value = mine.ask(b"gets cas").split()[4], b"%d" % (int(mine.line()) + 1)
                assert mine.line() == b"END"
                reply = mine.ask(b"cas cas 0 0 %d %s\r\n%s" % (len(value), token, value))

    in_threads(4, add)
    assert (client.get(b"cas"), client.get(b"incr")) == (b"200", b"8000")


def test_memory_stays_within_its_limit(daemon):
    port = start(daemon, ", memory => 1000000")

    def fill(number):
        mine = Client(port)
        for index in range(500):
            assert mine.set(b"%d-%d" % (number, index), bytes(index * 10)) == b"STORED"

    in_threads(4, fill)
    client = Client(port)
    stats = client.stats()
    assert 900_000 < int(stats["bytes"]) <= 1_000_000, stats
    assert int(stats["curr_items"]) + int(stats["evictions"]) == 2000
    assert client.set(b"huge", bytes(1 << 20)) == b"SERVER_ERROR out of memory"
    assert client.ask(b"flush_all") == b"OK" and client.stats()["bytes"] == "0"


def test_bad_input_gets_an_error_and_harms_nobody(daemon):
    refused(daemon.run("start", "kv", "#{prot => 1}"), 1, "bad_settings")
    refused(daemon.run("start", "kv", "#{socket => none}"), 1, "cannot_listen", "none")
    port = start(daemon)
    refused(daemon.run("start", "kv", f"#{{port => {port}}}", "--name", "second"), 1, "in use")
    client, largest = Client(port), random.Random(1).randbytes(1 << 20)
    assert client.set(b"k", largest) == b"STORED"
    assert client.set(b"k", b"delete k\r\n" * 300_000).startswith(b"SERVER_ERROR object too large")
    assert client.ask(b"append k 0 0 1\r\nx").startswith(b"SERVER_ERROR object too large")
    assert client.set(b"k" * 251, b"delete k").startswith(b"CLIENT_ERROR")
    assert client.ask(b"set k 0 0 3\r\nabcde") == b"CLIENT_ERROR bad data chunk"
    assert client.line() == client.ask(b"get") == client.ask(b"bogus") == b"ERROR"
    for line in b"set k 0 0 -1", b"incr k 1", b"incr k 18446744073709551616", b"delete k 5":
        assert client.ask(line).startswith(b"CLIENT_ERROR"), line
    assert client.ask(b"get" + b" missing" * 50_000) == b"END"

    words = b"set get cas gat incr append touch j noreply 0 1 -1 99999999999 \r\n \n \0".split(b" ")
    noise = random.Random(2)
    for _ in range(20):
        other = Client(port)
        other.socket.sendall(b" ".join(noise.choices(words, k=500)))
        other.socket.shutdown(socket.SHUT_WR)
        other.input.read()
    assert client.get(b"k") == largest
    assert daemon.json("workloads")["restarts"] == 0 and "crash" not in daemon.log()


def test_a_client_that_does_not_read_holds_little(daemon):
    port = start(daemon)
    slow, value = Client(port), bytes(range(250)) * 4
    assert slow.set(b"k", value) == b"STORED"
    slow.socket.sendall(b"get k\r\n" * 30_000 + b"set last 0 0 1\r\nx\r\n")
    wait_for(lambda: any(row["status"] == "send" for row in daemon.rows("ps")))
    assert Client(port).get(b"last") is None
    reply = b"VALUE k 0 1000\r\n" + value + b"\r\nEND\r\n"
    assert slow.input.read(len(reply) * 30_000) == reply * 30_000
    assert slow.line() == b"STORED"


def test_ten_thousand_connections_leave_nothing_behind(daemon):
    count = 1000 if SANITIZED else 10_000
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if most < count + 100:
        raise Skip(f"the host allows {most} descriptors")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE, (most, most))
    port = start(daemon)
    actors, before = daemon.json("status")["actors"], descriptors(daemon)
    clients = [Client(port) for _ in range(count)]
    for number, client in enumerate(clients):
        client.socket.sendall(b"set %d 0 0 5\r\n%05d\r\n" % (number, number))
    for number, client in enumerate(clients):
        assert client.line() == b"STORED" and client.get(b"%d" % number) == b"%05d" % number
    for number, client in enumerate(clients):
        client.close(reset=number % 2)
    wait_for(lambda: descriptors(daemon) <= before and daemon.json("status")["actors"] <= actors)


def test_an_upgrade_under_load_drops_no_connection(daemon, folder):
    module = Path(shutil.copy(BUILD / "modules/kv.so", folder))
    port, upgraded = start(daemon, module=module), threading.Event()

    def work(number):
        if not number:
            try:
                for patch in b"1", b"2", b"3":
                    module.write_bytes((BUILD / "modules/kv.so").read_bytes().replace(
                        b"1.5.3-perch", b"1.6.%s-perch" % patch))
                    daemon.perch("load", module)
            finally:
                upgraded.set()
            return
        client, key, count = clients[number - 1], b"key%d" % number, 0
        assert client.set(key, b"0") == b"STORED"
        while not upgraded.is_set():
            count += 1
            assert client.ask(b"incr %s 1" % key) == b"%d" % count
            assert client.set(b"other", b"x" * 2000) == b"STORED"
        wait_for(lambda: client.ask(b"version").startswith(b"VERSION 1.6.3"))

    clients = [Client(port) for _ in range(8)]
    in_threads(len(clients) + 1, work)
    assert Client(port).ask(b"version").startswith(b"VERSION 1.6.3")


def test_the_schedulers_never_poll_with_io_uring(folder):
    if SANITIZED or not shutil.which("strace") or harness.run("strace", "true").returncode:
        raise Skip("strace cannot be used here")
    calls = "/^(p?poll|p?select6?|epoll_.*|io_uring_enter)$"
    with Daemon("--schedulers", 2, wrapper=("strace", "-f", "--seccomp-bpf", "-e", f"trace={calls}",
                                            "-o", folder / "trace")) as daemon:
        status = daemon.json("status")
        if status["io"] != "io_uring":
            raise Skip("the host forbids io_uring")
        port = start(daemon)
        begin = len((folder / "trace").read_text().splitlines())
        for client in [Client(port) for _ in range(4)]:
            assert all(client.set(b"k", b"v") == b"STORED" for _ in range(50))
            client.close()
        lines = (folder / "trace").read_text().splitlines()[begin:]
    polls = [line for line in lines if "poll" in line or "select" in line]
    assert sum("io_uring_enter" in line for line in lines) >= 200
    # The threads of the control socket may still be parting from the last command.
    assert len(polls) < 10, polls
    assert not {int(line.split()[0]) for line in polls} & {s["tid"] for s in status["schedulers"]}


if __name__ == "__main__":
    harness.main()
