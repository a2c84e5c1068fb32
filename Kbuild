# How to write a Kbuild file
#
# Every file named Kbuild under the folders listed at the end is read; nobody lists sub-folders.
# Objects (foo.o, from foo.c or foo.S) are named relative to the Kbuild's own folder.
#
# What to build:
#   libperch-y   += a.o b.o   objects of build/lib/libperch.{so,a}
#   libraries    += libNAME   build/lib/libNAME.{so,a}; libNAME.map here lists what it exports
#   programs     += NAME      build/bin/NAME
#   modules      += NAME      build/modules/NAME.so
#   tests        += NAME      build/tests/FOLDER/NAME, a kselftest program that "make test" runs
#   test-scripts += NAME.sh   an executable that prints TAP, which "make test" runs
#   test-helpers += NAME      build/tests/FOLDER/NAME, a program for tests to start
#   test-modules += NAME      build/tests/FOLDER/NAME.so
#
# Settings of a target. Any folder may add to a program or a library; other names are local.
#   NAME-y      += a.o b.o    its objects; NAME.o when there are none
#   NAME-libs   += -lfoo      libraries and linker flags; a path under $(O) is built first
#   NAME-cflags += -DFOO      compiler flags for its objects
#   NAME-needs  += PATH       built with it, such as $(O)/bin/perchd for a test; a test already
#                             needs the helpers and test modules of its own folder
#   NAME-bare   := y          do not link libperch into this program, test or helper
#   NAME-run    += OPTION     for the test runner: alone, lock=SETTING (never beside another test
#                             with that lock, as in lock=hugepages), timeout=SECONDS (default 120)
#
# Settings of objects:
#   ccflags-y    += -DFOO     compiler flags for this folder
#   CFLAGS_foo.o += -DFOO     compiler flags for one object
#   DEPS_foo.o   += PATH      generated files that it includes
#
# Programs, tests and helpers hold the whole of libperch, internals included, and export its public
# symbols, so modules leave perch_* undefined. Code under tests/ also gets -Itests,
# <kselftest_harness.h>, and the absolute paths PERCH_BUILD_DIR and PERCH_SOURCE_DIR as strings.
# Test scripts find the same two names in their environment.
#
# A Kbuild may hold rules of its own. $(src) is its folder and $(obj) the matching output folder;
# both change with the next Kbuild, so use them in targets, prerequisites and :=, not in recipes.

source-folders := runtime bpf tools tests
