# Perch's build. "make help" lists the targets; Kbuild says how to add to them.

ABI := 0

MAKEFLAGS += --no-builtin-rules --no-builtin-variables --no-print-directory
.DELETE_ON_ERROR:
.DEFAULT_GOAL := all

O ?= build
override O := $(patsubst %/,%,$(O))
scripts := tools/scripts

ifneq ($(filter default undefined,$(origin CC)),)
# With gcc, a report of undefined behaviour ignores log_path, and a daemon's would be lost.
CC := $(if $(SANITIZE),clang,$(CROSS_COMPILE)gcc)
endif
ifneq ($(filter default undefined,$(origin AR)),)
AR := $(CROSS_COMPILE)ar
endif
CFLAGS ?= $(if $(SANITIZE),-O1 -g1,-O2 -g)
# Link-time optimisation would lose the sections that mark the runtime's code, and could keep a
# thread-local address across a switch of threads.
override CFLAGS := $(filter-out -flto%,$(CFLAGS))
WERROR ?= -Werror

# No absolute path reaches an object, so separate clones share ccache's hits.
ifeq ($(origin CCACHE),undefined)
CCACHE := $(shell command -v ccache)
endif
export CCACHE_BASEDIR := $(CURDIR)
export CCACHE_NOHASHDIR := 1

sanitize-address := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
sanitize-thread := -fsanitize=thread -fno-omit-frame-pointer
# gcc warns about every atomic_thread_fence(), which ThreadSanitizer does not model.
sanitize-thread += $(if $(findstring clang,$(CC)),,-Wno-tsan)

sysroot := $(SYSROOT:%=--sysroot=%)
base-cppflags := -std=gnu11 -D_GNU_SOURCE -Iruntime -Iruntime/include $(sysroot) $(CPPFLAGS)
warnings := -Wall -Wextra -Wmissing-prototypes -Wstrict-prototypes
base-cflags := $(warnings) $(WERROR) -pthread -fPIC \
	-fno-plt -fno-semantic-interposition -fvisibility=hidden -ftls-model=initial-exec \
	-fdebug-prefix-map=$(CURDIR)=. $(CFLAGS) $(sanitize-$(SANITIZE))
# The default linker takes twenty times as long over an instrumented program. lld's own kind of
# build ID is too short for perf.
sanitize-ldflags := $(if $(SANITIZE),-fuse-ld=lld -Xlinker --build-id=sha1)
base-ldflags := -pthread -Wl,-z,relro,-z,now,-z,noexecstack,--as-needed $(sysroot) $(CFLAGS) \
	$(sanitize-$(SANITIZE)) $(sanitize-ldflags) $(LDFLAGS)

kselftest := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/perch/kselftest-6.1
# The harness defines functions that have no prototype, or that ignore a parameter.
test-cflags := -Wno-missing-prototypes -Wno-unused-parameter -Itests -isystem $(kselftest) \
	-DPERCH_BUILD_DIR='"$(abspath $(O))"' \
	-DPERCH_SOURCE_DIR='"$(CURDIR)"'

include $(scripts)/kbuild.mk

.PHONY: all tests demo test run-tests lint run-lint format sanitize sanitize-address \
	sanitize-thread bench bench-kv peers starve soak api abi clean help

all: $(products)

tests: $(products) $(test-products)

$(all-objects): | $(O)/.packages
$(O)/.packages: $(scripts)/packages.txt
	$(Q)$(scripts)/packages check && mkdir -p $(@D) && touch $@

$(kselftest)/kselftest_harness.h:
	$(Q)$(scripts)/extract-kselftest $(@D)

# The targets that install packages build in a second make, which sees them and uses every core.
install-packages = $(Q)$(scripts)/packages install
parallel = $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))

demo:
	$(install-packages) demo
	$(Q)$(MAKE) $(parallel) all
	$(Q)$(script-environment) $(scripts)/demo

bench:
	$(install-packages) bench
	$(Q)$(MAKE) $(parallel) all peers
	$(Q)$(script-environment) $(scripts)/bench $(bench-peers:%=--peer %) \
		$(if $(QUICK),--quick) $(BENCH_FLAGS) $(B)

bench-kv:
	$(install-packages) bench
	$(Q)$(MAKE) $(parallel) all $(O)/peers/kv_server.beam
	$(Q)$(script-environment) $(scripts)/bench-kv $(BENCH_FLAGS)

peers: $(bench-peers)

test:
	$(install-packages) $(if $(SANITIZE),sanitize,test)
	$(Q)$(MAKE) $(parallel) run-tests

script-environment := PERCH_BUILD_DIR='$(abspath $(O))' PERCH_SOURCE_DIR='$(CURDIR)' \
	PERCH_SANITIZE=$(SANITIZE)
