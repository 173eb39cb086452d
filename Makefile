# `make` builds build/qestd and build/qest, and installs nothing. `make help` lists the other targets.

VERSION := 1.1.0
BUILD ?= build
SHARED ?= ../shared
PYTHON ?= /usr/bin/python3
PKG_CONFIG ?= pkg-config
JOBS ?= $(shell nproc)
CFLAGS ?= -O2 -g
RUNS ?= 1000

# Results must not depend on which multiplications a compiler chooses to fuse.
NUMERICS := -ffp-contract=off -fno-math-errno
WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 -Wvla -Wundef \
            -Wwrite-strings -Wpointer-arith $(if $(WERROR),-Werror)
SANITIZERS := $(if $(SANITIZE),-fsanitize=$(SANITIZE) -fno-sanitize-recover=all -fno-omit-frame-pointer)
LANGUAGE := -std=c17 -D_GNU_SOURCE -DQEST_VERSION='"$(VERSION)"' -I. -Idaemon -isystem $(BUILD)/generated
COMPILE = $(CC) $(LANGUAGE) $(NUMERICS) $(WARNINGS) $(SANITIZERS) -pthread $(CPPFLAGS) $(CFLAGS) -MMD -MP
LINK = $(CC) $(SANITIZERS) -pthread $(CFLAGS) $(LDFLAGS) -Wl,--as-needed

ENGINE_LIBS := -lgsl -lgslcblas -lm
CLIENT_LIBS := -lprotobuf-c -lssl -lcrypto
QEST_LIBS := -lyaml -lcsv -ljansson $(CLIENT_LIBS) $(ENGINE_LIBS)
QESTD_LIBS := -luv -lyaml -lsystemd -lhttp_parser -lmosquitto -lnats -ljansson -lsqlite3 -lxxhash \
	$(CLIENT_LIBS) $(ENGINE_LIBS)

sources = $(sort $(shell find $(wildcard $(1)) -name '*.c'))
objects = $(patsubst %.c,$(BUILD)/objects/%.o,$(call sources,$(1)))

WIRE_HEADER := $(BUILD)/generated/qest.pb-c.h
# Numbers and estimates as text are for the two programs, and stay out of the client library.
TEXT := $(call objects,proto/text)
WIRE := $(filter-out $(TEXT),$(call objects,proto)) $(BUILD)/generated/qest.pb-c.o
ENGINE := $(call objects,daemon/engine)
CONFIG := $(call objects,config)
CLIENT := $(call objects,client/lib) $(WIRE)
TABLE := $(call objects,client/table) $(TEXT)
COMMANDS := $(call objects,client/cmd)
SERVER := $(filter-out $(ENGINE) %/daemon/main.o,$(call objects,daemon))

.DEFAULT_GOAL := all
.PHONY: all help clean demo test check check-unit check-system test-threads test-real accuracy paper lint format
.DELETE_ON_ERROR:
.PRECIOUS: $(BUILD)/objects/%.o $(BUILD)/generated/%.pb-c.c $(BUILD)/generated/%.pb-c.h $(BUILD)/tests/%

all: $(BUILD)/qestd $(BUILD)/qest ## build the daemon and the client

help: ## list the targets
	@grep -hE '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:.*## /\t/' | expand -t 16

clean: ## remove everything built
	rm -rf $(BUILD)

$(BUILD)/qestd: $(BUILD)/objects/daemon/main.o $(SERVER) $(CONFIG) $(WIRE) $(TEXT) $(BUILD)/libqestengine.a
	$(LINK) -o $@ $^ $(QESTD_LIBS)

$(BUILD)/qest: $(COMMANDS) $(TABLE) $(CONFIG) $(BUILD)/libqestclient.a $(BUILD)/libqestengine.a
	$(LINK) -o $@ $^ $(QEST_LIBS)

$(BUILD)/libqestengine.a: $(ENGINE)
$(BUILD)/libqestclient.a: $(CLIENT)
$(BUILD)/%.a:
	rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/generated/%.pb-c.c $(BUILD)/generated/%.pb-c.h: proto/%.proto
	@mkdir -p $(@D)
	protoc-c --proto_path=proto --c_out=$(@D) $<

$(BUILD)/generated/%.o: $(BUILD)/generated/%.c
	$(CC) $(SANITIZERS) $(CPPFLAGS) $(CFLAGS) -fPIC -c -o $@ $<

# Generated headers count as system headers, which -MMD leaves out.
$(CLIENT) $(COMMANDS) $(SERVER) $(BUILD)/objects/daemon/main.o: $(WIRE_HEADER)
# The programs and the shared libraries are made of the same objects, whose calls stay direct and can be inlined.
$(CLIENT) $(ENGINE): PIC := -fPIC -fno-semantic-interposition
# The engine's small loops are written to be unrolled.
$(ENGINE): TUNING := $(if $(SANITIZE),,-O3)

$(BUILD)/objects/%.o: %.c | $(WIRE_HEADER)
	@mkdir -p $(@D)
	$(COMPILE) $(PIC) $(TUNING) -c -o $@ $<

