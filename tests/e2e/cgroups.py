"""Control groups of a test's own, below the one that it runs in, of version 1 or 2."""

import contextlib
import os
from pathlib import Path

from harness import Skip


def own_group(controller):
    lines = Path("/proc/self/cgroup").read_text().splitlines()
    groups = dict(line.split(":", 2)[1:] for line in lines)
    for names, path in groups.items():
        if controller in names.split(","):
            return Path(f"/sys/fs/cgroup/{names}{path}")
    beside_v1 = Path("/sys/fs/cgroup/unified")
    return Path(f"{beside_v1 if beside_v1.exists() else beside_v1.parent}{groups.get('', '')}")


@contextlib.contextmanager
def nested(controller):
    """A new group and its child, both with the controller. Run alone or with lock=cgroups."""
    parent = own_group(controller) / f"perch-test-{os.getpid()}"
    groups = parent, parent / "child"
    with contextlib.ExitStack() as cleanup:
        try:
            for group in groups:
                passed_on = group.parent / "cgroup.subtree_control"
                if passed_on.exists() and controller not in passed_on.read_text().split():
                    passed_on.write_text(f"+{controller}")
                    cleanup.callback(passed_on.write_text, f"-{controller}")
                group.mkdir()
                cleanup.callback(group.rmdir)
        except OSError as error:
            raise Skip(f"cannot make a cgroup for {controller}: {error.strerror}") from None
        yield groups


def limit(group, v1_name, v2_name, value):
    (group / (v2_name if (group / "cgroup.controllers").exists() else v1_name)).write_text(str(value))


def within(group):
    """A prefix for a command that is to run in the group."""
    return "sh", "-c", 'echo 0 > "$0" && exec "$@"', group / "cgroup.procs"
