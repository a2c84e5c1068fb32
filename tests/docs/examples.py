#!/usr/bin/env python3
"""Follows pages of the manual from top to bottom, as a reader in a built clone would.

    ```c           a file, named by a comment on the first line; "NAME, continued" adds to it
    ```ini         likewise, and so is ```erlang
    ```diff        a change to the latest C file
    ```console     commands after "$ ", in one shell, each with its whole output; "..." is any text
    ```sh          make commands, which are too slow to run here; their targets must exist
"""

import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))
from harness import BUILD, PERCH, SOURCE, main, run, wait_for

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
FILE_NAME = re.compile(r"(?:/\*|#|%) (\w+\.\w+)(, continued)?")
PORT_IN_PAGES = "7000"
# A reader is also slower than the thread that writes the log, and than a listener's restart.
MAY_LAG = ("grep ", "exec ")
# A program can only link to a sanitized library if it is built the same way.
COMPILER = {"": "cc", "address": "clang -fsanitize=address,undefined",
            "thread": "clang -fsanitize=thread"}[os.getenv("PERCH_SANITIZE", "")]


class Reader:
    """A shell in a folder that looks like a built clone, with a control socket of its own."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "build").symlink_to(BUILD)
        (folder / "runtime").symlink_to(SOURCE / "runtime")
        env = {**os.environ, "PERCH_SOCKET": str(folder / "socket"), "TMPDIR": str(folder)}
        self.shell = subprocess.Popen(["bash"], stdin=subprocess.PIPE, text=True, cwd=folder,
                                      env=env, process_group=0)
        self.type(f'cc() {{ command {COMPILER} -Werror "$@"; }}')
        # Looking for leaks takes longer than a short command does. Daemons still do it.
        self.type('perch() { ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0 command perch "$@"; }')

    def close(self):
        os.killpg(self.shell.pid, signal.SIGKILL)
        self.shell.wait()

    def type(self, command):
        """The exit status and output of a command."""
        output, status = self.folder / "output", self.folder / "status"
        for path in output, status:
            path.unlink(missing_ok=True)
        print(f"{{ {command}\n}} </dev/null >'{output}' 2>&1; echo $? >'{status}'",
              file=self.shell.stdin, flush=True)
        code = int(wait_for(lambda: status.exists() and status.read_text()))
        return code, output.read_text()

    def path(self, name):
        return Path(os.readlink(f"/proc/{self.shell.pid}/cwd")) / name

    def save(self, text):
        named = FILE_NAME.match(text)
        assert named, f"no file name on the first line of:\n{text}"
        with self.path(named[1]).open("a" if named[2] else "w") as file:
            file.write(text)
        if named[1].endswith(".c"):
            self.source = self.path(named[1])

    def patch(self, text):
        old, new = ("".join(line[1:] for line in text.splitlines(True) if line[0] != other)
                    for other in "+-")
        source = self.source.read_text()
        assert source.count(old) == 1, f"{self.source.name} does not have this once:\n{old}"
        self.source.write_text(source.replace(old, new))

    def session(self, text):
        for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.M):
            if command.endswith("&"):
                self.start_daemon(command)
            else:
                self.check(command, shown)

    def start_daemon(self, command):
        """A reader is slower than the daemon's start, so wait for it."""
        self.type(command)
        wait_for(lambda: self.type(f"'{PERCH}' status || ! kill -0 $!")[0] == 0)
        assert self.type("kill -0 $!")[0] == 0, f"{command} has ended"

    def check(self, command, shown):
        pattern = re.compile(".*".join(map(re.escape, shown.split("..."))), re.S)
        code, output = self.type(command)
        if command.startswith(MAY_LAG) and (code or not pattern.fullmatch(output)):
            wait_for(lambda: (done := self.type(command))[0] == 0 and pattern.fullmatch(done[1]))
            return
        assert pattern.fullmatch(output), f"$ {command}\n{output}but the page shows:\n{shown}"
        assert bool(code) == shown.startswith("perch: "), f"$ {command}\nended with {code}"
        if command.endswith("perch shutdown"):
            assert self.type("wait $!")[0] == 0, "the daemon did not stop cleanly"


def check_targets(text):
    targets = re.findall(r"^  (\w+) ", run("make", "-C", SOURCE, "help").stdout, re.M)
    for line in text.splitlines():
        assert line.split()[0] == "make" and line.split()[1] in targets, line


def follow(page, folder):
    reader = Reader(folder)
    actions = {"c": reader.save, "ini": reader.save, "erlang": reader.save, "diff": reader.patch,
               "console": reader.session, "sh": check_targets, "": lambda text: None}
    # Bound but not listening, it reserves a port that the page's own listener can still take.
    with socket.socket() as reserved:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        text = (SOURCE / page).read_text().replace(PORT_IN_PAGES, str(reserved.getsockname()[1]))
        try:
            assert "```console" in text
            for language, block in BLOCK.findall(text):
                actions[language](block)
        except AssertionError as error:
            error.add_note(reader.type("tail -n 20 log")[1])
            raise
        finally:
            reader.close()


def test_readme(folder):
    follow("README.md", folder)


def test_tutorial(folder):
    follow("Documentation/tutorial.md", folder)


def test_actors(folder):
    follow("Documentation/actors.md", folder)


def test_erlang(folder):
    follow("Documentation/erlang.md", folder)


main()
