#!/usr/bin/env python3
"""Holds the public libraries to perch.abi, and shows that the check tells growth from a break."""

import re
import shutil
import sys
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))
from harness import BUILD, SANITIZED, SOURCE, Skip, main, output, run

ABI = SOURCE / "tools/scripts/abi"
LIBRARIES = [BUILD / "lib/libperch.so", BUILD / "lib/libperch-client.so"]
HEADER = """
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#define PERCH_NONE (-1)
enum perch_mode { PERCH_FAST, PERCH_SAFE };
struct perch_limits { long bytes; };
struct perch_options { size_t size; int low; int high; struct perch_limits limits; bool last; };
struct perch_export { size_t size; void (*init)(long argument); };
struct perch_iter { long index; };
int perch_open(const struct perch_options *options, long timeout);
void perch_close(void);
""".replace("{ ", "{\n")


def need_tools():
    if SANITIZED:
        raise Skip("the plain build tests this")
    if not shutil.which("abidiff"):
        raise Skip("abigail-tools is not installed")


def abi(action, folder, changes={}, version="PERCH_1"):
    """Runs the script on a small library, with some text of its header replaced."""
    header = HEADER
    for old, new in changes.items():
        assert header.count(old) == 1, old
        header = header.replace(old, new)
    (folder / "perch").mkdir(exist_ok=True)
    (folder / "perch/small.h").write_text(header)
    (folder / "map").write_text(f"{version} {{ perch_*; }};")
    output("gcc", "-shared", "-nostdlib", "-Wl,--version-script=map", "-xc", "-", "-o", "small.so",
           input="".join(f"void {name}(void) {{}}" for name in re.findall(r"(perch_\w+)\(", header)),
           cwd=folder)
    return run(ABI, action, folder / "small.so", "--include", folder, "--baseline", folder / "abi")


def test_libraries_keep_their_abi():
    need_tools()
    done = run(ABI, "check", *LIBRARIES)
    assert done.returncode == 0, done.stdout + done.stderr


def test_additions_and_growth_pass(folder):
    need_tools()
    assert abi("renew", folder).returncode == 0
    done = abi("check", folder, {
        "bool last;": "bool last; long more;",
        "(long argument);": "(long argument); void (*stop)(void);",
        "PERCH_SAFE": "PERCH_SAFE, PERCH_SLOW",
        "void perch_close": "#define PERCH_ALL 7\nstruct perch_new { int a; };\n"
                            "void perch_flush(void);\nvoid perch_close"})
    assert done.returncode == 0, done.stdout + done.stderr


def test_breaks_fail(folder):
    need_tools()
    assert abi("renew", folder).returncode == 0
    # Those of one group are independent, so the report must name each of them.
    for group in [
        {"perch_close": ("void perch_close(void);", ""),
         "perch_open": ("long timeout", "int timeout"),
         "PERCH_SAFE": ("PERCH_SAFE", "PERCH_SLOW, PERCH_SAFE"),
         "PERCH_NONE": ("(-1)", "(-2)"),
         "perch_iter": ("long index;", "long index, more;"),
         "perch_export": ("long argument", "long argument, long more")},
        {"perch_limits": ("long bytes;", "long bytes, more;")},
        {"in_padding": ("bool last;", "bool last; int in_padding;")},
        {"high": ("int low; int high;", "int high; int low;"),
         "perch_options": ("bool last;", "bool last; long more;")},
    ]:
        done = abi("check", folder, dict(group.values()))
        assert done.returncode == 1 and all(name in done.stdout for name in group), (group, done)
    done = abi("check", folder, version="PERCH_2")
    assert done.returncode == 1 and "PERCH_1" in done.stdout, done


main()
