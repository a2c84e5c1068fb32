#!/usr/bin/env python3
"""The soak: two daemons under messages, tables, connections, crashes, upgrades and migrations.

It goes in rounds. Each ends at rest, where the books must balance and the actors, tables, threads
and descriptors must be no more than at first. Memory at rest must be level over the run.

With a number of seconds it is "make soak". Without, it is a test of two short and gentle rounds.
"""

import argparse
import contextlib
import itertools
import os
import re
import socket
import statistics
import struct
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))
import harness
from harness import Daemon, built

SCHEDULERS, STAND_INS = 3, 2
# An overflow leaves a whole stack resident, until all that are pooled are. Small ones hide less.
STACK_SIZE = "256K" if harness.SANITIZED else "64K"
ROUND_SECONDS = 10
MIN_ROUNDS = 12
MIB = 1 << 20
BALANCES = (("sent", "received"), ("bursts", "bursts_answered"), ("timers_set", "timers_fired"),
            ("increments", "counted"), ("rows_put", "rows_taken"), ("dialled", "accepted"),
            ("accepted", "hung_up"), ("frames_sent", "frames_echoed"), ("crashes", "restarts"))
# Threads that stay after their work, up to a limit. Those named iou-* are the kernel's own.
POOLS = {"perch-sched": SCHEDULERS + STAND_INS, "perch-io": 32}
# How far each may rise. Pools and partly used pages account for that much.
SLACK = {"arena": 8 * MIB, "malloc": MIB, "resident": 32 * MIB, "mappings": 64}


def settle(look):
    """Waits until look() has no complaint."""
    deadline = time.monotonic() + harness.PATIENCE
    while complaint := look():
        assert time.monotonic() < deadline, complaint
        time.sleep(0.05)


class Node:
    def __init__(self, stack, folder, number, port):
        self.name = f"'soak@127.0.0.{number + 1}'"
        self.saved = folder / f"{number}.table"
        config = folder / f"{number}.conf"
        config.write_text(
            f"[daemon]\nschedulers = {SCHEDULERS}\nmax_stand_ins = {STAND_INS}\n"
            f"stack_size = {STACK_SIZE}\n"
            f"[node]\nname = {self.name}\naddress = 127.0.0.{number + 1}\nport = {port}\n"
            "epmd = no\ncookie_file = cookie\nsetup_ms = 60000\ntick_ms = 600000\n")
        self.daemon = stack.enter_context(Daemon("--config", config))
        self.proc = Path(f"/proc/{self.daemon.pid}")
        self.daemon.perch("start", built("soak/mill.so"), number, "--restart", "temporary")
        self.daemon.perch("start", "echo")
        self.address = self.daemon.call("listener_0", "address").strip("'").split(":")
        self.books = Counter()

    def tell(self, request):
        """The sum of the books of its actors and of what was done to it from here."""
        books = self.books.copy()
        for entry, count in re.findall(r"(\w+) => (-?\d+)", self.daemon.call("mill", request)):
            books[entry] += int(count)
        return books

    def upgrade(self):
        """On a loaded machine it may run out of time, which must do no more harm than a refusal."""
        while (done := self.daemon.run("load", built("soak/mill.so"))).returncode:
            assert "did not return in time" in done.stderr, done
            self.books["upgrades_too_slow"] += 1
            assert self.books["upgrades_too_slow"] < 10 + self.books["upgrades"], done
        self.books["upgrades"] += 1

    def fail_to_upgrade(self):
        self.daemon.call("mill", "{refuse_upgrade, true}")
        done = self.daemon.run("load", built("soak/mill.so"))
        self.daemon.call("mill", "{refuse_upgrade, false}")
        if done.returncode:
            assert "stays as it was" in done.stderr, done
            self.books["upgrades_refused"] += 1
        else:
            # The mill was late in leaving its handler, and was left behind.
            self.upgrade()

    def change_schedulers(self):
        self.books["scheduler_changes"] += 1
        self.daemon.perch("schedulers", SCHEDULERS - self.books["scheduler_changes"] % SCHEDULERS)

    def dial_and_reset(self):
        frame = struct.pack(">I", 1000) + os.urandom(1000)
        with socket.create_connection(self.address, harness.PATIENCE) as client:
            client.sendall(frame)
            with client.makefile("rb") as echo:
                assert echo.read(len(frame)) == frame
            client.sendall(frame[:500])
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.books.update(dialled=1, frames_sent=1)

    def call_as_client(self):
        row = self.daemon.json("ping", "echo", "--via", "shm", "--count", 20)
        self.books["client_calls"] += row["calls"]

    def save_table(self):
        self.daemon.perch("table", "save", "ordered_set", self.saved)

    def look_inside(self):
        self.daemon.perch("ps", "--sort", "memory")
        self.daemon.perch("info", "teller_0")

    def chores(self):
        return (self.upgrade, self.change_schedulers, self.dial_and_reset, self.call_as_client,
                self.save_table, self.fail_to_upgrade, self.look_inside, self.change_schedulers)

    def holdings(self):
        """What it must not have more of at rest than it had before any work."""
        threads = Counter()
        for task in (self.proc / "task").iterdir():
            with contextlib.suppress(OSError):
                threads[(task / "comm").read_text().strip()] += 1
        for name, most in POOLS.items():
            assert threads.pop(name, 0) <= most, f"over {most} threads named {name}"
        return Counter(
            threads=sum(count for name, count in threads.items() if not name.startswith("iou-")),
            descriptors=len(os.listdir(self.proc / "fd")),
            actors=self.daemon.json("status")["actors"],
            tables=len(self.daemon.rows("table", "ls")),
            versions=sum(row["versions"] for row in self.daemon.rows("modules")))

    def memory(self):
        status = self.daemon.json("status")
        resident = re.search(r"VmRSS:\s+(\d+)", (self.proc / "status").read_text())
        return Counter(arena=status["memory_used"], malloc=int(self.daemon.call("mill", "malloc")),
                       resident=int(resident[1]) * 1024 + status["memory_hugetlb"],
                       mappings=(self.proc / "maps").read_text().count("\n"))


