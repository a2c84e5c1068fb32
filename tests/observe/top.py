#!/usr/bin/env python3
"""perch top and perch metrics, which need no privilege."""

import re

from observing import planted, tool, unprivileged
import harness
from harness import PERCH, output, refused, run, wait_for

ODD_NAME = 'é"\\\x1b[2J\nx'


def test_metrics(daemon):
    def read():
        text = output(*unprivileged(), PERCH, "metrics", env=daemon.env)
        lines = [line.rsplit(" ", 1) for line in text.split("\n") if not line.startswith("#")]
        assert len(dict(lines)) == len(lines) and "\x1b" not in text
        return {name: float(value) for name, value in lines}

    def total(metrics, name):
        return sum(value for key, value in metrics.items() if key.startswith(name + "{"))

    before = read()
    daemon.perch("start", "echo", "--name", ODD_NAME)
    daemon.perch("kill", ODD_NAME)
    wait_for(lambda: total(read(), "perch_workload_restarts_total") == 1)
    wait_for(lambda: read()["perch_actors"] == before["perch_actors"] + 1)
    after = read()
    assert r'perch_workload_restarts_total{workload="é\"\\\\x1b[2J\\x0ax"}' in after
    for name in "perch_scheduler_reductions_total", "perch_scheduler_busy_seconds_total":
        assert total(after, name) > total(before, name)


def test_promtool_accepts_metrics(daemon):
    promtool = tool("promtool")
    daemon.perch("start", "echo", "--name", ODD_NAME)
    assert output(promtool, "check", "metrics", input=daemon.perch("metrics") + "\n") == ""


def test_sampling_is_off_until_asked_for():
    with planted("no-stand-ins") as daemon:
        daemon.call("one", "{sleep, 50}")
        first = daemon.json("metrics")["schedulers"][1]
        assert first["module_samples"] == 0 and first["runtime_samples"] <= 1
        daemon.call("one", "{burn, 1}")
        wait_for(lambda: daemon.json("metrics")["schedulers"][1]["runtime_samples"] > 1)
        daemon.call("one", "{burn, 0}")
        wait_for(lambda: daemon.call("zero", "{sleep, 50}")
                 and daemon.json("metrics")["schedulers"][0]["module_samples"] > 10)


def test_busiest_means_now():
    with planted() as daemon:
        daemon.perch("start", harness.BUILD / "modules/echo.so")
        daemon.perch("ping", "echo", "--count", 100)
        daemon.call("one", "{burn, 2}")

        def busy_frame():
            frame = daemon.json("top", "--interval", 0.1)
            return frame["schedulers"][1]["idle"] < 50 and frame["actors"][1]["rate"] and frame

        frame = wait_for(busy_frame)
        assert [row["behaviour"] for row in frame["actors"][:2]] == ["burner"] * 2
        (echo,) = [row for row in frame["actors"] if row["name"] == "echo"]
        assert echo["rate"] == 0 and echo["reductions"] >= 100
        for load in frame["schedulers"]:
            assert abs(load["modules"] + load["runtime"] + load["idle"] - 100) < 0.01
        assert "burner" in daemon.perch("top", "--interval", 0.05)
        refused(daemon.run("top", "--sort", "colour"), 2, "--sort takes")


def test_terminal(daemon, folder):
    tmux = [tool("tmux"), "-u", "-f", "/dev/null", "-S", folder / "tmux"]

    def shows(pattern):
        return wait_for(lambda: re.search(pattern, output(*tmux, "capture-pane", "-p")))

    daemon.perch("start", "echo", "--name", ODD_NAME)
    daemon.perch("start", "misbehave")
    daemon.perch("send", "misbehave", "spin")
    for _ in range(7):
        daemon.perch("send", "misbehave", "ping")
    script = f"'{PERCH}' top --interval 0.1; echo ended $?; read line"
    output(*tmux, "new", "-d", "-x", 120, "-y", 24, "sh", "-c", f"{script}; {script}",
           env={**daemon.env, "LC_ALL": "C.UTF-8"})
    try:
        shows(r"stuck handlers 1\nLongest mailboxes: +misbehave 7")
        shows(re.escape(r'é"\\x1b[2J\x0ax'))
        output(*tmux, "send", "m")
        shows(r"MAILBOX.*\n<\S+ +misbehave ")
        daemon.perch("kill", "misbehave")
        output(*tmux, "resize-window", "-x", 20, "-y", 5)
        shows(r"^perchd \d+")
        output(*tmux, "resize-window", "-x", 120, "-y", 24)
        shows("BEHAVIOUR")
        output(*tmux, "send", "q")
        shows("ended 0")
        output(*tmux, "send", "Enter")
        shows("BEHAVIOUR")
        daemon.stop()
        shows(r"perch: .*\n(.*\n)?ended 1")
    finally:
        run(*tmux, "kill-server")


harness.main()
