.PHONY: test-aarch64

SYSROOT = $(abspath $(BUILD))/aarch64/sysroot

test-aarch64: ## build for aarch64, and run the unit tests under qemu; UNITS='unit-NAME ...' runs some
	@.ci/install build test cross
	@tests/cross/sysroot.sh $(SYSROOT)
	@$(SUBMAKE) -s BUILD=$(BUILD)/aarch64 CC='aarch64-linux-gnu-gcc --sysroot=$(SYSROOT)' \
	    AR=aarch64-linux-gnu-ar LDFLAGS='-L$(SYSROOT)/usr/lib/aarch64-linux-gnu' \
	    EMULATOR='qemu-aarch64 -L $(SYSROOT)' $(if $(UNITS),$(UNITS),all check-unit)
