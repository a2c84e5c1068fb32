# Building for arm64 on another architecture, and running tests under emulation.

.PHONY: arm64 arm64-test

arm64-sysroot := $(abspath $(O))/arm64/sysroot
arm64-make = $(MAKE) $(parallel) O=$(O)/arm64 CROSS_COMPILE=aarch64-linux-gnu- \
	SYSROOT=$(arm64-sysroot)
# These need no second program of ours, no hugepages and no limit on memory: the emulator has none.
emulated-tests := term/ mem/alloc mem/dealloc sync/ actor/ fault/crashes

$(arm64-sysroot):
	$(install-packages) arm64
	$(Q)$(scripts)/make-sysroot arm64 $@

arm64: $(arm64-sysroot)
	$(install-packages) arm64
	$(Q)+$(arm64-make) tests

arm64-test: $(arm64-sysroot)
	$(install-packages) arm64
	$(Q)+$(arm64-make) EMULATOR='qemu-aarch64 -L $<' T='$(or $(T),$(emulated-tests))' run-tests
