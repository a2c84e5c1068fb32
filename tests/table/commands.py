#!/usr/bin/env python3
"""The command "perch table" against a real daemon."""

import sys
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))

import harness  # noqa: E402
from harness import built, refused  # noqa: E402

VERSION_1 = Path(__file__).resolve().with_name("version1.table")


def test_new_ls_and_drop(daemon):
    assert daemon.rows("table", "ls") == []
    assert daemon.perch("table", "new", "plain") == ""
    made = daemon.json("table", "new", "a\nb", "--type", "duplicate_bag", "--key", 2)
    assert (made["name"], made["type"], made["key"]) == ("a\nb", "duplicate_bag", 2)
    assert (made["owner"], made["access"], made["rows"]) == ("daemon", "public", 0)
    assert len(daemon.perch("table", "ls").splitlines()) == 3
    assert daemon.perch("table", "dump", made["id"]) == ""
    refused(daemon.run("table", "new", "plain"), 1, "plain", "exists")
    refused(daemon.run("table", "new", "x" * 256), 1, "name")
    daemon.perch("table", "drop", "plain")
    assert daemon.rows("table", "ls") == [made]
    refused(daemon.run("table", "dump", "plain"), 1, "no table is named plain")


def test_wrong_usage(daemon):
    for words in (["table"], ["table", "list"], ["table", "new"], ["table", "save", "t"],
                  ["table", "new", "t", "--type", "heap"], ["table", "new", "t", "--key", "0"],
                  ["table", "ls", "--type", "set"]):
        assert daemon.run(*words).returncode == 2, words


def test_save_and_load(daemon, folder):
    daemon.perch("table", "new", "squares", "--type", "ordered_set")
    daemon.perch("start", built("table/squares.so"))
    assert daemon.call("squares", "30000") == "0"
    expected = [f"{{{n},{n * n}}}" for n in range(30000)]
    assert daemon.json("table", "save", "squares", folder / "file")["rows"] == 30000
    assert daemon.call("squares", "30010") == "0"
    daemon.perch("table", "load", "file", cwd=folder)
    daemon.perch("table", "load", "copy", folder / "file")
    for name in "squares", "copy":
        assert daemon.perch("table", "dump", name).splitlines() == expected
    assert daemon.rows("table", "dump", "copy")[3] == {"row": "{3,9}"}
    assert [path.name for path in folder.iterdir()] == ["file"]


def test_bad_files_are_refused_with_the_cause(daemon, folder):
    daemon.perch("table", "load", VERSION_1)
    before, whole = daemon.perch("table", "dump", "fixture"), VERSION_1.read_bytes()
    for content, cause in ((whole[:-9], "cut short"), (b"", "cut short"), (b"text" * 9, "not a"),
                           (whole[:130] + b"?" + whole[131:], "checksum"),
                           (whole[:8] + b"\2" + whole[9:], "version")):
        (folder / "bad").write_bytes(content)
        refused(daemon.run("table", "load", folder / "bad"), 1, folder / "bad", cause)
    assert daemon.perch("table", "dump", "fixture") == before
    daemon.perch("table", "new", "other")
    refused(daemon.run("table", "load", "other", VERSION_1), 1, "another type")
    refused(daemon.run("table", "save", "other", folder), 1, "directory")


harness.main()
