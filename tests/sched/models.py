#!/usr/bin/env python3
"""SPIN checks each model in models/ exhaustively, and must refute it without any key step.

A model names its key steps in its opening comment, on lines such as "without FENCE: ...".
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

MODELS = sorted((Path(__file__).resolve().parent / "models").glob("*.pml"))
SKIP = ("a model is the same under a sanitizer" if os.getenv("PERCH_SANITIZE") else
        None if shutil.which("spin") else "spin is not installed")


def verify(model, step):
    with tempfile.TemporaryDirectory(prefix="perch-") as folder:
        def run(*command):
            return subprocess.run(command, cwd=folder, check=True, text=True,
                                  stdout=subprocess.PIPE).stdout

        run("spin", *([f"-DWITHOUT_{step}"] if step else []), "-a", model)
        run("gcc", "-w", "-DSAFETY", "-DNOBOUNDCHECK", "-o", "pan", "pan.c")
        report = run("./pan", "-n", "-w20")
    if step:
        return bool(re.search(r"pan:1: (assertion violated|invalid end state)", report)), report
    return "errors: 0" in report and not re.search("too small|not completed", report), report


cases = [(model, step) for model in MODELS
         for step in (None, *re.findall(r"^ \* without (\w+):", model.read_text(), re.MULTILINE))]
failed = False
print(f"1..{len(cases)}")
for number, (model, step) in enumerate(cases, 1):
    name = f"{model.stem} " + (f"fails without {step}" if step else "holds")
    if SKIP:
        print(f"ok {number} {name} # SKIP {SKIP}")
        continue
    good, report = verify(model, step)
    for line in report.splitlines():
        if not good or "states, stored" in line or line.startswith("pan:1:"):
            print(f"# {line}")
    print(f"{'ok' if good else 'not ok'} {number} {name}", flush=True)
    failed |= not good
sys.exit(failed)