test-name = $(1:tests/%=%)
test-file = $(if $(filter $1,$(all-test-scripts)),$1,$(call test-path,$1))
test-argument = $(subst $() ,$(comma),$(strip $(call test-name,$1) $(call test-file,$1) $($1.run)))
is-chosen = $(if $(T),$(strip $(foreach word,$(T),$(findstring $(word),$1))),y)
chosen-tests := $(strip $(foreach k,$(sort $(all-tests) $(all-test-scripts)), \
	$(if $(call is-chosen,$(call test-name,$k)),$k)))

run-tests: $(products) $(foreach k,$(chosen-tests), \
		$(call test-file,$k) $($k.needs) $(call folder-aids,$($k.folder)))
	$(if $(chosen-tests),,$(error no test has "$(T)" in its name))
	$(Q)$(script-environment) $(scripts)/run-tests --jobs $(or $(TEST_JOBS),2) \
		--emulator $(call quote,$(EMULATOR)) --logs $(O)/test-logs \
		$(foreach k,$(chosen-tests),$(call test-argument,$k))

# One after the other, and the second even when the first fails.
sanitize:
	$(Q)$(MAKE) sanitize-address; status=$$?; $(MAKE) sanitize-thread && exit $$status

sanitize-address sanitize-thread: sanitize-%:
	$(Q)$(MAKE) O=$(O)/sanitize-$* SANITIZE=$* test

# At -O1 gcc makes no tail calls, which would hide where an allocation is made.
starve:
	$(install-packages) test
	$(Q)$(MAKE) $(parallel) O=$(O)/starve CC=gcc CFLAGS='-O1 -g' $(O)/starve/tests/starve/starve
	$(Q)PERCH_STARVE_STREAK=3 $(O)/starve/tests/starve/starve
	$(Q)PERCH_STARVE=all tests/starve/sites.py $(O)/starve/tests/starve/starve

soak:
	$(install-packages) test
	$(Q)$(MAKE) $(parallel) all $(O)/tests/soak/mill.so
	$(Q)$(script-environment) tests/soak/soak.py $(or $(SOAK_SECONDS),900)

lint:
	$(install-packages) lint
	$(Q)$(MAKE) $(parallel) run-lint

define newline


endef
flags-row = $(1:$(O)/obj/%.o=%.c) $(base-cppflags) $(warnings) $(call object-flags,$1)$(newline)

run-lint: $(O)/.packages $(kselftest)/kselftest_harness.h $(foreach o,$(all-objects),$($o.DEPS))
	$(file >$(O)/lint-flags,$(foreach o,$(all-objects),$(call flags-row,$o)))
	$(Q)$(scripts)/lint --flags $(O)/lint-flags $(F)

format:
	$(Q)$(scripts)/lint --format $(F)

api:
	$(Q)page=$$($(scripts)/api-reference) && printf '%s\n' "$$page" >Documentation/api.md

abi:
	$(install-packages) abi
	$(Q)$(MAKE) $(parallel) all
	$(Q)$(scripts)/abi renew $(all-libraries:%=$(O)/lib/%.so)

clean:
	rm -rf $(O)

include $(scripts)/install.mk
include $(scripts)/cross.mk

define help
Building, which installs nothing and names the packages that are missing:
  all        the libraries, programs and modules, in $(O)/ (the default)
  tests      those and the tests, without running them
  api        rewrite Documentation/api.md from the public headers
  clean      remove $(O)/
  install    copy to PREFIX (/usr/local), under DESTDIR if that is set; uninstall undoes it

Running, which first installs the Debian packages that are missing:
  demo       start a daemon, host an actor, call it and time it
  test       run the tests; T="term os/topology" picks those with such a word in their name
  sanitize   the same under ASan with UBSan, then TSan; or sanitize-address, sanitize-thread
  starve     fail every allocation of the scenarios in turn, and list the sites never reached
  soak       15 minutes, or SOAK_SECONDS=N, of every kind of load; nothing may be lost or leak
  fuzz       run each parser under libFuzzer for FUZZ_SECONDS (300); takes T= too
  lint       check formatting, static analysis and include order; F="FILE FOLDER" picks files
  format     rewrite C files in the project's style; takes F= too
  bench      compare with the peers; B="ring call" picks workloads, QUICK=1 runs one round,
             BENCH_FLAGS=--help lists the rest
  bench-kv   compare the kv example with memcached and with a server in Erlang
  abi        renew the ABI baseline, which "make test" holds the public libraries to
  arm64      cross-compile everything into $(O)/arm64/
  arm64-test run the core tests of that build under emulation; takes T= too
  deb        make a Debian package in $(O)/
  vmtest     install that in a virtual machine with systemd and Linux 6.1, and test it there

Options:
  V=1        show whole commands
  O=DIR      build in DIR
  C=1        run sparse on each file that is compiled
  CC=clang   choose the compiler; CFLAGS, CPPFLAGS and LDFLAGS work as usual
  SANITIZE=  build with a sanitizer: address or thread
  CROSS_COMPILE=PREFIX SYSROOT=DIR
             build with PREFIXgcc, against the libraries in DIR
endef

help:
	@: $(info $(help))
