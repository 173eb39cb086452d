.PHONY: bench bench-engine

PEER_FLAGS = -std=c++17 -I. -isystem /usr/include/opencv4 -isystem /usr/include/bfl
PEERS := $(patsubst %.cpp,$(BUILD)/objects/%.o,$(wildcard tests/bench/*.cpp))

bench: ## install the peers, and measure the engine and the daemon beside them
	@.ci/install build bench
	@$(SUBMAKE) -s bench-daemon $(BUILD)/bench/engine
	@$(MAKE) -s bench-engine
	@$(PYTHON) -B tests/bench/daemon/run.py $(BUILD)
	@echo && $(MAKE) -s bench-cluster

bench-engine: $(BUILD)/bench/engine
	@$< && echo

$(PEERS): $(BUILD)/objects/%.o: %.cpp tests/bench/peers.h
	@mkdir -p $(@D)
	$(CXX) $(PEER_FLAGS) -Wall -Wextra -O3 -DNDEBUG -c -o $@ $<

$(BUILD)/bench/engine: $(BUILD)/objects/tests/bench/engine.o $(PEERS) $(BUILD)/libqestengine.a
	@mkdir -p $(@D)
	$(CXX) $(LDFLAGS) -o $@ $^ -lopencv_video -lopencv_core -lorocos-bfl $(ENGINE_LIBS)

tidy/%.cpp: %.cpp
	@out=$$(clang-tidy --quiet $< -- $(PEER_FLAGS) 2>&1) || { echo "$$out"; exit 1; }

-include tests/bench/daemon/daemon.mk