# Each tests/unit/NAME_test.c is one program; the other files there are support for all of them.
UNIT_TESTS := $(patsubst tests/unit/%.c,$(BUILD)/tests/%,$(wildcard tests/unit/*_test.c))
UNIT_SUPPORT := $(filter-out %_test.o,$(call objects,tests/unit))

$(BUILD)/libtested.a: $(UNIT_SUPPORT) $(ENGINE) $(CONFIG) $(CLIENT) $(TABLE) $(SERVER)

$(BUILD)/tests/%: $(BUILD)/objects/tests/unit/%.o $(BUILD)/libtested.a
	@mkdir -p $(@D)
	$(LINK) -o $@ $^ $(shell $(PKG_CONFIG) --libs check) $(QESTD_LIBS) $(QEST_LIBS)

SUBMAKE = $(MAKE) --no-print-directory $(if $(findstring -j,$(MAKEFLAGS)),,-j$(JOBS))
PYTEST = QEST_BUILD=$(abspath $(BUILD)) QEST_SHARED=$(abspath $(SHARED)) QEST_SANITIZE=$(SANITIZE) \
         $(PYTHON) -B -m pytest -q -p no:cacheprovider

demo: ## install what is missing, build, and stream simulated sensors through a daemon
	@.ci/install build
	@$(SUBMAKE) -s all
	@tests/demo.sh $(BUILD)

test: ## install what is missing, build, and run the unit and system tests
	@.ci/install build test
	@$(SUBMAKE) -s all $(UNIT_TESTS)
	@$(SUBMAKE) -s check-unit
	@$(SUBMAKE) -s check-system

check-unit: $(UNIT_TESTS:$(BUILD)/tests/%_test=unit-%) ## the Check suites; `make unit-NAME` runs one

unit-%: $(BUILD)/tests/%_test
	@$(EMULATOR) $<

check-system: all ## the system tests; ONLY='-k NAME' runs some
	$(PYTEST) -n $(JOBS) tests/system $(ONLY)

THREADED := same_at_any or interrupted_load or reloads_under_load or size_bounds or backup

test-threads: ## the system tests that load several threads, under ThreadSanitizer
	@.ci/install build test
	@$(SUBMAKE) -s check-system BUILD=$(BUILD)/tsan SANITIZE=thread CFLAGS='-O1 -g1' ONLY='-k "$(THREADED)"'

test-real: ## score the estimates on the real sensor files in $(SHARED)
	@.ci/install build test
	@$(SUBMAKE) -s all
	$(PYTEST) -s tests/real $(ONLY)

accuracy: ## measure kind auto on simulated signals, and against gsf with the true model
	@.ci/install build test
	@$(SUBMAKE) -s $(BUILD)/qest
	@$(PYTHON) -B tests/signals/accuracy.py $(BUILD)/qest

paper: ## measure the paper's table, beside its published figures; RUNS=N shortens it
	@.ci/install build test
	@$(SUBMAKE) -s $(BUILD)/qest
	@$(PYTHON) -B tests/paper/table.py $(BUILD)/qest --runs $(RUNS)

C_FILES = $(shell find daemon proto client config tests -name '*.[ch]' -o -name '*.cpp')
SHELL_FILES = .ci/run .ci/install debian/qest.prerm $(shell find tests debian -name '*.sh' -o -name '*.bash')
PYTHON_PROGRAMS = $(wildcard tests/paper/*.py tests/signals/*.py tests/bench/daemon/*.py client/examples/*.py)
HARNESS_PROGRAMS = tests/real/figures.py $(wildcard tests/docs/*.py)
TIDY_FILES = $(filter-out %.h,$(C_FILES))

lint: ## clang-format, clang-tidy, flake8, mypy, shellcheck, eslint and tsc
	@.ci/install build test lint bench
	clang-format --dry-run --Werror $(C_FILES)
	$(PYTHON) -m flake8 .
	@$(SUBMAKE) -s $(PYTHON_WIRE)
	MYPYPATH=$(BUILD)/python $(PYTHON) -m mypy --strict --cache-dir $(BUILD)/mypy $(PYTHON_PROGRAMS)
	MYPYPATH=tests/system $(PYTHON) -m mypy --strict --cache-dir $(BUILD)/mypy tests/cluster/measure.py
	MYPYPATH=tests/system $(PYTHON) -m mypy --strict --follow-imports silent --cache-dir $(BUILD)/mypy $(HARNESS_PROGRAMS)
	shellcheck $(SHELL_FILES)
	@$(SUBMAKE) -s lint-page
	@$(SUBMAKE) -s -k $(TIDY_FILES:%=tidy/%)

tidy/%: % $(WIRE_HEADER)
	@out=$$(clang-tidy --quiet $< -- $(LANGUAGE) $(INSTALLED) $(WARNINGS) 2>&1) || { echo "$$out"; exit 1; }

format: ## apply clang-format
	clang-format -i $(C_FILES)

include $(wildcard tests/*/*.mk daemon/net/*/*.mk debian/*.mk) client/examples/examples.mk
-include $(shell find $(BUILD)/objects -name '*.d' 2>/dev/null)
