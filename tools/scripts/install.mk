# Installing, packaging, and testing the package in a virtual machine.

PREFIX ?= /usr/local
SYSCONFDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),,$(PREFIX))/etc

.PHONY: install uninstall deb vmtest

installer = PERCH_BUILD_DIR=$(call quote,$(abspath $(O))) PREFIX=$(call quote,$(PREFIX)) \
	SYSCONFDIR=$(call quote,$(SYSCONFDIR)) DESTDIR=$(call quote,$(DESTDIR)) $(scripts)/install

# With these, a project from "perch new" also builds against a tree that is not installed.
all tests run-tests: $(O)/lib/pkgconfig/perch.pc
$(O)/lib/pkgconfig/perch.pc: $(scripts)/install runtime/include/perch/base.h
	$(Q)$(installer) describe-build

install: all
	$(Q)$(installer) install

uninstall:
	$(Q)$(installer) uninstall

deb:
	$(install-packages) deb
	$(Q)$(MAKE) $(parallel) all
	$(Q)$(script-environment) $(scripts)/make-deb

vmtest: deb
	$(install-packages) vmtest
	$(Q)$(MAKE) $(parallel) $(kselftest)/kselftest_harness.h $(vm-needs)
	$(Q)$(script-environment) T=$(call quote,$(T)) tests/vm/run $(vm-needs)

vm-needs = $(foreach k,$(filter tests/port/%,$(all-tests)),$(call test-path,$k)) \
	$(call folder-aids,tests/port) $(call folder-aids,tests/e2e)
