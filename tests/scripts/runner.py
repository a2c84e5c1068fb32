#!/usr/bin/env python3
"""The test runner, the package check and the include check, on small made-up inputs."""

import os
import subprocess
import tempfile
from pathlib import Path

SCRIPTS = Path(__file__).resolve().parents[2] / "tools/scripts"


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    return done.returncode, done.stdout + done.stderr


def run_tests(folder, *bodies, options=""):
    arguments = []
    for number, body in enumerate(bodies):
        path = folder / f"t{number}"
        path.write_text(f"#!/bin/sh\ncd {folder}\n{body}\n")
        path.chmod(0o755)
        arguments.append(f"t{number},{path},{options}")
    status, output = run(SCRIPTS / "run-tests", "--logs", folder, *arguments,
                         env={**os.environ, "PERCH_SANITIZE": ""})
    return status, output.splitlines()[-1]


def test_cases_are_summed(folder):
    assert run_tests(folder, "echo 1..2; echo ok 1 a; echo 'ok 2 # SKIP why'",
                     "echo '1..0 # SKIP why'") == (0, "1 passed, 0 failed, 2 skipped")


def test_every_kind_of_failure_fails(folder):
    assert run_tests(
        folder,
        "echo 1..1; echo not ok 1 a",
        "echo 1..2; echo ok 1 stops early",
        "echo 1..1; echo ok 1 a; exit 3",
        "true",
        "echo 1..1; echo '# a.c:1:a:Expected 1 (1) == 2 (2)'; echo 'ok 1 # SKIP hides it'",
        "echo 1..1; echo ok 1; echo 'SUMMARY: ThreadSanitizer: x' >${TSAN_OPTIONS##*log_path=}.1",
    ) == (1, "3 passed, 6 failed, 0 skipped")


def test_a_hung_test_is_stopped(folder):
    assert run_tests(folder, "sleep 100", options="timeout=1") == (1, "0 passed, 1 failed, 0 skipped")


def test_a_lock_keeps_tests_apart(folder):
    body = "echo 1..1; mkdir held && sleep 0.1 && rmdir held && echo ok 1"
    for option in ("lock=x", "alone"):
        assert run_tests(folder, body, body, options=option)[0] == 0


def test_a_missing_package_is_named(folder):
    (folder / "list").write_text("# a build\nbash build\nperch-absent\tlint bench\n")
    environment = {**os.environ, "PERCH_PACKAGES": str(folder / "list")}
    assert run(SCRIPTS / "packages", "check", "test", env=environment) == (0, "")
    status, output = run(SCRIPTS / "packages", "check", "bench", env=environment)
    assert not Path("/usr/bin/dpkg-query").exists() or (status and ": perch-absent\n" in output)


def misplaced_includes(folder, path):
    program = ("import runpy, pathlib; lint = runpy.run_path('%s');"
               "print(*lint['include_problems'](pathlib.Path('%s')), sep='\\n')")
    output = run("python3", "-c", program % (SCRIPTS / "lint", path), cwd=folder)[1]
    return [line.split(":")[1] for line in output.splitlines()]


def test_includes_follow_the_folder_order(folder):
    source = folder / "runtime/sched/a.c"
    source.parent.mkdir(parents=True)
    source.write_text('#include "os/a.h"\n#include "actor/a.h"\n#include <perch/table.h>\n'
                      '#include <perch/term.h>\n#include "../port/a.h"\n#include "sched/a.h"\n')
    assert misplaced_includes(folder, "runtime/sched/a.c") == ["2", "3", "5"]


def test_subfolders_have_an_order_too(folder):
    source = folder / "runtime/actor/module/a.c"
    source.parent.mkdir(parents=True)
    source.write_text('#include "actor/a.h"\n#include "actor/inspect/a.h"\n'
                      '#include "actor/module/a.h"\n#include "actor/fault/a.h"\n')
    assert misplaced_includes(folder, "runtime/actor/module/a.c") == ["4"]
    (folder / "runtime/actor/a.c").write_text(source.read_text())
    assert misplaced_includes(folder, "runtime/actor/a.c") == ["2", "3", "4"]


cases = [case for name, case in globals().items() if name.startswith("test_")]
print(f"1..{len(cases)}")
for number, case in enumerate(cases, 1):
    with tempfile.TemporaryDirectory() as scratch:
        case(Path(scratch))
    print(f"ok {number} {case.__name__}", flush=True)
