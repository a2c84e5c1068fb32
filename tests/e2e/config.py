#!/usr/bin/env python3
"""The configuration: its spellings, its errors, reloading, and saved tables."""

import os
import random
import re
import signal

import harness
from harness import PERCHD, SOURCE, Daemon, built, output, refused, run, wait_for

CLEAN = """\
[daemon]
schedulers = 2
memory_cap = 1536M
pinning = no
stop_timeout = 90s

[workload hits]
module = counter
argument = #{key => "a # b; c"}
private_thread = yes
"""


def check(folder, content):
    path = folder / "perchd.conf"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return run(PERCHD, "--check", "--config", path)


def settings(folder, content):
    done = check(folder, content)
    assert done.returncode == 0 and not done.stderr, (content, done)
    return done.stdout


def test_the_effective_settings_read_back_the_same(folder):
    printed = settings(folder, CLEAN)
    for line in ("memory_cap = 1536M", "wait = adaptive", "[workload hits]", "restart = permanent",
                 'argument = #{key => "a # b; c"}'):
        assert line in printed.splitlines(), printed
    assert settings(folder, printed) == printed
    for argument in ("'\"abc\"'", "\"'{a}'\"", '"/var/x"', "'Hello'"):
        printed = settings(folder, f"[workload a]\nmodule = echo\nargument = {argument}")
        assert argument.strip("'\"") in printed and settings(folder, printed) == printed