class Soak:
    def __init__(self, stack):
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="perch-")))
        (folder / "cookie").touch(0o600)
        (folder / "cookie").write_text(os.urandom(16).hex())
        # Bound but not listening, it keeps the number from others and lets the daemons have it.
        holder = stack.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        self.nodes = [Node(stack, folder, number, holder.getsockname()[1]) for number in (0, 1)]
        self.books = Counter()
        # Every chore comes up, on one node or the other, before any is repeated.
        first, second = (node.chores() for node in self.nodes)
        self.chores = itertools.cycle(first[::2] + second[1::2] + second[::2] + first[1::2])
        self.at_first = self.held = self.holdings()

    def tell(self, request):
        return sum((node.tell(request) for node in self.nodes), Counter())

    def imbalance(self):
        self.books = self.tell("books")
        return [f"{self.books[a]} {a}, but {self.books[b]} {b}" for a, b in BALANCES
                if self.books[a] != self.books[b]]

    def holdings(self):
        return sum((node.holdings() for node in self.nodes), Counter())

    def surplus(self):
        self.held = self.holdings()
        return [f"{more} more {name} than at first"
                for name, more in (self.held - self.at_first).items()]

    def round(self, pace, seconds, min_chores=1):
        first, second = (node.daemon for node in self.nodes)
        assert first.call("mill", f"{{connect, {self.nodes[1].name}}}") == "0"
        self.tell(pace)
        deadline = time.monotonic() + seconds
        for done, chore in enumerate(self.chores, 1):
            chore()
            if done >= min_chores and time.monotonic() > deadline:
                break
            time.sleep(0.02)
        self.tell("halt")
        settle(self.imbalance)
        assert second.call("mill", f"{{disconnect, {self.nodes[0].name}}}") == "0"
        settle(lambda: first.json("status")["nodes"] or second.json("status")["nodes"])
        settle(self.surplus)

    def memory(self):
        return sum((node.memory() for node in self.nodes), Counter())


def show(name, value):
    return f"{value:.0f}" if name == "mappings" else f"{value / MIB:.1f} MiB"


def judge_memory(samples):
    """Compares the last quarter of the run with the second; the first fills the pools."""
    quarter = len(samples) // 4
    risen = []
    for name, slack in SLACK.items():
        early, late = (statistics.median(sample[name] for sample in part)
                       for part in (samples[quarter:2 * quarter], samples[-quarter:]))
        print(f"{name:20}{show(name, early):>16} early, {show(name, late)} late, "
              f"{show(name, slack)} allowed between")
        if late > early + slack:
            risen.append(name)
    assert not risen, f"not level: {', '.join(risen)}"


def run(seconds):
    with contextlib.ExitStack() as stack:
        soak, samples, start = Soak(stack), [], time.monotonic()
        while (elapsed := time.monotonic() - start) < seconds or len(samples) < 4:
            soak.round("run", min(ROUND_SECONDS, seconds / MIN_ROUNDS))
            samples.append(soak.memory())
            print(f"{time.monotonic() - start:4.0f} s  {soak.books['received']:,} messages  "
                  + "  ".join(f"{name} {show(name, samples[-1][name])}" for name in SLACK),
                  flush=True)
        print(f"\nIn {elapsed:.0f} s and {len(samples)} rounds, both daemons together:")
        for entry, count in sorted(soak.books.items()):
            print(f"{entry:20}{count:16,}")
        for name, count in soak.held.items():
            print(f"{name:20}{soak.at_first[name]:16} at first, {count} at last")
        judge_memory(samples)
    print("The soak has passed.")


def test_the_books_balance_and_nothing_is_left_over():
    with contextlib.ExitStack() as stack:
        soak = Soak(stack)
        needed = {"sent_abroad", "moves", "upgrades", "client_calls", *itertools.chain(*BALANCES)}
        soak.round("stroll", 1, min_chores=len(soak.nodes[0].chores()))
        settle(lambda: soak.round("stroll", 0.5) or needed - set(soak.books))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=float, nargs="?")
    if length := parser.parse_args().seconds:
        run(length)
    else:
        harness.main()
