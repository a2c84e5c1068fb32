#!/usr/bin/env python3
"""The package under a real systemd, on Linux 6.1 with two NUMA nodes. It runs as root in the VM."""

import json
import os
import re
import shutil
import signal
import socket
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))
import harness
from harness import built, output, refused, run, wait_for

harness.PATIENCE = 600
CONF_D = Path("/etc/perch/conf.d")
UNITS = Path("/etc/systemd/system")
IO_URING_ENTER = "426"
WORKLOADS = """\
[daemon]
max_stand_ins = 2

[workload hits]
module = counter
argument = 40

[workload cache]
module = kv
argument = #{socket => cache}

[workload probe]
module = /opt/probe.so

[workload books]
module = /opt/ledger.so
argument = rows
save_tables = rows
save_interval = 1s
"""


def systemctl(*arguments):
    return output("systemctl", *arguments)


def show(name, unit="perchd"):
    return systemctl("show", "--value", "--property", name, unit)


def call(name, term):
    return output("perch", "call", name, term, "--timeout", "infinity")


def status():
    return json.loads(output("perch", "status", "--json"))


def as_user(name, script):
    return run("runuser", "--login", name, "--command", script)


def store_and_await_save(key):
    call("books", f"{{{key}, kept}}")
    saved = Path("/var/lib/perch/rows.table")
    wait_for(lambda: saved.exists() and key.encode() in saved.read_bytes())


def await_successor(pid):
    wait_for(lambda: show("MainPID") not in ("0", str(pid)) and show("ActiveState") == "active")


def ask_cache():
    with socket.create_connection(("127.0.0.1", 211), harness.PATIENCE) as connection:
        connection.sendall(b"set k 0 0 2\r\nhi\r\nget k\r\nquit\r\n")
        return connection.makefile("rb").read()


def test_the_package_installs_and_starts_the_service():
    assert os.uname().release.startswith("6.1.") and os.listdir("/sys/class/net") == ["lo"]
    output("dpkg", "--install", "/perch.deb")
    assert show("ActiveState") == "active" and show("UnitFileState") == "enabled"
    assert output("stat", "--format=%U", f"/proc/{status()['pid']}") == "perch"


def test_the_unit_hosts_configured_workloads():
    for module in ("probe", "ledger"):
        shutil.copy(built(f"e2e/{module}.so"), "/opt")
    (CONF_D / "test.conf").write_text(WORKLOADS)
    (UNITS / "cache.socket").write_text("[Socket]\nListenStream=127.0.0.1:211\n"
                                        "FileDescriptorName=cache\nService=perchd.service\n")
    systemctl("stop", "perchd")
    systemctl("daemon-reload")
    systemctl("start", "perch-hugepages", "cache.socket")
    systemctl("start", "perchd")
    assert show("StatusText").startswith("Workloads: 4 running, 0 failed")
    assert call("hits", "{add, 2}") == "42"
    assert ask_cache() == b"STORED\r\nVALUE k 0 2\r\nhi\r\nEND\r\n"


def test_it_is_hardened_yet_pinned_and_on_io_uring():
    done = run("systemd-analyze", "verify", "--man=no", *Path("/usr/lib/systemd/system").glob("perch*"))
    assert (done.returncode, done.stdout + done.stderr) == (0, ""), done
    print("#", output("systemd-analyze", "security", "--threshold=20", "perchd").splitlines()[-1])
    now = status()
    assert "Seccomp:\t2" in Path(f"/proc/{now['pid']}/status").read_text()
    assert now["io"] == "io_uring" and sorted(each["cpu"] for each in now["schedulers"]) == [0, 1, 2, 3]
    wait_for(lambda: all(os.sched_getaffinity(each["tid"]) == {each["cpu"]}
                         for each in status()["schedulers"]))
    print("".join(f"# {line}\n" for line in output("perch", "doctor").splitlines()), end="")


def test_each_scheduler_has_hugepages_of_its_own_node():
    now = status()
    assert now["pages"] == "hugetlb" and {each["node"] for each in now["schedulers"]} == {0, 1}
    for scheduler in now["schedulers"]:
        address = int(call("probe", f"{{mailbox_address, {scheduler['id']}}}"))
        mapping = [line for line in Path(f"/proc/{now['pid']}/numa_maps").read_text().splitlines()
                   if int(line.split()[0], 16) <= address][-1]
        assert " huge" in mapping, mapping
        assert re.findall(r" N(\d)=", mapping) == [str(scheduler["node"])], (scheduler, mapping)


