# Building for arm64 on another architecture, and running tests under emulation.

.PHONY: arm64 arm64-test

arm64-sysroot := $(abspath $(O))/arm64/sysroot
arm64-make = $(MAKE) $(parallel) O=$(O)/arm64 CROSS_COMPILE=aarch64-linux-gnu- \
	SYSROOT=$(arm64-sysroot)
# These start no other program of ours, which the emulator could not follow.
emulated-tests := term/ mem/ sync/ actor/ fault/crashes

$(arm64-sysroot):
	$(install-packages) arm64
	$(Q)$(scripts)/make-sysroot arm64 $@

arm64: $(arm64-sysroot)
	$(install-packages) arm64
	$(Q)+$(arm64-make) tests

arm64-test: $(arm64-sysroot)
	$(install-packages) arm64
	$(Q)+$(arm64-make) EMULATOR='qemu-aarch64 -L $<' T='$(or $(T),$(emulated-tests))' run-tests
