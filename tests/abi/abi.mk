.PHONY: test-abi

# The commit of the last release, whose programs must go on working.
RELEASE := e63da0f
ABI := $(BUILD)/abi
# Unoptimised libraries build in seconds, and -g gives abidiff their types.
ABI_FLAGS := CFLAGS='-O0 -g' TUNING= SANITIZE=

# That release has no target for its libraries and headers alone, so it is given one.
$(ABI)/$(RELEASE)/built:
	rm -rf $(@D) && mkdir -p $(@D)
	git archive --output $(@D)/sources.tar $(RELEASE) && tar -C $(@D) -xf $(@D)/sources.tar
	+$(SUBMAKE) -s -C $(@D) BUILD=build $(ABI_FLAGS) --eval='.SECONDEXPANSION:' \
	    --eval='libraries: $$$$(SHARED_LIBRARIES) $$$$(STAGED_HEADERS)' libraries
	touch $@

test-abi: ## compare both libraries with the last release's, and run a program that was linked against it
	@.ci/install build test abi
	@$(SUBMAKE) -s libraries $(ABI)/$(RELEASE)/built $(BUILD)/qestd
	@$(SUBMAKE) -s BUILD=$(ABI)/debug $(ABI_FLAGS) $(ABI)/debug/libqestclient.a $(ABI)/debug/libqestengine.a
	QEST_RELEASE=$(abspath $(ABI)/$(RELEASE)/build) $(PYTEST) tests/abi $(ONLY)

# It is written against the headers as they are installed.
tidy/tests/abi/program.c: headers
tidy/tests/abi/program.c: INSTALLED := -I$(BUILD)/include
