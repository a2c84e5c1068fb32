# Perch's build. "make help" lists the targets; Kbuild says how to add to them.

VERSION := 0.1.0
ABI := 0

MAKEFLAGS += --no-builtin-rules --no-builtin-variables --no-print-directory
.DELETE_ON_ERROR:
.DEFAULT_GOAL := all

O ?= build
override O := $(patsubst %/,%,$(O))
scripts := tools/scripts

ifneq ($(filter default undefined,$(origin CC)),)
CC := gcc
endif
ifneq ($(filter default undefined,$(origin AR)),)
AR := ar
endif
CFLAGS ?= -O2 -g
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

base-cppflags := -std=gnu11 -D_GNU_SOURCE -DPERCH_BUILD_VERSION='"$(VERSION)"' \
	-Iruntime -Iruntime/include $(CPPFLAGS)
base-cflags := -Wall -Wextra -Wmissing-prototypes -Wstrict-prototypes $(WERROR) -pthread -fPIC \
	-fno-plt -fno-semantic-interposition -fvisibility=hidden -ftls-model=initial-exec \
	-fdebug-prefix-map=$(CURDIR)=. $(CFLAGS) $(sanitize-$(SANITIZE))
base-ldflags := -pthread -Wl,-z,relro,-z,now,-z,noexecstack,--as-needed $(CFLAGS) \
	$(sanitize-$(SANITIZE)) $(LDFLAGS)

kselftest := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/perch/kselftest-6.1
test-cflags := -Itests -isystem $(kselftest) -DPERCH_BUILD_DIR='"$(abspath $(O))"' \
	-DPERCH_SOURCE_DIR='"$(CURDIR)"'

include $(scripts)/kbuild.mk

.PHONY: all tests clean help

all: $(products)

tests: $(products) $(test-products)

$(kselftest)/kselftest_harness.h:
	$(Q)$(scripts)/extract-kselftest $(@D)

clean:
	rm -rf $(O)

define help
Targets:
  all        the libraries, programs and modules, in $(O)/ (the default)
  tests      build the tests without running them
  clean      remove $(O)/

Options:
  V=1        show whole commands
  O=DIR      build in DIR
  C=1        run sparse on each file that is compiled
  CC=clang   choose the compiler; CFLAGS, CPPFLAGS and LDFLAGS work as usual
  SANITIZE=  address (with undefined behaviour) or thread
endef

help:
	@: $(info $(help))