def test_files_as_people_save_them(folder):
    expected = settings(folder, CLEAN)
    variants = [CLEAN.encode(encoding) for encoding in
                ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")]
    variants += [b"# caf\xe9\n" + CLEAN.encode(), "# " + "x" * 100000 + "\n" + CLEAN, CLEAN.strip(),
                 re.sub(r"(?m)^\w+ =", lambda key: key[0].title().replace("_", ""), CLEAN),
                 re.sub(r"(?m) = (.*)$", r" = '\1'", CLEAN),
                 re.sub(r"(?m) = (\w+)$", r' = "\1"', CLEAN)]
    variants += [CLEAN.replace(*change) for change in (
        ("\n", "\r\n"), ("\n", "\r"), ("\n", " \t\n\t"), ("\n", " # note\n"), ("\n", " ; it's\n"),
        (" = ", "="), (" = ", "\t=\t"), (" = ", "\u00a0=\u00a0"), (" = ", ": "),
        ("1536M", "1.5 GiB"), ("1536M", "1536mb"), ("1536M", "1610612736"), ("90s", "1min 30s"),
        ("90s", "90"), ("yes", "TRUE"), ("yes", "on"), ("= no", "= Off"), ("[daemon]", "[ Daemon ]"),
        ("workload hits", 'WORKLOAD "hits"'), ("=> ", "=> \\\n    "), ("counter", "“counter”"),
        ("=> ", "=> " + " " * 100000), (" => ", "\u00a0=>\u00a0"))]
    for variant in variants:
        assert settings(folder, variant) == expected, variant[:200]


def test_mistakes_are_named_with_file_and_line(folder):
    for old, new, *words in (
            ("schedulers", "shedulers", ":2:", '"schedulers"?'),
            ("memory_cap", "memory", ":3:", '"memory_cap"?'),
            ("argument", "arg", ":9:", '"argument"?'),
            ("module", "cpus", ":8:", "belongs in [daemon]"),
            ("= 2", "= two", ":2:", "from 1 to 512", '"two"'),
            ("= 2", "= 2.5", ":2:"), ("= 2", "= -2", ":2:"), ("= 2", "= " + "9" * 9000, ":2:"),
            ("1536M", "1,5G", ":3:"), ("1536M", "512", ":3:", "from 4M"),
            ("= no", "= maybe", ":4:", "auto, yes or no"),
            ("= 2", "= 2\nschedulers = 3", ":3:", "line 2"),
            ("pinning = no", "pinning", ":4:", "KEY = VALUE"),
            ("[daemon]", "[deamon]", ":1:", "[daemon]?"), ("[daemon]", "[daemon", ":1:"),
            ("workload hits", "workload", ":7:", "needs a name"),
            ("module = counter", "", ":7:", '"module"'),
            ("counter", "abacus", ":8:", "no module named abacus"),
            ("=> ", "=> }", ":9:", "column 10"),
            ("counter", "coun\x1bter", ":8:", "U+001B"),
            ("private_thread = yes", "save_tables = t", ":10:", "state_directory")):
        refused(check(folder, CLEAN.replace(old, new)), 1, folder / "perchd.conf", *words)
    refused(check(folder, CLEAN.encode().replace(b"hits", b"caf\xe9")), 1, ":7:", "UTF-8")
    refused(check(folder, b"\x7fELF\0\1"), 1, "not text")
    refused(check(folder, "#" * (5 << 20)), 1, "4 MiB")
    refused(run(PERCHD, "--config", folder / "absent"), 1, folder / "absent")


def test_damaged_files_are_read_or_refused(folder):
    dice = random.Random(1)
    for _ in range(30):
        data = bytearray(CLEAN.encode())
        for _ in range(3):
            data[dice.randrange(len(data))] = dice.choice(b"\0\n\\\"'[]=#; 9.\xff")
        done = check(folder, data)
        if done.returncode:
            refused(done, 1, "perchd.conf")


def test_drop_ins_and_options_override(folder):
    (folder / "conf.d").mkdir()
    (folder / "conf.d/20.conf").write_text("[daemon]\nschedulers = 4\nmemory_cap =\n")
    (folder / "conf.d/10.conf").write_text("[daemon]\nschedulers = 3\n"
                                           "[workload hits]\nargument = 7\n")
    (folder / "conf.d/30.conf~").write_text("nonsense")
    lines = settings(folder, CLEAN).splitlines()
    assert {"schedulers = 4", "memory_cap = none", "argument = 7"} <= set(lines)
    assert "schedulers = 5" in output(PERCHD, "--check", "--config", folder / "perchd.conf",
                                      "--schedulers", 5)


def test_every_key_is_in_the_manual(folder):
    keys = set(re.findall(r"(?m)^(\w+) =", settings(folder, CLEAN)))
    for page in ("configuration.md", "man/perchd.conf.5"):
        assert keys <= set(re.findall(r"\w+", (SOURCE / "Documentation" / page).read_text())), page


def test_settings_reach_the_runtime(folder):
    path = folder / "perchd.conf"
    path.write_text("[daemon]\nschedulers = 3\npages = 4k\nio = epoll\npinning = no\n"
                    "[workload a]\nmodule = echo\nargument = [1, 2]\npriority = high\n"
                    "mailbox_limit = 7\nheap_limit = 1M\n"
                    "[workload b]\nmodule = echo\nenabled = no\n")
    with Daemon("--config", path) as daemon:
        status, info = daemon.json("status"), daemon.json("info", "a")
        assert (status["pages"], status["io"], status["actors"]) == ("4k", "epoll", 1)
        assert [each["cpu"] for each in status["schedulers"]] == [-1] * 3
        assert (info["priority"], info["mailbox_limit"], info["heap_limit"]) == ("high", 7, 1 << 20)


def counters(**arguments):
    return "".join(f"[workload {name}]\nmodule = counter\nargument = {argument}\n"
                   for name, argument in arguments.items())


def test_a_reload_applies_the_difference(folder):
    path = folder / "perchd.conf"
    path.write_text(counters(same=1, changed=2, removed=3))
    with Daemon("--config", path) as daemon:
        daemon.perch("start", "echo")
        daemon.call("same", "{add, 10}")
        path.write_text("[daemon]\nwait = park\nmemory_cap = 1G\n" +
                        counters(same="+1 # as before", changed=20, added=4))
        assert daemon.json("reload") == {"started": ["added"], "stopped": ["removed"], "failed": [],
                                         "restarted": ["changed"], "needs_restart": ["wait"]}
        assert [daemon.call(name, "get") for name in ("same", "changed", "added", "echo")] == \
            ["11", "20", "4", "get"]
        path.write_text(counters(same=1))
        daemon.process.send_signal(signal.SIGHUP)
        wait_for(lambda: [row["name"] for row in daemon.rows("workloads")] == ["same", "echo"])


def test_a_bad_file_changes_nothing(folder):
    path = folder / "perchd.conf"
    path.write_text(counters(a=1, b=2))
    (folder / "text.so").write_text("no code")
    with Daemon("--config", path) as daemon:
        daemon.perch("start", "echo")
        before = daemon.rows("workloads")
        for rest in ("colour = red", "[workload c]\nmodule = text.so", counters(echo=1)):
            path.write_text(counters(a=5) + rest)
            refused(daemon.run("reload"), 1, f"{path}:")
            assert daemon.rows("workloads") == before


def test_a_reload_needs_a_file(daemon):
    refused(daemon.run("reload"), 1, "without --config")


def ledger_config(folder, interval):
    path = folder / "perchd.conf"
    path.write_text(f"[daemon]\nstate_directory = state\n[workload books]\nargument = rows\n"
                    f"module = {built('e2e/ledger.so')}\nsave_tables = rows\n"
                    f"save_interval = {interval}\n" + counters(other=1))
    return path


def test_tables_are_saved_at_the_stop_and_at_intervals(folder):
    saved = folder / "state/rows.table"
    for row, ended in (("{a, 1}", "[]"), ("{b, 2}", "[{ended,shutdown}]")):
        with Daemon("--config", ledger_config(folder, "never")) as daemon:
            assert daemon.call("books", row) == "ok"
            assert daemon.call("books", "ended") == ended
    with Daemon("--config", ledger_config(folder, "never")) as daemon:
        daemon.call("books", "{c, conspicuous}")
        ledger_config(folder, "20ms")
        assert daemon.perch("reload") == ""
        wait_for(lambda: b"conspicuous" in saved.read_bytes())
        daemon.kill()
    with Daemon("--config", ledger_config(folder, "never")) as daemon:
        assert [daemon.call("books", key) for key in "abc"] == \
            ["[{a,1}]", "[{b,2}]", "[{c,conspicuous}]"]


def test_a_table_outlives_a_restart_by_reload(folder):
    path = ledger_config(folder, "never")
    with Daemon("--config", path) as daemon:
        daemon.call("books", "{a, 1}")
        path.write_text(path.read_text().replace("save_tables", "priority = low\nsave_tables"))
        assert daemon.perch("reload") == "restarted books"
        assert [daemon.call("books", term) for term in ("a", "ended", "{b, 2}")] == \
            ["[{a,1}]", "[{ended,shutdown}]", "ok"]


def test_a_damaged_table_is_kept_and_holds_up_only_its_workload(folder):
    saved = folder / "state/rows.table"
    with Daemon("--config", ledger_config(folder, "10ms")) as daemon:
        daemon.call("books", "{a, 1}")
    os.truncate(saved, saved.stat().st_size - 3)
    damaged = saved.read_bytes()
    with Daemon("--config", folder / "perchd.conf") as daemon:
        assert f"cannot load {saved}" in daemon.log() and daemon.call("other", "get") == "1"
        refused(daemon.run("reload"), 1, "books did not start", saved)
    assert saved.read_bytes() == damaged


harness.main()
