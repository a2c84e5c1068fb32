#!/usr/bin/env python3
"""Installing and packaging, and what a user does with the installed copy."""

import json
import os
import re
import shutil
import subprocess

import harness
from harness import BUILD, PERCH, SOURCE, Skip, output, refused, run, wait_for

NOBODY = 65534


def install(action, prefix):
    output(SOURCE / "tools/scripts/install", action,
           env={**os.environ, "PERCH_BUILD_DIR": str(BUILD), "PREFIX": str(prefix),
                "SYSCONFDIR": f"{prefix}/etc"})


def plain_build_only():
    if harness.SANITIZED:
        raise Skip("the plain build tests this")


def test_a_new_project_works_against_the_installed_copy(folder):
    plain_build_only()
    install("install", folder / "usr")
    folder.chmod(0o777)
    user = {} if os.geteuid() else {"user": NOBODY, "group": NOBODY, "extra_groups": []}
    user["env"] = {"PATH": "/usr/bin:/bin"}
    perch = folder / "usr/bin/perch"
    output(perch, "new", "my-time", cwd=folder, **user)
    assert "ok: get gives 2" in output("make", "test", cwd=folder / "my-time", **user)
    refused(run(perch, "new", "my-time", cwd=folder, **user), 1, "exists")
    refused(run(perch, "new", "a;b", cwd=folder, **user), 2, "name")


def test_the_manuals_client_builds_and_runs(daemon, folder):
    plain_build_only()
    install("install", folder)
    page = (SOURCE / "Documentation/clients.md").read_text()
    (folder / "add.c").write_text(re.search(r"```c\n(.*?)```", page, re.S)[1])
    flags = output("pkg-config", "--cflags", "--libs", "perch-client",
                   env={**os.environ, "PKG_CONFIG_PATH": f"{folder}/lib/pkgconfig"})
    output("cc", "-Wall", "-Werror", "add.c", *flags.split(), cwd=folder)
    daemon.perch("start", "counter", "40")
    assert output(folder / "a.out", env=daemon.env) == "42"


def test_a_module_that_the_daemon_cannot_read_is_sent_to_it(folder):
    if os.geteuid():
        raise Skip("only root can be another user")
    plain_build_only()
    install("install", folder / "usr")
    folder.chmod(0o777)
    private = folder / "private"
    private.mkdir(0o700)
    shutil.copy(BUILD / "modules/echo.so", private / "parrot.so")
    (private / "text.so").write_text("no code")
    env = {"PERCH_SOCKET": str(folder / "socket"), "TMPDIR": str(folder)}
    with subprocess.Popen([folder / "usr/bin/perchd"], env=env, user=NOBODY,
                          stderr=subprocess.DEVNULL) as daemon:
        try:
            wait_for(lambda: run(PERCH, "start", "counter", env=env).returncode == 0)
            output(PERCH, "start", private / "parrot.so", env=env)
            output(PERCH, "load", private / "parrot.so", env=env)
            assert output(PERCH, "call", "parrot", "hi", env=env) == "hi"
            refused(run(PERCH, "start", private / "text.so", env=env), 1, private / "text.so")
            assert not list(folder.glob("perch-*"))
        finally:
            daemon.terminate()


def test_uninstalling_leaves_only_what_was_edited(folder):
    install("install", folder)
    edited = folder / "etc/perch/perchd.conf"
    edited.write_text("[daemon]\n")
    install("install", folder)
    install("uninstall", folder)
    assert [path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir()] == [edited]
    assert edited.read_text() == "[daemon]\n"


def test_the_units_are_clean_and_hardened(folder):
    install("install", folder)
    units = folder / "lib/systemd/system"
    done = run("systemd-analyze", "verify", *sorted(units.iterdir()),
               env={**os.environ, "MANPATH": f"{folder}/share/man"})
    assert (done.returncode, done.stdout + done.stderr) == (0, ""), done
    output("systemd-analyze", "security", "--offline=true", "--threshold=20",
           units / "perchd.service")
    output(folder / "bin/perchd", "--check", "--config", folder / "etc/perch/perchd.conf")


def test_the_man_pages_render_and_name_every_command():
    for page in (SOURCE / "Documentation/man").iterdir():
        assert run("man", "--warnings", "--local-file", page).stderr == "", page
    words = set(re.findall(r"\w+", (SOURCE / "Documentation/man/perch.1").read_text()))
    commands = output(PERCH, "--help").split("Commands:\n")[1].split("\n\n")[0]
    assert {line.split()[0] for line in commands.splitlines()} <= words


def test_completion(daemon):
    def complete(*words):
        script = ('. "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _perch "$1" "${!#}";'
                  'printf "%s\\n" "${COMPREPLY[@]}"')
        return output("bash", "-c", script, SOURCE / "tools/perch/completion.bash", PERCH, *words,
                      env=daemon.env).splitlines()

    daemon.perch("start", "echo", "--name", "e $(x)")
    assert complete("sta") == ["start", "status"]
    assert complete("call", "--t") == ["--timeout"]
    assert complete("call", "e") == [r"e\ \$\(x\)"]


def test_doctor_gives_a_remedy_for_a_shortfall():
    def findings(*wrapper):
        lines = output(*wrapper, PERCH, "doctor", "--json").splitlines()
        return {row["check"]: row for row in map(json.loads, lines)}

    rows = findings()
    assert list(rows) == ["kernel", "io_uring", "hugepages", "numa", "quota", "limits", "bpf"]
    assert all((row["status"] == "ok") == (row["remedy"] is None) for row in rows.values())
    assert "LimitNOFILE" in findings("prlimit", "--nofile=256")["limits"]["remedy"]


harness.main()
