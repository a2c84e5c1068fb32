#!/usr/bin/env python3
"""Runs the program "starve", and lists the runtime's calls for memory that it never made fail.

The calls are read from the program's machine code, so an inlined one counts once for each
caller. It must be built without tail calls, which return elsewhere; "make starve" sees to that.
"""

import os
import re
import subprocess
import sys
import tempfile

# Wrapped too, but for another purpose.
OTHERS = ("free", "munmap", "perch_heap_refill", "perch_heap_new", "activation_alloc")
# mem_alloc() and its kin fail where they are called.
NOT_SITES = ("tests/", "runtime/mem/instance.c")
CALL = re.compile(r"^ *(\w+):\t(?:addr32 )?(?:call|bl)\s+\w+ <__wrap_(\w+)>\n(?= *(\w+):)", re.M)


def output(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def sites(program):
    """For the last byte of each call, what it calls and where that is written."""
    code = output("objdump", "--disassemble", "--no-show-raw-insn", program)
    calls = {int(after, 16) - 1: name for _, name, after in CALL.findall(code)
             if name not in OTHERS}
    lines = output("addr2line", "--addresses", "--inlines", "-e", program, *map(hex, calls))
    for place, sources in re.findall(r"^0x(\w+)\n((?:[^0].*\n)+)", lines, re.M):
        chain = re.findall(r"(?:runtime|tools|tests)/\S+", sources)
        if chain and not chain[-1].startswith(NOT_SITES):
            yield int(place, 16), f"{calls[int(place, 16)]}() at {', in '.join(chain)}"


def main(program):
    with tempfile.NamedTemporaryFile("r") as places:
        status = subprocess.call(program, env={**os.environ, "PERCH_STARVE_PLACES": places.name})
        failures = [int(line, 16) for line in places]
    found = dict(sites(program))
    hit = {found[place] for place in failures if place in found}
    missed = sorted(set(found.values()) - hit)
    print(f"{len(failures)} failures at {len(hit)} of {len(hit) + len(missed)} sites. Not at:")
    print("".join(f"  {site}\n" for site in missed), end="")
    return status


sys.exit(main(sys.argv[1]))
