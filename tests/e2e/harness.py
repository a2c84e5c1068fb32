"""Daemons for end-to-end tests, and a runner that prints TAP.

A test script defines test_*() functions and ends with harness.main(). A function's parameters ask
for what it needs: `daemon`, which is running and must stop cleanly, or `folder`, which is empty.
Scripts in other folders first add this one to sys.path.
"""

import inspect
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import traceback
from pathlib import Path

sys.dont_write_bytecode = True

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.getenv("PERCH_BUILD_DIR", SOURCE / "build"))
PERCH = BUILD / "bin/perch"
PERCHD = BUILD / "bin/perchd"
SANITIZED = bool(os.getenv("PERCH_SANITIZE"))
# Seconds to wait for what must happen.
PATIENCE = 60
# The search for leaks takes five times as long as a short command, so only the first run of each
# subcommand with each set of options has it. Daemons always do.
LEAK_CHECKED = set()


class Skip(Exception):
    """Raised with the reason why a test cannot run here."""


def run(*command, **options):
    """Runs a program to its end, with its output captured as text."""
    words = [str(word) for word in command]
    kind = (*words[:2], *(word for word in words if word.startswith("--")))
    if SANITIZED and kind in LEAK_CHECKED:
        env = options.get("env", os.environ)
        options["env"] = {**env, "ASAN_OPTIONS": f"{env.get('ASAN_OPTIONS', '')}:detect_leaks=0"}
    LEAK_CHECKED.add(kind)
    return subprocess.run(words, capture_output=True, timeout=PATIENCE, encoding="utf-8",
                          errors="surrogateescape", **options)


def output(*command, **options):
    """What a program prints; it must succeed."""
    done = run(*command, **options)
    assert done.returncode == 0, done
    return done.stdout.rstrip("\n")


def refused(done, code, *words):
    """Checks that a program ended with the code, and one line of cause that has the words."""
    assert done.returncode == code and done.stderr.count("\n") == 1, done
    assert all(str(word) in done.stderr for word in words), done


def wait_for(condition):
    """Returns the first true result of condition()."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result


def built(name):
    """The path of a test module or helper, such as built("e2e/probe.so")."""
    return BUILD / "tests" / name


class Daemon:
    """A perchd on a socket of its own. Use it in `with`: on leaving, it must stop cleanly."""

    def __init__(self, *arguments, path=None, wrapper=(), env=None, **options):
        self.scratch = tempfile.TemporaryDirectory(prefix="perch-")
        self.folder = Path(self.scratch.name)
        self.path = Path(path or self.folder / "socket")
        self.env = {**os.environ, "PERCH_SOCKET": str(self.path), **(env or {})}
        with (self.folder / "log").open("wb") as log:
            self.process = subprocess.Popen([str(word) for word in (*wrapper, PERCHD, *arguments)],
                                            env=self.env, stdout=log, stderr=log, **options)
        self.pid = self.process.pid
        wait_for(lambda: self.process.poll() is not None or "ready at" in self.log())
        assert self.process.poll() is None, self.log()

    def __enter__(self):
        return self

    def __exit__(self, error, *_):
        with self.scratch:
            try:
                if not error and self.process.returncode is None:
                    self.stop()
            finally:
                self.kill()
                if error not in (None, Skip):
                    print("".join(f"# {line}\n" for line in self.log().splitlines()[-40:]), end="")

    def stop(self):
        self.perch("shutdown")
        assert self.process.wait(PATIENCE) == 0, self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def run(self, *arguments, **options):
        """Runs perch against this daemon, whatever comes of it."""
        return run(PERCH, *arguments, env=self.env, **options)

    def perch(self, *arguments, **options):
        """What perch prints; it must succeed."""
        return output(PERCH, *arguments, env=self.env, **options)

    def call(self, name, term):
        return self.perch("call", name, term, "--timeout", PATIENCE * 1000)

    def rows(self, *arguments):
        """The objects that a command prints with --json."""
        return [json.loads(line) for line in self.perch(*arguments, "--json").splitlines()]

    def json(self, *arguments):
        (row,) = self.rows(*arguments)
        return row

    def connect(self):
        """A raw connection to the control socket."""
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(PATIENCE)
        connection.connect(str(self.path))
        return connection


def run_test(test):
    wanted = inspect.signature(test).parameters
    with tempfile.TemporaryDirectory(prefix="perch-") as folder:
        given = {"folder": Path(folder)} if "folder" in wanted else {}
        if "daemon" not in wanted:
            return test(**given)
        with Daemon("--schedulers", 2) as daemon:
            return test(daemon=daemon, **given)


def main():
    """Runs the script's tests, or those with one of its arguments in their name."""
    tests = [test for name, test in vars(sys.modules["__main__"]).items()
             if name.startswith("test_") and any(word in name for word in sys.argv[1:] or [""])]
    failed = False
    print(f"1..{len(tests)}", flush=True)
    for number, test in enumerate(tests, 1):
        name = test.__name__.removeprefix("test_")
        try:
            run_test(test)
            print(f"ok {number} {name}", flush=True)
        except Skip as reason:
            print(f"ok {number} {name} # SKIP {reason}", flush=True)
        except Exception:
            print("".join(f"# {line[:2000]}\n" for line in traceback.format_exc().splitlines()),
                  end="")
            print(f"not ok {number} {name}", flush=True)
            failed = True
    sys.exit(failed)
