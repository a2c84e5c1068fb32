"""What the tests of this folder share."""

import contextlib
import ctypes
import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))
import harness
from harness import Skip

CLONE_NEWNS = 0x20000


def tool(name):
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/sbin")
    if not path:
        raise Skip(f"{name} is not installed")
    return path


@functools.cache
def bpf_obstacle():
    if ctypes.CDLL(None).unshare(CLONE_NEWNS):
        return "tracing needs CAP_SYS_ADMIN"
    harness.output("mount", "--make-rprivate", "/")
    for path in "/sys/kernel/btf/vmlinux", "/sys/bus/event_source/devices/uprobe":
        if not Path(path).exists():
            return f"the kernel has no {path}"
    if harness.run("mount", "-t", "bpf", "bpf", "/sys/fs/bpf").returncode:
        return "cannot mount a BPF file system"
    return None


def need_bpf():
    """Gives this process mounts and a /sys/fs/bpf of its own, which vanish with all their pins."""
    if bpf_obstacle():
        raise Skip(bpf_obstacle())


def planted(*arguments):
    with mock.patch.object(harness, "PERCHD", harness.built("observe/planted")):
        return harness.Daemon(*arguments)


@contextlib.contextmanager
def running(*command, **options):
    with subprocess.Popen([str(word) for word in command], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def unprivileged():
    """A prefix for a command that is to run without capabilities."""
    return [] if os.geteuid() else [tool("setpriv"), "--bounding-set=-all", "--inh-caps=-all"]
