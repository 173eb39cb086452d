# The fuzz targets. docs/fuzzing.md explains them.

FUZZ_TARGETS := $(notdir $(wildcard tests/fuzz/corpus/*))
FUZZ_OBJECTS := $(call objects,tests/fuzz)
FUZZ_BUILD := $(BUILD)/fuzz
FUZZ_SANITIZE ?= address,undefined
FUZZ_CC ?= clang
FUZZ_SECONDS ?= 60

.PHONY: fuzz

fuzz: ## fuzz each target for FUZZ_SECONDS; `make fuzz-NAME` fuzzes one
	@for name in $(FUZZ_TARGETS); do $(MAKE) --no-print-directory fuzz-$$name || exit; done

# libFuzzer adds to the first corpus that it is given, so the kept one comes second.
fuzz-%:
	@.ci/install build fuzz
	@$(SUBMAKE) -s BUILD=$(FUZZ_BUILD) CC='$(FUZZ_CC)' CFLAGS='-O1 -g' \
	    SANITIZE=$(FUZZ_SANITIZE),float-cast-overflow,fuzzer-no-link $(FUZZ_BUILD)/fuzzers/$*
	@mkdir -p $(FUZZ_BUILD)/corpus/$* $(FUZZ_BUILD)/findings
	$(FUZZ_BUILD)/fuzzers/$* -max_total_time=$(FUZZ_SECONDS) -max_len=4096 -timeout=20 -print_final_stats=1 \
	    -entropic_scale_per_exec_time=1 $(addprefix -dict=,$(wildcard tests/fuzz/dictionaries/$*.dict)) \
	    -artifact_prefix=$(FUZZ_BUILD)/findings/$*- $(FUZZ_FLAGS) $(FUZZ_BUILD)/corpus/$* tests/fuzz/corpus/$*

$(FUZZ_OBJECTS): $(WIRE_HEADER)
$(BUILD)/libfuzzed.a: $(FUZZ_OBJECTS) $(ENGINE) $(CONFIG) $(WIRE) $(TABLE) \
                      $(addprefix $(BUILD)/objects/daemon/,backend/chunk.o core/history.o net/http/request.o)

# Each target keeps a name of its own, so that one Check suite can link them all.
$(BUILD)/fuzzers/%: $(BUILD)/libfuzzed.a
	@mkdir -p $(@D)
	$(LINK) -fsanitize=fuzzer -Wl,-u,fuzz_$*,--defsym=LLVMFuzzerTestOneInput=fuzz_$* -o $@ $< $(QEST_LIBS) -lhttp_parser

$(BUILD)/tests/fuzz_test: $(BUILD)/libfuzzed.a
