.PHONY: test-cluster check-cluster bench-cluster

test-cluster: ## several daemons on nats-server, with faults under load; QEST_CLUSTER_PAUSE=SECONDS between them
	@.ci/install build test
	@$(SUBMAKE) -s all
	@$(MAKE) -s check-cluster

check-cluster: all
	$(PYTEST) -n $(JOBS) tests/cluster $(ONLY)

bench-cluster: all
	@QEST_BUILD=$(abspath $(BUILD)) $(PYTHON) -B tests/cluster/measure.py
