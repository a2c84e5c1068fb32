#!/usr/bin/env python3
"""Holds the API reference, the tables of limits and of tests, and the manual's links to the tree."""

import re
import sys
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))
from harness import BUILD, SOURCE, Skip, main, output, run

MANUAL = SOURCE / "Documentation"
PAGES = [SOURCE / "README.md", *sorted(MANUAL.glob("*.md"))]
GENERATOR = SOURCE / "tools/scripts/api-reference"
# Exported only for the headers' macros and inline functions to call.
SUPPORT = {"perch_format_at", "perch_heap_refill", "perch_match_at", "perch_receive_at"}
HEADERS = "".join(path.read_text() for path in sorted(SOURCE.glob("runtime/**/*.h")))
# Times are in milliseconds in the code.
UNITS = {"KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30, "s": 1000}


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text(), flags=re.M | re.S)


def sections(page):
    """The text under each heading, by its anchor."""
    _, *parts = re.split(r"^#+ (.*)\n", prose(page), flags=re.M)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-"): text
            for title, text in zip(parts[::2], parts[1::2])}


def test_api_reference_is_current():
    current = output(GENERATOR) + "\n" == (MANUAL / "api.md").read_text()
    assert current, 'a public header has changed: run "make api"'


def test_every_exported_function_is_in_the_reference():
    symbols = output("nm", "--dynamic", "--defined-only", BUILD / "lib/libperch.so",
                     BUILD / "lib/libperch-client.so")
    exported = set(re.findall(r" T (perch_\w+)", symbols))
    assert exported - set(sections(MANUAL / "api.md")) == SUPPORT


def test_generator_refuses_what_is_undocumented(folder):
    (folder / "bad.h").write_text("""/* A header. */

PERCH_API int perch_bare(void);

/**
 * perch_stale() - Its parameter was renamed.
 * @old: gone
 */
PERCH_API int perch_stale(int new);
""")
    done = run(GENERATOR, folder)
    assert (done.returncode, done.stdout) == (1, ""), done
    assert done.stderr.splitlines() == ["bad.h: perch_bare has no kernel-doc",
                                        "bad.h: perch_stale does not describe new",
                                        "bad.h: perch_stale has no old"], done


def test_guides_name_only_what_exists():
    known = set(re.findall(r"\w+", (MANUAL / "api.md").read_text()))
    for name in "tutorial.md", "actors.md", "erlang.md":
        named = set(re.findall(r"\b(?:perch|PERCH)_\w+", prose(MANUAL / name)))
        assert named <= known, (name, named - known)


def evaluate(expression, source):
    """The value of an integer expression of C, with the macros of a file and of the headers."""
    text = HEADERS + source.read_text()
    macros = {"UINT32_MAX": "4294967295",
              **dict(re.findall(r"^#define (\w+) (.*?)(?: /\*.*)?$", text, re.M))}
    while name := re.search(r"\b[A-Z]\w+", expression):
        assert name[0] in macros, f"limits.md: {source} does not define {name[0]}"
        expression = f"{expression[:name.start()]}({macros[name[0]]}){expression[name.end():]}"
    return eval(re.sub(r"\(\w+_t\)|(?<=\d)[uUlL]+", "", expression).replace("/", "//"), {})


def test_limits_agree_with_their_pages_and_the_code():
    rows = [[cell.strip() for cell in line.split("|")[1:-1]]
            for line in (MANUAL / "limits.md").read_text().splitlines() if line.startswith("| ")]
    wrong = []
    assert len(rows) > 50
    for what, limit, page, code in (row for row in rows[1:] if row[1]):
        assert page or code, what
        figure = re.match(rf"([\d,^]+)(?: ({'|'.join(UNITS)})\b)?", limit)
        if link := re.search(r"\((.*)#(.*)\)", page):
            text = " ".join(sections(MANUAL / link[1])[link[2]].replace(",", "").split())
            stated = (figure[0] if figure else limit.strip("`")).replace(",", "")
            if not re.search(rf"\b{re.escape(stated)}\b", text):
                wrong.append(f"{what}: {link[0]} does not say {stated}")
        if link := re.fullmatch(r"\[`(.*)`\]\((.*)\)", code):
            base, _, power = figure[1].replace(",", "").partition("^")
            value = evaluate(link[1], MANUAL / link[2])
            if value != int(base) ** int(power or 1) * UNITS.get(figure[2], 1):
                wrong.append(f"{what}: {link[1]} is {value}, not {limit}")
    assert not wrong, "\n".join(wrong)


def test_links_lead_somewhere():
    anchors = {page: sections(page) for page in PAGES}
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = (page.parent / path).resolve() if path else page
            if not target.exists() or (anchor and anchor not in anchors[target]):
                broken.append(f"{page.name}: {path}#{anchor}")
    if broken == ["README.md: Documentation/benchmarks.svg#"]:
        raise Skip('all do but the chart, which "make bench" draws')
    assert not broken, "\n".join(broken)


def test_the_hard_cases_name_tests_that_exist():
    named = re.findall(r"\[`(\w+)`\]\((\.\./tests/.*?)\)", (MANUAL / "testing.md").read_text())
    missing = [(name, path) for name, path in named if not re.search(
        rf"^(def test_|\w*TEST\w*\((\w+, )?){name}[(),]", (MANUAL / path).read_text(), re.M)]
    assert len(named) > 40 and not missing, missing


def test_readme_lists_every_page():
    listed = set(re.findall(r"^\| \[.*?\]\(Documentation/(.*?)\)", prose(PAGES[0]), re.M))
    unlisted = {page.name for page in PAGES[1:]} - listed
    assert not unlisted, unlisted


main()
