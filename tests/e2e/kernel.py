#!/usr/bin/env python3
"""What the kernel sees of a daemon: the pages under its mailboxes, and its system calls."""

import contextlib
import os
import re
import subprocess
from pathlib import Path

import cgroups
import harness
from harness import PERCH, SOURCE, Daemon, Skip, built, wait_for

POOL = Path("/sys/kernel/mm/hugepages/hugepages-2048kB")


@contextlib.contextmanager
def free_hugepages(count):
    def read(name):
        return int((POOL / name).read_text())

    try:
        # Surplus pages would last if they were counted into the size that is put back.
        before = read("nr_hugepages") - read("surplus_hugepages")
        in_use = read("nr_hugepages") - read("free_hugepages")
        (POOL / "nr_hugepages").write_text(str(in_use + count))
    except OSError as error:
        raise Skip(f"cannot size the pool of hugepages: {error}")
    try:
        if read("free_hugepages") != count:
            raise Skip(f"the kernel does not give exactly {count} free hugepages")
        yield
    finally:
        (POOL / "nr_hugepages").write_text(str(before))


def mailbox_mapping(daemon):
    daemon.perch("start", built("e2e/probe.so"))
    address = int(daemon.call("probe", "{mailbox_address, 0}"))
    smaps = Path(f"/proc/{daemon.pid}/smaps").read_text()
    for mapping in re.split(r"\n(?=[0-9a-f]+-)", smaps):
        start, end = (int(bound, 16) for bound in mapping.split()[0].split("-"))
        if start <= address < end:
            return mapping
    raise AssertionError(f"{address:x} is not mapped")


def test_mailboxes_are_on_hugetlb_pages():
    with free_hugepages(32), Daemon("--schedulers", 2) as daemon:
        mapping = mailbox_mapping(daemon)
        assert re.search(r"KernelPageSize: +2048 kB", mapping) and "memfd:" in mapping, mapping
        assert daemon.json("status")["pages"] == "hugetlb"


def test_an_empty_pool_means_other_pages():
    with free_hugepages(0), Daemon("--schedulers", 2) as daemon:
        assert not re.search(r"KernelPageSize: +2048 kB", mailbox_mapping(daemon))
        assert daemon.json("status")["pages"] in ("thp", "4k")


def test_a_cgroup_with_fewer_hugepages_than_the_pool_means_other_pages():
    """One limit acts when a page is reserved, the other when it is first touched."""
    for kind in "", "rsvd.":
        with free_hugepages(32), cgroups.nested("hugetlb") as (parent, child):
            cgroups.limit(parent, f"hugetlb.2MB.{kind}limit_in_bytes", f"hugetlb.2MB.{kind}max",
                          4 << 20)
            with Daemon("--schedulers", 2, wrapper=cgroups.within(child)) as daemon:
                daemon.perch("start", built("e2e/probe.so"))
                assert daemon.call("probe", "{spawn, 100000}") == "100000"
                assert daemon.json("status")["pages"] in ("thp", "4k")
                assert re.search(r"no hugetlb page \(.*cgroup", daemon.log())
                assert "/memfd:perch-arena" in {name for _, _, name in memfds(daemon.pid)}
                daemon.perch("start", "echo")
                daemon.perch("ping", "echo", "--count", 10)


def test_the_hugepages_unit_gives_back_pages_that_were_in_use(folder):
    def script(*arguments):
        harness.output(SOURCE / "systemd/hugepages", *arguments,
                       env={**os.environ, "RUNTIME_DIRECTORY": str(folder)})

    with free_hugepages(0):
        before = (POOL / "nr_hugepages").read_text()
        script("reserve", 8)
        with Daemon("--schedulers", 2) as daemon:
            daemon.perch("start", "echo")
            script("release")
            script("reserve", 8)
        script("release")
        wait_for(lambda: (POOL / "nr_hugepages").read_text() == before)


def test_no_system_call_for_a_message(folder):
    if harness.SANITIZED:
        raise Skip("a sanitizer makes system calls of its own")
    summary = folder / "summary"
    with Daemon("--schedulers", 2, wrapper=("strace", "-f", "-c", "-o", summary)) as daemon:
        daemon.perch("start", "bench")
        messages = sum(int(re.search(r"ops => (\d+)", daemon.call("bench", request))[1])
                       for request in ("ring", "call", "fanin"))
    calls = int(summary.read_text().splitlines()[-1].split()[3])
    print(f"# {calls} system calls from start to exit, for {messages} messages")
    assert calls * 100 < messages


def memfds(pid):
    lines = Path(f"/proc/{pid}/maps").read_text().splitlines()
    return {(*line.split()[3:5], line.split()[5]) for line in lines if "memfd:" in line}


def test_a_client_shares_one_hugepage_and_no_more():
    with free_hugepages(32), Daemon("--schedulers", 2) as daemon:
        daemon.perch("start", "echo")
        with subprocess.Popen([PERCH, "ping", "echo", "--count", str(2**31 - 1)],
                              env=daemon.env) as client:
            try:
                shared = wait_for(lambda: memfds(client.pid) & memfds(daemon.pid))
                smaps = Path(f"/proc/{client.pid}/smaps").read_text()
            finally:
                client.kill()
        assert [name for _, _, name in shared] == ["/memfd:perch-client"]
        assert re.search(r"perch-client.*\nSize: +2048 kB\nKernelPageSize: +2048 kB", smaps)
        wait_for(lambda: daemon.json("status")["actors"] == 1)


harness.main()