def test_a_scheduler_asleep_in_its_ring_is_woken_without_ring_futexes():
    def asleep_in_ring():
        return [each for each in status()["schedulers"]
                if Path(f"/proc/{each['tid']}/syscall").read_text().split()[0] == IO_URING_ENTER]

    assert "without the futex waits" in output("perch", "doctor")
    for _ in range(10):
        scheduler = wait_for(asleep_in_ring)[0]
        assert int(call("probe", f"{{mailbox_address, {scheduler['id']}}}"))


def test_reload():
    pid = status()["pid"]
    (CONF_D / "more.conf").write_text("[workload more]\nmodule = echo\n")
    systemctl("reload", "perchd")
    assert call("more", "hello") == "hello"
    (CONF_D / "more.conf").write_text("[workload more]\nmodul = echo\n")
    assert run("systemctl", "reload", "perchd").returncode != 0
    wait_for(lambda: "more.conf:2: unknown key" in output("journalctl", "--unit=perchd"))
    assert (call("more", "still"), call("hits", "get"), status()["pid"]) == ("still", "42", pid)
    (CONF_D / "more.conf").unlink()


def test_the_journal_has_fields():
    run("perch", "call", "probe", "{exit, on_purpose}")
    wait_for(lambda: "on_purpose" in output("journalctl", "PERCH_ACTOR=probe", "PERCH_MODULE=probe"))


def test_bpftool_reads_the_pinned_probes():
    systemctl("enable", "--now", "perch-probes")

    def counted():
        ask_cache()
        return re.search(r'"value":[^\n]*[1-9]', output("bpftool", "--json", "map", "dump", "pinned",
                                                        "/sys/fs/bpf/perch/wake_latency"))

    assert json.loads(output("bpftool", "--json", "link", "show"))
    wait_for(counted)


def test_it_comes_back_after_sigkill_with_its_tables():
    store_and_await_save("before_sigkill")
    pid = status()["pid"]
    os.kill(pid, signal.SIGKILL)
    await_successor(pid)
    assert call("books", "before_sigkill") == "[{before_sigkill,kept}]"
    assert ask_cache().startswith(b"STORED")
    wait_for(lambda: show("ActiveState", "perch-probes") == "active")


def test_it_comes_back_after_a_watchdog_timeout_with_its_tables():
    store_and_await_save("before_watchdog")
    pid = status()["pid"]
    run("perch", "call", "probe", '{block, 16, <<"/never">>}', "--timeout", 100)
    await_successor(pid)
    assert "Watchdog timeout" in output("journalctl", "--unit=perchd")
    assert call("books", "before_watchdog") == "[{before_watchdog,kept}]"


def test_an_ordered_stop_and_a_start_by_the_socket():
    call("books", "{last, kept}")
    systemctl("stop", "perchd")
    assert show("Result") == "success"
    assert "probe ends: shutdown" in output("journalctl", "--unit=perchd")
    assert call("books", "last") == "[{last,kept}]"


def test_a_second_instance():
    Path("/etc/perch/other").mkdir()
    Path("/etc/perch/other/perchd.conf").write_text("[workload hits]\nmodule = counter\n")
    systemctl("start", "perchd@other")
    assert output("perch", "call", "hits", "get", "--socket", "/run/perch/perchd@other.sock") == "0"


def test_a_member_of_the_group_hosts_a_new_module_and_others_are_refused():
    output("useradd", "--create-home", "--groups", "perch", "member")
    output("useradd", "--create-home", "outsider")
    done = as_user("member", "perch new hello && cd hello && make && perch start ./hello.so && "
                             "perch call hello '{add, 7}' --timeout infinity")
    assert done.stdout.endswith("\n7\n"), done
    refused(as_user("outsider", "perch status"), 1, "permission denied")
    done = as_user("outsider", "perch new own && make -C own test")
    assert done.returncode == 0, done


def test_the_ports():
    declared = (harness.SOURCE / "tests/port/Kbuild").read_text()
    names = " ".join(re.findall(r"(?m)^tests *\+=(.*)", declared)).split()
    Path("/etc/hosts").write_text("127.0.0.1 localhost\n::1 localhost\n")
    failed = []
    for name in names:
        done = run(built(f"port/{name}"))
        for line in (done.stdout + done.stderr).splitlines():
            if "Totals" in line or "SKIP" in line or (done.returncode and "OK" not in line):
                print(f"# {name}: {line}", flush=True)
        failed += [name] if done.returncode else []
    assert names and not failed, failed


def test_purging_stops_everything_and_keeps_the_tables():
    output("dpkg", "--purge", "perch")
    assert show("ActiveState") == show("ActiveState", "perchd@other") == "inactive"
    assert Path("/proc/sys/vm/nr_hugepages").read_text() == "0\n"
    assert Path("/var/lib/perch/rows.table").exists() and not Path("/sys/fs/bpf/perch").exists()


try:
    harness.main()
finally:
    Path("/dev/console").write_text(run("journalctl", "--unit=perch*").stdout)
